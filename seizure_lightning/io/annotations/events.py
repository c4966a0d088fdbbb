"""A mark as an event in time, and as a label for each second."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from seizure_lightning.intervals import Interval, intersect, join_close, mask_of, subtract

SEIZURE = "sz"  #: the type of a seizure of which no more is said
#: The periodic and rhythmic patterns of the ACNS's terminology (Hirsch et al., 2021), with their meanings.
PATTERNS = {
    "lpd": "lateralised periodic discharges",
    "gpd": "generalised periodic discharges",
    "bipd": "bilateral independent periodic discharges",
    "lrda": "lateralised rhythmic delta activity",
    "grda": "generalised rhythmic delta activity",
    "birda": "bilateral independent rhythmic delta activity",
    "birds": "brief potentially ictal rhythmic discharges",
    "sirpids": "stimulus-induced rhythmic, periodic or ictal-appearing discharges",
    "iic": "ictal-interictal continuum",
}
UNSURE = "unsure"  #: perhaps a seizure
UNREAD = "unreviewed"  #: time that a reader has not got to
UNLISTED = "unlisted"  #: time of which the marks say nothing, and which `unlisted="background"` settles
REJECTED = "rejected"  #: a detection that a reader has turned down
DETECTION = "detection"  #: a detector's event, where it stands among marks
_NO_SEIZURES = frozenset([*PATTERNS, UNSURE, UNREAD, UNLISTED, REJECTED, DETECTION])
BACKGROUND = "bckg"  #: the text which says that a recording was read
TOUCHING = 0.011  #: seconds between two marks that are only the rounding of their times


class Event(NamedTuple):
    """A marked or a detected seizure, or another mark. Two seizures are equal whatever their type and source.

    Attributes:
        onset: Seconds from the recording's first sample.
        duration: Seconds.
        confidence: For a detection, its mean score brought to the range from 0 to 1.
        channels: Where it was marked or, for a detection, the channels that drove it.
        type: The kind of seizure as its file has it, such as "sz_foc_ia", or else a pattern such as "lpd".
        source: Who marked it, or else the sheet or the file that it stands in.
        part_of: What the parts of one mark have in common, if it was cut at the ends of files.
    """

    onset: float
    duration: float
    confidence: float | None = None
    channels: tuple[str, ...] = ()
    type: str = SEIZURE
    source: str = ""
    part_of: str = ""

    @property
    def end(self) -> float:
        """The seconds from the recording's first sample to the event's end."""
        return self.onset + self.duration

    @property
    def is_seizure(self) -> bool:
        """Whether it is a seizure, as opposed to a pattern or to unknown time."""
        return self.type not in _NO_SEIZURES

    @property
    def kind(self) -> str:
        """Its type, with all seizures taken as one."""
        return SEIZURE if self.is_seizure else self.type

    def during(self, onset: float, end: float) -> "Event":
        """Returns the same mark at other times."""
        return self._replace(onset=onset, duration=end - onset)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Event) and self[:4] == other[:4] and self.kind == other.kind

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self[:4])


def in_order(events: Iterable[Event]) -> list[Event]:
    """Returns the events by their onset."""
    return sorted(events, key=lambda event: (event.onset, event.duration))


def seizures_among(marks: Iterable[Event]) -> list[Event]:
    """Returns the marks that are seizures."""
    return [mark for mark in marks if mark.is_seizure]


def is_a_reading(marks: Sequence[Event], texts: Iterable[str] = ()) -> bool:
    """Returns whether annotations show that somebody has looked for seizures. Patterns and remarks alone do not."""
    return any(mark.type not in (*PATTERNS, REJECTED) for mark in marks) or BACKGROUND in texts


def as_one(parts: Sequence[Event]) -> Event:
    """Returns one mark that covers several. It has all their channels and sources, and the longest one's type."""
    typed = [part for part in parts if part.type != SEIZURE] or parts
    sources = (source for part in parts for source in part.source.split("; ") if source)
    return parts[0]._replace(
        duration=max(part.end for part in parts) - parts[0].onset,
        channels=tuple(dict.fromkeys(channel for part in parts for channel in part.channels)),
        type=max(typed, key=lambda part: part.duration).type,
        source="; ".join(dict.fromkeys(sources)),
    )


def merge(events: Iterable[Event]) -> list[Event]:
    """Returns the events in order, with those of one kind joined that overlap, and those of one type that touch."""
    by_kind: dict[str, list[Event]] = {}
    for event in in_order(events):
        merged = by_kind.setdefault(event.kind, [])
        gap = event.onset - merged[-1].end if merged else math.inf
        if gap < -TOUCHING or (gap <= TOUCHING and event.type == merged[-1].type):
            merged[-1] = as_one([merged[-1], event])
        else:
            merged.append(event)
    return in_order(event for merged in by_kind.values() for event in merged)


def first_second(time: float) -> int:
    """Returns the first second whose middle lies at or after `time`."""
    return math.ceil(time - 0.5)


def seconds_of(events: Iterable[Event]) -> list[Interval]:
    """Returns the seconds whose middle lies in an event."""
    spans = sorted((first_second(event.onset), first_second(event.end)) for event in events)
    return join_close([(start, stop) for start, stop in spans if stop > start], gap=0)


def whole_seconds(events: Iterable[Event]) -> list[Interval]:
    """Returns the seconds of which any part lies in an event."""
    return join_close(sorted((math.floor(one.onset + 1e-6), math.ceil(one.end - 1e-6)) for one in events), gap=0)


def seizure_seconds(events: Iterable[Event], seconds: int) -> np.ndarray:
    """Returns whether the middle of each second lies in an event, shaped (seconds,)."""
    return mask_of(seconds_of(events), seconds)


class Extent(NamedTuple):
    """Where a recording's marks hold.

    Attributes:
        known: The seconds that are either seizure or background. All others are neither.
        hard: The background among them in which a reader rejected a detection.
        picked: The background among them that has a verdict, in time that was not read. A detector led the reader
            there, so it cannot show how often that alarms.
    """

    known: list[Interval]
    hard: list[Interval]
    picked: list[Interval]


def extent_of(marks: Sequence[Event], recorded: Sequence[Interval]) -> Extent:
    """Returns where some marks hold in the `recorded` seconds. A seizure counts first, and then doubt."""
    if all(mark.is_seizure for mark in marks):
        return Extent(list(recorded), [], [])

    seizure = seconds_of(seizures_among(marks))
    sure_of_none = subtract(subtract(recorded, whole_seconds(mark for mark in marks if mark.type == UNSURE)), seizure)
    rejected = seconds_of(mark for mark in marks if mark.type == REJECTED)
    with_verdict = seconds_of(mark for mark in marks if mark.type == REJECTED or mark.type in PATTERNS)
    unread = whole_seconds(mark for mark in marks if mark.type in (UNREAD, UNLISTED))
    picked = intersect(intersect(sure_of_none, unread), with_verdict)
    known = join_close(sorted([*seizure, *picked, *subtract(sure_of_none, unread)]), gap=0)
    return Extent(intersect(known, recorded), intersect(rejected, sure_of_none), picked)
