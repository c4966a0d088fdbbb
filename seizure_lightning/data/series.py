"""A recording's features beside its labels: what models are trained and tested on."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from seizure_lightning.evaluation.timeline import Run, Timeline, intersect, run_mask, true_runs
from seizure_lightning.features.base import Piece
from seizure_lightning.features.cache import Rows


@dataclass(frozen=True)
class Series:
    name: str
    subject: str
    rows: Rows
    seizure: np.ndarray  #: (seconds,)
    spans: list[Run]  #: the recorded seconds that this side of a split may use
    labelled: bool = True
    clips: bool = False
    onsets: Sequence[int] = ()  #: seconds at which a seizure begins, which tells apart two that touch
    copies: Sequence[Rows] = ()  #: the rows again, from EEG with added artefacts

    @cached_property
    def runs(self) -> list[Run]:
        """The seconds within `spans` that have features."""
        return intersect(self.rows.runs, self.spans)

    def within(self, runs: Sequence[Run]) -> Self:
        return dataclasses.replace(self, spans=intersect(self.spans, runs))

    def without(self, runs: Sequence[Run], guard: int = 0) -> Self:
        """Without `runs`, and without `guard` seconds on either side of them."""
        return self.within(true_runs(~run_mask([(a - guard, b + guard) for a, b in runs], len(self.seizure))))

    def background(self) -> Self:
        return self.within(true_runs(~self.seizure))

    def seizures(self) -> list[Run]:
        parted: list[Run] = []
        for first, stop in true_runs(self.seizure & run_mask(self.spans, len(self.seizure))):
            edges = [first, *(onset for onset in self.onsets if first < onset < stop), stop]
            parted += itertools.pairwise(edges)
        return parted

    def pieces(self, size: int = 300) -> Iterator[Piece]:
        for first, stop in self.runs:
            for start in range(first, stop, size):
                yield Piece(first, start, self.rows.read(start, min(start + size, stop)))

    def timeline(self, scores: np.ndarray) -> Timeline:
        return Timeline(scores, self.seizure, self.spans, np.zeros_like(self.seizure), self.name, self.clips)


def seconds_in(series: Sequence[Series], seizure: bool) -> int:
    """How many seconds with features are in seizures, or out of them."""
    return sum(int((one.seizure[a:b] == seizure).sum()) for one in series for a, b in one.runs)
