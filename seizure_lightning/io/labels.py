"""A label table beside a folder of recordings: by file in seconds or clock times, or a ward log by patient and date."""

import re
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from pathlib import Path

from seizure_lightning.errors import InputError, require_choice, warn
from seizure_lightning.io import events as marks
from seizure_lightning.io.clock import parse_date, split_time
from seizure_lightning.io.cohort import Options
from seizure_lightning.io.events import Event
from seizure_lightning.io.readers import stem
from seizure_lightning.io.recording import Recording
from seizure_lightning.io.tables import Row, read_table

_ROLES = {
    "file": ("file", "filename", "recording", "record", "path", "edf", "edf file"),
    "subject": ("subject", "patient", "subject id", "patient id", "participant", "participant id"),
    "date": ("date", "day", "seizure date", "start date"),
    **marks.ROLES,
}
_ROLES["onset"] += ("datetime", "timestamp")
_DAY = timedelta(days=1)
_LONGEST = 12 * 3600  # an end that seems to lie further on than this is taken for a slip, not for the next day


def read_rows(path: Path, options: Options) -> list[Row]:
    roles = dict(_ROLES)
    for role, heading in options.columns.items():
        require_choice("data.columns", role, _ROLES)
        if heading is not None:
            roles[role] = (str(heading),)
    mapped = {role for role, heading in options.columns.items() if heading is not None}
    needs = (
        "a column for the onset and one for the file or the patient (name yours with data.columns.onset=NAME and so on)"
    )
    return read_table(
        path, roles, lambda found: {"onset", *mapped} <= found and bool({"file", "subject"} & found), needs
    )


def find_file(row: Row, root: Path, paths: Sequence[Path]) -> Path | None:
    """The recording that a row names, whatever the case, with or without folders and suffix."""
    typed = row["file"].replace("\\", "/").casefold().removeprefix("./")
    named = [
        path
        for path in paths
        if typed.rsplit("/", 1)[-1] in (path.name.casefold(), path.stem.casefold(), stem(path).casefold())
    ]
    if len(named) > 1:
        folders = {*typed.split("/")[:-1]} or {row["subject"].casefold()}
        fitting = [path for path in named if folders & {part.casefold() for part in path.relative_to(root).parts}]
        named = [path for path in named if path.relative_to(root).as_posix().casefold() == typed] or fitting or named
    if len(named) > 1:
        raise row.error(f"{len(named)} recordings are called {row['file']}. Give the path below {root}.")
    return named[0] if named else None


def _duration(row: Row, options: Options) -> float:
    if row["duration"]:
        return row.seconds("duration")
    if options.default_duration is None:
        raise row.error("the seizure has no end and no duration. Add one, or assume one with data.default_duration=60.")
    return options.default_duration


def _elapsed(row: Row, options: Options) -> Event:
    onset = row.seconds("onset")
    return marks.checked(row, onset, row.seconds("offset") - onset if row["offset"] else _duration(row, options))


def _moment(row: Row, role: str, order: str, after: datetime | None) -> datetime:
    """A cell's date and time. Without a date, it is the first such time of day from `after` on."""
    parts = split_time(row[role])
    if parts is None:
        raise row.error(f"the {role} {row[role]!r} is not a time of day. Write it as 14:03:20.")
    day = parts[0] or (row["date"] if role == "onset" else "")
    if not day and after is not None:
        return after + (datetime.combine(after.date(), time()) + parts[1] - after) % _DAY
    parsed = parse_date(day, order)
    if parsed is None:
        raise row.error(f"the date {day!r} cannot be read. Write it as 2024-02-01, or set data.date_order=dmy or mdy.")
    return datetime.combine(parsed, time()) + parts[1]


def _clocked(row: Row, options: Options, order: str, after: datetime | None) -> tuple[datetime, float]:
    onset = _moment(row, "onset", order, after)
    duration = (
        (_moment(row, "offset", order, onset) - onset).total_seconds() if row["offset"] else _duration(row, options)
    )
    return onset, marks.checked(row, 0, duration if duration < _LONGEST or not row["offset"] else 0).duration


