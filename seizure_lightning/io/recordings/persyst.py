"""Persyst: a text layout (.lay) that describes a file of interleaved samples (.dat).

It is read here, because MNE's reader closes the pauses and ignores both the header's length and the channels' order.
"""

import contextlib
import math
from datetime import datetime
from pathlib import Path, PureWindowsPath

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.intervals import SECONDS_PER_DAY
from seizure_lightning.io.channels.names import is_ecg
from seizure_lightning.io.channels.selection import Signal
from seizure_lightning.io.files import read_text
from seizure_lightning.io.recordings.base import Annotation, ReadOptions, Recording, Segment, check_limits
from seizure_lightning.io.recordings.pauses import DatedBlock, place_blocks

_DATA_TYPES = {"0": "<i2", "7": "<i4"}
_DATE_LAYOUTS = ("%Y.%m.%d", "%Y/%m/%d", "%Y-%m-%d", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y")
_CLOCK_RESOLUTION = 1.0  # seconds


def _read_sections(path: Path, encoding: str | None) -> dict[str, list[str]]:
    """Returns the lines of each section, by its name in lower case."""
    sections: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in map(str.strip, read_text(path, encoding).split("\n")):
        if line.startswith("[") and line.endswith("]"):
            lines = sections.setdefault(line[1:-1].lower(), [])
        elif line:
            lines.append(line)
    return sections


def _pairs(lines: list[str]) -> list[tuple[str, str]]:
    return [(key.strip(), value.strip()) for key, _, value in (line.partition("=") for line in lines)]


def _finite(text: str) -> float:
    number = float(text)
    if not math.isfinite(number):
        raise ValueError(f"{text} is not a number")
    return number


class PersystRecording(Recording):
    """A Persyst recording, opened by its layout file. `only_row` is one signal to read instead of the EEG."""

    def __init__(self, path: Path, options: ReadOptions, only_row: int | None = None) -> None:
        super().__init__(str(path), [path])
        self._sections = _read_sections(path, options.encoding)
        try:
            self._open(path, options, only_row)
        except InputError:
            raise
        except (KeyError, ValueError, OverflowError, OSError) as error:
            raise InputError(f"{path} is not a readable Persyst layout ({error!r}). Export it again.") from None

    def _section(self, name: str) -> dict[str, str]:
        return {key.lower(): value for key, value in _pairs(self._sections.get(name, []))}

    def _open(self, path: Path, options: ReadOptions, only_row: int | None) -> None:
        info = self._section("fileinfo")
        if info.get("filetype", "interleaved").lower() != "interleaved":
            raise InputError(f"{path} only refers to a file of the type {info['filetype']}. Export that as EDF+.")
        self._data = path.parent / PureWindowsPath(info["file"]).name
        if not self._data.is_file():
            raise InputError(
                f"{path} names the data file {self._data.name}, which does not lie beside it. Copy it there."
            )
        self.files.append(self._data)
        self._dtype = np.dtype(_DATA_TYPES[info["datatype"]])
        self._header_bytes = int(info.get("headerlength") or 0)
        self._width = int(info["waveformcount"])
        sfreq = _finite(info["samplingrate"])
        check_limits(self.name, self._width, sfreq)
        if self._width < 1 or sfreq <= 0 or self._header_bytes < 0:
            raise ValueError("its channel count, rate or header length is not valid")
        samples = (self._data.stat().st_size - self._header_bytes) // (self._dtype.itemsize * self._width)
        if samples < 1:
            raise InputError(f"{self._data} holds no samples. Copy or export it again.")

        names = {int(number) - 1: name for name, number in _pairs(self._sections.get("channelmap", []))}
        signals = [Signal(row, names.get(row, f"Ch{row + 1}"), sfreq=sfreq) for row in range(self._width)]
        self.start = self._start()
        self.patient_code = self._section("patient").get("id") or None
        self._ecg_rows = [signal.row for signal in signals if is_ecg(signal.label)]
        labels = self._select(signals, options, path) if only_row is None else {only_row: signals[only_row].label}
        self._unit_factors(dict.fromkeys(labels, "µV"), labels, options)
        self._microvolts = self.unit * _finite(info["calibration"])
        self._describe(labels, sfreq, self._find_segments(sfreq, samples))

    def ecg(self) -> Recording | None:
        """Returns the first ECG channel as a recording of its own, if there is one."""
        return PersystRecording(self.files[0], ReadOptions(), self._ecg_rows[0]) if self._ecg_rows else None

    def _start(self) -> datetime | None:
        patient = self._section("patient")
        text = f"{patient.get('testdate')} {patient.get('testtime', '').partition('.')[0]}"
        for layout in _DATE_LAYOUTS:
            with contextlib.suppress(ValueError):
                return datetime.strptime(text, f"{layout} %H:%M:%S")
        return None

    def _find_segments(self, sfreq: float, samples: int) -> list[Segment]:
        """Returns the segments. `SampleTimes` dates some samples in seconds, which may start again at midnight."""
        times = sorted((int(sample), _finite(seconds)) for sample, seconds in self._section("sampletimes").items())
        blocks: list[DatedBlock] = []
        previous = None
        days = 0
        for sample, seconds in times:
            expected = None if previous is None else previous[1] + (sample - previous[0]) / sfreq
            if expected is not None:
                days += max(0, round((expected - seconds) / SECONDS_PER_DAY - days + 0.499))
            clock = seconds + days * SECONDS_PER_DAY
            if expected is None or abs(clock - expected) > _CLOCK_RESOLUTION:  # many only restate the clock
                blocks.append(DatedBlock(sample, clock))
            previous = (sample, clock)
        if blocks:  # the first date, wherever it stands, gives the clock's time at the first sample
            blocks[0] = DatedBlock(0, times[0][1] - times[0][0] / sfreq)
        return place_blocks(self, blocks, samples, sfreq, _CLOCK_RESOLUTION)

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        offset = self._header_bytes + first * self._width * self._dtype.itemsize
        values = np.fromfile(self._data, self._dtype, count * self._width, offset=offset)
        if len(values) < count * self._width:
            raise InputError(f"{self._data} changed while it was being read. Run again once it is whole.")
        return values.reshape(count, self._width).T[rows] * self._microvolts

    def annotations(self) -> list[Annotation]:
        """Returns the layout's comments. Each has an onset in stored seconds, a duration, two codes and a text."""
        marks = []
        for line in self._sections.get("comments", []):
            try:
                onset, duration, _, _, text = line.split(",", 4)
                marks.append(self.with_gaps(Annotation(_finite(onset), _finite(duration), text)))
            except (ValueError, OverflowError):
                raise InputError(f"{self.name} has a comment that cannot be read: {line[:80]!r}. Correct it.") from None
        return marks
