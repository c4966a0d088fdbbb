"""Metrics that count events: SzCORE's, through timescoring, and the one-minute windows of Emami et al. (2019)."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from seizure_lightning.errors import require_number, warn
from seizure_lightning.evaluation.timeline import APART, Timeline, by_patient
from seizure_lightning.intervals import (
    SECONDS_PER_DAY,
    SECONDS_PER_HOUR,
    Interval,
    intersect,
    intervals_of,
    join_close,
    mask_of,
    subtract,
)
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.recordings.base import MAX_DAYS

#: Metrics by name. One that is undefined, such as a sensitivity without a seizure, is None.
Metrics = dict[str, float | None]
#: SzCORE's rules, among them the seconds before and after a seizure in which an alarm still counts as a hit.
RULES = EventScoring.Parameters()


def ratio(part: float, whole: float) -> float | None:
    """Returns `part` / `whole`, or None if `whole` is zero."""
    return float(part / whole) if whole else None


@dataclass
class Tally:
    """Counts of seconds or of events."""

    hits: int = 0
    false_positives: int = 0
    marked: int = 0

    def add(self, scoring: SampleScoring | EventScoring) -> None:
        """Adds what timescoring counted in one stretch of EEG."""
        self.hits += int(scoring.tp)
        self.false_positives += int(scoring.fp)
        self.marked += int(scoring.refTrue)


@dataclass
class Counts:
    """What SzCORE counts, summed over one subject's recordings.

    Attributes:
        samples: The counts of seconds.
        events: The counts of events.
        seconds: The time in which the detector was running. An unscored hour must not thin out the false alarms.
        latencies: For each seizure that was found, the seconds from its onset to the alarm.
    """

    samples: Tally = field(default_factory=Tally)
    events: Tally = field(default_factory=Tally)
    seconds: int = 0
    latencies: list[int] = field(default_factory=list)

    @property
    def false_alarms(self) -> int:
        """The number of detected events that lie near no seizure."""
        return self.events.false_positives


def _busy(timeline: Timeline) -> list[Interval]:
    """Returns stretches that hold all events, and that no rule joins. timescoring is slow on many events at once."""
    events = join_close(intervals_of(timeline.seizure | timeline.detected), APART)
    return [(start - APART // 2, stop + APART // 2) for start, stop in events]


def count(timelines: Iterable[Timeline]) -> Counts:
    """Returns SzCORE's counts over the timelines. No event is merged or matched across a gap."""
    counts = Counts()
    for timeline in by_patient(timelines):
        counts.seconds += int(timeline.scored.sum())
        for start, stop in intersect(timeline.spans, _busy(timeline)):
            seizure = timeline.seizure[start:stop]
            detected = timeline.detected[start:stop]
            reference = Annotation(intervals_of(seizure), 1, stop - start)
            hypothesis = Annotation(intervals_of(detected), 1, stop - start)
            counts.samples.add(SampleScoring(reference, hypothesis))
            counts.events.add(EventScoring(reference, hypothesis, RULES))
            counts.latencies += _latencies(seizure, detected)
    return counts


def _latencies(seizure: np.ndarray, detected: np.ndarray) -> list[int]:
    """Returns each found seizure's delay to the first alarm that overlaps it, or else to one within the tolerance."""
    alarms = intervals_of(detected)
    latencies = []
    previous_end = 0
    for onset, end in intervals_of(seizure):
        earliest = max(onset - RULES.toleranceStart, previous_end)
        overlapping = [start for start, stop in alarms if start < end and stop > onset]
        nearby = [start for start, _ in alarms if earliest <= start < end + RULES.toleranceEnd]
        if starts := overlapping or nearby:
            latencies.append(max(starts[0], earliest) - onset)
        previous_end = end
    return latencies


def _measured(timeline: Timeline) -> Timeline:
    """Returns a timeline without the background that can show no rate of false alarms."""
    left_out = subtract(timeline.unmeasured, intervals_of(timeline.seizure))
    return dataclasses.replace(timeline, spans=subtract(timeline.spans, left_out))


def event_metrics(timelines: Sequence[Timeline]) -> Metrics:
    """Returns SzCORE's sample and event metrics for one subject, and the median latency in seconds."""
    counts = count(timelines)
    for_rates = count(map(_measured, timelines)) if any(timeline.unmeasured for timeline in timelines) else counts
    metrics = {}
    for level, tally in (("sample", counts.samples), ("event", counts.events)):
        called = tally.hits + tally.false_positives
        metrics[f"{level}_sensitivity"] = ratio(tally.hits, tally.marked)
        metrics[f"{level}_precision"] = ratio(tally.hits, called)
        metrics[f"{level}_f1"] = ratio(2 * tally.hits, called + tally.marked)
        false = (for_rates.samples if level == "sample" else for_rates.events).false_positives
        metrics[f"{level}_fp_per_day"] = ratio(false, for_rates.seconds / SECONDS_PER_DAY)
    metrics["latency"] = float(np.median(counts.latencies)) if counts.latencies else None
    return metrics


