"""The event file of one recording: reading those of BIDS, SzCORE, TUSZ and SeizeIT1, and writing SzCORE's."""

import contextlib
import os
import re
import struct
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from seizure_lightning.errors import InputError
from seizure_lightning.intervals import SECONDS_PER_DAY
from seizure_lightning.io import bids
from seizure_lightning.io.annotations.clock import DatedTime, days_of, parse_date, split_time
from seizure_lightning.io.annotations.columns import check_unambiguous, find_columns
from seizure_lightning.io.annotations.events import BACKGROUND, SEIZURE, UNLISTED, Event, is_a_reading, seizures_among
from seizure_lightning.io.annotations.label_tables import duration_of, in_seconds, note_pauses
from seizure_lightning.io.annotations.marks import MarkReader
from seizure_lightning.io.annotations.row_meanings import PASSED_OVER
from seizure_lightning.io.annotations.words import Words, is_our_word
from seizure_lightning.io.files import atomic, first_line, read_bytes, read_text, write_csv
from seizure_lightning.io.recordings.base import NO_DATE, Annotation, Recording
from seizure_lightning.io.recordings.edf import first_record_onset, read_annotations
from seizure_lightning.io.recordings.edf_header import read_header
from seizure_lightning.io.recordings.finding import is_recording, stem
from seizure_lightning.io.recordings.mne_raw import read_with_mne
from seizure_lightning.io.recordings.readers import EDF_SUFFIXES, is_folder, read_recording
from seizure_lightning.io.sheets import Line
from seizure_lightning.io.tables import Row, read_rows

SZCORE_COLUMNS = ("onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration")
TUSZ_SUFFIXES = (".csv_bi", ".tse_bi", ".tse")
SEIZEIT1_ENDING = "_a1.tsv"
#: What follows a recording's name in that of the annotations which a viewer or MNE has exported for it.
ANNOTATION_ENDINGS = tuple(
    f"{joint}{word}.{suffix}"
    for joint in "_-."
    for word in ("annotations", "annot")
    for suffix in ("edf", "csv", "tsv", "txt", "fif", "fif.gz")
)
MNE_ENDING = "_mne.txt"  #: of what `export` writes for MNE
_BINARY = (".seizures", ".fif", ".fif.gz", *EDF_SUFFIXES)
_EPOCH = datetime(1970, 1, 1)
_SHORTEST_WRITTEN = 0.02  # seconds; an alarm that has only just begun must not read as a seizure without an end
# The kinds of WFDB annotation that CHB-MIT's `.seizures` files hold.
_WFDB_START, _WFDB_END, _WFDB_SKIP, _WFDB_TEXT = 32, 33, 59, 63


def _find_event_columns(path: Path, header: list[str], below: Sequence[Line]) -> dict[str, int] | None:
    columns = find_columns(header, {}, below)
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


def event_files_of(recording: Path) -> list[list[Path]]:
    """Returns what may be a recording's event files. Each list has the forms of one set of marks, the best first."""
    common = os.path.join(recording.parent, stem(recording))

    def named(*endings: str) -> list[Path]:
        return [Path(common + ending) for ending in endings if os.path.exists(common + ending)]

    return [
        [existing_events_path(recording), *bids.sidecars(recording, "events.tsv")],
        named(*TUSZ_SUFFIXES),
        [recording.with_name(f"{recording.name}.seizures")],
        named("_annotations.edf", MNE_ENDING),
        *(named(ending) for ending in (SEIZEIT1_ENDING, *ANNOTATION_ENDINGS) if ending != "_annotations.edf"),
    ]


