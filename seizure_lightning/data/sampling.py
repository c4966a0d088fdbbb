"""Ways to draw training batches from feature series. Every batch follows from the seed and the epoch alone."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.data.series import Series, seconds_in
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.timeline import intersect


class Batches(NamedTuple):
    size: int  #: batches in an epoch
    get: Callable[[int, int], Any]  #: (epoch, index) to a batch


class Sampling(Protocol):
    def batches(self, series: Sequence[Series], seed: int) -> Batches: ...


def read_padded(series: Series, run: tuple[int, int], first: int, length: int) -> Tensor:
    """`length` rows from `first`. Beyond its run's ends, the nearest row is repeated."""
    low, high = max(first, run[0]), min(first + length, run[1])
    rows = series.rows.read(low, high)
    return (
        rows if len(rows) == length else rows[torch.arange(first - low, first - low + length).clamp(0, len(rows) - 1)]
    )


def _shuffled(x: Tensor, y: Tensor, batch_size: int, seed: int) -> Batches:
    @lru_cache(maxsize=1)
    def order(epoch: int) -> Sequence[Tensor]:
        return torch.from_numpy(np.random.default_rng([seed, epoch]).permutation(len(x))).split(batch_size)

    return Batches(math.ceil(len(x) / batch_size), lambda epoch, i: (x[order(epoch)[i]], y[order(epoch)[i]]))


class _Places:
    """Every start of `length` seconds inside a run, numbered. A shorter run has one."""

    def __init__(self, series: Sequence[Series], length: int) -> None:
        self._runs = [(one, run) for one in series for run in one.runs]
        if any(b - a >= length for _, (a, b) in self._runs):
            self._runs = [(one, (a, b)) for one, (a, b) in self._runs if b - a >= length]
        self._before = np.cumsum([0, *(max(b - a - length + 1, 1) for _, (a, b) in self._runs)])
        self.size = int(self._before[-1])
        if not self.size:
            raise InputError("The training data has no usable background. Add recordings, or relax data.subjects.")

    def __getitem__(self, number: int) -> tuple[Series, tuple[int, int], int]:
        index = int(np.searchsorted(self._before, number, side="right")) - 1
        series, run = self._runs[index]
        return series, run, run[0] + int(number - self._before[index])


