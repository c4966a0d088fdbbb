"""Dates and times of day in label tables."""

import contextlib
import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from seizure_lightning.io.recordings.base import Recording

_TIME = re.compile(r"(?:^|[\sT])(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s?([ap])?\.?(?:m\.?)?$", re.IGNORECASE)
_ZONE = re.compile(r"(?<=:\d\d)((?:[.,]\d+)?)\s?(?:Z|UTC|([+-])(0\d|1[0-4]):?(00|30|45))$")
_DOTTED_TIME = re.compile(r"(?:^|\s)(\d{1,2})\.([0-5]\d)\.([0-5]\d)()$")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})\.?")
_COMPACT_DATE = re.compile(r"(\d{4})()(\d\d)(\d\d)")
_NAMED_MONTH = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_SPREADSHEET_DAY = re.compile(r"[3-6]\d{4}(\.0+)?")
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_YEARS = range(1900, 2200)


class DatedTime(NamedTuple):
    """A time of day as it is written, the text before it, which may be a date, and any offset from UTC."""

    before: str
    time: timedelta
    zone: timedelta | None = None


def split_time(text: str) -> DatedTime | None:
    """Returns the time of day that a text ends in, with what stands before it, or None if it ends in none."""
    zone = None
    if (stated := _ZONE.search(text)) and (text.count(":") > 2 or re.search(r"\d[ T]\d|[ZC]$", text)):
        zone = timedelta(hours=int(stated[3] or 0), minutes=int(stated[4] or 0)) * (-1 if stated[2] == "-" else 1)
        text = text[: stated.end(1)]
    match = _TIME.search(text) or _DOTTED_TIME.search(text)
    if not match:
        return None
    hours = int(match[1])
    if match[4]:  # a.m. or p.m.
        hours = hours % 12 + (12 if match[4].lower() == "p" else 0)
    seconds = float((match[3] or "0").replace(",", "."))
    time = timedelta(hours=hours, minutes=int(match[2]), seconds=seconds)
    return DatedTime(text[: match.start()].strip(" ,"), time, zone)


def _numeric_date(match: re.Match[str], order: str) -> date:
    first, second, third = int(match[1]), int(match[3]), int(match[4])
    if first > 99:
        return date(first, second, third)
    year = third
    if year <= 99:
        year += 1900 if year >= 85 else 2000
    is_day_first = order == "dmy" or match[2] == "."  # nobody writes the month first with dots
    return date(year, second, first) if is_day_first else date(year, first, second)


@lru_cache(maxsize=4096)
def parse_date(text: str, order: str) -> date | None:
    """Returns a date, or None if the text is none. `order`, "dmy" or "mdy", says what 01/02/2024 means."""
    text = re.sub(r"[\sT]0?0:00(:00)?$", "", text)
    found = None
    if _SPREADSHEET_DAY.fullmatch(text):
        found = _SPREADSHEET_EPOCH + timedelta(days=float(text))
    elif match := _NUMERIC_DATE.fullmatch(text) or _COMPACT_DATE.fullmatch(text):
        with contextlib.suppress(ValueError):
            found = _numeric_date(match, order)
    else:
        for layout in _NAMED_MONTH:
            with contextlib.suppress(ValueError):
                found = found or datetime.strptime(" ".join(re.split(r"[\s,./-]+", text)), layout).date()
    return found if found and found.year in _YEARS else None


def days_of(recording: Recording) -> set[date]:
    """Returns the days on which a recording runs, or none if its start is not known."""
    if recording.start is None:
        return set()
    first = recording.start.date()
    last = (recording.start + timedelta(seconds=recording.duration)).date()
    return {first + timedelta(days=days) for days in range((last - first).days + 1)}
