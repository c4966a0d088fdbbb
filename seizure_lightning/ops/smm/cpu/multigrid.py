"""Fitting a long window with few passes over all its samples, in the way of multigrid.

An update moves the scale and 1/ν to a target. This iteration takes it on a subsample, and adds a bias: what all
samples asked for beyond the subsample when they were last heard. Once it has come to rest, a full pass finds every
sample's distance. That gives ν and the likelihood, and shows whether the scale's bias is stale, in which case a full
scatter renews it. The fit ends when a full pass asks for no further move, so a poor subsample costs only time.

The place of that last pass is the anchor. The next window starts there, and updates the bias from the block that
leaves and the one that comes.
"""

import math
from typing import NamedTuple

from numpy import ndarray

from seizure_lightning.ops.jit import inner, spliced
from seizure_lightning.ops.smm.cpu import nu as equations
from seizure_lightning.ops.smm.cpu import passes, small, state
from seizure_lightning.ops.smm.cpu import subsample as sampling
from seizure_lightning.ops.smm.cpu.passes import Buffers, Moments
from seizure_lightning.ops.smm.cpu.state import FACTOR, FULL_SCATTER, MOVE, OFF, SCALE, SCATTER, TARGET, Windows
from seizure_lightning.ops.smm.cpu.subsample import Subsample
from seizure_lightning.ops.smm.solver import LEAST_LEAP, LONGEST_LEAP, MOST_LEAP, NEAR_STEP, SCALE_SLACK, Settings
from seizure_lightning.ops.student import NU_MAX, NU_MIN

# Beyond these, the plain iteration takes over.
_MOST_STEPS = 40
_MOST_FULL_PASSES = 5
# Sizes relative to the scale, in units of `SCALE_SLACK` × `tol`. They shrink where the iteration proves slow.
_AT_REST = 2.0  # a step on the subsample
_UNBIASED_REST = 5.0  # the same, before there is any bias
_STALE = 1.25  # the error of the bias
_LAST_STEP = 3.0  # a step on all samples
_LAST_NU_STEP = 10.0  # the same for 1/ν, in units of `tol`
_BIAS_ERROR = 0.1  # about this share of the bias, times the way from where it was taken, is its error


class _Update(NamedTuple):
    """What some samples ask for."""

    nu: float
    gain: float  # which turns their scatter into the scale's target
    rho: float  # by which ECME multiplies t
    mean_log: float  # of 1 + ρt


@inner
def _update(moments: Moments, dim: int, held: float) -> _Update:
    mean_log, mean_u, mean_u2 = moments
    if held > 0:
        return _Update(held, 1 / (1 - mean_u), 1.0, mean_log)
    nu, rho, mean_log = equations.maximise_nu(mean_log, mean_u, mean_u2, float(dim))
    return _Update(nu, dim / (mean_u * rho * nu), rho, mean_log)


@inner
def _length(dim: int, a: float, first: ndarray, b: float, second: ndarray, matrices: ndarray, place: int) -> float:
    """Writes a × `first` + b × `second`, relative to the scale, to a place among the matrices. Returns its norm."""
    small.combine(dim, a, first, b, second, matrices[place])
    small.whiten(dim, matrices[FACTOR], matrices[place], matrices[state.SPARE])
    return math.sqrt(small.dot(dim, matrices[place], matrices[place]))


@spliced
def _leap(dim: int, matrices: ndarray) -> float:
    """Returns how far Anderson mixing leaps beyond the target, in units of the way from the last target."""
    change = matrices[state.CHANGE]
    small.combine(dim, 1.0, matrices[OFF], -1.0, matrices[state.LAST_RESIDUAL], change)
    secant = -small.dot(dim, matrices[OFF], change) / (small.dot(dim, change, change) + 1e-300)
    longest = LONGEST_LEAP / math.sqrt(small.dot(dim, matrices[MOVE], matrices[MOVE]))
    return min(equations.clamp(secant, LEAST_LEAP, MOST_LEAP), longest)


@spliced
def _move(dim: int, leap: float, matrices: ndarray) -> None:
    """Moves the scale to its target and `leap` times the way from the last target, which is in `LAST_TARGET`."""
    small.combine(dim, 1.0, matrices[TARGET], leap, matrices[state.LAST_TARGET], matrices[SCALE])
    small.copy(dim, 1.0, matrices[TARGET], matrices[state.LAST_TARGET])
    small.copy(dim, 1.0, matrices[OFF], matrices[state.LAST_RESIDUAL])
    small.copy(dim, leap, matrices[MOVE], matrices[MOVE])


@spliced
def _first_nu(dim: int, count: int, held: float, subsample: Subsample, buffers: Buffers) -> float:
    """Returns a first ν from the subsample, and gives the rough scale the size that suits it."""
    state.set_scale(dim, 1.0, buffers)
    passes.distances(subsample.tiles, subsample.parts, dim, buffers)
    mean, variance = passes.log_moments(1, count, 0, buffers)
    nu, rho = equations.moment_start(mean, variance, float(dim), held)
    small.copy(dim, 1 / (nu * rho), buffers.matrices[SCALE], buffers.matrices[SCALE])
    return nu


