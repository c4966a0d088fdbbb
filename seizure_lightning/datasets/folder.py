"""A plain folder of recordings, marked by a label table, by event files beside them, or by their own annotations."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from seizure_lightning.console import track
from seizure_lightning.datasets.builder import CohortBuilder, inside, report_absent
from seizure_lightning.datasets.label_matching import FileIndex, ward_events
from seizure_lightning.datasets.subjects import SubjectIndex, person_key
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.annotations.label_tables import Clock, find_date_order
from seizure_lightning.io.annotations.words import Meaning
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.edf_header import read_header
from seizure_lightning.io.recordings.finding import stem
from seizure_lightning.io.recordings.readers import EDF_SUFFIXES
from seizure_lightning.io.tables import Row

NAME = "plain folder"
Marked = list[tuple[Row, Meaning]]


def _patient_code(path: Path) -> str | None:
    if path.suffix.lower() in EDF_SUFFIXES:
        with contextlib.suppress(InputError, OSError):
            return read_header(path).patient_code
    return None


def _guess_subject(path: Path, folder: Path, known: SubjectIndex) -> str | None:
    """Returns a known subject whom the path or the header names, or else the first folder, or the patient code."""
    folders = path.relative_to(folder).parts[:-1]
    code = _patient_code(path)
    prefixes = [path.stem[: match.start()] for match in re.finditer(r"[\s_.-]|$", path.stem)]
    for word in filter(None, [*folders, *reversed(prefixes), code]):
        if subject := known.find(word):
            return subject
    return folders[0] if folders else code


def _subjects(
    folder: Path, rows_of: dict[Path, list[Row]], recordings: Sequence[Path], known: list[str]
) -> dict[Path, str]:
    """Returns whose each recording is: by its rows in the table, or else by its path and its header."""
    top_folders = {path.relative_to(folder).parts[0] for path in recordings}
    if len(recordings) > 1 and len(top_folders) == 1 and not known:  # one folder for all is no patient
        folder = folder / top_folders.pop()
    index = SubjectIndex(known)
    subjects = {}
    anonymous = []
    for path in recordings:
        named = list({person_key(row["subject"]): row for row in rows_of.get(path, []) if row["subject"]}.values())
        if len(named) > 1:
            raise named[1].error(f"{path.name} is given to two subjects. Correct one of its rows.")
        subject = named[0]["subject"] if named else _guess_subject(path, folder, index)
        if subject is None:
            anonymous.append(path.name)
        subjects[path] = subject or stem(path)
    if len(anonymous) > 1:
        warn(
            f"Nothing says whose {listing(anonymous, 4)} are, so each counts as another person. If some are not, "
            "folds will leak: give each patient a folder, or add a subject column to the label table."
        )
    return subjects


def _counted_only(count: int, recording: Recording | None) -> list[Event]:
    """Stands in for a table's marks, which wait until all start times are known, and counts those of a failed file."""
    return [] if recording else [Event(0, 0)] * count


def read(builder: CohortBuilder, recordings: Sequence[Path], tables: Sequence[Sequence[Row]]) -> None:
    """Adds each recording, with the seizures that the label tables give it, or else with its own marks."""
    rows = [row for table in tables for row in table]
    marked = [pair for table in tables for pair in builder.reader.marked_rows(table, own_table=True)]
    files = FileIndex(builder.folder, recordings)
    rows_of: dict[Path, list[Row]] = {}
    for row in rows:
        if row["file"] and (path := files.find(row)):
            rows_of.setdefault(path, []).append(row)
    marked_of: dict[Path, Marked] = {path: [] for path in rows_of}
    absent: Counter[str] = Counter()
    logged: Marked = []
    for row, meaning in marked:
        if not row["file"]:
            logged.append((row, meaning))
        elif path := files.find(row):
            marked_of[path].append((row, meaning))
        else:
            absent[row["file"]] += 1
    if absent:
        report_absent(rows[0].path, absent)

    known = list(dict.fromkeys(row["subject"] for row in rows if row["subject"]))
    subjects = _subjects(builder.folder, rows_of, recordings, known)
    path_of = {path.relative_to(builder.folder).as_posix(): path for path in recordings}
    for path in track(recordings, "Opening"):
        builder.add(subjects[path], path, partial(_counted_only, len(marked_of[path])) if path in marked_of else None)

    cohort = builder.cohort
    date_order = builder.options.date_order
    if date_order == "auto":
        date_order = find_date_order(rows, [entry.recording for entry in cohort.entries])
    clock = Clock(builder.options.times, date_order)
    from_log = ward_events(cohort, logged, builder.reader, clock)
    for index, entry in enumerate(cohort.entries):
        path = path_of[entry.name]
        if path in marked_of or entry.recording.name in from_log:
            events = builder.reader.from_rows(
                marked_of.get(path, []), partial(clock.in_file, recording=entry.recording)
            )
            events += from_log.get(entry.recording.name, [])
            cohort.entries[index] = entry._replace(events=inside(events, entry.recording))
