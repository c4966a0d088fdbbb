"""The stretches of EEG that a review page holds, cut down to fit the page's size."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import resample_poly

from seizure_lightning.io import montage
from seizure_lightning.io.recordings.base import Recording

_MOST_SAMPLES = 15_000_000  # in a page, which is 40 MB as text
_USUAL_RATE = 256
_LOW_RATE = 128
_SHORTEST = 20  # seconds in an excerpt
_LONGEST = 300
_LARGEST_DIGIT = 32767
_MISSING = -32768
_FEWEST_TRACES = 4  # in a montage that is offered


class Plan(NamedTuple):
    """How excerpts fit a page: their rate in Hz, the most seconds in one, and how many of them are kept."""

    rate: int
    longest: int
    kept: int


def plan_excerpts(lengths: np.ndarray, traces: int, sfreq: float) -> Plan:
    """Returns how to fit excerpts of these lengths in seconds. The rate gives way first, and their number last."""
    rate = max(1, round(min(sfreq, _USUAL_RATE)))
    if np.minimum(lengths, _LONGEST).sum() * traces * rate > _MOST_SAMPLES:
        rate = min(rate, _LOW_RATE)
    room = _MOST_SAMPLES // (traces * rate)
    longest = _LONGEST
    while longest > _SHORTEST and np.minimum(lengths, longest).sum() > room:
        longest -= 1
    return Plan(rate, longest, int((np.minimum(lengths, longest).cumsum() <= room).sum()))


def read_excerpt(recording: Recording, channels: list[str], start: int, stop: int, rate: int) -> np.ndarray:
    """Returns EEG in µV about its median, shaped (channels, (stop - start) × rate), with NaN in gaps."""
    eeg = np.ma.masked_invalid(recording.read(start, stop, channels))
    missing = np.ma.getmaskarray(eeg)
    centred = (eeg - np.ma.median(eeg, axis=1, keepdims=True)).filled(0)
    up, down = Fraction(rate / recording.sfreq).limit_denominator(200).as_integer_ratio()
    resampled = resample_poly(centred, up, down, axis=1, padtype="line")
    # The ratio is rounded, so the result is stretched to its exact length by taking the nearest samples.
    position = np.arange((stop - start) * rate) / ((stop - start) * rate)
    nearest = (position * resampled.shape[1]).round().astype(int).clip(max=resampled.shape[1] - 1)
    return np.where(missing[:, (position * missing.shape[1]).astype(int)], np.nan, resampled[:, nearest])


def quantise(eeg: np.ndarray) -> tuple[bytes, list[float]]:
    """Returns EEG (channels, samples) as 16-bit integers, and the µV in one step of each channel."""
    steps = np.fmax.reduce(np.abs(eeg), axis=1, initial=1e-3) / _LARGEST_DIGIT
    digits = np.nan_to_num(eeg / steps[:, None], nan=_MISSING).round().astype("<i2")
    return digits.tobytes(), steps.tolist()


def montages_of(recording: Recording, stored: list[str]) -> dict[str, list[Any]]:
    """Returns the montages that the `stored` channels give. Each trace has its name and its [channel, weight] pairs."""
    montages = {}
    for kind, title in [("bipolar", "Bipolar"), ("average", "Common average")]:
        names = montage.available(recording, kind)
        if len(names) < _FEWEST_TRACES:
            continue
        derivation = montage.derive(recording, names, kind)
        if set(derivation.sources) <= set(stored):
            places = [stored.index(source) for source in derivation.sources]
            montages[title] = [
                [name, [[place, weight] for place, weight in zip(places, weights) if weight != 0]]
                for name, weights in zip(names, derivation.matrix.tolist())
            ]
    montages["As recorded"] = [[name, [[place, 1]]] for place, name in enumerate(stored)]
    return montages
