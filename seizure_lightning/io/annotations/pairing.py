"""From marks to seizures: how starts pair with ends. Annotations and every kind of table go by this one rule."""

import itertools
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.intervals import join_close
from seizure_lightning.io.annotations.events import SEIZURE, UNSURE, Event, merge
from seizure_lightning.io.annotations.words import Meaning, Words, says_it_goes_on

#: A mark of at most this many seconds is a moment. Some formats cannot store less than one sample.
MOMENT = 0.0101
#: Some programs give every mark a second. A start or an end with no more than that is a moment too.
_DEFAULT_LENGTH = 1.0
#: Marks that follow each other within so many seconds may speak of one start, as "EEG onset" and "clinical onset" do.
_SAME_SEIZURE = 120.0
#: A mark without a seizure word, such as "offset", pairs with none that is further away than this.
_BARE_REACH = 900.0
_UNSURE_LENGTH = 60.0  # seconds that are unknown after a doubt without an end
_MOST_END_WORDS = 2  # a text with more unknown words is a remark
_MOST_WAITING = 200  # marks between a start and its end
_BUILT_IN = Words()
_STARTS = (Meaning.START, Meaning.BARE_START)


class Mark(NamedTuple):
    """A text with its time and its meaning.

    Attributes:
        onset: Seconds from the recording's first sample.
        duration: Seconds, or 0 if it has none.
        meaning: What the text says.
        text: The text.
        place: Where a message says that it stands: a table's line, or a recording and the time.
        about: The type, the channels and the source of the event that it begins.
    """

    onset: float
    duration: float
    meaning: Meaning
    text: str
    place: str
    about: Event = Event(0, 0)

    def until(self, end: float) -> Event:
        """Returns the event from this mark to an end."""
        return self.about.during(self.onset, end)

    def lasting(self, duration: float) -> Event:
        """Returns the event of so many seconds from this mark on."""
        return self.about._replace(onset=self.onset, duration=duration)


def pair_marks(
    marks: Iterable[Mark],
    default_duration: float | None = None,
    words: Words = _BUILT_IN,
    loose: list[Mark] | None = None,
) -> list[Event]:
    """Returns the seizures, the patterns and the unknown time that some marks of one recording describe.

    A seizure is a mark with a duration, or the time from a start to the next end. A remark between the two is no
    second start. A start that no end follows lasts `default_duration` seconds, and is refused if that is None.

    Args:
        marks: The marks.
        default_duration: Seconds.
        words: The words by which they were read.
        loose: If given, it takes an end that comes first and a start that comes last, which another file may pair.
    """
    marks = list(marks)
    unknown = [mark.lasting(mark.duration or _UNSURE_LENGTH) for mark in marks if mark.meaning is Meaning.UNKNOWN]
    patterns = _patterns([mark for mark in marks if mark.meaning is Meaning.PATTERN], words)
    return merge([*_seizures(marks, default_duration, words, loose), *patterns, *unknown])


def _patterns(marks: Sequence[Mark], words: Words) -> list[Event]:
    """Returns the patterns. One that has neither a duration nor an end counts for a second."""
    events = []
    started: dict[str, Mark] = {}
    for mark in sorted(marks, key=lambda mark: mark.onset):
        role = words.role_of(mark.text)
        if role is Meaning.END and mark.about.type in started:
            events.append(started.pop(mark.about.type).until(mark.onset))
        elif role is not Meaning.END:
            events.append(mark.lasting(mark.duration if mark.duration > MOMENT else _DEFAULT_LENGTH))
            if mark.duration <= _DEFAULT_LENGTH and (role is Meaning.START or mark.about.type not in started):
                started[mark.about.type] = mark
    return events


