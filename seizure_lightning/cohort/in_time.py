"""Which of one person's recordings have a true clock, and their order."""

import itertools
import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

from seizure_lightning.cohort.cohort import Entry
from seizure_lightning.io.recordings.base import NO_DATE

_LONGEST_BREAK_IN_A_STAY = timedelta(days=1)
_NO_DATES = (NO_DATE, date(1899, 12, 30), date(1969, 12, 31))  # day 0 of EDF, of Windows, and of Unix in the west
_MOST_LAYERS = 2.5  # of files over the same time; a recording with its clips has at most 2
_NEARLY_A_DAY = 86_000  # seconds
_LARGEST_COUNTER = 999


def start_of(entry: Entry) -> datetime:
    """Returns the start that a recording states, or the earliest of all times if it states none."""
    return entry.recording.start or datetime.min


def _end_of(entry: Entry) -> datetime:
    return start_of(entry) + timedelta(seconds=entry.recording.duration)


def stays(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Returns dated recordings in order, and in groups that lie over a day apart."""
    groups: list[list[Entry]] = []
    end = datetime.min
    for entry in sorted(entries, key=start_of):
        if not groups or start_of(entry) - end > _LONGEST_BREAK_IN_A_STAY:
            groups.append([])
        groups[-1].append(entry)
        end = max(end, _end_of(entry))
    return groups


def is_new_year(entry: Entry) -> bool:
    """Returns whether a recording begins on 1 January, which is the date that anonymising nearly always makes up."""
    return (start_of(entry).month, start_of(entry).day) == (1, 1)


def numbers_in(entry: Entry) -> list[int]:
    """Returns the numbers in a recording's name."""
    return [int(number) for number in re.findall(r"\d+", entry.name)]


def _defy_their_numbers(entries: Sequence[Entry]) -> bool:
    """Returns whether files that are counted up all bear one date, and have their times in another order."""
    are_alike = len({(start_of(entry).date(), re.sub(r"\d+", "#", entry.name)) for entry in entries}) == 1
    differing = [number for column in zip(*map(numbers_in, entries)) if len(set(column)) > 1 for number in column]
    if not are_alike or max(differing, default=0) > _LARGEST_COUNTER:
        return False
    whole: list[Entry] = []  # without the clips of others
    for entry in sorted(entries, key=start_of):
        if not whole or _end_of(entry) > _end_of(whole[-1]):
            whole.append(entry)
    return whole != sorted(whole, key=numbers_in)


def _is_made_up(stay: Sequence[Entry]) -> bool:
    """Returns whether a stay's dates stand in for true ones, or its files pile up as if dated by their export."""
    length = (max(map(_end_of, stay)) - start_of(stay[0])).total_seconds()
    piles_up = sum(entry.recording.duration for entry in stay) > _MOST_LAYERS * length
    return piles_up or start_of(stay[0]).date() in _NO_DATES or all(map(is_new_year, stay))


def truly_dated(entries: Sequence[Entry]) -> list[Entry]:
    """Returns those of one person's recordings whose start is no invention, from the earliest on."""
    by_start = itertools.groupby(sorted(entries, key=start_of), key=lambda entry: entry.recording.start)
    dated = [same[0] for start, group in by_start if start and len(same := list(group)) == 1]
    lack_a_time = all(start_of(one).time() == time() and one.recording.duration < _NEARLY_A_DAY for one in entries)
    if (lack_a_time and len(entries) > 1) or _defy_their_numbers(dated):
        return []
    names = {entry.name for stay in stays(dated) if _is_made_up(stay) for entry in stay}
    return [entry for entry in dated if entry.name not in names]


def in_order(entries: Sequence[Entry]) -> list[Entry] | None:
    """Returns one person's recordings from the earliest to the latest, or None if nothing tells their order.

    True clocks decide, or else the numbers in their names, or else dates that all differ.
    """
    if len(dated := truly_dated(entries)) == len(entries):
        return dated
    numbers = [tuple(numbers_in(entry)) for entry in entries]
    if len(entries) == 1 or (all(numbers) and len(set(numbers)) == len(entries)):
        return sorted(entries, key=numbers_in)
    days = {entry.recording.start.date() for entry in entries if entry.recording.start}
    return sorted(entries, key=start_of) if len(days) == len(entries) else None
