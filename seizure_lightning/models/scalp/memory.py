"""Finding a recording's background without labels, in the seconds that are no seizure by themselves.

A row that leaves here has its background's columns after its own, and then the evidence that it gave alone.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

import torch
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.features.background import rolling
from seizure_lightning.features.causal import AgainstThePast
from seizure_lightning.features.chunk import FeatureChunk, with_context
from seizure_lightning.features.scalp.columns import FEWEST_SECONDS, background_of

_PIECE = 300  # seconds that are judged at once
#: Returns the evidence (seconds,) that rows (seconds, slots, columns) give without a background.
Judge = Callable[[Tensor], Tensor]


def _with_evidence(rows: Tensor, evidence: Tensor) -> Tensor:
    return torch.cat([rows, evidence.view(-1, 1, 1).expand(-1, rows.shape[1], 1)], dim=2)


def _with_background(judged: Tensor, background: Tensor) -> Tensor:
    return torch.cat([judged[..., :-1], background.expand(len(judged), -1, -1), judged[..., -1:]], dim=2)


def without_background(rows: Tensor) -> Tensor:
    """Returns rows as they would leave here if nothing were known of their recording."""
    return _with_background(pad(rows, (0, 1), value=torch.nan), background_of(rows[:0]))


class Memory:
    """Gives each minute a background: that of the `reach` calm seconds before it or after it, whichever is higher.

    The higher one follows a lasting change of state at once. The calm seconds before are kept however long ago they
    were, so a seizure of any length is still compared with the EEG that preceded it.

    Args:
        judge: The networks.
        context: The seconds on either side that they look at.
        reach: The seconds that make a background.
        calm: The evidence below which a second may be background.
    """

    def __init__(self, judge: Judge, context: int, reach: int, calm: float) -> None:
        self._judge = judge
        self._calm = calm
        self._context = context
        self._reach = reach
        self._past: list[Tensor] = []
        self._seconds = 0

    def __call__(self, chunks: Iterable[FeatureChunk]) -> Iterator[FeatureChunk]:
        """Yields all rows of a recording with their backgrounds."""
        return rolling(self._judged(chunks), self._reach, self._minute)

    def _judged(self, chunks: Iterable[FeatureChunk]) -> Iterator[FeatureChunk]:
        for start, run in groupby(chunks, lambda chunk: chunk.run):
            first = start
            for rows, new in with_context((chunk.rows for chunk in run), _PIECE, self._context):
                yield FeatureChunk(start, first, _with_evidence(rows[new], self._judge(rows)[new]))
                first += new.stop - new.start

    def _calm_ones(self, judged: Tensor) -> Tensor:
        is_calm = judged[:, 0, -1] < self._calm
        return judged if is_calm.all() else judged[is_calm]

    def _minute(self, judged: Tensor, before: Tensor, after: Tensor) -> Tensor:
        self._past = [torch.cat([*self._past, self._calm_ones(judged)])[-self._reach :]]
        self._seconds += len(judged)
        earlier = self._past[0] if self._seconds > self._reach else self._calm_ones(before)
        later = self._calm_ones(after)
        later = torch.cat([earlier[max(0, len(earlier) + len(later) - self._reach) :], later])
        if len(later) < 2 * FEWEST_SECONDS and self._seconds <= self._reach:  # the same few rows stand in it twice
            later = earlier
        return _with_background(judged, torch.fmax(background_of(earlier), background_of(later)))


class CausalMemory:
    """Gives rows the background of the last `reach` calm seconds before them. `Memory` has the first arguments.

    Once the evidence has risen above `calm` by `hysteresis`, no second is calm until it has fallen as far below. So the
    weaker seconds of a long seizure do not become its background.
    """

    def __init__(self, judge: Judge, context: int, reach: int, calm: float, hysteresis: float = 0.0) -> None:
        self._judge = judge
        self._calm = calm
        self._hysteresis = hysteresis
        self._is_seizing = False
        self._context = context
        self._recent: list[Tensor] = []  # the rows that the networks look back at
        self._run = -1

        def too_early(judged: Tensor) -> Tensor:
            return _with_background(judged, background_of(judged[:0]))

        self._against_past = AgainstThePast(
            reach, FEWEST_SECONDS, background_of, _with_background, too_early, self._calm_ones
        )

    def _calm_ones(self, judged: Tensor) -> Tensor:
        is_calm = []
        for evidence in judged[:, 0, -1].tolist():
            self._is_seizing = evidence >= self._calm + (-self._hysteresis if self._is_seizing else self._hysteresis)
            is_calm.append(evidence < self._calm and not self._is_seizing)
        return judged[is_calm]

    def __call__(self, chunks: Iterable[FeatureChunk]) -> Iterator[FeatureChunk]:
        """Yields the next rows of a recording or a stream with their backgrounds."""
        for chunk in chunks:
            after_gap = chunk.run != self._run
            self._run = chunk.run
            known = chunk.rows if after_gap else torch.cat([*self._recent, chunk.rows])
            self._recent = [known[-self._context :].clone()]
            judged = _with_evidence(chunk.rows, self._judge(known)[-len(chunk.rows) :])
            yield chunk._replace(rows=self._against_past(judged, after_gap))