def _seizures(
    marks: Sequence[Mark], default_duration: float | None, words: Words, loose: list[Mark] | None
) -> list[Event]:
    events: list[Event] = []
    waiting: list[Mark] = []  # marks that an end may yet close
    unpaired: list[Mark] = []
    last_end: Mark | None = None  # the mark that ended the latest event
    ends_first = sorted(marks, key=lambda mark: (mark.onset, mark.meaning not in (Meaning.END, Meaning.BARE_END)))
    for mark in ends_first:
        if mark.meaning in (Meaning.SEIZURE, Meaning.START) and mark.duration > _DEFAULT_LENGTH:
            events.append(mark.lasting(mark.duration))
            last_end = mark if mark.meaning is Meaning.START else None
        elif mark.meaning in (Meaning.SEIZURE, *_STARTS):
            if waiting and _begins_another(mark, waiting[-1], words) and not _lies_in(mark, events):
                unpaired += waiting
                waiting = []
            waiting.append(mark)
        elif mark.meaning in (Meaning.END, Meaning.BARE_END):
            unpaired += waiting[:-_MOST_WAITING]
            waiting = waiting[-_MOST_WAITING:]
            still_open = [other for other in waiting if not _lies_in(other, events)]
            first = _first_of_start(still_open, mark)
            if first is not None:
                events += _closed([other for other in still_open if other.onset >= first.onset], mark)
                unpaired += [other for other in waiting if other.onset < first.onset]
                waiting = []
                last_end = mark
            elif mark.meaning is Meaning.END and _is_second_end(mark, last_end, events):
                events[-1] = events[-1].during(events[-1].onset, mark.onset)
            else:
                unpaired.append(mark)
    return _with_unpaired(
        events, sorted(unpaired + waiting, key=lambda mark: mark.onset), default_duration, words, loose
    )


def _closed(opening: list[Mark], end: Mark) -> list[Event]:
    """Returns what lies between a start, with the remarks after it, and its end. It is unsure until one is sure."""
    sure = [mark for mark in opening if mark.about.type != UNSURE and mark.onset < end.onset]
    if not sure:
        return [opening[0].until(end.onset)]
    types = (mark.about.type for mark in [*sure, end] if mark.about.type not in (SEIZURE, UNSURE))
    seizure = sure[0].until(end.onset)._replace(type=next(types, SEIZURE))
    return [opening[0].until(seizure.onset), seizure] if opening[0].onset < seizure.onset else [seizure]


def _begins_another(mark: Mark, previous: Mark, words: Words) -> bool:
    """Returns whether a mark is too far from the one before it to be a remark on the same seizure."""
    if Meaning.BARE_START in (mark.meaning, previous.meaning):
        return mark.onset - previous.onset > _BARE_REACH and previous.meaning is Meaning.BARE_START
    if mark.onset - previous.onset <= _SAME_SEIZURE or says_it_goes_on(mark.text):
        return False
    is_remark = mark.meaning is Meaning.SEIZURE and bool(words.unknown_words(mark.text))
    return not is_remark or mark.onset - previous.onset > _BARE_REACH


def _is_whole_and_short(mark: Mark) -> bool:
    """Returns whether a mark of at most a second is a seizure by itself, unless an end says that it went on."""
    return mark.meaning is Meaning.SEIZURE and mark.duration > MOMENT


def _lies_in(mark: Mark, events: list[Event]) -> bool:
    """Returns whether a mark lies within one of the latest events, and so is only a remark on it."""
    return any(event.is_seizure and event.onset <= mark.onset < event.end for event in events[-10:])


def _first_of_start(waiting: list[Mark], end: Mark) -> Mark | None:
    """Returns the mark at which the seizure that `end` closes began, or None if it closes none."""

    def is_near(mark: Mark) -> bool:
        return end.onset - mark.onset <= _BARE_REACH

    earlier = [mark for mark in waiting if mark.onset < end.onset]
    if end.meaning is Meaning.BARE_END:
        earlier = [mark for mark in earlier if is_near(mark) and not _is_whole_and_short(mark)]
        if all(mark.meaning is Meaning.BARE_START for mark in earlier):
            return None
    earlier = [mark for mark in earlier if is_near(mark) or mark.meaning is not Meaning.BARE_START]
    candidates = [mark for mark in earlier if mark.meaning in _STARTS] or earlier
    if not candidates:
        return None
    first = candidates.pop()
    for mark in reversed(candidates):
        # The same start twice means that the end of the first is missing.
        is_repeated = mark.meaning is Meaning.START and mark.text == first.text and mark.onset < first.onset
        if is_repeated or first.onset - mark.onset > _SAME_SEIZURE:
            break
        first = mark
    return first


