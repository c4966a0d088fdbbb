"""Regrouping a stream of rows into spans that carry their neighbours."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor


def with_context(parts: Iterable[Tensor], size: int, context: int) -> Iterator[tuple[Tensor, slice]]:
    """Yields rows, and the slice of them that is next: `size` rows, with `context` more on each side that has them."""
    held, done = None, 0
    for part in parts:
        held = part if held is None or len(held) == 0 else torch.cat([held, part])
        while len(held) >= done + size + context:
            yield held[: done + size + context], slice(done, done + size)
            dropped = max(0, done + size - context)
            held, done = held[dropped:], done + size - dropped
    if held is not None and len(held) > done:
        yield held, slice(done, len(held))
