"""Arithmetic on intervals of time."""

import itertools
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

#: The first second of a stretch of time, and the second after its last.
Interval = tuple[int, int]
#: The same with fractions of a second.
Span = tuple[float, float]
Time = TypeVar("Time", int, float)
SECONDS_PER_HOUR = 3600
SECONDS_PER_DAY = 86400


def intervals_of(mask: np.ndarray) -> list[Interval]:
    """Returns the intervals in which a boolean `mask`, shaped (seconds,), is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def mask_of(intervals: Iterable[Interval], seconds: int) -> np.ndarray:
    """Returns a boolean mask, shaped (seconds,), that is true within the `intervals`."""
    mask = np.zeros(seconds, bool)
    for start, stop in intervals:
        mask[max(start, 0) : max(stop, 0)] = True
    return mask


def total_length(intervals: Iterable[tuple[Time, Time]]) -> Time:
    """Returns the number of seconds in intervals that do not overlap."""
    return sum(stop - start for start, stop in intervals)


def intersect(left: Sequence[tuple[Time, Time]], right: Sequence[tuple[Time, Time]]) -> list[tuple[Time, Time]]:
    """Returns the overlaps of two sorted lists of intervals. Intervals that only touch each other stay apart."""
    overlaps = []
    i = j = 0
    while i < len(left) and j < len(right):
        start = max(left[i][0], right[j][0])
        stop = min(left[i][1], right[j][1])
        if stop > start:
            overlaps.append((start, stop))
        if left[i][1] < right[j][1]:
            i += 1
        else:
            j += 1
    return overlaps


def subtract(left: Sequence[tuple[Time, Time]], right: Sequence[tuple[Time, Time]]) -> list[tuple[Time, Time]]:
    """Returns the parts of sorted intervals that lie in none of the sorted intervals `right`."""
    if not left:
        return []
    before: list[tuple[Time, Time]] = [(left[0][0], left[0][0])]
    after: list[tuple[Time, Time]] = [(left[-1][1], left[-1][1])]
    pairs = itertools.pairwise(before + list(right) + after)
    return intersect(left, [(earlier[1], later[0]) for earlier, later in pairs if later[0] > earlier[1]])


def join_close(intervals: Iterable[tuple[Time, Time]], gap: float) -> list[tuple[Time, Time]]:
    """Returns sorted `intervals` with those joined that are at most `gap` seconds apart."""
    joined: list[tuple[Time, Time]] = []
    for start, stop in intervals:
        if joined and start - joined[-1][1] <= gap:
            joined[-1] = (joined[-1][0], max(stop, joined[-1][1]))
        else:
            joined.append((start, stop))
    return joined


def overlaps(intervals: Sequence[Span], start: float, stop: float) -> bool:
    """Returns whether any time from `start` to `stop` lies in sorted intervals."""
    following = bisect_right(intervals, start, key=lambda interval: interval[1])
    return following < len(intervals) and intervals[following][0] < stop


def cut_up(intervals: Iterable[Interval], length: int) -> list[Interval]:
    """Returns the `intervals` cut into parts of `length` seconds. The last part of each may be shorter."""
    return [(first, min(first + length, stop)) for start, stop in intervals for first in range(start, stop, length)]
