"""`MarkReader`: the one path from annotations and from the rows of tables to seizures."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

from seizure_lightning.errors import InputError, listing, require_choice, warn
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.annotations.other_cells import is_total
from seizure_lightning.io.annotations.pairing import Mark, pair_marks
from seizure_lightning.io.annotations.row_meanings import PASSED_OVER, RowMeanings, has_times
from seizure_lightning.io.annotations.sources import CONSENSUS, united
from seizure_lightning.io.annotations.words import Meaning, Words
from seizure_lightning.io.recordings.base import Annotation
from seizure_lightning.io.tables import Row

_BACKGROUND = ("bckg", "impd", "rejected")  # so usual in event files that they need no warning
_DISAGREEMENT = 1.0  # seconds by which an offset and a duration may differ, through rounding
#: Rows of tables, each with what it says.
Marked = list[tuple[Row, Meaning]]
#: Returns a row's onset and its duration in seconds. The duration is None if the row gives no end.
Timing = Callable[[Row], tuple[float, float | None]]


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
    """Reads marks by one set of words, and keeps count of every text and every source that it has met.

    Attributes:
        words: The user's own words.
        default_duration: The seconds that a seizure without an end lasts. With None, such a seizure is refused.
        marks_by: The one source whose marks are taken, where there are several: a reader, a sheet or a file.
        consensus: Or else the rule by which they are united, which is one of `sources.CONSENSUS`.
        ignore_columns: The headings of columns that say nothing about whether a row is a seizure.
        texts: How often each text came up, by the text and what was made of it.
        sources: The seizures that each source has marked.
    """

    words: Words = field(default_factory=Words)
    default_duration: float | None = None
    marks_by: str | None = None
    consensus: str | None = None
    ignore_columns: Sequence[str] = ()
    texts: Counter[tuple[str, str]] = field(default_factory=Counter)
    sources: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        require_choice("data.consensus", self.consensus, [None, *CONSENSUS])
        self.meaning = cache(self.words.meaning)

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
        return pair_marks(marks, self.default_duration, self.words)

    def marked_rows(self, rows: Sequence[Row], own_table: bool) -> Marked:
        """Returns the rows of one table, each with what it says. Rows of totals are left out.

        Args:
            rows: The table's rows.
            own_table: Whether it is a user's list of seizures, as opposed to an event file in the way of BIDS or TUSZ.
        """
        totals = [is_total(row) for row in rows]
        if any(totals):
            self.texts["(a row of totals)", Meaning.OTHER.value] += sum(totals)
        rows = [row.without(self.ignore_columns) for row, sums_up in zip(rows, totals) if not sums_up]
        table = RowMeanings(rows, self.meaning, own_table)
        marked = []
        for row in rows:
            text, meaning = table.of(row)
            marked.append((row, meaning))
            if has_times(row) or meaning not in PASSED_OVER:
                self._count(text or "(no type)", meaning, row.path)
        table.warn_of_guesses()
        return marked

    def is_wanted(self, *names: str) -> bool:
        """Returns whether `marks_by` names a source that is known by any of these names."""
        return self.marks_by is not None and self.marks_by.casefold() in (name.casefold() for name in names)

    def of_wanted_source(self, marked: Marked) -> Marked:
        """Returns the rows of the source that `marks_by` names, or all if it is unset."""
        if self.marks_by is None or not marked:
            return marked
        wanted = [
            (row, meaning)
            for row, meaning in marked
            if self.is_wanted(source_of(row), row.sheet, row.path.name, row.path.stem)
        ]
        if not wanted:
            known = listing(dict.fromkeys(source_of(row) for row, _ in marked))
            raise InputError(
                f"{marked[0][0].path} has no marks by {self.marks_by}. Set data.marks_by to one of: {known}."
            )
        return wanted

    def by_source(self, marked: Marked, timing: Timing = in_seconds) -> dict[str, list[Event]]:
        """Returns each source's seizures, given rows from `marked_rows` that belong to one recording or patient."""
        marks: dict[str, list[Mark]] = {}
        for row, meaning in marked:
            of_source = marks.setdefault(source_of(row), [])
            if meaning in PASSED_OVER:
                continue
            onset, duration = timing(row)
            if meaning is Meaning.SEIZURE and onset == 0 and duration == 0:
                warn(f"{row.place}: the seizure from 0 to 0 s is skipped.")
                continue
            ends_at_its_onset = meaning is Meaning.SEIZURE and duration == 0 and bool(row["offset"])
            if ends_at_its_onset or (duration is not None and duration < 0):
                raise row.error("the seizure does not end after it starts. Correct its times.")
            text = row["type"] or row["value"] or "seizure"
            of_source.append(Mark(onset, duration or 0.0, meaning, text, row.place))
        return {source: pair_marks(of_source, self.default_duration, self.words) for source, of_source in marks.items()}

    def united(self, by_source: Mapping[str, Sequence[Event]], place: object) -> list[Event]:
        """Returns the seizures of the recording `place`, given each source's. Those that disagree need a rule."""
        self.sources.update({source: len(events) for source, events in by_source.items()})
        return united(by_source, self.consensus, place) if by_source else []


def source_of(row: Row) -> str:
    """Returns who or what a row comes from: its reader, or else its sheet or its file."""
    return row["reader"] or (f"{row.sheet} in {row.path.name}" if row.sheet else row.path.name)
