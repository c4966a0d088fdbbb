"""A detector's scores and decisions along one recording, beside its labels."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from seizure_lightning.intervals import Interval, intersect, intervals_of, join_close, mask_of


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
        chain: If a seizure runs from this recording into another or the reverse: the first one's name, and this one's
            place among them from 0.
    """

    scores: np.ndarray
    seizure: np.ndarray
    spans: list[Interval]
    detected: np.ndarray
    name: str = ""
    clips: bool = False
    chain: tuple[str, int] | None = None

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
        )
    return list(whole.values())


def with_whole_seizures(timelines: Iterable[Timeline]) -> Iterator[Timeline]:
    """Yields the timelines, with those laid end to end that a seizure runs across, so that it counts once."""
    chained: dict[str, list[tuple[int, Timeline]]] = {}
    for timeline in timelines:
        if timeline.chain is None:
            yield timeline
        else:
            chained.setdefault(timeline.chain[0], []).append((timeline.chain[1], timeline))
    for members in chained.values():
        (last_place, whole), *later = sorted(members, key=lambda member: member[0])
        for place, timeline in later:
            if place == last_place + 1:
                whole = _end_to_end(whole, timeline)
            else:
                yield whole
                whole = timeline
            last_place = place
        yield whole


def _end_to_end(first: Timeline, second: Timeline) -> Timeline:
    length = len(first.scores)
    seizure = np.append(first.seizure, second.seizure)
    if length > 1 and len(second.seizure) > 1 and first.seizure[-2:].any() and second.seizure[:2].any():
        seizure[length - 1 : length + 1] = True  # a mark may stop within a second of its file's edge
    later = [(start + length, stop + length) for start, stop in second.spans]
    return dataclasses.replace(
        first,
        scores=np.append(first.scores, second.scores),
        seizure=seizure,
        spans=[*first.spans[:-1], *join_close([*first.spans[-1:], *later[:1]], gap=0), *later[1:]],
        detected=np.append(first.detected, second.detected),
    )
