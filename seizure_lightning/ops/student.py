"""The multivariate Student-t: its density and the equations for ν, shared by the SMM and the HMSMM.

Throughout, `dim` is the rank D and t = Δ/ν, with Δ the squared Mahalanobis distance under the scale matrix.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

NU_MIN = 0.05
NU_MAX = 1000.0
SECTIONS = 8  # that a round of the root search cuts a bracket into
TRUST = 1.5  # how far, in log units, one step may move ν times the scale


def log_density(log1p_t: Tensor, nu: Tensor, dim: Tensor | int, log_det: Tensor) -> Tensor:
    """Returns the log density, given log(1 + t) and the scale's log determinant. All arguments broadcast."""
    half = (nu + dim) / 2
    return half.lgamma() - (nu / 2).lgamma() - dim / 2 * (math.pi * nu).log() - log_det / 2 - half * log1p_t


def first_root(function: Callable[[Tensor], Tensor], start: Tensor, end: Tensor, rounds: int) -> Tensor:
    """Returns the first sign change of `function` on the way from `start` to `end`, or `end` if there is none.

    It is a vectorised bisection that cuts every bracket (n, 1) in eight at once, and ends with a secant step inside it.
    It takes a fixed number of rounds, so the host never waits for the device.
    """
    fractions = torch.linspace(0, 1, SECTIONS + 1, dtype=start.dtype, device=start.device)
    for _ in range(rounds):
        grid = torch.lerp(start, end, fractions)
        values = function(grid)
        same_side = (values * values.narrow(1, 0, 1) > 0).cumprod(1).sum(1, keepdim=True)
        ends = torch.cat([same_side - 1, same_side], 1).clamp(0, SECTIONS)
        start, end = grid.gather(1, ends).split(1, 1)
    before, after = values.gather(1, ends).split(1, 1)
    return torch.lerp(start, end, (before / (before - after)).nan_to_num(0, 0, 0))


def em_nu(mean_log1p_t: Tensor, mean_weight: Tensor, nu: Tensor, dim: Tensor | int) -> Tensor:
    """Returns the ν of the papers' M-step, given the means (n, 1) of log(1 + t) and of 1/(1 + t) at the old `nu`."""
    expected = ((nu + dim) / 2).digamma() - (nu / 2).log() - mean_log1p_t - (nu + dim) / nu * mean_weight

    def slope(log_nu: Tensor) -> Tensor:
        half = log_nu.exp() / 2
        return half.log() + 1 - half.digamma() + expected

    return first_root(slope, nu.log(), _bound_towards(slope(nu.log()), nu), rounds=6).exp().clamp(NU_MIN, NU_MAX)


def _bound_towards(slope: Tensor, like: Tensor) -> Tensor:
    return torch.full_like(like, math.log(NU_MIN)).masked_fill(slope > 0, math.log(NU_MAX))


def moment_start(log_distance: Tensor, dim: Tensor, held: float = 0.0) -> tuple[Tensor, Tensor]:
    """Returns a first ν, unless it is `held`, and the factor that turns distances into t, given log Δ (n, samples).

    Moments of the logarithm exist for every ν, so artefacts cannot throw this start far off.
    """
    mean = log_distance.mean(1, keepdim=True)
    variance = (log_distance - mean).square_().mean(1, keepdim=True).double()
    excess = (variance - (dim / 2).polygamma(1)).clamp(min=2 / NU_MAX)  # the trigamma function at ν/2
    nu = (2 / excess + 1 / (1 + excess / 8).sqrt()).clamp(NU_MIN, NU_MAX)
    nu = torch.full_like(nu, held) if held else nu
    return nu, ((dim / 2).digamma() - (nu / 2).digamma() - mean).exp()


def maximise_nu(mean_log1p_t: Tensor, mean_u: Tensor, mean_u2: Tensor, dim: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Maximises the observed likelihood over ν and the scale's size together (ECME), from three means (n, 1).

    With u = t/(1 + t) and t multiplied by ρ, the maximum has ν = D(1 - ū)/ū and
    ψ((ν + D)/2) - ψ(ν/2) = mean log(1 + ρt). Both means are followed in ρ by a two-point quadrature that has the
    mean and variance of u. It is exact at ρ = 1, where the fit ends, and it spares a pass over the samples for
    every trial ν.

    Returns ν, ρ, and mean log(1 + ρt).
    """
    variance = (mean_u2 - mean_u.square()).clamp(min=1e-30)
    shift = (1 - 2 * mean_u) * variance / (mean_u * (1 - mean_u) + variance)  # the skew of a Beta distribution
    reach = (shift.square() + variance).sqrt()
    low = mean_u + shift - reach  # the quadrature's two points, and the weight of the higher
    high = mean_u + shift + reach
    share = (reach - shift) / (2 * reach)

    def follow(log_rho: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the ν that is best for a ρ, and the mean of log(1 + ρt)."""
        change = log_rho.expm1()
        at_low, at_high = change * low, change * high
        u = torch.lerp(low / (1 + at_low), high / (1 + at_high), share) * (1 + change)
        return dim / u - dim, mean_log1p_t + torch.lerp(at_low.log1p(), at_high.log1p(), share)

    def wants_larger_nu(log_rho: Tensor) -> Tensor:
        nu, mean_log = follow(log_rho)
        slope = (((nu + dim) / 2).digamma() - (nu / 2).digamma() - mean_log) * nu * (nu + dim)
        return slope.clamp(NU_MIN / nu - 1, NU_MAX / nu - 1)  # changes sign at a bound, too

    zero = torch.zeros_like(mean_u)
    log_rho = first_root(wants_larger_nu, zero, -TRUST * wants_larger_nu(zero).sign(), rounds=2)
    nu, mean_log = follow(log_rho)
    return nu.clamp(NU_MIN, NU_MAX), log_rho.exp(), mean_log
