"""`MarkReader`: the one path from annotations and from the rows of tables to events."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from seizure_lightning.errors import InputError, listing, require_choice, warn
from seizure_lightning.io.annotations.columns import holds_free_text
from seizure_lightning.io.annotations.events import (
    BACKGROUND,
    DETECTION,
    REJECTED,
    SEIZURE,
    UNREAD,
    UNSURE,
    Event,
    in_order,
    is_a_reading,
    seizures_among,
)
from seizure_lightning.io.annotations.label_tables import Clock, in_seconds
from seizure_lightning.io.annotations.other_cells import NO, YES, is_doubted, is_total, without_denials
from seizure_lightning.io.annotations.pairing import Mark, pair_marks
from seizure_lightning.io.annotations.row_meanings import PASSED_OVER, RowMeanings, has_times
from seizure_lightning.io.annotations.sources import CONSENSUS, united
from seizure_lightning.io.annotations.words import NAMES_A_SEIZURE, Meaning, Words, words_in
from seizure_lightning.io.files import readable
from seizure_lightning.io.recordings.base import Annotation
from seizure_lightning.io.recordings.readers import SUFFIXES
from seizure_lightning.io.tables import TABLE_SUFFIXES, Row

_BACKGROUND = ("bckg", "impd", "rejected")  # so usual in event files that they need no warning
_DETAILS = re.compile(
    r"About (?P<of>\w+):( \[type (?P<type>[^\]]*)\])?( \[on (?P<on>[^\]]*)\])?( \[by (?P<by>[^\]]*)\])?"
)
#: Rows of tables, each with what it says.
Marked = list[tuple[Row, Meaning]]
#: Returns a row's onset and its duration in seconds. The duration is None if the row gives no end.
Timing = Callable[[Row], tuple[float, float | None]]


def name_of(mark: Event) -> str:
    """Returns the one word by which an export calls a mark."""
    return "seizure" if mark.is_seizure else mark.type


def as_annotations(marks: Sequence[Event], text_of: Callable[[Event], str] = name_of) -> list[Annotation]:
    """Returns marks for formats that have only texts. A second text of no length has the type, channels and reader."""
    annotations = []
    for mark in in_order(marks):
        text = text_of(mark)
        annotations.append(Annotation(mark.onset, mark.duration, text))
        is_a_file = mark.source.lower().endswith((*SUFFIXES, *TABLE_SUFFIXES, ".txt", "_bi", ".tse", ".seizures"))
        details = {"type": mark.type if mark.type not in (mark.kind, text) else "", "on": "; ".join(mark.channels)}
        if any(details.values()) or (mark.source and not is_a_file):
            parts = (
                f" [{word} {value.replace(']', ')')}]"
                for word, value in (details | {"by": mark.source}).items()
                if value
            )
            annotations.append(Annotation(mark.onset, 0, f"About {text}:{''.join(parts)}"))
    if not is_a_reading([mark for mark in marks if mark.type != DETECTION]):
        annotations.append(Annotation(0, 0, BACKGROUND))
    return annotations


def _with_details(about: Event, details: re.Match[str] | None) -> Event:
    if details is None:
        return about
    kind = details["type"] if about.is_seizure and details["type"] else about.type
    return about._replace(type=kind, channels=_channels_in(details["on"] or ""), source=details["by"] or about.source)


def _channels_in(cell: str) -> tuple[str, ...]:
    return tuple(name for part in re.split("[,;|]", cell) if (name := part.strip()) not in ("", "TERM"))


def _confidence_in(row: Row) -> float | None:
    return float(row["confidence"]) if re.fullmatch(r"0(\.\d+)?|1(\.0+)?", row["confidence"]) else None


def _with_one_spelling(rows: Sequence[Row]) -> list[Row]:
    """Returns the rows with each reader spelled as at first, since "ANN" and "Ann." must not outvote "Bob"."""
    first: dict[tuple[str, ...], str] = {}
    readers = [first.setdefault(words_in(row["reader"]) or (row["reader"],), row["reader"]) for row in rows]
    return [
        row if reader == row["reader"] else replace(row, cells=row.cells | {"reader": reader})
        for row, reader in zip(rows, readers)
    ]


def _step_of(marked: Marked, timing: Timing) -> float | None:
    """Returns the seconds from row to row, if a table labels evenly spaced moments with yes and no."""
    has_ends = any(row.has_column("offset") or row.has_column("duration") for row, _ in marked[:1])
    is_labelled = all(
        (row["flag"] or row["type"]).lower() in YES | NO | {"sz", "seizure", "bckg", "background"} for row, _ in marked
    )
    if has_ends or len(marked) < 3 or not is_labelled or not all(row["onset"] for row, _ in marked):
        return None
    steps = [later - earlier for earlier, later in itertools.pairwise(sorted(timing(row)[0] for row, _ in marked))]
    is_even = min(steps) > 0 and max(steps) - min(steps) < 0.02 * min(steps)
    has_background = any(meaning in PASSED_OVER for _, meaning in marked)
    return max(steps) if is_even and (has_background or max(steps) <= 1) else None


@dataclass
class MarkReader:
    """Reads marks by one set of words, and keeps count of every text and every source that it has met.

    Attributes:
        words: The user's own words.
        default_duration: The seconds that a seizure without an end lasts. With None, such a seizure is refused.
        marks_by: The one source whose marks are taken, where there are several: a reader, a sheet or a file.
        consensus: Or else the rule by which they are united, which is one of `sources.CONSENSUS`.
        ignore_columns: The headings of columns that say nothing about whether a row is a seizure.
        clock: How the times in a table are read.
        loose_in: The starts and the ends that only another file can pair, by the name of their own.
        loose: Those of the file that is being read, within `in_file`.
        texts: How often each text came up, by the text and what was made of it.
        sources: The seizures that each source has marked.
    """

    words: Words = field(default_factory=Words)
    default_duration: float | None = None
    marks_by: str | None = None
    consensus: str | None = None
    ignore_columns: Sequence[str] = ()
    clock: Clock = field(default_factory=Clock)
    loose_in: dict[str, list[Mark]] = field(default_factory=dict)
    loose: list[Mark] | None = None
    texts: Counter[tuple[str, str]] = field(default_factory=Counter)
    sources: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        require_choice("data.consensus", self.consensus, [None, *CONSENSUS])
        self.meaning = cache(self.words.meaning)
        self._type_of = cache(self.words.type_of)

    @contextlib.contextmanager
    def in_file(self, name: str) -> Iterator[None]:
        """Lets the marks that are read in the block begin before the recording `name`, or end after it."""
        self.loose = self.loose_in[name] = []
        try:
            yield
        finally:
            self.loose = None

    def _about_row(self, row: Row, meaning: Meaning) -> Event:
        text = row["value"] if self.meaning(row["value"]) is not Meaning.OTHER else ""
        text = row["type"] if self.meaning(row["type"]) is not Meaning.OTHER else text or row["type"]
        if meaning is Meaning.UNKNOWN and self.meaning(text) is not meaning:
            text = row["verdict"]
        is_free_text = holds_free_text(row.headings.get("type", ""))
        kind = self._type_of("" if text.lower() in YES else text, is_free_text)
        if meaning in NAMES_A_SEIZURE and is_doubted(row):
            kind = UNSURE
        elif kind == SEIZURE and row["kind"]:
            kind = self._type_of(row["kind"], False)
        source = row["source"] or readable(source_of(row))
        return Event(0, 0, _confidence_in(row), _channels_in(row["channels"]), kind, source, row["part of"])

    def _count(self, text: str, meaning: Meaning, place: object) -> None:
        is_unsure = meaning not in PASSED_OVER and self._type_of(text, True) == UNSURE
        outcome = f"unsure: {Meaning.UNKNOWN.value}" if is_unsure else meaning.value
        self.texts[text, outcome] += 1
        is_new = self.texts[text, outcome] == 1
        if is_new and meaning is Meaning.DENIED and text.lower() not in _BACKGROUND:
            warn(f"{place}: {text!r} is passed over, here and wherever else it stands, since it marks no seizure.")

    def from_annotations(self, annotations: Sequence[Annotation], place: str) -> list[Event]:
        """Returns what a recording's own annotations mark. `place` names the recording in messages."""
        details = {(onset, match["of"]): match for onset, _, text in annotations if (match := _DETAILS.fullmatch(text))}
        source = readable(Path(place).name)
        marks = []
        for onset, duration, text in annotations:
            if _DETAILS.fullmatch(text):
                continue
            self._count(text, self.meaning(text), place)
            if (meaning := self.meaning(text)) not in PASSED_OVER:
                about = Event(0, 0, type=self._type_of(text, True), source=source)
                about = _with_details(about, details.get((onset, text)))
                marks.append(Mark(onset, duration, meaning, text, f"{place}, at {onset:g} s", about))
        events = pair_marks(marks, self.default_duration, self.words, self.loose)
        if any(event.type == UNREAD for event in events):  # in which only a verdict makes time known
            events += [Event(*one[:2], type=REJECTED, source=source) for one in annotations if one.text == REJECTED]
        return in_order(events)

    def marked_rows(self, rows: Sequence[Row], own_table: bool) -> Marked:
        """Returns the rows of one table, each with what it says. Rows of totals are left out.

        Args:
            rows: The table's rows.
            own_table: Whether it is a user's list of seizures, as opposed to an event file in the way of BIDS or TUSZ.
        """
        totals = [is_total(row) for row in rows]
        if any(totals):
            self.texts["(a row of totals)", Meaning.OTHER.value] += sum(totals)
        rows = [without_denials(row.without(self.ignore_columns)) for row, sums_up in zip(rows, totals) if not sums_up]
        rows = _with_one_spelling(rows)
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
        return self.marks_by is not None and words_in(self.marks_by) in map(words_in, filter(None, names))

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
        """Returns each source's events, given rows from `marked_rows` that belong to one recording or patient."""
        marks: dict[str, list[Mark]] = {}
        step = _step_of(marked, timing)
        for row, meaning in marked:
            of_source = marks.setdefault(source_of(row), [])
            if meaning in PASSED_OVER:
                continue
            if meaning is Meaning.PATTERN and not row["onset"]:
                continue
            onset, duration = timing(row)
            duration = step or duration
            if meaning is Meaning.SEIZURE and onset == 0 and duration == 0:
                warn(f"{row.place}: the seizure from 0 to 0 s is skipped.")
                continue
            ends_at_its_onset = meaning is Meaning.SEIZURE and duration == 0 and bool(row["offset"])
            if ends_at_its_onset or (duration is not None and duration < 0):
                raise row.error("the seizure does not end after it starts. Correct its times.")
            text = row["type"] or row["value"] or "seizure"
            of_source.append(Mark(onset, duration or 0.0, meaning, text, row.place, self._about_row(row, meaning)))
        return {source: pair_marks(own, self.default_duration, self.words, self.loose) for source, own in marks.items()}

    def united(self, by_source: Mapping[str, Sequence[Event]], place: object) -> list[Event]:
        """Returns the marks of the recording `place`, given each source's. Those that disagree need a rule."""
        self.sources.update({source: len(seizures_among(events)) for source, events in by_source.items()})
        if len(by_source) > 1 and self.loose:  # a vote needs whole seizures, so these are refused or have their default
            pair_marks(self.loose, self.default_duration, self.words)
            self.loose.clear()
        return united(by_source, self.consensus, place) if by_source else []


def source_of(row: Row) -> str:
    """Returns who or what a row comes from: its reader, or else its sheet or its file."""
    return row["reader"] or (f"{row.sheet} in {row.path.name}" if row.sheet else row.path.name)