def minute_metrics(timelines: Sequence[Timeline]) -> Metrics:
    """Returns the detection rate and the false alarms an hour as Emami et al. count them.

    A seizure is found if a minute that it touches has an alarm. A minute with an alarm and no seizure is a false alarm.
    """
    found = []
    false_alarms = 0
    seconds = 0
    for timeline in map(_measured, by_patient(timelines)):
        counted = timeline.counted
        minute = np.arange(len(counted)) // 60
        with_alarm = set(minute[timeline.detected & counted].tolist())
        with_seizure = set(minute[timeline.seizure & counted].tolist())
        for onset, end in intervals_of(timeline.seizure & counted):
            found.append(not with_alarm.isdisjoint(minute[onset:end].tolist()))
        false_alarms += len(with_alarm - with_seizure)
        seconds += int(timeline.scored.sum())
    return {
        "detection_rate": ratio(sum(found), len(found)),
        "false_alarms_per_hour": ratio(false_alarms, seconds / SECONDS_PER_HOUR),
    }


def near_seizures(timeline: Timeline) -> np.ndarray:
    """Returns whether each second lies in a seizure or within SzCORE's tolerance of one, shaped (seconds,)."""
    seizures = intervals_of(timeline.seizure)
    near = [(onset - RULES.toleranceStart, end + RULES.toleranceEnd) for onset, end in seizures]
    return mask_of(near, len(timeline.scores))


def clear_background(timelines: Sequence[Timeline]) -> int:
    """Returns the scored seconds in which an alarm would count as false, since no seizure is near enough."""
    return sum(int((timeline.scored & ~near_seizures(timeline)).sum()) for timeline in by_patient(timelines))


def caution(background_seconds: float, subjects: int = 1) -> str | None:
    """Returns a caution if there is too little background for event metrics to mean much, and None otherwise.

    Args:
        background_seconds: The sum of `clear_background` over the subjects.
        subjects: Their number. An hour for each is taken as the least that can show a rate of false alarms.
    """
    if background_seconds >= subjects * SECONDS_PER_HOUR:
        return None
    minutes = background_seconds / subjects / 60
    return (
        f"Caution: only {minutes:.0f} min of background a subject lie far enough from a seizure for an alarm to count "
        "as false. That is too little for a subject's event figures, which can look perfect for a detector that is "
        "always on."
    )


def timeline_of(marked: Sequence[Event], found: Sequence[Event], duration: float, name: str = "") -> Timeline:
    """Returns two lists of events as a timeline in the way of SzCORE's evaluator, which rounds every time down.

    Args:
        marked: The reference's seizures. Pairs of onset and duration in seconds will do.
        found: The detected events, in the same form.
        duration: The recording's length in seconds.
        name: What a warning calls the recording.
    """
    require_number("duration", duration, 1e-3, MAX_DAYS * SECONDS_PER_DAY)
    seconds = max(1, int(duration))

    def mask(events: Sequence[Event]) -> np.ndarray:
        times = [(event[0], event[0] + event[1]) for event in events]
        if any(onset < 0 or end > duration + 1 for onset, end in times):
            warn(f"{name or 'The recording'} has events outside its {duration:g} s. They are cut to it.")
        return mask_of([(math.floor(onset), math.floor(end)) for onset, end in times], seconds)

    return Timeline(np.zeros(seconds), mask(marked), [(0, seconds)], mask(found), name)


def score(reference: Sequence[Event], hypothesis: Sequence[Event], duration: float) -> Metrics:
    """Compares the detected events of one recording with its marked seizures, by SzCORE's rules.

    Args:
        reference: The marked seizures, as from `read_events`. Pairs of onset and duration in seconds will do.
        hypothesis: The detected events, as in the result of `detect`.
        duration: The recording's length in seconds.

    Returns:
        What the `score` command gives for a subject: `sensitivity`, `precision`, `f1` and `fp_per_day`, each after
        `sample_` and after `event_`, and the median `latency` in seconds. An undefined metric is None.

    Examples:
        >>> metrics = score([(100, 40)], [(110, 30), (5000, 10)], duration=86400)
        >>> float(metrics["event_sensitivity"]), float(metrics["event_fp_per_day"])
        (1.0, 1.0)
    """
    timeline = timeline_of(reference, hypothesis, duration)
    if message := caution(clear_background([timeline])):
        warn(message)
    return event_metrics([timeline])
