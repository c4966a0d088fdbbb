"""The loop that feeds an extractor a recording block by block."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from seizure_lightning import workers
from seizure_lightning.console import track
from seizure_lightning.features.block import Block, batches
from seizure_lightning.features.reading import Reading
from seizure_lightning.intervals import Interval, intervals_of
from seizure_lightning.io import montage as montages
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.quality import Quality
from seizure_lightning.io.recordings.quality_log import QualityLog
from seizure_lightning.ops.precision import full_precision

if TYPE_CHECKING:
    from seizure_lightning.features.base import Extractor

_FEWEST_TO_SPREAD = 24  # blocks; fewer take less time than starting workers
_BLOCKS_IN_A_PART = 2

Planned = tuple[Interval, Interval]  #: the seconds that are wanted of a block, and those that are read
Note = Callable[[int, Quality, np.ndarray], None]  #: is told the state of some seconds, like `QualityLog.add`
Computed = tuple[int, Tensor, np.ndarray]  #: the second of a block's first row, its rows, and whether each is finite


def plan_of(extractor: "Extractor", recording: Recording) -> list[Planned]:
    """Returns the blocks of a recording, which are anchored to its own time."""
    margin = extractor.margin
    segments = recording.runs()
    if recording.clips and margin == 0:  # nothing looks beyond its own clip, so many can share a block
        segments = [(0, recording.seconds)]
    plan = []
    for low, high in segments:
        for anchor in range(low - low % extractor.block, high, extractor.block):
            start = max(anchor, low)
            stop = min(anchor + extractor.block, high)
            # A short block at an end borrows from its neighbour, so that a block's statistics stay steady.
            read_start = max(low, min(start, high - extractor.block) - margin)
            read_stop = min(high, max(stop, low + extractor.block) + margin)
            plan.append(((start, stop), (read_start, read_stop)))
    return plan


def blocks_of(
    extractor: "Extractor", recording: Recording, plan: Iterable[Planned], device: torch.device, note: Note
) -> Iterator[Block]:
    """Yields the planned blocks. A second with too few good channels is a gap, which cuts its block in two."""
    derivation = extractor.derive(recording)
    basis = torch.from_numpy(montages.subspace(derivation.channels, extractor.montage)).float().to(device)
    for wanted, (origin, end) in plan:
        reading = Reading(recording, derivation, origin, end)
        unusable = extractor.unusable(reading.quality)
        own_seconds = slice(wanted[0] - origin, wanted[1] - origin)
        note(wanted[0], reading.quality.during(own_seconds), unusable[own_seconds])
        for start, stop in intervals_of(~unusable):
            first = origin + start
            keep = range(max(wanted[0], first) - first, min(wanted[1], origin + stop) - first)
            if len(keep) == 0 or stop - start < extractor.min_seconds:
                continue
            x = reading.eeg(start, stop, extractor.rate, device, keeps_offset=not extractor.bands)
            left_out = torch.from_numpy(reading.quality.left_out[:, start:stop]).to(device, non_blocking=True)
            yield Block(x, extractor.rate, first, keep, derivation.channels, basis, left_out)


def _rows_of(
    extractor: "Extractor", blocks: Iterable[Block], gain: Tensor | None, device: torch.device
) -> Iterator[Computed]:
    for batch in batches(blocks, device):
        with torch.no_grad(), full_precision(device):
            given = extractor.compute_many(batch) if len(batch) > 1 else [extractor.compute(batch[0])]
        by_block = [block.checked(rows, type(extractor).__name__) for block, rows in zip(batch, given, strict=True)]
        if gain is not None:
            by_block = [rows * gain for rows in by_block]
        finite = torch.cat([rows.flatten(1).sum(1) for rows in by_block]).isfinite().cpu()
        for block, rows, is_finite in zip(batch, by_block, finite.split([len(rows) for rows in by_block])):
            yield block.first + block.keep.start, rows, is_finite.numpy()


def computed(extractor: "Extractor", recording: Recording, device: torch.device) -> Iterator[Computed]:
    """Yields the rows of each block. If a command has cores to spare, those of a long recording are spread out."""
    with full_precision(device):
        gain = extractor.gain(recording, device)
    log = QualityLog(recording, extractor.derive(recording).sources)
    plan = plan_of(extractor, recording)
    label = recording.name[-40:]

    def compute(part: Sequence[Planned]) -> tuple[list[tuple], list[Computed]]:
        notes: list[tuple] = []
        blocks = blocks_of(extractor, recording, part, device, lambda *note: notes.append(note))
        return notes, list(_rows_of(extractor, blocks, gain, device))

    if workers.spare() > 1 and len(plan) >= _FEWEST_TO_SPREAD:
        parts = [plan[first : first + _BLOCKS_IN_A_PART] for first in range(0, len(plan), _BLOCKS_IN_A_PART)]
        for notes, rows in workers.streamed(compute, parts, label):
            for note in notes:
                log.add(*note)
            yield from rows
    else:
        blocks = blocks_of(extractor, recording, track(plan, label), device, log.add)
        yield from _rows_of(extractor, blocks, gain, device)
    recording.report(log.findings())
