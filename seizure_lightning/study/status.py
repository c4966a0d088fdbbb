"""Status epilepticus by the ACNS's terminology (Hirsch et al., 2021), as far as the known time decides it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence

import numpy as np

from seizure_lightning.cohort.timeline import AT_AN_EDGE, LONGEST_BREAK, Layer, WholeMark, spans_of, union
from seizure_lightning.intervals import SECONDS_PER_HOUR, Span, join_close, overlaps, total_length
from seizure_lightning.io.annotations.words import is_convulsive

_IN_A_ROW = 600  # seconds of seizure
_CONVULSIVE_IN_A_ROW = 300
_IN_AN_HOUR = 720


def seconds_before(spans: Sequence[Span], times: np.ndarray) -> np.ndarray:
    """Returns how much of some sorted spans lies before each of the `times`."""
    edges = np.array([(-1.0, -1.0), *spans]).ravel()
    lengths = np.diff(edges, prepend=-1)
    lengths[::2] = 0
    return np.interp(times, edges, lengths.cumsum())


def worst_hour(spans: Sequence[Span]) -> float:
    """Returns the most seconds that sorted spans take of any 60 minutes."""
    starts = np.array([start for start, _ in spans])
    seconds = seconds_before(spans, starts + SECONDS_PER_HOUR) - seconds_before(spans, starts)
    return round(float(seconds.max(initial=0)), 6)


def _convulsive(seizures: Iterable[WholeMark]) -> list[WholeMark]:
    return [seizure for seizure in seizures if any(is_convulsive(part.mark.type) for part in seizure.parts)]


def _convulsive_seconds(seizure: WholeMark) -> float:
    """Returns a convulsive seizure's length, less its parts that are marked as another type."""
    parts = [part for part in seizure.parts if part.mark.type == "sz" or is_convulsive(part.mark.type)]
    return round(total_length(union(span for part in parts for span in part.spans)), 6)


def is_status(layer: Layer) -> bool | None:
    """Returns whether the seizures are status epilepticus, or None if that hangs on unknown time or a missing clock."""
    seizures = layer.seizures
    is_long = any(seizure.seconds >= _IN_A_ROW for seizure in seizures)
    is_long_convulsive = any(_convulsive_seconds(seizure) >= _CONVULSIVE_IN_A_ROW for seizure in _convulsive(seizures))
    if is_long or is_long_convulsive or worst_hour(spans_of(seizures)) >= _IN_AN_HOUR:
        return True
    return None if _could_be_status(layer) else False


def _could_be_status(layer: Layer) -> bool:
    """Returns whether there would be status if all unknown time were seizure, and files without a clock abutted."""
    timeline = layer.timeline
    possible = (
        join_close(sorted([*spans_of(layer.seizures), *layer.unknown]), AT_AN_EDGE)
        if layer.unknown
        else spans_of(layer.seizures)
    )
    convulsive = spans_of(_convulsive(layer.seizures))
    clocks = timeline.stretches(np.inf)
    in_worst_hours = 0.0
    at_edges: list[list[Span]] = []
    for files in clocks:
        start = files[0].offset
        stop = max(file.end for file in files)
        own = possible[bisect_left(possible, (start - 1,)) : bisect_right(possible, (stop,))]
        in_worst_hours += worst_hour(own)
        rows = _in_a_row(own, timeline.recorded)
        if any(_is_long(row, convulsive) for row in rows if overlaps(layer.unknown, row[0][0], row[-1][1])):
            return True
        at_edges += [row for row in rows if row[0][0] <= start + AT_AN_EDGE or row[-1][1] >= stop - 2 * AT_AN_EDGE]
    may_abut = len(clocks) > 1 and _is_long([span for row in at_edges for span in row], convulsive)
    return may_abut or in_worst_hours >= _IN_AN_HOUR


def _in_a_row(spans: Sequence[Span], recorded: Sequence[Span]) -> list[list[Span]]:
    """Returns sorted spans in groups that only a short break in the recording parts."""
    rows: list[list[Span]] = []
    for start, stop in spans:
        end = rows[-1][-1][1] if rows else -np.inf
        is_a_break = start - end <= LONGEST_BREAK and not overlaps(recorded, end + AT_AN_EDGE, start - AT_AN_EDGE)
        if not is_a_break:
            rows.append([])
        rows[-1].append((start, stop))
    return rows


def _is_long(spans: Sequence[Span], convulsive: Sequence[Span]) -> bool:
    has_convulsion = any(overlaps(convulsive, *span) for span in spans)
    return total_length(spans) >= (_CONVULSIVE_IN_A_ROW if has_convulsion else _IN_A_ROW)
