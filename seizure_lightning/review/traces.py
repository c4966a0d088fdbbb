"""The traces of one page: a montage of some seconds of a recording. The browser filters and draws them."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from seizure_lightning.errors import InputError, require_choice
from seizure_lightning.inference.report.excerpts import montages_of
from seizure_lightning.io.recordings.base import Recording

_MOST_TRACES = 32  # on a page; a montage with more is offered in parts
_HIGHEST_RATE = 1024  # Hz; faster EEG is thinned out, so that a page stays quick
_LONGEST = 200  # seconds in a request
_MAIN_WEIGHT = 0.5  # a fault of a channel is named beside the traces in which it has at least this weight
#: A trace's name, and its pairs of a channel's place and a weight.
Trace = tuple[str, Sequence[tuple[int, float]]]


def _fault(samples: np.ndarray) -> str | None:
    """Returns what is wrong with one channel's recorded samples on a page, if anything."""
    if not np.isfinite(samples).all():
        return "not a number"
    if len(samples) > 1 and samples.min() == samples.max():
        return "flat"
    return None


def _packed(name: str, samples: np.ndarray, start: float, sfreq: float) -> dict[str, Any]:
    """Returns a trace as the page takes it: float32 in µV, with the time of its first sample and its rate."""
    step = math.ceil(sfreq / _HIGHEST_RATE)
    if step > 1 and len(samples) > 1:
        samples = resample_poly(samples, 1, step, padtype="edge")
    finite = np.where(np.isfinite(samples), samples, np.nan).astype("<f4")
    first_time = round(start * sfreq) / sfreq
    return {"name": name, "start": first_time, "rate": sfreq / step, "samples": base64.b64encode(finite.data).decode()}


class Traces:
    """Reads pages of a recording.

    Attributes:
        montages: The traces of each montage that the recording can give, by its title.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._ecg = recording.ecg()
        self.montages: dict[str, list[Trace]] = {}
        for title, traces in montages_of(recording, recording.channels).items():
            for first in range(0, len(traces), _MOST_TRACES):
                part = traces[first : first + _MOST_TRACES]
                suffix = f", {part[0][0]} to {part[-1][0]}" if len(traces) > _MOST_TRACES else ""
                self.montages[title + suffix] = part

    def read(self, montage: str, start: float, stop: float) -> list[dict[str, Any]]:
        """Returns a montage's traces, and the ECG, from `start` to `stop` seconds. Gaps are NaN."""
        require_choice("montage", montage, self.montages)
        if not 0 < stop - start <= _LONGEST:
            raise InputError(f"A page from {start:g} to {stop:g} s cannot be read. Ask for at most {_LONGEST} s.")
        recording = self._recording
        start = max(start, 0)
        places = sorted({place for _, weights in self.montages[montage] for place, _ in weights})
        eeg = recording.read(start, stop, [recording.channels[place] for place in places])
        samples = dict(zip(places, eeg))
        is_recorded = np.isfinite(eeg).any(axis=0)
        faults = {place: _fault(row[is_recorded]) for place, row in samples.items()}

        traces = []
        for name, weights in self.montages[montage]:
            derived = np.sum([weight * samples[place] for place, weight in weights], axis=0)
            faulty = [place for place, weight in weights if faults[place] and abs(weight) >= _MAIN_WEIGHT]
            fault = ", ".join(f"{recording.channels[place]} is {faults[place]}" for place in faulty)
            traces.append(_packed(name, derived, start, recording.sfreq) | {"fault": fault})
        if self._ecg is not None and start < self._ecg.duration:
            traces.append(_packed("ECG", self._ecg.read(start, stop)[0], start, self._ecg.sfreq))
        return traces
