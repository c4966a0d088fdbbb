"""What was wrong with the seconds of a recording or a stream, summed up in sentences. Its memory does not grow."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from seizure_lightning.console import track
from seizure_lightning.errors import listing
from seizure_lightning.intervals import cut_up
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.quality import Fault, Quality, judge

#: What a channel with each fault is said to be.
WORDS = {
    Fault.MISSING: "not a number",
    Fault.FLAT: "flat",
    Fault.SATURATED: "saturated",
    Fault.OFF: "off (only hiss, the mains, or what all electrodes share)",
    Fault.STUCK: "stuck (the same samples over and over)",
}
_SECONDS_AT_ONCE = 120
_WORTH_A_WORD = 3  # seconds of one channel

# The median channel's amplitude is too small if its lower quartile is. It is too large only if the calmest seconds are,
# since a seizure may fill most of a file.
_USUAL_SHARE = 0.25
_CALMEST_SHARE = 0.05
_LEAST_PLAUSIBLE = 1.8  # µV, which allows for the average reference
_MOST_PLAUSIBLE = 45.0
_MOST_PLAUSIBLE_INSIDE = 1000.0  # for intracranial contacts
_TYPICAL = 10.0
_LEAST_MEASURED_SHARE = 0.05  # of the seconds; fewer may be hiss that has passed for EEG
_LIKELY_SLIPS = (10, 0.1, 1e3, 1e-3, 1e6, 1e-6)
_POSSIBLY_REAL = (10, 0.1)  # suppressed EEG, and a seizure, differ from the usual by such a factor
_AMPLITUDES = np.logspace(-12, 12, 2401)  # the bins that amplitudes are counted in

_LOOSE_FACTOR = 5.0  # times the median channel's amplitude
_LOOSE_AMPLITUDE = 50.0
_LASTING_SECONDS = 60  # a loose electrode is reported if it lasts this long, or for this share of the time:
_LASTING_SHARE = 0.25


def _median_where(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Returns the median of each column's chosen values, which is infinite if it has none."""
    ranked = np.sort(np.where(chosen, values, np.inf), axis=0)
    return np.take_along_axis(ranked, np.maximum(chosen.sum(axis=0, keepdims=True) - 1, 0) // 2, axis=0)[0]


class QualityLog:
    """Counts the faults of some of a recording's channels, the `sources`, as their seconds are judged.

    Attributes:
        seconds: The seconds so far.
        clipped: Those in which each source was clipped, shaped (sources,).
    """

    def __init__(self, recording: Recording, sources: Sequence[str]) -> None:
        self._recording = recording
        self._names = np.array(sources)
        self.seconds = 0
        self.clipped = np.zeros(len(sources), int)
        self._bridged = 0
        self._faulty = {fault: np.zeros(len(sources), int) for fault in WORDS}
        self._first_faulty: dict[Fault, int] = {}
        self._loose = np.zeros(len(sources), int)
        self._unusable = 0
        self._first_unusable = 0
        self._amplitudes = np.zeros(len(_AMPLITUDES) + 1, int)

    def add(self, first: int, quality: Quality, unusable: np.ndarray) -> None:
        """Counts the seconds from `first` on. `unusable` says which of them cannot be scored, shaped (seconds,)."""
        self.seconds += len(unusable)
        self.clipped += quality.clipped.sum(axis=1)
        self._bridged += int(quality.bridged.any(axis=0).sum())
        for fault in WORDS:
            has_it = quality.faults == fault
            self._faulty[fault] += has_it.sum(axis=1)
            if has_it.any():
                self._first_faulty.setdefault(fault, first + int(has_it.any(axis=0).argmax()))
        if self._unusable == 0:
            self._first_unusable = first + int(unusable.argmax())
        self._unusable += int(unusable.sum())

        # EEG at far too low a gain passes for off, and must still be measured.
        is_live = (quality.faults == Fault.NONE) | (quality.faults == Fault.OFF)
        typical = _median_where(quality.amplitude, is_live)
        np.add.at(self._amplitudes, np.searchsorted(_AMPLITUDES, typical[np.isfinite(typical) & ~quality.hiss]), 1)
        is_far_larger = quality.amplitude > np.maximum(_LOOSE_FACTOR * typical, _LOOSE_AMPLITUDE)
        self._loose += (is_live & is_far_larger & ~unusable).sum(axis=1)

    def findings(self) -> list[str]:
        """Returns a sentence for each thing that keeps the EEG from supporting a result."""
        return [*self.of_amplitudes(), *self._of_faults()]

    def faults(self, least: int = 1) -> Iterator[tuple[str, str, int, int]]:
        """Yields each fault that lasts `least` seconds: its channels, its words, its most seconds and its first."""
        for fault, counts in self._faulty.items():
            if (lasting := counts >= least).any():
                yield listing(self._names[lasting], 8), WORDS[fault], counts.max(), self._first_faulty[fault]

    def _of_faults(self) -> Iterator[str]:
        for channels, words, seconds, first in self.faults(_WORTH_A_WORD):
            yield f"{channels} is {words} for up to {seconds} s, first at {first} s, and is left out then."
        if self._bridged > 0:
            yield f"A few samples are not numbers in {self._bridged} s. They are bridged by a straight line."
        if self._unusable > 0:
            yield (
                f"{self._unusable} of {self.seconds} s, first at {self._first_unusable} s, have too few good channels. "
                "They are unscored, and are no part of any background."
            )

    def of_amplitudes(self) -> Iterator[str]:
        """Yields the findings that leave nothing out: an implausible gain, or else a loose electrode."""
        if gain := self._of_gain():
            yield gain
        elif (loose := self._loose >= max(1, min(_LASTING_SECONDS, _LASTING_SHARE * self.seconds))).any():
            yield (
                f"{listing(self._names[loose])} is far larger than the other channels in {self._loose.max()} of "
                f"{self.seconds} s, as from a loose electrode, which can hide seizures or pass for them. Muscle or a "
                "long focal seizure can look the same, so check the traces. If it is loose, leave it out with "
                f"--channel-map {self._names[loose][0]}=, or mark it as bad."
            )

    def _of_gain(self) -> str | None:
        counts = np.cumsum(self._amplitudes)
        if counts[-1] <= _LEAST_MEASURED_SHARE * self.seconds:
            return None
        bins = np.searchsorted(counts, [_CALMEST_SHARE * counts[-1], _USUAL_SHARE * counts[-1]])
        calmest, usual = _AMPLITUDES[np.minimum(bins, len(_AMPLITUDES) - 1)]
        is_inside = self._recording.clips or bool(self._recording.contacts.intersection(self._names))
        most = _MOST_PLAUSIBLE_INSIDE if is_inside else _MOST_PLAUSIBLE

        def is_plausible(factor: float) -> bool:
            return factor * usual >= _LEAST_PLAUSIBLE and factor * calmest <= most

        if is_plausible(1):
            return None
        factor = next(filter(is_plausible, _LIKELY_SLIPS), 10.0 ** round(math.log10(_TYPICAL / usual)))
        verdict = "Its gain or its unit is probably wrong"
        if factor in _POSSIBLY_REAL:
            verdict = "Look at the traces. If they are suppressed or seizing throughout, change nothing. If not, "
            verdict += "its gain may be wrong"
        return (
            f"its usual amplitude of {usual:.3g} µV is unusual, since most EEG has {_LEAST_PLAUSIBLE:g} to {most:g}. "
            f"{verdict}. A factor of {factor:g} would make it plausible: give --unit "
            f"{factor * self._recording.unit:g}uV, or data.unit in training."
        )


def check(recording: Recording) -> QualityLog:
    """Reads a whole recording for its faults alone. No model is named, so no second counts as unscored."""
    log = QualityLog(recording, recording.channels)
    runs = recording.runs() if recording.sfreq >= 2 else []
    seconds = min(_SECONDS_AT_ONCE, recording.seconds_at_once(len(recording.channels)))
    for start, stop in track(cut_up(runs, seconds), recording.name[-40:]):
        quality = judge(recording.read(start, stop), stop - start, np.eye(len(recording.channels)))
        log.add(start, quality, np.zeros(stop - start, bool))
    return log
