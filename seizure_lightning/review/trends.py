"""The trends of a whole recording: a spectrogram for each side, their asymmetry, the amplitude, suppression and 1/ν.

Time is divided into at most `MOST_COLUMNS` columns, however long the recording is.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.fft import irfft

from seizure_lightning.console import track
from seizure_lightning.errors import InputError
from seizure_lightning.intervals import cut_up
from seizure_lightning.io import montage
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import parse
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.quality import by_second

#: Is part of the key of cached trends. Raise it when they change.
VERSION = 3
MOST_COLUMNS = 1500
HIGHEST_HERTZ = 20
_AMPLITUDE_BAND = slice(1, 15)  # of the spectrum, whose first row is 1 Hz: from 2 to 15 Hz, as in an aEEG
_SWING_SAMPLES = 128  # in a second
_SUPPRESSED = 10  # µV from peak to peak, as the ACNS has it
_SECONDS_AT_ONCE = 300
_MOST_CHANNELS = 32
_MIDLINE = 0.05  # a channel nearer to it than this belongs to neither side
_GAMMA_RATE = 200  # Hz; below this, 1/ν is taken in the β band


def _derivation(recording: Recording) -> montage.Derivation:
    """Returns the bipolar scalp channels or, without any, the first of the stored ones."""
    try:
        return montage.derive(recording, montage.any_bipolar(recording), "bipolar")
    except InputError:
        names = recording.channels[:_MOST_CHANNELS]
        return montage.Derivation(names, names, np.eye(len(names)))


def _sides(recording: Recording, channels: list[str]) -> dict[str, np.ndarray]:
    """Returns which channels each spectrogram averages, by its title."""
    right = np.array([0 if name in recording.contacts else positions.centre(parse(name)).right for name in channels])
    sides = {"Left": right < -_MIDLINE, "Right": right > _MIDLINE}
    return {title: chosen for title, chosen in sides.items() if chosen.any()} or {"All": np.ones(len(right), bool)}


def _listed(values: np.ndarray, decimals: int) -> Any:
    """Returns an array as lists for JSON, with None where it is not finite."""
    return np.where(np.isfinite(values), values.round(decimals), None).tolist()  # type: ignore[call-overload]


def _slow_spectrum(seconds: np.ndarray) -> np.ndarray:
    """Returns the Fourier transform of seconds (..., samples) from 0 Hz to just above `HIGHEST_HERTZ`."""
    phase = np.outer(np.linspace(0, 1, seconds.shape[-1], endpoint=False), np.arange(HIGHEST_HERTZ + 2))
    return (seconds @ np.exp(-2j * np.pi * phase).view(float)).view(complex)


def _power(spectrum: np.ndarray, samples: int) -> np.ndarray:
    """Returns the µV²/Hz from 1 Hz on, without the mean and under a Hann window, which mixes neighbouring bins."""
    centred = spectrum * (np.arange(spectrum.shape[-1]) > 0)
    tapered = centred[..., 1:-1] / 2 - (centred[..., :-2] + centred[..., 2:]) / 4
    return (tapered.real**2 + tapered.imag**2) * 16 / (3 * samples**2)


def _swings(seconds: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Returns the µV from peak to peak between 1 and 20 Hz, of seconds (channels, seconds, samples) that begin at 0."""
    samples = seconds.shape[2]
    level = spectrum - seconds[..., -1:] * _slow_spectrum(np.linspace(0, 1, samples))  # so that its ends meet
    return np.ptp(irfft(level[..., :-1], _SWING_SAMPLES), axis=2) * _SWING_SAMPLES / samples


