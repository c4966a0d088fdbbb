"""The iteration of `ops/smm/solver.py`, with one Triton program for each window.

The scale is never formed. The program keeps a `factor` F that whitens it, and F's pseudo-inverse `root`, so that the
scale is `root` `root`ᵀ. Each M-step is taken on the whitened samples, where the scale is the identity and float32
loses little, and then moves F on to the new scale.
"""

import triton
import triton.language as tl

from seizure_lightning.ops.smm import solver
from seizure_lightning.ops.smm.gpu import nu as equations
from seizure_lightning.ops.smm.gpu import passes, small

#: The columns of a window's results. `NU` comes in as the value to hold ν at, or 0, and `PENDING` as 1 or 0.
NU, MEAN_LOG, LOG_DET, CONVERGED, PENDING, ITERATIONS, RESULTS = map(tl.constexpr, range(7))
#: The places among a window's matrices. They stay in memory during a pass, which leaves the registers to the samples.
FIRST_FACTOR, FIRST_ROOT, FACTOR, ROOT, LAST_TARGET, LAST_RESIDUAL, MATRICES = map(tl.constexpr, range(7))
_SCALE_SLACK = tl.constexpr(solver.SCALE_SLACK)
_NEAR_STEP = tl.constexpr(solver.NEAR_STEP)
_NEAR_LAST_STEP = tl.constexpr(solver.NEAR_LAST_STEP)
_LEAST_LEAP = tl.constexpr(solver.LEAST_LEAP)
_MOST_LEAP = tl.constexpr(solver.MOST_LEAP)
_LONGEST_LEAP = tl.constexpr(solver.LONGEST_LEAP)
_UNKNOWN_STEP = tl.constexpr(1e30)


@triton.jit
def _load(matrices: tl.tensor, place: tl.constexpr, SIZE: tl.constexpr) -> tl.tensor:
    index = tl.arange(0, SIZE)
    return tl.load(matrices + (place * SIZE + index[:, None]) * SIZE + index[None, :])


@triton.jit
def _store(matrices: tl.tensor, place: tl.constexpr, matrix: tl.tensor, SIZE: tl.constexpr) -> None:
    """Writes a matrix, once all threads have read the old one, and waits until all can see the new one."""
    index = tl.arange(0, SIZE)
    tl.debug_barrier()
    tl.store(matrices + (place * SIZE + index[:, None]) * SIZE + index[None, :], matrix)
    tl.debug_barrier()


@triton.jit
def _condition(matrices: tl.tensor, SIZE: tl.constexpr) -> tl.tensor:
    """Returns by how much whitening magnifies the variance of the channels' rounding, summed over the channels."""
    factor = _load(matrices, FACTOR, SIZE)
    root = _load(matrices, ROOT, SIZE)
    return tl.sum(tl.sum(factor * factor, 0) * tl.sum(root * root, 1), 0)


