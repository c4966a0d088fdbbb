"""Tables, messages and progress in the terminal."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from seizure_lightning.errors import DataWarning

T = TypeVar("T")
_LOG_EVERY = 10.0  # seconds between progress lines where there is no terminal
_bars: list[Progress] = []


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show_warnings() -> None:
    """Prints warnings about the input as one plain line, each once."""
    seen, usual = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, DataWarning):
            usual(message, category, *place, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            say(f"warning: {message}")

    warnings.showwarning = show


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a table at its full width: a narrow terminal must not cut figures short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="right" if index else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    print(title)
    Console(width=1000).print(table)


@contextmanager
def _shared_bars() -> Iterator[Progress]:
    if _bars:
        yield _bars[0]
        return
    with Progress(console=Console(stderr=True), transient=True) as bars:
        _bars.append(bars)
        try:
            yield bars
        finally:
            _bars.clear()


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yields `items` under a progress bar, or with a line now and then when stderr is a file."""
    total = len(items) if total is None else total  # type: ignore[arg-type]
    if sys.stderr.isatty() and total > 1:
        with _shared_bars() as bars:
            task = bars.add_task(label.replace("[", r"\["), total=total)
            try:
                for item in items:
                    yield item
                    bars.advance(task)
            finally:
                bars.remove_task(task)
        return
    last = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - last > _LOG_EVERY:
            say(f"{label}: {done} of {total}")
            last = time.monotonic()
