"""What the layouts share: opening a cohort's recordings one by one, and finding the marks that lie with each."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from seizure_lightning.cohort.across_files import fit_marks
from seizure_lightning.cohort.cohort import Cohort, Entry, Problem
from seizure_lightning.cohort.identity import TwinFinder, without_twins
from seizure_lightning.cohort.options import Options
from seizure_lightning.cohort.people import real_code, warn_of_shared_codes
from seizure_lightning.cohort.subjects import SAME_PERSON, SubjectIndex
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io import bids
from seizure_lightning.io.annotations.detect_files import is_detection
from seizure_lightning.io.annotations.event_files import event_files_of, read_event_file, unlisted
from seizure_lightning.io.annotations.events import UNSURE, Event, is_a_reading, seizure_seconds, seizures_among
from seizure_lightning.io.annotations.words import Meaning
from seizure_lightning.io.files import readable
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.finding import is_recording
from seizure_lightning.io.recordings.mne_raw import RawRecording
from seizure_lightning.io.recordings.readers import is_folder, open_file

#: Returns a recording's marks, or None if they are not known. For a file that failed to open, it is called with
#: None instead of the recording, and its events are only counted.
MarkSource = Callable[[Recording | None], list[Event] | None]
_NAMES_A_SEIZURE = (Meaning.SEIZURE, Meaning.START)
_NEAR = 30  # seconds by which two marks of one seizure may differ


class CohortBuilder:
    """Gathers the entries and the problems of a cohort.

    Args:
        root: The cohort's folder, or its one file.
        layout: The layout's name for messages.
        options: How to read it.

    Attributes:
        folder: The folder that entries are named from.
        cohort: What has been gathered.
        reader: Reads all the cohort's marks, and counts their texts.
        event_file: The marks that the user has named for a cohort of one recording.
        event_folder: Where the event files lie, if not beside the recordings.
        from_tables: The entries whose marks are a label table's. A fault in those stops the whole cohort.
    """

    def __init__(self, root: Path, layout: str, options: Options) -> None:
        self.folder = root if is_folder(root) else root.parent
        self.options = options
        self.reader = options.mark_reader()
        self.cohort = Cohort(str(root), layout, texts=self.reader.texts, sources=self.reader.sources)
        self.read_options = options.for_files()
        self.event_file: Path | None = None
        self.event_folder: Path | None = None
        self.from_tables: set[str] = set()
        self._subjects = SubjectIndex()
        self._opened: dict[Path, Recording | InputError] = {}
        self._detections: list[str] = []

    def open(self, path: Path) -> Recording | InputError:
        """Returns a recording, which is opened only once, or why it cannot be."""
        if path not in self._opened:
            try:
                self._opened[path] = open_file(path, self.read_options)
            except InputError as error:
                self._opened[path] = error
        return self._opened[path]

    def add(self, subject: str, path: Path, marks: MarkSource | None = None) -> str:
        """Adds a recording with its marks, or notes why it cannot, and returns its subject's one spelling.

        By default the marks are those of `own_marks`.
        """
        marks = marks or (lambda recording: self.own_marks(path, recording))
        subject = readable(SAME_PERSON.get(subject.casefold(), subject))
        subject = self._subjects.find(subject) or subject
        self._subjects.add(subject)
        recording = self.open(path)
        if isinstance(recording, InputError):
            self.cohort.problems.append(Problem(subject, str(recording), _count(marks)))
            return subject
        name = path.relative_to(self.folder).as_posix()
        try:
            with self.reader.in_file(name):
                events = marks(recording)
        except InputError as error:
            self.cohort.problems.append(Problem(subject, str(error), 0))
            return subject
        self.cohort.entries.append(Entry(subject, name, recording, events))
        return subject

    def _event_files(self, path: Path) -> list[Path]:
        """Returns a recording's event files. Of those that are one list in several forms, only the first counts."""
        if self.event_file is not None:
            return [self.event_file]
        place = self.event_folder / path.relative_to(self.folder) if self.event_folder else path
        firsts = (next(filter(self._holds_marks, files), None) for files in event_files_of(place))
        return [file for file in firsts if file is not None]

    def _holds_marks(self, event_file: Path) -> bool:
        if not event_file.is_file() or is_recording(event_file):
            return False
        if self.options.detections_as_marks or not is_detection(event_file):
            return True
        self._detections.append(event_file.name)
        return False

    def own_marks(self, path: Path, recording: Recording | None) -> list[Event] | None:
        """Returns the marks in a recording's event files, or else in its annotations. None means no word."""
        files = self._event_files(path)
        files = [file for file in files if self.reader.is_wanted(*_endings(file.name))] or files
        by_source: dict[str, list[Event]] = {}
        for file in files:
            by_source |= read_event_file(file, self.reader, self.options.encoding, recording)
        if recording is None or (self.event_folder and not by_source):
            return next(iter(by_source.values()), None)
        if not by_source:
            return self.annotated(recording)
        events = self.reader.united(by_source, path)
        if not bids.subject_of(path):  # BIDS says itself that its event file counts
            self.note_overruled(recording, events, listing(by_source))
        return events

    def annotated(self, recording: Recording | None) -> list[Event] | None:
        """Returns the marks in a recording's own annotations. None means no word."""
        if recording is None:
            return None
        own = self.reader.from_annotations(recording.annotations(), recording.name)
        own = self.reader.united({"the recordings' own annotations": own}, recording.name)
        return own if is_a_reading(own) or self.reader.loose else [*own, unlisted(recording)] if own else None

    def add_raw(self, subject: str, name: str, raw: Any) -> None:
        """Adds an `mne.io.Raw` with its annotations, under a name that stands in for a file's."""
        recording = self._opened[self.folder / name] = RawRecording(raw, self.read_options)
        recording.name = name
        self.add(subject, self.folder / name, self.annotated)

    def note_overruled(self, recording: Recording, events: Sequence[Event], source: str) -> None:
        """Notes the seizure marks within a recording that lie in none of the `events` which replace them."""
        try:
            own = [mark for mark in recording.annotations() if self.reader.meaning(mark.text) in _NAMES_A_SEIZURE]
        except InputError:
            return
        events = [event for event in events if event.is_seizure or event.type == UNSURE]
        widened = [Event(event.onset - _NEAR, event.duration + 2 * _NEAR) for event in events]
        marked = seizure_seconds(widened, recording.seconds + 1)
        if others := [mark for mark in own if not marked[min(max(int(mark.onset), 0), recording.seconds)]]:
            recording.note(
                f"{len(others)} of its own seizure marks, the first at {others[0].onset:g} s, are not in {source}, "
                "which is followed. If they are seizures, add them there."
            )

    def finish(self, find_twins: TwinFinder) -> Cohort:
        """Returns the cohort with each recording once, and warns of what was not taken for marks."""
        if self._detections:
            warn(
                f"{listing(dict.fromkeys(self._detections), 4)} hold detections of ours, which are not taken for "
                "marks. To use them so, set data.detections_as_marks=true or pass --detections-as-marks."
            )
        subjects_by_code: dict[str, set[str]] = {}
        for entry in self.cohort.entries:
            if code := real_code(entry.recording.patient_code):
                subjects_by_code.setdefault(code, set()).add(entry.subject)
        if self.options.subject_from == "auto":
            warn_of_shared_codes(subjects_by_code)
        cohort = without_twins(self.cohort, self.options.consensus, find_twins)
        if any(entry.recording.clips for entry in cohort.entries):
            return cohort
        entries, failures = fit_marks(cohort, self.reader)
        for entry in (entry for entry in cohort.entries if entry.name in failures):
            if entry.name in self.from_tables:
                raise failures[entry.name]
            cohort.problems.append(Problem(entry.subject, str(failures[entry.name]), 0))
        return dataclasses.replace(cohort, entries=entries)


def _endings(name: str) -> list[str]:
    """Returns a file's name, and its ends after each separator: "rec_annotations.csv" is also "annotations.csv"."""
    return [name, *(name[match.end() :] for match in re.finditer(r"[_.-]", name))]


def _count(marks: MarkSource) -> int:
    try:
        return len(seizures_among(marks(None) or []))
    except InputError:
        return 0


def report_absent(source: Path, seizures: Mapping[str, int]) -> None:
    """Warns that a list of seizures names files which the folder lacks, given the count for each such file."""
    names = [name for name, count in seizures.items() if count > 0]
    if names:
        warn(f"{source} marks {sum(seizures.values())} seizures in files that are not in the folder: {listing(names)}.")
