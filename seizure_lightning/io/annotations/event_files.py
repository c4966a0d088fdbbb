"""The event file of one recording: reading those of BIDS, SzCORE, TUSZ and SeizeIT1, and writing SzCORE's."""

import os
import re
import struct
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from seizure_lightning.errors import InputError
from seizure_lightning.io import bids
from seizure_lightning.io.annotations.columns import check_unambiguous, find_columns
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.annotations.marks import MarkReader, in_seconds
from seizure_lightning.io.annotations.words import Words
from seizure_lightning.io.files import atomic, read_bytes, read_text, write_csv
from seizure_lightning.io.recordings.base import Annotation, Recording
from seizure_lightning.io.recordings.edf_annotations import read_annotations
from seizure_lightning.io.recordings.finding import is_recording, stem
from seizure_lightning.io.recordings.readers import EDF_SUFFIXES, read_recording
from seizure_lightning.io.tables import Row, read_rows

SZCORE_COLUMNS = ("onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration")
TUSZ_SUFFIXES = (".csv_bi", ".tse_bi", ".tse")
SEIZEIT1_ENDING = "_a1.tsv"
_SHORTEST_WRITTEN = 0.02  # seconds; an alarm that has only just begun must not read as a seizure without an end
# The kinds of WFDB annotation that CHB-MIT's `.seizures` files hold.
_WFDB_START, _WFDB_END, _WFDB_SKIP, _WFDB_TEXT = 32, 33, 59, 63


def _find_event_columns(path: Path, header: list[str]) -> dict[str, int] | None:
    columns = find_columns(header, {})
    if "onset" not in columns or not {"offset", "duration", "type", "value"} & set(columns):
        return None
    check_unambiguous(path, header, columns, {})
    return columns


def _headless_rows(path: Path, separator: str | None, encoding: str | None) -> list[Row]:
    """Returns the lines of a file without a header, each of which has an onset, an offset and a type."""
    rows = []
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        if line.strip() and not line.lstrip().startswith(("version", "#")):
            cells = zip(("onset", "offset", "type"), map(str.strip, line.split(separator)))
            rows.append(Row(path, number, {role: cell for role, cell in cells if cell != "None"}))
    return rows


def _event_rows(path: Path, encoding: str | None = None) -> list[Row]:
    if path.suffix.lower() in (".tse", ".tse_bi"):
        return _headless_rows(path, None, encoding)
    if path.name.endswith(SEIZEIT1_ENDING) and not re.search(r"(?im)^\W*onset", read_text(path)):
        return _headless_rows(path, "\t", encoding)
    return read_rows(path, _find_event_columns, "columns for onset and for duration or offset", encoding)


def _lists_only_seizures(path: Path, rows: Sequence[Row]) -> bool:
    """Returns whether a file is somebody's own list of seizures, as opposed to one of events of all kinds."""
    is_typed = any(row.has_column("type") or row.has_column("value") for row in rows)
    if path.suffix.lower() in TUSZ_SUFFIXES or bids.subject_of(path) or any(row.has_column("total") for row in rows):
        return False
    return not (path.name.endswith("events.tsv") and is_typed)


def read_event_file(
    path: Path, reader: MarkReader, encoding: str | None = None, recording: Recording | None = None
) -> list[Event]:
    """Returns the seizures in one recording's event file. The `recording` places a BIDS column `sample` in time."""
    if path.suffix == ".seizures":
        return _read_wfdb(path)
    rows = _event_rows(path, encoding)
    marked = reader.marked_rows(rows, _lists_only_seizures(path, rows))
    if len({row["file"].lower() for row, _ in marked}) > 1:
        raise InputError(f"{path} marks several recordings. Give their folder as data.root, or split the table.")
    if recording is None or not recording.has_hidden_pauses:
        return reader.from_rows(marked)

    def past_pauses(row: Row) -> tuple[float, float | None]:
        """Returns a row's times from the first sample. Its `sample` shows whether its onset skips the pauses."""
        onset, duration = in_seconds(row)
        if row["sample"] and abs(row.seconds("sample") / recording.sfreq - onset) < 1:
            return recording.from_stored_time(onset), duration
        if not row["sample"]:
            note_pauses(recording, path)
        return onset, duration

    return reader.from_rows(marked, past_pauses)


def note_pauses(recording: Recording, table: Path) -> None:
    """Notes that a table's seconds are taken to include pauses which other programs close."""
    message = (
        f"it has pauses, and the seconds in {table.name} are taken to count them too. If they were read off a "
        "viewer that closes pauses, give clock times instead."
    )
    if recording.has_hidden_pauses and message not in recording.notes:
        recording.note(message)


