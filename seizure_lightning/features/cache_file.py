"""One file of the feature cache.

It holds the float32 rows of all scorable seconds, then a JSON note (format, shape, runs, a CRC-32 and what was
wrong with the signals), and last the note's length in eight bytes.
"""

import functools
import json
import math
import os
import zlib
from bisect import bisect_right
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.features.base import FeatureChunk
from seizure_lightning.intervals import Interval
from seizure_lightning.io.files import atomic
from seizure_lightning.io.recordings.base import Recording

FORMAT = 1
_DTYPE = np.dtype("<f4")
_LENGTH_BYTES = 8
_READ_BYTES = 1 << 22
_SMALL_FILE_BYTES = 1 << 18  # such a file is kept in memory, since a network's disk is slow to open it, ...
_SMALL_FILES = 128  # ... as long as it is among so many that were read last


@functools.lru_cache(_SMALL_FILES)
def _whole(path: str, shape: tuple[int, ...], checksum: int) -> np.ndarray:
    """Returns all rows of a file. The checksum tells apart the files that have had this path."""
    return np.fromfile(path, _DTYPE, math.prod(shape)).reshape(shape)


def _final_checksum(of_rows: int, shape: tuple[int, ...], runs: list[Interval]) -> int:
    return zlib.crc32(repr((shape, runs)).encode(), of_rows)


def write_rows(path: Path, chunks: Iterable[FeatureChunk], recording: Recording) -> None:
    """Writes the chunks of a recording as they come, and then the findings that computing them has left on it."""
    stop_of_run: dict[int, int] = {}
    shape: tuple[int, ...] = (0,)
    checksum = 0
    with atomic(path) as temporary, temporary.open("wb") as file:
        for chunk in chunks:
            rows = np.ascontiguousarray(chunk.rows.cpu().numpy(), _DTYPE)
            file.write(rows.data)
            checksum = zlib.crc32(rows.data, checksum)
            shape = rows.shape[1:]
            stop_of_run[chunk.run] = chunk.first + len(rows)
        runs = list(stop_of_run.items())
        note = {"format": FORMAT, "shape": shape, "runs": runs, "crc": _final_checksum(checksum, shape, runs)}
        encoded = json.dumps(note | {"findings": recording.findings}).encode()
        file.write(encoded + len(encoded).to_bytes(_LENGTH_BYTES, "little"))


class CacheFile:
    """An open file of the cache. Opening it raises a `ValueError` unless it is whole.

    Attributes:
        shape: The shape of one row.
        runs: The unbroken intervals of seconds that have rows.
        findings: What was wrong with the signals.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            note_end = file.seek(-_LENGTH_BYTES, os.SEEK_END)
            note_length = int.from_bytes(file.read(), "little")
            row_bytes = file.seek(note_end - note_length)
            note = json.loads(file.read(note_length))
            file.seek(0)
            checksum = 0
            for offset in range(0, row_bytes, _READ_BYTES):
                checksum = zlib.crc32(file.read(min(_READ_BYTES, row_bytes - offset)), checksum)
        self.shape = tuple(note["shape"])
        self.findings: list[str] = note.get("findings", [])
        self.runs = [(start, stop) for start, stop in note["runs"]]
        if note["format"] != FORMAT or note["crc"] != _final_checksum(checksum, self.shape, self.runs):
            raise ValueError("wrong checksum")
        self._rows_before_run = np.cumsum([0, *(stop - start for start, stop in self.runs)]).tolist()
        self._name = str(path)  # which opens sooner
        self._bytes_in_a_row = math.prod(self.shape) * _DTYPE.itemsize
        self._is_small = row_bytes <= _SMALL_FILE_BYTES
        self._checksum = checksum

    def read_into(self, out: np.ndarray, first: int) -> None:
        """Fills `out` (seconds, *shape) with the rows from the second `first` on, which must lie within one run."""
        run = bisect_right(self.runs, (first, math.inf)) - 1
        assert run >= 0, "rows are read within a run"
        assert first + len(out) <= self.runs[run][1], "rows are read within one run"
        row = self._rows_before_run[run] + first - self.runs[run][0]
        if self._is_small:
            out[:] = _whole(self._name, (self._rows_before_run[-1], *self.shape), self._checksum)[row : row + len(out)]
            return
        with open(self._name, "rb", buffering=0) as file:
            file.seek(row * self._bytes_in_a_row)
            done = file.readinto(out.data)
            while done < out.nbytes:  # the system reads at most 2 GB at once
                more = file.readinto(out.data.cast("B")[done:])
                if not more:
                    raise InputError(f"The cache entry {self.path} has been cut short. Run the command again.")
                done += more