@dataclass(frozen=True)
class BalancedSequences:
    """Furui et al.'s sampling: seizures cut into sequences from their onsets, and as many from random background.

    Each patient gives the background for their own seizures, as far as they have it. A seizure shorter than `length`
    gives one sequence, centred on it.
    """

    length: int
    batch_size: int = 32

    def draw(self, series: Sequence[Series], seed: int) -> tuple[Tensor, Tensor]:
        """Sequences (n, length, ...) and their labels (n,)."""
        rng, seizures, background = np.random.default_rng(seed), [], []
        for subject in dict.fromkeys(one.subject for one in series):
            own = [one for one in series if one.subject == subject]
            found = [sequence for one in own for sequence in self._seizures(one)]
            seizures += found
            if any(b - a >= self.length for one in own for a, b in one.background().runs):
                background += self._background(own, len(found), rng)
        if not seizures:
            raise InputError(
                "The training data has no seizure with usable EEG. Check it with `seizure-lightning inspect`."
            )
        background += self._background(series, len(seizures) - len(background), rng)
        return torch.stack(seizures + background), (torch.arange(2 * len(seizures)) < len(seizures)).long()

    def _seizures(self, series: Series) -> list[Tensor]:
        sequences = []
        for run in series.runs:
            for first, stop in intersect(series.seizures(), [run]) if series.seizure[slice(*run)].any() else []:
                starts = range(first, stop - self.length + 1, self.length) or [(first + stop - self.length) // 2]
                sequences += [read_padded(series, run, start, self.length) for start in starts]
        return sequences

    def _background(self, series: Sequence[Series], count: int, rng: np.random.Generator) -> list[Tensor]:
        if count == 0:
            return []
        places = _Places([one.background() for one in series], self.length)
        return [
            read_padded(*places[i], self.length) for i in rng.choice(places.size, count, replace=count > places.size)
        ]

    def batches(self, series: Sequence[Series], seed: int) -> Batches:
        return _shuffled(*self.draw(series, seed), self.batch_size, seed)


@dataclass(frozen=True)
class AllSeconds:
    """Single rows (batch, 1, ...) and their labels, in the proportions that the recordings have."""

    batch_size: int

    def batches(self, series: Sequence[Series], seed: int) -> Batches:
        rows, seizure = stacked(series, seed)
        return _shuffled(rows.unsqueeze(1), torch.from_numpy(seizure).long(), self.batch_size, seed)


@dataclass(frozen=True)
class RandomCrops:
    """Crops (batch, length, ...) with a label for each second (batch, length), read from disk as they are needed."""

    length: int
    batch_size: int
    per_epoch: int | None = None  #: batches; by default as many as cover the data once
    seizure_share: float = 0.0  #: of crops that are drawn from around a seizure, however rare those are

    def places(self, series: Sequence[Series]) -> Callable[[np.random.Generator], tuple[Series, tuple[int, int], int]]:
        anywhere = _Places(series, self.length)
        seizures = (
            [(one, run, seizure) for one in series for run in one.runs for seizure in intersect(one.seizures(), [run])]
            if self.seizure_share
            else []
        )

        def draw(rng: np.random.Generator) -> tuple[Series, tuple[int, int], int]:
            if not seizures or rng.random() >= self.seizure_share:
                return anywhere[int(rng.integers(anywhere.size))]
            one, (low, high), (onset, end) = seizures[rng.integers(len(seizures))]
            return one, (low, high), max(low, min(int(rng.integers(onset - self.length + 1, end)), high - self.length))

        return draw

    def count(self, series: Sequence[Series]) -> int:
        seconds = sum(b - a for one in series for a, b in one.runs)
        return self.per_epoch or math.ceil(seconds / self.length / self.batch_size)

    def labels(self, series: Series, run: tuple[int, int], first: int) -> Tensor:
        return torch.from_numpy(series.seizure[np.arange(first, first + self.length).clip(run[0], run[1] - 1)]).long()

    def batches(self, series: Sequence[Series], seed: int) -> Batches:
        draw = self.places(series)

        def get(epoch: int, index: int) -> tuple[Tensor, Tensor]:
            rng = np.random.default_rng([seed, epoch, index])
            crops = [draw(rng) for _ in range(self.batch_size)]
            return torch.stack([read_padded(*crop, self.length) for crop in crops]), torch.stack(
                [self.labels(*crop) for crop in crops]
            )

        return Batches(self.count(series), get)


@dataclass(frozen=True)
class EveryPiece:
    """One pass over all the data, in pieces (seconds, ...) that each have one value of `classes(series)`."""

    classes: Callable[[Series], np.ndarray]
    size: int = 120

    def batches(self, series: Sequence[Series], seed: int) -> Batches:
        pieces = []
        for one in series:
            classes = self.classes(one)
            for first, stop in one.runs:
                edges = [first, *(first + 1 + np.flatnonzero(np.diff(classes[first:stop]))).tolist(), stop]
                for low, high in itertools.pairwise(edges):
                    pieces += [(one, a, min(a + self.size, high), int(classes[a])) for a in range(low, high, self.size)]

        def get(epoch: int, index: int) -> tuple[Tensor, int]:
            one, first, stop, value = pieces[index]
            return one.rows.read(first, stop), value

        return Batches(len(pieces), get)


def stacked(series: Sequence[Series], seed: int, most: int = 200_000) -> tuple[Tensor, np.ndarray]:
    """All rows and their labels, for a fit in one call. Of more than `most` background seconds, a random part."""
    rng, share = np.random.default_rng(seed), most / max(seconds_in(series, seizure=False), 1)
    rows, labels = [], []
    for one in series:
        for piece in one.pieces():
            seizure = one.seizure[piece.first : piece.first + len(piece.rows)]
            kept = seizure | (rng.random(len(seizure)) < share)
            rows.append(piece.rows[kept])
            labels.append(seizure[kept])
    return torch.cat(rows), np.concatenate(labels)
