"""Gaussian mixtures with full covariances for many epochs at once, and their log-Euclidean embedding."""

from typing import NamedTuple

import torch
from torch import Tensor

from seizure_lightning.ops.linalg import eye_like, inverse_factor, logm
from seizure_lightning.ops.packing import Packing, products

_CPU_VALUES = 1 << 22  # sample products in a chunk


class Mixture(NamedTuple):
    weights: Tensor  #: (epochs, K)
    means: Tensor  #: (epochs, K, D)
    covariances: Tensor  #: (epochs, K, D, D)


def split_by_size(x: Tensor, components: int) -> Tensor:
    """A start for x (epochs, D, samples) with no chance in it: equal groups of samples, from the quiet to the loud."""
    rank = x.square().sum(1).argsort(dim=1, stable=True).argsort(1)
    groups = torch.arange(components, device=x.device).unsqueeze(1)
    return ((rank * components // x.shape[2]).unsqueeze(1) == groups).to(x.dtype)


@torch.no_grad()
def fit_gmm(x: Tensor, start: Tensor, iterations: int = 20, regulariser: Tensor | float = 1e-6) -> Mixture:
    """EM on x (epochs, D, samples), from the responsibilities `start` (epochs, K, samples). The result is float64.

    `regulariser`, a number or one for each epoch, is added to the covariances' diagonals.
    """
    ridge = x.new_ones(len(x), 1, 1, dtype=torch.float64) * (
        regulariser.view(-1, 1, 1) if isinstance(regulariser, Tensor) else regulariser
    )
    size = max(1, _CPU_VALUES * (32 if x.is_cuda else 1) // (x.shape[2] * (x.shape[1] + 1) * (x.shape[1] + 2) // 2))
    parts = [_fit(*part, iterations) for part in zip(x.split(size), start.split(size), ridge.split(size))]
    return Mixture(*map(torch.cat, zip(*parts)))


def _fit(x: Tensor, shares: Tensor, ridge: Tensor, iterations: int) -> Mixture:
    """With a 1 appended to each sample, a log density is a quadratic form and the M-step's sums are a scatter."""
    dim, centre = x.shape[1], x.mean(2, keepdim=True, dtype=torch.float64)
    centred = x - centre
    covariance = centred @ centred.mT / x.shape[2]
    whiten, _ = inverse_factor(covariance + ridge * eye_like(covariance))  # or float32 products would lose digits
    pairs = products(torch.nn.functional.pad((whiten @ centred).to(x.dtype), (0, 0, 1, 0), value=1.0))
    packing = Packing(dim + 1, x.device)
    ridge = torch.nn.functional.pad(ridge * whiten @ whiten.mT, (1, 0, 1, 0)).unsqueeze(1)
    corner = (torch.arange(pairs.shape[1], device=x.device) == 0).double()
    for iteration in range(iterations + 1):
        sums = (shares @ pairs.mT).double() + 1e-14 * corner
        counts = sums.narrow(2, 0, 1)
        moments = packing.matrix(sums / counts) + ridge  # [[1, μᵀ], [μ, Σ + μμᵀ]], whose determinant is Σ's
        if iteration < iterations:
            factor, log_det = inverse_factor(moments)
            forms = (counts.log() - log_det.unsqueeze(2) / 2) * corner - packing.form(factor.mT @ factor) / 2
            shares = (forms.nan_to_num(0).to(x.dtype) @ pairs).softmax(1)
    means, back = moments.narrow(2, 1, dim).narrow(3, 0, 1), torch.linalg.inv_ex(whiten).inverse.unsqueeze(1)
    covariances = moments.narrow(2, 1, dim).narrow(3, 1, dim) - means * means.mT
    weights = counts.squeeze(2) / counts.sum(1)
    return Mixture(weights, (back @ means).squeeze(3) + centre.mT, back @ covariances @ back.mT)


def embed(means: Tensor, covariances: Tensor) -> Tensor:
    """Gaussians (..., D) and (..., D, D) as ½ logm [[Σ + μμᵀ, μ], [μᵀ, 1]], shaped (..., D + 1, D + 1)."""
    extended = torch.nn.functional.pad(means, (0, 1), value=1.0)
    return (
        logm(torch.nn.functional.pad(covariances, (0, 1, 0, 1)) + extended.unsqueeze(-1) * extended.unsqueeze(-2)) / 2
    )
