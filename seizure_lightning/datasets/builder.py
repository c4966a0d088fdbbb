"""What the layouts share: opening a cohort's recordings one by one, and finding the marks that lie with each."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from seizure_lightning.datasets.cohort import Cohort, Entry, Problem
from seizure_lightning.datasets.options import Options
from seizure_lightning.datasets.subjects import SAME_PERSON, SubjectIndex
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io import bids
from seizure_lightning.io.annotations.detections import is_detection
from seizure_lightning.io.annotations.event_files import (
    SEIZEIT1_ENDING,
    TUSZ_SUFFIXES,
    existing_events_path,
    read_event_file,
)
from seizure_lightning.io.annotations.events import Event, merge
from seizure_lightning.io.files import readable
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.finding import stem
from seizure_lightning.io.recordings.readers import open_file, read_options

#: Returns a recording's seizures, or None if they are not known. For a file that failed to open, it is called with
#: None instead of the recording, and its events are only counted.
MarkSource = Callable[[Recording | None], list[Event] | None]
_CUT_TOLERANCE = 0.5  # seconds that a mark may reach beyond its recording without a warning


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
    """

    def __init__(self, root: Path, layout: str, options: Options) -> None:
        self.folder = root if root.is_dir() else root.parent
        self.options = options
        self.reader = options.mark_reader()
        self.cohort = Cohort(str(root), layout, texts=self.reader.texts)
        self.read_options = read_options(options.unit, options.channel_map, options.encoding)
        self._subjects = SubjectIndex()
        self._detections: list[str] = []

    def add(self, subject: str, path: Path, marks: MarkSource | None = None) -> None:
        """Opens a recording and its marks, or notes why it cannot. By default the marks are those of `own_marks`."""
        marks = marks or (lambda recording: self.own_marks(path, recording))
        subject = readable(SAME_PERSON.get(subject.casefold(), subject))
        subject = self._subjects.find(subject) or subject
        self._subjects.add(subject)
        recording = None
        try:
            recording = open_file(path, self.read_options)
            events = marks(recording)
        except InputError as error:
            self.cohort.problems.append(Problem(subject, str(error), 0 if recording else _count(marks)))
            return
        name = path.relative_to(self.folder).as_posix()
        self.cohort.entries.append(
            Entry(subject, name, recording, None if events is None else inside(events, recording))
        )

    def _event_files(self, path: Path) -> Iterator[Path]:
        yield existing_events_path(path)
        yield from (path.with_name(stem(path) + ending) for ending in (*TUSZ_SUFFIXES, SEIZEIT1_ENDING))
        yield from bids.sidecars(path, "events.tsv")

    def own_marks(self, path: Path, recording: Recording | None) -> list[Event] | None:
        """Returns the seizures in a recording's event file, or else in its annotations. None means that none speaks."""
        for event_file in filter(Path.is_file, self._event_files(path)):
            if self.options.detections_as_marks or not is_detection(event_file):
                return read_event_file(event_file, self.reader, self.options.encoding, recording)
            self._detections.append(event_file.name)
        if recording is None:
            return None
        return self.reader.from_annotations(recording.annotations(), recording.name) or None

    def finish(self) -> Cohort:
        """Returns the cohort, with a warning about what was not taken for marks."""
        if self._detections:
            warn(
                f"{listing(dict.fromkeys(self._detections), 4)} hold detections of ours, which are not taken for "
                "marks. To use them so, set data.detections_as_marks=true or pass --detections-as-marks."
            )
        return self.cohort


def _count(marks: MarkSource) -> int:
    try:
        return len(marks(None) or [])
    except InputError:
        return 0


def inside(events: Iterable[Event], recording: Recording) -> list[Event]:
    """Returns the events cut to the recording, and notes those that reach outside it or lie in a gap."""
    kept = []
    extent = f"the recording's {recording.duration:g} s"
    for event in merge(events):
        onset = max(event.onset, 0)
        end = min(event.end, recording.duration)
        mark = f"the seizure marked from {event.onset:g} to {event.end:g} s"
        if end <= onset:
            recording.note(f"{mark} lies outside {extent} and is lost. Correct the mark.")
            continue
        if end - onset < event.duration - _CUT_TOLERANCE:
            recording.note(f"{mark} reaches outside {extent} and is cut to it.")
        if not any(start < end and onset < stop for start, stop in recording.segments):
            recording.note(f"{mark} lies in a gap of the recording.")
        kept.append(event._replace(onset=onset, duration=end - onset))
    return kept


def report_absent(source: Path, seizures: Mapping[str, int]) -> None:
    """Warns that a list of seizures names files which the folder lacks, given the count for each such file."""
    names = [name for name, count in seizures.items() if count > 0]
    if names:
        warn(f"{source} marks {sum(seizures.values())} seizures in files that are not in the folder: {listing(names)}.")