class Trends:
    """Computes the trends step by step. `to_dict` returns what is known so far.

    Attributes:
        step: The seconds in a column.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._derivation = _derivation(recording)
        self._sides = _sides(recording, self._derivation.channels)
        self._band = "gamma" if recording.sfreq >= _GAMMA_RATE else "beta"
        self.step = max(1, math.ceil(recording.seconds / MOST_COLUMNS))
        columns = math.ceil(recording.seconds / self.step)
        self._log_power = {title: np.zeros((columns, HIGHEST_HERTZ)) for title in self._sides}
        self._seconds = {title: np.zeros(columns) for title in self._sides}
        self._lowest = np.full(columns, np.nan)
        self._highest = np.full(columns, np.nan)
        self._suppressed = np.zeros(columns)
        self._judged = np.zeros(columns)
        self._inverse_nu = np.full(columns, np.nan)

    def _spectra(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yields some seconds' columns (seconds,), their power in µV²/Hz (channels, seconds, hertz), and `_swings`."""
        recording = self._recording
        at_once = min(_SECONDS_AT_ONCE, recording.seconds_at_once(len(self._derivation.sources)))
        for start, stop in track(cut_up(recording.runs(), at_once), "Spectra"):
            stored = by_second(recording.read(start, stop, self._derivation.sources), stop - start)
            seconds = self._derivation.apply(stored.reshape(len(stored), -1)).reshape(-1, *stored.shape[1:])
            seconds = seconds - seconds[..., :1]  # a flat second then has no power at all
            spectrum = _slow_spectrum(seconds)
            yield np.arange(start, stop) // self.step, _power(spectrum, seconds.shape[2]), _swings(seconds, spectrum)

    def add_spectra(self) -> None:
        """Reads the recording once, for the spectrograms and the amplitude. Flat channels take no part."""
        if self._recording.sfreq <= 2 * HIGHEST_HERTZ:
            raise InputError(f"{self._recording.sfreq:g} Hz is too slow for trends.")
        for columns, power, swings in self._spectra():
            is_live = np.nan_to_num(power.sum(axis=2)) > 0
            live = np.ma.masked_array(power, np.broadcast_to(~is_live[..., None], power.shape))
            for title, chosen in self._sides.items():
                known = is_live[chosen].any(axis=0)
                np.add.at(self._log_power[title], columns[known], np.log10(live[chosen].mean(axis=0)[known] + 1e-12))
                np.add.at(self._seconds[title], columns[known], 1)
            amplitude = np.ma.median(np.ma.sqrt(live[..., _AMPLITUDE_BAND].sum(axis=2)), axis=0).filled(np.nan)
            np.fmin.at(self._lowest, columns, amplitude)
            np.fmax.at(self._highest, columns, amplitude)
            np.add.at(self._judged, columns, is_live.any(axis=0))
            np.add.at(
                self._suppressed, columns, ((swings < _SUPPRESSED) & is_live).sum(axis=0) > is_live.sum(axis=0) / 2
            )

    def add_inverse_nu(self) -> None:
        """Reads the recording again, and keeps the highest 1/ν in each column."""
        # These take seconds to import, which the spectrograms need not wait for.
        from seizure_lightning.devices import pick_device
        from seizure_lightning.features.index import NonGaussianity

        channels = self._derivation.channels
        kind = "bipolar" if parse(channels[0]).bipolar else "referential"
        extractor = NonGaussianity(band=self._band, channels=channels, montage=kind, notch=(50, 60))
        for chunk in extractor.resolve_for([self._recording]).stream(self._recording, pick_device("auto")):
            columns = np.arange(chunk.first, chunk.first + len(chunk.rows)) // self.step
            np.fmax.at(self._inverse_nu, columns, 1 / chunk.rows[:, 0].cpu().numpy())

    def to_dict(self) -> dict[str, Any]:
        """Returns the trends for the page. The spectrograms are in dB over 1 µV²/Hz, and the amplitude is RMS in µV.

        The asymmetry is (right − left) / (right + left) of the amplitude from 1 to 20 Hz. The suppression is the share
        of seconds in which most channels stay below 10 µV.
        """
        with np.errstate(invalid="ignore"):
            decibels = {title: 10 * self._log_power[title] / self._seconds[title][:, None] for title in self._sides}
            suppression = self._suppressed / self._judged
        amplitudes = {title: np.sqrt((10 ** (values / 10)).sum(axis=1)) for title, values in decibels.items()}
        left, right = (amplitudes.get(side, np.full(len(suppression), np.nan)) for side in ("Left", "Right"))
        return {
            "asymmetry": _listed((right - left) / (right + left), 2),
            "suppression": _listed(suppression, 2),
            "step": self.step,
            "spectrograms": {title: _listed(values, 0) for title, values in decibels.items()},
            "amplitude": _listed(np.stack([self._lowest, self._highest], axis=1), 1),
            "inverse_nu": _listed(self._inverse_nu, 3),
            "band": self._band,
        }
