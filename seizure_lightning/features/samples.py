"""The EEG's own samples, a second to a row: in bands for the HMSMM, as RMS for its baselines, or nearly raw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.errors import require_choice, require_count, warn
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.block import Block
from seizure_lightning.features.causal import AgainstThePast, Step
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.ops.filters import Band, band_edges

_OPENING_SECONDS = 5  # these set the scale in the paper
_ROBUST_QUANTILE = 0.2
#: An opening that is further than this factor from the robust scale is a calibration, an artefact or flat.
_USUAL_FACTOR = 4.0
_SAMPLED_BLOCKS = 12  # about so many blocks of a long recording give its robust scale
_PAST_SECONDS = 600  # from which a causal scale is taken


@dataclass(frozen=True, kw_only=True)
class BandSamples(Extractor):
    """Band-passed samples, each band divided by one standard deviation (Furui et al., 2021).

    A row is shaped (bands, rank, samples in a second), and lies in the montage's subspace.

    Attributes:
        band: A band's name or its edges in Hz, or a list of bands.
        scale: "opening" takes the deviation of the first 5 s, and "robust" a low quantile of all seconds' deviations.
            Causal features always take that quantile, of the last 10 minutes. "none" leaves the EEG in µV.
    """

    band: Any = "alpha"
    scale: str = "opening"

    can_be_causal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("features.scale", self.scale, ["opening", "robust", "none"])

    @property
    def bands(self) -> list[Band]:
        """The bands in Hz."""
        is_list = isinstance(self.band, list | tuple) and len(self.band) > 0
        if is_list and not isinstance(self.band[0], int | float):
            return [band_edges(band) for band in self.band]
        return [band_edges(self.band)]

    def _filtered(self, block: Block) -> Tensor:
        return self.filtered(block, in_subspace=True)

    def compute(self, block: Block) -> Tensor:
        """Returns the rows in µV, shaped (seconds, bands, rank, samples in a second)."""
        return block.by_second(self._filtered(block))

    def causal_steps(self, channels: Sequence[str]) -> list[Step]:
        """Returns the step that divides each band by its robust deviation in the past."""

        def by_band(rows: Tensor) -> Tensor:
            return rows.reshape(len(rows), len(self.bands), -1)

        def power(rows: Tensor) -> Tensor:
            return by_band(rows).square().mean(2, keepdim=True)

        def deviation(powers: Tensor) -> Tensor:
            return powers.quantile(_ROBUST_QUANTILE, dim=0).sqrt()

        def scaled(rows: Tensor, deviations: Tensor) -> Tensor:
            return (by_band(rows) / deviations).view(rows.shape)

        step = AgainstThePast(_PAST_SECONDS, _OPENING_SECONDS, deviation, scaled, keep=power)
        return [] if self.scale == "none" else [step]

    def gain(self, recording: Recording, device: torch.device) -> Tensor | None:
        """Returns one over each band's standard deviation, shaped (bands, 1, 1)."""
        if self.scale == "none":
            return None
        every = max(1, recording.seconds // self.block // _SAMPLED_BLOCKS)
        blocks = self.blocks(recording, device, every)
        powers = [block.by_second(self._filtered(block)).square().mean((2, 3)) for block in blocks]
        if not powers:
            return None
        deviation = torch.cat(powers).quantile(_ROBUST_QUANTILE, dim=0).sqrt()
        if self.scale == "opening":
            opening = powers[0][:_OPENING_SECONDS].mean(0).sqrt()
            is_usual = (opening / deviation).log().abs() < math.log(_USUAL_FACTOR)
            usable = is_usual & (len(powers[0]) >= _OPENING_SECONDS)
            if not usable.all():
                warn(
                    f"{recording.name}: its first {_OPENING_SECONDS} s are unlike the rest, "
                    "so a robust scale is used instead."
                )
            deviation = torch.where(usable, opening, deviation)
        return 1 / deviation.view(-1, 1, 1)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns each band's root mean square."""
        rms = rows.square().mean((2, 3)).sqrt().T.numpy()
        return {f"{low:g}-{high:g} Hz\nRMS (scaled)": curve for (low, high), curve in zip(self.bands, rms)}


@dataclass(frozen=True, kw_only=True)
class BandRMS(BandSamples):
    """Each band's and channel's root mean square in a centred window, on the scale of `BandSamples`.

    Attributes:
        window: The windows' length in seconds.
    """

    window: int = 2

    can_be_causal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("features.window", self.window)

    @property
    def names(self) -> list[str]:
        """A name for each band and channel."""
        return [f"rms_{low:g}-{high:g}Hz_{channel}" for low, high in self.bands for channel in self.channels or []]

    @property
    def span(self) -> int:
        """The windows' length in seconds."""
        return self.window

    def compute(self, block: Block) -> Tensor:
        """Returns the rows in µV, shaped (seconds, bands × channels)."""
        signal, window_of_second = block.centred(block.basis @ self._filtered(block), self.window)
        power = signal.square().unfold(-1, self.window * block.sfreq, block.sfreq).mean(-1)
        return power.sqrt().flatten(0, 1).T[window_of_second]

    def gain(self, recording: Recording, device: torch.device) -> Tensor | None:
        """Returns each band's gain once for each channel, shaped (bands × channels,)."""
        by_band = super().gain(recording, device)
        if by_band is None:
            return None
        return by_band.flatten().repeat_interleave(len(self.channels or []))

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns the mean of the columns."""
        return {"Mean RMS\n(scaled)": rows.mean(1).numpy()}


@dataclass(frozen=True, kw_only=True)
class Segments(Extractor):
    """The EEG after a wide band-pass. A row is shaped (channels, samples in a second).

    Attributes:
        band: The edges of the band in Hz.
    """

    band: Sequence[float] = (0.3, 60)

    max_sfreq = 500
    can_be_causal = True

    @property
    def bands(self) -> list[Band]:
        """The one band, in Hz."""
        return [band_edges(self.band)]

    def compute(self, block: Block) -> Tensor:
        """Returns the rows in µV, shaped (seconds, channels, samples in a second)."""
        return block.by_second(self.filtered(block)[0])
