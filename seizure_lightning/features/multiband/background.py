"""A recording's own background, followed through time without labels."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor

from seizure_lightning.features.base import FeatureChunk
from seizure_lightning.features.context import with_context

_STEP = 60  # seconds that share one background
Change = Callable[[Tensor, Tensor, Tensor], Tensor]


def rolling(pieces: Iterable[FeatureChunk], reach: int, change: Change) -> Iterator[FeatureChunk]:
    """Replaces each minute's rows by `change(rows, before, after)`, given `reach` rows on either side of its middle.

    Near an end of the recording both sides keep their length and move inwards. Gaps are skipped over, so that a short
    stretch between two gaps still has a background.
    """
    places: deque[tuple[int, int, int]] = deque()

    def rows_of() -> Iterator[Tensor]:
        for piece in pieces:
            places.append((piece.run, piece.first, len(piece.rows)))
            yield piece.rows

    for held, keep in with_context(rows_of(), _STEP, reach):
        for start in range(keep.start, keep.stop, _STEP):
            lows = (max(0, min(start + _STEP // 2 + shift, len(held) - reach)) for shift in (-reach, 0))
            rows = change(held[start : min(start + _STEP, keep.stop)], *(held[low : low + reach] for low in lows))
            while len(rows):
                run, first, count = places.popleft()
                if count > len(rows):
                    places.appendleft((run, first + len(rows), count - len(rows)))
                yield FeatureChunk(run, first, rows[:count])
                rows = rows[count:]


def low_quantile(rows: Tensor, valid: Tensor, share: float) -> Tensor:
    """The `share` quantile along the first axis, of the values where `valid`, which broadcasts. -inf without any."""
    valid = valid.expand_as(rows)
    count = valid.sum(0, keepdim=True)
    ranked = rows.masked_fill(~valid, torch.inf).topk(int(share * len(rows)) + 1, 0, largest=False).values
    return ranked.gather(0, (share * count).long()).masked_fill(count == 0, -torch.inf)
