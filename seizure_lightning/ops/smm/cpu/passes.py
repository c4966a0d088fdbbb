"""The passes over one window's samples.

`tiles` (blocks, tiles in a block, D, width) holds whitened samples, of which the last `dim` channels carry data.
`parts` names the window's blocks. A block's last tile is padded with zeros, which add nothing to any sum.
"""

import math
from typing import NamedTuple

from numpy import ndarray

from seizure_lightning.ops.jit import inner, spliced
from seizure_lightning.ops.smm.cpu import small
from seizure_lightning.ops.smm.cpu.instructions import ROWS, SIDE
from seizure_lightning.ops.smm.cpu.vectors import add_square, sum_lanes, tile_distances, weigh_tile

#: So many values of 1 + t are multiplied before one logarithm is taken. No product of float32 values overflows.
FACTORS = 6  # which divides the width of any tile
_FACTORS_AT_ONCE = 64  # of those products, unless theirs overflows
#: The means of log(1 + t), of u = t/(1 + t) and of u².
Moments = tuple[float, float, float]


class Buffers(NamedTuple):
    """What one thread works in. All but `products` and `matrices` have the samples' dtype."""

    t: ndarray  #: (samples with their padding,)
    products: ndarray  #: (len(t) / `FACTORS`,)
    bands: ndarray  #: the inverse factor as `tile_distances` reads it
    weighted: ndarray  #: (D, the samples of as many tiles as fit in the first-level cache)
    sums: ndarray  #: (squares, `SIDE`, `SIDE`, lanes)
    matrices: ndarray  #: (what the solver needs, D, D and its padding), as `small` describes them


@inner
def _first_element(tiles: ndarray, block: int, tile: int, dim: int) -> int:
    _, count, channels, width = tiles.shape
    return ((block * count + tile) * channels + channels - dim) * width


@inner
def distances(tiles: ndarray, parts: ndarray, dim: int, buffers: Buffers) -> int:
    """Writes ‖F y‖² of each sample y to `buffers.t`, for the F of `set_factor`. Returns their padded number."""
    place = 0
    for part in range(len(parts)):
        for tile in range(tiles.shape[1]):
            tile_distances(tiles, _first_element(tiles, parts[part], tile, dim), dim, buffers.bands, buffers.t, place)
            place += tiles.shape[3]
    return place


@inner
def set_factor(dim: int, factor: ndarray, gain: float, bands: ndarray) -> None:
    """Writes `gain` times a lower triangular `factor` to `bands`, in the order in which `tile_distances` reads it."""
    place = 0
    top = 0
    while top < dim:
        stop = top + (1 if top < dim % ROWS else ROWS)
        for column in range(stop):
            for row in range(max(top, column), stop):
                bands[place] = gain * factor[row, column]
                place += 1
        top = stop


@inner
def moments(rho: float, padded: int, count: int, buffers: Buffers) -> Moments:
    """Multiplies the first `padded` t by `rho`, and returns their moments in float64, as means over `count`."""
    t = buffers.t[:padded]
    products = buffers.products[: padded // FACTORS]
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
    return _sum_of_logs(products) / count, sum_u / count, sum_u2 / count


@inner
def _sum_of_logs(factors: ndarray) -> float:
    """Returns the sum of the logs of numbers from 1 up, with one logarithm for as many as can be multiplied."""
    total = 0.0
    for first in range(0, len(factors), _FACTORS_AT_ONCE):
        some = factors[first : first + _FACTORS_AT_ONCE]
        product = 1.0
        for index in range(len(some)):
            product *= some[index]
        if product < math.inf:
            total += math.log(product)
        else:
            for index in range(len(some)):
                total += math.log(some[index])
    return total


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
    """Writes gain Σ y yᵀ / (1 + ρt) to `out`, for the t of `distances`."""
    _, count, _, width = tiles.shape
    slots = buffers.weighted.shape[1] // width
    slot = 0
    small.clear(buffers.sums)
    for part in range(len(parts) - 1, -1, -1):  # backwards, since the cache still holds what `distances` read last
        for tile in range(count):
            at = _first_element(tiles, parts[part], tile, dim)
            weigh_tile(tiles, at, dim, buffers.t, (part * count + tile) * width, rho, buffers.weighted, slot * width)
            slot += 1
            if slot == slots:
                add_squares(buffers.weighted, 0, dim, slot, buffers.sums)
                slot = 0
    add_squares(buffers.weighted, 0, dim, slot, buffers.sums)
    gather_squares(buffers.sums, dim, gain, out)


@spliced
def statistics(tiles: ndarray, parts: ndarray, dim: int, count: int, buffers: Buffers, out: ndarray) -> Moments:
    """Returns the moments of some blocks, and writes Σ y yᵀ / (1 + t) to `out`. All sums are divided by `count`."""
    padded = distances(tiles, parts, dim, buffers)
    scatter(tiles, parts, dim, 1.0, 1 / count, buffers, out)
    return moments(1.0, padded, count, buffers)


@inner
def add_squares(rows: ndarray, second: int, dim: int, tiles: int, sums: ndarray) -> None:
    """Adds the products of the first `dim` rows with those from the row `second` on to `sums`, for `tiles` tiles."""
    square = 0
    for top in range(0, dim, SIDE):
        for left in range(0, top + 1, SIDE):
            add_square(rows, second + top, min(SIDE, dim - top), left, tiles, sums, square)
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
