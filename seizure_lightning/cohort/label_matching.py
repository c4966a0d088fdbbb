"""Finding a cohort's label table, and matching its rows to recordings: by a file's name, or by patient and time."""

import itertools
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.cohort.options import Options
from seizure_lightning.cohort.subjects import SubjectIndex
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.intervals import SECONDS_PER_DAY
from seizure_lightning.io.annotations.clock import days_of, parse_date
from seizure_lightning.io.annotations.event_files import ANNOTATION_ENDINGS, event_files_of
from seizure_lightning.io.annotations.events import UNLISTED, Event
from seizure_lightning.io.annotations.label_tables import Clock, read_label_table
from seizure_lightning.io.annotations.marks import Marked, MarkReader, source_of
from seizure_lightning.io.annotations.reviews import holds_reviews
from seizure_lightning.io.annotations.row_meanings import PASSED_OVER, is_a_denial
from seizure_lightning.io.annotations.words import NAMES_A_SEIZURE
from seizure_lightning.io.files import readable
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.finding import find_files, stem
from seizure_lightning.io.tables import TABLE_SUFFIXES, NoHeaderError, Row

#: Tables that lie at the top of a cohort for other purposes.
_OTHER_TABLES = (
    "events.tsv",
    "channels.tsv",
    "_scores.csv",
    "_reasons.csv",
    "_a1.tsv",
    "_a2.tsv",
    "agreement.csv",
    "disagreements.csv",
    "hourly.csv",
)
_KNOWN_WITHOUT_LABELS = ("participants.tsv", "subject_info.csv")
_OVERLAP_TOLERANCE = 1.0  # seconds; a header gives its start no more exactly


def tables_in(folder: Path) -> list[Path]:
    """Returns the tables in a folder of labels. What a reader has exported from `review` into its folder is none."""
    tables = [path for path in find_files(folder) if path.suffix.lower() in TABLE_SUFFIXES]
    if holds_reviews(folder):
        return [path for path in tables if not path.name.endswith(_OTHER_TABLES)]
    return tables


def holds_event_files(folder: Path, names: Sequence[Path]) -> bool:
    """Returns whether a folder has event files for recordings with these relative paths, and no label table."""
    if not folder.is_dir() or any(
        not path.name.lower().endswith(_OTHER_TABLES + ANNOTATION_ENDINGS) for path in tables_in(folder)
    ):
        return False
    return any(path.is_file() for name in names for forms in event_files_of(folder / name) for path in forms)


def find_tables(root: Path, files: Sequence[Path], options: Options) -> list[list[Row]] | None:
    """Returns the rows of each table in `options.labels`, or of the one at the top of `root`. None means no table."""
    if options.labels:
        given = Path(options.labels).expanduser()
        paths = tables_in(given) if given.is_dir() else [given]
        if not paths:
            raise InputError(f"{given} has no labels, tables or event files for {root}. Check the path.")
        return [read_label_table(path, options.columns, options.encoding) for path in paths]

    tables = {}
    refusals = []
    for path in files:
        if path.parent != root or path.suffix.lower() not in TABLE_SUFFIXES or path.name.endswith(_OTHER_TABLES):
            continue
        try:
            tables[path.name] = read_label_table(path, options.columns, options.encoding)
        except InputError as error:
            if path.name in _KNOWN_WITHOUT_LABELS:
                continue
            if not isinstance(error, NoHeaderError):
                raise
            if not path.name.lower().endswith(ANNOTATION_ENDINGS):  # those go with one recording
                refusals.append(str(error))
    if len(tables) > 1:
        raise InputError(f"{root} has several label tables: {listing(tables)}. Choose one with data.labels=FILE.")
    if tables:
        return list(tables.values())
    for message in refusals:
        warn(f"Not taken as a label table: {message}")
    return None


@lru_cache(maxsize=4096)
def _spelling(name: str) -> str:
    return " ".join(readable(name).split()).casefold()


class FileIndex:
    """Finds the recording that a row names, whatever the case, and with or without its folders and its suffix."""

    def __init__(self, folder: Path, recordings: Sequence[Path]) -> None:
        self.folder = folder
        # By a spelling of the name, and then also by the whole path or by one of its folders.
        self._paths: dict[tuple[str, str], list[Path]] = {}
        for path in recordings:
            *folders, _ = (_spelling(part) for part in path.relative_to(folder).parts)
            for name in {_spelling(path.name), _spelling(path.stem), _spelling(stem(path))}:
                for hint in {"", "/".join([*folders, name]), *folders}:
                    self._paths.setdefault((name, hint), []).append(path)

    def find(self, row: Row) -> Path | None:
        """Returns the recording in a row's column `file`, or None if the folder has none of that name."""
        typed = _spelling(row["file"]).replace("\\", "/").removeprefix("./")
        *folders, name = typed.split("/")
        candidates = self._paths.get((name, ""), [])
        if len(candidates) <= 1:
            return candidates[0] if candidates else None
        for hint in (typed, *reversed(folders or [_spelling(row["subject"])])):
            if len(fitting := self._paths.get((name, hint), [])) == 1:
                return fitting[0]
        raise row.error(f"{len(candidates)} recordings are called {row['file']}. Give the path below {self.folder}.")


