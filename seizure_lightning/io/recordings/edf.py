"""EDF, EDF+C, EDF+D and BDF.

The records are read here, because a day of EEG must not stay mapped in memory and the gaps of EDF+D must stay
open. The tests compare the samples with edfio's.
"""

import itertools
import math
from datetime import timedelta
from pathlib import Path

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.io.channels.names import is_ecg
from seizure_lightning.io.channels.selection import Signal
from seizure_lightning.io.recordings.base import Annotation, ReadOptions, Recording, Segment, microvolts
from seizure_lightning.io.recordings.edf_annotations import first_record_onset, read_annotations, record_onsets
from seizure_lightning.io.recordings.edf_header import read_header

_READ_BYTES = 16 << 20
_LATEST_FIRST_RECORD = 1e8  # seconds after the header's start time
_LEAST_JUMP = 1e-3  # seconds; a smaller difference between two records' times is rounding


class EdfRecording(Recording):
    """An EDF or BDF file.

    Args:
        path: The file.
        options: How to read it.
        only_row: One signal to read instead of the EEG.
    """

    is_closed_up_by_mne = True

    def __init__(self, path: Path, options: ReadOptions, only_row: int | None = None) -> None:
        super().__init__(str(path), [path])
        self._path = path
        self._options = options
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
        self._describe(labels, self._samples_in_record / header.record_seconds, self._find_segments())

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

    def _find_segments(self) -> list[Segment]:
        header = self._header
        if not header.discontinuous:
            return [Segment(0.0, header.records * self._samples_in_record)]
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
        return read_annotations(self._path, self._options.encoding)

    def ecg(self) -> Recording | None:
        """Returns the first ECG signal as a recording of its own, if there is one."""
        for signal in self._signals():
            if is_ecg(signal.label) and not signal.empty:
                unit = None if microvolts(signal.unit) else self._options.unit or "uV"
                return EdfRecording(self._path, ReadOptions(unit), only_row=signal.row)
        return None
