"""Cutting samples, as they come, into the whole seconds of the channels that an extractor wants."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seizure_lightning.features.block import find_dropouts
from seizure_lightning.io.montage import Derivation


class Second(NamedTuple):
    """One whole second of EEG."""

    number: int
    eeg: np.ndarray  #: (channels, samples) in µV; a sample that is not finite is replaced by the last one that was
    flat: np.ndarray  #: (channels,), whether a channel is partly flat
    not_finite: np.ndarray  #: (channels,)


class Seconds:
    """Collects samples at `sfreq` Hz until a second is whole.

    Attributes:
        finished: The number of whole seconds so far, those in gaps included.
        samples: The number of samples so far, those in gaps included.
    """

    def __init__(self, derivation: Derivation, sfreq: float) -> None:
        self._derivation = derivation
        self._sfreq = sfreq
        self._waiting: list[np.ndarray] = []
        self._last_finite = np.zeros(len(derivation.channels))
        self.finished = 0
        self.samples = 0

    def first_sample(self, second: int) -> int:
        """Returns the number of the sample with which a second begins."""
        return round(second * self._sfreq)

    def push(self, sources: np.ndarray) -> Iterator[Second]:
        """Takes the derivation's sources, shaped (sources, samples), and yields the seconds that they finish."""
        self.samples += sources.shape[1]
        if sources.shape[1] > 0:
            self._waiting.append(sources)
        if self.samples < self.first_sample(self.finished + 1):
            return
        waiting = np.hstack(self._waiting)
        while self.samples >= self.first_sample(self.finished + 1):
            length = self.first_sample(self.finished + 1) - self.first_sample(self.finished)
            with np.errstate(invalid="ignore"):
                eeg = self._derivation.apply(waiting[:, :length])
            waiting = waiting[:, length:]
            flat, not_finite = find_dropouts(eeg, 1)
            self.finished += 1
            yield Second(self.finished - 1, self._held(eeg), flat[:, 0], not_finite[:, 0])
        self._waiting = [waiting.copy()]

    def skip(self, samples: int) -> None:
        """Leaves a gap. The seconds that it covers are finished at once, and one that it cuts is not finite."""
        if samples == 0:
            return
        self.samples += samples
        self.finished = max(self.finished, int(self.samples / self._sfreq) - 1)
        while self.samples >= self.first_sample(self.finished + 1):
            self.finished += 1
        begun = self.samples - self.first_sample(self.finished)
        self._waiting = [np.full((len(self._derivation.sources), begun), np.nan)]

    def _held(self, eeg: np.ndarray) -> np.ndarray:
        """Returns a second in which each channel holds its last finite value, which makes no step for the filters."""
        is_finite = np.isfinite(eeg)
        if not is_finite.all():
            places = np.maximum.accumulate(np.where(is_finite, np.arange(1, eeg.shape[1] + 1), 0), axis=1)
            eeg = np.take_along_axis(np.column_stack([self._last_finite, eeg]), places, axis=1)
        self._last_finite = eeg[:, -1].copy()
        return eeg
