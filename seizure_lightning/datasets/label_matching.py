"""Finding a cohort's label table, and matching its rows to recordings: by a file's name, or by patient and time."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

from seizure_lightning.datasets.cohort import Cohort
from seizure_lightning.datasets.options import Options
from seizure_lightning.datasets.subjects import SubjectIndex
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.annotations.label_tables import Clock, read_label_table
from seizure_lightning.io.annotations.marks import MarkReader
from seizure_lightning.io.annotations.reviews import holds_reviews
from seizure_lightning.io.annotations.words import Meaning
from seizure_lightning.io.files import readable
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.finding import find_files, stem
from seizure_lightning.io.tables import TABLE_SUFFIXES, NoHeaderError, Row

#: Tables that lie at the top of a cohort for other purposes.
_OTHER_TABLES = ("events.tsv", "channels.tsv", "_scores.csv", "_a1.tsv", "_a2.tsv")
_KNOWN_WITHOUT_LABELS = ("participants.tsv", "subject_info.csv")
_OVERLAP_TOLERANCE = 1.0  # seconds; a header gives its start no more exactly


def tables_in(folder: Path) -> list[Path]:
    """Returns the tables in a folder of labels. What a reader has exported from `review` into its folder is none."""
    tables = [path for path in find_files(folder) if path.suffix.lower() in TABLE_SUFFIXES]
    if holds_reviews(folder):
        return [path for path in tables if not path.name.endswith(_OTHER_TABLES)]
    return tables


def find_tables(root: Path, files: Sequence[Path], options: Options) -> list[list[Row]] | None:
    """Returns the rows of each table in `options.labels`, or of the one at the top of `root`. None means no table."""
    if options.labels:
        given = Path(options.labels).expanduser()
        paths = tables_in(given) if given.is_dir() else [given]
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
            refusals.append(str(error))
    if len(tables) > 1:
        raise InputError(f"{root} has several label tables: {listing(tables)}. Choose one with data.labels=FILE.")
    if tables:
        return list(tables.values())
    for message in refusals:
        warn(f"Not taken as a label table: {message}")
    return None


def _spelling(name: str) -> str:
    return " ".join(readable(name).split()).casefold()


class FileIndex:
    """Finds the recording that a row names, whatever the case, and with or without its folders and its suffix."""

    def __init__(self, folder: Path, recordings: Sequence[Path]) -> None:
        self._folder = folder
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
        raise row.error(f"{len(candidates)} recordings are called {row['file']}. Give the path below {self._folder}.")


def ward_events(
    cohort: Cohort, marked: Sequence[tuple[Row, Meaning]], reader: MarkReader, clock: Clock
) -> dict[str, list[Event]]:
    """Returns the seizures of a log by patient, date and time, by the name of each recording that they touch."""
    subjects = SubjectIndex(cohort.subjects)
    logs: dict[str, list[tuple[Row, Meaning]]] = {}
    for row, meaning in marked:
        if not row["subject"]:
            raise row.error("the seizure names neither a file nor a patient. Fill one in.")
        logs.setdefault(subjects.find(row["subject"]) or row["subject"], []).append((row, meaning))

    entries = cohort.by_subject()
    events: dict[str, list[Event]] = {}
    for subject, log in logs.items():
        recordings = [entry.recording for entry in entries.get(subject, [])]
        for name, event in _place_log(log, recordings, reader, clock):
            events.setdefault(name, []).append(event)
    return events


def _place_log(
    log: Sequence[tuple[Row, Meaning]], recordings: Sequence[Recording], reader: MarkReader, clock: Clock
) -> list[tuple[str, Event]]:
    """Returns the parts of one patient's logged seizures, each with the name of the recording that it lies in."""
    first_row = log[0][0]
    origin = clock.on_clock(first_row)[0] - timedelta(days=1)  # any moment will do that no row has as its own
    row_at: dict[float, Row] = {}

    def from_origin(row: Row) -> tuple[float, float | None]:
        moment, duration = clock.on_clock(row)
        row_at[(moment - origin).total_seconds()] = row
        return (moment - origin).total_seconds(), duration

    seizures = reader.from_rows(log, from_origin)
    starts = []
    for recording in recordings:
        if recording.start is None:
            raise first_row.error(
                f"{recording.name} has no start time to set the log against. Mend it, or move it away."
            )
        starts.append((recording.start - origin).total_seconds())

    parts = []
    for seizure in seizures:
        found = []
        for recording, start in zip(recordings, starts):
            onset = max(round(seizure.onset - start, 6), 0)
            end = min(round(seizure.end - start, 6), recording.duration)
            if end > onset:
                found.append((recording.name, Event(onset, end - onset)))
        row = row_at[seizure.onset]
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
        parts += found
    return parts
