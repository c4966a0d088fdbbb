"""Recordings without a file: samples in an array, and the outline of one that is known only from its labels."""

import hashlib
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io.channels.selection import Signal, find_contacts
from seizure_lightning.io.recordings.base import ReadOptions, Recording, unit_factor
from seizure_lightning.io.recordings.dropouts import can_be_bridged


class ArrayRecording(Recording):
    """Samples in an array, shaped (channels, samples). Where every channel is NaN for long, there is a gap.

    Args:
        data: The samples, in `options.unit` or else in µV.
        labels: The channels' names. All are kept, unless there is a channel map.
        sfreq: The rate in Hz.
        options: The unit and the channel map.
    """

    def __init__(self, data: np.ndarray, labels: Sequence[str], sfreq: float, options: ReadOptions) -> None:
        super().__init__("the array")
        self._data = np.asarray(data)
        self.unit = unit_factor(options.unit or "uV")
        if self._data.ndim != 2 or len(self._data) != len(labels) or not sfreq > 0:
            raise InputError(
                f"An array shaped {self._data.shape} does not suit {len(labels)} channel names at {sfreq} Hz. "
                "Pass (channels, samples) and a positive rate."
            )
        present = ~np.isnan(self._data).all(axis=0)
        if not present.all():
            present |= can_be_bridged(~present, sfreq)
            self._data = self._data[:, present]

        kept = dict(enumerate(labels))
        self._contact_rows = {row for row, is_contact in enumerate(find_contacts(labels)) if is_contact}
        if options.channel_map:
            kept = self._select([Signal(row, label, "eeg") for row, label in kept.items()], options)
        self._describe(kept, sfreq, [(start / sfreq, stop - start) for start, stop in intervals_of(present)])
        self.duration = len(present) / sfreq

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        return np.multiply(self._data[rows, first : first + count], self.unit, dtype=np.float64)

    def identity(self) -> str:
        """Returns a checksum of the samples with all that describes them."""
        checksum = hashlib.sha256(np.ascontiguousarray(self._data).data).hexdigest()
        return f"{checksum} {self.unit} {self.labels} {self.sfreq} {self.segments}"


class Outline(Recording):
    """A length in seconds and perhaps a start, without samples."""

    def __init__(self, name: str, duration: float, start: datetime | None = None) -> None:
        super().__init__(name)
        self.start = start
        self._describe({}, 1, [(0.0, max(1, int(duration)))], duration)

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        raise InputError(f"{self.name} holds no EEG. Give the recording itself.")
