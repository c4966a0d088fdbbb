"""Recordings that MNE reads: Nihon Kohden, BrainVision, EEGLAB, FIF, Nicolet, and any `mne.io.Raw`."""

import warnings
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.io import channels as naming
from seizure_lightning.io.recording import Annotation, Recording

_SKIPPED = "bad_acq_skip"  # MNE's mark for time that was not recorded
_SEAMS = ("edge boundary", "boundary", "new segment/")  # marks of two stretches joined end to end


def open_with_mne(path: Path) -> Recording:
    import mne

    suffix = path.suffix.lower()
    options = {"ch_type": "eeg"} if suffix == ".data" else {}
    readers = {".eeg": "read_raw_nihon", ".data": "read_raw_nicolet"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            raw = getattr(mne.io, readers.get(suffix, "read_raw"))(path, verbose="error", **options)
    except Exception as error:  # each of MNE's readers fails in its own way
        raise InputError(f"{path} cannot be read ({error}). Check that its companion files lie beside it.") from None
    return RawRecording(raw, path)


class RawRecording(Recording):
    def __init__(self, raw: Any, path: Path | None = None, rows: list[int] | None = None) -> None:
        files = [path, *(Path(name) for name in raw.filenames if name)] if path else []
        super().__init__(str(path or "the MNE recording"), files)
        self._raw, self._path = raw, path
        self._kinds = raw.get_channel_types()
        eeg = [row for row, kind in enumerate(self._kinds) if kind in ("eeg", "ecog", "seeg", "dbs")]
        rows = rows or [row for row in eeg if not naming.is_other(raw.ch_names[row])]
        if not rows:
            raise InputError(f"{self.name} has no channel of type EEG. Set the types with raw.set_channel_types.")
        if raw.info["meas_date"]:
            self.start = raw.info["meas_date"].replace(tzinfo=None) + timedelta(seconds=raw.first_time)
        sfreq = raw.info["sfreq"]
        self._kept = self._recorded(sfreq, int(raw.n_times))
        spans = [(first / sfreq, stop - first) for first, stop in self._kept]
        self._describe({row: raw.ch_names[row] for row in rows}, sfreq, spans)

    def _recorded(self, sfreq: float, total: int) -> list[tuple[int, int]]:
        kept, position = [], 0
        for onset, duration, text in sorted(self.annotations()):
            if text.lower() in (_SKIPPED, *_SEAMS):
                kept.append((position, min(round(onset * sfreq), total)))
                position = max(position, round((onset + duration * (text.lower() == _SKIPPED)) * sfreq))
        return [(first, stop) for first, stop in [*kept, (position, total)] if stop > first]

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        segment = int(np.searchsorted(self._stored, first, side="right")) - 1
        first += self._kept[segment][0] - int(self._stored[segment])
        try:
            return self._raw.get_data(picks=rows, start=first, stop=first + count, verbose="error") * 1e6
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{self.name} cannot be read to its end ({error}). Copy or export it again.") from None

    def annotations(self) -> list[Annotation]:
        marks = self._raw.annotations
        return [
            Annotation(float(onset - self._raw.first_time), float(duration), str(text))
            for onset, duration, text in zip(marks.onset, marks.duration, marks.description)
        ]

    def ecg(self) -> Recording | None:
        rows = [row for row, name in enumerate(self._raw.ch_names) if self._kinds[row] == "ecg" or naming.is_ecg(name)]
        return RawRecording(self._raw, self._path, rows[:1]) if rows else None
