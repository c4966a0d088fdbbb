"""Naming the channels in which an event begins."""

from collections.abc import Sequence

import numpy as np

_MOST_CHANNELS = 4  # that are named for one event
_LEAST_SHARE = 0.5  # of the leading channel's part, for another channel to be named


def leading_channels(parts: np.ndarray, channels: Sequence[str], seconds: int) -> tuple[str, ...]:
    """Returns the channels with the largest part in an event's start, or none if the model does not say.

    Args:
        parts: Each channel's part in the event's scores, shaped (the event's seconds, 0 or at least the channels).
        channels: The channels' names.
        seconds: How many of the first seconds count, each less than the one before.
    """
    opening = parts[:seconds, : len(channels)]
    totals = (seconds - np.arange(len(opening))) @ opening
    strongest = np.argsort(-totals, kind="stable")[:_MOST_CHANNELS]
    return tuple(channels[index] for index in strongest if totals[index] >= _LEAST_SHARE * totals.max())
