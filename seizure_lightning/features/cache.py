"""Feature rows on disk, keyed by the recording's content and the extractor's settings.

An entry is the float32 rows of its runs, then a JSON note (format, shape, runs, CRC-32), then the note's length.
"""

import hashlib
import json
import os
import zlib
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock

from seizure_lightning.errors import InputError, warn
from seizure_lightning.evaluation.timeline import Run, intersect
from seizure_lightning.features.base import Extractor, Piece
from seizure_lightning.io.files import atomic, write_text
from seizure_lightning.io.recording import Recording

FORMAT = 1  # part of every key: raise it when an extractor's arithmetic changes
_KEPT_IN_MEMORY = 1 << 18


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:32]


class _Entry:
    def __init__(self, path: Path) -> None:
        """Raises ValueError unless the file is whole."""
        self.path = path
        with path.open("rb") as file:
            end = file.seek(-8, os.SEEK_END)
            length = int.from_bytes(file.read(), "little")
            size = file.seek(end - length)
            note = json.loads(file.read(length))
            file.seek(0)
            checksum = 0
            for offset in range(0, size, 1 << 22):
                checksum = zlib.crc32(file.read(min(1 << 22, size - offset)), checksum)
        self.shape, self.runs = tuple(note["shape"]), [(a, b) for a, b in note["runs"]]
        if note["format"] != FORMAT or note["crc"] != zlib.crc32(repr((self.shape, self.runs)).encode(), checksum):
            raise ValueError("wrong checksum")
        self._width = int(np.prod(self.shape))
        self._offsets = np.cumsum([0, *(b - a for a, b in self.runs)]).tolist()
        self._all = np.fromfile(path, "<f4", size // 4) if size <= _KEPT_IN_MEMORY else None

    def read(self, first: int, stop: int) -> np.ndarray:
        run = bisect_right(self.runs, (first, np.inf)) - 1
        assert run >= 0 and stop <= self.runs[run][1], "rows are read within one run"
        start, count = (self._offsets[run] + first - self.runs[run][0]) * self._width, (stop - first) * self._width
        if self._all is None:
            return np.fromfile(self.path, "<f4", count, offset=4 * start).reshape(-1, *self.shape)
        return self._all[start : start + count].reshape(-1, *self.shape).copy()


def _write(path: Path, pieces: Iterable[Piece]) -> None:
    runs: dict[int, int] = {}
    shape, checksum = (0,), 0
    with atomic(path) as temporary, temporary.open("wb") as file:
        for piece in pieces:
            rows = np.ascontiguousarray(piece.rows.cpu().numpy(), "<f4")
            file.write(rows.data)
            shape, checksum, runs[piece.run] = rows.shape[1:], zlib.crc32(rows.data, checksum), piece.first + len(rows)
        checksum = zlib.crc32(repr((shape, list(runs.items()))).encode(), checksum)
        note = json.dumps({"format": FORMAT, "shape": shape, "runs": list(runs.items()), "crc": checksum}).encode()
        file.write(note + len(note).to_bytes(8, "little"))


class Rows:
    """A recording's features, read from disk as they are needed."""

    def __init__(self, entries: Sequence[_Entry]) -> None:
        self._entries = entries
        self.key = "".join(entry.path.stem for entry in entries)
        self.shape = (*entries[0].shape[:-1], sum(entry.shape[-1] for entry in entries))
        self.runs: list[Run] = entries[0].runs
        for entry in entries[1:]:
            self.runs = intersect(self.runs, entry.runs)

    def read(self, first: int, stop: int) -> torch.Tensor:
        """(stop - first, *shape), for seconds within one run."""
        parts = [entry.read(first, stop) for entry in self._entries]
        return torch.from_numpy(parts[0] if len(parts) == 1 else np.concatenate(parts, -1))


class FeatureCache:
    """Safe under parallel jobs: one computes an entry while the others wait for it."""

    def __init__(self, folder: str | Path | None = None) -> None:
        home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
        self.folder = Path(folder or home / "seizure-lightning").expanduser()
        try:
            (self.folder / "locks").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"The cache {self.folder} cannot be made ({error.strerror}). Set cache_dir=DIR.") from None

    def _file_digest(self, path: Path) -> str:
        """The hash of a file's bytes, remembered until the file is touched."""
        status = path.stat()
        memo = self.folder / "files" / digest([path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns])
        if memo.exists() and len(known := memo.read_bytes()) == 64 and known.isalnum():
            return known.decode()
        with path.open("rb") as file:
            found = hashlib.file_digest(file, "sha256").hexdigest()
        write_text(memo, found)
        return found

    def content(self, recording: Recording) -> str:
        return digest([recording.identity(), *map(self._file_digest, recording.files)])

    def get(self, extractor: Extractor, recording: Recording, device: torch.device) -> Rows:
        content = self.content(recording)
        return Rows(
            [
                self._entry(digest([FORMAT, content, part.settings()]), part, recording, device)
                for part in extractor.parts()
            ]
        )

    def _entry(self, key: str, extractor: Extractor, recording: Recording, device: torch.device) -> _Entry:
        path = self.folder / f"{key}.rows"
        if entry := self._open(path):
            return entry
        with FileLock(self.folder / "locks" / key):
            if entry := self._open(path):
                return entry
            if path.exists():
                warn(f"The cache entry {path} is damaged and is computed again.")
            for leftover in self.folder.glob(f".{key}.*.partial"):  # of a job that was killed
                leftover.unlink()
            _write(path, extractor.stream(recording, device))
        return _Entry(path)

    @staticmethod
    def _open(path: Path) -> _Entry | None:
        try:
            return _Entry(path)
        except (OSError, ValueError, KeyError, TypeError, OverflowError):
            return None
