"""The one-second MATLAB clips of the UPenn and Mayo Clinic's Seizure Detection Challenge."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from seizure_lightning.cohort.builder import CohortBuilder
from seizure_lightning.cohort.cohort import Entry, Problem
from seizure_lightning.errors import InputError
from seizure_lightning.io import matlab
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.channels.selection import Signal
from seizure_lightning.io.recordings.base import ReadOptions, Recording, unit_factor

NAME = "UPenn and Mayo clips"
_CLIP_NAME = re.compile(r"(?P<subject>.+)_(?P<kind>ictal|interictal)_segment_(?P<number>\d+)\.mat")
_MAX_RATE = 500


def _load(path: Path, variable: str) -> np.ndarray:
    from scipy.io import loadmat

    try:
        return np.asarray(loadmat(path, variable_names=[variable])[variable], float)
    except KeyError:
        raise InputError(
            f"{path} holds {matlab.contents(path)}, and a clip of the detection challenge has `{variable}`. Those of "
            "the prediction challenge mark no seizures. Move it away."
        ) from None
    except Exception as error:  # a damaged MAT file fails in many ways
        raise InputError(f"{path} is not a readable clip ({error!r}). Download it again, or move it away.") from None


class ClipRecording(Recording):
    """One subject's clips, one for each second. Each is a segment of its own, and is resampled on its own."""

    clips = True

    def __init__(self, name: str, paths: Sequence[Path], options: ReadOptions) -> None:
        super().__init__(name, paths)
        self._shape = _load(paths[0], "data").shape
        channels, samples = self._shape
        self._rate = min(samples, _MAX_RATE)  # a dog's 400 samples at 399.6 Hz pass for one second
        self.unit = unit_factor(options.unit or "uV")
        labels = {row: f"Ch{row + 1}" for row in range(channels)}
        if options.channel_map:
            labels = self._select([Signal(row, label, "eeg") for row, label in labels.items()], options)
        self._describe(labels, self._rate, [(float(second), self._rate) for second in range(len(paths))])

    def _clip(self, index: int) -> np.ndarray:
        from scipy.signal import resample_poly

        data = _load(self.files[index], "data")
        if data.shape != self._shape:
            raise InputError(
                f"{self.files[index]} is shaped {data.shape}, unlike the others, {self._shape}. Move it away."
            )
        if data.shape[1] == self._rate:
            return data
        return resample_poly(data, self._rate, data.shape[1], axis=1, padtype="line")

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        index, start = divmod(first, self._rate)
        return self._clip(index)[rows, start : start + count] * self.unit


def recognises(files: Sequence[Path], recordings: Sequence[Path]) -> bool:
    """Returns whether there is a clip."""
    return any(_CLIP_NAME.fullmatch(path.name) for path in files)


def _seizures(ictal: Sequence[Path]) -> list[Event]:
    """Returns the seizures that clips in their order make up. A new one begins wherever `latency` stops rising."""
    latency = [_load(path, "latency").item() for path in ictal]
    onsets = np.flatnonzero(np.diff(latency, prepend=np.inf) <= 0).tolist()
    return [Event(float(onset), float(end - onset)) for onset, end in itertools.pairwise([*onsets, len(ictal)])]


def read(builder: CohortBuilder, files: Sequence[Path], recordings: Sequence[Path]) -> None:
    """Adds one recording for each subject: the seizure clips in their order, and then the others."""
    clips: dict[str, dict[str, list[tuple[int, Path]]]] = {}
    for path in files:
        if name := _CLIP_NAME.fullmatch(path.name):
            by_kind = clips.setdefault(name["subject"], {"ictal": [], "interictal": []})
            by_kind[name["kind"]].append((int(name["number"]), path))
    for subject, by_kind in sorted(clips.items()):
        ictal = [path for _, path in sorted(by_kind["ictal"])]
        interictal = [path for _, path in sorted(by_kind["interictal"])]
        try:
            recording = ClipRecording(subject, ictal + interictal, builder.read_options)
            builder.cohort.entries.append(Entry(subject, subject, recording, _seizures(ictal)))
        except InputError as error:
            builder.cohort.problems.append(Problem(subject, str(error), 0))
