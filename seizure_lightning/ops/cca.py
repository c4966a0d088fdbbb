"""Muscle artefact removal by blind source separation with canonical correlation analysis (De Clercq et al., 2006)."""

import math

import torch
from torch import Tensor

from seizure_lightning.ops.linalg import whitening

_PAPERS_RATE = 500  # Hz


def threshold_at(sfreq: float, threshold: float = 0.99) -> float:
    """Returns the lag-one correlation at `sfreq` Hz of the sinusoid that has `threshold` at 500 Hz."""
    angle = math.acos(threshold) * _PAPERS_RATE / sfreq
    return math.cos(min(angle, math.pi / 2))


def bss_cca(x: Tensor, threshold: float) -> Tensor:
    """Returns signals without the sources whose canonical correlation with their own past is below `threshold`.

    Muscle activity is nearly white, and so is what drops out. The most regular source always stays.

    Args:
        x: Signals, shaped (..., channels, samples). The result has their shape, and a mean of zero.
        threshold: A correlation between one sample and the next.
    """
    centred = x.double() - x.mean(-1, keepdim=True, dtype=torch.float64)
    return (bss_cca_map(centred, threshold) @ centred).to(x.dtype)


def bss_cca_map(x: Tensor, threshold: float) -> Tensor:
    """Returns the matrix (..., channels, channels) by which `bss_cca` multiplies centred signals in float64."""
    now = x.narrow(-1, 1, x.shape[-1] - 1)
    past = x.narrow(-1, 0, x.shape[-1] - 1)
    of_now = whitening(now @ now.mT)
    of_past = whitening(past @ past.mT)
    sources, correlation, _ = torch.linalg.svd(of_now.forward @ (now @ past.mT) @ of_past.forward.mT)
    is_first = torch.arange(x.shape[-2], device=x.device) == 0
    dropped = (correlation < threshold) & ~is_first
    kept_sources = sources.masked_fill(dropped.unsqueeze(-2), 0)
    return of_now.back @ kept_sources @ sources.mT @ of_now.forward
