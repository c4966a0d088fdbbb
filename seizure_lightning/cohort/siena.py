"""The Siena database as PhysioNet serves it: a folder for each patient, with a list of seizures in times of day."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from seizure_lightning.cohort.builder import CohortBuilder, report_absent
from seizure_lightning.console import track
from seizure_lightning.errors import InputError, warn
from seizure_lightning.intervals import SECONDS_PER_DAY, SECONDS_PER_HOUR
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import read_text
from seizure_lightning.io.recordings.base import Recording

NAME = "Siena"
#: Slips in the lists' file names: as typed, and as the files are called.
SIENA_NAMES = {"pno6": "pn06", "pn11-.edf": "pn11-1.edf", "pn01.edf": "pn01-1.edf"}
#: Slips in their times, by the file, the field and what was typed.
SIENA_TIMES = {
    ("pn00-3.edf", "end", "19.29.29"): "18.29.29",  # an hour after the recording ends
    ("pn14-3.edf", "registration", "16.17.45"): "19.17.45",  # three hours before the file's own start
}
_LIST = re.compile(r"seizures-list-.+\.txt", re.IGNORECASE)
_FIELDS = {
    "registration start": "registration",
    "seizure start": "start",
    "start": "start",
    "seizure end": "end",
    "end": "end",
}
_CLOCK = re.compile(r"(\d ?\d|\d) ?[.:] ?(\d\d) ?[.:] ?(\d\d)")


class ClockSeizure(NamedTuple):
    """When its recording began, if the list says so, and when a seizure starts and ends, in seconds since midnight."""

    registration: int | None
    start: int
    end: int

    def resolve(self, file_start: datetime | None, name: str) -> Event:
        """Returns the seizure in seconds from the start of the recording `name`, whose header gives `file_start`."""
        by_header = None
        if file_start is not None:
            by_header = file_start.hour * SECONDS_PER_HOUR + file_start.minute * 60 + file_start.second
        origin = by_header if self.registration is None else self.registration
        if origin is None:
            raise InputError(f"{name} has no start time, in its header or in its seizure list. Add it to the list.")
        if by_header is not None and by_header != origin:
            # A difference of whole hours is a slip of the pen. Any other comes from anonymising the header.
            is_slip = (by_header - origin) % SECONDS_PER_HOUR == 0
            followed = "header" if is_slip else "list"
            warn(f"{name}: its header and its seizure list differ on the start time. The {followed} is followed.")
            origin = by_header if is_slip else origin
        return Event(float((self.start - origin) % SECONDS_PER_DAY), float((self.end - self.start) % SECONDS_PER_DAY))


def recognises(files: Sequence[Path], recordings: Sequence[Path]) -> bool:
    """Returns whether there is a patient's list of seizures."""
    return any(_LIST.fullmatch(path.name) for path in files)


def _mended(name: str) -> str:
    name = name.lower()
    for typed, meant in SIENA_NAMES.items():
        name = name.replace(typed, meant)
    return name


def read_siena_list(path: Path) -> dict[str, list[ClockSeizure]]:
    """Returns each file's seizures, by its name in lower case. Where a line offers two times, the first is taken."""
    seizures: dict[str, list[ClockSeizure]] = {}
    registrations: dict[str, int] = {}
    name = ""
    start = None
    for number, line in enumerate(read_text(path).lower().splitlines(), 1):
        key, _, value = (" ".join(part.split()) for part in line.partition(":"))
        field = _FIELDS.get(key.removesuffix(" time"))
        if key == "file name":
            name = _mended(value)
        if field is None or (field == "registration" and not value):
            continue
        clock = _CLOCK.search(SIENA_TIMES.get((name, field, value), value))
        is_in_order = field in ("registration", "start" if start is None else "end")
        if clock is None or not name or not is_in_order:
            raise InputError(f"{path}, line {number}: {line.strip()!r} is not a time, or is out of place. Correct it.")
        hours, minutes, seconds = (int(part.replace(" ", "")) for part in clock.groups())
        time = hours * SECONDS_PER_HOUR + minutes * 60 + seconds
        if field == "registration":
            registrations[name] = time
        elif start is None:
            start = time
        else:
            seizures.setdefault(name, []).append(ClockSeizure(registrations.get(name), start, time))
            start = None
    if start is not None:
        raise InputError(f"{path} ends in the middle of a seizure. Download it again.")
    return seizures


def read(builder: CohortBuilder, files: Sequence[Path], recordings: Sequence[Path]) -> None:
    """Adds each recording, with the seizures that its patient's list gives."""
    present = {_mended(path.name) for path in recordings}
    listed: dict[str, list[ClockSeizure]] = {}
    for path in (path for path in files if _LIST.fullmatch(path.name)):
        seizures = read_siena_list(path)
        report_absent(path, {name: len(found) for name, found in seizures.items() if name not in present})
        listed.update(seizures)

    def marks(name: str, recording: Recording | None) -> list[Event] | None:
        if name not in listed:
            return None
        if recording is None:
            return [Event(0, 0)] * len(listed[name])
        return [seizure.resolve(recording.start, recording.name) for seizure in listed[name]]

    for path in track(recordings, "Opening"):
        name = _mended(path.name)
        builder.add(re.split(r"[-.]", name)[0].upper(), path, partial(marks, name))
