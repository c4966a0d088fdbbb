"""SYNTHETIC changes to real EEG, to test a detector with. They share no code with the artefacts of its training."""

from collections.abc import Callable

import numpy as np
from scipy import signal

import seizure_lightning as sl
from seizure_lightning.io.channels import positions
from seizure_lightning.io.recordings.base import Recording

#: Changes EEG (channels, samples) in place, given its rate, the sample at which to begin, and random numbers.
Artefact = Callable[[np.ndarray, int, int, np.random.Generator], None]
_LASTING = 20  # seconds


def _noise(x: np.ndarray, rate: int, at: int, rng: np.random.Generator) -> None:
    x[rng.integers(len(x)), at : at + _LASTING * rate] += rng.normal(0, 200, _LASTING * rate)


def _pops(x: np.ndarray, rate: int, at: int, rng: np.random.Generator) -> None:
    channel = rng.integers(len(x))
    for second in np.arange(0, _LASTING, rng.uniform(0.5, 2)):
        start = at + int(second * rate)
        x[channel, start : start + rate] += rng.uniform(200, 600) * np.exp(-np.arange(rate) / (0.15 * rate))


def _gain(x: np.ndarray, rate: int, at: int, rng: np.random.Generator) -> None:
    x[:, at:] *= 5


def _calibration(x: np.ndarray, rate: int, at: int, rng: np.random.Generator) -> None:
    square = signal.square(2 * np.pi * rng.choice([0.5, 1, 2, 5]) * np.arange(_LASTING * rate) / rate)
    x[:, at : at + len(square)] = 100 * square * rng.uniform(0.9, 1.1, (len(x), 1))


def _impedance(x: np.ndarray, rate: int, at: int, rng: np.random.Generator) -> None:
    sine = np.sin(2 * np.pi * rng.choice([7.8, 10, 15, 20, 30]) * np.arange(_LASTING * rate) / rate)
    x[:, at : at + len(sine)] += sine * rng.uniform(100, 1000, (len(x), 1))


def _step(x: np.ndarray, rate: int, at: int, rng: np.random.Generator) -> None:
    x[:, at:] += rng.normal(0, 2000, (len(x), 1))


ARTEFACTS: dict[str, Artefact] = {
    "20 s of 200 µV noise on one channel": _noise,
    "20 s of pops": _pops,
    "a gain of 5 from midway": _gain,
    "calibration pulses": _calibration,
    "an impedance check": _impedance,
    "a DC step": _step,
}
#: Each returns EEG (channels, samples) at a rate as other equipment would give it.
EQUIPMENT: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "at half the gain": lambda x, rate: x / 2,
    "at twice the gain": lambda x, rate: 2 * x,
    "through a 1.6 Hz high-pass": lambda x, rate: signal.sosfilt(
        signal.butter(1, 1.6, "high", fs=rate, output="sos"), x
    ),
    "through a 30 Hz low-pass": lambda x, rate: signal.sosfilt(signal.butter(4, 30, fs=rate, output="sos"), x),
}


def like(recording: Recording, x: np.ndarray) -> Recording:
    """Returns other samples (channels, samples) with a recording's channels and rate."""
    return sl.read_recording(x, channels=recording.channels, sfreq=recording.sfreq)


def low_passed(recording: Recording) -> Recording:
    """Returns a recording as the seizure-free cohorts' equipment would give it: below 40 Hz, at 128 Hz, by 0.5 µV."""
    x = signal.sosfiltfilt(signal.butter(8, 40, fs=recording.sfreq, output="sos"), recording.read())
    x = signal.resample_poly(x, 128, round(recording.sfreq), axis=1, padtype="line")
    return sl.read_recording(np.round(2 * x) / 2, channels=recording.channels, sfreq=128)


def mirrored(recording: Recording) -> Recording:
    """Returns a referential recording with left and right swapped."""
    return like(recording, recording.read()[positions.mirror_order(recording.wiring)])


def repeated(x: np.ndarray, samples: int) -> np.ndarray:
    """Returns EEG (channels, samples) over and over, up to a length."""
    return np.tile(x, (1, samples // x.shape[1] + 1))[:, :samples]
