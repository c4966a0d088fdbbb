"""The files of `monitor`, which are those of `detect` and can be read at any moment."""

import time
from datetime import datetime
from pathlib import Path

from seizure_lightning.errors import InputError
from seizure_lightning.inference.live import Alarm, Update
from seizure_lightning.io.annotations.detections import SCORES_HEADER, beside
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import score_cell

_REFRESH = 1.0  # seconds on the clock after which the event file's durations are brought up to date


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
