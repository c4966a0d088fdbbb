"""Lab Streaming Layer: reading a stream of EEG, and publishing alarms as markers. It needs the extra `lsl`."""

import itertools
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from seizure_lightning.console import say
from seizure_lightning.errors import InputError, listing, missing_extra, warn
from seizure_lightning.inference.monitoring.source import Gap
from seizure_lightning.io.channels.names import is_scalp
from seizure_lightning.io.recordings.array import ArrayRecording
from seizure_lightning.io.recordings.base import ReadOptions, Recording, microvolts, unit_factor

_POLL = 0.1  # seconds for which a call waits for samples
_SEARCH = 1.0  # and for a stream
_ANSWER = 10.0  # and for a stream that was found to answer
_STALL = 2.0  # seconds without samples that are reported
_JUMP = 0.5  # seconds between two samples' time stamps that are a gap
_MOST_SAMPLES = 4096  # in one call
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # MNE's outlets give their units in this way


def _pylsl() -> Any:
    try:
        import pylsl
    except ImportError:
        raise missing_extra("lsl", "Lab Streaming Layer") from None
    except RuntimeError:  # pylsl has a wheel with the library for most systems, but not for all
        raise InputError("pylsl cannot load the library liblsl. Install that, and put its path in PYLSL_LIB.") from None
    return pylsl


class _Description(NamedTuple):
    labels: list[str]
    units: list[str]
    sfreq: float


def _describe(info: Any, name: str) -> _Description:
    """Returns what a stream says of its channels. One without a label is called Ch1, Ch2 and so on."""
    if info.nominal_srate() <= 0 or info.channel_format() == _pylsl().cf_string:
        raise InputError(f"The stream {name} holds texts or has no regular rate, so it is no EEG. Name another.")
    labels = []
    units = []
    channel = info.desc().child("channels").child("channel")
    for number in range(1, info.channel_count() + 1):
        labels.append(channel.child_value("label") or channel.child_value("name") or f"Ch{number}")
        units.append(channel.child_value("unit").strip())
        channel = channel.next_sibling("channel")
    return _Description(labels, units, info.nominal_srate())


