"""A label table for many recordings: its rows, and their times, which are seconds or times of day."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path

from seizure_lightning.errors import warn
from seizure_lightning.intervals import SECONDS_PER_DAY, SECONDS_PER_HOUR
from seizure_lightning.io.annotations.clock import days_of, parse_date, split_time
from seizure_lightning.io.annotations.columns import check_unambiguous, find_columns
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.sheets import Line
from seizure_lightning.io.tables import Row, read_rows

_DAY = timedelta(days=1)
#: An end that seems to lie more seconds after its onset than this is a slip, and not a time of the next day.
_LONGEST_SEIZURE = 12 * SECONDS_PER_HOUR
_DISAGREEMENT = 1.0  # seconds by which an offset and a duration may differ, through rounding
_NEEDS = (
    "a column for the onset and one for the file or the patient (name yours with data.columns.onset=NAME and so on)"
)


def read_label_table(path: Path, own_headings: Mapping[str, str | None], encoding: str | None) -> list[Row]:
    """Returns the rows of a label table. `own_headings` gives a user's headings for some roles."""
    required = {"onset", *(role for role, heading in own_headings.items() if heading is not None)}

    def find_label_columns(path: Path, header: list[str], below: Sequence[Line]) -> dict[str, int] | None:
        columns = find_columns(header, own_headings, below)
        if not required <= set(columns) or not {"file", "subject"} & set(columns):
            return None
        check_unambiguous(path, header, columns, own_headings)
        return columns

    return read_rows(path, find_label_columns, _NEEDS, encoding)


def duration_of(row: Row, to_offset: Callable[[], float]) -> float | None:
    """Returns a row's duration in seconds, or None if it gives no end. `to_offset` measures from onset to offset."""
    stated = row.seconds("duration") if row["duration"] else None
    if not row["offset"]:
        return stated
    measured = to_offset()
    if stated is not None and abs(stated - measured) > _DISAGREEMENT:
        raise row.error(f"its offset gives {measured:g} s, but its duration says {stated:g} s. Correct one of them.")
    return measured


def in_seconds(row: Row) -> tuple[float, float | None]:
    """Returns the onset and the duration of a row whose times count from the recording's start."""
    onset = row.seconds("onset")
    return onset, duration_of(row, lambda: row.seconds("offset") - onset)


def note_pauses(recording: Recording, table: Path) -> None:
    """Notes that a table's seconds are taken to include pauses which other programs close."""
    message = (
        f"it has pauses, and the seconds in {table.name} are taken to count them too. If they were read off a "
        "viewer that closes pauses, give clock times instead."
    )
    if recording.has_hidden_pauses and message not in recording.notes:
        recording.note(message)


def _date_text(row: Row) -> str:
    onset = split_time(row["onset"])
    return (onset.before if onset else "") or row["date"]


@dataclass(frozen=True)
class Clock:
    """Reads the times in a label table's rows.

    Attributes:
        times: Whether hh:mm:ss is a time of day ("clock"), counts from the file's start ("elapsed"), or
            either ("auto").
        date_order: What 01/02/2024 means: "dmy" or "mdy".
    """

    times: str = "auto"
    date_order: str = "auto"

    def _moment(self, row: Row, role: str, after: datetime | None) -> datetime:
        """Returns a cell's date and time. Without a date, it is the first such time of day from `after` on."""
        cell = split_time(row[role])
        if cell is None:
            raise row.error(f"the {role} {row[role]!r} is not a time of day. Write it as 14:03:20.")
        day = _date_text(row) if role == "onset" else cell.before
        if not day and after is not None:
            same_day = datetime.combine(after.date(), time()) + cell.time
            return after + (same_day - after) % _DAY
        parsed = parse_date(day, self.date_order)
        if parsed is None:
            raise row.error(
                f"the date {day!r} cannot be read. Write it as 2024-02-01, or set data.date_order=dmy or mdy."
            )
        return datetime.combine(parsed, time()) + cell.time

    def on_clock(self, row: Row, after: datetime | None = None) -> tuple[datetime, float | None]:
        """Returns a row's onset as a date and time, and its duration in seconds if it gives one."""
        onset = self._moment(row, "onset", after)

        def to_offset() -> float:
            seconds = (self._moment(row, "offset", onset) - onset).total_seconds()
            zones = [cell.zone for role in ("onset", "offset") if (cell := split_time(row[role]))]
            if zones[0] is not None and zones[1] is not None:  # the clocks may have been put back meanwhile
                seconds += (zones[0] - zones[1]).total_seconds()
            if seconds >= _LONGEST_SEIZURE:
                raise row.error("the seizure does not end after it starts. Correct its times.")
            return seconds

        return onset, duration_of(row, to_offset)

    def in_file(self, row: Row, recording: Recording) -> tuple[float, float | None]:
        """Returns a row's onset in seconds from the start of its recording, and its duration if it gives one."""
        is_time = split_time(row["onset"]) is not None
        if self.times == "elapsed" or (self.times == "auto" and not is_time):
            note_pauses(recording, row.path)
            return in_seconds(row)

        is_dated = is_time and bool(_date_text(row))
        readings = []
        if recording.start:
            moment, duration = self.on_clock(row, recording.start.replace(microsecond=0))
            onset = (moment - recording.start).total_seconds()
            if not is_dated and onset + SECONDS_PER_DAY < recording.duration and self.times == "clock":
                raise row.error(f"{recording.name} passes {row['onset']} more than once. Add a date column.")
            readings.append((onset, duration))
        if self.times == "auto" and not is_dated:
            if re.fullmatch(r"\d+:\d\d", row["onset"]):
                raise row.error(f"{row['onset']!r} could be hours or minutes. Write hh:mm:ss, or set data.times=clock.")
            if re.fullmatch(r"\d+:\d\d:[\d.,]+", row["onset"]) and row.seconds("onset") < recording.duration:
                readings.append(in_seconds(row))
        if not readings:
            raise row.error(
                f"{recording.name} has no start time to set {row['onset']} against. Give the times in seconds."
            )
        inside = {reading for reading in readings if reading[0] < recording.duration}
        if len(inside) > 1:
            raise row.error(
                f"{row['onset']} could be a time of day or count from the file's start. "
                "Set data.times=clock or elapsed."
            )
        return inside.pop() if inside else readings[0]


def find_date_order(rows: Sequence[Row], recordings: Sequence[Recording]) -> str:
    """Returns "dmy" or "mdy" for a table's dates. It is never guessed: the other reading must be impossible."""
    dated = [row for row in rows if _date_text(row)]
    readings = {order: [parse_date(_date_text(row), order) for row in dated] for order in ("dmy", "mdy")}
    possible = [order for order, days in readings.items() if all(days)] or ["dmy"]
    if len(possible) == 1 or readings["dmy"] == readings["mdy"]:
        return possible[0]

    recorded_days = set().union(*map(days_of, recordings))
    fitting = [order for order in possible if recorded_days.issuperset(readings[order])]
    row = next(row for row, dmy, mdy in zip(dated, readings["dmy"], readings["mdy"]) if dmy != mdy)
    text = _date_text(row)
    if len(fitting) != 1:
        raise row.error(f"the date {text!r} could have the day or the month first. Set data.date_order=dmy or mdy.")
    warn(f"{row.path}: dates such as {text} are read as {fitting[0]}, since only that falls on the recordings' days.")
    return fitting[0]
