"""The iteration of `ops/smm/solver.py`, with one Triton program for each window.

The scale is never formed. The program keeps a `factor` F that whitens it, and F's pseudo-inverse `root`, so that the
scale is `root` `root`ᵀ. Each M-step is taken on the whitened samples, where the scale is the identity and float32
loses little, and then moves F on to the new scale.

An iteration reads the samples once: the scatter has the weights from before the step in ν, and takes its size from that
step. A long window starts on every k-th sample, and goes on with all of them once that has come to rest.
"""

import triton
import triton.language as tl

from seizure_lightning.ops.smm import solver
from seizure_lightning.ops.smm.gpu import nu as equations
from seizure_lightning.ops.smm.gpu import passes, small

#: The columns of a window's results. `NU` comes in as the value to hold ν at, or 0, and `PENDING` as 1 or 0.
NU, MEAN_LOG, LOG_DET, CONVERGED, PENDING, ITERATIONS, RESULTS = map(tl.constexpr, range(7))
#: The places among a window's matrices. They stay in memory during a pass, which leaves the registers to the samples.
FIRST_FACTOR, FIRST_ROOT, FACTOR, ROOT, TARGET, RESIDUAL, MOVE, MATRICES = map(tl.constexpr, range(8))
_SCALE_SLACK = tl.constexpr(solver.SCALE_SLACK)
_NEAR_STEP = tl.constexpr(solver.NEAR_STEP)
_NEAR_LAST_STEP = tl.constexpr(solver.NEAR_LAST_STEP)
_LEAST_LEAP = tl.constexpr(solver.LEAST_LEAP)
_MOST_LEAP = tl.constexpr(solver.MOST_LEAP)
_LONGEST_LEAP = tl.constexpr(solver.LONGEST_LEAP)
_UNKNOWN_STEP = tl.constexpr(1e30)
_LAST_NU_STEP = tl.constexpr(10.0)  # of 1/ν when accelerated, in units of `tol`
_SUBSAMPLE_REST = tl.constexpr(0.05)  # the subsample is left once a step is below this
_MOST_SUBSAMPLE_STEPS = tl.constexpr(15)


@triton.jit
def _condition(factor: tl.tensor, root: tl.tensor, SIZE: tl.constexpr, BLOCK: tl.constexpr) -> tl.tensor:
    """Returns by how much whitening magnifies the variance of the channels' rounding, summed over the channels."""
    total = tl.full([], 0, tl.float64)
    for channel in range(0, SIZE, BLOCK):
        gains = tl.full([BLOCK, BLOCK], 0, tl.float64)
        variances = tl.full([BLOCK, BLOCK], 0, tl.float64)
        for direction in range(0, SIZE, BLOCK):
            of_factor = tl.load(factor + small.block(direction, channel, SIZE, BLOCK))
            of_root = tl.load(root + small.block(channel, direction, SIZE, BLOCK))
            gains += of_factor * of_factor
            variances += of_root * of_root
        total += tl.sum(tl.sum(gains, 0) * tl.sum(variances, 1), 0)
    return total


