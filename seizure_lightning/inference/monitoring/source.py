"""What `monitor` needs of a source of EEG."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple, Protocol

import numpy as np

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
