"""Band power against the recording's own quiet level: the features of the reference forest."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.features.base import Block, Extractor, Piece
from seizure_lightning.io.recording import Recording
from seizure_lightning.ops.filters import BANDS, Band, filter_bank


def _averaged(rows: Tensor, seconds: int) -> Tensor:
    means = torch.nn.functional.avg_pool1d(rows.flatten(1).T, seconds, 1, seconds // 2, count_include_pad=False)
    return means.T.reshape(rows.shape)


@dataclass(frozen=True, kw_only=True)
class BandPower(Extractor):
    """Rows (30,): in five bands, the 10th, 50th and 90th percentile over channels, averaged over 3 s and over 15 s.

    What they are taken of is a channel's log power over 3 s, less its 20th percentile in the whole recording.
    """

    @property
    def bands(self) -> list[Band]:
        return [(low, min(high, 0.45 * self.rate)) for low, high in BANDS.values()]

    @property
    def guard(self) -> int:
        return 16

    def compute(self, block: Block) -> Tensor:
        return (
            block.by_second(filter_bank(block.x, self.bands, block.sfreq, self.notches)).square().mean(3) + 1e-6
        ).log()

    def stream(self, recording: Recording, device: torch.device) -> Iterator[Piece]:
        pieces = groupby(super().stream(recording, device), lambda piece: piece.run)
        runs = {first: _averaged(torch.cat([piece.rows for piece in run]), 3) for first, run in pieces}
        if not runs:
            return
        everything = torch.cat(list(runs.values()))
        quiet = everything.kthvalue(len(everything) // 5 + 1, 0).values
        for first, rows in runs.items():
            spread = torch.cat(
                [(part - quiet).quantile(rows.new_tensor([0.1, 0.5, 0.9]), 2) for part in rows.split(3600)], 1
            )
            spread = spread.transpose(0, 1).flatten(1)
            yield Piece(first, first, torch.cat([_averaged(spread, 3), _averaged(spread, 15)], 1))

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        return {"Log power over\nbackground,\nγ to δ": rows[:, 5:10].flip(1).numpy()}
