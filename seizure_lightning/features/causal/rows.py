"""From whole seconds to finished feature rows, with the state that carries over from one second to the next."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.features.block import Block
from seizure_lightning.features.causal.seconds import Second
from seizure_lightning.features.chunk import FeatureChunk
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io import montage as montages
from seizure_lightning.ops.forward import ForwardFilters, ForwardResampler
from seizure_lightning.ops.precision import full_precision


class _Run:
    """Unbroken EEG that begins with the second `first`: its filters, and the seconds that later windows will need."""

    def __init__(self, extractor: Any, sfreq: float, first: Second) -> None:
        channels = len(first.eeg)
        self.offset = first.eeg[:, :1].copy()  # without it, the filters would begin with a step
        self.resample = ForwardResampler(sfreq, extractor.rate, channels)
        self.filters = ForwardFilters(extractor.bands, extractor.rate, extractor.notches, channels)
        self.start = first.number
        self.stop = first.number
        self.history: Block | None = None


def _joined(earlier: Block | None, later: Block) -> Block:
    """Returns two blocks that follow each other as one."""
    if earlier is None:
        return later
    names = [name for name in ("x", "flat", "filtered", "planted") if getattr(later, name) is not None]
    fields: Any = {name: torch.cat([getattr(earlier, name), getattr(later, name)], dim=-1) for name in names}
    return dataclasses.replace(earlier, **fields)


def _last_seconds(block: Block, seconds: int) -> Block:
    assert block.filtered is not None
    dropped = max(0, block.seconds - seconds)
    return dataclasses.replace(
        block,
        first=block.first + dropped,
        x=block.x[:, dropped * block.sfreq :],
        flat=block.flat[:, dropped:],
        filtered=block.filtered[..., dropped * block.sfreq :],
        planted=None if block.planted is None else block.planted[dropped:],
    )


class CausalRows:
    """Computes a causal extractor's rows from the seconds of one recording or stream.

    Args:
        extractor: The `Extractor`.
        channels: The names of the channels in a second.
        sfreq: Their rate in Hz.
        device: Where the rows are computed.
    """

    def __init__(self, extractor: Any, channels: Sequence[str], sfreq: float, device: torch.device) -> None:
        self._extractor = extractor
        self._channels = list(channels)
        self._sfreq = sfreq
        self._basis = torch.from_numpy(montages.subspace(channels, extractor.montage)).float().to(device)
        self._steps = extractor.causal_steps(self._channels)
        self._run: _Run | None = None
        self._next_computed = -1  # the second after the last row that the steps were given
        self._next_finished = -1  # and after the last that they gave back
        self._finished_run = -1

    def push(self, seconds: Iterable[Second]) -> Iterator[FeatureChunk]:
        """Yields the rows of those of the next seconds that have any. An unusable or missing second is a gap."""
        batch: list[Second] = []
        for second in seconds:
            if not second.is_usable:
                continue
            if batch and (second.number != batch[-1].number + 1 or len(batch) == self._extractor.block):
                yield from self._rows_of(batch)
                batch = []
            batch.append(second)
        if batch:
            yield from self._rows_of(batch)

    def _block_of(self, seconds: Sequence[Second]) -> Block:
        """Returns consecutive seconds as a block, after what is kept of the seconds before them."""
        if self._run is None or self._run.stop != seconds[0].number:
            self._run = _Run(self._extractor, self._sfreq, seconds[0])
        run = self._run
        run.stop = seconds[-1].number + 1

        def on_device(values: np.ndarray) -> Tensor:
            return torch.from_numpy(values).to(self._basis.device, non_blocking=True)

        x = np.hstack([run.resample(second.eeg - run.offset) for second in seconds]).astype(np.float32)
        flat = np.hstack([second.quality.left_out for second in seconds])
        rate = self._extractor.rate
        new = Block(
            torch.from_numpy(x), rate, seconds[0].number, range(0), self._channels, self._basis, on_device(flat)
        )
        new = self._extractor.altered(new)
        x = new.x.numpy()
        block = _joined(run.history, dataclasses.replace(new, x=on_device(x), filtered=on_device(run.filters(x))))
        run.history = _last_seconds(block, self._extractor.lookback)

        warm = run.start + self._extractor.span  # a window, after one second for the filters to settle in
        return dataclasses.replace(block, keep=range(max(warm, seconds[0].number) - block.first, block.seconds))

    def _rows_of(self, seconds: Sequence[Second]) -> Iterator[FeatureChunk]:
        block = self._block_of(seconds)
        if len(block.keep) == 0:
            return
        origin = block.first + block.keep.start
        with torch.no_grad(), full_precision(self._basis.device):
            rows = self._extractor.compute(block).float()
            finite = rows.flatten(1).sum(1).isfinite().cpu().numpy()
            parts = [
                (origin + stop, self._finished(rows[start:stop], origin + start))
                for start, stop in intervals_of(finite)
            ]
        for stop, finished in parts:
            first = stop - len(finished)
            if len(finished) > 0:
                self._finished_run = self._finished_run if first == self._next_finished else first
                self._next_finished = stop
                yield FeatureChunk(self._finished_run, first, finished)

    def _finished(self, rows: Tensor, first: int) -> Tensor:
        """Returns rows after the extractor's steps, which may leave out the first of them."""
        after_gap = first != self._next_computed
        self._next_computed = first + len(rows)
        for step in self._steps:
            if len(rows) > 0:
                rows = step(rows, after_gap)
        return rows
