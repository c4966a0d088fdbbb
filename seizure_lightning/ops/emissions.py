"""The two passes over the samples that emissions with a mean need. On a CPU, long signals take the SMM's fused code.

Samples x are shaped (bands, D, samples). A lower triangular factor F and a mean μ whiten them, as z = F (x - μ).
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.ops.inputs import has_tangent

_FEWEST_FUSED = 10_000  # samples; for fewer, importing and compiling the kernels would not pay


def _can_fuse(x: Tensor, *others: Tensor) -> bool:
    needs_gradient = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (x, *others))
    return x.is_cpu and x.shape[2] >= _FEWEST_FUSED and not needs_gradient and not any(map(has_tangent, (x, *others)))


def _affine(factor: Tensor, mean: Tensor) -> Tensor:
    """Returns the lower triangular matrix that turns [1, x] into [1, z]."""
    matrix = pad(torch.cat([-factor @ mean, factor], dim=-1), (0, 0, 1, 0)).double()
    matrix.select(-1, 0).select(-1, 0).fill_(1)
    return matrix


def distances(x: Tensor, factor: Tensor, mean: Tensor) -> Tensor:
    """Returns zᵀz (states, bands, samples) in float64, for F (states, bands, D, D) and μ (states, bands, D, 1)."""
    if _can_fuse(x, factor, mean):
        from seizure_lightning.ops.smm.cpu import emissions

        return emissions.distances(x, _affine(factor, mean))
    # All states' factors are stacked, so that one product for each band whitens the samples for all of them.
    stacked_factors = factor.transpose(0, 1).flatten(1, 2)
    stacked_shifts = (factor @ mean).transpose(0, 1).flatten(1, 2)
    white = torch.baddbmm(-stacked_shifts, stacked_factors, x.double()).unflatten(1, (len(factor), -1))
    return white.square().sum(2).transpose(0, 1)


def weighted_sums(x: Tensor, factor: Tensor, mean: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """Returns Σ w z (bands, D) and Σ w z zᵀ (bands, D, D) in float64, for one F and μ, and w (bands, samples)."""
    if _can_fuse(x, factor, mean, weight):
        from seizure_lightning.ops.smm.cpu import emissions

        sums = emissions.scatter(x, _affine(factor, mean), weight)
        return sums[:, 0, 1:], sums[:, 1:, 1:]
    white = torch.baddbmm(-factor @ mean, factor, x.double())
    weighted = white * weight.unsqueeze(1)
    return weighted.sum(2), weighted @ white.mT
