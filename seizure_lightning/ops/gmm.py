"""Gaussian mixtures with full covariances for many epochs at once, and their log-Euclidean embedding."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.ops.linalg import Packing, eye_like, inverse_factor, logm, products

_PRODUCTS_AT_ONCE = {"cpu": 1 << 22, "cuda": 1 << 27}
_LEAST_COUNT = 1e-14  # keeps a component without samples from dividing by zero


class Mixture(NamedTuple):
    """K Gaussians for each epoch: their weights (epochs, K), means (epochs, K, D) and covariances (epochs, K, D, D)."""

    weights: Tensor
    means: Tensor
    covariances: Tensor


def split_by_size(x: Tensor, components: int) -> Tensor:
    """Returns a start for `fit_gmm` with no chance in it: equal groups of samples, from the quiet to the loud.

    Args:
        x: Samples, shaped (epochs, D, samples).
        components: The number of groups, K. The result is shaped (epochs, K, samples).
    """
    rank = x.square().sum(1).argsort(dim=1, stable=True).argsort(1)
    group_of_sample = rank * components // x.shape[2]
    groups = torch.arange(components, device=x.device).unsqueeze(1)
    return (group_of_sample.unsqueeze(1) == groups).to(x.dtype)


@torch.no_grad()
def fit_gmm(x: Tensor, start: Tensor, iterations: int = 20, regulariser: Tensor | float = 1e-6) -> Mixture:
    """Fits a Gaussian mixture to each epoch by EM, and returns it in float64.

    Args:
        x: Samples, shaped (epochs, D, samples).
        start: Each component's first share in each sample, shaped (epochs, K, samples).
        iterations: The number of E-steps.
        regulariser: A number, or one for each epoch, that is added to the covariances' diagonals.
    """
    epochs, dim, samples = x.shape
    if isinstance(regulariser, Tensor):
        regulariser = regulariser.view(-1, 1, 1)
    ridge = x.new_ones(epochs, 1, 1, dtype=torch.float64) * regulariser
    products_in_epoch = samples * (dim + 1) * (dim + 2) // 2
    size = max(1, _PRODUCTS_AT_ONCE["cuda" if x.is_cuda else "cpu"] // products_in_epoch)
    parts = [_fit(*part, iterations) for part in zip(x.split(size), start.split(size), ridge.split(size))]
    return Mixture(*map(torch.cat, zip(*parts)))


def _fit(x: Tensor, shares: Tensor, ridge: Tensor, iterations: int) -> Mixture:
    """Fits some epochs. With a 1 put before each sample, a log density is a quadratic form in the sample's products.

    A component is then one matrix of moments, [[1, μᵀ], [μ, Σ + μμᵀ]], whose determinant is that of Σ. Both steps of EM
    become matrix products.
    """
    dim = x.shape[1]
    centre = x.mean(2, keepdim=True, dtype=torch.float64)
    centred = x - centre
    covariance = centred @ centred.mT / x.shape[2]
    whiten, _ = inverse_factor(covariance + ridge * eye_like(covariance))  # or float32 products would lose digits
    sample_products = products(pad((whiten @ centred).to(x.dtype), (0, 0, 1, 0), value=1.0))
    packing = Packing(dim + 1, x.device)
    white_ridge = pad(ridge * whiten @ whiten.mT, (1, 0, 1, 0)).unsqueeze(1)
    constant_term = (torch.arange(sample_products.shape[1], device=x.device) == 0).double()

    def m_step(shares: Tensor) -> tuple[Tensor, Tensor]:
        sums = (shares @ sample_products.mT).double() + _LEAST_COUNT * constant_term
        counts = sums.narrow(2, 0, 1)
        return counts, packing.matrix(sums / counts) + white_ridge

    def e_step(counts: Tensor, moments: Tensor) -> Tensor:
        factor, log_det = inverse_factor(moments)
        forms = (counts.log() - log_det.unsqueeze(2) / 2) * constant_term - packing.form(factor.mT @ factor) / 2
        return (forms.nan_to_num(0).to(x.dtype) @ sample_products).softmax(1)

    counts, moments = m_step(shares)
    for _ in range(iterations):
        counts, moments = m_step(e_step(counts, moments))

    means = moments.narrow(2, 1, dim).narrow(3, 0, 1)
    covariances = moments.narrow(2, 1, dim).narrow(3, 1, dim) - means * means.mT
    unwhiten = torch.linalg.inv_ex(whiten).inverse.unsqueeze(1)
    weights = counts.squeeze(2) / counts.sum(1)
    return Mixture(weights, (unwhiten @ means).squeeze(3) + centre.mT, unwhiten @ covariances @ unwhiten.mT)


def embed(means: Tensor, covariances: Tensor) -> Tensor:
    """Returns Gaussians as the matrices ½ logm [[Σ + μμᵀ, μ], [μᵀ, 1]] (Yuan et al., 2023), (..., D + 1, D + 1).

    Args:
        means: μ, shaped (..., D).
        covariances: Σ, shaped (..., D, D).
    """
    with_one = pad(means, (0, 1), value=1.0)
    return logm(pad(covariances, (0, 1, 0, 1)) + with_one.unsqueeze(-1) * with_one.unsqueeze(-2)) / 2
