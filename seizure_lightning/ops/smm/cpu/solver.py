"""The iteration of `ops/smm/solver.py`, for one window at a time. A long one tries `multigrid` first."""

import math

from numpy import ndarray

from seizure_lightning.ops.jit import inner, kernel, spliced
from seizure_lightning.ops.smm.cpu import multigrid, passes, small, state
from seizure_lightning.ops.smm.cpu import nu as equations
from seizure_lightning.ops.smm.cpu.passes import Buffers
from seizure_lightning.ops.smm.cpu.state import FACTOR, LAST_RESIDUAL, LAST_TARGET, OFF, SCALE, SPARE, TARGET, Windows
from seizure_lightning.ops.smm.cpu.subsample import Subsample
from seizure_lightning.ops.smm.solver import (
    LEAST_LEAP,
    LONGEST_LEAP,
    MOST_LEAP,
    NEAR_LAST_STEP,
    NEAR_STEP,
    SCALE_SLACK,
    Settings,
)

# Near a Gaussian, the plain iteration needs about two passes. If `multigrid` took more, rare spikes are misleading its
# subsample, and the rest of the run does without.
_NEARLY_GAUSSIAN = 40.0  # ν
_MANY_PASSES = 3  # and one more for the first window, which has no neighbour to start from


@inner
def _mix(dim: int, resize: float, last_step: float, matrices: ndarray) -> float:
    """Moves the scale to its target or, by Anderson mixing, beyond. Returns the move's size relative to the scale.

    An infinite `last_step` rules the mixing out.
    """
    scale = matrices[SCALE]
    factor = matrices[FACTOR]
    target = matrices[TARGET]
    off = matrices[OFF]
    change = matrices[state.CHANGE]
    move = matrices[state.MOVE]
    spare = matrices[SPARE]
    small.combine(dim, 1.0, target, -1.0, scale, off)
    small.combine(dim, 1.0, off, -1.0, matrices[LAST_RESIDUAL], change)
    small.combine(dim, 1.0, target, -1.0, matrices[LAST_TARGET], move)
    small.copy(dim, 1.0, off, matrices[LAST_RESIDUAL])
    small.whiten(dim, factor, off, spare)
    step = math.sqrt(small.dot(dim, off, off)) / resize  # `factor` is that of the scale before it was resized
    leap = 0.0
    if step < NEAR_STEP and last_step < NEAR_LAST_STEP:
        small.whiten(dim, factor, change, spare)
        small.whiten(dim, factor, move, spare)
        length = math.sqrt(small.dot(dim, move, move)) / resize
        secant = -small.dot(dim, off, change) / (small.dot(dim, change, change) + 1e-300)
        leap = equations.clamp(secant, LEAST_LEAP, MOST_LEAP)
        leap = equations.clamp(leap, -math.inf, LONGEST_LEAP / length)
        step += abs(leap) * length
    small.combine(dim, 1 + leap, target, -leap, matrices[LAST_TARGET], scale)
    small.copy(dim, 1.0, target, matrices[LAST_TARGET])
    return step


@spliced
def _slide(windows: Windows, index: int, nu: float, buffers: Buffers) -> float:
    """Takes the first M-step from the fit of the window before, and returns the step's size.

    That fit equals its own weighted scatter, so only the block that leaves and the one that comes need a pass.
    """
    dim = windows.ranks[index]
    matrices = buffers.matrices
    scale = matrices[SCALE]
    target = matrices[TARGET]
    of_block = matrices[OFF]
    parts = windows.members.shape[1]
    # EM covers all but about 2 / (ν + D + 2) of the way in a step, so the step is lengthened by that.
    gain = (nu + dim + 2) / (nu * parts * windows.length)
    state.set_scale(dim, nu, buffers)
    small.copy(dim, 1.0, scale, target)
    for comes in range(2):
        block = windows.members[index, parts - 1 :] if comes else windows.members[index - 1, :1]
        passes.distances(windows.tiles, block, dim, buffers)
        passes.scatter(windows.tiles, block, dim, 1.0, gain, buffers, of_block)
        small.combine(dim, 1.0, target, 1.0 if comes else -1.0, of_block, target)
    is_positive = abs(small.inverse_factor(dim, target, matrices[SPARE])) < math.inf
    return _mix(dim, 1.0, math.inf, matrices) if is_positive else math.inf


