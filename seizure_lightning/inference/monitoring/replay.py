"""A file as a source of live EEG."""

import math
import time
from collections.abc import Iterator

import numpy as np

from seizure_lightning.errors import require_number
from seizure_lightning.inference.monitoring.source import Gap
from seizure_lightning.io.recordings.base import Recording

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
