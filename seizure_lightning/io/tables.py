"""Tables as spreadsheets save them: any delimiter and encoding, titles above the header, and decimal commas."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io.files import require_at_most
from seizure_lightning.io.sheets import MAX_CELLS, OPENING_LINES, UNCALCULATED, Line, Sheet, read_sheets

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_BLANK = {"", "n/a", "na", "nan", "null", "-", "–", "—", "#n/a"}
_UNIT = re.compile(r"[\s_]?[(\[]?(?<![a-z])(s|secs?|seconds?|ms|mins?|minutes?)[)\]]?$")
_ELAPSED = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?")
#: A number that only a decimal comma explains, since a thousands separator has three digits after it.
_DECIMAL_COMMA = re.compile(r"\s*\d+,(\d{1,2}|\d{4,})\s*")
_DISCARDED_SHEET = re.compile(
    r"(?<![a-z])(reject|exclu|delet|discard|remov|arte?i?fact|false|backup|old\b|not?\b|non)", re.I
)

#: The headings that each role may have, with the preferred one first.
Headings = Mapping[str, Sequence[str]]
#: Given a table's path, a line and those below it, returns each role's column, or None if that is not the header.
ColumnFinder = Callable[[Path, list[str], Sequence[Line]], Mapping[str, int] | None]


class NoHeaderError(InputError):
    """The file is not the kind of table that was looked for."""


def _seconds_in(unit: str) -> float:
    if unit == "ms":
        return 1e-3
    return 60.0 if unit.startswith("min") else 1.0


@dataclass(frozen=True)
class Row:
    """One line of a table. `row["onset"]` is the cell with that role, or an empty string if it is blank or absent.

    Attributes:
        path: The table.
        line: The line's number.
        cells: The cells that are not blank, by their role.
        units: For each role that the table has a column for, the seconds in the unit that its heading names.
        decimal_comma: Whether the table shows that its commas are decimal marks.
        headings: The heading of each role's column.
        others: The cells of the columns that have no role, blank ones too, by their heading.
        sheet: The name of a workbook's sheet.
    """

    path: Path
    line: int
    cells: dict[str, str]
    units: dict[str, float] = field(default_factory=dict)
    decimal_comma: bool = False
    headings: dict[str, str] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)
    sheet: str = ""

    def __getitem__(self, role: str) -> str:
        return self.cells.get(role, "")

    def has_column(self, role: str) -> bool:
        """Returns whether the table has a column with this role."""
        return role in self.units

    def without(self, headings: Sequence[str]) -> "Row":
        """Returns the row as it would be without the columns that have these headings."""
        if not headings:
            return self
        keys = set(map(heading_key, headings))
        roles = {role: heading for role, heading in self.headings.items() if heading_key(heading) not in keys}
        cells = {role: cell for role, cell in self.cells.items() if role in roles or role not in self.headings}
        others = {heading: cell for heading, cell in self.others.items() if heading_key(heading) not in keys}
        return replace(self, cells=cells, headings=roles, others=others)

    @property
    def place(self) -> str:
        """The file and the line, for a message."""
        return f"{self.path}, line {self.line}"

    def error(self, message: str) -> InputError:
        """Returns an error that names the file and the line."""
        return InputError(f"{self.place}: {message}")

    def seconds(self, role: str) -> float:
        """Returns a cell as seconds. It may be written as 61.5, 61,5, 61.5 s or 0:01:01.5."""
        text = unicodedata.normalize("NFKC", self[role]).replace("−", "-").lower()
        if not text:
            raise self.error(f"the {role} is missing. Fill it in, or remove the row.")
        if elapsed := _ELAPSED.fullmatch(text):
            return int(elapsed[1]) * 3600 + int(elapsed[2]) * 60 + float(elapsed[3].replace(",", "."))

        factor = self.units.get(role, 1.0)
        if unit := _UNIT.search(text):
            factor = _seconds_in(unit[1])
            text = text[: unit.start()]
        text = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)  # as in 1 200 or 1'200
        three_digits_after = re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", text)
        if three_digits_after and three_digits_after[1] != ("," if self.decimal_comma else "."):
            raise self.error(f"the {role} {self[role]!r} could be thousands or a fraction. Write it without grouping.")
        if "," in text and "." in text:
            thousands_mark = "," if text.rfind(".") > text.rfind(",") else "."
            text = text.replace(thousands_mark, "")
        value = float(text.replace(",", ".")) * factor if _NUMBER.fullmatch(text) else math.nan
        if not abs(value) < 1e15:
            raise self.error(f"the {role} {self[role]!r} is not a time. Write seconds, such as 61.5, or hh:mm:ss.")
        return value


def _tidy(cell: str) -> str:
    """Returns a cell in one spelling (NFC), without invisible characters and without runs of white space."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\ufeff", "").split())


@lru_cache(maxsize=4096)
def _split_heading(heading: str) -> tuple[str, float]:
    text = _tidy(heading).lower()
    factor = 1.0
    unit = _UNIT.search(text)
    if unit and unit.start() > 0:
        factor = _seconds_in(unit[1])
        text = text[: unit.start()].removesuffix(" in")
    return re.sub(r"[\W_]", "", text), factor


