"""A recording: EEG in microvolts, read lazily, perhaps with gaps."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.intervals import SECONDS_PER_DAY, Interval
from seizure_lightning.io import bids
from seizure_lightning.io.channels.names import Channel, parse, words_of
from seizure_lightning.io.channels.selection import ChannelMap, Selection, Signal, select

MAX_CHANNELS = 2048
MAX_RATE = 100_000.0
MAX_DAYS = 100
MAX_MARKS = 200_000
NO_DATE = date(1985, 1, 1)  #: what an EDF has in place of a date
_MICROVOLTS_IN = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_SAMPLES_AT_ONCE = 12_000_000
_FEWEST_SECONDS_AT_ONCE = 8
_SECONDS_COMPARED = 60  # of two channels that have the same label


class Annotation(NamedTuple):
    """A text that a file holds, with its onset and duration in seconds from the first sample."""

    onset: float
    duration: float
    text: str


class Segment(NamedTuple):
    """A stretch without a gap: when it begins, in seconds from the first sample, and how many samples it has."""

    onset: float
    samples: int


@dataclass(frozen=True)
class ReadOptions:
    """What a user may say about how files are read.

    Attributes:
        unit: The unit of the files' numbers, in place of the one that they state.
        channel_map: New labels by old ones.
        encoding: The encoding of text that is not Unicode. By default that is Windows-1252.
        data_format: "int16" or "int32", for a Neuroscan file whose header does not tell.
    """

    unit: str | None = None
    channel_map: ChannelMap = field(default_factory=dict)
    encoding: str | None = None
    data_format: str | None = None


def microvolts(unit: str) -> float | None:
    """Returns the microvolts in one `unit`, or None if that is not a voltage."""
    word = unit.strip().lower().removesuffix("s")
    for long, short in (("µ", "u"), ("μ", "u"), ("micro", "u"), ("milli", "m"), ("volt", "v")):
        word = word.replace(long, short)
    return _MICROVOLTS_IN.get(word)


def unit_factor(unit: str) -> float:
    """Returns the microvolts in one `unit`, or raises an `InputError` if that is not a voltage."""
    multiple = re.match(r"\d*\.?\d+(e[+-]?\d+)?", unit)
    factor = microvolts(unit[multiple.end() :] if multiple else unit)
    if factor is None or (multiple and not 0 < float(multiple[0]) < math.inf):
        raise InputError(f"The unit {unit!r} is not known. Choose V, mV, uV or nV, or a multiple such as 0.1uV.")
    return factor * float(multiple[0] if multiple else 1)


def check_limits(name: str, channels: int = 0, sfreq: float = 0, duration: float = 0) -> None:
    """Refuses a file that claims more channels, a higher rate in Hz or more seconds than any real one has."""
    claims = [
        ("channels", channels, MAX_CHANNELS),
        ("Hz", sfreq, MAX_RATE),
        ("days", duration / SECONDS_PER_DAY, MAX_DAYS),
    ]
    for what, value, limit in claims:
        if not 0 <= value <= limit:
            raise InputError(
                f"{name} claims {value:g} {what}, and the limit is {limit:g}. Its header is probably damaged; "
                "export it again, or in parts."
            )


class Recording(ABC):
    """EEG channels at one rate. A reader calls `_select` and `_describe`, and writes `_samples`.

    Attributes:
        name: What messages call it, which is usually its path.
        files: The files that hold its samples.
        channels: The channels' usual names, such as "T7" for "EEG T3-Ref".
        labels: The same channels as the file spells them.
        wiring: The same channels as electrode and reference.
        contacts: The names of those that are numbered or intracranial contacts, and no scalp electrodes.
        types: The type that the file gives each channel, such as "seeg", or else "eeg".
        dropped: The label of each of the file's other signals, with the reason why it is left out.
        sfreq: The rate in Hz.
        duration: The seconds from the first sample to the last, gaps included.
        segments: The start and the stop, in seconds, of each stretch without a gap.
        start: The clock time of the first sample, if it is known.
        unit: The µV that one of the file's own numbers is taken for.
        notes: What was odd about the file.
        findings: What was wrong with its signals, once features have been computed from them.
    """

    #: Whether the segments are unrelated clips, and no timeline.
    clips = False
    #: Whether other programs show the file with its pauses closed, so that their seconds differ from ours.
    has_hidden_pauses = False
    #: Whether MNE's `Raw` of the same file has its gaps closed.
    is_closed_up_by_mne = False
    #: The hospital's code for the patient, if the file has one.
    patient_code: str | None = None
    #: How far the ward's clock is ahead of the one that MNE gives for the same file.
    utc_offset = timedelta(0)
    unit = 1.0

    def __init__(self, name: str, files: Sequence[Path] = ()) -> None:
        self.name = name
        self.files = list(files)
        self.notes: list[str] = []
        self.findings: list[str] = []
        self.start: datetime | None = None
        self.dropped: list[tuple[str, str]] = []
        self._contact_rows: set[int] = set()
        self._types: dict[int, str | None] = {}

    def note(self, message: str) -> None:
        """Keeps a sentence about the file in `notes`, and warns of it."""
        self.notes.append(message)
        warn(f"{self.name}: {message}")

    def report(self, findings: Sequence[str]) -> None:
        """Keeps sentences about the signals in `findings`, and warns of them."""
        self.findings = list(findings)
        for finding in findings:
            warn(f"{self.name}: {finding}")

    def _select(self, signals: Sequence[Signal], options: ReadOptions, path: Path | None = None) -> dict[int, str]:
        """Returns the labels of the signals that are EEG, by their row, and notes what is left out."""
        described = bids.with_channels_sidecar(path, signals) if path else signals
        selection: Selection = select(described, options.channel_map)
        if not selection.kept:
            left_out = listing(f"{label} ({reason})" for label, reason in selection.dropped)
            raise InputError(
                f"{self.name} has no EEG channel; it has {left_out}. "
                "If one of these is EEG, name it in the channel map."
            )
        for message in selection.notes:
            self.note(message)
        self.dropped = selection.dropped
        self._contact_rows = selection.contacts
        self._types = {signal.row: signal.kind for signal in described}
        return selection.kept

    def _unit_factors(
        self, stated: Mapping[int, str], labels: Mapping[int, str], options: ReadOptions
    ) -> dict[int, float]:
        """Returns the µV in one unit of each row, given the units that the file states, and sets `unit`.

        The user's unit replaces them. In a file that states some well and garbles others, it replaces only those.
        """
        factors = {row: microvolts(unit) for row, unit in stated.items()}
        garbled = [row for row, factor in factors.items() if factor is None]
        if garbled and not options.unit:
            units = listing((f"{labels[row]} ({stated[row]!r})" for row in garbled), 6)
            self.note(
                f"the unit of {units} is empty or garbled and is taken as µV. "
                "If that is wrong, name it: --unit mV, data.unit=mV, or unit='mV' in Python."
            )
        given = unit_factor(options.unit or "uV")
        if options.unit and not garbled:
            if overruled := sorted({stated[row] for row, factor in factors.items() if factor != given}):
                self.note(f"it states the unit {listing(overruled)}, and is read as {options.unit}, as you asked.")
            factors = dict.fromkeys(factors)
        result = {row: factor or given for row, factor in factors.items()}
        self.unit = given if garbled else next(iter(result.values()))
        return result

    def _describe(
        self, labels: Mapping[int, str], sfreq: float, segments: Sequence[tuple[float, int]], duration: float = 0.0
    ) -> None:
        """Takes the labels by their row in the source, the rate in Hz, and each segment's onset and sample count.

        A `duration` in seconds is needed only if the file ends in a gap.
        """
        self.sfreq = float(sfreq)
        self._segments = [Segment(*segment) for segment in segments]
        self.segments = [(onset, onset + samples / sfreq) for onset, samples in segments]
        self.duration = max(self.segments[-1][1] if segments else 0.0, duration)
        check_limits(self.name, len(labels), sfreq, self.duration)
        self._segment_stops = np.array([stop for _, stop in self.segments])
        self._samples_before = np.cumsum([0, *(samples for _, samples in segments)])

        row_of: dict[Channel, int] = {}
        names: list[str] = []
        self.contacts: set[str] = set()
        for row, label in labels.items():
            is_contact = row in self._contact_rows
            channel = Channel(f"contact {label}", "REF") if is_contact else parse(label)
            if channel in row_of:
                self._drop_repeated(label, row, row_of[channel])
                continue
            row_of[channel] = row
            name = " ".join(label.split()) if is_contact else channel.name
            names.append("-".join(channel) if name in names else name)  # one electrode against two references
            if is_contact:
                self.contacts.add(names[-1])
        self.channels = names
        self.wiring = list(row_of)
        self._rows = list(row_of.values())
        self.labels = [labels[row] for row in self._rows]
        self.types = [self._types.get(row) or "eeg" for row in self._rows]

    def _drop_repeated(self, label: str, row: int, first_row: int) -> None:
        count = min(self._segments[0].samples if self._segments else 0, round(_SECONDS_COMPARED * self.sfreq))
        first, repeated = self._samples([first_row, row], 0, count)
        self.dropped.append((label, "it stands twice, and the first copy is used"))
        if not np.allclose(first, repeated, equal_nan=True):
            self.note(f"the label {label} stands twice and the copies differ. The first is used.")

    @abstractmethod
    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        """Returns samples of one segment in µV, shaped (rows, count). `first` counts stored samples, so skips gaps."""

    def _skipping(self, first: int, firsts_in_file: Sequence[int]) -> int:
        """Returns where a sample lies in a file that stores its gaps too, given where each segment begins there."""
        segment = int(np.searchsorted(self._samples_before, first, side="right")) - 1
        return firsts_in_file[segment] + first - int(self._samples_before[segment])

    @property
    def seconds(self) -> int:
        """The whole seconds in `duration`, which is the number of scores."""
        return math.floor(self.duration + 1e-6)

    @property
    def recorded_seconds(self) -> float:
        """The seconds that hold samples, without the gaps."""
        return sum(stop - start for start, stop in self.segments)

    def runs(self) -> list[Interval]:
        """Returns the whole seconds within each segment."""
        half_sample = 0.5 / self.sfreq
        runs = []
        for start, stop in self.segments:
            first = math.ceil(start - half_sample)
            last = min(math.floor(stop + half_sample), self.seconds)
            if last > first:
                runs.append((first, last))
        return runs

    def from_stored_time(self, seconds: float, is_end: bool = False) -> float:
        """Returns the time from the first sample of a moment that is given in stored seconds, without the pauses.

        A moment at a pause belongs to the segment after it or, with `is_end`, to the segment before it.
        """
        sample = round(seconds * self.sfreq, 3)
        index = int(np.searchsorted(self._samples_before, sample, side="left" if is_end else "right")) - 1
        index = min(max(index, 0), len(self._segments) - 1)
        return float(seconds + (self._segments[index].onset - self._samples_before[index] / self.sfreq))

    def to_stored_time(self, seconds: float) -> float:
        """Returns the stored seconds, without the pauses, before a moment that is timed from the first sample."""
        return float(sum(min(max(seconds, start), stop) - start for start, stop in self.segments))

    def with_gaps(self, mark: Annotation) -> Annotation:
        """Returns a mark that is timed in stored seconds as one that is timed from the first sample."""
        onset = self.from_stored_time(mark.onset)
        end = self.from_stored_time(mark.onset + mark.duration, is_end=True) if mark.duration > 0 else onset
        return Annotation(onset, end - onset, mark.text)

    def read(self, start: float = 0.0, stop: float | None = None, channels: Sequence[str] | None = None) -> np.ndarray:
        """Returns the EEG in µV, shaped (channels, samples), with NaN in gaps.

        Args:
            start: Seconds from the first sample.
            stop: Seconds from the first sample. By default, and at the most, it is the recording's end.
            channels: The names of the channels. By default all are read.
        """
        stop = self.duration if stop is None else min(stop, self.duration)
        if not 0 <= start <= stop:
            raise InputError(
                f"{self.name} runs from 0 to {self.duration:g} s, so {start:g} to {stop:g} s cannot be read."
            )
        rows = self._rows if channels is None else [self._rows[self._index(name)] for name in channels]
        first = round(start * self.sfreq)
        last = round(stop * self.sfreq)

        parts = []
        for index in range(int(np.searchsorted(self._segment_stops, start)), len(self._segments)):
            origin = round(self._segments[index].onset * self.sfreq)
            if origin >= last:
                break
            low = max(first, origin)
            high = min(last, origin + self._segments[index].samples)
            if high > low:
                stored = int(self._samples_before[index]) + low - origin
                parts.append((low - first, self._samples(rows, stored, high - low)))
        if len(parts) == 1 and parts[0][1].shape[1] == last - first:
            return parts[0][1]
        eeg = np.full((len(rows), last - first), np.nan)
        for offset, part in parts:
            eeg[:, offset : offset + part.shape[1]] = part
        return eeg

    def seconds_at_once(self, channels: int) -> int:
        """Returns how many seconds of so many channels may be held at once, so that no rate fills the memory."""
        return max(_FEWEST_SECONDS_AT_ONCE, int(_SAMPLES_AT_ONCE / (channels * self.sfreq)))

    def find(self, name: str) -> int | None:
        """Returns the place of the channel called `name`, or None. A contact's prefix and reference are optional."""
        if name in self.channels:
            return self.channels.index(name)
        for index, channel in enumerate(self.channels):
            if channel in self.contacts and [word for word in words_of(channel) if word != "REF"] == words_of(name):
                return index
        return None

    def labels_of(self, names: Sequence[str]) -> list[str]:
        """Returns the file's own labels of some channels. A bipolar one that it lacks stands for its two electrodes."""
        parts = [part for name in names for part in ([name] if self.find(name) is not None else name.split("-"))]
        return [self.labels[index] for index in map(self.find, dict.fromkeys(parts)) if index is not None]

    def row_of(self, name: str) -> int:
        """Returns the row of a channel among all the signals of the source, those that are left out included."""
        return self._rows[self._index(name)]

    def _index(self, name: str) -> int:
        for spelling in (name, parse(name).name):
            if (index := self.find(spelling)) is not None:
                return index
        raise InputError(f"{self.name} has no channel {name} (it has {listing(self.channels)}).")

    def annotations(self) -> list[Annotation]:
        """Returns the marks that are stored inside the file."""
        return []

    def ecg(self) -> "Recording | None":
        """Returns the ECG as a recording of its own, if there is one."""
        return None

    def identity(self) -> str:
        """Returns what decides the samples, beside the bytes of `files`. The cache goes by both."""
        return f"{self._rows} {self.labels} {self.segments} {self.unit}"
