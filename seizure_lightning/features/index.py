"""The index of non-Gaussianity in one band (Onishi et al.), and how well the SMM fits."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from seizure_lightning.errors import require_number
from seizure_lightning.features.base import Block, Extractor
from seizure_lightning.ops.filters import Band, band_edges, filter_bank
from seizure_lightning.ops.smm import fit_smm


@dataclass(frozen=True, kw_only=True)
class NonGaussianity(Extractor):
    """Rows [ν, rank]. With `compare`, also the BIC of a Gaussian and of a Cauchy fit, each less the SMM's."""

    band: Any = "gamma"
    window: int = 15
    compare: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("--window", self.window, 1, 600, whole=True)

    @property
    def bands(self) -> list[Band]:
        return [band_edges(self.band)]

    @property
    def span(self) -> int:
        return self.window

    def compute(self, block: Block) -> Tensor:
        filtered = filter_bank(block.basis.T @ block.x, self.bands, block.sfreq, self.notches)[0]
        (y, index), size = block.centred(filtered, self.window), self.window * block.sfreq
        fit = fit_smm(y, size, block.sfreq)
        columns = [fit.nu.masked_fill(~fit.converged, torch.nan), fit.rank]
        if self.compare:
            variances = torch.linalg.eigvalsh(block.covariances(y.double(), self.window))
            kept = torch.arange(len(y), 0, -1, device=y.device) <= fit.rank.unsqueeze(1)
            gaussian = -size / 2 * (2 * math.pi * math.e * variances).where(kept, 1).log().sum(1)
            cauchy = fit_smm(y, size, block.sfreq, nu=1.0).log_likelihood
            columns += [2 * (fit.log_likelihood - other) - math.log(size) for other in (gaussian, cauchy)]
        return torch.stack([column.float() for column in columns], 1)[index]
