"""The EEG's own samples, a second to a row: in bands for the HMSMM, as RMS for its baselines, or nearly raw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.errors import require_choice, require_number, warn
from seizure_lightning.features.base import Block, Extractor
from seizure_lightning.io.recording import Recording
from seizure_lightning.ops.filters import Band, band_edges, filter_bank

_OPENING = 5  # seconds that set the scale
_USUAL = 4.0  # an opening further than this factor from the robust scale is a calibration, an artefact or flat
_SAMPLED_BLOCKS = 12


@dataclass(frozen=True, kw_only=True)
class BandSamples(Extractor):
    """Rows (bands, rank, samples) in the montage's subspace, each band divided by one SD (Furui et al., 2021)."""

    band: Any = "alpha"  #: one band, or a list of them
    scale: str = "opening"  #: the SD of the first 5 s, or "robust": a low quantile of the whole recording's seconds

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("features.scale", self.scale, ["opening", "robust"])

    @property
    def bands(self) -> list[Band]:
        several = isinstance(self.band, list | tuple) and self.band and not isinstance(self.band[0], int | float)
        return [band_edges(band) for band in (self.band if several else [self.band])]

    def _filtered(self, block: Block) -> Tensor:
        return filter_bank(block.basis.T @ block.x, self.bands, block.sfreq, self.notches)

    def compute(self, block: Block) -> Tensor:
        return block.by_second(self._filtered(block))

    def gain(self, recording: Recording, device: torch.device) -> Tensor | None:
        blocks = self.blocks(recording, device, every=max(1, recording.seconds // self.block // _SAMPLED_BLOCKS))
        powers = [block.by_second(self._filtered(block)).square().mean((2, 3)) for block in blocks]
        if not powers:
            return None
        robust, opening = torch.cat(powers).quantile(0.2, 0).sqrt(), powers[0][:_OPENING].mean(0).sqrt()
        usable = ((opening / robust).log().abs() < np.log(_USUAL)) & (len(powers[0]) >= _OPENING)
        if self.scale == "opening" and not usable.all():
            warn(f"{recording.name}: its first {_OPENING} s are unlike the rest, so a robust scale is used instead.")
        return 1 / torch.where(usable & (self.scale == "opening"), opening, robust).view(-1, 1, 1)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        rms = rows.square().mean((2, 3)).sqrt().T.numpy()
        return {f"{low:g}-{high:g} Hz\nRMS (scaled)": row for (low, high), row in zip(self.bands, rms)}


@dataclass(frozen=True, kw_only=True)
class BandRMS(BandSamples):
    """Rows (bands × channels,): the root mean square in a window, on the same scale."""

    window: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("features.window", self.window, 1, whole=True)

    @property
    def span(self) -> int:
        return self.window

    def compute(self, block: Block) -> Tensor:
        y, index = block.centred(block.basis @ self._filtered(block), self.window)
        power = y.square().unfold(-1, self.window * block.sfreq, block.sfreq).mean(-1)
        return power.sqrt().flatten(0, 1).T[index]

    def gain(self, recording: Recording, device: torch.device) -> Tensor | None:
        gain = super().gain(recording, device)
        return None if gain is None else gain.flatten().repeat_interleave(len(self.channels or []))

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        return {"Mean RMS\n(scaled)": rows.mean(1).numpy()}


@dataclass(frozen=True, kw_only=True)
class Segments(Extractor):
    """Rows (channels, samples) in µV, after a wide band-pass."""

    band: Sequence[float] = (0.3, 60)

    max_sfreq = 500

    @property
    def bands(self) -> list[Band]:
        return [band_edges(self.band)]

    def compute(self, block: Block) -> Tensor:
        return block.by_second(filter_bank(block.x, self.bands, block.sfreq, self.notches)[0])
