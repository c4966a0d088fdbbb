"""Whether each second of each channel holds EEG. No later second has a say, in files and streams alike."""

from enum import IntEnum
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from seizure_lightning.io.recordings.dropouts import bridge, stuck

_FLAT_MICROVOLTS = 1e-6  # a stretch that swings by less is flat
_PARTS_OF_A_SECOND = 4  # a channel is flat in a second if it is flat in one such part
_FEWEST_SAMPLES_IN_A_PART = 8

# A channel that swings widely may lie on the ends of its amplifier's range, for a share of the second.
_WIDE_SWING = 100.0  # µV
_CLIPPED_SHARE = 0.1
_SATURATED_SHARE = 0.5
_SAMPLES_COMPARED = 64  # in a second, at least

# The spectrum is taken at these frequencies in Hz. Amplitudes are RMS in µV up to 34 Hz, which leaves the mains out.
_HERTZ = np.array([*range(2, 36, 2), 50, 60])
_SLOW = _HERTZ <= 12
_FAST = (_HERTZ >= 18) & (_HERTZ <= 34)
_MAINS = _HERTZ >= 50
_SLOWEST_RATE = 80  # Hz; below it there is no such spectrum, and only flat and missing seconds are found

# EEG has far more slow power than fast power. An amplifier's hiss has as much of each, so its tilt is 1.
_SILENT = 0.3  # µV; anything below this is off
_FAINT = 1.5  # µV; one channel below this is off if it has little tilt, or if it is mostly mains
_FAINT_TILT = 4.0
_FAR_SMALLER = 0.25  # than the larger channels; beside its reference, an electrode is faint without being off
_MOSTLY_MAINS = 10.0  # times the power of the rest
_QUIET = 4.0  # µV; most channels below this are off if they have no tilt together, which is measured more exactly
_QUIET_TILT = 1.5
_QUIET_FIELD = 0.085  # and if the less alike half of their pairs correlate by less than this, on average
_QUIET_UNEVENNESS = 1.5  # and if their common spectrum is as flat as chance leaves it, which is about 0.6
_FEWEST_FOR_A_FIELD = 8  # channels
_MAIN_WEIGHT = 0.5  # a channel is left out with a source that has this weight in it


class Fault(IntEnum):
    """What is wrong with one second of one channel."""

    NONE = 0
    MISSING = 1
    FLAT = 2
    SATURATED = 3
    OFF = 4
    STUCK = 5


class Quality(NamedTuple):
    """The state of some seconds. The *sources* are a file's own channels, and the *channels* are made of them.

    Attributes:
        faults: Each source's `Fault`, shaped (sources, seconds).
        amplitude: Each source's RMS in µV from 2 to 34 Hz, shaped (sources, seconds).
        clipped: Whether a source's peaks are cut off, shaped (sources, seconds). That alone is no fault.
        bridged: Whether a few of a source's samples were lost, shaped (sources, seconds). Nor is that.
        hiss: Whether most channels hold only hiss, shaped (seconds,).
        left_out: Whether a channel holds no EEG, shaped (channels, seconds).
        spoilt: Whether it is missing, saturated or stuck, which is worse than silent, shaped (channels, seconds).
    """

    faults: np.ndarray
    amplitude: np.ndarray
    clipped: np.ndarray
    bridged: np.ndarray
    hiss: np.ndarray
    left_out: np.ndarray
    spoilt: np.ndarray

    def during(self, seconds: slice) -> "Quality":
        """Returns the state of some of the seconds."""
        return Quality(*(values[..., seconds] for values in self))


def by_second(eeg: np.ndarray, seconds: int) -> np.ndarray:
    """Returns samples (channels, samples) that last whole `seconds` as (channels, seconds, samples in a second)."""
    length, rest = divmod(eeg.shape[1], seconds)
    if rest == 0:
        return eeg.reshape(len(eeg), seconds, length)
    firsts = np.linspace(0, eeg.shape[1], seconds, endpoint=False).astype(int)
    return eeg[:, firsts[:, None] + np.arange(length)]


