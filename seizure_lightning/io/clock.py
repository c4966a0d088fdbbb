"""Dates and times of day in label tables."""

import contextlib
import re
from datetime import date, datetime, timedelta

_TIME = re.compile(r"(?:^|[\sT])(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*([ap])?\.?(?:m\.?)?$", re.IGNORECASE)
_DOTTED_TIME = re.compile(r"(?:^|\s)(\d{1,2})\.([0-5]\d)\.([0-5]\d)()$")
_NAMED_MONTH = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_EXCEL_EPOCH = date(1899, 12, 30)


def split_time(text: str) -> tuple[str, timedelta] | None:
    """What stands before a closing time of day, and that time. None if `text` does not end in one."""
    match = _TIME.search(text) or _DOTTED_TIME.search(text)
    if not match:
        return None
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    seconds = float((match[3] or "0").replace(",", "."))
    return text[: match.start()].strip(" ,"), timedelta(hours=hours, minutes=int(match[2]), seconds=seconds)


def parse_date(text: str, order: str) -> date | None:
    """A date, with 01/02/2024 read by `order`, which is "dmy" or "mdy". None if it is not one."""
    text = re.sub(r"[\sT]0?0:00(:00)?$", "", text)
    if re.fullmatch(r"[3-6]\d{4}(\.0+)?", text):  # a spreadsheet's day number
        return _EXCEL_EPOCH + timedelta(days=float(text))
    if numbers := re.fullmatch(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})\.?", text) or re.fullmatch(
        r"(\d{4})()(\d\d)(\d\d)", text
    ):
        first, second, third = int(numbers[1]), int(numbers[3]), int(numbers[4])
        year = third if third > 99 else third + (1900 if third >= 85 else 2000)
        day_first = order == "dmy" or numbers[2] == "."
        parts = (first, second, third) if first > 99 else (year, second, first) if day_first else (year, first, second)
        with contextlib.suppress(ValueError):
            return date(*parts)
    for layout in _NAMED_MONTH:
        with contextlib.suppress(ValueError):
            return datetime.strptime(" ".join(re.split(r"[\s,./-]+", text)), layout).date()
    return None