def ward_events(cohort: Cohort, marked: Marked, reader: MarkReader, clock: Clock) -> dict[str, dict[str, list[Event]]]:
    """Returns the seizures of a log by patient, date and time: for each recording that they touch, by their source."""
    subjects = SubjectIndex(cohort.subjects)
    logs: dict[str, Marked] = {}
    for row, meaning in marked:
        if not row["subject"] and meaning not in PASSED_OVER:
            raise row.error("the seizure names neither a file nor a patient. Fill one in.")
        logs.setdefault(subjects.find(cohort.alias_of(row["subject"])) or row["subject"], []).append((row, meaning))

    entries = cohort.by_subject()
    events: dict[str, dict[str, list[Event]]] = {}
    for subject, log in logs.items():
        # A reader with rows for a patient has read that patient, and so disagrees by leaving a seizure out.
        readers = dict.fromkeys(row["reader"] for row, _ in log if row["reader"])
        seizures = [
            (row, meaning)
            for row, meaning in log
            if meaning not in PASSED_OVER and (row["onset"] or meaning in NAMES_A_SEIZURE)
        ]
        recordings = [entry.recording for entry in entries.get(subject, [])]
        for name, source, event in _place_log(seizures, recordings, reader, clock):
            events.setdefault(name, {other: [] for other in readers}).setdefault(source, []).append(event)
        for name, source, left_out in _free_of_seizures(log, recordings, clock):
            events.setdefault(name, {}).setdefault(source, left_out)
    return events


def _free_of_seizures(
    log: Marked, recordings: Sequence[Recording], clock: Clock
) -> Iterator[tuple[str, str, list[Event]]]:
    """Yields each recording that a row without times calls free of seizures, its source, and the time left out.

    A row with a date speaks of that day alone.
    """
    with_seizures = {source_of(row) for row, meaning in log if meaning in NAMES_A_SEIZURE}
    days_by_source: dict[str, set[date | None]] = {}
    for row in (row for row, meaning in log if meaning in PASSED_OVER and is_a_denial(row)):
        day = parse_date(row["date"], clock.date_order) if row["date"] else None
        if day or not (row["date"] or source_of(row) in with_seizures):
            days_by_source.setdefault(source_of(row), set()).add(day)
    for (source, days), recording in itertools.product(days_by_source.items(), recordings):
        if None in days:
            yield recording.name, source, []
        elif recording.start and days & days_of(recording):
            others = (datetime.combine(day, time()) - recording.start for day in sorted(days_of(recording) - days))
            spans = [
                (max(since.total_seconds(), 0), min(since.total_seconds() + SECONDS_PER_DAY, recording.duration))
                for since in others
            ]
            yield recording.name, source, [Event(start, stop - start, type=UNLISTED) for start, stop in spans]


def _place_log(
    log: Marked, recordings: Sequence[Recording], reader: MarkReader, clock: Clock
) -> Iterator[tuple[str, str, Event]]:
    """Yields the parts of one patient's logged seizures, each after the name of its recording and its source."""
    if not log:
        return
    first_row = log[0][0]
    origin = clock.on_clock(first_row)[0] - timedelta(days=1)  # any moment will do that no row has as its own
    row_at: dict[float, Row] = {}

    def from_origin(row: Row) -> tuple[float, float | None]:
        moment, duration = clock.on_clock(row)
        row_at[(moment - origin).total_seconds()] = row
        return (moment - origin).total_seconds(), duration

    by_source = reader.by_source(log, from_origin)
    files = []
    for recording in recordings:
        if recording.start is None:
            raise first_row.error(
                f"{recording.name} has no start time to set the log against. Mend it, or move it away."
            )
        files.append(_Span((recording.start - origin).total_seconds(), recording.duration, recording.name))
    files.sort()
    longest = max((file.duration for file in files), default=0)

    for source, seizures in by_source.items():
        for seizure in seizures:
            near = files[bisect_left(files, (seizure.onset - longest,)) : bisect_left(files, (seizure.end,))]
            for name, part in _parts(seizure, near, row_at[seizure.onset]):
                yield name, source, part


class _Span(NamedTuple):
    start: float
    duration: float
    name: str


def _parts(seizure: Event, files: Sequence[_Span], row: Row) -> list[tuple[str, Event]]:
    """Returns what each of some recordings holds of a seizure, and warns if that is nothing or too much."""
    found = []
    for file in files:
        onset = max(round(seizure.onset - file.start, 6), 0)
        end = min(round(seizure.end - file.start, 6), file.duration)
        if end > onset:
            found.append((file.name, seizure.during(onset, end)))
    if not found:
        warn(
            f"{row.place}: the seizure lies outside every recording of {row['subject']} and is lost. "
            "Check its date and time."
        )
    elif sum(event.duration for _, event in found) > seizure.duration + _OVERLAP_TOLERANCE:
        warn(
            f"{row.place}: the seizure goes into {listing(name for name, _ in found)}, since the files overlap in "
            "time. Check their start times, or name the file in the table."
        )
    return [(name, part._replace(part_of=row.place)) for name, part in found] if len(found) > 1 else found
