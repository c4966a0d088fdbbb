"""The cells of a table as text: from a workbook's sheets, or from a text file under each possible delimiter."""

import contextlib
import csv
import io
import re
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from seizure_lightning.errors import InputError
from seizure_lightning.io.files import decode, decode_unicode, read_bytes

#: Stands in a cell whose formula has no stored value.
UNCALCULATED = "\0formula"
_DELIMITERS = "\t;,|"
_WESTERN_PUNCTUATION = "‘’“”„–—…•€"
_SECONDS_PER_MINUTE = 60


class Line(NamedTuple):
    """A line's number in its file or sheet, counted from 1, and its cells."""

    number: int
    cells: list[str]


class Sheet(NamedTuple):
    """One way to read a file.

    Attributes:
        lines: Its lines.
        name: The name of a workbook's sheet.
        hidden: Whether that sheet is hidden.
        broken_at: The line of a text file at which a quote opens that swallows later rows.
    """

    lines: list[Line]
    name: str = ""
    hidden: bool = False
    broken_at: int | None = None


def read_sheets(path: Path, encoding: str | None = None) -> Iterator[Sheet]:
    """Yields each sheet of a workbook, or a text file as each delimiter divides it."""
    if path.suffix.lower() == ".xlsx":
        yield from _workbook_sheets(path)
        return
    text = _text_of(path, encoding).replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"(?m)^```\w*$", "", text)  # the fence around a table that was pasted from Markdown
    for delimiter in _DELIMITERS:
        with contextlib.suppress(csv.Error):
            yield _divided(text, delimiter)


def _text_of(path: Path, encoding: str | None) -> str:
    data = read_bytes(path)
    for zeros, utf16 in ((data[1:40:2], "utf-16-le"), (data[0:40:2], "utf-16-be")):  # without a byte-order mark
        if len(zeros) >= 4 and not any(zeros):
            return data.decode(utf16, errors="replace")
    if encoding is None and decode_unicode(data) is None and not _looks_western(data):
        raise InputError(
            f"{path} is neither UTF-8 nor Western European text. Save it as UTF-8, or name its encoding, as in "
            "data.encoding=cp932 or --encoding cp932 for Japanese, gbk for Chinese, or cp1251 for Cyrillic."
        )
    return decode(data, encoding)


def _looks_western(data: bytes) -> bool:
    """Returns whether bytes make sense as Windows-1252, in which letters beyond ASCII seldom stand side by side."""
    text = re.sub(f"[{_WESTERN_PUNCTUATION}\xa0]", " ", data.decode("cp1252", errors="replace"))
    if re.search(r"[\ufffdƒ†‡ˆ‰‹›˜‚]|[^\x00-\x7f]{3}|[\xa1-\xbf][^\x00-\x7f]|[À-Þ][\xa1-\xac]", text):
        return False
    try:
        japanese = data.decode("cp932")
    except UnicodeDecodeError:
        return True
    # Shift-JIS follows a byte from 0x81 to 0x9F with one that may be ASCII, so its text can pass the test above.
    return re.search(r"[\u3040-\u30ff\u4e00-\u7dff]{2}", japanese) is None


def _divided(text: str, delimiter: str) -> Sheet:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines = []
    broken_at = None
    number = 1
    for cells in reader:
        # A note may span lines. A further line of it that has the delimiters of a whole row is a swallowed row.
        later_lines = [line for cell in cells for line in cell.split("\n")[1:]]
        needed = max(1, len(cells) - 2)
        if broken_at is None and any(
            line.count(delimiter) >= needed and re.search(r"\d", line) for line in later_lines
        ):
            broken_at = number
        lines.append(Line(number, cells))
        number = reader.line_num + 1
    return Sheet(lines, broken_at=broken_at)


def _workbook_sheets(path: Path) -> list[Sheet]:
    import openpyxl

    content = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are about styles and extensions
            values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            return [_workbook_sheet(*pair) for pair in zip(values.worksheets, formulas.worksheets)]
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path} is not a readable workbook ({error}). Save it again, or as CSV.") from None


def _workbook_sheet(values: Any, formulas: Any) -> Sheet:
    # One formatted cell far away makes a sheet claim a million rows. Without that claim, only stored cells are made.
    values.reset_dimensions()
    formulas.reset_dimensions()
    lines = []
    for number, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows()), 1):
        if not cells:
            continue
        texts = [_cell_text(cell, source) for cell, source in zip(cells, sources)]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            lines.append(Line(number, texts))
    return Sheet(lines, values.title, hidden=values.sheet_state != "visible")


def _cell_text(cell: Any, source: Any) -> str:
    """Returns a workbook's cell as the text that a CSV would hold."""
    value = cell.value
    if value is None:
        gives_empty_text = cell.data_type in ("s", "str")
        return UNCALCULATED if source.data_type == "f" and not gives_empty_text else ""
    if isinstance(value, time | timedelta):
        return _time_text(value, shows_seconds="s" in cell.number_format.lower())
    if isinstance(value, datetime | date):
        return value.isoformat()
    if isinstance(value, float):
        return f"{value:.10f}".rstrip("0").rstrip(".")
    return str(value)


def _time_text(value: time | timedelta, shows_seconds: bool) -> str:
    """Returns a time as it was typed. A spreadsheet takes 1:30 for 90 minutes, which the typist may not have meant."""
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    minutes, seconds = divmod(round(value.total_seconds(), 6), _SECONDS_PER_MINUTE)
    hours, minutes = divmod(int(minutes), 60)
    if seconds == 0 and not shows_seconds:
        return f"{hours}:{minutes:02d}"
    return f"{hours:02d}:{minutes:02d}:{seconds:09.6f}".removesuffix(".000000")
