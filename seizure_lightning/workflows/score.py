"""`score`: SzCORE's figures for detected events against marked ones."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import metrics, szcore
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.events import Event, events_path, read_events, seizure_seconds, stated_duration
from seizure_lightning.io.files import write_json
from seizure_lightning.io.layouts import read_cohort
from seizure_lightning.io.readers import find_files, is_recording, read_recording
from seizure_lightning.io.recording import check_limits
from seizure_lightning.report.tables import show_metrics
from seizure_lightning.workflows import cohorts


class _Pair(NamedTuple):
    subject: str
    marked: list[Event]
    duration: float | None
    hypothesis: Path


def _from_file(reference: Path, hypothesis: Path) -> _Pair:
    subject, marked = re.match(r"sub-([^_.]+)", reference.name), read_events(reference)
    duration = read_recording(reference).duration if is_recording(reference) else stated_duration(reference)
    return _Pair(subject[1] if subject else reference.stem, marked, duration, hypothesis)


def _pairs(reference: Path, hypothesis: Path, options: dict[str, Any]) -> Iterator[_Pair]:
    for path in (reference, hypothesis):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    if reference.is_dir() != hypothesis.is_dir():
        raise InputError(f"{reference} and {hypothesis} must be two files or two folders.")
    files = find_files(reference)
    if not reference.is_dir():
        yield _from_file(reference, hypothesis)
    elif not any(map(is_recording, files)):
        yield from (
            _from_file(p, hypothesis / p.relative_to(reference)) for p in files if p.name.endswith("_events.tsv")
        )
    else:
        cohort = read_cohort(reference, cohorts.from_arguments(options))
        for problem in cohort.problems:
            warn(f"Left out, with {problem.seizures} marked seizures: {problem.message}")
        unlisted = [entry.name for entry in cohort.entries if entry.events is None]
        if unlisted and options["unlisted"] == "skip":
            warn(
                f"Left out, without annotation: {listing(unlisted, 8)}. If they hold no seizure: --unlisted background."
            )
        for entry in cohort.entries:
            if entry.events is not None or options["unlisted"] == "background":
                yield _Pair(
                    entry.subject, entry.events or [], entry.recording.duration, events_path(hypothesis / entry.name)
                )


def _timeline(pair: _Pair) -> Timeline:
    present = pair.hypothesis.is_file()
    found = read_events(pair.hypothesis) if present else []
    duration = pair.duration or (stated_duration(pair.hypothesis) if present else None)
    if not duration:
        raise InputError(
            f"Neither {pair.hypothesis} nor its reference has a recordingDuration. Add that column to one."
        )
    check_limits(str(pair.hypothesis), 0, 0, duration)
    if any(event.end > duration + 1 or event.onset < 0 for event in pair.marked + found):
        warn(f"{pair.hypothesis} or its reference has events outside the recording's {duration:g} s. They are cut.")
    seconds = max(1, int(duration))
    scores = np.full(seconds, 0 if present else np.nan)
    return Timeline(scores, seizure_seconds(pair.marked, seconds), [(0, seconds)], seizure_seconds(found, seconds))


def run(reference: Path, hypothesis: Path, output: Path | None, **options: Any) -> int:
    pairs = list(_pairs(reference, hypothesis, options))
    missing = [pair.hypothesis for pair in pairs if not pair.hypothesis.is_file()]
    if len(missing) == len(pairs):
        expected = f", such as {missing[0]}" if missing else ""
        raise InputError(f"{hypothesis} has no events file for any annotated recording of {reference}{expected}.")
    timelines: dict[str, list[Timeline]] = {}
    for pair in pairs:
        timelines.setdefault(pair.subject, []).append(_timeline(pair))
    subjects = [{"subject": subject, **szcore.figures(own)} for subject, own in sorted(timelines.items())]
    totals = metrics.aggregate(subjects)
    show_metrics("SzCORE", subjects, totals, list(metrics.PER_EVENT))
    if output:
        write_json(output, {"format": 1, "subjects": subjects, **totals, "missing": list(map(str, missing))})
    if missing:
        warn(f"{len(missing)} events files are missing, and their seizures count as missed: {listing(missing, 5)}.")
    return int(bool(missing))
