"""A detector's scores and decisions along one recording, beside its labels."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from seizure_lightning.cohort.timeline import Place
from seizure_lightning.intervals import Interval, intersect, intervals_of, join_close, mask_of, subtract

APART = 200  #: seconds across which no rule for counting reaches
_AT_AN_EDGE = 2  # seconds from a recording's start or end


class ClassScores(NamedTuple):
    """The probability of a further type of mark in each second, and whether it is marked so. Both are (seconds,)."""

    scores: np.ndarray
    marked: np.ndarray


@dataclass(frozen=True)
class Timeline:
    """One value a second for a whole recording.

    Attributes:
        scores: The detector's scores, shaped (seconds,). They are NaN where a second could not be scored.
        seizure: Whether each second is marked as a seizure, shaped (seconds,).
        spans: The intervals that count. They leave out gaps, and whatever was trained on.
        detected: Whether the detector calls each second a seizure, shaped (seconds,).
        name: The recording's name within its cohort.
        clips: Whether the seconds are unrelated clips, which must not be smoothed or counted as events.
        place: Where it lies among its patient's recordings, if another is near.
        unmeasured: The intervals that count, but can show no rate of false alarms. They lie near an unsure mark, or
            have a verdict only because a detector led the reader there.
        classes: The scores of further types of mark, by their names.
    """

    scores: np.ndarray
    seizure: np.ndarray
    spans: list[Interval]
    detected: np.ndarray
    name: str = ""
    clips: bool = False
    place: Place | None = None
    unmeasured: Sequence[Interval] = ()
    classes: Mapping[str, ClassScores] = field(default_factory=dict)

    @property
    def counted(self) -> np.ndarray:
        """Whether each second lies in `spans`, shaped (seconds,)."""
        return mask_of(self.spans, len(self.scores))

    @property
    def scored(self) -> np.ndarray:
        """Whether each second counts and has a score, shaped (seconds,)."""
        return self.counted & np.isfinite(self.scores)

    @property
    def judged(self) -> np.ndarray:
        """Whether each second enters the metrics, as scored seconds and all seizure seconds do, shaped (seconds,)."""
        return self.counted & (np.isfinite(self.scores) | self.seizure)

    def scored_intervals(self) -> list[Interval]:
        """Returns the unbroken intervals of scored seconds."""
        return intersect(intervals_of(np.isfinite(self.scores)), self.spans)


def join_by_recording(parts: Sequence[Timeline]) -> list[Timeline]:
    """Returns one timeline for each recording, put together from the stretches that several splits held out."""
    whole: dict[str, Timeline] = {}
    for part in parts:
        known = whole.get(part.name, part)
        spans = sorted({*known.spans, *part.spans})
        whole[part.name] = dataclasses.replace(
            part,
            scores=np.where(part.counted, part.scores, known.scores),
            spans=spans if part.clips else join_close(spans, gap=0),
            detected=known.detected | part.detected,
            classes={
                name: own._replace(scores=np.where(part.counted, own.scores, known.classes[name].scores))
                for name, own in part.classes.items()
            },
        )
    return list(whole.values())


#: Timelines, each after the second at which it begins on an axis that they share.
Layout = list[tuple[int, Timeline]]


def layouts(timelines: Iterable[Timeline]) -> Iterator[Layout]:
    """Yields the timelines in groups that follow each other. Those of one patient must come together.

    A break within a seizure is closed, so that the seizure is one.
    """
    for subject, group in itertools.groupby(timelines, key=lambda timeline: timeline.place and timeline.place.subject):
        if subject is None:
            yield from ([(0, timeline)] for timeline in group)
            continue
        layout: Layout = []
        by_name: dict[str, tuple[int, Timeline]] = {}
        origin = end = 0
        for place, timeline in sorted(
            ((one.place, one) for one in group if one.place), key=lambda pair: pair[0].offset
        ):
            first, earlier = by_name.get(place.continues, (0, None))
            if earlier is not None and _runs_on(earlier, timeline):
                origin = max(origin, place.offset - first - len(earlier.scores))
            if not layout or place.offset - origin - end > APART or timeline.name in by_name:
                if layout:
                    yield layout
                layout, by_name, origin, end = [], {}, place.offset, 0
            layout.append((place.offset - origin, timeline))
            by_name[timeline.name] = layout[-1]
            end = max(end, place.offset - origin + len(timeline.scores))
        yield layout


def _runs_on(earlier: Timeline, later: Timeline) -> bool:
    return bool(earlier.seizure[-_AT_AN_EDGE:].any() and later.seizure[:_AT_AN_EDGE].any())


def as_one(layout: Layout) -> Timeline:
    """Returns the timelines of a layout as one, in which the time that several have recorded counts once."""
    if len(layout) == 1:
        return layout[0][1]
    length = max(first + len(timeline.scores) for first, timeline in layout)
    scores = np.full(length, np.nan)
    seizure, detected, measured = np.zeros((3, length), bool)
    spans = []
    for first, timeline in layout:
        own = slice(first, first + len(timeline.scores))
        counted = timeline.counted
        before = np.flatnonzero(seizure[max(first - _AT_AN_EDGE, 0) : first + 1])
        if timeline.place and timeline.place.continues and len(before) and timeline.seizure[:_AT_AN_EDGE].any():
            seizure[max(first - 1, 0) : first + 1] = True  # a mark may stop within a second of its file's edge
        scores[own] = np.fmax(scores[own], np.where(counted, timeline.scores, np.nan))
        seizure[own] |= timeline.seizure
        detected[own] |= timeline.detected & counted
        measured[own] |= counted & ~mask_of(timeline.unmeasured, len(counted))
        spans += [(first + start, first + stop) for start, stop in timeline.spans]
    spans = join_close(sorted(spans), gap=0)
    return Timeline(scores, seizure, spans, detected, unmeasured=subtract(spans, intervals_of(measured)))


def by_patient(timelines: Iterable[Timeline]) -> Iterator[Timeline]:
    """Yields the timelines with those joined that follow each other, so that no count depends on where files end."""
    return map(as_one, layouts(timelines))