@spliced
def _fit(windows: Windows, index: int, nu: float, step: float, settings: Settings, buffers: Buffers) -> None:
    """Iterates from `nu` and the buffers' scale, which a `step` of this size led to. With 0 for `nu` it is rough."""
    tiles = windows.tiles
    parts = windows.members[index]
    dim = windows.ranks[index]
    result = windows.results[index]
    scale = buffers.matrices[SCALE]
    rank = float(dim)
    count = len(parts) * windows.length
    slack = SCALE_SLACK * settings.tol
    for iteration in range(settings.max_iter + 1):
        # The E-step.
        is_rough = nu == 0
        last_nu = nu = 1.0 if is_rough else nu
        log_det = state.set_scale(dim, nu, buffers)
        padded = passes.distances(tiles, parts, dim, buffers)
        rho = 1.0
        if is_rough:
            mean, variance = passes.log_moments(len(parts), windows.length, tiles.shape[1] * tiles.shape[3], buffers)
            nu, rho = equations.moment_start(mean, variance, rank, settings.nu)
        mean_log, mean_u, mean_u2 = passes.moments(rho, padded, count, buffers)
        resize = last_nu / (nu * rho)

        # The step in ν.
        next_nu = nu
        rho = 1.0
        if settings.nu == 0 and settings.accelerated:
            next_nu, rho, mean_log = equations.maximise_nu(mean_log, mean_u, mean_u2, rank)
            resize *= nu / (next_nu * rho)
            nu = next_nu
        elif settings.nu == 0:
            next_nu = equations.em_nu(mean_log, 1 - mean_u, nu, rank)

        precise = state.is_precise(windows, dim, buffers.matrices)
        small.copy(dim, resize, scale, scale)
        moved = abs(1 / next_nu - 1 / last_nu) * equations.clamp(next_nu, 0.0, 1.0)
        result[state.NU] = nu
        result[state.LOG_LIKELIHOOD] = equations.log_density(mean_log, nu, rank, log_det + rank * math.log(resize))
        result[state.CONVERGED] = moved < settings.tol and step < slack and abs(math.log(resize)) < slack
        result[state.PRECISE] = precise and abs(result[state.LOG_LIKELIHOOD]) < math.inf
        result[state.ITERATIONS] += 1
        if result[state.CONVERGED] or not result[state.PRECISE] or iteration == settings.max_iter:
            return

        # The M-step for the scale.
        mean_weight = 1 - mean_u if settings.nu > 0 and settings.accelerated else nu / (nu + rank)
        passes.scatter(tiles, parts, dim, rho, 1 / (mean_weight * count), buffers, buffers.matrices[TARGET])
        step = _mix(dim, resize, step if settings.accelerated else math.inf, buffers.matrices)
        nu = next_nu


@spliced
def _start_rough(windows: Windows, index: int, matrices: ndarray) -> None:
    dim = windows.ranks[index]
    skipped = windows.scales.shape[1] - dim
    small.clear(matrices)  # the last fit may have left NaN anywhere
    for row in range(dim):
        for column in range(dim):
            matrices[SCALE, row, column] = windows.scales[index, skipped + row, skipped + column]


@kernel
def fit_run(
    windows: Windows, first: int, stop: int, settings: Settings, subsample: Subsample, buffers: Buffers
) -> None:
    """Fits the windows from `first` to `stop` in turn. Where it can, one starts from the fit of the one before."""
    scale = buffers.matrices[SCALE]
    nu = 0.0
    thins = windows.thinning > 1
    for index in range(first, stop):
        dim = windows.ranks[index]
        result = windows.results[index]
        if not (nu > 0 and windows.follows[index] and settings.accelerated):
            nu = 0.0
            _start_rough(windows, index, buffers.matrices)

        step = math.inf
        if thins:
            nu = multigrid.fit(windows, index, nu, settings, subsample, buffers)
            if nu == 0:
                _start_rough(windows, index, buffers.matrices)
        elif nu > 0:
            step = _slide(windows, index, nu, buffers)
        if not result[state.CONVERGED]:
            _fit(windows, index, nu, step, settings, buffers)

        nu = result[state.NU] if result[state.CONVERGED] and result[state.PRECISE] else 0.0
        if nu > _NEARLY_GAUSSIAN and result[state.ITERATIONS] >= _MANY_PASSES + (index == first):
            thins = False
        skipped = windows.scales.shape[1] - dim
        for row in range(dim):
            for column in range(dim):
                windows.scales[index, skipped + row, skipped + column] = scale[row, column]
