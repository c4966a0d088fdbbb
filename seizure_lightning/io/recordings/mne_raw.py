"""Recordings that MNE reads: any `mne.io.Raw`, and the base of two more readers."""

import hashlib
import re
import warnings
from collections.abc import Sequence
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError, missing_extra, warn
from seizure_lightning.io.channels.names import is_ecg
from seizure_lightning.io.channels.selection import Signal
from seizure_lightning.io.recordings.base import Annotation, ReadOptions, Recording, Segment, microvolts

_NOT_RECORDED = "bad_acq_skip"  # MNE's mark for time that it has filled with zeros
_SEAMS = ("edge boundary", "boundary", "new segment/")  # marks of two stretches that were joined end to end
#: MNE's warnings that are about nothing which we use. Every other one is passed on.
_HARMLESS = re.compile(
    r"naming conventions|position|montage|fiducial|coordinate|head radius|(high|low)-?pass|software filter|"
    r"'boundary' events|birth|Complex objects|will be preloaded",
    re.IGNORECASE,
)


def read_raw(reader: str, path: Path, **arguments: Any) -> Any:
    """Returns the `Raw` that one of MNE's readers, such as "read_raw_fif", makes of a file, and passes on warnings."""
    import mne

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            with mne.use_log_level("warning"):
                raw = getattr(mne.io, reader)(path, **arguments)
    except Exception as error:  # each of MNE's readers fails in its own way
        cause = " ".join(str(error).split())
        if "install" in cause.lower() or (path.suffix.lower() == ".cnt" and not find_spec("antio")):
            raise InputError(f"{path} cannot be read ({cause}). {missing_extra('formats', 'This format')}") from None
        raise InputError(f"{path} cannot be read ({cause}). Check that its companion files lie beside it.") from None
    for warning in caught:
        message = " ".join(str(warning.message).split())
        if issubclass(warning.category, RuntimeWarning | UserWarning) and not _HARMLESS.search(message):
            warn(f"{path}: MNE says: {message}")
    return raw


class RawRecording(Recording):
    """An `mne.io.Raw`. Its bad channels are left out, and its seams and skipped time part it into segments.

    Args:
        raw: The samples and their description.
        options: How to read it.
        path: The file that it came from, if we opened it.
        only_row: One signal to read instead of the EEG.
    """

    def __init__(self, raw: Any, options: ReadOptions, path: Path | None = None, only_row: int | None = None) -> None:
        files = [path, *(Path(name) for name in raw.filenames if name)] if path else []
        if path and path.is_dir():  # a format that is a folder
            files = sorted(part for part in path.rglob("*") if part.is_file())
        super().__init__(str(path or "the MNE recording"), files)
        self.patient_code = (raw.info["subject_info"] or {}).get("his_id") or None
        self._raw = raw
        self._options = options
        self._path = path
        if only_row is None:
            labels = self._select(self._signals(), options, path)
        else:
            labels = {only_row: raw.ch_names[only_row]}
        stated = {row: self._stated_unit(raw.ch_names[row]) for row in labels}
        factors = self._unit_factors(stated, labels, options)
        self._factors = {row: 1e6 * factors[row] / (microvolts(stated[row]) or 1) for row in labels}
        if raw.info["meas_date"]:
            self.start = raw.info["meas_date"].replace(tzinfo=None) + timedelta(seconds=raw.first_time)
        if raw.n_times == 0:
            raise InputError(f"{self.name} holds no samples. Copy or export it again.")
        segments, self._first_in_raw = self._find_segments(raw.info["sfreq"], int(raw.n_times))
        self._describe(labels, raw.info["sfreq"], segments)

    def _stated_unit(self, name: str) -> str:
        """Returns the unit from which MNE has brought a channel to volts. It takes any that it does not know for V."""
        if name in self._raw._orig_units:
            return self._raw._orig_units[name] if microvolts(self._raw._orig_units[name]) else "V"
        stores_volts = self._path is None or self._path.name.lower().endswith((".fif", ".fif.gz"))
        return "V" if stores_volts else "µV"

    def _signals(self) -> list[Signal]:
        described = zip(self._raw.ch_names, self._raw.get_channel_types())
        return [
            Signal(row, name, kind, bad=name in self._raw.info["bads"]) for row, (name, kind) in enumerate(described)
        ]

    def _find_segments(self, sfreq: float, samples: int) -> tuple[Sequence[Segment], Sequence[int]]:
        """Returns the segments, and the place of each one's first sample among those of the `Raw`."""
        kept = []
        position = 0
        for onset, duration, text in sorted(self._stored_annotations()):
            if text.lower() not in (_NOT_RECORDED, *_SEAMS):
                continue
            # MNE puts the seam of some formats half a sample before the sample that follows it.
            seam = min(int(np.ceil(onset * sfreq - 0.25)), samples)
            kept.append((position, seam))
            resumes = round((onset + duration) * sfreq) if text.lower() == _NOT_RECORDED else seam
            position = max(position, resumes)
        kept = [(first, stop) for first, stop in [*kept, (position, samples)] if stop > first]
        return [Segment(first / sfreq, stop - first) for first, stop in kept], [first for first, _ in kept]

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        segment = int(np.searchsorted(self._samples_before, first, side="right")) - 1
        start = self._first_in_raw[segment] + first - int(self._samples_before[segment])
        try:
            volts = self._raw.get_data(picks=rows, start=start, stop=start + count, verbose="error")
        except (OSError, ValueError, RuntimeError, IndexError) as error:
            raise InputError(f"{self.name} cannot be read to its end ({error}). Copy or export it again.") from None
        return volts * np.array([self._factors[row] for row in rows])[:, None]

    def _stored_annotations(self) -> list[Annotation]:
        marks = self._raw.annotations
        one_sample = 1 / self._raw.info["sfreq"]  # the length that BrainVision and EEGLAB give to a moment
        annotations = []
        for onset, duration, text in zip(marks.onset, marks.duration, marks.description):
            is_moment = duration < 1.5 * one_sample and str(text).lower() != _NOT_RECORDED
            annotations.append(
                Annotation(float(onset - self._raw.first_time), 0.0 if is_moment else float(duration), str(text))
            )
        return annotations

    def annotations(self) -> list[Annotation]:
        """Returns the annotations of the `Raw`."""
        return [self.with_pauses(mark) for mark in self._stored_annotations()]

    def ecg(self) -> Recording | None:
        """Returns the first ECG channel as a recording of its own, if there is one."""
        for signal in self._signals():
            if signal.kind == "ecg" or is_ecg(signal.label):
                return type(self)(self._raw, ReadOptions(), self._path, only_row=signal.row)
        return None

    def identity(self) -> str:
        """Returns how the channels were chosen and, for a `Raw` without a file of ours, a checksum of its samples."""
        if self._path is None:
            return hashlib.sha256(np.ascontiguousarray(self.read()).data).hexdigest() + f" {self.labels} {self.sfreq}"
        return super().identity()
