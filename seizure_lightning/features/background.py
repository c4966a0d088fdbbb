"""A recording's own background, followed through time without labels."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.features.base import FeatureChunk
from seizure_lightning.features.chunk import with_context

Change = Callable[[Tensor, Tensor, Tensor], Tensor]


def rolling(
    pieces: Iterable[FeatureChunk], reach: int, change: Change, step: int = 60, shortest: int | None = None
) -> Iterator[FeatureChunk]:
    """Replaces each `step` rows by `change(rows, before, after)`, given `reach` rows on either side of their middle.

    Near an end of the recording a side shrinks to `shortest` rows, if that is given, and then moves inwards. Gaps are
    skipped over, so that a short stretch between two gaps still has a background.
    """
    shortest = shortest or reach
    places: deque[tuple[int, int, int]] = deque()  # of the rows still to be yielded: run, first second and count

    def rows_of() -> Iterator[Tensor]:
        for chunk in pieces:
            places.append((chunk.run, chunk.first, len(chunk.rows)))
            yield chunk.rows

    def in_their_places(rows: Tensor) -> Iterator[FeatureChunk]:
        while len(rows) > 0:
            run, first, count = places.popleft()
            if count > len(rows):
                places.appendleft((run, first + len(rows), count - len(rows)))
            yield FeatureChunk(run, first, rows[:count])
            rows = rows[count:]

    for held, new in with_context(rows_of(), step, reach):
        for start in range(new.start, new.stop, step):
            middle = start + step // 2
            before = held[: max(middle, shortest)][-reach:]
            after = held[max(0, min(middle, len(held) - shortest)) :][:reach]
            yield from in_their_places(change(held[start : min(start + step, new.stop)], before, after))


def low_quantile(rows: Tensor, valid: Tensor, share: float) -> Tensor:
    """Returns the `share` quantile along the first axis of the values that are `valid`, or -inf if none is."""
    valid = valid.expand_as(rows)
    count = valid.sum(0, keepdim=True)
    values = rows.masked_fill(~valid, torch.inf)
    if rows.is_cpu:  # NumPy sorts them all in a third of the time in which torch finds the lowest
        ranked = torch.from_numpy(np.sort(values.numpy(), axis=0))
    else:
        ranked = values.topk(int(share * len(rows)) + 1, 0, largest=False).values
    return ranked.gather(0, (share * count).long()).masked_fill(count == 0, -torch.inf)