@triton.jit
def _mix(
    matrices: tl.tensor, size: tl.tensor, last_step: tl.tensor, rank: tl.tensor, SIZE: tl.constexpr, BLOCK: tl.constexpr
) -> tl.tensor:
    """Leaps beyond the `TARGET` by Anderson mixing. Returns the move's size relative to the scale, `size` times I.

    An unknown `last_step` rules the leap out. The last residual and move were whitened by the last factor, which is
    close enough to this one wherever a leap is allowed.
    """
    targets = matrices + TARGET * SIZE * SIZE
    residuals = matrices + RESIDUAL * SIZE * SIZE
    moves = matrices + MOVE * SIZE * SIZE
    step = tl.full([], 0, tl.float64)
    length = tl.full([], 0, tl.float64)
    along = tl.full([], 0, tl.float64)
    changed = tl.full([], 1e-300, tl.float64)
    for top in range(0, rank, BLOCK):
        for left in range(0, rank, BLOCK):
            places = small.block(top, left, SIZE, BLOCK)
            target = tl.load(targets + places)
            residual = target - size * small.identity(top, left, rank, BLOCK)
            change = residual - tl.load(residuals + places)
            move = target - small.identity(top, left, rank, BLOCK) + tl.load(moves + places)  # from the last target
            step += small.inner(residual, residual)
            length += small.inner(move, move)
            along += small.inner(residual, change)
            changed += small.inner(change, change)
            small.store(residuals + places, residual)
            small.store(moves + places, move)
    step = tl.sqrt(step) / size
    length = tl.sqrt(length) / size
    leap = tl.minimum(
        equations.clamp(-along / changed, _LEAST_LEAP, _MOST_LEAP), _LONGEST_LEAP.value / (length + 1e-300)
    )
    leap = tl.where((step < _NEAR_STEP) & (last_step < _NEAR_LAST_STEP), leap, 0)
    for top in range(0, rank, BLOCK):
        for left in range(0, rank, BLOCK):
            places = small.block(top, left, SIZE, BLOCK)
            beyond = tl.load(moves + places) * leap
            small.store(moves + places, beyond)
            small.store(targets + places, tl.load(targets + places) + beyond)
    return step + tl.abs(leap) * length


