"""Muscle artefact removal by blind source separation with canonical correlation analysis (BSS-CCA)."""

import math

import torch
from torch import Tensor

from seizure_lightning.ops.linalg import whitening


def threshold_at(sfreq: float, threshold: float = 0.99) -> float:
    """The lag-one correlation at `sfreq` of the sinusoid that has `threshold` at 500 Hz."""
    return math.cos(min(math.acos(threshold) * 500 / sfreq, math.pi / 2))


def bss_cca(x: Tensor, threshold: float) -> Tensor:
    """Drops the sources of x (..., channels, samples) whose canonical correlation with their own past is low.

    The most regular source always stays. The result has zero mean.
    """
    centred = x.double() - x.mean(-1, keepdim=True, dtype=torch.float64)
    now, past = (centred.narrow(-1, start, x.shape[-1] - 1) for start in (1, 0))
    unmix_now, mix, _ = whitening(now @ now.mT)
    unmix_past, _, _ = whitening(past @ past.mT)
    sources, correlation, _ = torch.linalg.svd(unmix_now @ (now @ past.mT) @ unmix_past.mT)
    kept = (correlation >= threshold) | (torch.arange(x.shape[-2], device=x.device) == 0)
    return (mix @ (sources * kept.unsqueeze(-2)) @ sources.mT @ unmix_now @ centred).to(x.dtype)
