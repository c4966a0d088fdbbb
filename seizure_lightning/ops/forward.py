"""Filtering and resampling with the past alone, for signals that arrive piece by piece.

Each sample hangs on the one before, so this runs on the CPU, in float64. No result depends on how the pieces are cut.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import signal

from seizure_lightning.ops.filters import ROLLOFF, ZEROS, Band, sections_of, windowed_sinc


class ForwardFilters:
    """The Butterworth band-passes of `filter_bank`, run forwards only. They begin at rest."""

    def __init__(self, bands: Sequence[Band], sfreq: float, notch: Sequence[float], channels: int) -> None:
        self._sections = [sections_of(band, sfreq, notch) for band in bands]
        self._states = [np.zeros((len(sections), channels, 2)) for sections in self._sections]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Returns the next samples (channels, samples) in each band, shaped (bands, channels, samples)."""
        filtered = np.empty((len(self._sections), *x.shape), np.float32)
        for band, sections in enumerate(self._sections):
            filtered[band], self._states[band] = signal.sosfilt(sections, x, zi=self._states[band])
        return filtered


@cache
def _resampling_matrix(samples: int, history: int, rate: int) -> np.ndarray:
    """Returns the matrix that turns a second of `samples`, after `history` earlier ones, into `rate` samples."""
    cutoff = ROLLOFF * min(samples, rate)  # zero crossings of the kernel in a second
    delay = ZEROS / cutoff
    inputs = (np.arange(history + samples) - history) / samples
    outputs = np.arange(rate) / rate - delay
    return cutoff / samples * windowed_sinc(cutoff * (inputs[:, None] - outputs))


class ForwardResampler:
    """Brings a signal from `sfreq` to `rate` Hz, a second at a time, with the kernel of `resample`.

    The kernel's later half would lie in the future, so the result is delayed by that: 0.2 s at 128 Hz. Where `sfreq` is
    no whole number, seconds differ by a sample, and each is taken to last exactly one second.
    """

    def __init__(self, sfreq: float, rate: int, channels: int) -> None:
        self._rate = rate
        self._changes_nothing = sfreq == rate
        reach = math.ceil(2 * ZEROS / ROLLOFF * max(1, math.ceil(sfreq) / rate))
        self._history = np.zeros((channels, reach))

    def __call__(self, second: np.ndarray) -> np.ndarray:
        """Returns the next second (channels, samples) at the new rate."""
        if self._changes_nothing:
            return second
        reach = self._history.shape[1]
        known = np.hstack([self._history, second])
        self._history = known[:, -reach:]
        return known @ _resampling_matrix(second.shape[1], reach, self._rate)
