"""A recording that is known only from an event file or from labels."""

from datetime import datetime

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.io.recordings.base import Recording


class Outline(Recording):
    """A length in seconds and perhaps a start, without samples."""

    def __init__(self, name: str, duration: float, start: datetime | None = None) -> None:
        super().__init__(name)
        self.start = start
        self._describe({}, 1, [(0.0, max(1, int(duration)))], duration)

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        raise InputError(f"{self.name} holds no EEG. Give the recording itself.")
