"""Going over the timelines of a large cohort many times, while only one of them is in memory."""

import copy
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
_MOST_BYTES = 4_000_000  # that a `DiskList` holds in memory
_MOST_VALUES = 200_000  # that quantiles are taken from


class DiskList(Sequence[Item]):
    """A list of timelines, or of the like, that moves into a nameless temporary file once it is large."""

    def __init__(self, timelines: Iterable[Item] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES)  # noqa: SIM115 (it is closed with the list)
        self._whole: DiskList | None = None  # which a part keeps open
        weakref.finalize(self, self._file.close)
        self._offsets: list[int] = []
        for timeline in timelines:
            self.append(timeline)

    def append(self, timeline: Item) -> None:
        """Adds a timeline at the end."""
        self._offsets.append(self._file.seek(0, 2))
        pickle.dump(timeline, self._file)

    def part(self, places: Sequence[int]) -> "DiskList[Item]":
        """Returns the timelines at some places, which stay where they are."""
        part = copy.copy(self)
        part._whole = self
        part._offsets = [self._offsets[place] for place in places]
        return part

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        self._file.seek(self._offsets[index])
        return pickle.load(self._file)

    def __add__(self, others: Iterable[Item]) -> list[Item]:
        return [*self, *others]

    def __radd__(self, others: Iterable[Item]) -> list[Item]:
        return [*others, *self]


class HighScores:
    """The upper quantiles of any number of scores, in bounded memory.

    It keeps the 200,000 highest, among which a quantile is exact, and an even selection of all for lower ones.

    Attributes:
        count: How many scores have been added.
    """

    def __init__(self) -> None:
        self.count = 0
        self._highest = np.empty(0)
        self._selection = np.empty(0)
        self._stride = 1

    def add(self, scores: np.ndarray) -> None:
        """Takes in more scores, shaped (seconds,)."""
        self._selection = np.append(self._selection, scores[-self.count % self._stride :: self._stride])
        while len(self._selection) > _MOST_VALUES:
            self._selection = self._selection[::2]
            self._stride *= 2
        self.count += len(scores)
        self._highest = np.append(self._highest, scores)
        if len(self._highest) > _MOST_VALUES:
            self._highest = np.partition(self._highest, -_MOST_VALUES)[-_MOST_VALUES:]

    def levels(self, shares_above: np.ndarray) -> np.ndarray:
        """Returns the scores above which these shares of all lie. A share of 0 gives the highest."""
        levels = np.quantile(self._selection, 1 - shares_above)
        if self._stride == 1:
            return levels
        ranks = shares_above * (self.count - 1)
        exact = np.interp(ranks, np.arange(len(self._highest)), np.sort(self._highest)[::-1])
        return np.where(ranks < len(self._highest) - 1, exact, levels)
