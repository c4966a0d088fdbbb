"""EDF, EDF+C, EDF+D and BDF.

The records are read here, because a day of EEG must not stay mapped in memory and the gaps of EDF+D must stay
open. The tests compare the samples with edfio's.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from datetime import timedelta
from functools import cache, partial
from pathlib import Path

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.io.channels.names import is_ecg
from seizure_lightning.io.channels.selection import Signal
from seizure_lightning.io.files import decode, require_at_most
from seizure_lightning.io.recordings.base import MAX_MARKS, Annotation, ReadOptions, Recording, Segment, microvolts
from seizure_lightning.io.recordings.edf_header import Header, read_header
from seizure_lightning.io.recordings.pauses import SEAMS, cut_at_marks

_TIMING = rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?"
#: A time-stamped annotation list (TAL): an onset, perhaps a duration, and texts that each end in the byte 20.
_TAL = re.compile(_TIMING + rb"\x14([^\0]*)")

_READ_BYTES = 16 << 20
_LATEST_FIRST_RECORD = 1e8  # seconds after the header's start time
_LEAST_JUMP = 1e-3  # seconds; a smaller difference between two records' times is rounding


def _annotation_records(path: Path, header: Header) -> Iterator[bytes]:
    """Yields the bytes of the annotation signals, record by record."""
    signals = [signal for signal in header.signals if signal.holds_annotations]
    if not signals:
        return
    with path.open("rb", buffering=0) as file:
        for record in range(header.records):
            parts = []
            for signal in signals:
                file.seek(header.size + record * header.record_bytes + signal.position * header.sample_bytes)
                parts.append(file.read(signal.samples * header.sample_bytes))
            yield b"\0".join(parts)


def first_record_onset(path: Path, header: Header) -> float:
    """Returns the seconds from the header's start time to the first sample."""
    match = _TAL.match(next(_annotation_records(path, header), b""))
    keeps_time = match is not None and match[3].startswith(b"\x14")
    return float(match[1]) if match and keeps_time else 0.0


def record_onsets(path: Path, header: Header) -> list[float]:
    """Returns the onset in seconds of each data record that states one."""
    matches = (_TAL.match(record) for record in _annotation_records(path, header))
    return [float(match[1]) for match in matches if match]


def read_annotations(path: Path, encoding: str | None = None) -> list[Annotation]:
    """Returns a file's annotations, timed from its first sample. `encoding` is that of texts that are not UTF-8."""
    header = read_header(path)
    origin = first_record_onset(path, header)
    annotations: list[Annotation] = []
    text_of = cache(partial(decode, encoding=encoding))
    for record in _annotation_records(path, header):
        if record.count(b"\x14") == 2 and b"\x14\x14" in record:  # most hold only their own time
            continue
        for onset, duration, texts in _TAL.findall(record):
            parts = texts.split(b"\x14")
            for text, following in zip(parts, [*parts[1:], b""]):
                # Nihon Kohden's export leaves out the zero byte between two lists, so a time stands among the texts.
                next_timing = re.fullmatch(_TIMING, text)
                if next_timing and following:
                    onset, duration = next_timing.groups()
                elif text:
                    annotations.append(Annotation(float(onset) - origin, float(duration or 0), text_of(text)))
        require_at_most(path, len(annotations), MAX_MARKS, "annotations")
    return annotations