@spliced
def _full_pass(
    windows: Windows, index: int, nu: float, slack: float, subsample: Subsample, buffers: Buffers
) -> Moments:
    """Returns all samples' moments. `FULL_SCATTER` is renewed if it is stale, and else taken from the target."""
    dim = windows.ranks[index]
    parts = windows.members[index]
    matrices = buffers.matrices
    padded = passes.distances(windows.tiles, parts, dim, buffers)
    moments = passes.moments(1.0, padded, len(parts) * windows.length, buffers)
    windows.results[index, state.ITERATIONS] += 1
    if sampling.staleness(windows, index, nu, subsample, buffers.t) < _STALE * slack:
        size = nu * moments[1] / (dim + small.trace(dim, matrices[OFF]))  # whitened, its trace is ν times mean u
        small.copy(dim, size, matrices[TARGET], matrices[FULL_SCATTER])
    else:
        sampling.renew(windows, index, nu, subsample, buffers)
    return moments


@spliced
def fit(windows: Windows, index: int, nu: float, settings: Settings, subsample: Subsample, buffers: Buffers) -> float:
    """Tries to fit a window from `nu` and the buffers' scale, which are the last one's fit. With 0, it is rough.

    Returns ν. Unless the results say that it has converged, that is a place to go on from, or 0 if there is none.
    """
    dim = windows.ranks[index]
    parts = windows.members.shape[1]
    count = parts * (windows.length // windows.thinning)
    result = windows.results[index]
    matrices = buffers.matrices
    scale, target, bias = matrices[SCALE], matrices[TARGET], matrices[state.BIAS]
    anchor = subsample.anchor

    moments = (0.0, 0.0, 0.0)
    is_anchored = nu > 0 and anchor[0] > 0
    if is_anchored:
        nu = anchor[0]
        small.copy(dim, 1.0, matrices[state.ANCHOR], scale)
        state.set_scale(dim, nu, buffers)
        moments = sampling.slide(windows, index, subsample, buffers)
    else:
        for part in range(parts):
            sampling.pick(windows, index, part, subsample)
        subsample.stale[parts] = math.inf
        nu = nu if nu > 0 else _first_nu(dim, count, settings.nu, subsample, buffers)
    anchor[0] = 0.0

    small.clear(bias)
    nu_bias = last_inverse_nu = longest_leap = 0.0
    bias_error = _UNBIASED_REST * SCALE_SLACK * settings.tol
    for iteration in range(min(_MOST_STEPS, settings.max_iter)):
        log_det = state.set_scale(dim, nu, buffers)
        if not state.is_precise(windows, dim, matrices):
            return 0.0

        # The update on the subsample, with the bias.
        rough_moments = passes.statistics(subsample.tiles, subsample.parts, dim, count, buffers, matrices[SCATTER])
        rough = _update(rough_moments, dim, settings.nu)
        inverse_nu = 1 / rough.nu + nu_bias
        small.combine(dim, rough.gain, matrices[SCATTER], 1.0, bias, target)
        step = _length(dim, 1.0, target, -1.0, scale, matrices, OFF)
        small.combine(dim, 1.0, matrices[OFF], 1.0, matrices[MOVE], matrices[MOVE])
        small.combine(dim, 1.0, target, -1.0, matrices[state.LAST_TARGET], matrices[state.LAST_TARGET])
        leap = _leap(dim, matrices) if iteration > 0 and step < NEAR_STEP else 0.0
        nu_leap = leap * (inverse_nu - last_inverse_nu)
        longest_leap = max(longest_leap, leap)
        slack = SCALE_SLACK * settings.tol / (1 + longest_leap)

        # The update on all samples, which replaces it.
        has_slid = is_anchored and iteration == 0
        if has_slid or step < max(_AT_REST * slack, bias_error):
            moments = moments if has_slid else _full_pass(windows, index, nu, slack, subsample, buffers)
            full = _update(moments, dim, settings.nu)
            inverse_nu = 1 / full.nu
            nu_bias = inverse_nu - 1 / rough.nu
            small.copy(dim, full.gain, matrices[FULL_SCATTER], target)
            small.combine(dim, 1.0, target, -rough.gain, matrices[SCATTER], bias)
            step = _length(dim, 1.0, target, -1.0, scale, matrices, OFF)
            bias_error = _BIAS_ERROR * step * _length(dim, 1.0, bias, 0.0, bias, matrices, state.CHANGE)
            moved = abs(inverse_nu - 1 / nu) * min(full.nu, 1.0)
            if not has_slid and step < _LAST_STEP * slack and moved < _LAST_NU_STEP * settings.tol:
                anchor[0], anchor[1], anchor[2], anchor[3] = nu, moments[0], moments[1], moments[2]
                small.copy(dim, 1.0, scale, matrices[state.ANCHOR])
                log_det += dim * math.log(nu / (full.nu * full.rho))
                gained = step * step / 4  # by this last step, to second order
                result[state.LOG_LIKELIHOOD] = equations.log_density(full.mean_log, full.nu, dim, log_det) + gained
                result[state.CONVERGED] = result[state.PRECISE] = 1.0

        _move(dim, leap, matrices)
        last_inverse_nu = inverse_nu
        nu = result[state.NU] = 1 / equations.clamp(inverse_nu + nu_leap, 1 / NU_MAX, 1 / NU_MIN)
        if result[state.CONVERGED] or result[state.ITERATIONS] == _MOST_FULL_PASSES:
            return nu
    return 0.0
