"""The cells of a table as text: from a workbook's sheets, or from a text file under each possible delimiter."""

import contextlib
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Container
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from seizure_lightning.errors import InputError
from seizure_lightning.io.files import MAX_TEXT_BYTES, decode, read_bytes, require_at_most

#: Stands in a cell whose formula has no stored value.
UNCALCULATED = "\0formula"
_DELIMITERS = "\t;,|"
MAX_ROWS = 100_000
MAX_CELLS = 2_000_000
#: The header must stand among so many of a table's first lines.
OPENING_LINES = 50
_OPENING_BYTES = 1 << 16
_OPENING_SHEET_BYTES = 1 << 19
_MAX_SHARED_BYTES = 4 << 20
_SHEET_PART = re.compile(r"worksheets/[^/]+\.xml$")
#: What text in other encodings becomes when it is taken for Windows-1252. No Western language writes so.
_NOT_WESTERN = re.compile(r"[\ufffdƒ†‡ˆ‰‹›˜‚]|[¡-ÿ]{3}|[¡-¿][¡-ÿ]|[À-Þ][¡-¬]|[‘“”•–—][¡-¿]")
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


def read_sheets(path: Path, encoding: str | None, has_header: Callable[[Sheet], bool]) -> list[Sheet]:
    """Returns a workbook's sheets, or a text file under the first delimiter, whose opening lines have a header.

    All else is dismissed by those lines, so that a large file of another kind costs nothing.
    """
    if path.suffix.lower() == ".xlsx":
        return _workbook_sheets(path, has_header)
    opening = _as_lines(decode(_opening_bytes(path), encoding))
    for delimiter in _DELIMITERS:
        with contextlib.suppress(csv.Error):
            if has_header(_divided(opening, delimiter, OPENING_LINES)):
                return [_whole_text(path, encoding, delimiter)]
    return []


def _opening_bytes(path: Path) -> bytes:
    """Returns the start of a file, cut where that parts no character in any encoding."""
    try:
        with path.open("rb") as file:
            start = file.read(_OPENING_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path and its permissions.") from None
    if len(start) < _OPENING_BYTES:
        return start
    last_line_end = max(start.rfind(b"\n"), start.rfind(b"\r"), 0)
    return start[: last_line_end - last_line_end % 4] if b"\0" in start else start[:last_line_end]


def _as_lines(text: str) -> str:
    text = text.replace("\0", "")  # of UTF-16 without a byte-order mark
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?m)^```\w*$", "", text)  # the fence around a table that was pasted from Markdown


def _whole_text(path: Path, encoding: str | None, delimiter: str) -> Sheet:
    data = read_bytes(path)
    text = decode(data, encoding)
    is_taken_for_western = encoding is None and len(text) == len(data)  # Unicode has more bytes than letters
    text = _as_lines(text)
    require_at_most(path, text.count("\n"), MAX_ROWS, "lines")
    require_at_most(path, text.count(delimiter), MAX_CELLS, "cells")
    if is_taken_for_western and _NOT_WESTERN.search(text):
        raise InputError(
            f"{path} is neither UTF-8 nor Western European text. Save it as UTF-8, or name its encoding, as in "
            "data.encoding=cp932 or --encoding cp932 for Japanese, gbk for Chinese, or cp1251 for Cyrillic."
        )
    try:
        return _divided(text, delimiter)
    except csv.Error as error:
        raise InputError(
            f'{path} is not a readable table ({error}). Look for a quote (") that is not closed.'
        ) from None


def _divided(text: str, delimiter: str, most_rows: int | None = None) -> Sheet:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines = []
    broken_at = None
    number = 1
    for cells in islice(reader, most_rows):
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


def _workbook_sheets(path: Path, has_header: Callable[[Sheet], bool]) -> list[Sheet]:
    try:
        with zipfile.ZipFile(path) as archive:
            parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
            # All but the sheets is read at once, so it must be small even in a workbook that is then dismissed.
            shared = sum(part.file_size for part in parts if not _SHEET_PART.search(part.filename))
            require_at_most(path, shared, _MAX_SHARED_BYTES, "bytes of texts and styles")
            openings = _sheets_of(_cut_short(archive, parts))
        names = [sheet.name for sheet in openings if has_header(sheet)]
        if not names:
            return []
        require_at_most(path, sum(part.file_size for part in parts), MAX_TEXT_BYTES, "bytes when it is unpacked")
        return _sheets_of(io.BytesIO(read_bytes(path)), names)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path} is not a readable workbook ({error}). Save it again, or as CSV.") from None


def _cut_short(archive: zipfile.ZipFile, parts: list[zipfile.ZipInfo]) -> io.BytesIO:
    """Returns a workbook with only the first rows of each sheet. openpyxl may read a whole sheet just to open it."""
    short = io.BytesIO()
    with zipfile.ZipFile(short, "w") as copy:
        for part in parts:
            is_long = bool(_SHEET_PART.search(part.filename)) and part.file_size > _OPENING_SHEET_BYTES
            with archive.open(part) as file:
                content = file.read(_OPENING_SHEET_BYTES if is_long else -1)
            if is_long and (rows := re.match(rb"(?s).*</(\w+:|)row>", content)):
                content = rows[0] + b"</%bsheetData></%bworksheet>" % (rows[1], rows[1])
            copy.writestr(part.filename, content)
    return short


def _sheets_of(content: io.BytesIO, names: Container[str] | None = None) -> list[Sheet]:
    """Returns the sheets with some names, or else the opening lines of all."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about styles and extensions
        books = [
            openpyxl.load_workbook(content, read_only=True, data_only=only, keep_links=False) for only in (True, False)
        ]
        pairs = zip(*(book.worksheets for book in books))
        if names is None:
            return [_workbook_sheet(values, formulas, OPENING_LINES) for values, formulas in pairs]
        return [_workbook_sheet(values, formulas) for values, formulas in pairs if values.title in names]


def _workbook_sheet(values: Any, formulas: Any, most_rows: int | None = None) -> Sheet:
    # One formatted cell far away makes a sheet claim a million rows. Without that claim, only stored cells are made.
    values.reset_dimensions()
    formulas.reset_dimensions()
    lines = []
    rows = islice(zip(values.iter_rows(), formulas.iter_rows()), most_rows)
    for number, (cells, sources) in enumerate(rows, 1):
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
