"""A cohort: recordings with their subjects and seizures, and what was wrong with the folder."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from seizure_lightning.errors import InputError, warn
from seizure_lightning.io.events import Event, merge
from seizure_lightning.io.readers import read_recording
from seizure_lightning.io.recording import Recording

#: Cases of CHB-MIT that are one person.
_SAME_PERSON = {"chb21": "chb01", "chb17a": "chb17", "chb17b": "chb17", "chb17c": "chb17"}


class Entry(NamedTuple):
    subject: str
    name: str  #: the path below the cohort's folder
    recording: Recording
    events: list[Event] | None  #: None where nobody has said whether it holds a seizure


class Problem(NamedTuple):
    """A file that cannot be used, and the seizures known to be in it."""

    subject: str
    message: str
    seizures: int


@dataclass(frozen=True)
class Options:
    """How to read a cohort. These are keys of the config's `data`."""

    labels: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    times: str = "auto"
    date_order: str = "auto"
    default_duration: float | None = None
    unit: str | None = None


def person_key(name: str) -> str:
    key = name.strip().casefold().removeprefix("sub-")
    return _SAME_PERSON.get(key, key)


def match_subject(name: str, subjects: Iterable[str]) -> str | None:
    """The subject that `name` means, whatever its case. Spreadsheets and command lines drop leading zeros."""
    key, subjects = person_key(name), list(subjects)
    exact = [subject for subject in subjects if person_key(subject) == key]
    numeric = [subject for subject in subjects if key.isdecimal() and subject.isdecimal() and int(subject) == int(key)]
    return exact[0] if exact else numeric[0] if len(numeric) == 1 else None


@dataclass
class Cohort:
    name: str
    layout: str
    entries: list[Entry] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    @property
    def subjects(self) -> list[str]:
        return sorted({entry.subject for entry in self.entries})

    def add(
        self, subject: str, path: Path, marks: Callable[[Recording | None], list[Event] | None], unit: str | None
    ) -> None:
        """Opens a recording and its marks, or notes why it cannot. `marks(None)` serves to count what is lost."""
        subject = _SAME_PERSON.get(subject.casefold(), subject)
        subject = match_subject(subject, {entry.subject for entry in self.entries}) or subject
        try:
            recording = read_recording(path, unit=unit)
            events = marks(recording)
        except InputError as error:
            try:
                lost = len(marks(None) or [])
            except InputError:
                lost = 0
            self.problems.append(Problem(subject, str(error), lost))
            return
        name = path.relative_to(self.name).as_posix() if Path(self.name).is_dir() else path.name
        self.entries.append(Entry(subject, name, recording, None if events is None else inside(events, recording)))


def inside(events: Iterable[Event], recording: Recording) -> list[Event]:
    """The events cut to the recording. Those that reach outside it are reported."""
    kept = []
    for event in merge(events):
        onset, end = max(event.onset, 0), min(event.end, recording.duration)
        mark = f"the seizure marked from {event.onset:g} to {event.end:g} s"
        if end <= onset:
            recording.note(
                f"{mark} lies outside the recording's {recording.duration:g} s and is lost. Correct the mark."
            )
            continue
        if end - onset < event.duration - 0.5:
            recording.note(f"{mark} reaches outside the recording's {recording.duration:g} s and is cut to it.")
        if not any(start < end and onset < stop for start, stop in recording.segments):
            recording.note(f"{mark} lies in a gap of the recording.")
        kept.append(event._replace(onset=onset, duration=end - onset))
    return kept


def report_absent(source: Path, seizures: Mapping[str, int]) -> None:
    """Warns of files that a list of seizures names but the folder lacks."""
    if lost := sum(seizures.values()):
        names = ", ".join(name for name, count in seizures.items() if count)
        warn(f"{source} marks {lost} seizures in files that are not in the folder: {names}.")