def in_file(row: Row, recording: Recording | None, options: Options, order: str) -> Event:
    """The seizure of a row that names its file."""
    parts = split_time(row["onset"])
    dated = bool(parts and (parts[0] or row["date"]))
    if options.times == "elapsed" or (parts is None and options.times == "auto"):
        return _elapsed(row, options)
    if recording is None:
        return Event(0, 0)  # it can only be counted
    readings = []
    if recording.start:
        onset, duration = _clocked(row, options, order, recording.start.replace(microsecond=0))
        readings.append(Event((onset - recording.start).total_seconds(), duration))
        if not dated and readings[0].onset + _DAY.total_seconds() < recording.duration and options.times == "clock":
            raise row.error(f"{recording.name} passes {row['onset']} more than once. Add a date column.")
    if options.times == "auto" and not dated:
        if re.fullmatch(r"\d+:\d\d", row["onset"]):
            raise row.error(f"{row['onset']!r} could be hours or minutes. Write hh:mm:ss, or set data.times=clock.")
        if (
            re.fullmatch(r"[\d:.,]+", row["onset"])
            and row["onset"].count(":") == 2
            and row.seconds("onset") < recording.duration
        ):
            readings.append(_elapsed(row, options))
    if not readings:
        raise row.error(f"{recording.name} has no start time to set {row['onset']} against. Give the times in seconds.")
    possible = {event for event in readings if event.onset < recording.duration}
    if len(possible) > 1:
        raise row.error(
            f"{row['onset']} could be a time of day or count from the file's start. Set data.times=clock or elapsed."
        )
    return possible.pop() if possible else readings[0]


def in_ward(row: Row, recordings: Sequence[Recording], options: Options, order: str) -> dict[str, Event]:
    """The parts of a logged seizure, by the name of each of the patient's recordings that it touches."""
    onset, duration = _clocked(row, options, order, None)
    parts = {}
    for recording in recordings:
        if recording.start is None:
            raise row.error(f"{recording.name} has no start time to set the log against. Mend it, or move it away.")
        start = (onset - recording.start).total_seconds()
        low, high = max(start, 0), min(start + duration, recording.duration)
        if high > low:
            parts[recording.name] = Event(low, high - low)
    return parts


def date_order(rows: Sequence[Row], recordings: Sequence[Recording], options: Options) -> str:
    """Whether the table puts the day or the month first. It is never guessed: the other reading must be impossible."""
    if options.date_order != "auto":
        return options.date_order
    texts = [(row, text) for row in rows if (text := (split_time(row["onset"]) or ("",))[0] or row["date"])]
    days = {order: [parse_date(text, order) for _, text in texts] for order in ("dmy", "mdy")}
    possible = [order for order, parsed in days.items() if all(parsed)] or ["dmy"]
    if len(possible) == 1 or days["dmy"] == days["mdy"]:
        return possible[0]
    recorded = {
        (r.start + timedelta(seconds=min(k * 86400, r.duration))).date()
        for r in recordings
        if r.start
        for k in range(r.seconds // 86400 + 2)
    }
    fitting = [order for order in possible if set(days[order]) <= recorded]
    row, text = next(pair for pair, a, b in zip(texts, days["dmy"], days["mdy"]) if a != b)
    if len(fitting) != 1:
        raise row.error(f"the date {text!r} could have the day or the month first. Set data.date_order=dmy or mdy.")
    warn(f"{row.path}: dates such as {text} are read as {fitting[0]}, since only that falls on the recordings' days.")
    return fitting[0]


def check_options(options: Options) -> None:
    require_choice("data.times", options.times, ["auto", "clock", "elapsed"])
    require_choice("data.date_order", options.date_order, ["auto", "dmy", "mdy"])
    if options.labels and not Path(options.labels).exists():
        raise InputError(f"The label table {options.labels} does not exist. Check data.labels.")
