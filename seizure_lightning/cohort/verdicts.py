"""The time over which a detector's false alarms count, where a reader has judged its events and not read the rest."""

import math
from collections.abc import Mapping, Sequence

from seizure_lightning.cohort.cohort import Entry
from seizure_lightning.intervals import Interval, intersect, join_close, overlaps, total_length
from seizure_lightning.io.annotations.events import UNLISTED, UNREAD, UNSURE, Event, extent_of, seconds_of

_BEFORE, _AFTER = 30, 60  # seconds around a seizure in which an alarm is not false, by SzCORE's rules


def unmeasured(entry: Entry) -> list[Interval]:
    """Returns the known seconds that can show no rate of false alarms: near a doubt, or picked by a detector."""
    if not entry.others:
        return []
    doubts = [
        (math.floor(mark.onset) - _BEFORE, math.ceil(mark.end) + _AFTER) for mark in entry.others if mark.type == UNSURE
    ]
    known, _, picked = extent_of(entry.marks, entry.recording.runs())
    return intersect(known, join_close(sorted([*doubts, *picked]), gap=0))


def _all_have_verdicts(entry: Entry, detections: Sequence[Event]) -> bool:
    """Returns whether each detection meets a reader's mark, or was read. Paging past one is no verdict."""
    marked = seconds_of(
        mark for mark in entry.marks if mark.type not in (UNREAD, UNLISTED) and (mark.source or mark.type != UNSURE)
    )
    others = seconds_of(event for event in detections if not overlaps(marked, event.onset, event.end))
    return total_length(intersect(others, entry.known)) == total_length(others)


def with_verdicts(entries: Sequence[Entry], detections: Mapping[str, Sequence[Event]]) -> list[Entry]:
    """Returns the entries, with their unread time taken as read where all of a detector's events have a verdict.

    No alarm can then hide in that time, though a seizure can. A recording without any event waits for its patient's
    others, and such a patient for all: counting the quiet ones first would flatter the detector.

    Args:
        entries: A cohort's recordings.
        detections: The detector's events, by the name of each recording that it has scored.
    """
    if not any(mark.type == UNREAD for entry in entries for mark in entry.others):
        return list(entries)
    is_judged = {one.name: _all_have_verdicts(one, detections[one.name]) for one in entries if detections.get(one.name)}
    of_patient: dict[str, bool] = {}
    for entry in (entry for entry in entries if entry.name in is_judged):
        of_patient[entry.subject] = of_patient.get(entry.subject, True) and is_judged[entry.name]
    of_everyone = bool(is_judged) and all(is_judged.values())

    def settled(entry: Entry) -> Entry:
        is_settled = entry.name in detections and is_judged.get(entry.name, of_patient.get(entry.subject, of_everyone))
        others = [mark for mark in entry.others if mark.type != UNREAD]
        return entry._replace(others=others) if is_settled and len(others) < len(entry.others) else entry

    return list(map(settled, entries))
