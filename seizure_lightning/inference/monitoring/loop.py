"""Feeding a source to a stream until it ends or somebody stops it, and what the terminal shows meanwhile."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from seizure_lightning.console import PROGRESS_INTERVAL, say
from seizure_lightning.errors import Terminated
from seizure_lightning.inference.live import Alarm, Stream, Update
from seizure_lightning.inference.monitoring.log import Log
from seizure_lightning.inference.monitoring.lsl import Markers
from seizure_lightning.inference.monitoring.source import Gap, Source

_BAR = 20  # characters


def elapsed(seconds: float) -> str:
    """Returns a time from the start as hours, minutes and seconds."""
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


class Display:
    """A line that is redrawn with each score or, without a terminal, printed now and then. Each alarm gets a line."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._in_terminal = sys.stderr.isatty()
        self._printed = -math.inf

    def show(self, update: Update, open_alarm: Alarm | None) -> None:
        """Shows an update's alarms and its last score."""
        if update.events:
            self.clear()
        for alarm in update.events:
            if alarm.ended:
                print(f"{elapsed(alarm.end)} The alarm has ended, after {alarm.duration:.0f} s.", flush=True)
            else:
                print(f"{elapsed(alarm.onset)} ALARM {' '.join(alarm.channels)}".rstrip(), flush=True)
        if len(update.scores) == 0:
            return
        line = f"{elapsed(update.first + len(update.scores))} {self._state(update.scores[-1], open_alarm)}"
        if self._in_terminal:
            # The cursor goes back to the line's start, so that any message replaces the line.
            print(f"\x1b[K{line}\r", end="", file=sys.stderr, flush=True)
        elif time.monotonic() - self._printed >= PROGRESS_INTERVAL:
            say(line)
            self._printed = time.monotonic()

    def _state(self, score: float, open_alarm: Alarm | None) -> str:
        if math.isnan(score):
            return "not scored: warming up, or no EEG"
        filled = round(_BAR * min(max(score, 0), 1))
        state = "quiet" if open_alarm is None else "ALARM"
        return f"[{'#' * filled:.<{_BAR}}] score {score:.2f}, threshold {self._threshold:.2f}: {state}"

    def clear(self) -> None:
        """Removes the line that is redrawn."""
        if self._in_terminal:
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def monitor(
    source: Source, stream: Stream, output: Path, display: Display, markers: Markers | None, duration: float
) -> None:
    """Scores the source for at most `duration` seconds of its time. However it ends, its files are left whole."""
    log = Log(output)

    def report(update: Update, is_last: bool = False) -> None:
        if markers is not None:
            for alarm in update.events:
                markers.publish(alarm.ended)
        log.add(update, stream.alarm, source.start, is_last)
        display.show(update, stream.alarm)

    def feed(pieces: Iterable[np.ndarray | Gap]) -> None:
        for piece in pieces:
            if stream.seconds < duration:
                report(stream.skip(piece.seconds) if isinstance(piece, Gap) else stream.push(piece))

    def until_the_end() -> Iterator[np.ndarray | Gap]:
        for piece in source.pieces():
            yield piece
            if stream.seconds >= duration:
                return

    try:
        feed(until_the_end())
        feed(source.rest())
    except (KeyboardInterrupt, Terminated):
        if stream.seconds == log.seconds:  # otherwise the stop came in the middle of a piece
            feed(source.rest())
        raise
    finally:
        report(stream.close()._replace(first=log.seconds), is_last=True)
        log.close()
        display.clear()
        if log.seconds > 0:
            print(f"{source.name}: {len(log.events)} alarms in {elapsed(log.seconds)}, in {output}")
