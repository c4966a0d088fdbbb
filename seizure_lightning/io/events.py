"""Seizure marks: reading them from event files and annotations, and writing SzCORE's TSV."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io.edf import read_annotations
from seizure_lightning.io.files import atomic, read_text, write_csv
from seizure_lightning.io.readers import is_recording, read_recording, stem
from seizure_lightning.io.recording import Annotation
from seizure_lightning.io.tables import Row, read_table

ROLES = {
    "onset": ("onset", "start", "start time", "onset time", "seizure onset", "seizure start", "begin", "time"),
    "offset": ("offset", "end", "stop", "end time", "stop time", "offset time", "seizure offset", "seizure end"),
    "duration": ("duration", "length", "seizure duration"),
    "type": ("eventType", "trial_type", "label", "event", "type", "annotation", "description"),
}
_TUSZ = "seiz|fnsz|gnsz|spsz|cpsz|absz|tnsz|cnsz|tcsz|atsz|mysz"
_SEIZURE = re.compile(rf"(?<![a-z])(sz|{_TUSZ}|seizures?|ictal)(?![a-z])")
_DENIED = re.compile(r"(?<![a-z])(no|not|non|pre|post|inter|free|pnes|psychogenic|rejected)(?![a-z])")
_END = re.compile(r"(?<![a-z])(end|ends|ended|offset|stop|stops|off|over)(?![a-z])")
_KNOWN_OTHER = {"bckg", "rejected", "impd", "background", "none", "normal", "interictal", "artifact", "artefact"}


class Event(NamedTuple):
    """A seizure, in seconds from the recording's start."""

    onset: float
    duration: float
    confidence: float | None = None
    channels: tuple[str, ...] = ()

    @property
    def end(self) -> float:
        return self.onset + self.duration


def is_seizure(text: str) -> bool:
    text = text.lower()
    return bool(re.match(r"sz_(?!free)", text) or (_SEIZURE.search(text) and not _DENIED.search(text)))


def merge(events: Iterable[Event]) -> list[Event]:
    """Sorted, with overlapping marks joined."""
    merged: list[Event] = []
    for event in sorted(events, key=lambda event: event[:2]):
        if merged and event.onset < merged[-1].end:
            merged[-1] = merged[-1]._replace(duration=max(event.end, merged[-1].end) - merged[-1].onset)
        else:
            merged.append(event)
    return merged


def seizure_seconds(events: Iterable[Event], seconds: int) -> np.ndarray:
    """For each second, whether its middle lies in an event."""
    mask = np.zeros(seconds, bool)
    for event in events:
        mask[max(0, math.ceil(event.onset - 0.5)) : max(0, math.ceil(event.end - 0.5))] = True
    return mask


def from_annotations(annotations: Sequence[Annotation], name: str) -> list[Event]:
    """Seizures marked with a duration, or by one mark at the start and one at the end."""
    events, opened, unpaired = [], [], []
    for onset, duration, text in sorted(mark for mark in annotations if is_seizure(mark.text)):
        if not _END.search(text.lower()):
            if duration > 0:
                events.append(Event(onset, duration))
            else:
                opened.append(onset)
        elif opened:
            start = opened.pop()
            events.append(Event(start, onset - start))
        else:
            unpaired.append(onset)
    if lone := [t for t in opened + unpaired if not any(event.onset <= t <= event.end for event in events)]:
        raise InputError(
            f"{name} has a seizure mark at {lone[0]:g} s with neither a duration nor a matching start or end. "
            "Complete it, or list the seizures in a label table."
        )
    return merge(events)


def seizure_rows(rows: Sequence[Row]) -> list[Row]:
    """The rows that mark a seizure. In a table with a type column, the others are left out, aloud if unfamiliar."""
    kept, unfamiliar = [], set()
    for row in rows:
        if row["type"] and not is_seizure(row["type"]):
            unfamiliar |= {row["type"].lower()} - _KNOWN_OTHER
        elif row["onset"] or row["offset"] or row["duration"] or row["type"]:
            kept.append(row)
    if unfamiliar:
        warn(
            f"{rows[0].path}: rows of type {listing(sorted(unfamiliar), 8)} are not taken as seizures. Those are 'sz'."
        )
    return kept


