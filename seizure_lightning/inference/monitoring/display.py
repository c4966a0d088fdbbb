"""What `monitor` shows in the terminal."""

import math
import sys
import time

from seizure_lightning.console import PROGRESS_INTERVAL, say
from seizure_lightning.inference.live import Alarm, Update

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
