"""A recording's signature: 256 bits that its EEG decides, whatever its file's name, header, format, gain or rate.

Each bit says which way the slow waves between two electrodes bend at one moment. Two exports of a recording differ in
a few bits, and two recordings in about half. No EEG can be made from a signature.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from seizure_lightning.io.recordings.base import Recording

_STRETCHES = 8
_BITS_IN_A_STRETCH = 32
_BITS = _STRETCHES * _BITS_IN_A_STRETCH
_STEP = 0.1  # seconds that are averaged, which takes out the mains at 50 Hz and at 60 Hz
_MOST_CHANNELS = 6
_MOST_DIFFERING_BITS = 24
_PART = 4  # hexadecimal digits; signatures are compared only if they share one such part
T = TypeVar("T")


def _bends(recording: Recording, start: float, step: float, channels: list[str]) -> np.ndarray:
    """Returns the second differences of the means over each `step` from `start` on, shaped (channels, bits)."""
    edges = np.round(np.arange(_BITS_IN_A_STRETCH + 3) * step * recording.sfreq).astype(int)
    eeg = recording.read(start, start + (edges[-1] + 1) / recording.sfreq, channels)
    eeg = np.pad(eeg, [(0, 0), (0, max(0, edges[-1] - eeg.shape[1]))])[:, : edges[-1]]
    return np.diff(np.add.reduceat(eeg, edges[:-1], axis=1) / np.diff(edges), n=2)


def signature(recording: Recording) -> str | None:
    """Returns the signature in hexadecimal, or None if the recording is too short or too flat to have one."""
    step = max(_STEP, 1 / recording.sfreq)
    # The stretches lie within a power of two of seconds, so an export whose end is padded or cut has the same.
    span = 2 ** math.floor(math.log2(max(recording.recorded_seconds, 1)))
    last_start = span - step * (_BITS_IN_A_STRETCH + 3)
    if last_start < _STRETCHES / 2 or recording.clips:
        return None
    channels = sorted(recording.channels)[:_MOST_CHANNELS]
    starts = [recording.from_stored_time(round(start)) for start in np.linspace(0, int(last_start), _STRETCHES)]
    with np.errstate(invalid="ignore"):
        bends = np.hstack([_bends(recording, start, step, channels) for start in starts])
        for between in [*(first - second for first, second in itertools.pairwise(bends)), bends[0]]:
            if np.mean(np.abs(between) > 1e-6 * np.nanmax(np.abs(between), initial=0)) > 0.5:
                return np.packbits(between > 0).tobytes().hex()
    return None


class SignatureIndex(Generic[T]):
    """Finds what was filed under nearly the same signature, in a time that hardly grows with their number."""

    def __init__(self) -> None:
        self._by_part: dict[tuple[int, str], list[tuple[int, T]]] = {}

    def _parts(self, signature: str) -> Iterator[tuple[int, str]]:
        return ((place, signature[place : place + _PART]) for place in range(0, _BITS // 4, _PART))

    def add(self, signature: str, value: T) -> None:
        """Files a value under a signature."""
        for part in self._parts(signature):
            self._by_part.setdefault(part, []).append((int(signature, 16), value))

    def find(self, signature: str) -> T | None:
        """Returns a value that was filed under the signature of the same EEG, or None."""
        bits = int(signature, 16)
        for part in self._parts(signature):
            for other, value in self._by_part.get(part, []):
                if (bits ^ other).bit_count() <= _MOST_DIFFERING_BITS:
                    return value
        return None
