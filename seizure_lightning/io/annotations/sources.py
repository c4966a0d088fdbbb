"""Marks of one recording from several sources, such as two readers. They are united only by a rule that was chosen."""

import itertools
from collections.abc import Mapping, Sequence

from seizure_lightning.errors import InputError, listing
from seizure_lightning.io.annotations.events import Event, merge

#: The rules: a moment is seizure if any source says so, if most do, or if all do.
CONSENSUS = ("any", "majority", "all")
_SAME_TIME = 1.0  # seconds by which two exports of one mark may differ


def agree(first: Sequence[Event], second: Sequence[Event]) -> bool:
    """Returns whether two sorted lists of seizures are the same, but for rounding."""
    return len(first) == len(second) and all(
        abs(one.onset - other.onset) <= _SAME_TIME and abs(one.end - other.end) <= _SAME_TIME
        for one, other in zip(first, second)
    )


def united(by_source: Mapping[str, Sequence[Event]], consensus: str | None, place: object) -> list[Event]:
    """Returns the seizures of one recording, given each source's in order. `place` names it in a message."""
    first, *others = by_source.values()
    if consensus is None and not all(agree(first, other) for other in others):
        counts = listing((f"{source} ({len(events)} seizures)" for source, events in by_source.items()), 6)
        raise InputError(
            f"{place}: its marks come from {counts}, which disagree. Choose one with data.marks_by=NAME or "
            "--marks-by NAME, or a rule with data.consensus=any, majority or all, or --consensus."
        )
    if consensus is None or not others:
        return list(first)
    needed = {"any": 1, "majority": len(by_source) // 2 + 1, "all": len(by_source)}[consensus]
    marks = [event for events in by_source.values() for event in events]
    return merge(marks) if needed == 1 else _marked_by(needed, marks)


def _marked_by(needed: int, marks: Sequence[Event]) -> list[Event]:
    """Returns the stretches in which at least so many marks overlap."""
    changes = sorted([(mark.onset, 1) for mark in marks] + [(mark.end, -1) for mark in marks])
    events: list[Event] = []
    overlapping = itertools.accumulate(change for _, change in changes)
    for ((start, _), (stop, _)), count in zip(itertools.pairwise(changes), overlapping):
        if count >= needed and stop > start:
            if events and abs(events[-1].end - start) < 1e-9:
                start = events.pop().onset
            events.append(Event(start, stop - start))
    return events