class EdfRecording(Recording):
    """An EDF or BDF file.

    Args:
        path: The file.
        options: How to read it.
        only_row: One signal to read instead of the EEG.
    """

    def __init__(self, path: Path, options: ReadOptions, only_row: int | None = None) -> None:
        super().__init__(str(path), [path])
        self._path = path
        self._options = options
        self._annotations: list[Annotation] | None = None
        self._header = header = read_header(path)
        self.patient_code = header.patient_code
        if only_row is None:
            labels = self._select(self._signals(), options, path)
            self._note_oddities()
        else:
            labels = {only_row: header.signals[only_row].label}
        if header.records == 0:
            raise InputError(f"{path} holds no whole data record. Copy or export it again.")

        self._factors = self._unit_factors({row: header.signals[row].unit for row in labels}, labels, options)
        self._samples_in_record = header.signals[next(iter(labels))].samples
        if header.start and 1900 < header.start.year < 9000:
            delay = min(abs(first_record_onset(path, header)), _LATEST_FIRST_RECORD)
            self.start = header.start + timedelta(seconds=delay)
        sfreq = self._samples_in_record / header.record_seconds
        samples = header.records * self._samples_in_record
        self.is_closed_up_by_mne = header.discontinuous
        if header.discontinuous:
            segments = self._dated_segments()
            self._first_in_file = [0, *itertools.accumulate(segment.samples for segment in segments)]
        else:
            segments, self._first_in_file = cut_at_marks(self._breaks(), samples, sfreq)
        if not segments:
            raise InputError(f"{path} is marked as not recorded throughout. Export it again.")
        self._describe(labels, sfreq, segments, samples / sfreq)

    def _signals(self) -> list[Signal]:
        header = self._header
        signals = []
        for row, signal in enumerate(header.signals):
            if not signal.holds_annotations and header.record_seconds > 0:
                empty = not signal.label.strip("-. ") or not math.isfinite(signal.offset) or signal.samples == 0
                sfreq = signal.samples / header.record_seconds
                signals.append(Signal(row, signal.label, sfreq=sfreq, empty=empty, unit=signal.unit))
        if all(signal.empty for signal in signals):
            raise InputError(f"{self.name} holds no signal, at most annotations. Give the file with the EEG.")
        return signals

    def _note_oddities(self) -> None:
        header = self._header
        if header.odd_version:
            self.note("its version field is not that of EDF. The rest of its header is in order, so it is read.")
        if 0 < header.records < header.promised_records:
            missing = (header.promised_records - header.records) * header.record_seconds
            self.note(f"the file is cut short, and {missing:g} s of what its header promises are missing.")
        if header.surplus_records > 0:
            surplus = header.surplus_records * header.record_seconds
            self.note(f"the file holds {surplus:g} s more than its header says, which are not read. Export it again.")

    def _breaks(self) -> list[Annotation]:
        """Returns the marks of skipped time and of seams, in a file that claims to be continuous."""
        header = self._header
        marks = []
        with contextlib.suppress(InputError):  # whatever needs the annotations says what is wrong with them
            marks = self.annotations()
        statuses = [signal for signal in header.signals if signal.label == "Status" and signal.samples > 0]
        if header.sample_bytes != 3 or not statuses:
            return marks
        # BioSemi raises the lowest bit of the third byte in the first record after a pause.
        first = header.size + 3 * statuses[0].position + 2
        with self._path.open("rb", buffering=0) as file:
            flags = []
            for record in range(header.records):
                file.seek(first + record * header.record_bytes)
                flags.append(file.read(1)[0] & 1)
        resumed = (np.flatnonzero(np.diff(flags) > 0) + 1) * header.record_seconds
        if len(resumed) > 0:
            self.note(
                f"it was paused {len(resumed)} times, first at {resumed[0]:g} s. Later clock times are too early."
            )
        return [*marks, *(Annotation(float(onset), 0, SEAMS[0]) for onset in resumed)]

    def _dated_segments(self) -> list[Segment]:
        header = self._header
        onsets = np.array(record_onsets(self._path, header))
        jumps = np.diff(onsets) - header.record_seconds
        tolerance = max(0.5 * header.record_seconds / self._samples_in_record, _LEAST_JUMP)
        if len(onsets) != header.records or not (jumps >= -tolerance).all():
            raise InputError(
                f"{self.name} is marked EDF+D, but its records' times are missing or overlap. Export it again."
            )
        after_gaps = (np.flatnonzero(jumps > tolerance) + 1).tolist()
        return [
            Segment(float(onsets[first] - onsets[0]), (stop - first) * self._samples_in_record)
            for first, stop in itertools.pairwise([0, *after_gaps, header.records])
        ]

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        first = self._skipping(first, self._first_in_file)
        length = self._samples_in_record
        first_record = first // length
        records = math.ceil((first + count) / length) - first_record
        records_at_once = max(1, _READ_BYTES // self._header.record_bytes)
        eeg = np.empty((len(rows), records, length))
        for done in range(0, records, records_at_once):
            digital = self._records(first_record + done, min(records_at_once, records - done))
            for target, row in zip(eeg[:, done : done + records_at_once], rows):
                signal = self._header.signals[row]
                factor = self._factors[row]
                np.multiply(digital[:, signal.position : signal.position + length], signal.gain * factor, out=target)
                target += signal.offset * factor
        skipped = first - first_record * length
        return eeg.reshape(len(rows), records * length)[:, skipped : skipped + count]

    def _records(self, first: int, count: int) -> np.ndarray:
        """Returns the digital values of some data records, shaped (count, samples of all signals)."""
        header = self._header
        size = count * header.record_bytes
        try:
            raw = np.fromfile(self._path, np.uint8, size, offset=header.size + first * header.record_bytes)
        except OSError:
            raw = np.empty(0, np.uint8)
        if len(raw) < size:
            raise InputError(f"{self.name} changed or went away while it was being read. Run again once it is whole.")
        if header.sample_bytes == 2:
            return raw.view("<i2").reshape(count, -1)
        # Three bytes go to the top of four, and a shift brings them down with their sign.
        widened = np.zeros((size // 3, 4), np.uint8)
        widened[:, 1:] = raw.reshape(-1, 3)
        return (widened.view("<i4") >> 8).reshape(count, -1)

    def annotations(self) -> list[Annotation]:
        """Returns the EDF+ annotations."""
        if self._annotations is None:
            self._annotations = read_annotations(self._path, self._options.encoding)
        return self._annotations

    def ecg(self) -> Recording | None:
        """Returns the first ECG signal as a recording of its own, if there is one."""
        for signal in self._signals():
            if is_ecg(signal.label) and not signal.empty:
                unit = None if microvolts(signal.unit) else self._options.unit or "uV"
                return EdfRecording(self._path, ReadOptions(unit), only_row=signal.row)
        return None
