"""What each row of a table says. A row is a seizure only if something shows that it is one."""

from collections.abc import Callable, Sequence
from functools import cache

from seizure_lightning.errors import listing, warn
from seizure_lightning.io.annotations.columns import FURTHER_TIMES, holds_free_text, names_the_seizure
from seizure_lightning.io.annotations.other_cells import NO, YES, OtherColumns, says_none
from seizure_lightning.io.annotations.words import (
    NAMES_A_SEIZURE,
    Meaning,
    is_a_code,
    is_a_doubt,
    names_a_seizure_type,
    names_another_event,
)
from seizure_lightning.io.tables import Row

PASSED_OVER = (Meaning.DENIED, Meaning.OTHER)
_OF_A_SEIZURE = {Meaning.BARE_START: Meaning.START, Meaning.BARE_END: Meaning.END}
_WAY_OUT = "data.words.seizure=[...] and data.words.ignore=[...], or --seizure-word and --ignore-word"


def has_times(row: Row) -> bool:
    """Returns whether a row has an onset, an offset or a duration."""
    return bool(row["onset"] or row["offset"] or row["duration"])


def is_a_denial(row: Row) -> bool:
    """Returns whether a row without times says that there were no seizures, in words or by being blank."""
    cells = [cell for cell in (row["type"], row["verdict"], row["flag"], *row.others.values()) if cell]
    return not has_times(row) and (not cells or row["flag"].lower() in NO or any(map(says_none, cells)))


class RowMeanings:
    """Reads the rows of one table.

    In an event file, only a seizure word makes a seizure. A user's own table may instead be a list of seizures and of
    nothing else. Its headings may say so, or a column of yes and no, or that its types are kinds of seizure or blank.

    Args:
        rows: All its rows.
        meaning: Returns what a text says.
        own_table: Whether it is a user's own table.
    """

    def __init__(self, rows: Sequence[Row], meaning: Callable[[str], Meaning], own_table: bool) -> None:
        self._rows = rows
        self._meaning = meaning
        self._own_table = own_table
        self._others = OtherColumns(rows)
        self._names_another_event = cache(names_another_event)
        self._names_a_type = cache(names_a_seizure_type)
        self._guesses: dict[str, None] = {}

        flags = {row["flag"].lower() for row in rows} - {""}
        self._has_flags = bool(flags) and all(flag in YES | NO or is_a_doubt(flag) for flag in flags)
        types = {row["type"] for row in rows if has_times(row)} - {""}
        self._names_seizures = any(meaning(text) in NAMES_A_SEIZURE for text in types)
        self._has_other_events = any(self._is_no_seizure(text) for text in types)

    def of(self, row: Row) -> tuple[str, Meaning]:
        """Returns the text that decides a row, and what it says."""
        if further := [role for role in row.cells if role.startswith(FURTHER_TIMES)]:
            raise row.error(f"it has {further[0]}. Give each seizure a row of its own.")
        is_flagged = self._has_flags and row["flag"].lower() in YES
        if not has_times(row) and self._meaning(row["type"]) in PASSED_OVER and not is_flagged:
            return row["type"], Meaning.OTHER
        text, meaning = self._of_label(row) if self._own_table else self._of_event(row)
        if meaning not in (*PASSED_OVER, Meaning.PATTERN) and (cell := self._struck_out(row)):
            return cell, Meaning.DENIED
        if meaning not in PASSED_OVER and self._meaning(row["verdict"]) is Meaning.UNKNOWN:
            return row["verdict"], Meaning.UNKNOWN
        return text, meaning

    def warn_of_guesses(self) -> None:
        """Says what was made of the types and the columns that are not known."""
        if self._guesses:
            took = listing(self._guesses, 8)
            warn(f"{self._rows[0].path}: took the rows of type {took}. To change that, name the words with {_WAY_OUT}.")
        if self._rows:
            self._others.warn_of_answers(self._rows[0].path)

    def _is_no_seizure(self, text: str) -> bool:
        if text.lower() in YES:
            return False
        is_other = self._meaning(text) is Meaning.OTHER and (text.lower() in NO or self._names_another_event(text))
        return is_other or self._meaning(text) is Meaning.DENIED

    def _struck_out(self, row: Row) -> str | None:
        if row["verdict"] and self._is_no_seizure(row["verdict"]):
            return row["verdict"]
        is_numbered = row["flag"].isdecimal() and not self._has_flags
        if row["flag"] and not is_numbered and self._is_no_seizure(row["flag"]):
            return f"{row.headings['flag']}: {row['flag']}"
        return self._others.striking_out(row)

    def _of_event(self, row: Row) -> tuple[str, Meaning]:
        text = row["type"] or row["value"]
        if row["type"] and self._meaning(text) is Meaning.OTHER and self._meaning(row["value"]) is not Meaning.OTHER:
            text = row["value"]
        if self._meaning(text) is Meaning.OTHER and not self._names_another_event(text):
            self._guesses[f"{text or '(no type)'!r} as no seizure"] = None
        return text, self._meaning(text)

    def _of_label(self, row: Row) -> tuple[str, Meaning]:
        text = row["type"]
        meaning = self._meaning(text)
        if meaning in (Meaning.PATTERN, Meaning.UNKNOWN) and row["flag"].lower() not in YES:
            return text, meaning
        if self._has_flags and row["flag"].lower() not in YES and not is_a_doubt(row["flag"]):
            return f"seizure: {row['flag'] or '(blank)'}", Meaning.OTHER
        if self._is_no_seizure(text):
            return text, meaning
        is_moment = not row["offset"] and not row["duration"].strip("0.,")
        if meaning in (Meaning.BARE_START, Meaning.BARE_END) and is_moment:
            return text, meaning if holds_free_text(row.headings["type"]) else _OF_A_SEIZURE[meaning]
        if meaning in NAMES_A_SEIZURE:
            return text, meaning
        if is_a_doubt(text):
            return text, Meaning.SEIZURE
        return text, Meaning.SEIZURE if self._is_listed_seizure(row) else Meaning.OTHER

    def _is_listed_seizure(self, row: Row) -> bool:
        """Returns whether a row without a seizure word is a seizure all the same, or refuses it if nothing can tell."""
        text = row["type"]
        by_headings = any(names_the_seizure(row.headings.get(role, "")) for role in ("onset", "type"))
        by_other_cells = any(self._meaning(row[role]) is Meaning.SEIZURE for role in ("verdict", "flag"))
        if by_headings or by_other_cells or self._has_flags or row["flag"].isdecimal() or text.lower() in YES:
            return True
        is_free_text = holds_free_text(row.headings.get("type", ""))
        is_from_a_viewer = is_free_text and not (row.has_column("file") or row.has_column("subject"))
        if not text:
            if is_from_a_viewer or (self._names_seizures and self._has_other_events):
                raise row.error("its type is blank, in a table of more than seizures. Fill it in, or remove the row.")
            return True
        if self._names_a_type(text, alone=is_free_text):
            return True
        if self._names_seizures:
            self._guesses[f"{text!r} as no seizure"] = None
            return False
        if is_a_code(text) and not is_free_text:
            self._guesses[f"{text!r} as seizures"] = None
            return True
        if is_from_a_viewer:
            self._guesses[f"{text!r} as no seizure"] = None
            return False
        raise row.error(
            f"nothing says whether {text!r} is a seizure, and no row names one. Say so with {_WAY_OUT}. If every row "
            f"is one, set data.ignore_columns or pass --ignore-column '{row.headings['type']}'."
        )
