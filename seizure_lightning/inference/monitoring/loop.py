"""Feeding a source to a stream until it ends or somebody stops it, and what is shown and written meanwhile."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from seizure_lightning.console import PROGRESS_INTERVAL, say
from seizure_lightning.errors import InputError, Terminated
from seizure_lightning.inference.live import Alarm, Stream, Update
from seizure_lightning.inference.monitoring.lsl import Markers
from seizure_lightning.inference.monitoring.source import Gap, Source
from seizure_lightning.io.annotations.detect_files import SCORES_HEADER, beside
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import score_cell

_REFRESH = 1.0  # seconds on the clock after which the event file's durations are brought up to date

_BAR = 20  # characters


def files_of(events: Path) -> tuple[Path, Path]:
    """Returns the event file and the scores file, having checked that neither holds anything yet."""
    files = events, beside(events, "_scores.csv")
    for file in files:
        if file.exists() and (file.is_dir() or file.stat().st_size > 0):
            raise InputError(f"{file} exists, and what was monitored cannot be computed again. Name another output.")
    return files


class Log:
    """Appends each score as a line, and replaces the small event file in one step whenever it changes.

    Attributes:
        events: The alarms that have ended.
        seconds: The number of scores that are written.
    """

    def __init__(self, events: Path) -> None:
        self._events_file, scores_file = files_of(events)
        self.events: list[Event] = []
        self._refreshed = 0.0
        self.seconds = 0
        events.parent.mkdir(parents=True, exist_ok=True)
        self._scores = scores_file.open("ab", buffering=0)
        self._scores.write(f"{','.join(SCORES_HEADER)}\n".encode())

    def add(self, update: Update, open_alarm: Alarm | None, start: datetime | None, is_last: bool = False) -> None:
        """Writes an update. An alarm that is still on stands in the event file with its duration so far."""
        lines = [f"{second},{score_cell(score)}\n" for second, score in enumerate(update.scores, update.first)]
        self._scores.write("".join(lines).encode())  # in one call, so that a kill cannot cut a line
        self.seconds = update.first + len(update.scores)
        self.events += [alarm.to_event() for alarm in update.events if alarm.ended]
        is_due = len(lines) > 0 and time.monotonic() - self._refreshed >= _REFRESH
        if self.seconds > 0 and (update.events or is_due or is_last):
            events = self.events if open_alarm is None else [*self.events, open_alarm.to_event()]
            write_events(self._events_file, events, start, self.seconds)
            self._refreshed = time.monotonic()

    def close(self) -> None:
        """Closes the scores file, and removes it if it never got a score."""
        self._scores.close()
        if self.seconds == 0:
            Path(self._scores.name).unlink(missing_ok=True)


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
