"""What `monitor` needs of a source of EEG, and a file as such a source."""

import math
import time
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple, Protocol

import numpy as np

from seizure_lightning.errors import require_number
from seizure_lightning.io.recordings.base import Recording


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