def heading_key(heading: str) -> str:
    """Returns a heading without its case, punctuation and unit, so that "Start time (s)" is "starttime"."""
    return _split_heading(heading)[0]


def match_columns(header: Sequence[str], headings: Headings) -> dict[str, int]:
    """Returns, for each role that a header has, the column with its most preferred heading. No column has two roles."""
    keys = [heading_key(cell) for cell in header]
    columns: dict[str, int] = {}
    for role, names in headings.items():
        candidates = [keys.index(key) for key in map(heading_key, names) if key in keys]
        free = [column for column in candidates if column not in columns.values()]
        if free:
            columns[role] = free[0]
    return columns


def read_table(path: Path, headings: Headings, enough: Callable[[set[str]], bool], needs: str) -> list[Row]:
    """Returns the rows below the first line that names enough of the roles.

    Args:
        path: A CSV, TSV or xlsx file.
        headings: The headings that each role may have.
        enough: Says whether a set of roles makes a header.
        needs: Tells the user what was looked for, if no line has it.
    """

    def find_columns(path: Path, header: list[str], below: Sequence[Line]) -> dict[str, int] | None:
        columns = match_columns(header, headings)
        return columns if enough(set(columns)) else None

    return read_rows(path, find_columns, needs)


def read_rows(path: Path, find_columns: ColumnFinder, needs: str, encoding: str | None = None) -> list[Row]:
    """Returns the rows below the header that `find_columns` recognises. A workbook gives those of all its sheets."""
    widest: list[str] = []

    def find_header(sheet: Sheet) -> tuple[int, Mapping[str, int]] | None:
        nonlocal widest
        for index, line in enumerate(sheet.lines[:OPENING_LINES]):
            widest = max(widest, [cell for cell in line.cells if cell.strip()], key=len)
            if (columns := find_columns(path, line.cells, sheet.lines[index + 1 :])) is not None:
                return index, columns
        return None

    sheets = read_sheets(path, encoding, lambda opening: find_header(opening) is not None)
    tables = [(sheet, *header) for sheet in sheets if (header := find_header(sheet))]
    if not tables:
        raise NoHeaderError(f"{path} needs {needs}, but its columns are: {listing(widest)[:500]}.")

    used = [table for table in tables if not (table[0].hidden or _DISCARDED_SHEET.search(table[0].name))]
    if len(used) < len(tables):
        names = listing(repr(table[0].name) for table in tables if table not in used)
        message = f"{path}: left out the sheets {names}, which are hidden or named as rejected. Show or rename them"
        if not used:
            raise InputError(f"{message}, since no other sheet has a table.")
        warn(f"{message} to use them.")
    return [row for sheet, index, columns in used for row in _rows(path, sheet, index, columns)]


def _is_comment(cells: Sequence[str]) -> bool:
    """Returns whether a line is a comment. "#12" may be a name, and "#DIV/0!" a cell that must be refused."""
    return cells[0].startswith("#") and (cells[0][:2] in ("#", "# ") or not any(cells[1:]))


def _rows(path: Path, sheet: Sheet, header_index: int, columns: Mapping[str, int]) -> list[Row]:
    header = sheet.lines[header_index].cells
    body = [Line(line.number, [_tidy(cell) for cell in line.cells]) for line in sheet.lines[header_index + 1 :]]
    if sheet.broken_at is not None:
        raise InputError(
            f'{path}, line {sheet.broken_at}: a quote (") opens here and swallows the rows after it. '
            "Close or remove it."
        )
    require_at_most(path, len(header) * len(body), MAX_CELLS, "cells")
    keys = [heading_key(cell) for cell in header]
    for column in columns.values():
        if keys.count(keys[column]) > 1:
            raise InputError(f"{path} has two columns named {header[column]!r}. Rename or remove one.")
    units = {role: _split_heading(header[column])[1] for role, column in columns.items()}
    decimal_comma = any(_DECIMAL_COMMA.fullmatch(cell) for line in body for cell in line.cells)

    headings = {role: _tidy(header[column]) for role, column in columns.items()}
    unread = {column: _tidy(name) for column, name in enumerate(header) if column not in columns.values()}

    rows = []
    for number, cells in body:
        repeats_header = len(cells) == len(keys) and all(heading_key(cell) == key for cell, key in zip(cells, keys))
        if not any(cells) or _is_comment(cells) or repeats_header:
            continue
        by_role = {}
        for role, column in columns.items():
            text = cells[column] if column < len(cells) else ""
            text = re.sub(r'^="(.*)"$', r"\1", text).removeprefix("'")  # two ways in which text is kept as text
            if text.lower() not in _BLANK:
                by_role[role] = text
        padded = cells + [""] * (len(header) - len(cells))
        others = {name: "" if padded[column].lower() in _BLANK else padded[column] for column, name in unread.items()}
        row = Row(path, number, by_role, units, decimal_comma, headings, others, sheet.name)
        if UNCALCULATED in by_role.values():
            raise row.error(
                "a formula here has never been calculated. Open the workbook in a spreadsheet, and save it."
            )
        if any(cells[len(header) :]) and not sheet.name:
            raise row.error("it has more cells than the header. Put quotes round values that hold the delimiter.")
        rows.append(row)
    return rows
