"""Recordings that MNE reads: any `mne.io.Raw`, and the base of two more readers."""

import hashlib
import re
import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError, missing_extra, warn
from seizure_lightning.io import matlab
from seizure_lightning.io.channels.names import is_ecg
from seizure_lightning.io.channels.selection import Signal
from seizure_lightning.io.recordings.base import Annotation, ReadOptions, Recording, Segment, microvolts
from seizure_lightning.io.recordings.pauses import NOT_RECORDED, cut_at_marks

#: MNE's warnings that are about nothing which we use. Every other one is passed on.
_HARMLESS = re.compile(
    r"naming conventions|position|montage|fiducial|coordinate|head radius|(high|low)-?pass|software filter|"
    r"'boundary' events|birth|without an info dict|FieldTrip structure|"
    r"Cannot guess the correct type|Complex objects|will be preloaded",
    re.IGNORECASE,
)


def read_with_mne(reader: str, path: Path, **arguments: Any) -> Any:
    """Returns what one of MNE's readers, such as "read_raw_fif", makes of a file, and passes on its warnings."""
    import mne

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            with mne.use_log_level("warning"):
                content = getattr(mne.io if reader.startswith("read_raw") else mne, reader)(path, **arguments)
    except Exception as error:  # each of MNE's readers fails in its own way
        cause = " ".join(str(error).split())
        raise InputError(f"{path} cannot be read ({cause}). {_way_out(path, cause)}") from None
    for warning in caught:
        message = " ".join(str(warning.message).split())
        if issubclass(warning.category, RuntimeWarning | UserWarning) and not _HARMLESS.search(message):
            warn(f"{path}: MNE says: {message}")
    return content


def _way_out(path: Path, cause: str) -> str:
    if "data_format" in cause:
        return "Give the size of its samples with --data-format or data.data_format: int16 or int32."
    if "install" in cause.lower() or "antio" in cause:
        return str(missing_extra("formats", "This format"))
    if path.suffix.lower() == ".mat":
        return f"It holds {matlab.contents(path)}, and FieldTrip's continuous `data` was expected. Export it as EDF+."
    return "Check that it is whole, and that its companion files lie beside it."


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
        in_volts = {row: 1 if self._is_unscaled else 1e6 / (microvolts(stated[row]) or 1) for row in labels}
        self._factors = {row: factors[row] * in_volts[row] for row in labels}
        if raw.info["meas_date"]:
            self.utc_offset = self._zone(raw.info["meas_date"])
            self.start = (
                raw.info["meas_date"].replace(tzinfo=None) + timedelta(seconds=raw.first_time) + self.utc_offset
            )
        if raw.n_times == 0:
            raise InputError(f"{self.name} holds no samples. Copy or export it again.")
        segments, self._first_in_raw = self._find_segments(raw.info["sfreq"], int(raw.n_times))
        self._describe(labels, raw.info["sfreq"], segments)

    @property
    def _is_unscaled(self) -> bool:
        """Whether MNE passes the file's numbers on as if they were volts."""
        return self.name.lower().endswith((".nxe", ".mat"))

    def _zone(self, moment: datetime) -> timedelta:
        """Returns how far the ward's clock was ahead of MNE's. In most formats they are the same."""
        if stated := self._raw.info["utc_offset"]:
            return datetime.strptime(stated, "%z").utcoffset() or timedelta(0)
        if self.name.lower().endswith(".nedf"):
            self.note("it has its start in UTC alone, which is taken in this computer's time zone. TZ sets another.")
            return moment.astimezone().utcoffset() or timedelta(0)
        return timedelta(0)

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
        return cut_at_marks(self._stored_annotations(), samples, sfreq)

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        start = self._skipping(first, self._first_in_raw)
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
            is_moment = duration < 1.5 * one_sample and str(text).lower() != NOT_RECORDED
            annotations.append(
                Annotation(float(onset - self._raw.first_time), 0.0 if is_moment else float(duration), str(text))
            )
        return annotations

    def annotations(self) -> list[Annotation]:
        """Returns the annotations of the `Raw`."""
        return [self.with_gaps(mark) if self.has_hidden_pauses else mark for mark in self._stored_annotations()]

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


class FieldTripRecording(RawRecording):
    """FieldTrip's continuous `data`, which need state neither its unit nor which of its channels are EEG."""

    def _stated_unit(self, name: str) -> str:
        if self._options.unit is None:
            raise InputError(f"{self.name} does not say in which unit its numbers are. Give it, as in --unit uV or V.")
        return ""

    def _signals(self) -> list[Signal]:
        return [Signal(row, name) for row, name in enumerate(self._raw.ch_names)]

    def ecg(self) -> Recording | None:
        """Returns None, since the unit is known for the EEG alone."""
        return None


def as_raw(recording: Recording) -> Any:
    """Returns the `Raw` that a recording is, or that MNE makes of its file, or None if MNE cannot open it."""
    import mne

    if isinstance(recording, RawRecording):
        return recording._raw
    try:
        return mne.io.read_raw(recording.files[0], verbose="error")
    except Exception:  # it has no file, or one of MNE's readers fails in its own way
        return None
