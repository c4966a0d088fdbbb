"""Seizures found against false alarms at any threshold, and the one search for a threshold that keeps a budget."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from seizure_lightning.evaluation import alarms
from seizure_lightning.evaluation.alarms import Alarms, Judge
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.streaming import DiskList, HighScores
from seizure_lightning.evaluation.timeline import APART, Layout, Timeline, as_one, layouts
from seizure_lightning.intervals import Interval

_PACKED_SECONDS = 10_000  # that are counted at once, so that a thousand short files take no longer than their hours
_LEVELS = 40
_MOST_FLAGGED = 0.2  # of the background; beyond this, alarms merge into endless ones and their number means nothing
_HALVINGS = 24


class _Pack(NamedTuple):
    """Some recordings. Each is decided alone, as `detect` does, and they are then judged on their patient's axis."""

    apart: Timeline  #: their scores one after the other, each followed by an unscored second
    on_axis: np.ndarray  #: where each of those seconds lies for the judge, or -1 if it does not count
    judge: Judge


def _packed(timelines: Iterable[Timeline]) -> Iterator[Layout]:
    packed: Layout = []
    length = 0
    for layout in layouts(timelines):
        packed += [(length + first, timeline) for first, timeline in layout]
        length += max(first + len(timeline.scores) for first, timeline in layout) + APART
        if length > _PACKED_SECONDS:
            yield packed
            packed, length = [], 0
    if packed:
        yield packed


def _pack(layout: Layout, judge: Judge, scored_in: Mapping[str, list[Interval]]) -> _Pack:
    scores, on_axis, spans, length = [], [], [], 0
    for first, timeline in layout:
        scores.append(np.append(timeline.scores, np.nan))
        on_axis.append(np.append(np.where(timeline.counted, first + np.arange(len(timeline.scores)), -1), -1))
        spans += [(length + start, length + stop) for start, stop in scored_in.get(timeline.name, timeline.spans)]
        length += len(scores[-1])
    nothing = np.zeros(0, bool)
    return _Pack(
        Timeline(np.concatenate(scores), nothing, spans, nothing), np.concatenate(on_axis, dtype=np.int32), judge
    )


class TradeOff:
    """The counts of some recordings at any threshold.

    Args:
        smoothed: Their smoothed scores, with each patient's together.
        post: The steps after the threshold.
        scored_in: The intervals that the detector was given, by a recording's name, where they are not its `spans`.

    Attributes:
        levels: The thresholds that are worth trying, from high to low. There are none without clear background.
    """

    def __init__(
        self, smoothed: Iterable[Timeline], post: PostProcessing, scored_in: Mapping[str, list[Interval]] | None = None
    ) -> None:
        self._post = post
        self._packs: DiskList[_Pack] = DiskList()
        self._counts: dict[float, Alarms] = {}
        peaks = []  # each seizure's highest score, at which it is first found
        background = HighScores()
        for layout in _packed(smoothed):
            whole = as_one(layout)
            judge = Judge(whole)
            self._packs.append(_pack(layout, judge, scored_in or {}))
            scores = np.where(whole.scored, whole.scores, -np.inf)
            peaks += [scores[onset:end].max() for onset, end in judge.seizures]
            background.add(whole.scores[judge.clear])
        self.levels = _levels(background, peaks) if background.count else []

    def at(self, threshold: float) -> Alarms:
        """Returns the counts at one threshold."""
        if threshold not in self._counts:
            post = dataclasses.replace(self._post, threshold=threshold)
            self._counts[threshold] = alarms.total(self._count(pack, post) for pack in self._packs)
        return self._counts[threshold]

    @staticmethod
    def _count(pack: _Pack, post: PostProcessing) -> Alarms:
        detected = np.zeros(len(pack.judge.clear) + 1, bool)
        detected[pack.on_axis[post.decide(pack.apart).detected]] = True
        return pack.judge.count(detected[:-1])


def _levels(background: HighScores, peaks: list[float]) -> list[float]:
    shares_above = np.geomspace(min(1 / background.count, _MOST_FLAGGED), _MOST_FLAGGED, _LEVELS)
    levels = background.levels(np.append(0, shares_above))
    if peaks := [peak for peak in peaks if peak > levels.min()]:
        levels = np.append(levels, np.quantile(peaks, np.linspace(0, 1, _LEVELS), method="nearest"))
    return np.unique(levels)[::-1].tolist()


def lowest_within(per_day: float, levels: Sequence[float], at: Callable[[float], Alarms]) -> float:
    """Returns the lowest threshold that keeps a budget of false alarms, coming from above.

    Going on past the first that breaks it would reach thresholds so low that the alarms merge into a few endless ones.

    Args:
        per_day: The budget.
        levels: The thresholds to try first, from high to low.
        at: Returns the counts at a threshold.
    """

    def keeps(threshold: float) -> bool:
        return (at(threshold).per_day or 0) <= per_day

    low = next((level for level in levels if not keeps(level)), None)
    if low is None:
        return levels[-1]
    high = min((level for level in levels if level > low), default=low + max(abs(low), 1e-30) / 1000)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if keeps(middle) else (middle, high)
    unit = 10.0 ** math.floor(math.log10(abs(high) or 1))
    rounded = (float(f"{math.ceil(high / unit * 10**digits) * unit / 10**digits:.12g}") for digits in range(2, 9))
    return next((level for level in rounded if at(level)[:3] == at(high)[:3]), high)
