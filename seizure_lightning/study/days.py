"""The picture of `burden`: each patient's stay from noon to noon, with what was read and the seizures in it."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from seizure_lightning.cohort.timeline import TRUE_CLOCK, PatientTimeline
from seizure_lightning.console import track
from seizure_lightning.evaluation import figures
from seizure_lightning.intervals import SECONDS_PER_DAY, Span
from seizure_lightning.io.files import readable

_ROWS_ON_A_PAGE = 40
_LONGEST_NAME = 30  # characters
_NOON = SECONDS_PER_DAY // 2
_BETWEEN_FILES = 0.05  # of a file's length, where there is no clock
#: Each kind's colour, and half the height of its bars. The later ones cover the earlier.
_KINDS = {
    "unread": ("#d9dde0", 0.4),
    "read": ("#b9e0cf", 0.4),
    "pattern": ("#7a6bbd", 0.4),
    "unsure": ("#d9b200", 0.4),
    "marked": (figures.SEIZURE, 0.4),
    "found": (figures.SEIZURE, 0.4),
    "missed": ("#b3172b", 0.4),
    "detected": (figures.INK, 0.2),
    "false": (figures.SCORE, 0.2),
}


class Stay(NamedTuple):
    """A patient's timeline, and the spans on it of each of the `_KINDS`."""

    timeline: PatientTimeline
    spans: dict[str, list[Span]]


class _Row(NamedTuple):
    title: str
    is_dated: bool
    spans: dict[str, list[Span]]  #: in seconds from the left edge


def _by_day(start: float, stop: float) -> Iterator[tuple[int, Span]]:
    """Yields the parts of a span that each lie in one day, after its number."""
    while start < stop:
        day = int(start // SECONDS_PER_DAY)
        edge = day * SECONDS_PER_DAY
        yield day, (start - edge, min(stop - edge, SECONDS_PER_DAY))
        start = edge + SECONDS_PER_DAY


def _rows(stay: Stay) -> list[_Row]:
    """Returns a row from each noon to the next. Files without a clock follow each other in rows of their own."""
    timeline = stay.timeline
    name = readable(timeline.subject)[:_LONGEST_NAME]
    shifts = []  # from the axis to the rows
    end = 0.0
    for file in timeline.files:
        shifts.append(-_NOON if file.clock == TRUE_CLOCK else end - file.offset)
        end += 0 if file.clock == TRUE_CLOCK else (1 + _BETWEEN_FILES) * file.entry.recording.duration
    rows: dict[tuple[bool, int], _Row] = {}
    for kind, spans in stay.spans.items():
        for start, stop in spans:
            index = max(bisect_right(timeline.files, start + 1e-3, key=lambda file: file.offset) - 1, 0)
            for day, span in _by_day(start + shifts[index], stop + shifts[index]):
                noon = timeline.moment(timeline.files[index], day * SECONDS_PER_DAY + _NOON)
                title = f"{name}, {noon:%Y-%m-%d} to {noon + timedelta(days=1):%m-%d}" if noon else name
                rows.setdefault((not noon, day), _Row(title, bool(noon), {})).spans.setdefault(kind, []).append(span)
    return [rows[key] for key in sorted(rows)]


def _page(rows: Sequence[_Row], synthetic: bool) -> Figure:
    figure = Figure(figsize=(11, 1.4 + 0.24 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for kind, (colour, half) in _KINDS.items():
        spans = [(y, start / 60, stop / 60) for y, row in enumerate(rows) for start, stop in row.spans.get(kind, [])]
        bars = [[(a, y - half), (b, y - half), (b, y + half), (a, y + half)] for y, a, b in spans]
        if bars:  # the outline keeps a seizure of seconds visible in a day
            axes.add_collection(
                PolyCollection(bars, color=colour, linewidth=kind not in ("unread", "read"), label=kind)
            )
    axes.set_yticks(range(len(rows)), [row.title for row in rows])
    axes.margins(x=0.005)
    axes.autoscale_view()
    low, high = axes.get_xlim()
    step = next((minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120) if (high - low) / minutes < 13), 180)
    first_hour = 12 if rows[0].is_dated else 0
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(lambda minutes, _: f"{(first_hour + minutes // 60) % 24:02.0f}:{minutes % 60:02.0f}")
    label = (
        "Time of day" if rows[0].is_dated else "Hours and minutes of files without a true clock, one after the other"
    )
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=label)
    axes.set_title(figures.titled("Seizures in each stay; white is not recorded", synthetic), loc="left")
    figure.legend(loc="outside upper right", ncols=len(_KINDS))
    return figure


def plot_days(path_of: Callable[[str], Path], stays: Sequence[Stay], synthetic: bool) -> None:
    """Writes `days.png`, and `days-2.png` and so on if need be, each where `path_of` puts its name."""
    rows = [row for stay in stays for row in _rows(stay)]
    parts = [[row for row in rows if row.is_dated], [row for row in rows if not row.is_dated]]
    pages = [part[first : first + _ROWS_ON_A_PAGE] for part in parts for first in range(0, len(part), _ROWS_ON_A_PAGE)]
    for number, page in enumerate(track(pages, "Pictures"), 1):
        with figures.look():
            figures.save(_page(page, synthetic), path_of("days.png" if number == 1 else f"days-{number}.png"))
