"""The equations for ν of `ops/student.py`, for one window at a time. That module explains them."""

import math

from seizure_lightning.ops.jit import inner
from seizure_lightning.ops.student import NU_MAX, NU_MIN, SECTIONS, TRUST

_ASYMPTOTIC = 10.0  # from here on, the series below are exact to about 1e-12
#: The log of ν is the unknown of the paper's EM, and the log of ρ that of ECME.
_EM, _ECME = 0.0, 1.0
#: The kind of equation, the rank, a mean logarithm, and for ECME the quadrature's two points and the higher's weight.
Equation = tuple[float, float, float, float, float, float]


@inner
def clamp(value: float, low: float, high: float) -> float:
    """Returns the number from `low` to `high` that is nearest to `value`."""
    if value < low:
        return low
    return high if value > high else value


@inner
def digamma(x: float) -> float:
    """Returns ψ(x) for a positive x, by ψ(x) = ψ(x + 1) - 1/x and the asymptotic series."""
    total = 0.0
    while 0 < x < _ASYMPTOTIC:
        total -= 1 / x
        x += 1
    s = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))


@inner
def moment_start(mean: float, variance: float, dim: float, held: float) -> tuple[float, float]:
    """Returns a first ν, unless it is `held`, and the factor that turns distances into t, given moments of log Δ."""
    trigamma = (digamma(dim / 2 + 1e-4) - digamma(dim / 2 - 1e-4)) / 2e-4
    excess = clamp(variance - trigamma, 2 / NU_MAX, math.inf)
    nu = held if held > 0 else clamp(2 / excess + 1 / math.sqrt(1 + excess / 8), NU_MIN, NU_MAX)
    return nu, math.exp(digamma(dim / 2) - digamma(nu / 2) - mean)


@inner
def _follow(equation: Equation, log_rho: float) -> tuple[float, float]:
    """Returns the ν that is best for a ρ, and the mean of log(1 + ρt)."""
    _, dim, mean_log, low, high, share = equation
    change = math.expm1(log_rho)
    u = ((1 - share) * low / (1 + change * low) + share * high / (1 + change * high)) * (1 + change)
    return dim / u - dim, mean_log + (1 - share) * math.log1p(change * low) + share * math.log1p(change * high)


@inner
def _slope(equation: Equation, unknown: float) -> float:
    """Returns a number that is positive where the likelihood asks for a larger ν."""
    kind, dim, expected, _, _, _ = equation
    if kind == _EM:
        half = math.exp(unknown) / 2
        return math.log(half) + 1 - digamma(half) + expected
    nu, mean_log = _follow(equation, unknown)
    slope = (digamma((nu + dim) / 2) - digamma(nu / 2) - mean_log) * nu * (nu + dim)
    return clamp(slope, NU_MIN / nu - 1, NU_MAX / nu - 1)


@inner
def _first_root(equation: Equation, start: float, if_positive: float, if_negative: float) -> float:
    """Returns the first root on the way from `start` to the end that the slope there points to, or else that end."""
    before = _slope(equation, start)
    after = before
    end = if_positive if before > 0 else if_negative
    for _ in range(6 if equation[0] == _EM else 2):
        step = (end - start) / SECTIONS
        for _ in range(SECTIONS):
            end = start + step
            after = _slope(equation, end)
            if not after * before > 0:
                break
            start, before = end, after
        if start == end:
            return end
    return start + (end - start) * before / (before - after)


@inner
def em_nu(mean_log: float, mean_weight: float, nu: float, dim: float) -> float:
    """Returns the ν of the papers' M-step."""
    expected = digamma((nu + dim) / 2) - math.log(nu / 2) - mean_log - (nu + dim) / nu * mean_weight
    root = _first_root((_EM, dim, expected, 0.0, 0.0, 0.0), math.log(nu), math.log(NU_MAX), math.log(NU_MIN))
    return clamp(math.exp(root), NU_MIN, NU_MAX)


@inner
def maximise_nu(mean_log: float, mean_u: float, mean_u2: float, dim: float) -> tuple[float, float, float]:
    """Returns the ν and the ρ of an ECME step, and the mean of log(1 + ρt)."""
    variance = clamp(mean_u2 - mean_u * mean_u, 1e-30, math.inf)
    shift = (1 - 2 * mean_u) * variance / (mean_u * (1 - mean_u) + variance)
    reach = math.sqrt(shift * shift + variance)
    equation = (_ECME, dim, mean_log, mean_u + shift - reach, mean_u + shift + reach, (reach - shift) / (2 * reach))
    log_rho = _first_root(equation, 0.0, -TRUST, TRUST)
    nu, mean_log = _follow(equation, log_rho)
    return clamp(nu, NU_MIN, NU_MAX), math.exp(log_rho), mean_log


@inner
def log_density(mean_log: float, nu: float, dim: float, log_det: float) -> float:
    """Returns the mean log density."""
    half = (nu + dim) / 2
    return math.lgamma(half) - math.lgamma(nu / 2) - dim / 2 * math.log(math.pi * nu) - log_det / 2 - half * mean_log
