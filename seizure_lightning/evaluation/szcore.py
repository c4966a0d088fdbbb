"""Figures that count events: SzCORE's, through timescoring, and the one-minute windows of Emami et al."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from seizure_lightning.evaluation.timeline import Timeline, true_runs

Figures = dict[str, float | None]


def ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


@dataclass
class Counts:
    """Hits, false positives and marked totals, summed over one subject's recordings."""

    samples: np.ndarray = field(default_factory=lambda: np.zeros(3))
    events: np.ndarray = field(default_factory=lambda: np.zeros(3))
    seconds: int = 0
    latencies: list[int] = field(default_factory=list)

    @property
    def false_alarms(self) -> float:
        return float(self.events[1])


def count(timelines: Sequence[Timeline]) -> Counts:
    counts, rules = Counts(), EventScoring.Parameters()
    for timeline in timelines:
        # Days count only where the detector was running: an unscored hour must not thin out the false alarms.
        counts.seconds += int((timeline.counted & np.isfinite(timeline.scores)).sum())
        for first, stop in timeline.spans:
            seizure, detected = timeline.seizure[first:stop], timeline.detected[first:stop]
            marked, found = (Annotation(true_runs(mask), 1, stop - first) for mask in (seizure, detected))
            for total, scoring in (
                (counts.samples, SampleScoring(marked, found)),
                (counts.events, EventScoring(marked, found, rules)),
            ):
                total += (scoring.tp, scoring.fp, scoring.refTrue)
            alarms, before = true_runs(detected), 0
            for onset, end in true_runs(seizure):
                earliest = max(onset - rules.toleranceStart, before)
                inside = [a for a, b in alarms if a < end and b > onset]
                near = inside or [a for a, b in alarms if earliest <= a < end + rules.toleranceEnd]
                counts.latencies += [max(near[0], earliest) - onset] if near else []
                before = end
    return counts


def figures(timelines: Sequence[Timeline]) -> Figures:
    """SzCORE's sample and event figures for one subject, and the median onset latency in seconds."""
    counts, result = count(timelines), {}
    for level, (hits, false, marked) in (("sample", counts.samples), ("event", counts.events)):
        result[f"{level}_sensitivity"] = ratio(hits, marked)
        result[f"{level}_precision"] = ratio(hits, hits + false)
        result[f"{level}_f1"] = ratio(2 * hits, hits + false + marked)
        result[f"{level}_fp_per_day"] = ratio(false, counts.seconds / 86400)
    return {**result, "latency": float(np.median(counts.latencies)) if counts.latencies else None}


def minute_figures(timelines: Sequence[Timeline]) -> Figures:
    """A seizure is found if a minute that it touches has an alarm. A minute with an alarm alone is a false alarm."""
    found, false, seconds = [], 0, 0
    for timeline in timelines:
        counted = timeline.counted
        minute = np.arange(len(counted)) // 60
        alarmed, marked = (set(minute[mask & counted].tolist()) for mask in (timeline.detected, timeline.seizure))
        found += [not alarmed.isdisjoint(minute[a:b].tolist()) for a, b in true_runs(timeline.seizure & counted)]
        false += len(alarmed - marked)
        seconds += int((counted & np.isfinite(timeline.scores)).sum())
    return {"detection_rate": ratio(sum(found), len(found)), "false_alarms_per_hour": ratio(false, seconds / 3600)}
