"""What goes wrong between an amplifier and its file: a few samples are lost, or a buffer is written over and over."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MOST_BRIDGED = 0.1  #: the share of a channel's second that may be lost
LONGEST_BUFFER = 2  #: seconds
_FIRST_COMPARED = 4  # samples, which rule out nearly every lag
_FEWEST_COMPARED = 16


def _edges(samples: int, seconds: int) -> np.ndarray:
    return np.linspace(0, samples, seconds + 1).round().astype(int)


def can_be_bridged(is_lost: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns whether each sample (samples,) lies in a second that has lost few enough."""
    second = ((np.arange(len(is_lost)) + 0.5) / sfreq).astype(int)
    return (np.bincount(second, is_lost) <= MOST_BRIDGED * np.bincount(second))[second]


def bridge(sources: np.ndarray, seconds: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws a straight line over the few samples that a second lacks, from that second alone.

    Args:
        sources: Whole seconds, shaped (sources, samples).
        seconds: Their length.

    Returns:
        The samples, and whether any were filled in, shaped (sources, seconds).
    """
    if np.isfinite(sources).all():
        return sources, np.zeros((len(sources), seconds), bool)
    is_lost = ~np.isfinite(sources)
    edges = _edges(sources.shape[1], seconds)
    lost = np.add.reduceat(is_lost, edges[:-1], axis=1, dtype=int)
    is_bridged = (lost > 0) & (lost <= MOST_BRIDGED * np.diff(edges))
    sources = sources.copy()
    for source, second in np.argwhere(is_bridged):
        values = sources[source, edges[second] : edges[second + 1]]
        known = np.flatnonzero(np.isfinite(values))
        values[:] = np.interp(np.arange(len(values)), known, values[known])
    return sources, is_bridged


def stuck(sources: np.ndarray, seconds: int, earlier: np.ndarray | None = None) -> np.ndarray:
    """Returns whether the later half of each second repeats earlier samples exactly, shaped (seconds,).

    Args:
        sources: Whole seconds, shaped (sources, samples).
        seconds: Their length.
        earlier: The samples before them, if there are any.
    """
    rate = sources.shape[1] // seconds
    is_stuck = np.zeros(seconds, bool)
    if rate // 2 < _FEWEST_COMPARED:
        return is_stuck
    reach = LONGEST_BUFFER * (rate + 1)
    parts = [sources] if earlier is None else [earlier, sources]
    # One number stands for all channels of a sample. What comes before the first is equal to nothing.
    sums = np.concatenate([np.full(reach + rate, np.nan), *map(_sum_of_sizes, parts)])
    ends = len(sums) - sources.shape[1] + _edges(sources.shape[1], seconds)[1:]

    recent = sliding_window_view(sums, reach + _FIRST_COMPARED)[ends - reach - _FIRST_COMPARED]
    may_repeat = np.ones((seconds, reach), bool)
    for back in range(_FIRST_COMPARED):
        may_repeat &= recent[:, back : back + reach] == recent[:, reach + back, None]
    for second in np.flatnonzero(may_repeat.any(axis=1)):
        half = np.arange(ends[second] - rate // 2, ends[second])
        lags = reach - np.flatnonzero(may_repeat[second])
        is_moving = np.ptp(sums[half]) > 0
        is_stuck[second] = is_moving and any(np.array_equal(sums[half], sums[half - lag]) for lag in lags)
    return is_stuck


def _sum_of_sizes(sources: np.ndarray) -> np.ndarray:
    sums = np.abs(sources).sum(axis=0)
    return sums if np.isfinite(sums).all() else np.abs(np.nan_to_num(sources, posinf=0, neginf=0)).sum(axis=0)
