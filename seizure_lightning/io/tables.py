"""Tables as spreadsheets save them: any delimiter and encoding, titles above the header, decimal commas."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

from seizure_lightning.errors import InputError, listing
from seizure_lightning.io.files import read_text

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_BLANK = {"", "n/a", "na", "nan", "null", "-", "–", "—", "#n/a"}
_UNIT = re.compile(r"[\s_]*[(\[]?(?<![a-z])(s|secs?|seconds?|ms|mins?|minutes?)[)\]]?$")
_SECONDS_IN = {"ms": 1e-3, "mi": 60.0}
Lines = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Row:
    """One line of a table, with its cells by role."""

    path: Path
    line: int
    cells: dict[str, str]
    units: dict[str, float]  # seconds in a column's unit
    decimal_comma: bool  # whether the table shows that its commas are decimal marks

    def __getitem__(self, role: str) -> str:
        return self.cells.get(role, "")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")

    def seconds(self, role: str) -> float:
        """A cell as seconds: 61.5, 61,5, 61.5 s or 0:01:01.5."""
        text = unicodedata.normalize("NFKC", self[role]).replace("−", "-").lower()
        if not text:
            raise self.error(f"the {role} is missing. Fill it in, or remove the row.")
        if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", text):
            return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
        unit = _UNIT.search(text)
        factor = _SECONDS_IN.get(unit[1][:2], 1.0) if unit else self.units.get(role, 1.0)
        text = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text[: unit.start()] if unit else text)
        grouped = re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", text)
        if grouped and (grouped[1] == ",") != self.decimal_comma:
            raise self.error(f"the {role} {self[role]!r} could be thousands or a fraction. Write it without grouping.")
        if "," in text and "." in text:
            text = text.replace("," if text.rfind(".") > text.rfind(",") else ".", "")
        if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", text) or math.isinf(
            value := float(text.replace(",", "."))
        ):
            raise self.error(f"the {role} {self[role]!r} is not a time. Write seconds, such as 61.5, or hh:mm:ss.")
        return value * factor


def _key(heading: str) -> tuple[str, float]:
    text = heading.strip().lower()
    unit = _UNIT.search(text)
    if unit and unit.start():
        return re.sub(r"[\W_]", "", text[: unit.start()].removesuffix(" in")), _SECONDS_IN.get(unit[1][:2], 1.0)
    return re.sub(r"[\W_]", "", text), 1.0


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return "" if value is None else f"{value:.10f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)


def _readings(path: Path) -> Iterator[Lines]:
    """Each way to read the file: its sheets, or its text under each delimiter."""
    if path.suffix.lower() == ".xlsx":
        import openpyxl

        try:
            sheets = openpyxl.load_workbook(path, data_only=True).worksheets
        except (OSError, KeyError, ValueError, SyntaxError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is not a readable workbook ({error}). Save it again, or as CSV.") from None
        for sheet in sheets:
            yield [(i, [_cell_text(value) for value in row]) for i, row in enumerate(sheet.values, 1)]
        return
    text = read_text(path)
    for delimiter in "\t;,|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
        try:
            yield [(reader.line_num, cells) for cells in reader]
        except csv.Error:
            continue


def read_table(
    path: Path, roles: Mapping[str, Sequence[str]], enough: Callable[[set[str]], bool], needs: str
) -> list[Row]:
    """The rows below the first line that names `enough` of the `roles`.

    `roles` gives the headings that each may have, the preferred first. `needs` tells the user what was looked for.
    """
    wanted = {role: [_key(name)[0] for name in names] for role, names in roles.items()}
    found = []
    widest: list[str] = []
    for lines in _readings(path):
        for index, (_, cells) in enumerate(lines[:50]):
            keys = [_key(cell)[0] for cell in cells]
            widest = max(widest, [cell for cell in cells if cell.strip()], key=len)
            columns: dict[str, int] = {}
            for role, names in wanted.items():
                free = [keys.index(name) for name in names if name in keys and keys.index(name) not in columns.values()]
                columns.update({role: free[0]} if free else {})
            if enough(set(columns)):
                found.append(_rows(path, cells, columns, lines[index + 1 :]))
                break
    if not found:
        raise NoHeaderError(f"{path} needs {needs}, but its columns are: {listing(widest)}.")
    if path.suffix.lower() == ".xlsx":
        return [row for sheet in found for row in sheet]
    return found[0]


class NoHeaderError(InputError):
    """The file is not the kind of table that was looked for."""


def _rows(path: Path, header: list[str], columns: dict[str, int], lines: Lines) -> list[Row]:
    keys = [_key(cell)[0] for cell in header]
    for column in columns.values():
        if keys.count(keys[column]) > 1:
            raise InputError(f"{path} has two columns named {header[column]!r}. Rename or remove one.")
    units = {role: _key(header[column])[1] for role, column in columns.items()}
    decimal_comma = any(re.fullmatch(r"\s*\d+,(\d{1,2}|\d{4,})\s*", cell) for _, cells in lines for cell in cells)
    rows = []
    for line, cells in lines:
        cells = [" ".join(cell.replace("\u200b", "").replace("\ufeff", "").split()) for cell in cells]
        comment = cells and cells[0].startswith("#") and (cells[0][:2] in ("#", "# ") or not any(cells[1:]))
        if not any(cells) or comment or [_key(cell)[0] for cell in cells] == keys:
            continue
        values = {role: cells[column] if column < len(cells) else "" for role, column in columns.items()}
        # Spreadsheets keep text as text with a leading apostrophe, or as ="text".
        values = {role: re.sub(r'^="(.*)"$', r"\1", text).removeprefix("'") for role, text in values.items()}
        row = Row(
            path,
            line,
            {role: text for role, text in values.items() if text.lower() not in _BLANK},
            units,
            decimal_comma,
        )
        if any(cells[len(header) :]):
            raise row.error("it has more cells than the header. Put quotes round values that hold the delimiter.")
        rows.append(row)
    return rows
