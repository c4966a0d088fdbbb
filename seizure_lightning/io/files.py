"""Text as people save it, and writing that leaves either the whole file or none of it."""

import codecs
import csv
import hashlib
import json
import math
import os
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from seizure_lightning.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
#: A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNIFICANT_DIGITS = 9  # enough to tell any two float32 numbers apart


def default_cache() -> Path:
    """Returns the folder `seizure-lightning` in the user's cache."""
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "seizure-lightning").expanduser()


def decode_unicode(data: bytes) -> str | None:
    """Returns the text if it is UTF-8 or has a byte-order mark, and None otherwise."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return None


def decode(data: bytes, encoding: str | None = None) -> str:
    """Returns the text of `data`, which is taken as `encoding`, or as Windows-1252, if it is not Unicode."""
    text = decode_unicode(data)
    if text is None:
        return data.decode(encoding or "cp1252", errors="replace")
    return text


def readable(name: str) -> str:
    """Returns a file's or a person's name as valid text in one spelling (NFC), however the disk encoded it."""
    return unicodedata.normalize("NFC", decode(name.encode("utf-8", "surrogateescape")))


def read_bytes(path: Path) -> bytes:
    """Returns a file's content, or raises an `InputError` that says why it cannot be read."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path and its permissions.") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """Returns a file's text with newlines as line ends. `encoding` is that of a file that is not Unicode."""
    return decode(read_bytes(path), encoding).replace("\r\n", "\n").replace("\r", "\n")


def sha256_of(path: Path) -> str:
    """Returns the SHA-256 of a file's content in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(value: Any) -> str:
    """Returns 32 hexadecimal digits that identify a value which JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:32]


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
    try:
        value = json.loads(read_text(path))
        found = value["format"]
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or was not written by seizure-lightning. Run its job again.") from None
    if found != version:
        raise InputError(f"{path} has format {found}, and this release reads format {version}. Upgrade the package.")
    return value


def peek_json(path: Path) -> dict[str, Any]:
    """Returns the object in a JSON file, or an empty one if the file is missing or holds anything else."""
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return value if isinstance(value, dict) else {}


def first_line(path: Path) -> str:
    """Returns the start of a text file's first line, or an empty string if the file cannot be read."""
    try:
        with path.open("rb") as file:
            return decode(file.readline(1000)).rstrip("\r\n")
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
