"""A plain folder of recordings, marked by a label table, by event files beside them, or by their own annotations."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from seizure_lightning.cohort.across_files import fit_marks
from seizure_lightning.cohort.builder import CohortBuilder, report_absent
from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.label_matching import FileIndex, ward_events
from seizure_lightning.cohort.options import Options
from seizure_lightning.cohort.people import people_of, real_code
from seizure_lightning.cohort.subjects import SubjectIndex, person_key
from seizure_lightning.console import track
from seizure_lightning.io.annotations.events import Event, merge
from seizure_lightning.io.annotations.label_tables import Clock, find_date_order
from seizure_lightning.io.annotations.marks import Marked, MarkReader
from seizure_lightning.io.annotations.row_meanings import PASSED_OVER
from seizure_lightning.io.annotations.words import Meaning
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.tables import Row

NAME = "plain folder"


def _by_file(marked: Marked, files: FileIndex) -> tuple[dict[Path, Marked], Marked]:
    """Returns the rows of each recording that they name, and the rows that name no file."""
    of_file: dict[Path, Marked] = {}
    logged: Marked = []
    absent: Counter[str] = Counter()
    for row, meaning in marked:
        if not row["file"]:
            logged.append((row, meaning))
        elif path := files.find(row):
            of_file.setdefault(path, []).append((row, meaning))
        elif meaning not in PASSED_OVER:
            absent[row["file"]] += 1
    if absent:
        report_absent(marked[0][0].path, absent)
    return of_file, logged


def _named_subjects(rows: Sequence[Row], files: FileIndex) -> dict[Path, str]:
    subjects: dict[Path, str] = {}
    for row in rows:
        path = files.find(row) if row["file"] and row["subject"] else None
        if path and person_key(subjects.setdefault(path, row["subject"])) != person_key(row["subject"]):
            raise row.error(f"{path.name} is given to two subjects. Correct one of its rows.")
    return subjects


def _counted_only(marked: Marked, recording: Recording | None) -> list[Event]:
    """Stands in for a table's marks, which wait until all start times are known, and counts those of a failed file."""
    return [] if recording else [Event(0, 0) for _, meaning in marked if meaning in (Meaning.SEIZURE, Meaning.START)]


def _add_recordings(
    builder: CohortBuilder,
    recordings: Sequence[Path],
    rows: Sequence[Row],
    files: FileIndex,
    of_file: Mapping[Path, Marked],
) -> None:
    """Adds each recording under its subject. One that no table names gets its own marks."""
    codes = {}
    for path in track(recordings, "Opening"):
        codes[path.relative_to(builder.folder)] = real_code(getattr(builder.open(path), "patient_code", None))
    named = {path.relative_to(builder.folder): subject for path, subject in _named_subjects(rows, files).items()}
    known = list(dict.fromkeys(row["subject"] for row in rows if row["subject"]))
    people = people_of(codes, named, known, builder.options.subject_from)
    for path in track(recordings, "Marks"):
        person = people[path.relative_to(builder.folder)]
        subject = builder.add(person.name, path, partial(_counted_only, of_file[path]) if path in of_file else None)
        if person.is_a_guess:
            builder.cohort.unidentified.add(subject)
        if person.is_a_code:
            builder.cohort.aliases[subject] = subject  # `selection.combine` gives it one, once all codes are known


def _events_in(
    marked: Marked,
    files: FileIndex,
    by_file: tuple[dict[Path, Marked], Marked],
    cohort: Cohort,
    reader: MarkReader,
    options: Options,
) -> dict[str, list[Event]]:
    """Returns the marks that the tables' rows give each recording that they touch, by the entry's name."""
    of_file, logged = by_file
    date_order = options.date_order
    if date_order == "auto":
        date_order = find_date_order([row for row, _ in marked], [entry.recording for entry in cohort.entries])
    clock = Clock(options.times, date_order)
    from_log = ward_events(cohort, logged, reader, clock)
    events = {}
    for entry in cohort.entries:
        recording = entry.recording
        rows = of_file.get(files.folder / entry.name, [])
        if not rows and recording.name not in from_log:
            continue
        with reader.in_file(entry.name):
            by_source = reader.by_source(rows, partial(clock.in_file, recording=recording))
            for source, of_log in from_log.get(recording.name, {}).items():
                by_source[source] = merge(by_source.get(source, []) + of_log)
            events[entry.name] = reader.united(by_source, recording.name)
    return events


def marked_by(tables: Sequence[Sequence[Row]], cohort: Cohort, folder: Path, options: Options) -> list[Entry]:
    """Returns the entries of a cohort in `folder` with the marks of further label tables, in place of their own."""
    reader = options.mark_reader()
    marked = [pair for table in tables for pair in reader.marked_rows(table, own_table=True)]
    files = FileIndex(folder, [folder / entry.name for entry in cohort.entries])
    events = _events_in(marked, files, _by_file(reader.of_wanted_source(marked), files), cohort, reader, options)
    return with_other_marks(cohort, events, reader)


def with_other_marks(cohort: Cohort, marks: Mapping[str, list[Event]], reader: MarkReader) -> list[Entry]:
    """Returns a cohort's entries with the marks that `reader` has read for some of them, in place of their own."""
    unfitted = [entry._replace(events=marks.get(entry.name), others=()) for entry in cohort.entries]
    entries, failures = fit_marks(dataclasses.replace(cohort, entries=unfitted), reader)
    for failure in failures.values():
        raise failure
    return entries


def _note_other_cells(cohort: Cohort, rows: Sequence[Row], files: FileIndex) -> None:
    """Keeps what the tables' further columns say of each subject."""
    subject_of = {files.folder / entry.name: entry.subject for entry in cohort.entries}
    subjects = SubjectIndex(cohort.subjects)
    for row in (row for row in rows if any(row.others.values())):
        path = files.find(row) if row["file"] else None
        if subject := (subject_of.get(path) if path else subjects.find(row["subject"])):
            for heading, cell in row.others.items():
                cohort.about.setdefault(subject, {}).setdefault(heading, set()).add(cell)


def read(builder: CohortBuilder, recordings: Sequence[Path], tables: Sequence[Sequence[Row]]) -> None:
    """Adds each recording, with the seizures that the label tables give it, or else with its own marks."""
    reader = builder.reader
    marked = [pair for table in tables for pair in reader.marked_rows(table, own_table=True)]
    files = FileIndex(builder.folder, recordings)
    of_file, logged = _by_file(reader.of_wanted_source(marked), files)
    _add_recordings(builder, recordings, [row for row, _ in marked], files, of_file)

    cohort = builder.cohort
    _note_other_cells(cohort, [row for table in tables for row in table], files)
    events = _events_in(marked, files, (of_file, logged), cohort, reader, builder.options)
    for index, entry in enumerate(cohort.entries):
        if entry.name in events:
            builder.note_overruled(entry.recording, events[entry.name], "the label table")
            cohort.entries[index] = entry._replace(events=events[entry.name])
            builder.from_tables.add(entry.name)
