"""Feature rows on disk, found by the recording's content and the extractor's settings."""

import atexit
import contextlib
import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock, Timeout

from seizure_lightning import workers
from seizure_lightning.console import track
from seizure_lightning.errors import DataWarning, InputError, warn
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.cache_file import FORMAT, CacheFile, write_rows
from seizure_lightning.features.chunk import require_same_axes
from seizure_lightning.intervals import SECONDS_PER_DAY, Interval, intersect
from seizure_lightning.io.files import default_cache, digest, sha256_of, write_text
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.source_code import code_digest, identity, is_built_in

_SHA256_DIGITS = 64


class Rows:
    """A recording's features, read from the cache as they are needed.

    Attributes:
        shape: The shape of one second's row.
        runs: The unbroken intervals of seconds that have rows.
    """

    def __init__(self, files: Sequence[CacheFile]) -> None:
        require_same_axes([file.shape for file in files])
        self._files = files
        self.shape = (*files[0].shape[:-1], sum(file.shape[-1] for file in files))
        self.runs: list[Interval] = reduce(intersect, (file.runs for file in files))

    def read(self, first: int, stop: int) -> torch.Tensor:
        """Returns the rows, shaped (stop - first, *shape), of seconds that lie within one run."""
        rows = np.empty((stop - first, *self.shape), np.float32)
        self.read_into(rows, first)
        return torch.from_numpy(rows)

    def read_into(self, out: np.ndarray, first: int) -> None:
        """Fills `out` (seconds, *shape), which is float32 and contiguous, with the rows from the second `first` on."""
        if len(self._files) == 1:
            self._files[0].read_into(out, first)
            return
        parts = [np.empty((len(out), *file.shape), np.float32) for file in self._files]
        for file, part in zip(self._files, parts):
            file.read_into(part, first)
        np.concatenate(parts, axis=-1, out=out)

    def dense(self, first: int, stop: int) -> np.ndarray:
        """Returns the rows of any seconds, shaped (stop - first, *shape), with NaN where a second has none."""
        values = np.full((stop - first, *self.shape), np.nan)
        for start, end in intersect(self.runs, [(first, stop)]):
            values[start - first : end - first] = self.read(start, end).numpy()
        return values


def _open(path: Path) -> CacheFile | None:
    try:
        file = CacheFile(path)
    except (OSError, ValueError, KeyError, TypeError, OverflowError):
        return None
    with contextlib.suppress(OSError):  # pruning goes by this time, which many disks do not keep by themselves
        os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
    return file


