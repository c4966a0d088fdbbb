"""From torch's tensors to the kernel's arrays, and back."""

import math
import threading

import numpy as np
import torch
from torch.nn.functional import pad

from seizure_lightning.ops.jit import in_shares, on_threads
from seizure_lightning.ops.smm.blocks import Blocks
from seizure_lightning.ops.smm.cpu import reading, solver
from seizure_lightning.ops.smm.cpu.passes import FACTORS, Buffers
from seizure_lightning.ops.smm.cpu.vectors import ROWS, SIDE, VECTOR_BYTES, VECTORS
from seizure_lightning.ops.smm.samples import Workspace
from seizure_lightning.ops.smm.screening import Summary
from seizure_lightning.ops.smm.solver import MAX_CONDITION, Estimate, Settings, Whitened

_DOUBLE = np.dtype(np.float64)
_RUN = 16  # windows that one thread fits in turn; a fixed number, so that no result depends on the threads
_FIRST_LEVEL_BYTES = 18 << 10  # what the weighted samples may take of that cache


def _aligned_zeros(dtype: np.dtype, *shape: int) -> np.ndarray:
    spare = np.zeros(math.prod(shape) + VECTOR_BYTES, dtype)
    skipped = -spare.ctypes.data % VECTOR_BYTES // dtype.itemsize
    return spare[skipped : skipped + math.prod(shape)].reshape(shape)


def _sums(dtype: np.dtype, channels: int) -> np.ndarray:
    """Returns the array in which `passes.add_squares` sums."""
    sides = math.ceil(channels / SIDE)
    return _aligned_zeros(dtype, sides * (sides + 1) // 2, SIDE, SIDE, VECTOR_BYTES // dtype.itemsize)


def _buffers(tiles: np.ndarray, parts: int) -> Buffers:
    _, count, channels, width = tiles.shape
    products = math.ceil(parts * count * width / FACTORS)
    slots = max(4, _FIRST_LEVEL_BYTES // tiles[0, 0].nbytes)
    return Buffers(
        t=_aligned_zeros(tiles.dtype, products * FACTORS),
        gains=_aligned_zeros(tiles.dtype, products * FACTORS),
        products=np.zeros(products),
        bands=np.zeros((channels + ROWS) ** 2, tiles.dtype),
        weighted=_aligned_zeros(tiles.dtype, channels + SIDE, slots, width),
        sums=_sums(tiles.dtype, channels),
        matrices=np.zeros((solver.MATRICES, channels, channels)),
    )


def _raw(blocks: Blocks) -> reading.Raw:
    return reading.Raw(blocks.samples.numpy(), blocks.starts.numpy(), *blocks[2:])


def _rows(channels: int) -> np.ndarray:
    return _aligned_zeros(_DOUBLE, channels + reading.SPARE_ROWS, reading.PIECE)


def summarise(blocks: Blocks, cell: int) -> Summary:
    """Summarises blocks as `summarise` in `ops/smm/screening.py` does."""
    count = len(blocks.starts)
    channels = blocks.channels
    swings = np.empty((2, count, channels))
    covariances = np.empty((count, channels, channels))

    def work(first: int, stop: int) -> None:
        sums = _sums(_DOUBLE, channels)
        reading.summarise(_raw(blocks), first, stop, cell, _rows(channels), sums, swings, covariances)

    in_shares(work, count)
    largest, least = torch.from_numpy(swings)
    return Summary(largest, least, torch.from_numpy(covariances))


def _tiles(whitened: Whitened, dtype: torch.dtype, workspace: Workspace) -> np.ndarray:
    """Returns the whitened samples as the tiles that `passes` describes."""
    blocks = whitened.blocks
    width = VECTORS * VECTOR_BYTES // dtype.itemsize
    shape = (len(blocks.starts), math.ceil(blocks.length / width), blocks.channels, width)
    tiles = workspace.get("tiles", blocks.samples.new_empty((), dtype=dtype), *shape).numpy()
    maps = pad(whitened.whitenings, (0, 0, 0, ROWS)).contiguous().numpy()
    map_of_block = whitened.whitening_of_block.numpy()

    def work(first: int, stop: int) -> None:
        rows = _rows(blocks.channels)
        reading.whiten(_raw(blocks), first, stop, maps, map_of_block, rows, _rows(blocks.channels), tiles)

    in_shares(work, len(tiles))
    return tiles


def solve(whitened: Whitened, dtype: torch.dtype, settings: Settings, workspace: Workspace) -> Estimate:
    """Fits whitened windows as `solve` in `ops/smm/solver.py` does, with their samples in `dtype`."""
    members = whitened.members.contiguous().numpy()
    follows = np.zeros(len(members), bool)
    if members.shape[1] > 1:  # windows that share a block also share its whitening
        follows[1:] = members[1:, 0] == members[:-1, 1]
    windows = solver.Windows(
        tiles=_tiles(whitened, dtype, workspace),
        length=whitened.blocks.length,
        members=members,
        ranks=whitened.kept.sum(1).numpy(),
        follows=follows,
        max_condition=MAX_CONDITION[dtype],
        scales=whitened.rough.contiguous().numpy().copy(),
        results=np.zeros((len(members), solver.RESULTS)),
    )
    settings = Settings(bool(settings.accelerated), int(settings.max_iter), float(settings.tol), float(settings.nu))

    of_thread = threading.local()

    def fit_run(first: int) -> None:
        if not hasattr(of_thread, "buffers"):
            of_thread.buffers = _buffers(windows.tiles, members.shape[1])
        solver.fit_run(windows, first, min(first + _RUN, len(members)), settings, of_thread.buffers)

    on_threads(fit_run, range(0, len(members), _RUN))
    nu, log_likelihood, converged, precise, iterations = torch.from_numpy(windows.results).split(1, dim=1)
    return Estimate(nu, torch.from_numpy(windows.scales), log_likelihood, converged > 0, precise > 0, iterations)
