"""`export`: a cohort's marks for other programs, or clips around them that name nobody."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from seizure_lightning.cohort.cohort import Entry
from seizure_lightning.console import track
from seizure_lightning.errors import InputError, require_number
from seizure_lightning.evaluation.saved_detections import SavedDetections
from seizure_lightning.intervals import intersect, subtract
from seizure_lightning.io.annotations import event_files
from seizure_lightning.io.annotations.event_files import MNE_ENDING, write_edf_texts
from seizure_lightning.io.annotations.events import (
    DETECTION,
    UNLISTED,
    UNREAD,
    Event,
    in_order,
    seconds_of,
    whole_seconds,
)
from seizure_lightning.io.annotations.marks import as_annotations, name_of
from seizure_lightning.io.files import write_text
from seizure_lightning.io.outputs import Outputs, writing
from seizure_lightning.io.recordings.base import Annotation, Recording
from seizure_lightning.io.recordings.finding import stem
from seizure_lightning.study import inputs
from seizure_lightning.study.clips import write_clips
from seizure_lightning.study.inputs import Place

_MARK_COLUMNS = ["subject", "file", "onset", "duration", "kind", "type", "channels", "marked_by"]


def _for_mne(annotations: list[Annotation], recording: Recording) -> Iterator[str]:
    """Yields the lines of MNE's text format, in the seconds of MNE's own `Raw`, which may have its gaps closed."""
    yield "# MNE-Annotations\n# onset, duration, description\n"
    for onset, duration, text in annotations:
        end = onset + duration
        if recording.is_closed_up_by_mne:
            onset = recording.to_stored_time(onset)
            end = recording.to_stored_time(end)
        plain = (
            unicodedata.normalize("NFKD", re.sub(r'[,#"\s]+', " ", text)).encode("ascii", "ignore").decode()
        )  # all that MNE reads
        yield f"{onset:.6f},{end - onset:.6f},{plain}\n"


def _marks_of(entry: Entry, found: SavedDetections | None) -> list[Event]:
    """Returns all that is exported of a recording. Its unread time leaves out its seizures."""
    marks = [event_files.unlisted(entry.recording), *entry.others] if entry.events is None else entry.marks
    unread = whole_seconds(mark for mark in marks if mark.type in (UNREAD, UNLISTED))
    unread = subtract(intersect(unread, entry.recording.runs()), seconds_of(entry.events or []))
    marks = [mark for mark in marks if mark.type not in (UNREAD, UNLISTED)]
    marks += [Event(start, stop - start, type=UNREAD) for start, stop in unread]
    return in_order([*marks, *(event._replace(type=DETECTION) for event in (found.events if found else []))])


def _write_marks(outputs: Outputs, marked: list[tuple[Entry, list[Event]]]) -> None:
    taken: dict[str, str] = {}
    for entry, marks in track(marked, "Recordings"):
        name = Path(entry.name).with_name(stem(Path(entry.name))).as_posix()
        if taken.setdefault(name, entry.name) != entry.name:
            raise InputError(f"{entry.name} and {taken[name]} would both write {name}{MNE_ENDING}. Rename one.")
        annotations = as_annotations(marks)
        write_edf_texts(outputs.path(f"{name}_annotations.edf"), annotations, entry.recording.start)
        write_text(outputs.path(name + MNE_ENDING), "".join(_for_mne(annotations, entry.recording)))


def export(
    source: Place,
    output: Place,
    found: Place | None = None,
    *,
    clips: float | None = None,
    key: Place | None = None,
    unlisted: str = "skip",
    **reading: Any,
) -> pd.DataFrame:
    """Writes a cohort's marks and detections for EDFbrowser and MNE or, with `clips`, the EEG around them as BIDS.

    Args:
        source: A recording, or a cohort's folder.
        output: A folder.
        found: What `detect` wrote for the source, or a run's folder.
        clips: The seconds to keep before and after each event. The export then holds no identifier.
        key: The new file outside `output` that says whose each clip is. By default it is `OUTPUT-key.csv`.
        unlisted: With "background", a recording without annotation has no seizure.
        **reading: The settings of `read_cohort`, such as `labels`.

    Returns:
        A row for each exported mark or, with `clips`, the key.

    Raises:
        InputError: If there is nothing to export.
    """
    require_number("--clips", clips or 0)
    folder = inputs.as_path(output)
    inputs.require_outside(source, folder)
    cohort = inputs.open_cohort(source, unlisted, reading)
    inputs.warn_of_unread(cohort)
    results = inputs.detections(cohort, found)
    entries = [
        entry
        for entry in cohort.entries
        if entry.known or entry.name in results or any(mark.source for mark in entry.others)
    ]
    if not entries:
        raise InputError(f"{source} has no marks. Give them with --labels, or the detections with --found.")
    if clips is not None:
        key_path = inputs.as_path(key) if key else None
        return write_clips(inputs.timelines(cohort), results, clips, folder, key_path, cohort.synthetic)

    marked = [(entry, _marks_of(entry, results.get(entry.name))) for entry in entries]
    with writing(folder, "export") as outputs:
        _write_marks(outputs, marked)
    rows = [
        [
            entry.subject,
            entry.name,
            *mark[:2],
            name_of(mark),
            mark.type if mark.is_seizure else None,
            ",".join(mark.channels),
            mark.source,
        ]
        for entry, marks in marked
        for mark in marks
    ]
    return pd.DataFrame(rows, columns=_MARK_COLUMNS)
