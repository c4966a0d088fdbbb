"""Marks of one recording from several sources, such as two readers. They are united only by a rule that was chosen."""

import itertools
from bisect import bisect_left
from collections.abc import Mapping, Sequence

from seizure_lightning.errors import InputError, listing
from seizure_lightning.intervals import join_close
from seizure_lightning.io.annotations.events import (
    PATTERNS,
    REJECTED,
    SEIZURE,
    TOUCHING,
    UNLISTED,
    UNREAD,
    UNSURE,
    Event,
    as_one,
    merge,
    seizures_among,
)

#: The rules: a moment is seizure if any source says so, if most do, or if all do.
CONSENSUS = ("any", "majority", "all")
_SAME_TIME = 1.0  # seconds by which two exports of one mark may differ


def agree(first: Sequence[Event], second: Sequence[Event]) -> bool:
    """Returns whether two sorted lists of marks have the same seizures, but for rounding."""
    first = seizures_among(first)
    second = seizures_among(second)
    return len(first) == len(second) and all(
        abs(one.onset - other.onset) <= _SAME_TIME and abs(one.end - other.end) <= _SAME_TIME
        for one, other in zip(first, second)
    )


def united(by_source: Mapping[str, Sequence[Event]], consensus: str | None, place: object) -> list[Event]:
    """Returns the marks of one recording, given each source's in order. `place` names it in a message.

    Those sources vote on a moment that have read it. It is unsure if the vote hangs on one that is.
    """
    first, *others = by_source.values()
    if not others:
        return list(first)
    if consensus is not None:
        return _vote(list(by_source.values()), consensus)
    if not all(agree(first, other) for other in others):
        counts = (f"{source} ({len(seizures_among(marks))} seizures)" for source, marks in by_source.items())
        raise InputError(
            f"{place}: its marks come from {listing(counts, 6)}, which disagree. Choose one with data.marks_by=NAME or "
            "--marks-by NAME, or a rule with data.consensus=any, majority or all, or --consensus."
        )
    return merge([*seizures_among(first), *(mark for mark in _vote([first, *others], "any") if not mark.is_seizure)])


def _vote(sources: Sequence[Sequence[Event]], rule: str) -> list[Event]:
    """Returns the outcome of a vote on each stretch between two edges of any marks."""
    waiting = sorted(
        ((mark, voter) for voter, marks in enumerate(sources) for mark in marks), key=lambda one: -one[0].onset
    )
    edges = sorted({edge for mark, _ in waiting for edge in (mark.onset, mark.end)})
    current: list[tuple[Event, int]] = []
    voted: list[Event] = []
    for start, stop in itertools.pairwise(edges):
        while waiting and waiting[-1][0].onset <= start:
            current.append(waiting.pop())
        current = [(mark, voter) for mark, voter in current if mark.end > start]
        voted += [mark.during(start, stop) for mark in _outcome(current, len(sources), rule)]
    seizures = seizures_among(voted)
    whole = join_close([(part.onset, part.end) for part in seizures], TOUCHING)
    onsets = [part.onset for part in seizures]
    joined = [as_one(seizures[bisect_left(onsets, start) : bisect_left(onsets, stop)]) for start, stop in whole]
    return merge([*joined, *(mark for mark in voted if not mark.is_seizure)])


def _outcome(marks: Sequence[tuple[Event, int]], sources: int, rule: str) -> list[Event]:
    """Returns what holds at one moment, given the marks that cover it, each with the number of its source."""

    def voters(*kinds: str) -> set[int]:
        return {voter for mark, voter in marks if mark.kind in kinds}

    unread = voters(UNREAD, UNLISTED)
    absent = unread - voters(SEIZURE, UNSURE, REJECTED, *PATTERNS)
    present = sources - len(absent)
    needed = max(1, {"any": 1, "majority": present // 2 + 1, "all": present}[rule])
    carried = {kind for kind in (SEIZURE, *PATTERNS) if len(voters(kind)) >= needed}
    if SEIZURE not in carried:
        carried.add(REJECTED)
    outcome = [mark for mark, _ in marks if mark.kind in carried]
    if SEIZURE not in carried and len(voters(SEIZURE, UNSURE)) >= needed:
        outcome.append(Event(0, 0, type=UNSURE))
    if len(unread) == sources:
        outcome.append(Event(0, 0, type=UNREAD if voters(UNREAD) else UNLISTED))
    return outcome
