"""Scores along a recording, and arithmetic on runs of seconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Run = tuple[int, int]  # the first second, and one past the last


def true_runs(mask: np.ndarray) -> list[Run]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def run_mask(runs: Sequence[Run], seconds: int) -> np.ndarray:
    mask = np.zeros(seconds, bool)
    for first, stop in runs:
        mask[max(first, 0) : max(stop, 0)] = True
    return mask


def intersect(left: Sequence[Run], right: Sequence[Run]) -> list[Run]:
    """The overlaps of two sorted lists of runs. Runs that touch stay apart."""
    overlaps, i, j = [], 0, 0
    while i < len(left) and j < len(right):
        first, stop = max(left[i][0], right[j][0]), min(left[i][1], right[j][1])
        if stop > first:
            overlaps.append((first, stop))
        i, j = (i + 1, j) if left[i][1] < right[j][1] else (i, j + 1)
    return overlaps


@dataclass(frozen=True)
class Timeline:
    """One value a second for a whole recording. Only the seconds in `spans` count."""

    scores: np.ndarray  #: NaN where unscored
    seizure: np.ndarray
    spans: list[Run]
    detected: np.ndarray
    name: str = ""
    clips: bool = False

    @property
    def counted(self) -> np.ndarray:
        return run_mask(self.spans, len(self.scores))
