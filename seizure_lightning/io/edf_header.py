"""The header of an EDF or BDF file, checked against the file's size."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.io.files import decode
from seizure_lightning.io.recording import check_limits

# label, transducer, unit, physical range, digital range, prefiltering, samples in a record
_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8)


class Signal(NamedTuple):
    label: str
    unit: str
    gain: float  # physical = gain * digital + offset; NaN without a range
    offset: float
    samples: int  # in one record
    position: int  # samples before it in a record

    @property
    def holds_annotations(self) -> bool:
        return self.label.upper() in ("EDF ANNOTATIONS", "BDF ANNOTATIONS")


@dataclass(frozen=True)
class Header:
    signals: list[Signal]
    width: int  # bytes in a sample
    size: int  # bytes in the header
    record_bytes: int
    record_seconds: float
    records: int  # whole records that the file holds
    promised_records: int
    discontinuous: bool
    start: datetime | None


def _number(field: bytes) -> float:
    try:
        value = float(field.strip(b" \0").replace(b",", b"."))
    except ValueError:
        return np.nan
    return value if np.isfinite(value) else np.nan


def _start(head: bytes) -> datetime | None:
    try:
        day, month, year, hour, minute, second = (int(head[i : i + 2]) for i in (168, 171, 174, 176, 179, 182))
        full_year = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", head[88:168])
        year = int(full_year[1]) if full_year else year + (1900 if year >= 85 else 2000)
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def read_header(path: Path) -> Header:
    def damaged(cause: str) -> InputError:
        return InputError(f"{path} is not a readable EDF or BDF file: {cause}. Copy or export it again.")

    with path.open("rb") as file:
        head = file.read(256)
        promised, seconds, count = _number(head[236:244]), _number(head[244:252]), _number(head[252:256])
        if len(head) < 256 or head[:8].strip(b" \0") not in (b"0", b"\xffBIOSEMI"):
            raise damaged("it does not begin with such a header")
        if not (count >= 1 and count.is_integer() and seconds >= 0 and promised >= -1 and promised.is_integer()):
            raise damaged("its count of signals or records, or its record length, is not a valid number")
        check_limits(str(path), int(count), 0, max(promised, 0) * seconds)
        size = 256 * (int(count) + 1)
        body = file.read(size - 256)
    if len(body) < size - 256 or _number(head[184:192]) != size:
        raise damaged(f"it does not hold a header for {count:g} signals")

    starts = int(count) * np.cumsum([0, *_WIDTHS])
    signals, position = [], 0
    for i in range(int(count)):
        label, _, unit, *ranges, _, length = (body[s + i * w : s + (i + 1) * w] for s, w in zip(starts, _WIDTHS))
        low, high, digital_low, digital_high = map(_number, ranges)
        samples = _number(length)
        if not (samples >= 0 and samples.is_integer()):
            raise damaged(f"signal {i + 1} has no valid sample count")
        check_limits(str(path), 0, samples / seconds if seconds else 0, 0)
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low and high != low else np.nan
        texts = (decode(field).strip(" \0") for field in (label, unit))
        signals.append(Signal(next(texts), next(texts), gain, low - gain * digital_low, int(samples), position))
        position += int(samples)
    if position == 0:
        raise damaged("its records are empty")
    width = 3 if head[0] == 255 else 2
    present = (path.stat().st_size - size) // (position * width)
    records = min(present, int(promised)) if promised > 0 else present
    discontinuous = head[192:197] in (b"EDF+D", b"BDF+D")
    return Header(signals, width, size, position * width, seconds, records, int(promised), discontinuous, _start(head))
