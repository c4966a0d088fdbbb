"""EDF, EDF+C, EDF+D and BDF.

The records are read here, because a day of EEG must not stay mapped in memory and the gaps of EDF+D must stay
open. The tests compare the samples with edfio's.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np

from seizure_lightning.errors import InputError, listing
from seizure_lightning.io import channels as naming
from seizure_lightning.io.edf_header import Header, read_header
from seizure_lightning.io.files import decode
from seizure_lightning.io.recording import Annotation, Recording, microvolts, unit_factor

_TAL = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)")
_READ_BYTES = 16 << 20


def _annotation_records(path: Path, header: Header) -> Iterator[bytes]:
    """The annotation signals' bytes, record by record."""
    signals = [signal for signal in header.signals if signal.holds_annotations]
    with path.open("rb", buffering=0) as file:
        for record in range(header.records if signals else 0):
            parts = []
            for signal in signals:
                file.seek(header.size + record * header.record_bytes + signal.position * header.width)
                parts.append(file.read(signal.samples * header.width))
            yield b"\0".join(parts)


def _first_stamp(path: Path, header: Header) -> float:
    match = _TAL.match(next(_annotation_records(path, header), b""))
    return float(match[1]) if match and match[3].startswith(b"\x14") else 0.0


def read_annotations(path: Path) -> list[Annotation]:
    """The EDF+ annotations, timed from the first sample."""
    header = read_header(path)
    origin = _first_stamp(path, header)
    return [
        Annotation(float(onset) - origin, float(duration or 0), decode(text))
        for record in _annotation_records(path, header)
        for onset, duration, texts in _TAL.findall(record)
        for text in texts.split(b"\x14")
        if text
    ]


class EdfRecording(Recording):
    """`unit` stands in where a channel's own is empty or garbled. `rows` picks signals instead of the EEG."""

    def __init__(self, path: Path, unit: str | None = None, rows: list[int] | None = None) -> None:
        super().__init__(str(path), [path])
        self._path, self._unit, self._header = path, unit, read_header(path)
        header = self._header
        rows = rows or self._choose_rows()
        if header.records == 0:
            raise InputError(f"{path} holds no whole data record. Copy or export it again.")
        if header.records < header.promised_records:
            missing = (header.promised_records - header.records) * header.record_seconds
            self.note(f"the file is cut short, and {missing:g} s of what its header promises are missing.")
        self._factors = self._unit_factors(rows)
        self._per_record = header.signals[rows[0]].samples
        if header.start:
            self.start = header.start + timedelta(seconds=min(abs(_first_stamp(path, header)), 1e8))
        labels = {row: header.signals[row].label for row in rows}
        self._describe(labels, self._per_record / header.record_seconds, self._find_spans())

    def _choose_rows(self) -> list[int]:
        signals = {row: signal for row, signal in enumerate(self._header.signals) if not signal.holds_annotations}
        empty = [row for row, s in signals.items() if not s.label.strip("-. ") or np.isnan(s.offset) or not s.samples]
        dropped = [signals.pop(row).label or "(no label)" for row in empty]
        if not signals or not self._header.record_seconds:
            raise InputError(f"{self.name} holds no signal, at most annotations. Give the file with the EEG.")
        if dropped:
            self.note(f"dropped {len(dropped)} placeholder channels without a name or a range: {listing(dropped)}.")
        named = [row for row, signal in signals.items() if naming.is_eeg(signal.label)]
        unnamed = [row for row, signal in signals.items() if not naming.is_other(signal.label)] or list(signals)
        rates = Counter(signals[row].samples for row in named or unnamed)
        samples = max(rates, key=lambda count: (rates[count], count))
        sfreq = samples / self._header.record_seconds
        if not named:
            self.note(f"no channel is named as EEG, so those at the commonest rate, {sfreq:g} Hz, are taken.")
        elif others := [signals[row].label for row in named if signals[row].samples != samples]:
            self.note(f"left out {listing(others)}, which are not at the {sfreq:g} Hz of the other EEG channels.")
        typed = any(naming.has_prefix(signals[row].label) for row in named)
        return [row for row in (named if typed else unnamed) if signals[row].samples == samples]

    def _unit_factors(self, rows: list[int]) -> dict[int, float]:
        signals = self._header.signals
        fallback = unit_factor(self._unit or "uV")
        unknown = [f"{signals[row].label} ({signals[row].unit!r})" for row in rows if not microvolts(signals[row].unit)]
        if unknown and not self._unit:
            self.note(
                f"the unit of {listing(unknown, 6)} is empty or garbled and is taken as µV. "
                "If that is wrong, name it: --unit mV, data.unit=mV, or unit='mV' in Python."
            )
        return {row: microvolts(signals[row].unit) or fallback for row in rows}

    def _find_spans(self) -> list[tuple[float, int]]:
        header = self._header
        if not header.discontinuous:
            return [(0.0, header.records * self._per_record)]
        stamps = [_TAL.match(record) for record in _annotation_records(self._path, header)]
        onsets = np.array([float(stamp[1]) for stamp in stamps if stamp])
        jumps = np.diff(onsets) - header.record_seconds
        slack = max(0.5 * header.record_seconds / self._per_record, 1e-3)
        if len(onsets) != header.records or not (jumps >= -slack).all():
            raise InputError(
                f"{self.name} is marked EDF+D, but its records' times are missing or overlap. Export it again."
            )
        edges = [0, *(np.flatnonzero(jumps > slack) + 1).tolist(), header.records]
        return [(float(onsets[a] - onsets[0]), (b - a) * self._per_record) for a, b in itertools.pairwise(edges)]

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        header, length = self._header, self._per_record
        low, high = first // length, -(-(first + count) // length)
        out = np.empty((len(rows), high - low, length))
        step = max(1, _READ_BYTES // header.record_bytes)
        for record in range(low, high, step):
            digital = self._records(record, min(step, high - record))
            for target, row in zip(out[:, record - low : record - low + step], rows):
                signal, factor = header.signals[row], self._factors[row]
                np.multiply(digital[:, signal.position : signal.position + length], signal.gain * factor, out=target)
                target += signal.offset * factor
        return out.reshape(len(rows), (high - low) * length)[:, first - low * length :][:, :count]

    def _records(self, first: int, count: int) -> np.ndarray:
        header = self._header
        size = count * header.record_bytes
        try:
            raw = np.fromfile(self._path, np.uint8, size, offset=header.size + first * header.record_bytes)
        except OSError:
            raw = np.empty(0, np.uint8)
        if len(raw) < size:
            raise InputError(f"{self.name} changed or went away while it was being read. Run again once it is whole.")
        if header.width == 2:
            return raw.view("<i2").reshape(count, -1)
        wide = np.zeros((size // 3, 4), np.uint8)
        wide[:, 1:] = raw.reshape(-1, 3)
        return (wide.view("<i4") >> 8).reshape(count, -1)

    def annotations(self) -> list[Annotation]:
        return read_annotations(self._path)

    def ecg(self) -> Recording | None:
        rows = [row for row, s in enumerate(self._header.signals) if naming.is_ecg(s.label) and np.isfinite(s.offset)]
        return EdfRecording(self._path, self._unit or "uV", rows[:1]) if rows else None

    def identity(self) -> str:
        return self._unit or ""