# Triton would otherwise compile a variant for each kind of integer and address, and `auto` has checked only one.
@triton.jit(
    do_not_specialize=["channels", "channel_stride", "length", "thinning", "accelerated", "is_held", "max_iter"],
    do_not_specialize_on_alignment=["samples"],
)
def fit_window(
    samples: tl.tensor,
    starts: tl.tensor,
    channels: tl.int32,
    channel_stride: tl.int64,
    length: tl.int32,
    ranks: tl.tensor,
    matrices: tl.tensor,
    whitening: tl.tensor,
    distances: tl.tensor,
    results: tl.tensor,
    thinning: tl.int32,
    accelerated: tl.int32,
    is_held: tl.int32,
    max_iter: tl.int32,
    tol: tl.float32,
    max_condition: tl.float32,
    SIZE: tl.constexpr,
    BLOCK: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """Fits this program's window, if it is pending. It stays so if the dtype of `whitening` is too coarse for it.

    The first five arguments are the fields of `Blocks`, with a block for each window. `matrices` is shaped (windows,
    `MATRICES`, SIZE, SIZE) and `results` (windows, `RESULTS`), both in float64. The fitted scale is left as its `ROOT`,
    and `LOG_DET` is relative to the first scale. `whitening` (windows, SIZE, SIZE) takes the factor of each pass,
    and `distances` (windows, length) its t.
    """
    window = tl.program_id(0).to(tl.int64)
    results += window * RESULTS
    if tl.load(results + PENDING) == 0:
        return
    matrices += window * (MATRICES * SIZE * SIZE)
    whitening += window * (SIZE * SIZE)
    distances += window * length
    factor = matrices + FACTOR * SIZE * SIZE
    root = matrices + ROOT * SIZE * SIZE
    target = matrices + TARGET * SIZE * SIZE
    signal = (samples + tl.load(starts + window), channels, channel_stride)
    rank = tl.load(ranks + window).to(tl.int32)
    dim = rank.to(tl.float64)
    slack = tol * _SCALE_SLACK
    small.copy(matrices + FIRST_FACTOR * SIZE * SIZE, 1, factor, SIZE, BLOCK)
    small.copy(matrices + FIRST_ROOT * SIZE * SIZE, 1, root, SIZE, BLOCK)
    small.copy(factor, 0, matrices + RESIDUAL * SIZE * SIZE, SIZE, BLOCK)
    small.copy(factor, 0, matrices + MOVE * SIZE * SIZE, SIZE, BLOCK)

    # The scale is `size` times the one that the factor whitens.
    small.copy(factor, 1, whitening, SIZE, BLOCK)
    spacing = tl.maximum(thinning, 4)
    count = (length - 1) // spacing + 1
    passes.scatter(signal, count, spacing, whitening, distances, target, SIZE, TILE)
    mean, variance = passes.log_moments(distances, count, TILE)
    nu, rho = equations.moment_start(mean, variance, dim, tl.load(results + NU) * is_held)
    size = 1 / (nu * rho)
    step = tl.full([], _UNKNOWN_STEP, tl.float64)
    log_det = tl.full([], 0, tl.float64)
    mean_log = tl.full([], 0, tl.float64)
    converged = tl.full([], False, tl.int1)
    precise = tl.full([], True, tl.int1)
    going = tl.full([], True, tl.int1)
    iterations = tl.full([], 0, tl.int32)
    subsample_steps = tl.full([], 0, tl.int32)
    while going:
        if (thinning > 1) & ((step < _SUBSAMPLE_REST) | (subsample_steps == _MOST_SUBSAMPLE_STEPS)):
            thinning = tl.full([], 1, tl.int32)
            step = tl.full([], _UNKNOWN_STEP, tl.float64)
        count = length // thinning
        taken = (samples + tl.load(starts + window) + thinning // 2, channels, channel_stride)
        subsample_steps += (thinning > 1).to(tl.int32)
        iterations += (thinning == 1).to(tl.int32)

        # The one pass.
        small.copy(factor, 1 / tl.sqrt(nu * size), whitening, SIZE, BLOCK)
        passes.scatter(taken, count, thinning, whitening, distances, target, SIZE, TILE)
        mean_log, mean_u, mean_u2 = passes.moments(distances, count, TILE)

        # The step in ν, and the `gain` that turns the scatter into the scale's target.
        last_nu = nu
        next_nu = nu
        gain = size * (nu + dim)
        if (is_held == 0) & (accelerated != 0):
            next_nu, rho, mean_log = equations.maximise_nu(mean_log, mean_u, mean_u2, dim)
            size *= nu / (next_nu * rho)
            nu = next_nu
            gain = size * dim / mean_u
        elif is_held == 0:
            next_nu = equations.em_nu(mean_log, 1 - mean_u, nu, dim)
        elif accelerated != 0:
            gain = size * nu / (1 - mean_u)

        is_finite = tl.abs(mean_log + log_det + tl.log(size)) < _UNKNOWN_STEP
        precise = is_finite & (_condition(factor, root, SIZE, BLOCK) < max_condition * dim)
        going = precise & (iterations <= max_iter)

        # The step in the scale.
        if going:
            small.copy(target, gain, target, SIZE, BLOCK)
            step = _mix(matrices, size, tl.where(accelerated != 0, step, _UNKNOWN_STEP), rank, SIZE, BLOCK)
            moved = tl.abs(1 / next_nu - 1 / last_nu) * tl.minimum(next_nu, 1.0)
            converged = (thinning == 1) & (step < slack) & (moved < tl.where(accelerated != 0, _LAST_NU_STEP, 1) * tol)
            going = converged == 0
            of_step = small.whiten_by(target, factor, root, rank, SIZE, BLOCK)
            log_det += tl.where(converged, dim * tl.log(size), of_step)  # the likelihood is that of the pass
            size = tl.full([], 1, tl.float64)
            nu = next_nu

    small.copy(root, tl.sqrt(size), root, SIZE, BLOCK)
    earlier_iterations = tl.load(results + ITERATIONS)
    tl.debug_barrier()
    tl.store(results + NU, nu)
    tl.store(results + MEAN_LOG, mean_log)
    tl.store(results + LOG_DET, log_det + dim * tl.log(size))
    tl.store(results + CONVERGED, (converged & precise).to(tl.float64))
    tl.store(results + PENDING, 1 - precise.to(tl.float64))
    tl.store(results + ITERATIONS, earlier_iterations + iterations)