def checked(row: Row, onset: float, duration: float) -> Event:
    if duration <= 0:
        raise row.error("the seizure does not end after it starts. Correct its times.")
    return Event(onset, duration)


def _from_row(row: Row) -> Event:
    onset = row.seconds("onset")
    return checked(row, onset, row.seconds("offset") - onset if row["offset"] else row.seconds("duration"))


def _event_rows(path: Path) -> list[Row]:
    if path.suffix.lower() in (".tse", ".tse_bi"):
        lines = enumerate((line.split() for line in read_text(path).splitlines()), 1)
        rows = [(i, cells) for i, cells in lines if cells and not cells[0].startswith(("version", "#"))]
        return [Row(path, i, dict(zip(("onset", "offset", "type"), cells)), {}, False) for i, cells in rows]
    roles = {**ROLES, "file": ("file",), "total": ("recordingDuration",)}
    needs = "columns for onset and for duration or offset"
    return read_table(path, roles, lambda found: "onset" in found and bool({"offset", "duration"} & found), needs)


def read_events(path: str | os.PathLike[str]) -> list[Event]:
    """The seizures of one recording, from a BIDS or SzCORE TSV, TUSZ's files, a table, or its own marks."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    if path.suffix.lower() in (".edf", ".bdf"):
        return from_annotations(read_annotations(path), str(path))
    if is_recording(path):
        return from_annotations(read_recording(path).annotations(), str(path))
    if path.suffix == ".seizures":
        from seizure_lightning.io.physionet import read_wfdb_seizures

        return read_wfdb_seizures(path)
    rows = seizure_rows(_event_rows(path))
    if len({row["file"].lower() for row in rows}) > 1:
        raise InputError(f"{path} marks several recordings. Give their folder as data.root, or split the table.")
    return merge(map(_from_row, rows))


def stated_duration(path: Path) -> float | None:
    """The `recordingDuration` of an events file, if it has one."""
    if path.suffix == ".seizures":
        return None
    return next((row.seconds("total") for row in _event_rows(path) if row["total"]), None)


def write_events(path: Path, events: Sequence[Event], start: datetime | None, duration: float) -> None:
    """Writes SzCORE's TSV. Without a seizure, one `bckg` row covers the recording."""
    tail = [f"{start:%Y-%m-%d %H:%M:%S}" if start else "n/a", f"{duration:.2f}"]
    rows = [
        [
            f"{e.onset:.2f}",
            f"{e.duration:.2f}",
            "sz",
            "n/a" if e.confidence is None else f"{e.confidence:.2f}",
            ",".join(e.channels) or "n/a",
            *tail,
        ]
        for e in events
    ]
    header = ["onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration"]
    write_csv(path, header, rows or [["0.00", f"{duration:.2f}", "bckg", "n/a", "n/a", *tail]], "\t")


def events_path(recording: Path) -> Path:
    """Where SzCORE looks for the events of a recording: `x_eeg.edf` and `x.edf` both give `x_events.tsv`."""
    return recording.with_name(f"{stem(recording)}_events.tsv")


def write_annotations(path: Path, events: Sequence[Event], start: datetime | None) -> None:
    """Writes an EDF+ file of annotations alone, which EEG viewers lay over the recording."""
    import edfio

    marks = [edfio.EdfAnnotation(event.onset, event.duration, "sz") for event in events]
    known = start if start and 1985 <= start.year <= 2084 else None  # all that the header can hold
    content = edfio.Edf(
        [],
        recording=edfio.Recording(startdate=known.date() if known else None),
        starttime=start.time() if start else None,
        annotations=marks or [edfio.EdfAnnotation(0, None, "bckg")],
    )
    with atomic(path) as temporary:
        content.write(temporary)
