"""A patient's timeline: their recordings on one axis of time, and each reader's or detector's marks as a layer on it.

Every command that counts seizures asks it, so that none depends on where the files were cut.
"""

import itertools
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta
from functools import cached_property
from typing import NamedTuple

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.in_time import numbers_in, start_of, truly_dated
from seizure_lightning.intervals import SECONDS_PER_DAY, Span, intersect, join_close, overlaps, subtract, total_length
from seizure_lightning.io.annotations.events import PATTERNS, SEIZURE, UNSURE, Event, as_one, first_second

AT_AN_EDGE = 1.0  # seconds from a file's start or end
LONGEST_BREAK = 90.0  # seconds between two files within one seizure, as in SzCORE's rules
_WITHIN_REACH = 200  # seconds between two files, beyond which no rule for counting alarms joins them
TRUE_CLOCK = 0


class Placed(NamedTuple):
    """A recording on its patient's axis.

    Attributes:
        entry: The recording.
        offset: The seconds from the axis' first midnight to its first sample.
        clock: `TRUE_CLOCK`, or else a number of its own. It then begins on a day of its own, far from all others.
    """

    entry: Entry
    offset: float
    clock: int

    @property
    def end(self) -> float:
        """Where it ends on the axis."""
        return self.offset + self.entry.recording.duration

    def shifted(self, spans: Iterable[Span]) -> list[Span]:
        """Returns stretches of the recording on the axis."""
        return [(self.offset + start, self.offset + stop) for start, stop in spans]


class Part(NamedTuple):
    """A mark in one file, with the times of the axis."""

    file: Placed
    mark: Event

    @property
    def spans(self) -> list[Span]:
        """Its recorded time."""
        return intersect([(self.mark.onset, self.mark.end)], self.file.shifted(self.file.entry.recording.segments))

    @property
    def opens_its_file(self) -> bool:
        """Whether it may have begun before its file did."""
        return self.mark.onset <= self.file.offset + AT_AN_EDGE

    @property
    def closes_its_file(self) -> bool:
        """Whether it may go on after its file."""
        return self.mark.end >= self.file.end - AT_AN_EDGE


class WholeMark:
    """One seizure, pattern or detection, from its `parts` in one or more files.

    Attributes:
        mark: Its onset and end on the axis, its type, its channels and its source.
        spans: Its recorded time. What two files have both recorded is in it once.
    """

    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self.mark = as_one([part.mark for part in parts])
        self.spans = union(span for part in parts for span in part.spans)

    @property
    def seconds(self) -> float:
        """Its recorded length."""
        return round(total_length(self.spans), 6)

    def meets(self, spans: Sequence[Span]) -> bool:
        """Returns whether it shares the middle of a second with sorted spans, or lies in them if it has no such."""
        middles = [(first_second(start) + 0.5, first_second(stop) - 0.5) for start, stop in self.spans]
        inner = [(first, last + 1e-6) for first, last in middles if last >= first]
        return any(overlaps(spans, *span) for span in inner or self.spans)


def union(spans: Iterable[Span]) -> list[Span]:
    """Returns the time that lies in any of some spans, in order."""
    return join_close(sorted(spans), gap=1e-6)


def spans_of(marks: Iterable[WholeMark]) -> list[Span]:
    """Returns the recorded time of some marks."""
    return union(span for mark in marks for span in mark.spans)


