"""Text as people save it, and writing that leaves either the whole file or none of it."""

import contextlib
import csv
import hashlib
import json
import math
import os
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import platformdirs
import yaml
from charset_normalizer import from_bytes

from seizure_lightning.errors import InputError

#: The most bytes in a text file that users bring, such as a table or a layout.
MAX_TEXT_BYTES = 32 << 20
#: The most in one of our JSON files.
MAX_JSON_BYTES = 64 << 20
_UNICODE = ["utf_8", "utf_16", "utf_32"]
#: A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNIFICANT_DIGITS = 9  # enough to tell any two float32 numbers apart

_MAX_BYTES = 256 << 10
_MAX_DEPTH = 40
_MAX_VALUES = 20_000  # with each reference counted as all that it stands for


def default_cache() -> Path:
    """Returns the folder `seizure-lightning` in the user's cache."""
    return platformdirs.user_cache_path("seizure-lightning", appauthor=False)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Returns the text of `data`, which is Unicode, or else `encoding` or Windows-1252."""
    # Left to guess among all encodings, the library takes "µV" for Chinese, and some UTF-8 for Windows-1252.
    other = encoding or "cp1252"
    matches = from_bytes(data, cp_isolation=[*_UNICODE, other], threshold=100, preemptive_behaviour=False)
    best = min(matches, key=lambda match: match.encoding not in _UNICODE, default=None)
    return data.decode(other, errors="replace") if best is None else str(best)


@lru_cache(maxsize=4096)
def readable(name: str) -> str:
    """Returns a file's or a person's name as valid text in one spelling (NFC), however the disk encoded it."""
    return unicodedata.normalize("NFC", decode(name.encode("utf-8", "surrogateescape")))


def require_at_most(source: object, count: int, limit: int, what: str) -> None:
    """Raises an `InputError` that names the `source` if it has more of something than the `limit`."""
    if count > limit:
        raise InputError(
            f"{source} has over {limit:,} {what}, which is the limit. Check that it is the right file, or split it."
        )


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Returns a file's content, or raises an `InputError` that says why it cannot be read."""
    try:
        require_at_most(path, path.stat().st_size, limit, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path and its permissions.") from None


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_TEXT_BYTES) -> str:
    """Returns a file's text with newlines as line ends. `encoding` is that of a file that is not Unicode."""
    return decode(read_bytes(path, limit), encoding).replace("\r\n", "\n").replace("\r", "\n")


def sha256_of(path: Path) -> str:
    """Returns the SHA-256 of a file's content in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(value: Any) -> str:
    """Returns 32 hexadecimal digits that identify a value which JSON can hold, or an array."""

    def plain(other: Any) -> Any:
        return other.tolist() if hasattr(other, "tolist") else str(other)  # the text of a long array is cut short

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()[:32]


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a temporary path to write to, which becomes `path` if the block succeeds."""
    temporary = path.with_name(f".{path.name[:12]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Free some space or choose another place."
        ) from None


def write_text(path: Path, text: str) -> None:
    """Writes `text` as UTF-8."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if hasattr(value, "tolist"):
        return _for_json(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_json(path: Path, value: Any) -> None:
    """Writes strict JSON, in which arrays become lists, and NaN and infinities become null."""
    write_text(path, json.dumps(_for_json(value), indent=1) + "\n")


def read_json(path: Path, version: int = 1) -> dict[str, Any]:
    """Reads one of our JSON files, and checks that it states the format `version`."""
    content = read_bytes(path, MAX_JSON_BYTES)
    try:
        value = json.loads(content)
        found = value["format"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged or was not written by seizure-lightning. Run its job again.") from None
    if found != version:
        raise InputError(f"{path} has format {found}, and this release reads format {version}. Upgrade the package.")
    return value


def peek_json(path: Path) -> dict[str, Any]:
    """Returns the object in a JSON file, or an empty one if the file is missing or holds anything else."""
    try:
        value = json.loads(read_bytes(path, MAX_JSON_BYTES))
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def first_line(path: Path) -> str:
    """Returns the start of a text file's first line, or an empty string if the file cannot be read."""
    try:
        with path.open("rb") as file:
            return file.readline(1000).decode(errors="replace").rstrip("\r\n")
    except OSError:
        return ""


def score_cell(score: float) -> float:
    """Returns a score rounded for a table."""
    return float(f"{score:.{_SIGNIFICANT_DIGITS}g}")


def _cell(value: Any) -> Any:
    if value is None:
        return ""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return "'" + value
    return value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], delimiter: str = ",") -> None:
    """Writes a table. Pass numbers as numbers, since text that a spreadsheet would run gets a leading apostrophe."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", errors="surrogateescape", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def checked_yaml(path: Path) -> str:
    """Returns a file's text, or raises an `InputError` if it is far larger or deeper than any config."""
    text = decode(read_bytes(path, _MAX_BYTES))
    values = 0
    opened: list[tuple[str | None, int]] = []  # each open collection's anchor, and the count at its start
    sizes: dict[str | None, int] = {}
    with contextlib.suppress(yaml.YAMLError):  # whoever loads it says what is wrong
        for event in yaml.parse(text):
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((event.anchor, values))
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, start = opened.pop()
                sizes[anchor] = values - start
            values += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
            require_at_most(path, len(opened), _MAX_DEPTH, "levels")
            require_at_most(path, values, _MAX_VALUES, "values")
    return text
