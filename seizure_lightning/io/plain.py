"""A plain folder of recordings, marked by a label table, by event files beside them, or by their own annotations."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io import labels
from seizure_lightning.io.cohort import Cohort, Options, inside, match_subject, person_key, report_absent
from seizure_lightning.io.events import Event, from_annotations, read_events, seizure_rows
from seizure_lightning.io.files import decode
from seizure_lightning.io.readers import find_files, stem
from seizure_lightning.io.recording import Recording
from seizure_lightning.io.tables import TABLE_SUFFIXES, NoHeaderError, Row

_SIDECARS = ("_events.tsv", ".csv_bi", ".tse_bi", ".tse")


def own_marks(path: Path, recording: Recording | None) -> list[Event] | None:
    """The seizures in a recording's event file, or else in its annotations. None if neither speaks of any."""
    for suffix in _SIDECARS:
        if (sidecar := path.with_name(stem(path) + suffix)).exists():
            return read_events(sidecar)
    return from_annotations(recording.annotations(), recording.name) or None if recording else None


def find_table(root: Path, files: Sequence[Path], options: Options) -> list[Row] | None:
    """The rows of `data.labels`, which may be a folder of tables, or of the one table at the top of `root`."""
    if options.labels:
        given = Path(options.labels)
        paths = (
            [path for path in find_files(given) if path.suffix.lower() in TABLE_SUFFIXES] if given.is_dir() else [given]
        )
        return [row for path in paths for row in labels.read_rows(path, options)]
    tables, others = {}, []
    for path in files:
        if (
            path.parent == root
            and path.suffix.lower() in TABLE_SUFFIXES
            and not path.name.endswith(("_events.tsv", "_scores.csv"))
        ):
            try:
                tables[path.name] = labels.read_rows(path, options)
            except NoHeaderError as error:
                others += [] if path.name in ("participants.tsv", "subject_info.csv") else [str(error)]
    if len(tables) > 1:
        raise InputError(f"{root} has several label tables: {listing(tables)}. Choose one with data.labels=FILE.")
    for message in [] if tables else others:
        warn(f"Not taken as a label table: {message}")
    return next(iter(tables.values()), None)


def _patient_code(path: Path) -> str | None:
    """The hospital's code for the patient, which is the first word of an EDF+ header's patient field."""
    try:
        with path.open("rb") as file:
            words = decode(file.read(88)[8:]).split() if path.suffix.lower() in (".edf", ".bdf") else []
    except OSError:
        return None
    return words[0] if len(words) >= 4 and words[1] in ("M", "F", "X") and words[0].strip("Xx0") else None


def _subject(path: Path, root: Path, known: Sequence[str]) -> str | None:
    """A known subject that the path or the header names; else the first folder; else the header's patient code."""
    folders, code = path.relative_to(root).parts[:-1], _patient_code(path)
    prefixes = [path.stem[: match.start()] for match in re.finditer(r"[\s_.-]|$", path.stem)]
    for word in [*folders, *reversed(prefixes), *([code] if code else [])]:
        if subject := match_subject(word, known):
            return subject
    return folders[0] if folders else code


def read_plain(cohort: Cohort, root: Path, paths: Sequence[Path], rows: list[Row] | None, options: Options) -> None:
    by_file: dict[Path, list[Row]] = {}
    absent: dict[str, int] = {}
    logged = [row for row in rows or [] if not row["file"]]
    for row in rows or []:
        if row["file"] and (path := labels.find_file(row, root, paths)):
            by_file.setdefault(path, []).append(row)
        elif row["file"]:
            absent[row["file"]] = absent.get(row["file"], 0) + len(seizure_rows([row]))
    if rows:
        report_absent(rows[0].path, absent)
    known = list(dict.fromkeys(row["subject"] for row in rows or [] if row["subject"]))
    guessed = {path: _subject(path, root, known) for path in paths}
    # With one folder for all, the folder is not a patient.
    if len(paths) > 1 and len({path.relative_to(root).parts[0] for path in paths}) == 1 and not known:
        guessed = {path: _subject(path, root / paths[0].relative_to(root).parts[0], known) for path in paths}
    anonymous = []
    for path in paths:
        named = {person_key(row["subject"]): row for row in by_file.get(path, []) if row["subject"]}
        if len(named) > 1:
            raise list(named.values())[1].error(f"{path.name} is given to two subjects. Correct one of its rows.")
        subject = next((row["subject"] for row in named.values()), guessed[path])
        anonymous += [] if subject else [path.name]
        cohort.add(
            subject or stem(path),
            path,
            partial(_unresolved, by_file[path]) if path in by_file else partial(own_marks, path),
            options.unit,
        )
    if len(anonymous) > 1:
        warn(
            f"Nothing says whose {listing(anonymous, 4)} are, so each counts as another person. If some are not, "
            "folds will leak: give each patient a folder, or add a subject column to the label table."
        )
    order = labels.date_order(rows or [], [entry.recording for entry in cohort.entries], options)
    parts = _ward_parts(cohort, logged, options, order)
    for index, entry in enumerate(cohort.entries):
        own, events = by_file.get(entry.recording.files[0]), parts.get(entry.recording.name)
        if own is not None or events is not None:
            events = [
                *(events or []),
                *(labels.in_file(row, entry.recording, options, order) for row in seizure_rows(own or [])),
            ]
            cohort.entries[index] = entry._replace(events=inside(events, entry.recording))


def _unresolved(rows: list[Row], recording: Recording | None) -> list[Event]:
    """A table's times wait until all start times are known. For a file that fails to open, they are only counted."""
    return [] if recording else [Event(0, 0)] * len(seizure_rows(rows))


def _ward_parts(cohort: Cohort, rows: Sequence[Row], options: Options, order: str) -> dict[str, list[Event]]:
    parts: dict[str, list[Event]] = {}
    for row in seizure_rows(rows):
        if not row["subject"]:
            raise row.error("the seizure names neither a file nor a patient. Fill one in.")
        subject = match_subject(row["subject"], cohort.subjects)
        found = labels.in_ward(
            row, [entry.recording for entry in cohort.entries if entry.subject == subject], options, order
        )
        if not found:
            lost = f"the seizure lies outside every recording of {row['subject']} and is lost. Check its date and time."
            warn(str(row.error(lost)))
        for name, event in found.items():
            parts.setdefault(name, []).append(event)
    return parts
