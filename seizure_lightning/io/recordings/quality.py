"""Signs that a recording cannot support a result: flat, clipped or broken stretches, hiss, and wrong units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from seizure_lightning.console import track
from seizure_lightning.errors import listing
from seizure_lightning.intervals import Interval, cut_up, total_length
from seizure_lightning.io.recordings.base import Recording

_SECONDS_AT_ONCE = 120
#: A second is clipped if this share of its samples, and at least four, lie on the channel's extreme value.
_PINNED_SHARE = 0.02

# `diagnose` reads the opening of a long recording, and short stretches that are spread evenly over the rest.
_STRETCH_SECONDS = 10
_OPENING_STRETCHES = 30
_SPREAD_STRETCHES = 90
# Amplitudes are standard deviations within a second, in µV.
_LEAST_EEG = 0.1
_MOST_EEG = 2000.0
_HISS = 1.5
_WHITE_HISS = 6.0  # up to this, a signal is hiss if it is white
_WHITE_CORRELATION = 0.25  # between one sample and the next
_LOOSE_FACTOR = 5.0  # times the median channel's amplitude
_LOOSE_AMPLITUDE = 50.0
_LASTING_SECONDS = 60  # a fault is reported if it lasts this long, or for this share of the time:
_LASTING_SHARE = 0.25


def by_second(recording: Recording, interval: Interval, channels: Sequence[str] | None = None) -> np.ndarray:
    """Returns the samples in an interval, shaped (channels, seconds, samples in a second)."""
    start, stop = interval
    eeg = recording.read(start, stop, channels)
    firsts = np.linspace(0, eeg.shape[1], stop - start, endpoint=False).astype(int)
    return eeg[:, firsts[:, None] + np.arange(eeg.shape[1] // (stop - start))]


@dataclass
class Faults:
    """Where a recording is faulty.

    Attributes:
        seconds: The recorded seconds, shaped (n,). Gaps are left out.
        masks: For "flat", "clipped" and "not finite", whether each channel is so in each of them, shaped (channels, n).
    """

    seconds: np.ndarray
    masks: dict[str, np.ndarray] = field(default_factory=dict)


def faults(recording: Recording) -> Faults:
    """Reads a whole recording, and returns where it is flat, clipped or not finite."""
    runs = recording.runs() if recording.sfreq >= 2 else []
    found = Faults(np.array([second for run in runs for second in range(*run)], int))
    if not runs:
        return found
    extremes = []  # each second's highest and lowest value
    pinned = []  # whether many of its samples have that value
    for interval in track(cut_up(runs, _SECONDS_AT_ONCE), recording.name[-40:]):
        eeg = by_second(recording, interval)
        extremes.append(np.stack([eeg.max(axis=2), eeg.min(axis=2)]))
        pinned.append((eeg == extremes[-1][..., None]).sum(axis=3) >= max(4, _PINNED_SHARE * eeg.shape[2]))
    highest, lowest = np.concatenate(extremes, axis=2)
    pinned_high, pinned_low = np.concatenate(pinned, axis=2)
    at_top = pinned_high & (highest == np.fmax.reduce(highest, axis=1, keepdims=True))
    at_bottom = pinned_low & (lowest == np.fmin.reduce(lowest, axis=1, keepdims=True))
    found.masks["flat"] = highest == lowest
    found.masks["clipped"] = (at_top | at_bottom) & (highest != lowest)
    found.masks["not finite"] = ~(np.isfinite(highest) & np.isfinite(lowest))
    return found


def _sample(recording: Recording) -> list[Interval]:
    stretches = cut_up(recording.runs(), _STRETCH_SECONDS)
    rest = stretches[_OPENING_STRETCHES:]
    step = -(-len(rest) // _SPREAD_STRETCHES) or 1
    return stretches[:_OPENING_STRETCHES] + rest[::step]


def diagnose(recording: Recording, channels: Sequence[str] | None = None) -> Iterator[str]:
    """Yields a sentence for each reason why a detector's result on these channels cannot be trusted.

    It reads at most 20 minutes: the first five, and stretches that are spread over the rest.
    """
    intervals = _sample(recording)
    if not intervals or recording.sfreq < 8:
        return
    amplitudes = []
    correlations = []
    with np.errstate(all="ignore"):
        for interval in intervals:
            eeg = by_second(recording, interval, channels)
            eeg = eeg - eeg.mean(axis=2, keepdims=True)
            power = np.square(eeg).mean(axis=2)
            amplitudes.append(np.sqrt(power))
            correlations.append((eeg[..., 1:] * eeg[..., :-1]).mean(axis=2) / power)
    seconds = np.concatenate([np.arange(*interval) for interval in intervals])
    looked_at = f"of the {total_length(intervals)} s that were checked"
    names = np.array(recording.channels if channels is None else channels)
    yield from _causes(np.hstack(amplitudes), np.hstack(correlations), seconds, names, looked_at)


def _lasts(mask: np.ndarray) -> np.ndarray:
    """Returns whether a fault, marked along the last axis, lasts long enough to matter."""
    return mask.sum(axis=-1) >= min(_LASTING_SECONDS, _LASTING_SHARE * mask.shape[-1])


def _causes(
    amplitude: np.ndarray, correlation: np.ndarray, seconds: np.ndarray, names: np.ndarray, looked_at: str
) -> Iterator[str]:
    """Yields the sentences, given each second's amplitude and lag-one correlation, shaped (channels, seconds)."""
    leave_out = "Leave it out with the channel map, as in --channel-map {}=, or mark it as bad."
    broken = ~np.isfinite(amplitude)
    if (faulty := _lasts(broken)).any():
        advice = leave_out.format(names[faulty][0])
        yield f"{listing(names[faulty])} is not a number (NaN) for much of the time. {advice}"
    flat = amplitude < 1e-6 * min(1.0, np.median(amplitude[~broken]) if not broken.all() else 1.0) + 1e-15
    live = ~broken & ~flat
    if not live.any():
        return
    if (faulty := _lasts(flat & live.any(axis=0))).any():
        yield f"{listing(names[faulty])} is flat while other channels are not, as from a dead electrode."

    usual = np.median(amplitude[live])
    if not _LEAST_EEG < usual < _MOST_EEG:
        yield (
            f"its usual amplitude is {usual:.2g} µV, and that of EEG is about 20. Its unit is probably wrong. "
            "Correct the file's header or, where the unit is empty or the EEG is an array, name it, as in --unit mV."
        )
        return

    typical = np.ma.median(np.ma.masked_array(amplitude, ~live), axis=0).filled(np.nan)
    is_white = np.ma.median(np.ma.masked_array(correlation, ~live), axis=0).filled(1) < _WHITE_CORRELATION
    hiss = (typical < _HISS) | ((typical < _WHITE_HISS) & is_white)
    if _lasts(hiss) or hiss[:5].all():
        yield (
            f"{hiss.sum()} s {looked_at}, from {seconds[hiss][0]} s on, hold only an amplifier's hiss, as before the "
            "electrodes are on. A detector may then take all EEG for a seizure. Cut that part off."
        )
    loose = live & (amplitude > np.maximum(_LOOSE_FACTOR * typical, _LOOSE_AMPLITUDE))
    if (faulty := _lasts(loose)).any():
        yield (
            f"{listing(names[faulty])} is far larger than the other channels in {loose[faulty].any(axis=0).sum()} s "
            f"{looked_at}, as from a loose electrode, which can hide seizures or pass for them. Muscle or a long focal "
            f"seizure can look the same, so check the traces. If it is loose: {leave_out.format(names[faulty][0])}"
        )
