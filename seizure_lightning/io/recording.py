"""A recording: EEG in microvolts, read lazily, perhaps with gaps."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io import channels as naming

MAX_CHANNELS, MAX_RATE, MAX_DAYS = 2048, 100_000.0, 100
_PER_MICROVOLT = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}


class Annotation(NamedTuple):
    onset: float
    duration: float
    text: str


def microvolts(unit: str) -> float | None:
    """Microvolts in one `unit`, or None if that is not a voltage."""
    word = unit.strip().lower().replace("µ", "u").replace("μ", "u").replace("micro", "u").replace("milli", "m")
    return _PER_MICROVOLT.get(word.removesuffix("s").replace("volt", "v"))


def unit_factor(unit: str) -> float:
    factor = microvolts(unit)
    if factor is None:
        raise InputError(f"The unit {unit!r} is not known. Choose V, mV, uV or nV.")
    return factor


def check_limits(name: str, channels: int, sfreq: float, duration: float) -> None:
    for what, value, most in [
        ("channels", channels, MAX_CHANNELS),
        ("Hz", sfreq, MAX_RATE),
        ("days", duration / 86400, MAX_DAYS),
    ]:
        if not 0 <= value <= most:
            raise InputError(
                f"{name} claims {value:g} {what}, and the limit is {most:g}. Its header is probably damaged; "
                "export it again, or in parts."
            )


class Recording(ABC):
    """EEG channels at one rate.

    Attributes:
        channels: normalised names, such as `T7` for `EEG T3-Ref`. `labels` has them as the file spells them.
        sfreq: Hz.
        duration: seconds from the first sample to the last, gaps included.
        segments: the (start, stop) of each stretch without a gap, in seconds.
        start: the clock time of the first sample, if known.
        notes: what was odd about the file.
    """

    clips = False  #: True where the segments are unrelated clips, not a timeline

    def __init__(self, name: str, files: Sequence[Path] = ()) -> None:
        self.name, self.files = name, list(files)
        self.notes: list[str] = []
        self.start: datetime | None = None

    def note(self, message: str) -> None:
        self.notes.append(message)
        warn(f"{self.name}: {message}")

    def _describe(self, labels: dict[int, str], sfreq: float, spans: Sequence[tuple[float, int]]) -> None:
        """Takes the labels by their row in the source, and each segment's start in seconds and sample count."""
        self.sfreq, self._spans = float(sfreq), list(spans)
        self.segments = [(start, start + count / sfreq) for start, count in spans]
        self._stops = np.array([stop for _, stop in self.segments])
        self.duration = self.segments[-1][1] if spans else 0.0
        check_limits(self.name, len(labels), sfreq, self.duration)
        self._stored = np.cumsum([0, *(count for _, count in spans)])
        first: dict[naming.Channel, int] = {}
        for row, label in labels.items():
            original = first.setdefault(naming.parse(label), row)
            if original != row:
                pair = self._samples([original, row], 0, min(int(self._stored[-1]), round(60 * sfreq)))
                if not np.allclose(pair[0], pair[1], equal_nan=True):
                    self.note(f"the label {label} stands twice and the copies differ. The first is used.")
        self.wiring, self._rows = list(first), list(first.values())
        self.labels = [labels[row] for row in self._rows]
        names = [channel.name for channel in first]
        self.channels = [name if name not in names[:i] else "-".join(self.wiring[i]) for i, name in enumerate(names)]

    @abstractmethod
    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        """(rows, count) in microvolts. `first` counts stored samples, so it skips gaps."""

    @property
    def seconds(self) -> int:
        """Whole seconds, which is the number of scores."""
        return math.floor(self.duration + 1e-6)

    def runs(self) -> list[tuple[int, int]]:
        """The whole seconds of each segment, as (first, last + 1)."""
        slack = 0.5 / self.sfreq
        runs = [
            (math.ceil(start - slack), min(math.floor(stop + slack), self.seconds)) for start, stop in self.segments
        ]
        return [(first, stop) for first, stop in runs if stop > first]

    def read(self, start: float = 0.0, stop: float | None = None, channels: Sequence[str] | None = None) -> np.ndarray:
        """(channels, samples) in microvolts from `start` to `stop` seconds, NaN in gaps."""
        stop = self.duration if stop is None else min(stop, self.duration)
        if not 0 <= start <= stop:
            raise InputError(
                f"{self.name} runs from 0 to {self.duration:g} s, so {start:g} to {stop:g} s cannot be read."
            )
        rows = self._rows if channels is None else [self._rows[self._index(name)] for name in channels]
        first, last = round(start * self.sfreq), round(stop * self.sfreq)
        out = None
        for segment in range(int(np.searchsorted(self._stops, start)), len(self._spans)):
            onset, count = self._spans[segment]
            origin = round(onset * self.sfreq)
            low, high = max(first, origin), min(last, origin + count)
            if origin >= last:
                break
            if high > low:
                part = self._samples(rows, int(self._stored[segment]) + low - origin, high - low)
                if (low, high) == (first, last):
                    return part
                out = np.full((len(rows), last - first), np.nan) if out is None else out
                out[:, low - first : high - first] = part
        return np.full((len(rows), last - first), np.nan) if out is None else out

    def _index(self, name: str) -> int:
        for candidate in (name, naming.parse(name).name):
            if candidate in self.channels:
                return self.channels.index(candidate)
        raise InputError(f"{self.name} has no channel {name} (it has {listing(self.channels)}).")

    def annotations(self) -> list[Annotation]:
        """The marks stored inside the file."""
        return []

    def ecg(self) -> "Recording | None":
        """The ECG as a recording of its own, if there is one."""
        return None

    def identity(self) -> str:
        """What, beside the bytes of `files`, decides the samples."""
        return ""


class ArrayRecording(Recording):
    """Samples in memory, (channels, samples). Where every channel is NaN, the recording has a gap."""

    def __init__(
        self, data: np.ndarray, labels: Sequence[str], sfreq: float, unit: str = "uV", name: str = "the array"
    ):
        super().__init__(name)
        self._data, self._factor = np.asarray(data), unit_factor(unit)
        if self._data.ndim != 2 or len(self._data) != len(labels) or not sfreq > 0:
            raise InputError(
                f"An array shaped {self._data.shape} does not suit {len(labels)} channel names at {sfreq} Hz. "
                "Pass (channels, samples) and a positive rate."
            )
        present = ~np.isnan(self._data).all(0)
        if not present.all():
            self._data = self._data[:, present]
        edges = np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2)
        self._describe(dict(enumerate(labels)), sfreq, [(int(a) / sfreq, int(b - a)) for a, b in edges])
        self.duration = len(present) / sfreq

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        return np.multiply(self._data[rows, first : first + count], self._factor, dtype=np.float64)

    def identity(self) -> str:
        digest = hashlib.sha256(np.ascontiguousarray(self._data).data).hexdigest()
        return f"{digest} {self._factor} {self.labels} {self.sfreq} {self.segments}"
