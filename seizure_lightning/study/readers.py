"""One reader's marks for a cohort, from wherever they are kept. A detector is a reader too."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from seizure_lightning.cohort import folder, reviewed
from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.label_matching import tables_in
from seizure_lightning.cohort.options import Options
from seizure_lightning.errors import InputError, listing
from seizure_lightning.evaluation.saved_detections import is_run
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.detect_files import is_detection
from seizure_lightning.io.annotations.event_files import event_files_of, read_event_file
from seizure_lightning.io.annotations.label_tables import read_label_table
from seizure_lightning.io.files import readable
from seizure_lightning.io.recordings.readers import is_folder
from seizure_lightning.io.tables import NoHeaderError
from seizure_lightning.study.inputs import detections


class Reader(NamedTuple):
    """A reader.

    Attributes:
        name: What tables call the reader.
        readings: Each recording that the reader has said anything of, with those marks, by its name.
        is_detector: Whether those are detections of ours.
        lists_only_seizures: Whether they come from a label table, which may leave out a recording that has none.
        is_picked: Whether the name has picked them from among the rows of a table.
    """

    name: str
    readings: dict[str, Entry]
    is_detector: bool = False
    lists_only_seizures: bool = False
    is_picked: bool = False


def _marked(entries: Iterable[Entry]) -> dict[str, Entry]:
    return {entry.name: entry for entry in entries if entry.events is not None}


def _from_reviews(cohort: Cohort, place: Path) -> dict[str, Entry]:
    matched = reviewed.match(cohort.entries, place)
    entries = (entry for entry in cohort.entries if entry.recording.name in matched)
    return _marked(entry.with_marks(matched[entry.recording.name][1].events()) for entry in entries)


def _from_tables(name: str, cohort: Cohort, source: Path, paths: list[Path], options: Options) -> Reader:
    """Reads label tables. If a column or a sheet of theirs names this reader, the others' rows are passed over."""
    tables = [read_label_table(path, options.columns, options.encoding) for path in paths]
    rows = [row for table in tables for row in table]
    readers = dict.fromkeys(row["reader"] for row in rows if row["reader"])
    is_picked = name.casefold() in {word.casefold() for row in rows for word in (row["reader"], row.sheet)}
    if len(readers) > 1 and not is_picked and not options.marks_by:
        raise InputError(
            f"The name {name} picks no rows of {paths[0]}. Write NAME={paths[0]} with one of: {listing(readers)}."
        )
    options = dataclasses.replace(options, marks_by=name) if is_picked else options
    entries = folder.marked_by(tables, cohort, source if is_folder(source) else source.parent, options)
    return Reader(name, _marked(entries), lists_only_seizures=True, is_picked=is_picked)


def _from_event_files(
    name: str, cohort: Cohort, files: list[tuple[Entry, Path]], place: Path, options: Options
) -> Reader:
    if is_detection(files[0][1]) and not options.detections_as_marks:
        return _from_detector(name, cohort, place)
    reader = options.mark_reader()
    marks = {}
    for entry, path in files:
        with reader.in_file(entry.name):
            if by_source := read_event_file(path, reader, options.encoding, entry.recording):
                marks[entry.name] = reader.united(by_source, path)
    return Reader(name, _marked(folder.with_other_marks(cohort, marks, reader)))


def _from_detector(name: str, cohort: Cohort, place: Path) -> Reader:
    results = detections(cohort, place)
    entries = (results[entry.name].as_reading(entry) for entry in cohort.entries if entry.name in results)
    return Reader(name, _marked(entries), is_detector=True)


def name_and_place(argument: str | Path) -> tuple[str, Path]:
    """Returns the two parts of NAME=PATH. A path alone is named after its last part."""
    name, has_name, place = str(argument).partition("=")
    if not has_name or Path(argument).exists():
        path = Path(argument).expanduser()
        return readable(path.stem if path.is_file() else path.resolve().name), path
    return readable(name), Path(place).expanduser()


def open_reader(name: str, place: Path, cohort: Cohort, source: Path, options: Options) -> Reader:
    """Returns a reader's marks for the `cohort` that was read from `source`.

    `place` is a folder of `review`'s labels, a label table or a folder of them, event files laid out as `detect` or
    `export` writes them, a run's folder, or `source` itself for the marks that came with the recordings.
    """
    if not place.exists():
        raise InputError(f"The reader's marks {place} do not exist. Check the path.")
    if place.samefile(source):
        return Reader(name, _marked(cohort.entries), lists_only_seizures=True)
    if reviews.holds_reviews(place):
        return Reader(name, _from_reviews(cohort, place))
    if is_run(place):
        return _from_detector(name, cohort, place)
    if place.is_file():
        try:
            return _from_tables(name, cohort, source, [place], options)
        except NoHeaderError:
            if len(cohort.entries) > 1:
                raise
            return _from_event_files(name, cohort, [(cohort.entries[0], place)], place, options)

    def event_file(entry: Entry) -> Path | None:
        return next((path for forms in event_files_of(place / entry.name) for path in forms if path.is_file()), None)

    if files := [(entry, path) for entry in cohort.entries if (path := event_file(entry))]:
        return _from_event_files(name, cohort, files, place, options)
    if not (tables := tables_in(place)):
        raise InputError(f"{place} has no labels, tables or event files for {source}. Check the path.")
    return _from_tables(name, cohort, source, tables, options)
