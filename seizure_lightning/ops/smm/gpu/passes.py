"""The passes over one window's samples, which are read `TILE` at a time and whitened in registers.

`rows` (SIZE, 1) points at each channel's first sample, and `is_channel` (SIZE, 1) masks the padding. `factor` F
(SIZE, SIZE) has the dtype to compute in, and turns a sample x into z = F x, with t = ‖z‖². Past the window's end x is
zero, which adds nothing to a sum.
"""

import triton
import triton.language as tl

from seizure_lightning.ops.smm.gpu.small import product


@triton.jit
def _whitened(rows: tl.tensor, is_channel: tl.tensor, samples: tl.tensor, length: int, factor: tl.tensor) -> tl.tensor:
    """Returns z (SIZE, TILE) for the samples with these numbers."""
    x = tl.load(rows + samples[None, :], mask=is_channel & (samples[None, :] < length), other=0)
    return product(factor, x.to(factor.dtype))


@triton.jit
def log1p(x: tl.tensor) -> tl.tensor:
    """Returns log(1 + x). The quotient undoes the rounding of 1 + x, which would swamp a small x."""
    rounded = (1 + x) - 1
    return tl.where(rounded == 0, x, tl.log(1 + x) * (x / tl.where(rounded == 0, 1, rounded)))


@triton.jit
def log_moments(
    rows: tl.tensor, is_channel: tl.tensor, length: int, factor: tl.tensor, TILE: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """Returns the mean and the variance of log t over every fourth sample."""
    total = tl.full([TILE], 0, tl.float64)
    squares = tl.full([TILE], 0, tl.float64)
    for start in range(0, length, 4 * TILE):
        samples = start + 4 * tl.arange(0, TILE)
        z = _whitened(rows, is_channel, samples, length, factor)
        log_t = tl.where(samples < length, tl.log(tl.sum(z * z, 0) + 1e-20), 0).to(tl.float64)
        total += log_t
        squares += log_t * log_t
    count = (length + 3) // 4
    mean = tl.sum(total, 0) / count
    return mean, tl.sum(squares, 0) / count - mean * mean


@triton.jit
def moments(
    rows: tl.tensor, is_channel: tl.tensor, length: int, factor: tl.tensor, TILE: tl.constexpr
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Returns the means of log(1 + t), of u = t/(1 + t) and of u², in float64."""
    sum_log = tl.full([TILE], 0, tl.float64)
    sum_u = tl.full([TILE], 0, tl.float64)
    sum_u2 = tl.full([TILE], 0, tl.float64)
    for start in range(0, length, TILE):
        z = _whitened(rows, is_channel, start + tl.arange(0, TILE), length, factor)
        t = tl.sum(z * z, 0)
        u = (t / (1 + t)).to(tl.float64)
        sum_log += log1p(t).to(tl.float64)
        sum_u += u
        sum_u2 += u * u
    return tl.sum(sum_log, 0) / length, tl.sum(sum_u, 0) / length, tl.sum(sum_u2, 0) / length


@triton.jit
def scatter(rows: tl.tensor, is_channel: tl.tensor, length: int, factor: tl.tensor, TILE: tl.constexpr) -> tl.tensor:
    """Returns the mean of z zᵀ / (1 + t), in float64."""
    total = tl.full(factor.shape, 0, factor.dtype)
    for start in range(0, length, TILE):
        z = _whitened(rows, is_channel, start + tl.arange(0, TILE), length, factor)
        weights = 1 / (1 + tl.sum(z * z, 0))
        total += product(z * weights[None, :], tl.trans(z))
    return total.to(tl.float64) / length
