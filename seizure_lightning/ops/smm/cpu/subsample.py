"""Every k-th sample of a window, and the full passes that say how all samples differ from those.

A window's blocks take turns in the slots of these arrays, so that sliding on replaces one slot.
"""

import math
from typing import NamedTuple

from numpy import ndarray

from seizure_lightning.ops.jit import inner, spliced
from seizure_lightning.ops.smm.cpu import passes, small
from seizure_lightning.ops.smm.cpu.passes import Buffers, Moments
from seizure_lightning.ops.smm.cpu.state import FULL_SCATTER, SPARE, Windows


class Subsample(NamedTuple):
    """What one thread keeps of the window that it fits. The first three arrays have the samples' dtype."""

    tiles: ndarray  #: as `passes` describes them, with a single block that holds all the slots
    contrast: ndarray  #: (a block's padded samples,), each one's count among all samples less that in the subsample
    weights: ndarray  #: (slots, a block's padded samples), the EM weights that `FULL_SCATTER` was summed with
    stale: ndarray  #: (slots + 1,), each block's squared staleness, and last the sum of those that have left
    anchor: ndarray  #: ν and the moments of the last fit's last full pass; ν is 0 if it left none
    parts: ndarray  #: [0], which names the single block


@inner
def pick(windows: Windows, index: int, part: int, subsample: Subsample) -> None:
    """Copies every k-th sample of one of a window's blocks into its slot."""
    _, _, channels, width = subsample.tiles.shape
    source = windows.tiles[windows.members[index, part]].flat
    target = subsample.tiles.flat
    count = windows.length // windows.thinning
    slot = (index + part) % windows.members.shape[1]
    from_tile, from_lane = divmod(windows.thinning // 2, width)  # from the middle, which halves the error at the ends
    to_tile, to_lane = divmod(slot * count, width)
    for _ in range(count):
        for channel in range(channels):
            value = source[(from_tile * channels + channel) * width + from_lane]
            target[(to_tile * channels + channel) * width + to_lane] = value
        from_lane += windows.thinning
        while from_lane >= width:
            from_tile, from_lane = from_tile + 1, from_lane - width
        to_lane += 1
        if to_lane == width:
            to_tile, to_lane = to_tile + 1, 0


@inner
def _keep_weights(t: ndarray, nu: float, dim: int, weights: ndarray) -> None:
    gain, one = t.dtype.type((nu + dim) / nu), t.dtype.type(1)
    for sample in range(len(weights)):
        weights[sample] = gain / (one + t[sample])


@spliced
def slide(windows: Windows, index: int, subsample: Subsample, buffers: Buffers) -> Moments:
    """Moves on from the window before, at its anchor. Updates `FULL_SCATTER`, and returns all samples' moments."""
    dim = windows.ranks[index]
    parts = windows.members.shape[1]
    scatter, of_block = buffers.matrices[FULL_SCATTER], buffers.matrices[SPARE]
    nu, mean_log, mean_u, mean_u2 = subsample.anchor[0], subsample.anchor[1], subsample.anchor[2], subsample.anchor[3]
    for comes in range(2):
        block = windows.members[index, parts - 1 :] if comes else windows.members[index - 1, :1]
        sign = 1.0 if comes else -1.0
        log, u, u2 = passes.statistics(windows.tiles, block, dim, parts * windows.length, buffers, of_block)
        mean_log, mean_u, mean_u2 = mean_log + sign * log, mean_u + sign * u, mean_u2 + sign * u2
        small.combine(dim, 1.0, scatter, sign, of_block, scatter)
    slot = (index - 1) % parts
    _keep_weights(buffers.t, nu, dim, subsample.weights[slot])
    subsample.stale[parts] += subsample.stale[slot]
    pick(windows, index, parts - 1, subsample)
    return mean_log, mean_u, mean_u2


@inner
def staleness(windows: Windows, index: int, nu: float, subsample: Subsample, t: ndarray) -> float:
    """Estimates from all samples' t how far the weights' changes have moved the scatter, unseen by the subsample.

    A sample's whitened product z zᵀ has the norm Δ = νt, which is also its trace. So a block's sum of traces is the
    exact error if one spike makes it, and has the same variance as the error if many samples do.
    """
    parts, padded = subsample.weights.shape
    gain, one = t.dtype.type((nu + windows.ranks[index]) / nu), t.dtype.type(1)
    squares = subsample.stale[parts]
    total = 0.0
    for part in range(parts):
        slot = (index + part) % parts
        of_block, before = t[part * padded :], subsample.weights[slot]
        unseen = t.dtype.type(0)
        for sample in range(padded):
            change = gain / (one + of_block[sample]) - before[sample]
            unseen += subsample.contrast[sample] * change * of_block[sample]
        error = unseen * nu / (parts * windows.length)
        subsample.stale[slot] = error * error
        squares += error * error
        total += error
    return max(math.sqrt(squares), abs(total))


@spliced
def renew(windows: Windows, index: int, nu: float, subsample: Subsample, buffers: Buffers) -> None:
    """Sums `FULL_SCATTER` anew, from all samples' t."""
    dim = windows.ranks[index]
    parts, padded = subsample.weights.shape
    share = 1 / (parts * windows.length)
    passes.scatter(windows.tiles, windows.members[index], dim, 1.0, share, buffers, buffers.matrices[FULL_SCATTER])
    for part in range(parts):
        _keep_weights(buffers.t[part * padded :], nu, dim, subsample.weights[(index + part) % parts])
    small.clear(subsample.stale)
