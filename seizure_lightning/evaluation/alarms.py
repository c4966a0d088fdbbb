"""Seizures found against false alarms a day, pooled over people, as a ward would count them.

A seizure is found if a detection overlaps its own mark. SzCORE's rules would join seizures that lie close together.
A detection is false if it lies outside SzCORE's tolerance around every mark. False ones under 90 s apart count once.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import chi2

from seizure_lightning.evaluation.szcore import RULES, near_seizures, ratio
from seizure_lightning.evaluation.timeline import Timeline, by_patient
from seizure_lightning.intervals import SECONDS_PER_DAY, SECONDS_PER_HOUR, mask_of


class Alarms(NamedTuple):
    """Counts over some recordings.

    Attributes:
        seizures: The marked seizures.
        found: Those that a detection overlaps.
        false_alarms: The false alarms.
        seconds: The scored seconds in which an alarm would be false.
        flagged: Those of them that are detected.
    """

    seizures: int
    found: int
    false_alarms: int
    seconds: int
    flagged: int

    @property
    def per_day(self) -> float | None:
        """The false alarms in 24 h, or None without any background."""
        return ratio(self.false_alarms * SECONDS_PER_DAY, self.seconds)

    @property
    def interval(self) -> tuple[float, float] | None:
        """The exact 95% interval of `per_day` for a Poisson count, which is too narrow if few people alarm."""
        if self.seconds == 0:
            return None
        low = chi2.ppf(0.025, 2 * self.false_alarms) / 2 if self.false_alarms > 0 else 0
        high = chi2.ppf(0.975, 2 * self.false_alarms + 2) / 2
        days = self.seconds / SECONDS_PER_DAY
        return float(low / days), float(high / days)

    def to_dict(self) -> dict[str, Any]:
        """Returns the figures as `metrics.json` holds them."""
        return {
            "seizures": self.seizures,
            "found": self.found,
            "false_alarms": self.false_alarms,
            "hours": self.seconds / SECONDS_PER_HOUR,
            "per_day": self.per_day,
            "interval": self.interval,
            "flagged_share": ratio(self.flagged, self.seconds),
        }


class Judge:
    """Counts any decisions against one timeline's marks. This is the one place where an alarm is called false.

    Attributes:
        clear: Whether an alarm would be false in each second, shaped (seconds,).
        seizures: The start and the stop of each seizure that counts, shaped (seizures, 2).
    """

    def __init__(self, timeline: Timeline) -> None:
        near = near_seizures(timeline)
        self._counted = timeline.counted
        self._measured = self._counted & ~mask_of(timeline.unmeasured, len(near))
        self._near = _edges(near)
        self.clear = self._measured & np.isfinite(timeline.scores) & ~near
        self._seconds = int(self.clear.sum())
        marked = _edges(timeline.seizure)
        self.seizures = marked[_meets(marked, _edges(self._counted & timeline.seizure))]

    def count(self, detected: np.ndarray) -> Alarms:
        """Returns the counts, given whether each second is detected."""
        alarms = _edges(detected & self._measured)
        false = alarms[~_meets(alarms, self._near)]
        repeated = false[1:, 0] - false[:-1, 1] < RULES.minDurationBetweenEvents
        return Alarms(
            seizures=len(self.seizures),
            found=int(_meets(self.seizures, _edges(detected & self._counted)).sum()),
            false_alarms=len(false) - int(repeated.sum()),
            seconds=self._seconds,
            flagged=int(np.count_nonzero(self.clear & detected)),
        )


def _edges(mask: np.ndarray) -> np.ndarray:
    """Returns the intervals in which a mask is true, shaped (intervals, 2)."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def _meets(intervals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Returns whether each interval overlaps any of the sorted others."""
    return others[:, 1].searchsorted(intervals[:, 0], "right") < others[:, 0].searchsorted(intervals[:, 1])


def total(counts: Iterable[Alarms]) -> Alarms:
    """Returns the sum of some counts."""
    return Alarms(*map(sum, zip(Alarms(0, 0, 0, 0, 0), *counts)))


def count(timelines: Iterable[Timeline]) -> Alarms:
    """Returns the counts over some timelines, whose decisions are made."""
    return total(Judge(timeline).count(timeline.detected) for timeline in by_patient(timelines))


def delays(timelines: Iterable[Timeline]) -> list[int]:
    """Returns the seconds from each found seizure's onset to its alarm. One that was on before the onset gives none."""
    found = []
    for timeline in by_patient(timelines):
        for onset, end in Judge(timeline).seizures:
            if (delay := int(timeline.detected[onset:end].argmax())) > 0:
                found.append(delay)
    return found


def summary(by_subject: Mapping[str, Sequence[Timeline]], causal: bool = False) -> dict[str, Any]:
    """Returns the figures of everyone, and under `seizure_free` those of the people without a marked seizure.

    Only a `causal` detector has a delay, so only for one is there a `median_delay` in seconds, over so many `delays`.
    """

    def of(subjects: Iterable[str]) -> Iterator[Timeline]:
        return (timeline for subject in subjects for timeline in by_subject[subject])

    seizure_free = [subject for subject in by_subject if not any(timeline.seizure.any() for timeline in of([subject]))]
    figures = count(of(by_subject)).to_dict()
    figures["seizure_free"] = count(of(seizure_free)).to_dict() if seizure_free else None
    if causal:
        found = delays(of(by_subject))
        figures |= {"median_delay": float(np.median(found)) if found else None, "delays": len(found)}
    return figures


def sentence(figures: Mapping[str, Any]) -> str:
    """Returns what `Alarms.to_dict` gave in words."""
    found = f"{figures['found']} of {figures['seizures']} seizures found. " if figures["seizures"] else ""
    if figures.get("median_delay") is not None:
        found += f"The median delay of {figures['delays']} alarms is {figures['median_delay']:g} s. "
    if figures["per_day"] is None:
        return f"{found}No background lies far enough from a seizure to count false alarms in."
    low, high = figures["interval"]
    return (
        f"{found}{figures['per_day']:,.1f} false alarms a day (95% interval {low:,.1f} to {high:,.1f}): "
        f"{figures['false_alarms']} in {figures['hours']:.3g} h of background, "
        f"{figures['flagged_share']:.2%} of it flagged."
    )
