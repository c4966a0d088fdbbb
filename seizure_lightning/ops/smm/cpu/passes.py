"""The passes over one window's samples.

`tiles` (blocks, tiles in a block, D, width) holds whitened samples, of which the last `dim` channels carry data.
`parts` names the window's blocks. A block's last tile is padded with zeros, which add nothing to any sum.
"""

import math
from typing import NamedTuple

from numpy import ndarray

from seizure_lightning.ops.jit import inner
from seizure_lightning.ops.smm.cpu.vectors import (
    ROWS,
    SIDE,
    add_corner,
    add_row,
    add_square,
    add_triangle,
    scale_tile,
    sum_lanes,
    tile_distances,
)

#: So many values of 1 + t are multiplied before one logarithm is taken. No product of float32 values overflows.
FACTORS = 8


class Buffers(NamedTuple):
    """What one thread works in. All but `products` and `matrices` have the samples' dtype."""

    t: ndarray  #: (samples with their padding,), a multiple of `FACTORS`
    gains: ndarray  #: the same shape
    products: ndarray  #: (len(t) / `FACTORS`,)
    bands: ndarray  #: the inverse factor as `tile_distances` reads it
    weighted: ndarray  #: (D + `SIDE`, tiles that fit in the first-level cache, width)
    sums: ndarray  #: (squares, `SIDE`, `SIDE`, lanes)
    matrices: ndarray  #: (what the solver needs, D, D)


@inner
def _first_element(tiles: ndarray, block: int, tile: int, dim: int) -> int:
    _, count, channels, width = tiles.shape
    return ((block * count + tile) * channels + channels - dim) * width


@inner
def distances(tiles: ndarray, parts: ndarray, dim: int, factor: ndarray, gain: float, buffers: Buffers) -> None:
    """Fills `buffers.t` with ‖gain F y‖² for each sample y, given the lower triangular `factor` F."""
    place = 0
    top = 0
    while top < dim:
        stop = top + (1 if top < dim % ROWS else ROWS)
        for column in range(stop):
            for row in range(max(top, column), stop):
                buffers.bands[place] = gain * factor[row, column]
                place += 1
        top = stop
    place = 0
    for part in range(len(parts)):
        for tile in range(tiles.shape[1]):
            tile_distances(tiles, _first_element(tiles, parts[part], tile, dim), dim, buffers.bands, buffers.t, place)
            place += tiles.shape[3]


@inner
def moments(rho: float, count: int, buffers: Buffers) -> tuple[float, float, float]:
    """Multiplies each t by `rho`, and returns the means of log(1 + t), of u = t/(1 + t) and of u², in float64."""
    t, products = buffers.t, buffers.products
    if rho != 1:
        for sample in range(len(t)):
            t[sample] *= rho
    sum_u = 0.0
    sum_u2 = 0.0
    for index in range(len(products)):
        products[index] = 1.0
    for share in range(FACTORS):
        some = t[share * len(products) :]
        for index in range(len(products)):
            one_plus_t = 1.0 + some[index]
            u = some[index] / one_plus_t
            sum_u += u
            sum_u2 += u * u
            products[index] *= one_plus_t
    sum_log = 0.0
    running = 1.0
    for index in range(len(products)):
        if running * products[index] > 1e300:
            sum_log += math.log(running)
            running = 1.0
        running *= products[index]
    return (sum_log + math.log(running)) / count, sum_u / count, sum_u2 / count


@inner
def log_moments(parts: int, length: int, padded: int, buffers: Buffers) -> tuple[float, float]:
    """Returns the mean and the variance of log t over every fourth sample, in blocks of `length` before padding."""
    total = 0.0
    squares = 0.0
    count = 0
    for part in range(parts):
        for sample in range(0, length, 4):
            value = math.log(buffers.t[part * padded + sample] + 1e-20)
            total += value
            squares += value * value
            count += 1
    mean = total / count
    return mean, squares / count - mean * mean


@inner
def scatter(tiles: ndarray, parts: ndarray, dim: int, rho: float, gain: float, buffers: Buffers, out: ndarray) -> None:
    """Writes gain Σ y yᵀ / (1 + ρt) to `out`."""
    t = buffers.t
    gains = buffers.gains
    weighted = buffers.weighted
    sums = buffers.sums
    one, low_rho = t.dtype.type(1), t.dtype.type(rho)
    _, slots, width = weighted.shape
    total = len(parts) * tiles.shape[1]
    for sample in range(total * width):
        gains[sample] = one / math.sqrt(one + low_rho * t[sample])
    clear(sums)
    for index in range(total):
        tile = total - 1 - index  # backwards, since the cache still holds what `distances` read last
        at = _first_element(tiles, parts[tile // tiles.shape[1]], tile % tiles.shape[1], dim)
        scale_tile(tiles, at, dim, gains, tile * width, weighted, index % slots)
        if index % slots == slots - 1 or index == total - 1:
            add_squares(weighted, slots * width, dim, index % slots + 1, sums)
    gather_squares(sums, dim, gain, out)


@inner
def clear(sums: ndarray) -> None:
    """Sets an array to zero."""
    flat = sums.flat
    for index in range(sums.size):
        flat[index] = 0


@inner
def add_squares(rows: ndarray, length: int, dim: int, tiles: int, sums: ndarray) -> None:
    """Adds the products of all pairs of `dim` rows to `sums`. A row has `length` elements, of which `tiles` count."""
    square = 0
    for top in range(0, dim, SIDE):
        is_single = top == dim - 1  # as the last of 17 or 21 channels is, which would waste most of a square
        for left in range(0, top, SIDE):
            if is_single:
                add_row(rows, length, top, left, tiles, sums, square)
            else:
                add_square(rows, length, top, left, tiles, sums, square)
            square += 1
        if is_single:
            add_corner(rows, length, top, top, tiles, sums, square)
        else:
            add_triangle(rows, length, top, top, tiles, sums, square)
        square += 1


@inner
def gather_squares(sums: ndarray, dim: int, gain: float, out: ndarray) -> None:
    """Writes `gain` times the symmetric matrix that `sums` holds lane by lane to `out`."""
    for row in range(dim):
        for column in range(row + 1):
            square = (row // SIDE) * (row // SIDE + 1) // 2 + column // SIDE
            entry = gain * sum_lanes(sums, (square * SIDE + row % SIDE) * SIDE + column % SIDE)
            out[row, column] = entry
            out[column, row] = entry