@lru_cache(maxsize=16)
def _waves(length: int) -> np.ndarray:
    """Returns tapered cosines and then sines (length, 2 × frequencies), which are blind to an offset and a drift."""
    time = np.arange(length) / length
    taper = np.sin(np.pi * time) ** 2
    phase = 2 * np.pi * np.outer(time, _HERTZ)
    waves = taper[:, None] * np.hstack([np.cos(phase), np.sin(phase)])
    trend, _ = np.linalg.qr(np.vander(time, 2))
    waves -= trend @ (trend.T @ waves)
    waves *= np.sqrt(4 / (length * np.square(taper).sum()))  # the powers, 2 Hz apart, then sum to the variance
    return waves.astype(np.float32)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _power(coefficients: np.ndarray) -> np.ndarray:
    cosines, sines = np.split(np.square(coefficients), 2, axis=-1)
    return cosines + sines


def _amplitude(power: np.ndarray) -> np.ndarray:
    return np.sqrt(power @ ~_MAINS)


def _field(coefficients: np.ndarray) -> np.ndarray:
    """Returns how alike even the less alike channels are, shaped (seconds,). Hiss is each electrode's own."""
    waves = (coefficients * np.tile(~_MAINS, 2)).swapaxes(0, 1)
    waves /= np.linalg.norm(waves, axis=2, keepdims=True) + 1e-30
    first, second = np.triu_indices(len(coefficients), 1)
    correlations = np.sort(np.abs(waves @ waves.swapaxes(1, 2))[:, first, second], axis=1)
    return correlations[:, : len(first) // 2].mean(axis=1)


def _unevenness(power: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Returns how far the chosen channels' mean spectrum is from flat, times their number, shaped (seconds,)."""
    shares = power[..., ~_MAINS] / (_amplitude(power)[..., None] ** 2 + 1e-30)
    spectrum = np.sum(shares, axis=0, where=chosen[..., None]) + 1e-30
    return chosen.sum(axis=0) * (np.log(spectrum.mean(axis=1)) - np.log(spectrum).mean(axis=1))


def _hissing_together(coefficients: np.ndarray, power: np.ndarray, is_live: np.ndarray) -> np.ndarray:
    """Returns the channels (channels, seconds) that hiss, in the seconds in which most of the live ones do."""
    quiet = is_live & (_amplitude(power) < _QUIET)
    slow = np.sum(power @ _SLOW / _SLOW.sum(), axis=0, where=quiet)
    fast = np.sum(power @ _FAST / _FAST.sum(), axis=0, where=quiet)
    is_hiss = _are_most(quiet, is_live) & (slow < _QUIET_TILT * fast)
    if is_hiss.any() and len(power) >= _FEWEST_FOR_A_FIELD:  # small EEG with some muscle has no tilt either
        is_flat = _unevenness(power[:, is_hiss], quiet[:, is_hiss]) < _QUIET_UNEVENNESS
        is_hiss[is_hiss] = is_flat & (_field(coefficients[:, is_hiss]) < _QUIET_FIELD)
    return quiet & is_hiss


def _are_most(chosen: np.ndarray, among: np.ndarray) -> np.ndarray:
    return 2 * chosen.sum(axis=0) > among.sum(axis=0)


def _off_alone(power: np.ndarray) -> np.ndarray:
    """Returns the channels (channels, seconds) that are off, whatever the others are."""
    amplitude = _amplitude(power)
    has_no_tilt = power @ _SLOW / _SLOW.sum() < _FAINT_TILT * (power @ _FAST / _FAST.sum())
    is_mostly_mains = power @ _MAINS > _MOSTLY_MAINS * amplitude**2
    return (amplitude < _SILENT) | ((amplitude < _FAINT) & (has_no_tilt | is_mostly_mains))


def _in_time(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the faults that samples (sources, seconds, n) show as they are, and whether each second is clipped."""
    length = samples.shape[2]
    parts = _PARTS_OF_A_SECOND if length >= _PARTS_OF_A_SECOND * _FEWEST_SAMPLES_IN_A_PART else 1
    edges = np.arange(parts) * length // parts
    highest = np.maximum.reduceat(samples, edges, axis=2)
    lowest = np.minimum.reduceat(samples, edges, axis=2)
    top = highest.max(axis=2)
    bottom = lowest.min(axis=2)

    wide = (top - bottom > _WIDE_SWING) & (parts > 1)
    compared = samples[..., :: max(1, length // _SAMPLES_COMPARED)][wide]
    share_on_ends = np.zeros(wide.shape)
    share_on_ends[wide] = ((compared == top[wide, None]) | (compared == bottom[wide, None])).mean(axis=1)

    faults = np.zeros(wide.shape, np.int8)
    faults[(highest - lowest).min(axis=2) < _FLAT_MICROVOLTS] = Fault.FLAT
    faults[share_on_ends >= _SATURATED_SHARE] = Fault.SATURATED
    faults[~np.isfinite(top - bottom)] = Fault.MISSING
    return faults, share_on_ends >= _CLIPPED_SHARE


def _without_eeg(coefficients: np.ndarray, is_live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns which of a model's channels hold no EEG (channels, seconds), and whether most of them hiss (seconds,).

    A file's own channels cannot tell. They may all share one large wave, or their reference may leave little of them.
    """
    power = _power(coefficients)
    if (_amplitude(power) >= _QUIET).all():  # as nearly always
        return np.zeros(is_live.shape, bool), np.zeros(is_live.shape[1], bool)
    hissing = _hissing_together(coefficients, power, is_live)
    faint = is_live & _off_alone(power)
    silent = _amplitude(power) < _SILENT  # as between two electrodes that are bridged
    return hissing | silent | (faint & _are_most(faint, is_live)), np.asarray(hissing.any(axis=0))


def judge(sources: np.ndarray, seconds: int, matrix: np.ndarray, earlier: np.ndarray | None = None) -> Quality:
    """Returns the state of some whole seconds.

    Args:
        sources: A file's own channels in µV, shaped (sources, samples).
        seconds: Their length.
        matrix: The weights (channels, sources) of the channels that a model is given.
        earlier: The sources' samples just before these, which a stuck buffer may repeat.
    """
    amplitude = np.full((len(sources), seconds), np.nan)
    empty = np.zeros((len(matrix), seconds), bool)
    hiss = np.zeros(seconds, bool)
    is_main = np.abs(matrix) >= _MAIN_WEIGHT
    # NumPy's further threads would go on spinning after each product, and halve the speed of torch's.
    with np.errstate(invalid="ignore", over="ignore"), _thread_pools().limit(limits=1):
        whole, bridged = bridge(sources.astype(np.float32), seconds)
        samples = by_second(whole, seconds)
        faults, clipped = _in_time(samples)
        is_stuck = stuck(whole, seconds, None if earlier is None else earlier.astype(np.float32))
        faults[(faults == Fault.NONE) & is_stuck] = Fault.STUCK
        if samples.shape[2] >= _SLOWEST_RATE:
            coefficients = samples @ _waves(samples.shape[2])
            coefficients[faults == Fault.MISSING] = 0
            power = _power(coefficients)
            amplitude = _amplitude(power)
            is_live = faults == Fault.NONE
            of_channels = (matrix.astype(np.float32) @ coefficients.swapaxes(0, 1)).swapaxes(0, 1)
            empty, hiss = _without_eeg(of_channels, ~(is_main @ ~is_live))
            gives_no_eeg = (is_main.T @ empty) & ~(is_main.T @ ~empty)
            is_far_smaller = amplitude < _FAR_SMALLER * np.sort(amplitude, axis=0)[3 * len(amplitude) // 4]
            faults[is_live & (gives_no_eeg | (is_far_smaller & _off_alone(power)))] = Fault.OFF

    spoilt = (matrix != 0) @ ((faults == Fault.MISSING) | (faults == Fault.SATURATED) | (faults == Fault.STUCK))
    left_out = is_main @ (faults != Fault.NONE)
    return Quality(faults, amplitude, clipped, bridged, hiss, left_out | spoilt | empty, spoilt)
