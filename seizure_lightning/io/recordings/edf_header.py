"""The header of an EDF or BDF file, checked against the file's size."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from seizure_lightning.errors import InputError
from seizure_lightning.io.files import decode
from seizure_lightning.io.recordings.base import check_limits

_BLOCK_BYTES = 256  # in the header's fixed part, and for each signal
_VERSION = slice(0, 8)
_PATIENT = slice(8, 88)
_RECORDING = slice(88, 168)
_START = slice(168, 184)
_HEADER_BYTES = slice(184, 192)
_VARIANT = slice(192, 197)
_RECORDS = slice(236, 244)
_RECORD_SECONDS = slice(244, 252)
_SIGNAL_COUNT = slice(252, 256)
#: The bytes in each field of a signal. The header holds one field for all signals, and then the next.
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "samples": 8,
}
_BDF_VERSION = b"\xffBIOSEMI"
_FIRST_YEAR = 85  # EDF's years of two digits run from 1985 to 2084


class SignalHeader(NamedTuple):
    """One signal. Its physical value is `gain` × the digital one + `offset`, and both are NaN if it has no range.

    Attributes:
        samples: Its samples in one record.
        position: The samples of other signals before it in a record.
    """

    label: str
    unit: str
    gain: float
    offset: float
    samples: int
    position: int

    @property
    def holds_annotations(self) -> bool:
        """Whether it holds EDF+ annotations instead of samples."""
        return self.label.upper() in ("EDF ANNOTATIONS", "BDF ANNOTATIONS")


@dataclass(frozen=True)
class Header:
    """What the header says, and how much of that the file holds.

    Attributes:
        signals: Each signal's part of the header.
        sample_bytes: 2 in EDF, and 3 in BDF.
        size: The bytes in the header.
        record_bytes: The bytes in a data record.
        record_seconds: The length of a data record.
        records: The whole records that are read.
        promised_records: Their number by the header, or -1 if it does not say.
        surplus_records: The whole records that the file holds beyond those.
        discontinuous: Whether the file is marked EDF+D, and so may have gaps.
        start: The clock time of its start, or None if that is not a valid one.
        patient_code: The hospital's code for the patient, if the header has one.
        odd_version: Whether the version field holds stray bytes.
    """

    signals: list[SignalHeader]
    sample_bytes: int
    size: int
    record_bytes: int
    record_seconds: float
    records: int
    promised_records: int
    surplus_records: int
    discontinuous: bool
    start: datetime | None
    patient_code: str | None
    odd_version: bool


def _number(field: bytes) -> float:
    """Returns a field's number, or NaN if it holds none."""
    try:
        value = float(field.strip(b" \0").replace(b",", b"."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


@lru_cache(maxsize=4096)
def _text(field: bytes) -> str:
    return decode(field).strip(" \0")


def _is_whole(value: float, least: int) -> bool:
    return value >= least and value.is_integer()


def _start(fixed: bytes) -> datetime | None:
    text = fixed[_START]  # dd.mm.yyhh.mm.ss
    try:
        day, month, year, hour, minute, second = (int(text[place : place + 2]) for place in (0, 3, 6, 8, 11, 14))
        full_year = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", fixed[_RECORDING])
        century = 1900 if year >= _FIRST_YEAR else 2000
        return datetime(int(full_year[1]) if full_year else century + year, month, day, hour, minute, second)
    except ValueError:
        return None


def _patient_code(fixed: bytes) -> str | None:
    """Returns the first word of an EDF+ patient field, which goes on with the sex, the birth date and the name."""
    words = _text(fixed[_PATIENT]).split()
    follows_edf_plus = len(words) >= 4 and words[1] in ("M", "F", "X")
    return words[0] if follows_edf_plus else None


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is not a readable EDF or BDF file: {cause}. Copy or export it again.")


def _signals(path: Path, body: bytes, count: int, record_seconds: float) -> list[SignalHeader]:
    fields = {}
    start = 0
    for name, width in _SIGNAL_FIELDS.items():
        fields[name] = [body[start + index * width : start + (index + 1) * width] for index in range(count)]
        start += count * width

    signals = []
    position = 0
    for index in range(count):
        samples = _number(fields["samples"][index])
        if not _is_whole(samples, 0):
            raise _damaged(path, f"signal {index + 1} has no valid sample count")
        if record_seconds > 0:
            check_limits(str(path), sfreq=samples / record_seconds)
        low = _number(fields["physical_min"][index])
        high = _number(fields["physical_max"][index])
        digital_low = _number(fields["digital_min"][index])
        digital_high = _number(fields["digital_max"][index])
        has_range = high != low and digital_high != digital_low
        gain = (high - low) / (digital_high - digital_low) if has_range else math.nan
        label = _text(fields["label"][index])
        unit = _text(fields["unit"][index])
        signals.append(SignalHeader(label, unit, gain, low - gain * digital_low, int(samples), position))
        position += int(samples)
    return signals


def read_header(path: Path) -> Header:
    """Returns a file's header, or raises an `InputError` that says what is wrong with it."""
    with path.open("rb") as file:
        fixed = file.read(_BLOCK_BYTES)
        is_bdf = fixed[_VERSION] == _BDF_VERSION or fixed[_VARIANT].startswith((b"24BIT", b"BDF+"))
        # Some programs write other things than the version there, so the header's own length tells an EDF too.
        has_version = is_bdf or fixed[_VERSION].lstrip(b" \0").startswith(b"0")
        adds_up = _number(fixed[_HEADER_BYTES]) == _BLOCK_BYTES * (1 + _number(fixed[_SIGNAL_COUNT]))
        if len(fixed) < _BLOCK_BYTES or not (has_version or adds_up):
            raise _damaged(path, "it does not begin with such a header")
        promised = _number(fixed[_RECORDS])
        record_seconds = _number(fixed[_RECORD_SECONDS])
        count = _number(fixed[_SIGNAL_COUNT])
        if not (_is_whole(count, 1) and _is_whole(promised, -1) and record_seconds >= 0):
            raise _damaged(path, "its count of signals or records, or its record length, is not a valid number")
        check_limits(str(path), channels=int(count), duration=max(promised, 0) * record_seconds)
        body = file.read(_BLOCK_BYTES * int(count))
    size = _BLOCK_BYTES * (1 + int(count))
    if len(fixed) + len(body) < size or _number(fixed[_HEADER_BYTES]) != size:
        raise _damaged(path, f"it does not hold a header for {count:g} signals")

    signals = _signals(path, body, int(count), record_seconds)
    sample_bytes = 3 if is_bdf else 2
    record_bytes = sample_bytes * sum(signal.samples for signal in signals)
    if record_bytes == 0:
        raise _damaged(path, "its records are empty")
    present = (path.stat().st_size - size) // record_bytes
    records = min(present, int(promised)) if promised > 0 else present
    return Header(
        signals=signals,
        sample_bytes=sample_bytes,
        size=size,
        record_bytes=record_bytes,
        record_seconds=record_seconds,
        records=records,
        promised_records=int(promised),
        surplus_records=present - records,
        discontinuous=fixed[_VARIANT] in (b"EDF+D", b"BDF+D"),
        start=_start(fixed),
        patient_code=_patient_code(fixed),
        odd_version=fixed[_VERSION].strip(b" \0") not in (b"0", _BDF_VERSION),
    )
