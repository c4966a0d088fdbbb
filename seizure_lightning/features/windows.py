"""Statistics of sliding windows in one band: the SMM's 1/ν and ψ, and those that the paper compares them with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.errors import InputError, require_choice, require_number, warn
from seizure_lightning.features.base import Block, Extractor, Piece
from seizure_lightning.io.recording import Recording
from seizure_lightning.ops.cca import bss_cca, threshold_at
from seizure_lightning.ops.filters import Band, band_edges, filter_bank
from seizure_lightning.ops.smm import fit_smm
from seizure_lightning.ops.statistics import approximate_entropy, third_cumulant

_COLUMNS = {"smm": ["1/ν", "ψ (µV²)"], "var": ["Var (µV²)"], "toc": ["ToC (µV³)"], "apen": ["ApEn"]}


@dataclass(frozen=True, kw_only=True)
class WindowFeatures(Extractor):
    """BSS-CCA, a little noise, a band-pass, and then the statistics in `use` (Furui et al., 2024)."""

    use: Sequence[str] = ("smm",)
    band: Any = (25, 79)
    window: int = 15
    channel: str | None = None
    cca: float | None = 0.99  #: the least lag-one correlation of a kept source, as at 500 Hz
    noise: float = 1e-3  #: in SDs of each channel
    lags: Sequence[float] = (0.0, 0.0)  #: of the cumulant, in seconds

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "use", [self.use] if isinstance(self.use, str) else list(self.use))
        if not self.use:
            raise InputError(f"features.use is empty. Choose from: {', '.join(_COLUMNS)}.")
        for name in self.use:
            require_choice("features.use", name, _COLUMNS)
        require_number("features.window", self.window, 1, whole=True)
        require_number("features.cca", self.cca or 0, 0, 1)
        require_number("features.noise", self.noise)
        for lag in self.lags:
            require_number("features.lags", lag, 0, self.window / 2)

    @property
    def bands(self) -> list[Band]:
        return [band_edges(self.band)]

    @property
    def span(self) -> int:
        return self.window

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        return dict(zip((column for name in self.use for column in _COLUMNS[name]), rows.T.numpy()))

    def settle(self, recordings: Sequence[Recording]) -> Self:
        settled = super().settle(recordings)
        settled.index_of(self.channel)
        return settled

    def stream(self, recording: Recording, device: torch.device) -> Iterator[Piece]:
        if self.cca and recording.sfreq < 0.95 * self.rate:
            warn(
                f"{recording.name} is at {recording.sfreq:g} Hz, below the model's {self.rate} Hz. BSS-CCA then "
                f"removes less, and false alarms rise. Train with features.sfreq={round(recording.sfreq)}."
            )
        return super().stream(recording, device)

    def parts(self) -> Sequence[Extractor]:
        return [type(self)(**{**vars(self), "use": [name]}) for name in self.use]

    def _clean(self, block: Block) -> Tensor:
        x = block.basis.T @ block.x
        if self.cca:
            x = block.basis @ bss_cca(x, threshold_at(block.sfreq, self.cca))
            x = block.basis.T @ x.addcmul_(block.noise(x), self.noise * block.x.std(1, keepdim=True))
        return filter_bank(x, self.bands, block.sfreq, self.notches)[0]

    def compute(self, block: Block) -> Tensor:
        y, index = block.centred(self._clean(block), self.window)
        size, pick = self.window * block.sfreq, block.basis[self.index_of(self.channel)]
        single = (pick @ y).unfold(0, size, block.sfreq)

        def smm() -> list[Tensor]:
            fit = fit_smm(y, size, block.sfreq)
            return [fit.nu.reciprocal().masked_fill(~fit.converged, torch.nan), fit.scale @ pick @ pick]

        first_lag, second_lag = (round(lag * block.sfreq) for lag in self.lags)
        columns = {
            "smm": smm,
            "var": lambda: [single.var(1, correction=0)],
            "toc": lambda: [third_cumulant(single, first_lag, second_lag)],
            "apen": lambda: [approximate_entropy(single)],
        }
        return torch.stack([column for name in self.use for column in columns[name]()], 1)[index]
