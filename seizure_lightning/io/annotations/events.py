"""A seizure as an event in time, and as a label for each second."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from seizure_lightning.intervals import mask_of


class Event(NamedTuple):
    """A marked or a detected seizure.

    Attributes:
        onset: Seconds from the recording's first sample.
        duration: Seconds.
        confidence: For a detection, its mean score brought to the range from 0 to 1.
        channels: For a detection, the channels that drove it, if the detector can say.
    """

    onset: float
    duration: float
    confidence: float | None = None
    channels: tuple[str, ...] = ()

    @property
    def end(self) -> float:
        """The seconds from the recording's first sample to the event's end."""
        return self.onset + self.duration


def merge(events: Iterable[Event]) -> list[Event]:
    """Returns the events in order, with those that overlap joined. Two that only touch stay apart."""
    merged: list[Event] = []
    for event in sorted(events, key=lambda event: (event.onset, event.duration)):
        if not merged or event.onset >= merged[-1].end:
            merged.append(event)
        elif event.end > merged[-1].end:
            merged[-1] = merged[-1]._replace(duration=event.end - merged[-1].onset)
    return merged


def first_second(time: float) -> int:
    """Returns the first second whose middle lies at or after `time`."""
    return math.ceil(time - 0.5)


def seizure_seconds(events: Iterable[Event], seconds: int) -> np.ndarray:
    """Returns whether the middle of each second lies in an event, shaped (seconds,)."""
    return mask_of([(first_second(event.onset), first_second(event.end)) for event in events], seconds)
