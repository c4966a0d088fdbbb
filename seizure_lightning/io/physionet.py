"""The seizure lists of CHB-MIT and Siena, as PhysioNet serves them."""

import re
import struct
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from seizure_lightning.errors import InputError, warn
from seizure_lightning.io.events import Event
from seizure_lightning.io.files import read_text

_DAY = 86400
#: Slips in Siena's lists: file names as typed, and as the files are called.
SIENA_NAMES = {"pno6": "pn06", "pn11-.edf": "pn11-1.edf", "pn01.edf": "pn01-1.edf"}
#: ... and times, by file and field, as typed and as meant.
SIENA_TIMES = {
    ("pn00-3.edf", "end", "19.29.29"): "18.29.29",  # an hour after the recording ends
    ("pn14-3.edf", "registration", "16.17.45"): "19.17.45",  # three hours before the file's own start
}
_CLOCK = re.compile(r"(\d ?\d|\d)\s*[.:]\s*(\d\d)\s*[.:]\s*(\d\d)")


def read_chbmit_summary(path: Path) -> dict[str, list[Event]]:
    """The seizures of each file that a summary lists, by lower-case file name."""
    files = {}
    for block in re.split(r"(?i)File\s+Name\s*:", read_text(path))[1:]:
        name = (block.split() or [""])[0].lower()
        starts, ends = (
            [float(time) for time in re.findall(rf"(?i)Seizure\s*\d*\s*{word}\s+Time\s*:\s*(\d+\.?\d*)\s*sec", block)]
            for word in ("Start", "End")
        )
        stated = re.search(r"(?i)Seizures\s+in\s+File\s*:\s*(\d+)", block)
        if not stated or not int(stated[1]) == len(starts) == len(ends) or any(b <= a for a, b in zip(starts, ends)):
            raise InputError(
                f"{path}: the seizures of {name} do not match their count or their order. Download it again."
            )
        files[name] = [Event(start, end - start) for start, end in zip(starts, ends)]
    return files


def read_wfdb_seizures(path: Path) -> list[Event]:
    """CHB-MIT's binary `.seizures`: WFDB annotations, in which type 32 opens a seizure and 33 closes it."""
    data = path.read_bytes()
    resolution = re.search(rb"time resolution: ([1-9]\d*)", data)
    position = time = 0
    marks: dict[int, list[float]] = {32: [], 33: []}
    try:
        while word := struct.unpack_from("<H", data, position)[0]:
            kind, value, position = word >> 10, word & 1023, position + 2
            if kind == 59:  # a long interval follows
                high, low = struct.unpack_from("<hH", data, position)
                time, position = time + high * 65536 + low, position + 4
            elif kind == 63:  # text follows
                position += value + value % 2
            elif kind < 59:
                time += value
                marks.get(kind, []).append(time / (int(resolution[1]) if resolution else 256))
        return [Event(start, end - start) for start, end in zip(marks[32], marks[33], strict=True)]
    except (struct.error, ValueError):
        raise InputError(f"{path} is cut short or is not a WFDB annotation file. Download it again.") from None


class ClockSeizure(NamedTuple):
    """Times of day, in seconds."""

    registration: int | None
    start: int
    end: int

    def resolve(self, file_start: datetime | None, name: str) -> Event:
        own = file_start.hour * 3600 + file_start.minute * 60 + file_start.second if file_start else None
        origin = own if self.registration is None else self.registration
        if origin is None:
            raise InputError(f"{name} has no start time, in its header or in its seizure list. Add it to the list.")
        if own is not None and own != origin:
            whole_hours = (own - origin) % 3600 == 0  # a slip of the pen; other differences come from anonymising
            followed = "header" if whole_hours else "list"
            warn(f"{name}: its header and its seizure list differ on the start time. The {followed} is followed.")
            origin = own if whole_hours else origin
        return Event(float((self.start - origin) % _DAY), float((self.end - self.start) % _DAY))


def read_siena_list(path: Path) -> dict[str, list[ClockSeizure]]:
    """The seizures of each file, by lower-case file name. Where a line offers two times, the first is taken."""
    files: dict[str, list[ClockSeizure]] = {}
    registrations: dict[str, int] = {}
    name, start = "", None
    for number, line in enumerate(read_text(path).lower().splitlines(), 1):
        key, _, value = (" ".join(part.split()) for part in line.partition(":"))
        field = (
            "registration" if key == "registration start time" else key.removeprefix("seizure ").removesuffix(" time")
        )
        if key == "file name":
            name = siena_name(value)
        elif field in ("registration", "start", "end") and (value or field != "registration"):
            clock = _CLOCK.search(SIENA_TIMES.get((name, field, value), value))
            if not (clock and name) or (field != "registration" and (field == "end") != (start is not None)):
                raise InputError(
                    f"{path}, line {number}: {line.strip()!r} is not a time, or is out of place. Correct it."
                )
            hours, minutes, seconds = (int(part.replace(" ", "")) for part in clock.groups())
            time = hours * 3600 + minutes * 60 + seconds
            if field == "registration":
                registrations[name] = time
            elif start is None:
                start = time
            else:
                files.setdefault(name, []).append(ClockSeizure(registrations.get(name), start, time))
                start = None
    if start is not None:
        raise InputError(f"{path} ends in the middle of a seizure. Download it again.")
    return files


def siena_name(name: str) -> str:
    name = name.lower()
    for typed, meant in SIENA_NAMES.items():
        name = name.replace(typed, meant)
    return name