def read_event_file(
    path: Path, reader: MarkReader, encoding: str | None = None, recording: Recording | None = None
) -> dict[str, list[Event]]:
    """Returns the marks in one recording's event file, by their source. The `recording` places dates and samples.

    A viewer's export that is no reading gives no source at all, unless it has patterns. All else is then unlisted.
    """
    if path.suffix == ".seizures":
        return {path.name: [event._replace(source=path.name) for event in _read_wfdb(path)]}
    if path.name.lower().endswith(_BINARY) or first_line(path).startswith("# MNE-Annotations"):
        is_edf = path.suffix.lower() in EDF_SUFFIXES
        annotations = _annotations_for(path, encoding, recording) if is_edf else _from_mne(path, encoding, recording)
        by_source = {path.name: reader.from_annotations(annotations, str(path))}
        texts = [annotation.text for annotation in annotations]
    else:
        rows = _event_rows(path, encoding)
        by_source = _from_rows(path, rows, reader, recording)
        texts = [row["type"] for row in rows]
    marks = [mark for own in by_source.values() for mark in own]
    is_export = path.name.lower().endswith((*ANNOTATION_ENDINGS, *EDF_SUFFIXES))
    if is_export and not is_a_reading(marks, texts) and not reader.loose:
        return {path.name: [*marks, unlisted(recording)]} if marks and recording else {}
    return by_source or {path.name: []}


def unlisted(recording: Recording) -> Event:
    """Returns the mark which says that nothing is known of a recording, but what its other marks cover."""
    return Event(0, recording.duration, type=UNLISTED)


def _own_rows(path: Path, rows: list[Row], recording: Recording | None) -> list[Row]:
    """Returns the rows of a table that are about this recording, if a column names those of several."""
    if recording is None or not recording.files or not rows:
        return rows
    file = recording.files[0]
    names = {name.casefold() for name in (file.name, file.stem, stem(file))}

    def is_own(cell: str) -> bool:
        return re.split(r"[/\\]", cell)[-1].casefold() in names

    for cell_of in [lambda row: row["file"], *(lambda row, key=key: row.others.get(key, "") for key in rows[0].others)]:
        if own := [row for row in rows if is_own(cell_of(row))]:
            return own
    return rows


def _from_rows(path: Path, rows: list[Row], reader: MarkReader, recording: Recording | None) -> dict[str, list[Event]]:
    marked = reader.marked_rows(_own_rows(path, rows, recording), _lists_only_seizures(path, rows))
    if len({row["file"].lower() for row, meaning in marked if meaning not in PASSED_OVER}) > 1:
        raise InputError(f"{path} marks several recordings. Give their folder as data.root, or split the table.")
    if any(row["reader"] for row in rows):
        marked = reader.of_wanted_source(marked)

    def timing(row: Row) -> tuple[float, float | None]:
        time = split_time(row["onset"])
        if time and time.before:
            return _from_date(row, time, recording)
        if time and recording is not None and reader.clock.times != "elapsed":
            return reader.clock.in_file(row, recording)
        onset, duration = in_seconds(row)
        if recording is None or not recording.has_hidden_pauses:
            return onset, duration
        if row["sample"] and abs(row.seconds("sample") / recording.sfreq - onset) < 1:  # its onset skips the pauses
            return recording.from_stored_time(onset), duration
        if not row["sample"]:
            note_pauses(recording, path)
        return onset, duration

    return reader.by_source(marked, timing)


def _from_mne(path: Path, encoding: str | None, recording: Recording | None) -> list[Annotation]:
    """Returns the annotations in one of MNE's files. They count from its `orig_time`, and in a `Raw` without gaps."""
    if path.suffix.lower() == ".txt":
        rows = _event_rows(path, encoding)
        annotations = [Annotation(row.seconds("onset"), row.seconds("duration"), row["type"]) for row in rows]
        stated = re.search(r"(?m)^# orig_time : (\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,6})?)", read_text(path))
        origin = stated and datetime.fromisoformat(stated[1])
    else:
        stored = read_with_mne("read_annotations", path)
        annotations = [Annotation(float(one["onset"]), float(one["duration"]), one["description"]) for one in stored]
        origin = stored.orig_time and stored.orig_time.replace(tzinfo=None)
    if recording is None:
        return annotations
    if origin and recording.start:
        delay = (origin + recording.utc_offset - recording.start).total_seconds()
        annotations = [one._replace(onset=round(one.onset + delay, 6)) for one in annotations]
    return list(map(recording.with_gaps, annotations)) if recording.is_closed_up_by_mne else annotations


