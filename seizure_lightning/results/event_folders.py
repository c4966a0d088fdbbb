"""A run's held-out events as the two folders that SzCORE's evaluator compares: the marks, and the detections."""

import re
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

from seizure_lightning.datasets.cohort import Entry
from seizure_lightning.evaluation.postprocess import events_of
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.annotations.event_files import events_path, write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.results.run_folder import HYPOTHESIS, REFERENCE


def _name(entry: Entry) -> Path:
    """Returns where a recording's events lie in either folder. The evaluator takes each `sub-` folder as a person."""
    path = events_path(Path(entry.name))
    folder = "sub-" + re.sub(r"[^\w@.-]", "_", entry.subject.removeprefix("sub-"))
    below = path.parts.index(folder) + 1 if folder in path.parts[:-1] else 0
    return Path(folder, *path.parts[below:])


def _within(events: list[Event], start: float, stop: float) -> list[Event]:
    """Returns the parts of events from `start` to `stop`, with times that count from `start`."""
    inside = [(max(event.onset, start), min(event.end, stop)) for event in events]
    return [Event(onset - start, end - onset) for onset, end in inside if end > onset]


def write(path_of: Callable[[str], Path], entry: Entry, timeline: Timeline) -> None:
    """Writes both files of one held-out recording, each where `path_of` puts its name.

    The evaluator counts every second of a file. So if only some of the recording was held out, each stretch of that
    gets a pair of files of its own, which is named by its first second and counts from it.
    """
    recording = entry.recording
    name = _name(entry)
    is_whole = timeline.spans == recording.runs()
    for start, stop in [(0, recording.duration)] if is_whole else timeline.spans:
        file = name if is_whole else name.with_name(name.name.replace("_events.tsv", f"_from-{start}_events.tsv"))
        began = recording.start and recording.start + timedelta(seconds=start)
        for folder, events in [(REFERENCE, entry.events or []), (HYPOTHESIS, events_of(timeline))]:
            write_events(path_of(f"{folder}/{file.as_posix()}"), _within(events, start, stop), began, stop - start)
