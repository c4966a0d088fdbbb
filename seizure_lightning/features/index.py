"""The index of non-Gaussianity in one band (Onishi et al.), and how well the SMM fits."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from seizure_lightning.errors import require_number
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.block import Block
from seizure_lightning.ops.filters import Band, band_edges, filter_bank
from seizure_lightning.ops.linalg import eigh
from seizure_lightning.ops.smm import SMMFit, fit_smm

_SKEW_TOLERANCE = 1e-3  # gives the log-likelihood to a few nats, where the BIC charges over a hundred for the skew
_SAMPLES_IN_A_CYCLE = 5  # of a band's highest frequency; so many give the skew's gain to a few percent
_SAMPLES_FOR_CHANNEL = 20  # and a window needs at least so many
_CLOSE = 0.15  # a gain within this share of its price is computed from all samples


@dataclass(frozen=True, kw_only=True)
class NonGaussianity(Extractor):
    """The SMM's ν and the rank of each centred window.

    Attributes:
        band: A band's name, or its edges in Hz.
        window: The windows' length in seconds.
        compare: Whether to add by how much the BIC of a Gaussian, a Cauchy and a skewed fit exceeds the SMM's.
    """

    band: Any = "gamma"
    window: int = 15
    compare: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("--window", self.window, 1, 600, whole=True)

    @property
    def names(self) -> list[str]:
        """The two columns, or five with `compare`."""
        return ["nu", "rank", "gaussian_bic", "cauchy_bic", "skewed_bic"] if self.compare else ["nu", "rank"]

    @property
    def bands(self) -> list[Band]:
        """The one band, in Hz."""
        return [band_edges(self.band)]

    @property
    def span(self) -> int:
        """The windows' length in seconds."""
        return self.window

    def compute(self, block: Block) -> Tensor:
        """Returns the rows, shaped (seconds, columns). A window whose fit is flagged gives NaN."""
        filtered = filter_bank(block.basis.T @ block.x, self.bands, block.sfreq, self.notches)[0]
        signal, window_of_second = block.centred(filtered, self.window)
        length = self.window * block.sfreq
        fit = fit_smm(signal, length, block.sfreq)
        columns = [fit.nu.masked_fill(~fit.converged, torch.nan), fit.rank]
        if self.compare:
            gaussian = _gaussian_log_likelihood(block.covariances(signal.double(), self.window), fit.rank, length)
            cauchy = fit_smm(signal, length, block.sfreq, nu=1.0).log_likelihood
            price_of_nu = math.log(length)  # what the BIC charges for the SMM's one further parameter
            columns += [2 * (fit.log_likelihood - rival) - price_of_nu for rival in (gaussian, cauchy)]
            price = 2 * fit.rank * price_of_nu  # of a mean and a skew
            to_win = price - torch.minimum(*columns[2:]).clamp(max=0)
            columns.append(price - self._gain_of_skew(signal, block.sfreq, fit, to_win))
        return torch.stack([column.float() for column in columns], dim=1)[window_of_second]

    def _gain_of_skew(self, signal: Tensor, sfreq: int, fit: SMMFit, to_win: Tensor) -> Tensor:
        """Returns twice the log-likelihood that a skew adds to each window's `fit`.

        A slow band has far more samples than it needs. So every k-th gives the gain, unless that is close `to_win`.
        """
        windows = signal.unfold(1, self.window * sfreq, sfreq).transpose(0, 1)
        channels, length = windows.shape[1:]
        k = int(min(sfreq / self.bands[0][1] / _SAMPLES_IN_A_CYCLE, length / channels / _SAMPLES_FOR_CHANNEL))
        if k < 2:
            return 2 * (_skewed_log_likelihood(signal, length, sfreq) - fit.log_likelihood)
        thinned = windows[..., k // 2 :: k].contiguous()
        gain = (_skewed_log_likelihood(thinned) - fit_smm(thinned).log_likelihood)[:, 0] * 2 * length / thinned.shape[2]
        is_close = ~((gain / to_win - 1).abs() > _CLOSE) & to_win.isfinite()
        if is_close.any():
            gain[is_close] = 2 * (_skewed_log_likelihood(windows[is_close])[:, 0] - fit.log_likelihood[is_close])
        return gain


def _skewed_log_likelihood(x: Tensor, window: int | None = None, stride: int | None = None) -> Tensor:
    return fit_smm(x, window, stride, skew=True, tol=_SKEW_TOLERANCE, max_iter=50).log_likelihood


def _gaussian_log_likelihood(covariances: Tensor, rank: Tensor, samples: int) -> Tensor:
    """Returns the maximal log-likelihood (windows,) of a zero-mean Gaussian in each window's leading directions."""
    variances = eigh(covariances)[0]  # in rising order
    place_from_top = torch.arange(variances.shape[1], 0, -1, device=variances.device)
    leading = place_from_top <= rank.unsqueeze(1)
    return -samples / 2 * (2 * math.pi * math.e * variances).where(leading, 1).log().sum(1)
