"""What `monitor` needs of a source of EEG, a file as such a source, and placing a live stream's samples in time."""

import math
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple, Protocol

import numpy as np

from seizure_lightning.errors import InputError, require_number
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.stream_clock import LONGEST_BRIDGE, Loss, StreamClock, bridge, true_rate

_RATE_WINDOW = 60  # seconds of stamps that the rate is checked on
_LEAST_FOR_A_RATE = 4  # seconds


class Gap(NamedTuple):
    """A time without samples."""

    seconds: float


class Source(Protocol):
    """EEG that arrives piece by piece.

    Attributes:
        name: What messages and files call it.
        layout: A recording with its channels and its rate.
        rows: The number of rows in a piece.
        start: The clock time of its first sample, once that is known.
    """

    name: str
    layout: Recording
    rows: int
    start: datetime | None

    def row_of(self, channel: str) -> int:
        """Returns the row of one of the layout's channels in a piece."""

    def pieces(self) -> Iterator[np.ndarray | Gap]:
        """Yields samples (rows, samples) in µV, and the gaps between them, as they come."""

    def rest(self) -> Iterator[np.ndarray | Gap]:
        """Yields what has come and was still held back, once monitoring ends."""


_TICK = 0.1  # seconds on the clock between two pieces
_LONGEST_PIECE = 60.0  # seconds of EEG


class Replay:
    """Gives a recording's samples at `speed` times the pace at which they were recorded. 0 is as fast as possible."""

    def __init__(self, recording: Recording, name: str, speed: float) -> None:
        require_number("--speed", speed)
        self.name = name
        self.layout = recording
        self.rows = len(recording.channels)
        self.start = recording.start
        self._speed = speed or math.inf

    def row_of(self, channel: str) -> int:
        """Returns the row of a channel in a piece."""
        return self.layout.channels.index(channel)

    def pieces(self) -> Iterator[np.ndarray | Gap]:
        """Yields the samples, with NaN in the recording's gaps, each piece when its last sample is due."""
        length = min(_TICK * self._speed, _LONGEST_PIECE)
        began = time.monotonic()
        for number in range(math.ceil(self.layout.duration / length)):
            stop = min((number + 1) * length, self.layout.duration)
            time.sleep(max(0.0, began + stop / self._speed - time.monotonic()))
            yield self.layout.read(min(number * length, stop), stop)

    def rest(self) -> Iterator[np.ndarray | Gap]:
        """Yields nothing, since a file's samples are never held back."""
        yield from ()


class Timing:
    """Takes samples with their stamps, and gives them back once the stream's clock has placed them.

    Args:
        name: The stream's name.
        sfreq: Its declared rate in Hz.
        rows: Its number of channels.
        report: Is told what the stream has done, as in "has lost 0.4 s".
    """

    def __init__(self, name: str, sfreq: float, rows: int, report: Callable[[str], None]) -> None:
        self._name = name
        self._sfreq = sfreq
        self._report = report
        self._clock = StreamClock(sfreq)
        self._waiting = np.empty((rows, 0))
        self._latest = np.zeros(rows)  # the last sample that was given back
        self._given_up = 0  # samples' worth of time that was made a gap before the clock knew of it
        self._recent_stamps: list[np.ndarray] = []
        self._is_rate_settled = False
        self._losses = 0
        self._lost_seconds = 0.0

    def push(self, samples: np.ndarray, stamps: np.ndarray) -> Iterator[np.ndarray | Gap]:
        """Takes samples (rows, n) and their stamps in seconds, and yields all that has its place by now."""
        self._check_rate(stamps)
        self._waiting = np.hstack([self._waiting, samples])
        first = self._clock.placed
        return self._placed(first, self._clock.push(stamps))

    def flush(self) -> Iterator[np.ndarray | Gap]:
        """Yields all that still waits, since no more is coming for now."""
        first = self._clock.placed
        return self._placed(first, self._clock.flush())

    def give_up(self, seconds: float, same_clock: bool) -> Gap:
        """Returns a gap for some seconds of silence. If later stamps have the `same_clock`, it is not counted twice."""
        count = round(seconds * self._sfreq)
        self._given_up += count
        if not same_clock:
            self._clock = StreamClock(self._sfreq)
            self._recent_stamps = []
            self._given_up = 0
        return Gap(count / self._sfreq)

    def sum_up(self) -> None:
        """Reports all losses together, the short ones that were bridged among them."""
        if self._losses > 0:
            self._report(f"has lost samples {self._losses} times, {self._lost_seconds:.1f} s in all.")

    def _check_rate(self, stamps: np.ndarray) -> None:
        """Refuses a wrong rate in the first minute. Later it is only reported, since an alarm may be due."""
        before = sum(map(len, self._recent_stamps)) // self._sfreq
        self._recent_stamps.append(stamps)
        seconds = sum(map(len, self._recent_stamps)) // self._sfreq
        if seconds == before or seconds < (_RATE_WINDOW if self._is_rate_settled else _LEAST_FOR_A_RATE):
            return
        rate = true_rate(np.concatenate(self._recent_stamps), self._sfreq)
        fault = f"delivers {rate:.4g} samples a second, and is taken for {self._sfreq:g} Hz"
        if rate != self._sfreq and not self._is_rate_settled:
            raise InputError(
                f"The stream {self._name} {fault}. If it loses none, give its true rate, as in --sfreq {rate:.4g}."
            )
        if rate != self._sfreq:
            self._report(f"{fault}, so its times and its scores are off.")
        if seconds >= _RATE_WINDOW:
            self._recent_stamps = []
            self._is_rate_settled = True

    def _placed(self, first: int, losses: list[Loss]) -> Iterator[np.ndarray | Gap]:
        for before, seconds in losses:
            yield from self._next_samples(before - first)
            first = before
            self._losses += 1
            self._lost_seconds += seconds
            missing = self._not_given_up(round(seconds * self._sfreq))
            if seconds >= LONGEST_BRIDGE:
                self._report(f"has lost {seconds:.1f} s.")
                yield Gap(missing / self._sfreq)
            else:
                yield bridge(self._latest, self._waiting[:, 0], missing)
        yield from self._next_samples(self._clock.placed - first)

    def _not_given_up(self, count: int) -> int:
        """Returns how many of the next `count` samples lie after the time that was given up."""
        covered = min(count, self._given_up)
        self._given_up -= covered
        return count - covered

    def _next_samples(self, count: int) -> Iterator[np.ndarray]:
        samples = self._waiting[:, count - self._not_given_up(count) : count]
        self._waiting = self._waiting[:, count:]
        if samples.size > 0:
            self._latest = samples[:, -1]
            yield samples
