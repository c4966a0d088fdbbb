"""The iteration of `ops/smm/solver.py`, for one window at a time."""

import math
from typing import NamedTuple

from numpy import ndarray

from seizure_lightning.ops.jit import inner, kernel
from seizure_lightning.ops.smm.cpu import nu as equations
from seizure_lightning.ops.smm.cpu import passes, small
from seizure_lightning.ops.smm.cpu.passes import Buffers
from seizure_lightning.ops.smm.solver import (
    LEAST_LEAP,
    LONGEST_LEAP,
    MOST_LEAP,
    NEAR_LAST_STEP,
    NEAR_STEP,
    SCALE_SLACK,
    Settings,
)

#: The places in `Buffers.matrices`. Some are overwritten at will by the steps that are given them.
SCALE, FACTOR, TARGET, LAST_TARGET, LAST_RESIDUAL, OFF, CHANGE, MOVE, SPARE, MATRICES = range(10)
#: The columns of a window's results.
NU, LOG_LIKELIHOOD, CONVERGED, PRECISE, ITERATIONS, RESULTS = range(6)


class Windows(NamedTuple):
    """Whitened windows, and where their fits go."""

    tiles: ndarray  #: as `passes` describes them
    length: int  #: the samples in a block, before its padding
    members: ndarray  #: (windows, parts), the blocks of each window
    ranks: ndarray  #: (windows,)
    follows: ndarray  #: (windows,), whether a window overlaps the one before it, and so may start from its fit
    max_condition: float  #: of a scale that the samples' dtype can serve
    scales: ndarray  #: (windows, D, D), a rough scale on the way in, and the fitted one on the way out
    results: ndarray  #: (windows, `RESULTS`)


@inner
def _mix(dim: int, resize: float, last_step: float, matrices: ndarray) -> float:
    """Moves the scale to its target or, by Anderson mixing, beyond. Returns the move's size relative to the scale.

    An infinite `last_step` rules the mixing out.
    """
    scale = matrices[SCALE]
    factor = matrices[FACTOR]
    target = matrices[TARGET]
    off = matrices[OFF]
    change = matrices[CHANGE]
    move = matrices[MOVE]
    spare = matrices[SPARE]
    small.combine(dim, 1.0, target, -1.0, scale, off)
    small.combine(dim, 1.0, off, -1.0, matrices[LAST_RESIDUAL], change)
    small.combine(dim, 1.0, target, -1.0, matrices[LAST_TARGET], move)
    small.combine(dim, 1.0, off, 0.0, off, matrices[LAST_RESIDUAL])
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
    small.combine(dim, 1.0, target, 0.0, target, matrices[LAST_TARGET])
    return step


@inner
def _slide(windows: Windows, index: int, nu: float, buffers: Buffers) -> float:
    """Takes the first M-step from the fit of the window before, and returns the step's size.

    That fit equals its own weighted scatter, so only the block that leaves and the one that comes need a pass.
    """
    dim = windows.ranks[index]
    matrices = buffers.matrices
    scale = matrices[SCALE]
    factor = matrices[FACTOR]
    target = matrices[TARGET]
    of_block = matrices[OFF]
    parts = windows.members.shape[1]
    # EM covers all but about 2 / (ν + D + 2) of the way in a step, so the step is lengthened by that.
    gain = (nu + dim + 2) / (nu * parts * windows.length)
    small.inverse_factor(dim, scale, matrices[SPARE], factor)
    small.combine(dim, 1.0, scale, 0.0, scale, target)
    for comes in range(2):
        block = windows.members[index, parts - 1 :] if comes else windows.members[index - 1, :1]
        passes.distances(windows.tiles, block, dim, factor, 1 / math.sqrt(nu), buffers)
        passes.scatter(windows.tiles, block, dim, 1.0, gain, buffers, of_block)
        small.combine(dim, 1.0, target, 1.0 if comes else -1.0, of_block, target)
    is_positive = abs(small.inverse_factor(dim, target, matrices[SPARE], of_block)) < math.inf
    return _mix(dim, 1.0, math.inf, matrices) if is_positive else math.inf


@inner
def _fit(windows: Windows, index: int, nu: float, settings: Settings, buffers: Buffers) -> None:
    """Iterates from the last window's fit, which is `nu` and the buffers' scale, or with 0 from a rough scale."""
    tiles = windows.tiles
    parts = windows.members[index]
    dim = windows.ranks[index]
    result = windows.results[index]
    scale = buffers.matrices[SCALE]
    factor = buffers.matrices[FACTOR]
    rank = float(dim)
    count = len(parts) * windows.length
    slack = SCALE_SLACK * settings.tol
    step = _slide(windows, index, nu, buffers) if nu > 0 else math.inf
    for iteration in range(settings.max_iter + 1):
        # The E-step.
        is_rough = nu == 0
        last_nu = nu = 1.0 if is_rough else nu
        log_det = small.inverse_factor(dim, scale, buffers.matrices[SPARE], factor)
        passes.distances(tiles, parts, dim, factor, 1 / math.sqrt(nu), buffers)
        rho = 1.0
        if is_rough:
            mean, variance = passes.log_moments(len(parts), windows.length, tiles.shape[1] * tiles.shape[3], buffers)
            nu, rho = equations.moment_start(mean, variance, rank, settings.nu)
        mean_log, mean_u, mean_u2 = passes.moments(rho, count, buffers)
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

        trace = 0.0
        for channel in range(dim):
            trace += scale[channel, channel]
        condition = trace * small.dot(dim, factor, factor) / rank
        small.combine(dim, resize, scale, 0.0, scale, scale)
        moved = abs(1 / next_nu - 1 / last_nu) * equations.clamp(next_nu, 0.0, 1.0)
        result[NU] = nu
        result[LOG_LIKELIHOOD] = equations.log_density(mean_log, nu, rank, log_det + rank * math.log(resize))
        result[CONVERGED] = moved < settings.tol and step < slack and abs(math.log(resize)) < slack
        result[PRECISE] = condition < windows.max_condition and abs(result[LOG_LIKELIHOOD]) < math.inf
        result[ITERATIONS] += 1
        if result[CONVERGED] or not result[PRECISE] or iteration == settings.max_iter:
            return

        # The M-step for the scale.
        mean_weight = 1 - mean_u if settings.nu > 0 and settings.accelerated else nu / (nu + rank)
        passes.scatter(tiles, parts, dim, rho, 1 / (mean_weight * count), buffers, buffers.matrices[TARGET])
        step = _mix(dim, resize, step if settings.accelerated else math.inf, buffers.matrices)
        nu = next_nu


@kernel
def fit_run(windows: Windows, first: int, stop: int, settings: Settings, buffers: Buffers) -> None:
    """Fits the windows from `first` to `stop` in turn. Where it can, one starts from the fit of the one before."""
    scale = buffers.matrices[SCALE]
    nu = 0.0
    for index in range(first, stop):
        dim = windows.ranks[index]
        result = windows.results[index]
        skipped = len(scale) - dim
        if not (nu > 0 and windows.follows[index] and settings.accelerated):
            nu = 0.0
            for place in range(MATRICES):  # the last window may have left NaN anywhere
                for row in range(dim):
                    for column in range(dim):
                        buffers.matrices[place, row, column] = windows.scales[index, skipped + row, skipped + column]
        _fit(windows, index, nu, settings, buffers)
        nu = result[NU] if result[CONVERGED] and result[PRECISE] else 0.0
        for row in range(dim):
            for column in range(dim):
                windows.scales[index, skipped + row, skipped + column] = scale[row, column]
