"""Flat and clipped stretches in a recording."""

import numpy as np

from seizure_lightning.console import track
from seizure_lightning.io.recording import Recording

_STEP = 120  # seconds read at once
_PINNED = 0.02  # of a second's samples, and at least 4, lie on the channel's extreme where it is clipped


def faults(recording: Recording) -> dict[str, np.ndarray]:
    """For each kind of fault, whether each channel has it in each second, (channels, seconds)."""
    shape = (len(recording.channels), recording.seconds)
    extremes, pinned, broken = np.full((2, *shape), np.nan), np.zeros((2, *shape), bool), np.zeros(shape, bool)
    pieces = [
        (start, min(start + _STEP, stop)) for first, stop in recording.runs() for start in range(first, stop, _STEP)
    ]
    for start, stop in track(pieces, recording.name[-40:]):
        x = recording.read(start, stop)
        length = x.shape[1] // (stop - start)
        if length < 2:
            continue
        x = x[:, np.linspace(0, x.shape[1], stop - start, endpoint=False).astype(int)[:, None] + np.arange(length)]
        extremes[:, :, start:stop] = found = np.stack([x.max(2), x.min(2)])
        pinned[:, :, start:stop] = (x == found[..., None]).sum(3) >= max(4, _PINNED * length)
        broken[:, start:stop] = ~np.isfinite(found).all(0)
    limits = np.stack([np.fmax.reduce(extremes[0], 1, initial=-np.inf), np.fmin.reduce(extremes[1], 1, initial=np.inf)])
    flat = extremes[0] == extremes[1]
    return {"flat": flat, "clipped": (pinned & (extremes == limits[..., None])).any(0) & ~flat, "not finite": broken}
