"""The first look at the windows: which of them cannot be fitted, and the covariances of the others."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from seizure_lightning.ops.linalg import RANK_TOLERANCE, trace
from seizure_lightning.ops.smm.blocks import Blocks
from seizure_lightning.ops.smm.result import Flag

_DROPOUT = 1e-6  # a cell is flat below this share of the channel's largest swing in the window
_CELLS = 64  # a window is searched for dropouts in about this many cells
_SHORTEST_CELL = 16  # samples


class Summary(NamedTuple):
    """What is needed of each block's samples. A swing is the distance from a cell's lowest value to its highest."""

    largest_swing: Tensor  #: (blocks, channels)
    least_swing: Tensor  #: (blocks, channels)
    covariance: Tensor  #: (blocks, channels, channels) about zero, in float64


#: Summarises blocks, given the samples in a cell.
Summariser = Callable[[Blocks, int], Summary]


class Screened(NamedTuple):
    """One row for each window. Blocks that are not finite count as zero."""

    flag: Tensor  #: (windows,), which is `Flag.UNCONVERGED` for those that are to be fitted
    covariance: Tensor  #: (windows, channels, channels) in float64
    #: The mean of the blocks' covariances, each with a trace of 1, so that no burst of artefact rules it.
    shape: Tensor


def summarise(blocks: Blocks, cell: int) -> Summary:
    """Returns the blocks' summary, for cells of `cell` samples."""
    samples = blocks.gather()
    cells = samples.unfold(2, cell, cell)
    swing = cells.amax(3) - cells.amin(3)
    samples = samples.double()
    return Summary(swing.amax(2), swing.amin(2), samples @ samples.mT / blocks.length)


def _cell_of(window: int) -> int:
    return max(_SHORTEST_CELL, window // _CELLS)


def _flatness(largest: Tensor, least: Tensor) -> tuple[Tensor, Tensor]:
    """Returns whether each window is flat, and whether it is partly so, given its channels' swings (..., channels)."""
    alive = largest > RANK_TOLERANCE**0.5 * largest.amax(-1, keepdim=True)
    return ~alive.any(-1), (alive & (least <= _DROPOUT * largest)).any(-1)


def has_flat_part(x: Tensor, window: int, stride: int) -> Tensor:
    """Returns which windows (..., windows) of signals (..., channels, samples) are flat, or hold a dropout.

    A filter rings into such a stretch and so hides it. Ask this of the signal before the filter.
    """
    cell = min(window, _cell_of(window))
    cells = x.detach().unfold(-1, window, stride).unfold(-1, cell, cell)
    swing = (cells.amax(-1) - cells.amin(-1)).transpose(-3, -2)
    largest = swing.amax(-1)
    is_flat, drops_out = _flatness(largest, swing.amin(-1))
    _, is_out_throughout = _flatness(largest.amax(-2, keepdim=True), largest)  # a channel that is live elsewhere
    return is_flat | drops_out | is_out_throughout


def screen(blocks: Blocks, members: Tensor, summariser: Summariser = summarise) -> Screened:
    """Screens the windows that are made of the blocks in each row of `members` (windows, parts)."""
    window = blocks.length * members.shape[1]
    summary = summariser(blocks, min(blocks.length, _cell_of(window)))
    largest = _of_windows(summary.largest_swing, members).amax(1)
    least = _of_windows(summary.least_swing, members).amin(1)
    is_flat, drops_out = _flatness(largest, least)
    finite = trace(summary.covariance).isfinite()

    flag = members.new_full((len(members),), Flag.UNCONVERGED)
    flag = flag.masked_fill(drops_out, Flag.DROPOUT)
    flag = flag.masked_fill(is_flat, Flag.FLAT)
    flag = flag.masked_fill(~_of_windows(finite, members).all(1), Flag.NON_FINITE)

    covariance = summary.covariance.masked_fill_(~finite.view(-1, 1, 1), 0)
    shape = covariance / trace(covariance).clamp(min=1e-300).view(-1, 1, 1)
    return Screened(flag, _window_mean(covariance, members), _window_mean(shape, members))


def _of_windows(by_block: Tensor, members: Tensor) -> Tensor:
    return by_block.index_select(0, members.flatten()).unflatten(0, members.shape)


def _window_mean(by_block: Tensor, members: Tensor) -> Tensor:
    flat = torch.nn.functional.embedding_bag(members, by_block.flatten(1), mode="mean")
    return flat.view(-1, *by_block.shape[1:])
