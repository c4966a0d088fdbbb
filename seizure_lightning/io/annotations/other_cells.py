"""What the cells beside a row's times and its type say about it: that it is struck out, in doubt, or a total."""

import dataclasses
import re
from collections.abc import Sequence
from functools import lru_cache

from seizure_lightning.errors import listing, warn
from seizure_lightning.io.annotations.words import Meaning, Words, is_a_doubt, words_in
from seizure_lightning.io.tables import Row

YES = {"1", "1.0", "yes", "y", "true", "x", "ja", "j", "oui", "si", "sí", "wahr", "vrai", "ok", "pass", "✓", "✔"}
NO = {"0", "0.0", "no", "n", "false", "nein", "nee", "non", "falsch", "faux", "fail"}

# A heading with one of these words says whether a row is struck out, or whether it stands.
_STRIKES = re.compile(
    r"exclu\w*|ignored?|reject(ed)?|discard(ed)?|skip(ped)?|omit(ted)?|deleted?|removed?|drop(ped)?|invalid|bad|"
    r"arte?i?facts?|false|fp|duplicate|pnes|psychogenic|nonepileptic|ausschluss|ausgeschlossen|verworfen"
)
_UPHOLDS = re.compile(
    r"confirm\w*|includ\w*|valid(ated)?|verified|accept(ed)?|approved|keep|use|usable|real|true|genuine|definite|"
    r"epileptic|certain|agreed?|ok|qc|bestatigt|gultig|valide"
)
#: A cell of any column that says one of these, and no more, is a verdict on its row.
_VERDICT = re.compile(
    r"(not? (a |an )?(epileptic )?(seizure|sz)|non ?epileptic|pnes|psychogenic|arte?i?fact|false( positive| alarm)|"
    r"rejected|excluded?|deleted|duplicate|invalid|(not |un)confirmed|do not use|ignore|entered in error)( event)?"
)
_TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum|summe|gesamt\w*|totaal|totale|mean|average|median|count)\b.{0,30}")
_NONE = re.compile(
    r"none|nil|keine|"
    r"(no|keine?|pas de|geen)( \w+){0,2} (seizures?|szs?|anfall|anfalle|crises?|aanvall?(en)?)( \w+){0,2}|"
    r"(seizure|sz) free"
)
_ABOUT_DOUBT = re.compile("certain|confiden|sure|likel|comment|note|remark", re.IGNORECASE)
_LONGEST_VERDICT = 40  # characters


@lru_cache(maxsize=1024)
def _stands_if(heading: str) -> bool | None:
    """Returns the answer under a heading with which a row stands, or None if the heading is about something else."""
    words = words_in(heading)
    if {"reason", "by", "date", "time", "comment", "note"}.intersection(words):
        return None
    is_negated = bool({"not", "no", "non"}.intersection(words))
    if any(map(_STRIKES.fullmatch, words)):
        return is_negated
    return not is_negated if any(map(_UPHOLDS.fullmatch, words)) else None


@lru_cache(maxsize=4096)
def _is_verdict(cell: str) -> bool:
    return len(cell) <= _LONGEST_VERDICT and bool(_VERDICT.fullmatch(" ".join(words_in(cell))))


class OtherColumns:
    """Reads the columns of one table that have no role."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._values: dict[str, set[str]] = {}
        for row in rows:
            for heading, cell in row.others.items():
                if cell:
                    self._values.setdefault(heading, set()).add(cell.lower())

    def striking_out(self, row: Row) -> str | None:
        """Returns the cell by which a row is no seizure, if it has one. Refuses a row of which that is unclear."""
        for heading, cell in row.others.items():
            if heading not in self._values:
                continue
            stands_if = _stands_if(heading)
            answer = True if cell.lower() in YES else False if cell.lower() in NO else None
            if stands_if is None and not _is_verdict(cell):
                continue
            if stands_if is False and not cell:
                continue
            if stands_if is None or answer is None:
                raise row.error(
                    f"its column {heading!r} says {cell or 'nothing'!r}, so it may be no seizure. Write yes or no "
                    f"there, remove the row, or set data.ignore_columns=[NAME] or --ignore-column."
                )
            if answer != stands_if:
                return f"{heading}: {cell}"
        return None

    def warn_of_answers(self, place: object) -> None:
        """Names the columns of yes and no whose question is not understood."""
        unread = [
            repr(heading)
            for heading, values in self._values.items()
            if _stands_if(heading) is None and values <= YES | NO and not values <= {"1", "1.0"}
        ]
        if unread:
            warn(
                f"{place}: the columns {listing(unread, 6)} hold yes or no, and are not read. If one says whether a "
                "row counts, call it confirmed or exclude. --ignore-column says that it does not."
            )


def is_doubted(row: Row) -> bool:
    """Returns whether a cell beside a row's type says that it is only possibly a seizure."""
    about_it = (cell for heading, cell in row.others.items() if _ABOUT_DOUBT.search(heading))
    return any(map(is_a_doubt, filter(None, [row["verdict"], row["flag"], row["confidence"], *about_it])))


@lru_cache(maxsize=4096)
def says_none(cell: str) -> bool:
    """Returns whether a cell says that there were no seizures."""
    return bool(_NONE.fullmatch(" ".join(words_in(cell)))) and (
        " " not in cell or Words().meaning(cell) is Meaning.DENIED
    )


def without_denials(row: Row) -> Row:
    """Returns a row in which "no seizures" stands for a time or a date as one that says so in its type."""
    denials = [
        role for role in ("date", "onset", "offset", "duration") if row[role][:1].isalpha() and says_none(row[role])
    ]
    if not denials or any(character.isdigit() for character in row["onset"]):
        return row
    cells = {role: cell for role, cell in row.cells.items() if role not in ("onset", "offset", "duration", *denials)}
    return dataclasses.replace(row, cells=cells | {"type": "no seizures"})


def is_total(row: Row) -> bool:
    """Returns whether a row sums up the others: it is called so, and has no time of day of its own."""
    names = [*(row[role] for role in ("file", "subject", "date", "onset", "offset", "type")), *row.others.values()]
    is_called_so = any(_TOTAL.fullmatch(name.lower()) for name in names if name and "." not in name)
    has_own_onset = bool(re.search(r"\d", row["onset"])) and not _TOTAL.fullmatch(row["onset"].lower())
    is_named_so = any(_TOTAL.fullmatch(row[role].lower()) and "." not in row[role] for role in ("file", "subject"))
    if is_called_so and (not has_own_onset or (is_named_so and ":" not in row["onset"])):
        return True
    return (
        set(row.cells) == {"duration"}
        and row.has_column("onset")
        and (row.has_column("subject") or row.has_column("file"))
    )
