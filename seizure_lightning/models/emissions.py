"""Student-t or Gaussian emissions for each state and band, fitted by EM from sums that are streamed."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from seizure_lightning.ops import student
from seizure_lightning.ops.linalg import eye_like, inverse_factor, trace

_RIDGE = 1e-9  # a share of the mean variance, which keeps the scale invertible if a channel is flat throughout


class _Sums(NamedTuple):
    """The sufficient statistics, side by side along one axis. With t = distance / ν, a sample's weight is 1/(1 + t)."""

    samples: Tensor
    weight: Tensor
    log_likelihood: Tensor
    log1p_t: Tensor
    u: Tensor  # t / (1 + t)
    u_squared: Tensor
    weighted_samples: Tensor  # D values
    weighted_products: Tensor  # D × D values


class StudentEmissions(nn.Module):
    """A multivariate Student-t, or Gaussian, for each state and band.

    Any value of the parameters is a valid distribution, so gradients may move them freely. The inverse of a scale's
    Cholesky factor is `shape`, with its diagonal exponentiated, times `whitening`. EM sets `whitening`. Gradient steps
    in `shape` then have the same size in every direction of the data.

    Args:
        states: The number of states.
        bands: The number of bands, which are independent given the state.
        dim: The dimension D of a sample.
        heavy_tails: False makes the emissions Gaussian.
    """

    whitening: Tensor
    started: Tensor  # whether an M-step has been taken

    def __init__(self, states: int, bands: int, dim: int, heavy_tails: bool) -> None:
        super().__init__()
        self.dim = dim
        self.heavy_tails = heavy_tails
        self.mean = nn.Parameter(torch.zeros(states, bands, dim, 1, dtype=torch.float64), requires_grad=False)
        self.shape = nn.Parameter(torch.zeros(states, bands, dim, dim, dtype=torch.float64))
        self.log_nu = nn.Parameter(torch.zeros(states, bands, 1, dtype=torch.float64), requires_grad=heavy_tails)
        self.register_buffer("whitening", torch.eye(dim, dtype=torch.float64).repeat(states, bands, 1, 1))
        self.register_buffer("started", torch.tensor(False))

    @property
    def nu(self) -> Tensor:
        """The degrees of freedom, shaped (states, bands, 1)."""
        return self.log_nu.exp().clamp(student.NU_MIN, student.NU_MAX)

    @property
    def factor(self) -> Tensor:
        """L⁻¹, shaped (states, bands, D, D), where the scale matrix is L Lᵀ."""
        diagonal = torch.diag_embed(self.shape.diagonal(dim1=-2, dim2=-1).exp())
        return (self.shape.tril(-1) / self.dim + diagonal) @ self.whitening

    def _log_density(self, distance: Tensor, factor: Tensor, nu: Tensor) -> Tensor:
        log_det = -2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(-1, keepdim=True)
        if self.heavy_tails:
            return student.log_density((distance / nu).log1p(), nu, self.dim, log_det)
        return -(distance + log_det + self.dim * math.log(2 * math.pi)) / 2

    def forward(self, x: Tensor) -> Tensor:
        """Returns the log densities (states, samples) of x (bands, D, samples), summed over the bands."""
        factor = self.factor
        # All states' factors are stacked, so that one product for each band whitens the samples for all of them.
        stacked_factors = factor.transpose(0, 1).flatten(1, 2)
        stacked_shifts = (factor @ self.mean).transpose(0, 1).flatten(1, 2)
        white = torch.baddbmm(-stacked_shifts, stacked_factors, x.double()).unflatten(1, (-1, self.dim))
        distance = white.square().sum(2).transpose(0, 1)
        return self._log_density(distance, factor, self.nu).sum(1)

    def statistics(self, x: Tensor, state: int) -> Tensor:
        """Returns the E-step's sums (states, bands, n) for samples x (bands, D, samples) that are all in one state.

        They are taken in the coordinates that the state's current scale whitens.
        """
        factor = self.whitening[state]
        nu = self.nu[state]
        white = torch.baddbmm(-factor @ self.mean[state], factor, x.double())
        distance = torch.linalg.vecdot(white, white, dim=1)
        if self.heavy_tails:
            # The first pass weighs a sample by its size alone, so that artefacts cannot rule the start.
            t = distance / torch.where(self.started, nu, self.dim)
        else:
            t = torch.zeros_like(distance)
        weight = (1 + t).reciprocal()
        u = 1 - weight
        log_density = self._log_density(distance, factor, nu)
        scalars = torch.stack([torch.ones_like(t), weight, log_density, t.log1p(), u, u.square()], dim=1).sum(2)
        weighted = white * weight.unsqueeze(1)
        of_state = torch.cat([scalars, weighted.sum(2), (weighted @ white.mT).flatten(1)], dim=1)
        sums = of_state.new_zeros(len(self.mean), *of_state.shape)
        sums[state] = of_state
        return sums

    def maximise(self, statistics: Tensor) -> float:
        """Takes the M-step from summed `statistics`, and returns the mean log-likelihood of a sample before it.

        As in `fit_smm`, the scale moves by PX-EM and ν by ECME. A state without data becomes a copy of the first state
        that has some.
        """
        sums = _Sums(*statistics.split([1, 1, 1, 1, 1, 1, self.dim, self.dim**2], dim=-1))
        shift = (sums.weighted_samples / sums.weight).unsqueeze(-1)
        white_scale = (sums.weighted_products / sums.weight).unflatten(-1, (self.dim, self.dim)) - shift * shift.mT
        nu = torch.full_like(sums.weight, self.dim)
        if self.heavy_tails and self.started:
            means = [(total / sums.samples).flatten(0, 1) for total in (sums.log1p_t, sums.u, sums.u_squared)]
            nu = student.maximise_nu(means[0], means[1], means[2], dim=nu.flatten(0, 1))[0].view_as(nu)

        unwhiten = torch.linalg.solve_triangular(self.whitening, eye_like(white_scale), upper=False)
        scale = unwhiten @ white_scale @ unwhiten.mT
        scale = scale + (_RIDGE * trace(scale) / self.dim + 1e-30)[..., None, None] * eye_like(scale)
        has_data = sums.samples[:, 0, 0] > self.dim
        source = torch.where(has_data, torch.arange(len(has_data), device=has_data.device), has_data.int().argmax())
        self.mean.copy_((self.mean + unwhiten @ shift)[source])
        self.whitening.copy_(inverse_factor(scale[source])[0])
        self.log_nu.copy_(nu.log()[source])
        self.started.fill_(True)
        return float(sums.log_likelihood.sum() / sums.samples.sum())