def _annotations_for(path: Path, encoding: str | None, recording: Recording | None) -> list[Annotation]:
    """Returns the annotations of an EDF+ file, timed from the start of the recording that it lies beside."""
    annotations = read_annotations(path, encoding)
    header = read_header(path)
    if recording is None or recording.start is None or header.start is None or header.start.date() == NO_DATE:
        return annotations
    delay = (header.start - recording.start).total_seconds() + first_record_onset(path, header)
    if not abs(delay) <= recording.duration:
        raise InputError(
            f"{path} begins at {header.start}, and {recording.name} at {recording.start}. Mend or move it."
        )
    return [mark._replace(onset=mark.onset + delay) for mark in annotations]


def _from_date(row: Row, time: DatedTime, recording: Recording | None) -> tuple[float, float | None]:
    """Returns the times of a row whose onset has a date, as MNE writes it. For a Raw without a date, that is 1970."""
    days = {day for order in ("dmy", "mdy") if (day := parse_date(time.before, order))}
    if len(days) > 1 and recording is not None:
        days &= days_of(recording)
    if len(days) != 1:
        raise row.error(f"the date {time.before!r} cannot be read in one way. Write it as 2024-02-01.")
    day = days.pop()
    moment = datetime(day.year, day.month, day.day) + time.time
    start = _EPOCH if moment.year == _EPOCH.year else recording.start if recording else None
    if start is None:
        raise row.error(
            f"its onset is a date, and no recording with a start time goes with it. Put the file beside its recording "
            f"as NAME_annotations{row.path.suffix}, or give the onsets in seconds."
        )
    is_from_mne = [*row.headings.values()][:3] == ["onset", "duration", "description"]
    if recording is not None and start is not _EPOCH and (is_from_mne or time.zone == timedelta(0)):
        moment += recording.utc_offset
    onset = round((moment - start).total_seconds(), 6)
    duration = duration_of(row, lambda: _to_offset(row, time))
    if recording is not None and recording.is_closed_up_by_mne and is_from_mne:
        return recording.from_stored_time(onset), duration
    return onset, duration


def _to_offset(row: Row, onset: DatedTime) -> float:
    offset = split_time(row["offset"])
    if offset is None:
        raise row.error(f"the offset {row['offset']!r} is not a time of day. Write it as 14:03:20.")
    return (offset.time - onset.time).total_seconds() % SECONDS_PER_DAY


def _recording_beside(path: Path) -> Recording | None:
    """Returns the recording that an event file is named after, or else the only one in its folder."""
    recordings = [other for other in sorted(path.parent.iterdir()) if other != path and is_recording(other)]
    namesakes = [other for other in recordings if re.match(rf"{re.escape(stem(other))}[_.-]", path.name)]
    chosen = namesakes[:1] if len(set(map(stem, namesakes))) == 1 else recordings
    return read_recording(chosen[0]) if len(chosen) == 1 else None


