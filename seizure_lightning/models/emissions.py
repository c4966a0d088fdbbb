"""Student-t or Gaussian emissions for each state and band, fitted by EM from streamed sums."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from seizure_lightning.ops import student
from seizure_lightning.ops.linalg import eye_like, inverse_factor, trace

_RIDGE = 1e-9  # of the mean variance, so that a channel that is flat throughout leaves the scale invertible


class StudentEmissions(nn.Module):
    """Any value of the parameters is a valid distribution, so gradients may move them freely.

    The inverse of a scale's Cholesky factor is `shape` with its diagonal exponentiated, times `whitening`. EM sets
    the latter, and gradient steps in the former have the same size in every direction of the data.
    """

    whitening: Tensor
    started: Tensor

    def __init__(self, states: int, bands: int, dim: int, heavy_tails: bool) -> None:
        super().__init__()
        self.dim, self.heavy_tails = dim, heavy_tails
        self.mean = nn.Parameter(torch.zeros(states, bands, dim, 1, dtype=torch.float64), requires_grad=False)
        self.shape = nn.Parameter(torch.zeros(states, bands, dim, dim, dtype=torch.float64))
        self.log_nu = nn.Parameter(torch.zeros(states, bands, 1, dtype=torch.float64), requires_grad=heavy_tails)
        self.register_buffer("whitening", torch.eye(dim, dtype=torch.float64).repeat(states, bands, 1, 1))
        self.register_buffer("started", torch.tensor(False))
        self._sums: Tensor | None = None

    @property
    def nu(self) -> Tensor:
        return self.log_nu.exp().clamp(student.NU_MIN, student.NU_MAX)

    @property
    def factor(self) -> Tensor:
        """L⁻¹ (states, bands, D, D), where the scale is L Lᵀ."""
        own = self.shape.tril(-1) / self.dim + torch.diag_embed(self.shape.diagonal(dim1=-2, dim2=-1).exp())
        return own @ self.whitening

    def _density(self, distance: Tensor, factor: Tensor, nu: Tensor) -> Tensor:
        log_det = -2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(-1, keepdim=True)
        if self.heavy_tails:
            return student.log_density((distance / nu).log1p(), nu, self.dim, log_det)
        return -(distance + log_det + self.dim * math.log(2 * math.pi)) / 2

    def forward(self, x: Tensor) -> Tensor:
        """Log densities (states, samples) of x (bands, D, samples), summed over the bands."""
        factor = self.factor
        stacked, shift = (part.transpose(0, 1).flatten(1, 2) for part in (factor, factor @ self.mean))
        white = torch.baddbmm(-shift, stacked, x.double()).unflatten(1, (-1, self.dim))
        return self._density(white.square().sum(2).transpose(0, 1), factor, self.nu).sum(1)

    @torch.no_grad()
    def collect(self, x: Tensor, state: int) -> None:
        """The E-step for samples (bands, D, samples) of one state, in the coordinates that its scale whitens."""
        factor, nu = self.whitening[state], self.nu[state]
        with torch.autocast(x.device.type, enabled=False):
            white = torch.baddbmm(-factor @ self.mean[state], factor, x.double())
        distance = torch.linalg.vecdot(white, white, dim=1)
        if self.heavy_tails:
            # The first pass weighs by the size of a sample alone, so that artefacts cannot rule the start.
            t = distance / torch.where(self.started, nu, self.dim)
            weight = (1 + t).reciprocal()
            scalars = [t.log1p(), 1 - weight, (1 - weight).square()]
        else:
            weight, scalars = torch.ones_like(distance), [distance] * 3
        weighted = white * weight.unsqueeze(1)
        sums = torch.stack([torch.ones_like(weight), weight, self._density(distance, factor, nu), *scalars], 1).sum(2)
        self._totals()[state] += torch.cat([sums, weighted.sum(2), (weighted @ white.mT).flatten(1)], 1)

    def _totals(self) -> Tensor:
        if self._sums is None:
            self._sums = self.mean.new_zeros(*self.mean.shape[:2], 6 + self.dim + self.dim**2)
        return self._sums

    @torch.no_grad()
    def maximise(self, add_up: Callable[[Tensor], Tensor]) -> float:
        """The M-step, as in `fit_smm`: PX-EM for the scale and ECME for ν. Returns the mean log-likelihood before it.

        `add_up` sums a tensor over all processes. A state without data becomes a copy of the first one that has some.
        """
        sums, self._sums = add_up(self._totals()), None
        count, weight, likelihood, *means, first, second = sums.split([1] * 6 + [self.dim, self.dim**2], -1)
        shift = (first / weight).unsqueeze(-1)
        scale = (second / weight).unflatten(-1, (self.dim, self.dim)) - shift * shift.mT
        nu = torch.full_like(weight, self.dim)
        if self.heavy_tails and self.started:
            mean_log, mean_u, mean_u2 = ((part / count).flatten(0, 1) for part in means)
            nu = student.maximise_nu(mean_log, mean_u, mean_u2, nu.flatten(0, 1))[0].view_as(nu)
        back = torch.linalg.solve_triangular(self.whitening, eye_like(scale), upper=False)
        scale = back @ scale @ back.mT
        scale = scale + (_RIDGE * trace(scale) / self.dim + 1e-30)[..., None, None] * eye_like(scale)
        filled = count[:, 0, 0] > self.dim
        source = torch.where(filled, torch.arange(len(filled), device=filled.device), filled.int().argmax())
        self.mean.copy_((self.mean + back @ shift)[source])
        self.whitening.copy_(inverse_factor(scale[source])[0])
        self.log_nu.copy_(nu.log()[source])
        self.started.fill_(True)
        return float(likelihood.sum() / count.sum())
