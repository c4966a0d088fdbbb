"""Cutting samples, as they come, into the whole seconds of the channels that an extractor wants."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from seizure_lightning.io.montage import Derivation
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.dropouts import LONGEST_BUFFER, bridge
from seizure_lightning.io.recordings.quality import Quality, judge
from seizure_lightning.io.recordings.quality_log import QualityLog


class Second(NamedTuple):
    """One whole second of EEG."""

    number: int
    eeg: np.ndarray  #: (channels, samples) in µV; a sample that is not finite is replaced by the last one that was
    quality: Quality  #: of this one second
    is_usable: bool


class Seconds:
    """Collects samples until a second is whole, and judges it.

    Args:
        derivation: How the channels are made of the samples.
        layout: A recording with their channels and their rate. Its samples are not read.
        unusable: Returns which seconds have too few good channels.

    Attributes:
        log: The faults so far.
        finished: The number of whole seconds so far, those in gaps included.
        samples: The number of samples so far, those in gaps included.
    """

    def __init__(self, derivation: Derivation, layout: Recording, unusable: Callable[[Quality], np.ndarray]) -> None:
        self.log = QualityLog(layout, derivation.sources)
        self._unusable = unusable
        self._derivation = derivation
        self._sfreq = layout.sfreq
        self._waiting: list[np.ndarray] = []
        self._earlier = np.empty((len(derivation.sources), 0))  # the last samples that were judged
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
        while (count := self._equal_seconds()) > 0:
            length = self.first_sample(self.finished + count) - self.first_sample(self.finished)
            quality = judge(waiting[:, :length], count, self._derivation.matrix, self._earlier)
            whole = bridge(waiting[:, :length], count)[0] if quality.bridged.any() else waiting[:, :length]
            remembered = self.first_sample(LONGEST_BUFFER + 1)
            self._earlier = np.hstack([self._earlier, whole[:, -remembered:]])[:, -remembered:]
            unusable = self._unusable(quality)
            self.log.add(self.finished, quality, unusable)
            for index, part in enumerate(np.split(whole, count, axis=1)):
                with np.errstate(invalid="ignore"):
                    eeg = self._derivation.apply(part)
                self.finished += 1
                yield Second(
                    self.finished - 1, self._held(eeg), quality.during(slice(index, index + 1)), not unusable[index]
                )
            waiting = waiting[:, length:]
        self._waiting = [waiting.copy()]

    def _equal_seconds(self) -> int:
        """Returns how many of the whole seconds that wait can be judged at once, having the same number of samples."""
        if float(self._sfreq).is_integer():
            return int(self.samples // self._sfreq) - self.finished
        return int(self.samples >= self.first_sample(self.finished + 1))

    def skip(self, samples: int) -> None:
        """Leaves a gap. The seconds that it covers are finished at once, and one that it cuts is not finite."""
        if samples == 0:
            return
        self.samples += samples
        self._earlier = self._earlier[:, :0]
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
