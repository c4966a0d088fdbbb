"""The equations for ν of `ops/student.py`, for one window, in float64. That module explains them."""

import math

import triton
import triton.language as tl

from seizure_lightning.ops import student
from seizure_lightning.ops.smm.gpu.passes import log1p

_NU_MIN = tl.constexpr(student.NU_MIN)
_NU_MAX = tl.constexpr(student.NU_MAX)
_LOG_NU_MIN = tl.constexpr(math.log(student.NU_MIN))
_LOG_NU_MAX = tl.constexpr(math.log(student.NU_MAX))
_TRUST = tl.constexpr(student.TRUST)
_SECTIONS = tl.constexpr(student.SECTIONS**2)  # tried side by side, so one round does the work of two


@triton.jit
def clamp(value: tl.tensor, low: tl.tensor, high: tl.tensor) -> tl.tensor:
    """Returns the number from `low` to `high` that is nearest to `value`, and NaN for NaN."""
    return tl.where(value < low, low, tl.where(value > high, high, value))


@triton.jit
def digamma(x: tl.tensor) -> tl.tensor:
    """Returns ψ(x) for a positive x, by eight steps of ψ(x) = ψ(x + 1) - 1/x and the asymptotic series."""
    # The steps pair up, since 1/(x + k) + 1/(x + 7 - k) = (2x + 7) / (x (x + 7) + k (7 - k)).
    base = x * (x + 7)
    steps = (2 * x + 7) * (1 / base + 1 / (base + 6) + 1 / (base + 10) + 1 / (base + 12))
    x += 8
    s = 1 / (x * x)
    return tl.log(x) - steps - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))


@triton.jit
def moment_start(mean: tl.tensor, variance: tl.tensor, dim: tl.tensor, held: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """Returns a first ν, unless it is `held`, and the factor that turns distances into t, given moments of log Δ."""
    trigamma = (digamma(dim / 2 + 1e-4) - digamma(dim / 2 - 1e-4)) / 2e-4
    excess = tl.maximum(variance - trigamma, 2 / _NU_MAX)
    nu = tl.where(held > 0, held, clamp(2 / excess + 1 / tl.sqrt(1 + excess / 8), _NU_MIN, _NU_MAX))
    return nu, tl.exp(digamma(dim / 2) - digamma(nu / 2) - mean)


@triton.jit
def _grid(start: tl.tensor, end: tl.tensor) -> tl.tensor:
    """Returns the far end of each section of the way from `start` to `end`."""
    return start + (end - start) * (tl.arange(1, _SECTIONS + 1).to(tl.float64) / _SECTIONS)


@triton.jit
def _first_crossing(
    start: tl.tensor, at_start: tl.tensor, grid: tl.tensor, values: tl.tensor
) -> tuple[tl.tensor, tl.tensor, tl.tensor, tl.tensor]:
    """Returns the ends of the first section in which a function changes sign, and its values there.

    Without a change of sign, both ends are the grid's last point.
    """
    index = tl.arange(0, _SECTIONS)
    crossing = tl.min(tl.where(values * at_start > 0, _SECTIONS, index), 0)
    is_near = index == crossing - 1
    is_far = index == tl.minimum(crossing, _SECTIONS - 1)
    near = tl.where(crossing == 0, start, tl.sum(tl.where(is_near, grid, 0), 0))
    at_near = tl.where(crossing == 0, at_start, tl.sum(tl.where(is_near, values, 0), 0))
    return near, tl.sum(tl.where(is_far, grid, 0), 0), at_near, tl.sum(tl.where(is_far, values, 0), 0)


@triton.jit
def _secant(near: tl.tensor, far: tl.tensor, at_near: tl.tensor, at_far: tl.tensor) -> tl.tensor:
    """Returns where the line through two points crosses zero, or `near` if it is level."""
    is_level = at_near == at_far
    return tl.where(is_level, near, near + (far - near) * at_near / tl.where(is_level, 1, at_near - at_far))


@triton.jit
def _em_slope(log_nu: tl.tensor, expected: tl.tensor) -> tl.tensor:
    half = tl.exp(log_nu) / 2
    return tl.log(half) + 1 - digamma(half) + expected


@triton.jit
def em_nu(mean_log: tl.tensor, mean_weight: tl.tensor, nu: tl.tensor, dim: tl.tensor) -> tl.tensor:
    """Returns the ν of the papers' M-step."""
    expected = digamma((nu + dim) / 2) - tl.log(nu / 2) - mean_log - (nu + dim) / nu * mean_weight
    near = tl.log(nu)
    at_near = _em_slope(near, expected)
    at_far = at_near
    far = tl.where(at_near > 0, _LOG_NU_MAX, _LOG_NU_MIN).to(tl.float64)
    for _ in range(3):
        grid = _grid(near, far)
        near, far, at_near, at_far = _first_crossing(near, at_near, grid, _em_slope(grid, expected))
    return clamp(tl.exp(_secant(near, far, at_near, at_far)), _NU_MIN, _NU_MAX)


@triton.jit
def _follow(log_rho: tl.tensor, equation: tl.tuple) -> tuple[tl.tensor, tl.tensor]:
    """Returns the ν that is best for a ρ, and the mean of log(1 + ρt)."""
    dim, mean_log, low, high, share = equation
    change = tl.exp(log_rho) - 1
    u = ((1 - share) * low / (1 + change * low) + share * high / (1 + change * high)) * (1 + change)
    return dim / u - dim, mean_log + (1 - share) * log1p(change * low) + share * log1p(change * high)


@triton.jit
def _wants_larger_nu(log_rho: tl.tensor, equation: tl.tuple) -> tl.tensor:
    dim = equation[0]
    nu, mean_log = _follow(log_rho, equation)
    slope = (digamma((nu + dim) / 2) - digamma(nu / 2) - mean_log) * nu * (nu + dim)
    return clamp(slope, 1 / nu * _NU_MIN - 1, 1 / nu * _NU_MAX - 1)


@triton.jit
def maximise_nu(
    mean_log: tl.tensor, mean_u: tl.tensor, mean_u2: tl.tensor, dim: tl.tensor
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Returns the ν and the ρ of an ECME step, and the mean of log(1 + ρt)."""
    variance = tl.maximum(mean_u2 - mean_u * mean_u, 1e-30)
    shift = (1 - 2 * mean_u) * variance / (mean_u * (1 - mean_u) + variance)
    reach = tl.sqrt(shift * shift + variance)
    equation = (dim, mean_log, mean_u + shift - reach, mean_u + shift + reach, (reach - shift) / (2 * reach))

    zero = tl.full([], 0, tl.float64)
    at_zero = _wants_larger_nu(zero, equation)
    grid = _grid(zero, tl.where(at_zero > 0, -_TRUST, _TRUST))
    near, far, at_near, at_far = _first_crossing(zero, at_zero, grid, _wants_larger_nu(grid, equation))
    log_rho = _secant(near, far, at_near, at_far)
    nu, mean_log = _follow(log_rho, equation)
    return clamp(nu, _NU_MIN, _NU_MAX), tl.exp(log_rho), mean_log
