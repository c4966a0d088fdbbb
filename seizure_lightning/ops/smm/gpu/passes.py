"""The passes over one window's samples, which are read `TILE` at a time and whitened in registers.

`signal` holds a pointer to the first channel's first sample, the number of channels and the step between them. `factor`
points at a matrix F (SIZE, SIZE) in the dtype to compute in, which turns a sample x into z = F x, with t = ‖z‖². A pass
takes `count` samples, `step` apart. Past the last one x is zero, which adds nothing to a sum.
"""

import triton
import triton.language as tl

from seizure_lightning.ops.smm.gpu import small

_DEPTH = tl.constexpr(16)  # the channels that are multiplied at once, which bounds the registers and the shared memory
_FIRST_DIGITS = tl.constexpr(-(1 << 13))  # masks the 11 binary digits of a float32 that tensor cores take
_HALF_RANGE = tl.constexpr(16384.0)  # times which a number up to 1 uses all of float16's range
_RUN = tl.constexpr(4)  # tiles of t that are summed at once


@triton.jit
def product(left: tl.tensor, right: tl.tensor, PART: tl.constexpr) -> tl.tensor:
    """Returns the product of two matrices, from the tensor cores.

    Those take only 11 digits of a float32, so each matrix is cut into two parts of the dtype `PART`. Three of the
    parts' four products give 21 digits. They also round each sum towards zero, so long sums must be taken outside.
    """
    if left.dtype == tl.float64:
        total = small.product(left, right)
    else:
        left_high = (left.to(tl.int32, bitcast=True) & _FIRST_DIGITS).to(tl.float32, bitcast=True)
        right_high = (right.to(tl.int32, bitcast=True) & _FIRST_DIGITS).to(tl.float32, bitcast=True)
        total = tl.dot((left - left_high).to(PART), right_high.to(PART), input_precision="tf32")
        total = tl.dot(left_high.to(PART), (right - right_high).to(PART), total, input_precision="tf32")
        total = tl.dot(left_high.to(PART), right_high.to(PART), total, input_precision="tf32")
    return total


@triton.jit
def times(matrix: tl.tensor, signal: tl.tuple, places: tl.tensor, mask: tl.tensor, SIZE: tl.constexpr) -> tl.tensor:
    """Returns a matrix times the samples at these `places`, shaped (SIZE, TILE), and zero outside the `mask`."""
    first_sample, channels, channel_stride = signal
    total = tl.full([SIZE, places.shape[0]], 0, matrix.dtype.element_ty)
    for first in range(0, channels, _DEPTH):
        some = first + tl.arange(0, _DEPTH)
        rows = first_sample + some[:, None].to(tl.int64) * channel_stride
        x = tl.load(rows + places[None, :], mask=(some[:, None] < channels) & mask[None, :], other=0)
        columns = tl.load(matrix + tl.arange(0, SIZE)[:, None] * SIZE + some[None, :])
        total += product(columns, x.to(columns.dtype), tl.float32)
    return total


@triton.jit
def scatter(
    signal: tl.tuple,
    count: int,
    step: int,
    factor: tl.tensor,
    distances: tl.tensor,
    out: tl.tensor,
    SIZE: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """Writes each sample's t to `distances`, and the mean of z zᵀ / (1 + t) to the matrix `out`."""
    total = tl.full([SIZE, SIZE], 0, factor.dtype.element_ty)
    for start in range(0, count, TILE):
        samples = start + tl.arange(0, TILE)
        z = times(factor, signal, samples * step, samples < count, SIZE)
        t = tl.sum(z * z, 0)
        tl.store(distances + samples, t, mask=samples < count)
        weighted = z * (tl.rsqrt(1 + t) * _HALF_RANGE)[None, :]
        total += product(weighted, tl.trans(weighted), tl.float16)
    small.store(out + small.block(0, 0, SIZE, SIZE), total / (_HALF_RANGE * _HALF_RANGE) / count)


@triton.jit
def log1p(x: tl.tensor) -> tl.tensor:
    """Returns log(1 + x). The quotient undoes the rounding of 1 + x, which would swamp a small x."""
    rounded = (1 + x) - 1
    return tl.where(rounded == 0, x, tl.log(1 + x) * (x / tl.where(rounded == 0, 1, rounded)))


@triton.jit
def log_moments(distances: tl.tensor, count: int, TILE: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """Returns the mean and the variance of log t."""
    total = tl.full([_RUN * TILE], 0, tl.float64)
    squares = tl.full([_RUN * TILE], 0, tl.float64)
    for start in range(0, count, _RUN * TILE):
        samples = start + tl.arange(0, _RUN * TILE)
        log_t = tl.log(tl.load(distances + samples, mask=samples < count, other=1) + 1e-20).to(tl.float64)
        total += log_t
        squares += log_t * log_t
    mean = tl.sum(total, 0) / count
    return mean, tl.sum(squares, 0) / count - mean * mean


@triton.jit
def moments(distances: tl.tensor, count: int, TILE: tl.constexpr) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Returns the means of log(1 + t), of u = t/(1 + t) and of u², in float64."""
    sum_log = tl.full([_RUN * TILE], 0, tl.float64)
    sum_u = tl.full([_RUN * TILE], 0, tl.float64)
    sum_u2 = tl.full([_RUN * TILE], 0, tl.float64)
    for start in range(0, count, _RUN * TILE):
        samples = start + tl.arange(0, _RUN * TILE)
        t = tl.load(distances + samples, mask=samples < count, other=0)
        u = (t / (1 + t)).to(tl.float64)
        sum_log += log1p(t).to(tl.float64)
        sum_u += u
        sum_u2 += u * u
    return tl.sum(sum_log, 0) / count, tl.sum(sum_u, 0) / count, tl.sum(sum_u2, 0) / count