def read_events(
    path: str | os.PathLike[str],
    *,
    words: Words | dict[str, Sequence[str]] | None = None,
    default_duration: float | None = None,
    encoding: str | None = None,
    marks_by: str | None = None,
    consensus: str | None = None,
) -> list[Event]:
    """Returns the seizures of one recording, each with its `onset` and `duration` in seconds, its `type` and so on.

    Args:
        path: A TSV of BIDS or SzCORE, a file of TUSZ or CHB-MIT, a table, or a recording with marks of its own.
        words: Further words for a `seizure`, its `start` and its `end`, and words to `ignore`.
        default_duration: The seconds that a seizure without an end lasts. By default such a seizure is refused.
        encoding: The encoding of text that is not Unicode, such as "cp932".
        marks_by: The reader whose marks are taken, if a column names several.
        consensus: Or else the rule that unites them: "any", "majority" or "all".
    """
    path = Path(path).expanduser()
    if not path.exists() or is_folder(path):
        raise InputError(f"{path} is not a file. Check the path.")
    reader = MarkReader(
        words if isinstance(words, Words) else Words(**(words or {})), default_duration, marks_by, consensus
    )
    return seizures_among(read_marks(path, reader, encoding))


def read_marks(path: Path, reader: MarkReader, encoding: str | None = None) -> list[Event]:
    """Returns all the marks of a recording or of an event file, which is timed by the recording beside it."""
    if path.suffix.lower() in EDF_SUFFIXES:  # which need not hold any signal
        return reader.from_annotations(read_annotations(path, encoding), str(path))
    if is_recording(path):
        return reader.from_annotations(read_recording(path, encoding=encoding).annotations(), str(path))
    needs_a_clock = path.suffix != ".seizures" and (
        path.name.lower().endswith(_BINARY) or bool(re.search(r"\d:\d\d", _times_in(path, encoding)))
    )
    return reader.united(
        read_event_file(path, reader, encoding, _recording_beside(path) if needs_a_clock else None), path
    )


def _times_in(path: Path, encoding: str | None) -> str:
    """Returns the texts of an event file that may be times of day."""
    if path.suffix.lower() == ".txt":
        return read_text(path, encoding)
    return " ".join(row["onset"] for row in _event_rows(path, encoding))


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
    if path.name.lower().endswith(_BINARY):
        return None
    return next((row.seconds("total") for row in _event_rows(path) if row["total"]), None)


def stated_start(path: Path) -> datetime | None:
    """Returns the `dateTime` of one of SzCORE's event files, or None if it states none."""
    if not path.name.lower().endswith(".tsv"):
        return None
    with contextlib.suppress(ValueError, StopIteration):
        return datetime.fromisoformat(next(iter(_event_rows(path))).others.get("dateTime", "")).replace(tzinfo=None)
    return None


def events_path(recording: Path) -> Path:
    """Returns where SzCORE looks for a recording's events: `x_eeg.edf` and `x.edf` both give `x_events.tsv`."""
    return recording.with_name(f"{stem(recording)}_events.tsv")


def existing_events_path(recording: Path) -> Path:
    """Returns `events_path`, unless only a name with the whole stem exists, as in `x_ieeg_events.tsv`."""
    path = events_path(recording)
    with_stem = recording.with_name(f"{Path(recording.name.removesuffix('.gz')).stem}_events.tsv")
    return with_stem if with_stem.is_file() and not path.is_file() else path


def write_events(path: Path, events: Sequence[Event], start: datetime | None, duration: float) -> None:
    """Writes SzCORE's TSV for a recording of `duration` seconds. Without a seizure, one `bckg` row covers it."""
    about_recording = [f"{start:%Y-%m-%d %H:%M:%S}" if start else "n/a", f"{duration:.2f}"]
    rows = []
    for event in events:
        kind = event.type if event.type.startswith("sz_") and is_our_word(event.type) else SEIZURE
        confidence = "n/a" if event.confidence is None else f"{event.confidence:.2f}"
        channels = ",".join(event.channels) or "n/a"
        length = max(event.duration, _SHORTEST_WRITTEN)
        rows.append([f"{event.onset:.2f}", f"{length:.2f}", kind, confidence, channels, *about_recording])
    background = ["0.00", f"{duration:.2f}", BACKGROUND, "n/a", "n/a", *about_recording]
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
        annotations=marks or [edfio.EdfAnnotation(0, None, BACKGROUND)],
    )
    with atomic(path) as temporary:
        content.write(temporary)