class LslSource:
    """The stream called `name`. It is searched for during `wait` seconds, and for ever once it has been lost."""

    def __init__(self, name: str, options: ReadOptions, wait: float) -> None:
        self.name = name
        self.start: datetime | None = None
        self._options = options
        self._outlets: list[str] = []  # the ids of those that were left for their silence, and then the present one's
        say(f"Looking for the stream {name} ...")
        deadline = time.monotonic() + wait
        found = self._connect()
        while found is None and time.monotonic() < deadline:
            found = self._connect()
        if found is None:
            others = listing(info.name() for info in _pylsl().resolve_streams(_SEARCH))
            raise InputError(
                f"No stream called {name} answered in {wait:g} s (found: {others}). Start it, or raise --wait."
            )
        self._inlet, self._description = found
        self.rows = len(self._description.labels)
        self.layout: Recording = ArrayRecording(
            np.zeros((self.rows, 1)), self._description.labels, self._description.sfreq, options
        )
        self._factors = self._microvolts_in_unit()

    def _connect(self) -> tuple[Any, _Description] | None:
        """Returns an open inlet and its description, or None if no new outlet of this name answers now."""
        pylsl = _pylsl()
        found = [info for info in pylsl.resolve_streams(_SEARCH) if info.name() == self.name]
        found = [info for info in found if info.uid() not in self._outlets]
        if len(found) > 1:
            hosts = listing(info.hostname() for info in found)
            raise InputError(f"{len(found)} streams are called {self.name} (on {hosts}). Give each a name of its own.")
        if not found:
            return None
        inlet = pylsl.StreamInlet(found[0], recover=False)
        try:
            description = _describe(inlet.info(_ANSWER), self.name)
            inlet.open_stream(_ANSWER)
        except RuntimeError:  # pylsl's errors for a stream that is lost or does not answer
            return None
        self._outlets.append(found[0].uid())
        return inlet, description

    def _microvolts_in_unit(self) -> np.ndarray:
        """Returns the factor (rows, 1) that brings each channel to µV."""
        factors = []
        assumed = []
        for label, unit in zip(self._description.labels, self._description.units):
            factor = microvolts(_POWERS_OF_TEN.get(unit, unit))
            is_eeg = is_scalp(label) or label in self._options.channel_map
            if factor is None and self._options.unit is not None:
                factor = unit_factor(self._options.unit)
            elif factor is None and is_eeg and unit:
                raise InputError(f"The stream {self.name} gives {label} in {unit!r}. Name a voltage, as in --unit uV.")
            elif factor is None and is_eeg:
                assumed.append(label)
            factors.append(factor or 1.0)
        if assumed:
            warn(f"The stream {self.name} names no unit for {listing(assumed, 4)}, so µV is assumed. --unit names one.")
        return np.array(factors)[:, None]

    def row_of(self, channel: str) -> int:
        """Returns the row of a channel in a piece."""
        return self.layout.row_of(channel)

    def _report(self, what: str) -> None:
        say(f"{datetime.now():%H:%M:%S} The stream {self.name} {what}")

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the samples (rows, n) that come within a moment, and their time stamps."""
        if self._inlet is not None:
            try:
                samples, stamps = self._inlet.pull_chunk(_POLL, _MOST_SAMPLES)
                return np.array(samples, float).reshape(-1, self.rows).T * self._factors, np.array(stamps)
            except RuntimeError:
                self._inlet = None
                self._outlets.pop()  # only the connection may have broken, so this one may be found again
        return np.empty((self.rows, 0)), np.empty(0)

    def _seek_again(self) -> None:
        """Changes to a new outlet, if there is one. The old one may never close, as when its machine has crashed."""
        found = self._connect()
        if found is None:
            return
        self._inlet, description = found
        if description != self._description:
            raise InputError(f"The stream {self.name} has returned with other channels or another rate. Start again.")

    def pieces(self) -> Iterator[np.ndarray | Gap]:
        """Yields samples for ever. While none come, it yields the time that passes as gaps."""
        last_stamp = None  # None where the next sample does not follow the last one
        accounted = time.monotonic()  # the time on the clock up to which samples or gaps have been yielded
        is_stalled = False
        while True:
            samples, stamps = self._pull()
            if len(stamps) == 0 and is_stalled:
                self._seek_again()
            silence = time.monotonic() - accounted
            if len(stamps) == 0 and not is_stalled and silence < _STALL and self._inlet is not None:
                continue
            accounted += silence
            if len(stamps) == 0:
                if not is_stalled:
                    self._report("has stalled. Nothing is scored until it returns.")
                is_stalled = True
                last_stamp = None
                if self.start is not None:
                    yield Gap(silence)
                continue
            if is_stalled:
                self._report("has returned.")
            is_stalled = False
            self.start = self.start or datetime.now()
            yield from self._cut_at_jumps(
                samples, np.diff(stamps, prepend=stamps[0] if last_stamp is None else last_stamp)
            )
            last_stamp = stamps[-1]

    def _cut_at_jumps(self, samples: np.ndarray, steps: np.ndarray) -> Iterator[np.ndarray | Gap]:
        """Yields samples, with a gap wherever the step from one time stamp to the next says that some were lost."""
        jumps = np.flatnonzero(steps > _JUMP).tolist()
        for start, stop in itertools.pairwise([*sorted({0, *jumps}), len(steps)]):
            if start in jumps:
                self._report(f"has left out {steps[start]:.1f} s.")
                yield Gap(float(steps[start]) - 1 / self._description.sfreq)
            yield samples[:, start:stop]


class Markers:
    """A marker stream called `name`, which carries the texts `alarm_start` and `alarm_end`."""

    def __init__(self, name: str) -> None:
        pylsl = _pylsl()
        info = pylsl.StreamInfo(name, "Markers", 1, pylsl.IRREGULAR_RATE, pylsl.cf_string, f"seizure-lightning {name}")
        self._outlet = pylsl.StreamOutlet(info)

    def publish(self, ended: bool) -> None:
        """Sends one marker, which is stamped with the present time."""
        self._outlet.push_sample(["alarm_end" if ended else "alarm_start"])
