"""The size and the form of each channel's waves, and how they change. Every result is shaped (channels, seconds, n).

Measures without a unit are shifted and scaled to vary by about 1.
"""

import itertools
import math

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool1d, pad

from seizure_lightning.features.block import Block
from seizure_lightning.features.scalp.columns import EDGES
from seizure_lightning.ops.bands import power_of

LEAST_POWER = 1e-3  #: µV², which is far below an amplifier's noise
DRIFT = 4  #: seconds on either side over which a change is measured
_LEVEL_WINDOW = 2  # seconds
_LONG_MEAN = 16  # samples; the mean of fewer is faster as a matrix product
_CACHED_SAMPLES = 160_000  # so many are transformed at once on a CPU, since they stay in its cache


def spectra(block: Block, signal: Tensor, window: int, highest: float) -> Tensor:
    """Returns the power in µV² below `highest` Hz around each wanted second, with `window` bins to a hertz.

    `signal` (channels, samples) spans the whole block, at any rate.
    """
    rate = signal.shape[1] // block.seconds
    cut, window_of_second = block.centred(signal, window)
    length = window * rate
    unit = math.sqrt(3 / 16) * length  # makes the bins sum to the variance
    taper = torch.hann_window(length, device=signal.device) / unit
    windows = cut.unfold(1, length, rate)
    at_once = max(1, _CACHED_SAMPLES // windows[0].numel()) if signal.is_cpu else len(windows)
    bins = round(highest * window)
    powers = [power_of(torch.fft.rfft(some * taper).narrow(2, 0, bins)) for some in windows.split(at_once)]
    return torch.cat(powers).index_select(1, window_of_second)


def averaged(block: Block, signal: Tensor, rate: int) -> Tensor:
    """Returns a signal (channels, samples) at a lower `rate`, by the mean of each new sample's time."""
    if block.sfreq % rate == 0 and block.sfreq >= _LONG_MEAN * rate:
        return signal.unflatten(1, (-1, block.sfreq // rate)).mean(2)
    identity = torch.eye(block.sfreq, dtype=signal.dtype, device=signal.device)
    return (signal.unflatten(1, (block.seconds, -1)) @ adaptive_avg_pool1d(identity, rate)).flatten(1)


def window_means(block: Block, by_second: Tensor, window: int) -> Tensor:
    """Returns the means of values (..., all seconds of the block) over an odd `window` around each wanted second."""
    cut, window_of_second = block.centred(by_second, window)
    return cut.unfold(-1, window, 1).mean(-1).index_select(-1, window_of_second)


def levels(block: Block, eeg: Tensor) -> Tensor:
    """Returns the log power in each band over 2 s, and that of the line length over 1 s."""
    power = spectra(block, eeg, _LEVEL_WINDOW, EDGES[-1])
    bins = [round(edge * _LEVEL_WINDOW) for edge in EDGES]
    bands = [power[..., low:high].sum(2) for low, high in itertools.pairwise(bins)]
    line_length = block.by_second(pad(eeg.diff().abs(), (1, 0))).mean(2).T
    return (torch.stack([*bands, line_length.square()], dim=2) + LEAST_POWER).log()


def _skew_and_kurtosis(block: Block, signal: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the size of the skewness, whose sign would follow the wiring, and the log of the kurtosis, over 3 s."""
    seconds = signal.unflatten(1, (block.seconds, -1))
    squares = seconds.square()
    moments = torch.stack([squares.mean(2), (squares * seconds).mean(2), squares.square().mean(2)])
    second, third, fourth = window_means(block, moments, 3)
    second = second + LEAST_POWER
    return (third / second**1.5).abs(), (fourth / second.square()).clamp(min=1).log()


def shapes(block: Block, eeg: Tensor) -> Tensor:
    """Returns the columns of the group "shape"."""
    skew, kurtosis = _skew_and_kurtosis(block, eeg)
    sawtooth, sharpness = _skew_and_kurtosis(block, pad(eeg.diff(), (1, 0)))
    return torch.stack([2 * skew.sqrt() - 1, 2 * kurtosis - 2.5, 2 * sawtooth.sqrt() - 1, 2 * sharpness - 2.5], dim=2)


def drift_span(causal: bool) -> tuple[int, int]:
    """Returns the seconds before and after a second between which `evolution` measures its change."""
    return (2 * DRIFT, 0) if causal else (DRIFT, DRIFT)


def evolution(level: Tensor, rhythm: Tensor, causal: bool) -> Tensor:
    """Returns how the main rhythm's frequency, and the mean level, change over the 8 s of `drift_span`."""
    seconds = torch.arange(level.shape[1], device=level.device)
    back, ahead = drift_span(causal)
    before = (seconds - back).clamp(min=0)
    after = (seconds + ahead).clamp(max=len(seconds) - 1)
    frequency = rhythm[..., 0]
    height = rhythm[..., 1]
    is_a_rhythm = (2 * torch.minimum(height[:, before], height[:, after])).sigmoid()
    mean_level = level.mean(2)
    frequency_drift = (3 * (frequency[:, after] - frequency[:, before])).tanh() * is_a_rhythm
    return torch.stack([2 * frequency_drift, (mean_level[:, after] - mean_level[:, before]).tanh()], dim=2)
