"""The two kernels that read raw samples: one summarises blocks, and one whitens them into tiles.

Both work on the blocks from `first` to `stop`. Their arithmetic is in float64, on a few samples at a time, which
they copy into `rows` (channels + `SPARE_ROWS`, `PIECE`).
"""

import math
from typing import NamedTuple

from numpy import ndarray

from seizure_lightning.ops.jit import inner, kernel
from seizure_lightning.ops.smm.cpu import passes
from seizure_lightning.ops.smm.cpu.vectors import ROWS, SIDE, VECTOR_BYTES, VECTORS, multiply_tile, swing_of

_WIDTH = VECTORS * VECTOR_BYTES // 8  # of a tile of float64
PIECE = 4 * _WIDTH  #: the samples that are copied at once, which are whole tiles in either dtype
SPARE_ROWS = max(ROWS, SIDE)  #: the inner loops take whole groups of rows, and so run past the last channel


class Raw(NamedTuple):
    """The fields of `Blocks`, with arrays for its tensors."""

    samples: ndarray
    starts: ndarray
    channels: int
    channel_stride: int
    length: int


@inner
def _copy_piece(raw: Raw, block: int, start: int, rows: ndarray) -> None:
    """Copies a block's samples from `start` on, with zeros past its end."""
    count = min(PIECE, raw.length - start)
    for channel in range(raw.channels):
        source = raw.samples[raw.starts[block] + channel * raw.channel_stride + start :]
        for sample in range(count):
            rows[channel, sample] = source[sample]
        for sample in range(count, PIECE):
            rows[channel, sample] = 0.0


@inner
def _swings(samples: ndarray, cell: int) -> tuple[float, float]:
    """Returns the largest and the least swing among the whole cells of one channel's samples."""
    largest = 0.0
    least = math.inf
    for start in range(0, len(samples) - cell + 1, cell):
        swing = swing_of(samples, start, cell)
        largest = max(largest, swing)
        least = min(least, swing)
    return largest, least


@kernel
def summarise(
    raw: Raw, first: int, stop: int, cell: int, rows: ndarray, sums: ndarray, swings: ndarray, covariances: ndarray
) -> None:
    """Fills `swings` (2, blocks, channels) with the largest and the least, and `covariances` (blocks, D, D)."""
    for block in range(first, stop):
        passes.clear(sums)
        for start in range(0, raw.length, PIECE):
            _copy_piece(raw, block, start, rows)
            passes.add_squares(rows, PIECE, raw.channels, PIECE // _WIDTH, sums)
        passes.gather_squares(sums, raw.channels, 1 / raw.length, covariances[block])
        for channel in range(raw.channels):
            at = raw.starts[block] + channel * raw.channel_stride
            swings[0, block, channel], swings[1, block, channel] = _swings(raw.samples[at : at + raw.length], cell)


@kernel
def whiten(
    raw: Raw, first: int, stop: int, maps: ndarray, map_of_block: ndarray, rows: ndarray, white: ndarray, tiles: ndarray
) -> None:
    """Fills `tiles` with the blocks' samples times their map, by way of `white`, which is shaped like `rows`.

    `maps` is shaped (maps, channels + `ROWS`, channels), with zeros in the added rows.
    """
    _, count, channels, width = tiles.shape
    for block in range(first, stop):
        matrix = maps[map_of_block[block]]
        for start in range(0, raw.length, PIECE):
            _copy_piece(raw, block, start, rows)
            for top in range(0, channels, ROWS):
                for sample in range(0, PIECE, _WIDTH):
                    multiply_tile(rows, PIECE, sample, channels, matrix, top, white)
            for tile in range(start // width, min(count, (start + PIECE) // width)):
                for channel in range(channels):
                    source = white[channel, tile * width - start :]
                    for sample in range(width):
                        tiles[block, tile, channel, sample] = source[sample]