def read_events(
    path: str | os.PathLike[str],
    *,
    words: Words | dict[str, Sequence[str]] | None = None,
    default_duration: float | None = None,
    encoding: str | None = None,
) -> list[Event]:
    """Returns the seizures of one recording, each with its `onset` and `duration` in seconds.

    Args:
        path: A TSV of BIDS or SzCORE, a file of TUSZ or CHB-MIT, a table, or a recording with marks of its own.
        words: Further words for a `seizure`, its `start` and its `end`, and words to `ignore`.
        default_duration: The seconds that a seizure without an end lasts. By default such a seizure is refused.
        encoding: The encoding of text that is not Unicode, such as "cp932".
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    reader = MarkReader(words if isinstance(words, Words) else Words(**(words or {})), default_duration)
    if path.suffix.lower() in EDF_SUFFIXES:  # which need not hold any signal
        return reader.from_annotations(read_annotations(path, encoding), str(path))
    if is_recording(path):
        return reader.from_annotations(read_recording(path, encoding=encoding).annotations(), str(path))
    return read_event_file(path, reader, encoding)


def _read_wfdb(path: Path) -> list[Event]:
    """Returns the seizures of a binary WFDB annotation file. Each of its words has a kind and a step in time."""
    data = read_bytes(path)
    resolution = re.search(rb"time resolution: ([1-9]\d{0,8})", data)
    rate = int(resolution[1]) if resolution else 256
    times: dict[int, list[float]] = {_WFDB_START: [], _WFDB_END: []}
    position = 0
    sample = 0
    try:
        while word := struct.unpack_from("<H", data, position)[0]:
            kind, value = divmod(word, 1024)
            position += 2
            if kind == _WFDB_SKIP:
                high, low = struct.unpack_from("<hH", data, position)
                sample += high * 65536 + low
                position += 4
            elif kind == _WFDB_TEXT:
                position += value + value % 2
            elif kind < _WFDB_SKIP:
                sample += value
                times.get(kind, []).append(sample / rate)
        events = [Event(start, end - start) for start, end in zip(times[_WFDB_START], times[_WFDB_END], strict=True)]
    except (struct.error, ValueError):
        events = None
    if events is None or any(event.duration <= 0 for event in events):
        raise InputError(f"{path} is cut short or is not a WFDB annotation file. Download it again.")
    return events


def stated_duration(path: Path) -> float | None:
    """Returns the `recordingDuration` of an event file in seconds, or None if it states none."""
    if path.suffix == ".seizures":
        return None
    return next((row.seconds("total") for row in _event_rows(path) if row["total"]), None)


def events_path(recording: Path) -> Path:
    """Returns where SzCORE looks for a recording's events: `x_eeg.edf` and `x.edf` both give `x_events.tsv`."""
    return recording.with_name(f"{stem(recording)}_events.tsv")


def existing_events_path(recording: Path) -> Path:
    """Returns `events_path`, unless only the name exists that release 0.1.0 used, as in `x_ieeg_events.tsv`."""
    path = events_path(recording)
    released = recording.with_name(f"{Path(recording.name.removesuffix('.gz')).stem}_events.tsv")
    return released if released.is_file() and not path.is_file() else path


def write_events(
    path: Path, events: Sequence[Event], start: datetime | None, duration: float, types: Sequence[str] | None = None
) -> None:
    """Writes SzCORE's TSV for a recording of `duration` seconds. Without a seizure, one `bckg` row covers it.

    `types` gives SzCORE's code for each event, which by default is `sz`.
    """
    about_recording = [f"{start:%Y-%m-%d %H:%M:%S}" if start else "n/a", f"{duration:.2f}"]
    rows = []
    for event, kind in zip(events, types or ["sz"] * len(events)):
        confidence = "n/a" if event.confidence is None else f"{event.confidence:.2f}"
        channels = ",".join(event.channels) or "n/a"
        length = max(event.duration, _SHORTEST_WRITTEN)
        rows.append([f"{event.onset:.2f}", f"{length:.2f}", kind, confidence, channels, *about_recording])
    background = ["0.00", f"{duration:.2f}", "bckg", "n/a", "n/a", *about_recording]
    write_csv(path, SZCORE_COLUMNS, rows or [background], "\t")


def write_annotations(path: Path, events: Sequence[Event], start: datetime | None) -> None:
    """Writes seizures as an EDF+ file of annotations alone, which EEG viewers lay over the recording."""
    write_edf_texts(path, [Annotation(event.onset, event.duration, "sz") for event in events], start)


def write_edf_texts(path: Path, annotations: Sequence[Annotation], start: datetime | None) -> None:
    """Writes an EDF+ file of any annotations. Control characters, by which EDF+ ends a text, become spaces."""
    import edfio

    marks = [
        edfio.EdfAnnotation(onset, duration, re.sub(r"[\x00-\x1f]", " ", text)) for onset, duration, text in annotations
    ]
    fits_the_header = start is not None and 1985 <= start.year <= 2084
    content = edfio.Edf(
        [],
        recording=edfio.Recording(startdate=start.date() if start and fits_the_header else None),
        starttime=start.time() if start else None,
        annotations=marks or [edfio.EdfAnnotation(0, None, "bckg")],
    )
    with atomic(path) as temporary:
        content.write(temporary)