def _row_bytes(extractor: Extractor, recordings: Sequence[Recording], device: torch.device) -> int:
    """Returns the bytes of one second in the cache, which the first rows of the shortest usable recording show."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # they come again with all the rows
        for recording in sorted(recordings, key=lambda recording: recording.recorded_seconds):
            for chunk in extractor.stream(recording, device):
                return chunk.rows[0].numel() * np.dtype(np.float32).itemsize
    return 0


class FeatureCache:
    """Computes each recording's features once. Jobs may share it: one computes a file while the others wait.

    Args:
        folder: Where the files lie. By default that is `seizure-lightning` in the user's cache folder.
    """

    def __init__(self, folder: str | Path | None = None) -> None:
        self.folder = Path(folder or default_cache()).expanduser()
        self._keys: dict[tuple[type, str], tuple[Path, str]] = {}
        try:
            (self.folder / "locks").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"The cache {self.folder} cannot be made ({error.strerror}). Set cache_dir=DIR.") from None

    def _file_checksum(self, path: Path) -> str:
        """Returns the SHA-256 of a file, which is remembered until the file is touched."""
        status = path.stat()
        memo = self.folder / "files" / digest([path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns])
        remembered = memo.read_bytes() if memo.exists() else b""
        if len(remembered) == _SHA256_DIGITS and remembered.isalnum():
            return remembered.decode()
        checksum = sha256_of(path)
        write_text(memo, checksum)
        return checksum

    def content(self, recording: Recording) -> str:
        """Returns a digest of all that decides a recording's samples, whatever its files are called."""
        return digest([recording.identity(), *map(self._file_checksum, recording.files)])

    def get(self, extractor: Extractor, recording: Recording, device: torch.device) -> Rows:
        """Returns the recording's rows, which are computed on `device` unless the cache has them."""
        content = self.content(recording)
        files = [self._file(content, part, recording, device) for part in extractor.parts()]
        recording.report(files[0].findings)
        return Rows(files)

    def fill(self, extractors: Sequence[Extractor], recordings: Sequence[Recording], device: torch.device) -> None:
        """Computes all rows that the cache lacks, on as many cores as there are, and the longest recordings first."""
        lacking = {}
        for recording in sorted(recordings, key=lambda recording: -recording.recorded_seconds):
            content = self.content(recording)
            for part in (part for extractor in extractors for part in extractor.parts()):
                if not (path := self._path(content, part)).exists():
                    lacking[path] = (content, part, recording)

        def compute(wanted: tuple[str, Extractor, Recording]) -> None:
            with contextlib.suppress(Timeout):  # another job is at it, and `get` waits for that
                self._file(*wanted, device, patience=0)

        densest = max((len(recording.channels) * recording.sfreq for recording in recordings), default=0)
        list(workers.side_by_side(compute, list(lacking.values()), "Features", workers.worker_count(device, densest)))

    def bytes_to_add(
        self, extractors: Sequence[Extractor], recordings: Sequence[Recording], device: torch.device
    ) -> int:
        """Returns about how much the cache must grow to hold the rows of an extractor and of its copies."""
        total = 0.0
        contents = [self.content(recording) for recording in track(recordings, "Checksums")]
        for alike in zip(*(extractor.parts() for extractor in extractors)):
            lacking = [
                recording
                for part in alike
                for recording, content in zip(recordings, contents)
                if not self._path(content, part).exists()
            ]
            total += _row_bytes(alike[0], lacking, device) * sum(recording.recorded_seconds for recording in lacking)
        return round(total)

    def _path(self, content: str, extractor: Extractor) -> Path:
        """Returns the file of a recording's rows. Those of an extractor without an identity last only for now."""
        settings = digest(extractor.settings())
        kind = type(extractor)
        if (kind, settings) not in self._keys:
            self._keys[kind, settings] = self._key_of(extractor)
        folder, key = self._keys[kind, settings]
        return folder / f"{digest([FORMAT, content, settings, key])}.rows"

    def _key_of(self, extractor: Extractor) -> tuple[Path, str]:
        """Returns the folder for an extractor's rows, and a digest of its code and of all that this looks up."""
        kind = type(extractor)
        if (known_by := "" if is_built_in(kind) else identity(extractor)) is not None:
            return self.folder, code_digest(kind) + known_by
        warn(
            f"The features {kind.__name__} use something that cannot be told from another, such as an open file or a "
            "lock, so their rows are not kept for the next run. Make it inside compute, to have them cached."
        )
        folder = Path(tempfile.mkdtemp(prefix="uncached-", dir=self.folder))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return folder, ""

    def _file(
        self, content: str, extractor: Extractor, recording: Recording, device: torch.device, patience: float = -1
    ) -> CacheFile:
        """Opens or computes a file. It waits for another job for `patience` seconds, or with -1 without end."""
        path = self._path(content, extractor)
        if file := _open(path):
            return file
        with FileLock(self.folder / "locks" / path.stem, timeout=patience):
            if file := _open(path):
                return file
            if path.exists():
                warn(f"The cache entry {path} is damaged and is computed again.")
            self._remove_abandoned(path.stem)
            write_rows(path, extractor.stream(recording, device), recording)
        return CacheFile(path)

    def _remove_abandoned(self, key: str) -> None:
        """Removes what killed jobs left. A fresh file may be that of a job on a node which our lock does not reach."""
        for partial in self.folder.glob(f".{key[:12]}*.partial"):
            with contextlib.suppress(FileNotFoundError):
                if time.time() - partial.stat().st_mtime > SECONDS_PER_DAY:
                    partial.unlink()
