"""The one-second MATLAB clips of the UPenn and Mayo Clinic's Seizure Detection Challenge."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.io.cohort import Cohort, Entry, Problem
from seizure_lightning.io.events import Event
from seizure_lightning.io.recording import Recording

CLIP_NAME = re.compile(r"(.+)_(ictal|interictal)_segment_(\d+)\.mat")
_MAX_RATE = 500


def _load(path: Path, *names: str) -> list[Any]:
    from scipy.io import loadmat

    try:
        content = loadmat(path, variable_names=names)
        return [content[name] for name in names]
    except Exception as error:  # a damaged MAT file fails in many ways
        raise InputError(f"{path} is not a readable clip ({error!r}). Download it again, or move it away.") from None


class ClipRecording(Recording):
    """One subject's clips, one a second. Each is a segment of its own, and is resampled on its own."""

    clips = True

    def __init__(self, name: str, paths: Sequence[Path]) -> None:
        super().__init__(name, paths)
        self._shape = _load(paths[0], "data")[0].shape
        self._rate = min(self._shape[1], _MAX_RATE)  # a dog's 400 samples at 399.6 Hz pass for one second
        labels = {row: f"Ch{row + 1}" for row in range(self._shape[0])}
        self._describe(labels, self._rate, [(float(second), self._rate) for second in range(len(paths))])

    def _clip(self, index: int) -> np.ndarray:
        data = np.asarray(_load(self.files[index], "data")[0], float)
        if data.shape != self._shape:
            raise InputError(
                f"{self.files[index]} is shaped {data.shape}, unlike the others, {self._shape}. Move it away."
            )
        if data.shape[1] == self._rate:
            return data
        from scipy.signal import resample_poly

        return resample_poly(data, self._rate, data.shape[1], axis=1, padtype="line")

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        return self._clip(first // self._rate)[rows, first % self._rate :][:, :count]


def read_clips(cohort: Cohort, files: Sequence[Path]) -> None:
    """Seizure clips come first, in order. A new seizure begins where `latency` stops rising."""
    matches = [(match[1], match[2], int(match[3]), path) for path in files if (match := CLIP_NAME.fullmatch(path.name))]
    for subject in sorted({match[0] for match in matches}):
        own = sorted(match for match in matches if match[0] == subject)
        try:
            latency = np.array([float(_load(path, "latency")[0].item()) for _, kind, _, path in own if kind == "ictal"])
            edges = [*np.flatnonzero(np.diff(latency, prepend=np.inf) <= 0).tolist(), len(latency)]
            events = [Event(float(a), float(b - a)) for a, b in itertools.pairwise(edges)]
            cohort.entries.append(Entry(subject, subject, ClipRecording(subject, [match[3] for match in own]), events))
        except InputError as error:
            cohort.problems.append(Problem(subject, str(error), 0))