class PatientTimeline:
    """One patient's recordings in time.

    Attributes:
        subject: The patient.
        files: The recordings by their true clock, and then those without one by their numbers.
        recorded: The time that any of them has recorded.
    """

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.subject = entries[0].subject
        dated = truly_dated(entries)
        first = start_of(dated[0]) if dated else datetime.min
        # The axis' seconds are those of the first file, so its midnight may be late by a fraction of one.
        self._midnight = datetime.combine(first.date(), time(microsecond=first.microsecond))
        self.files = [Placed(entry, (start_of(entry) - self._midnight).total_seconds(), TRUE_CLOCK) for entry in dated]
        names = {entry.name for entry in dated}
        end = max((file.end for file in self.files), default=0)
        for clock, entry in enumerate(sorted((one for one in entries if one.name not in names), key=numbers_in), 1):
            self.files.append(Placed(entry, (end // SECONDS_PER_DAY + 2) * SECONDS_PER_DAY, clock))
            end = self.files[-1].end
        self.recorded = union(span for file in self.files for span in file.shifted(file.entry.recording.segments))

    def moment(self, file: Placed, seconds: float) -> datetime | None:
        """Returns the date and time of a place on the axis, or None if its `file` has no true clock."""
        return self._midnight + timedelta(seconds=seconds) if file.clock == TRUE_CLOCK else None

    def file_at(self, seconds: float) -> Placed:
        """Returns the latest file to begin that covers a place on the axis, or the first file if none does."""
        begun = bisect_right(self.files, seconds, key=lambda file: file.offset)
        return next(
            (self.files[index] for index in reversed(range(begun)) if self.files[index].end >= seconds - 1),
            self.files[0],
        )

    def stretches(self, longest_break: float = LONGEST_BREAK) -> list[list[Placed]]:
        """Returns the files in groups that follow each other on one clock, with at most so many seconds between."""
        groups: list[list[Placed]] = []
        end = 0.0
        for file in self.files:
            if not groups or file.clock != groups[-1][0].clock or file.offset - end > longest_break:
                groups.append([])
            groups[-1].append(file)
            end = max(end, file.end)
        return groups

    @property
    def seconds_twice(self) -> float:
        """How much more the files hold than the time that they cover."""
        return sum(file.entry.recording.recorded_seconds for file in self.files) - total_length(self.recorded)

    def layer(self, readings: Iterable[Entry] | None = None) -> "Layer":
        """Returns the recordings' own marks, or else those of the same recordings in `readings`."""
        if readings is None:
            return Layer(self, self.files)
        by_name = {entry.name: entry for entry in readings}
        return Layer(
            self, [one._replace(entry=by_name[one.entry.name]) for one in self.files if one.entry.name in by_name]
        )


class Layer:
    """What one reader or one detector says of a patient. A second is a seizure, a pattern, background, or unknown.

    Attributes:
        known: The time that is known to be seizure, or to be none.
    """

    def __init__(self, timeline: PatientTimeline, files: Sequence[Placed]) -> None:
        self.timeline = timeline
        self._files = files
        self.known = union(span for file in files for span in file.shifted(file.entry.known))

    @cached_property
    def unknown(self) -> list[Span]:
        """The recorded time that may be seizure, and may not."""
        whole_seconds = (span for file in self.timeline.files for span in file.shifted(file.entry.recording.runs()))
        return subtract(union(whole_seconds), self.known)

    @cached_property
    def seizures(self) -> list[WholeMark]:
        """The seizures, in order."""
        return self._whole(SEIZURE)

    @cached_property
    def doubts(self) -> list[WholeMark]:
        """The marks that may be seizures."""
        return self._whole(UNSURE)

    @cached_property
    def patterns(self) -> list[WholeMark]:
        """The periodic and rhythmic patterns."""
        kinds = {mark.type for file in self._files for mark in file.entry.others}
        return [pattern for kind in PATTERNS if kind in kinds for pattern in self._whole(kind)]

    @property
    def may_count_twice(self) -> bool:
        """Whether one seizure ends with a file and another begins with one, and no clock says if they are the same."""
        open_ended = [seizure.parts for seizure in self.seizures if not seizure.mark.part_of]
        ending = {parts[-1].file.clock for parts in open_ended if parts[-1].closes_its_file}
        beginning = {parts[0].file.clock for parts in open_ended if parts[0].opens_its_file}
        return len(self.seizures) > 1 and bool(ending) and bool(beginning) and len(ending | beginning) > 1

    def _whole(self, kind: str) -> list[WholeMark]:
        parts = [
            Part(file, mark._replace(onset=file.offset + mark.onset))
            for file in self._files
            for mark in (file.entry.events or [] if kind == SEIZURE else file.entry.others)
            if mark.kind == kind
        ]
        groups: list[list[Part]] = []
        last: Part | None = None  # the part that reaches furthest
        for part in sorted(parts, key=lambda part: part.mark.onset):
            if last is None or not self._goes_on(last, part):
                groups.append([])
            groups[-1].append(part)
            last = part if last is None or part.mark.end > last.mark.end else last
        return [whole for whole in map(WholeMark, groups) if whole.spans]

    def _goes_on(self, earlier: Part, later: Part) -> bool:
        """Returns whether two marks are parts of one."""
        if first_second(later.mark.onset) <= first_second(earlier.mark.end):
            return True
        if earlier.mark.part_of and later.mark.part_of:
            return earlier.mark.part_of == later.mark.part_of
        follows = earlier.file is not later.file and later.file.offset - earlier.file.end <= LONGEST_BREAK
        has_file_between = overlaps(
            self.timeline.recorded, earlier.file.end + AT_AN_EDGE, later.file.offset - AT_AN_EDGE
        )
        is_apart = later.file.offset - earlier.file.end > 2 * AT_AN_EDGE and has_file_between
        return follows and earlier.closes_its_file and later.opens_its_file and not is_apart


def timelines_of(cohort: Cohort) -> Iterator[PatientTimeline]:
    """Yields each patient's timeline, in the order of the subjects."""
    return map(PatientTimeline, cohort.by_subject().values())


class Place(NamedTuple):
    """Where a recording's scores lie among those of its patient's other recordings.

    Attributes:
        subject: The patient.
        offset: The seconds from the start of the patient's axis.
        continues: The name of the recording from which a seizure runs into this one, if there is such.
    """

    subject: str
    offset: int
    continues: str = ""


def places_on(timeline: PatientTimeline) -> dict[str, Place]:
    """Returns the place of each recording that has another near it, by its name."""
    if len(timeline.files) == 1:
        return {}
    continued = {
        later.file.entry.name: earlier.file.entry.name
        for seizure in timeline.layer().seizures
        for earlier, later in itertools.pairwise(seizure.parts)
        if earlier.file.offset < later.file.offset
    }
    linked = {*continued, *continued.values()}
    return {
        file.entry.name: Place(timeline.subject, first_second(file.offset), continued.get(file.entry.name, ""))
        for group in timeline.stretches(_WITHIN_REACH)
        for file in group
        if len(group) > 1 or file.entry.name in linked
    }