@triton.jit
def _move(
    matrices: tl.tensor, target: tl.tensor, size: tl.tensor, last_step: tl.tensor, rank: tl.tensor, SIZE: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """Moves the scale from `size` times the identity to `target` or, by Anderson mixing, beyond.

    An unknown `last_step` rules the mixing out. Returns the move's relative size, and the new scale's log determinant
    as seen through the old factor.
    """
    residual = target - size * small.identity(rank, SIZE)
    step = tl.sqrt(small.inner(residual, residual)) / size
    scale = target
    if (step < _NEAR_STEP) & (last_step < _NEAR_LAST_STEP):
        change = residual - _load(matrices, LAST_RESIDUAL, SIZE)
        secant = -small.inner(residual, change) / (small.inner(change, change) + 1e-300)
        direction = target - _load(matrices, LAST_TARGET, SIZE)
        length = tl.sqrt(small.inner(direction, direction)) / size
        leap = tl.minimum(equations.clamp(secant, _LEAST_LEAP, _MOST_LEAP), _LONGEST_LEAP.value / (length + 1e-300))
        scale = target + leap * direction
        step += tl.abs(leap) * length
    _store(matrices, LAST_TARGET, target, SIZE)
    _store(matrices, LAST_RESIDUAL, residual, SIZE)

    lower, inverse, log_det = small.cholesky(scale, rank, SIZE)
    _store(matrices, ROOT, small.product(_load(matrices, ROOT, SIZE), lower), SIZE)
    _store(matrices, FACTOR, small.product(inverse, _load(matrices, FACTOR, SIZE)), SIZE)
    _store(matrices, LAST_TARGET, small.transform(inverse, _load(matrices, LAST_TARGET, SIZE)), SIZE)
    _store(matrices, LAST_RESIDUAL, small.transform(inverse, _load(matrices, LAST_RESIDUAL, SIZE)), SIZE)
    return step, log_det


# Triton would otherwise compile a variant for each kind of integer and address, and `auto` has checked only one.
@triton.jit(
    do_not_specialize=["channels", "channel_stride", "length", "accelerated", "is_held", "max_iter"],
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
    results: tl.tensor,
    accelerated: tl.int32,
    is_held: tl.int32,
    max_iter: tl.int32,
    tol: tl.float32,
    max_condition: tl.float32,
    DTYPE: tl.constexpr,
    SIZE: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """Fits this program's window, if it is pending. It stays so if `DTYPE` is too coarse for its samples.

    The first five arguments are the fields of `Blocks`, with a block for each window. `matrices` is shaped (windows,
    `MATRICES`, SIZE, SIZE) and `results` (windows, `RESULTS`), both in float64. The fitted scale is left as its `ROOT`,
    and `LOG_DET` is relative to the first scale.
    """
    window = tl.program_id(0).to(tl.int64)
    results += window * RESULTS
    if tl.load(results + PENDING) == 0:
        return
    matrices += window * (MATRICES * SIZE * SIZE)
    channel = tl.arange(0, SIZE)[:, None]
    rows = samples + tl.load(starts + window) + channel.to(tl.int64) * channel_stride
    is_channel = channel < channels
    rank = tl.load(ranks + window).to(tl.int32)
    dim = rank.to(tl.float64)
    slack = tol * _SCALE_SLACK
    _store(matrices, FACTOR, _load(matrices, FIRST_FACTOR, SIZE), SIZE)
    _store(matrices, ROOT, _load(matrices, FIRST_ROOT, SIZE), SIZE)

    # The scale is `size` times the one that the factor whitens.
    mean, variance = passes.log_moments(rows, is_channel, length, _load(matrices, FACTOR, SIZE).to(DTYPE), TILE)
    nu, rho = equations.moment_start(mean, variance, dim, tl.load(results + NU) * is_held)
    size = 1 / (nu * rho)
    step = tl.full([], _UNKNOWN_STEP, tl.float64)
    log_det = tl.full([], 0, tl.float64)
    mean_log = tl.full([], 0, tl.float64)
    converged = tl.full([], False, tl.int1)
    precise = tl.full([], True, tl.int1)
    going = tl.full([], True, tl.int1)
    iterations = tl.full([], 0, tl.int32)
    while going:
        # The E-step.
        factor = (_load(matrices, FACTOR, SIZE) / tl.sqrt(nu * size)).to(DTYPE)
        mean_log, mean_u, mean_u2 = passes.moments(rows, is_channel, length, factor, TILE)

        # The step in ν.
        last_nu = nu
        next_nu = nu
        resize = tl.full([], 1, tl.float64)
        if (is_held == 0) & (accelerated != 0):
            next_nu, rho, mean_log = equations.maximise_nu(mean_log, mean_u, mean_u2, dim)
            resize = nu / (next_nu * rho)
            nu = next_nu
        elif is_held == 0:
            next_nu = equations.em_nu(mean_log, 1 - mean_u, nu, dim)
        size *= resize

        moved = tl.abs(1 / next_nu - 1 / last_nu) * tl.minimum(next_nu, 1.0)
        converged = (moved < tol) & (step < slack) & (tl.abs(tl.log(resize)) < slack)
        is_finite = tl.abs(mean_log + log_det + tl.log(size)) < _UNKNOWN_STEP
        precise = is_finite & (_condition(matrices, SIZE) < max_condition * dim)
        iterations += 1
        going = precise & (converged == 0) & (iterations <= max_iter)

        # The M-step for the scale.
        if going:
            factor = (_load(matrices, FACTOR, SIZE) / tl.sqrt(nu * size)).to(DTYPE)
            mean_weight = tl.where((is_held != 0) & (accelerated != 0), 1 - mean_u, nu / (nu + dim))
            target = passes.scatter(rows, is_channel, length, factor, TILE) * (nu * size / mean_weight)
            step, gained = _move(matrices, target, size, tl.where(accelerated != 0, step, _UNKNOWN_STEP), rank, SIZE)
            log_det += gained
            size = tl.full([], 1, tl.float64)
            nu = next_nu

    _store(matrices, ROOT, _load(matrices, ROOT, SIZE) * tl.sqrt(size), SIZE)
    earlier_iterations = tl.load(results + ITERATIONS)
    tl.debug_barrier()
    tl.store(results + NU, nu)
    tl.store(results + MEAN_LOG, mean_log)
    tl.store(results + LOG_DET, log_det + dim * tl.log(size))
    tl.store(results + CONVERGED, (converged & precise).to(tl.float64))
    tl.store(results + PENDING, 1 - precise.to(tl.float64))
    tl.store(results + ITERATIONS, earlier_iterations + iterations)
