"""The room that the cache takes: what is in it, what to prune, and whether its disk can hold more."""

import re
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from rich.filesize import decimal

from seizure_lightning.console import say
from seizure_lightning.errors import InputError
from seizure_lightning.intervals import SECONDS_PER_DAY

GIGABYTE = 1e9
_SPARE = 1.05  # a disk must have this many times the room that is needed
_DIGEST = re.compile(r"[0-9a-f]{16,}")


class Stored(NamedTuple):
    """One entry of the cache: a file of features, or a folder of `review`.

    Attributes:
        used: When it was last opened, in seconds since 1970.
        size: Its bytes.
    """

    used: float
    size: int
    kind: str
    path: Path


def _stored(path: Path, kind: str) -> Stored:
    files = [file.stat() for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()]
    used = max((max(file.st_atime, file.st_mtime) for file in files), default=0)
    return Stored(used, sum(file.st_size for file in files), kind, path)


def entries(folder: Path) -> Iterator[Stored]:
    """Yields what this package has put into a cache. Any other file there is none of its business."""
    for path in folder.glob("*.rows"):
        if _DIGEST.fullmatch(path.stem):
            yield _stored(path, "features")
    for path in folder.glob("review/*"):
        if _DIGEST.fullmatch(path.name):
            yield _stored(path, "trends and scores of review")
    for path in folder.glob(".*.partial"):
        if re.match(r"\.[0-9a-f]{12}", path.name) and time.time() - path.stat().st_mtime > SECONDS_PER_DAY:
            yield _stored(path, "left by stopped jobs")._replace(used=0)


def to_remove(stored: Sequence[Stored], days: float | None, most_bytes: float | None) -> list[Stored]:
    """Returns the entries that have lain unused for over `days`, and the next oldest until `most_bytes` are left."""
    left = sum(entry.size for entry in stored)
    chosen = []
    for entry in sorted(stored):
        is_old = days is not None and time.time() - entry.used > days * SECONDS_PER_DAY
        is_too_much = most_bytes is not None and left > most_bytes
        if is_old or is_too_much:
            chosen.append(entry)
            left -= entry.size
    return chosen


def remove(entry: Stored) -> None:
    """Deletes an entry, which is computed again when it is next needed."""
    if entry.path.is_dir():
        shutil.rmtree(entry.path)
    else:
        entry.path.unlink(missing_ok=True)


def require_room(folder: Path, needed: int) -> None:
    """Says how many more bytes a cache needs, and raises an `InputError` if its disk lacks them."""
    free = shutil.disk_usage(folder).free
    amounts = f"about {decimal(needed)} more in {folder}, whose disk has {decimal(free)} free"
    if _SPARE * needed > free:
        raise InputError(
            f"The features need {amounts}. Set cache_dir=DIR on a larger disk, or make room with "
            "`seizure-lightning cache --prune`."
        )
    say(f"The cache needs {amounts}.")
