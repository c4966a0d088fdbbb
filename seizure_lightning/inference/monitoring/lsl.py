"""Lab Streaming Layer: reading a stream of EEG, and publishing alarms as markers. It needs the extra `lsl`."""

import time
from collections.abc import Generator, Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from seizure_lightning.console import say
from seizure_lightning.errors import InputError, listing, missing_extra
from seizure_lightning.inference.monitoring.source import Gap, Timing
from seizure_lightning.io.channels.names import is_scalp
from seizure_lightning.io.recordings.base import ReadOptions, Recording, microvolts
from seizure_lightning.io.recordings.stream_channels import FIELDS, StreamChannel, StreamRecording, stream_channels

_POLL = 0.1  # seconds for which a call waits for samples
_SEARCH = 1.0  # and for a stream
_ANSWER = 10.0  # and for a stream that was found to answer
_STALL = 2.0  # seconds without samples that are reported
_LONGEST_DELAY = 30.0  # seconds for which an outlet that is still there may hold its samples back
_MOST_SAMPLES = 4096  # in one call


def _pylsl() -> Any:
    try:
        import pylsl
    except ImportError:
        raise missing_extra("lsl", "Lab Streaming Layer") from None
    except RuntimeError:  # pylsl has a wheel with the library for most systems, but not for all
        raise InputError("pylsl cannot load the library liblsl. Install that, and put its path in PYLSL_LIB.") from None
    return pylsl


class _Description(NamedTuple):
    channels: list[StreamChannel]
    sfreq: float


def _has_samples(info: Any) -> bool:
    return bool(info.nominal_srate() > 0 and info.channel_format() != _pylsl().cf_string)


def _describe(info: Any, name: str) -> _Description:
    if not _has_samples(info):
        raise InputError(f"The stream {name} holds texts or has no regular rate, so it is no EEG. Name another.")
    described = []
    channel = info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        described.append({field: channel.child_value(field) for field in FIELDS})
        channel = channel.next_sibling("channel")
    return _Description(stream_channels(described, info.channel_count(), f"The stream {name}"), info.nominal_srate())


def _require_described(name: str, channels: list[StreamChannel], options: ReadOptions) -> None:
    """Refuses a stream whose channels have no names, or a unit that is no voltage, unless the user gives them."""
    if not options.channel_map and all(channel.label == f"Ch{row}" for row, channel in enumerate(channels, 1)):
        raise InputError(
            f"The stream {name} does not name its {len(channels)} channels. Say which electrode each is with a "
            "channel map, as in --channel-map Ch1=Fp1,Ch2=F7."
        )
    for label, unit, _ in channels:
        is_eeg = is_scalp(label) or options.channel_map.get(label)
        if is_eeg and unit and not microvolts(unit) and not options.unit:
            raise InputError(f"The stream {name} gives {label} in {unit!r}. Say what that is, as in --unit 0.05uV.")


def _eeg_among(streams: list[Any]) -> list[Any]:
    """Returns those of some streams that have the type EEG, or else those that may be EEG."""
    of_eeg = [info for info in streams if info.type().upper() in ("EEG", "EXG")]
    return of_eeg or [info for info in streams if _has_samples(info)] or streams


class LslSource:
    """The stream of EEG called `name`. It is searched for during `wait` seconds, and for ever once it has been lost.

    `sfreq` is its rate in Hz, in place of the one that it declares.
    """

    def __init__(self, name: str, options: ReadOptions, wait: float, sfreq: float | None = None) -> None:
        self.name = name
        self.start: datetime | None = None
        self._kind: str | None = None  # its type, which a later outlet must have too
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
        channels = self._description.channels
        _require_described(name, channels, options)
        self.rows = len(channels)
        layout = StreamRecording(f"The stream {name}")
        layout.describe_stream(channels, sfreq or self._description.sfreq, [(0.0, 0)], options)
        self.layout: Recording = layout
        self._factors = layout.factors[:, None]
        self._timing = Timing(name, layout.sfreq, self.rows, self._report)

    def _connect(self) -> tuple[Any, _Description] | None:
        """Returns an open inlet and its description, or None if no new outlet of this name answers now."""
        pylsl = _pylsl()
        found = [info for info in pylsl.resolve_streams(_SEARCH) if info.name() == self.name]
        found = _eeg_among([info for info in found if self._kind in (None, info.type())])
        found = [info for info in found if info.uid() not in self._outlets]
        if len(found) > 1:
            kinds = listing(f"{info.type()} on {info.hostname()}" for info in found)
            raise InputError(f"{len(found)} streams are called {self.name} ({kinds}). Give each a name of its own.")
        if not found:
            return None
        inlet = pylsl.StreamInlet(found[0], recover=False)
        try:
            description = _describe(inlet.info(_ANSWER), self.name)
            inlet.open_stream(_ANSWER)
        except RuntimeError:  # pylsl's errors for a stream that is lost or does not answer
            return None
        self._outlets.append(found[0].uid())
        self._kind = found[0].type()
        return inlet, description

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

    def _seek_again(self) -> bool:
        """Changes to a new outlet, if there is one. The old one may never close, as when its machine has crashed."""
        found = self._connect()
        if found is None:
            return False
        self._inlet, description = found
        if description != self._description:
            raise InputError(f"The stream {self.name} has returned with other channels or another rate. Start again.")
        return True

    def pieces(self) -> Iterator[np.ndarray | Gap]:
        """Yields samples for ever, and the gaps between them."""
        last_heard = time.monotonic()
        while True:
            samples, stamps = self._pull()
            if len(stamps) == 0 and (self._inlet is None or time.monotonic() - last_heard >= _STALL):
                self._report("has stalled. Nothing is scored until it returns.")
                yield from self._timing.flush()
                samples, stamps = yield from self._outage(last_heard)
                self._report("has returned.")
            if len(stamps) > 0:
                last_heard = time.monotonic()
                self.start = self.start or datetime.now()
                yield from self._timing.push(samples, stamps)

    def _outage(self, last_heard: float) -> Generator[Gap, None, tuple[np.ndarray, np.ndarray]]:
        """Waits for samples, and returns them. The time that passes is a gap once they cannot be merely late."""
        accounted = last_heard
        is_same_outlet = True
        while True:
            samples, stamps = self._pull()
            now = time.monotonic()
            is_same_outlet = is_same_outlet and self._inlet is not None
            if self.start is not None and (not is_same_outlet or now - last_heard > _LONGEST_DELAY):
                yield self._timing.give_up(now - accounted, same_clock=is_same_outlet)
                accounted = now
            if len(stamps) > 0:
                return samples, stamps
            if self._seek_again():
                is_same_outlet = False

    def rest(self) -> Iterator[np.ndarray | Gap]:
        """Yields the samples that have come, and still wait for their place in time."""
        yield from self._timing.flush()
        self._timing.sum_up()


class Markers:
    """A marker stream called `name`, which carries the texts `alarm_start` and `alarm_end`."""

    def __init__(self, name: str) -> None:
        pylsl = _pylsl()
        info = pylsl.StreamInfo(name, "Markers", 1, pylsl.IRREGULAR_RATE, pylsl.cf_string, f"seizure-lightning {name}")
        self._outlet = pylsl.StreamOutlet(info)

    def publish(self, ended: bool) -> None:
        """Sends one marker, which is stamped with the present time."""
        self._outlet.push_sample(["alarm_end" if ended else "alarm_start"])