def _is_second_end(mark: Mark, last_end: Mark | None, events: list[Event]) -> bool:
    """Returns whether an end prolongs the latest event, as "EEG end" does after "clinical end"."""
    return last_end is not None and mark.text != last_end.text and 0 < mark.onset - events[-1].end <= _SAME_SEIZURE


def _with_unpaired(
    events: list[Event], unpaired: list[Mark], default_duration: float | None, words: Words, loose: list[Mark] | None
) -> list[Event]:
    """Returns the events with what the unpaired marks add to them, or raises an error for one that has no length."""
    events = merge(events + [mark.lasting(mark.duration) for mark in unpaired if _is_whole_and_short(mark)])
    spans = join_close([(event.onset, event.end) for event in events], gap=0)

    def is_covered(mark: Mark) -> bool:
        before = bisect_right(spans, mark.onset, key=lambda span: span[0])
        return before > 0 and mark.onset <= spans[before - 1][1]

    left = [mark for mark in unpaired if not is_covered(mark)]
    worded = [mark for mark in left if mark.meaning not in (Meaning.BARE_START, Meaning.BARE_END)]
    _refuse_bare_pair(left, has_seizures=bool(events or worded))
    for start, mark in itertools.pairwise(worded):
        _refuse_unknown_end(start, mark, words)
    assumed: list[Event] = []
    for mark in worded:
        is_first = not spans or mark.onset < spans[0][0]
        is_last = not spans or mark.onset > spans[-1][1]
        if loose is not None and (is_first if mark.meaning is Meaning.END else is_last):
            loose.append(mark)
            if mark.meaning is Meaning.END or default_duration is None:
                continue
        if mark.about.type == UNSURE and mark.meaning is not Meaning.END:
            events.append(mark.lasting(default_duration or _UNSURE_LENGTH))
            continue
        if assumed and mark.onset < assumed[-1].end + (MOMENT if mark.meaning is Meaning.END else -MOMENT):
            continue
        if mark.meaning is Meaning.END:
            raise InputError(
                f"{mark.place}: {mark.text!r} ends a seizure that has no start. Add one, name its "
                "word with data.words.start=[WORD] or --start-word WORD, or list the seizures in a label table."
            )
        if default_duration is None:
            raise InputError(
                f"{mark.place}: the seizure {mark.text!r} has neither a duration nor an end. Add "
                "one, or assume a duration with data.default_duration=60 or --default-duration 60."
            )
        if mark.meaning is Meaning.SEIZURE and (unknown := words.unknown_words(mark.text)):
            warn(f"{mark.place}: {mark.text!r} is taken as a start, although {listing(unknown, 3)} is not known.")
        assumed.append(mark.lasting(default_duration))
    return merge(events + assumed)


def _refuse_unknown_end(start: Mark, mark: Mark, words: Words) -> None:
    """Refuses a mark that follows an open start, and has a word of its own that may well mean its end."""
    new_words = [word for word in words.unknown_words(mark.text) if word not in words.unknown_words(start.text)]
    is_near = 0 < mark.onset - start.onset <= _BARE_REACH
    if mark.meaning is Meaning.SEIZURE and is_near and 1 <= len(new_words) <= _MOST_END_WORDS:
        raise InputError(
            f"{mark.place}: {mark.text!r} may end the seizure of {start.text!r}, but {new_words[0]!r} is not known. If "
            f"it does, say so with data.words.end=[{new_words[0]}] or --end-word {new_words[0]}, and otherwise with "
            "--ignore-word."
        )


def _refuse_bare_pair(unpaired: list[Mark], has_seizures: bool) -> None:
    """Refuses an "onset" that an "offset" follows, or that is all there is, since it does not say of what."""
    for start, end in itertools.zip_longest(unpaired, unpaired[1:]):
        has_end = end is not None and end.meaning is Meaning.BARE_END and end.onset - start.onset <= _BARE_REACH
        if start.meaning is Meaning.BARE_START and (has_end or not has_seizures):
            raise InputError(
                f"{start.place}: {start.text!r} does not say what begins. If it is a seizure, say so with "
                "data.words.seizure=[onset] or --seizure-word onset, and otherwise with --ignore-word onset."
            )
