"""`MarkReader`: the one path from annotations and from the rows of tables to seizures."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from seizure_lightning.errors import listing, warn
from seizure_lightning.io.annotations.columns import FURTHER_TIMES
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.annotations.pairing import Mark, pair_marks
from seizure_lightning.io.annotations.words import Meaning, Words, names_a_seizure_type, names_another_event
from seizure_lightning.io.recordings.base import Annotation
from seizure_lightning.io.tables import Row

_YES = {"1", "1.0", "yes", "y", "true", "x", "ja", "oui", "wahr", "vrai"}
_NO = {"0", "0.0", "no", "n", "false", "nein", "non", "falsch", "faux"}
_BACKGROUND = ("bckg", "impd", "rejected")  # so usual in event files that they need no warning
_DISAGREEMENT = 1.0  # seconds by which an offset and a duration may differ, through rounding
_PASSED_OVER = (Meaning.DENIED, Meaning.OTHER)
#: Returns a row's onset and its duration in seconds. The duration is None if the row gives no end.
Timing = Callable[[Row], tuple[float, float | None]]


def has_times(row: Row) -> bool:
    """Returns whether a row has an onset, an offset or a duration."""
    return bool(row["onset"] or row["offset"] or row["duration"])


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


@dataclass
class MarkReader:
    """Reads marks by one set of words, and keeps count of every text that it has met.

    Attributes:
        words: The user's own words.
        default_duration: The seconds that a seizure without an end lasts. With None, such a seizure is refused.
        texts: How often each text came up, by the text and what was made of it.
    """

    words: Words = field(default_factory=Words)
    default_duration: float | None = None
    texts: Counter[tuple[str, str]] = field(default_factory=Counter)
    _meanings: dict[str, Meaning] = field(default_factory=dict)

    def meaning(self, text: str) -> Meaning:
        """Returns what a text says about a seizure."""
        if text not in self._meanings:
            self._meanings[text] = self.words.meaning(text)
        return self._meanings[text]

    def _count(self, text: str, meaning: Meaning, place: object) -> None:
        self.texts[text, meaning.value] += 1
        is_new = self.texts[text, meaning.value] == 1
        if is_new and meaning is Meaning.DENIED and text.lower() not in _BACKGROUND:
            warn(f"{place}: {text!r} is passed over, here and wherever else it stands, since it marks no seizure.")

    def from_annotations(self, annotations: Sequence[Annotation], place: str) -> list[Event]:
        """Returns the seizures that a recording's own annotations mark. `place` names the recording in messages."""
        marks = []
        for onset, duration, text in annotations:
            self._count(text, self.meaning(text), place)
            marks.append(Mark(onset, duration, self.meaning(text), text, f"{place}, at {onset:g} s"))
        return pair_marks(marks, self.default_duration)

    def _event_meaning(self, row: Row) -> tuple[str, Meaning]:
        """Returns the text and meaning of a row of an event file, where a row is a seizure only if it says so."""
        text = row["type"] or row["value"]
        if row["type"] and self.meaning(text) is Meaning.OTHER and self.meaning(row["value"]) is not Meaning.OTHER:
            text = row["value"]
        return text, self.meaning(text)

    def _label_meaning(self, row: Row, flags: bool) -> tuple[str, Meaning]:
        """Returns the text and meaning of a row of a label table, where a row is a seizure unless it says otherwise."""
        if flags and row["flag"].lower() not in _YES:
            return f"seizure: {row['flag'] or '(blank)'}", Meaning.OTHER
        texts = [row[role] for role in ("verdict", "type", "flag") if row[role]]
        for text in texts:
            meaning = self.meaning(text)
            is_other = text.lower() in _NO or names_another_event(text)
            is_number_of_seizure = text == row["flag"] and text.isdecimal()
            if meaning is Meaning.DENIED or (meaning is Meaning.OTHER and is_other and not is_number_of_seizure):
                return text, meaning
        meaning = self.meaning(row["type"])
        is_moment = not row["offset"] and not row["duration"].strip("0.,")
        if is_moment and meaning in (Meaning.START, Meaning.BARE_START):
            return row["type"], Meaning.START
        if meaning is Meaning.END or (is_moment and meaning is Meaning.BARE_END):
            return row["type"], Meaning.END
        return row["type"], Meaning.START if meaning is Meaning.START else Meaning.SEIZURE

    def marked_rows(self, rows: Sequence[Row], own_table: bool) -> list[tuple[Row, Meaning]]:
        """Returns the rows of one table that speak of a seizure, each with what it says.

        Args:
            rows: The table's rows.
            own_table: Whether it is a user's list of seizures, as opposed to an event file in the way of BIDS or TUSZ.
        """
        flag_values = {row["flag"].lower() for row in rows} - {""}
        flags = bool(flag_values) and flag_values <= _YES | _NO
        marked = []
        unfamiliar: dict[str, None] = {}
        for row in rows:
            text, meaning = self._label_meaning(row, flags) if own_table else self._event_meaning(row)
            if further := [role for role in row.cells if role.startswith(FURTHER_TIMES)]:
                raise row.error(f"it has {further[0]}. Give each seizure a row of its own.")
            if (
                not has_times(row)
                and self.meaning(row["type"]) in _PASSED_OVER
                and not (flags and meaning is Meaning.SEIZURE)
            ):
                continue
            self._count(text or "(no type)", meaning, row.path)
            if meaning not in _PASSED_OVER:
                marked.append((row, meaning))
            if self.meaning(text) is Meaning.OTHER and _needs_a_word(text, meaning, own_table):
                unfamiliar[f"{text or '(no type)'!r} as {'no seizure' if meaning in _PASSED_OVER else 'seizures'}"] = (
                    None
                )
        if unfamiliar:
            warn(
                f"{rows[0].path}: took the rows of type {listing(unfamiliar, 8)}. To change that, name the words with "
                "data.words.seizure=[...] and data.words.ignore=[...], or --seizure-word and --ignore-word."
            )
        return marked

    def from_rows(self, marked: Sequence[tuple[Row, Meaning]], timing: Timing = in_seconds) -> list[Event]:
        """Returns the seizures that rows from `marked_rows` give, which must all belong to one recording or patient."""
        marks = []
        for row, meaning in marked:
            onset, duration = timing(row)
            if meaning is Meaning.SEIZURE and onset == 0 and duration == 0:
                warn(f"{row.place}: the seizure from 0 to 0 s is skipped.")
                continue
            ends_at_its_onset = meaning is Meaning.SEIZURE and duration == 0 and bool(row["offset"])
            if ends_at_its_onset or (duration is not None and duration < 0):
                raise row.error("the seizure does not end after it starts. Correct its times.")
            marks.append(Mark(onset, duration or 0.0, meaning, row["type"] or row["value"] or row["onset"], row.place))
        return pair_marks(marks, self.default_duration)


def _needs_a_word(text: str, meaning: Meaning, own_table: bool) -> bool:
    """Returns whether the user should be told what was made of a type that has no seizure word."""
    if text.lower() == "unreviewed":
        return True
    if own_table:
        return meaning is Meaning.SEIZURE and bool(text) and text.lower() not in _YES and not names_a_seizure_type(text)
    return not names_another_event(text)
