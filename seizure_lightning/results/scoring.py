"""SzCORE's metrics for files of detected events against files of marked ones."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from seizure_lightning.datasets.layouts import read_cohort
from seizure_lightning.datasets.options import Options
from seizure_lightning.datasets.selection import without_unreviewed
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import metrics, szcore
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import Interval, intersect
from seizure_lightning.io import bids
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.detections import is_detection
from seizure_lightning.io.annotations.event_files import existing_events_path, read_events, stated_duration
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import peek_json, write_json
from seizure_lightning.io.outputs import writing
from seizure_lightning.io.recordings.base import check_limits
from seizure_lightning.io.recordings.finding import find_files, is_recording
from seizure_lightning.io.recordings.readers import read_recording

FORMAT = 1


class _Pair(NamedTuple):
    """One recording's marked seizures and its length in seconds, and where its detected events should be.

    Only the seconds that are `known` count, if a review has left others without a label.
    """

    subject: str
    marked: list[Event]
    duration: float | None
    hypothesis: Path
    known: list[Interval] | None = None


def _from_file(reference: Path, hypothesis: Path, options: Options) -> _Pair:
    if not options.detections_as_marks and is_detection(reference):
        raise InputError(f"{reference} holds detections of ours. To score against them, pass --detections-as-marks.")
    reading = {"words": dict(options.words), "default_duration": options.default_duration, "encoding": options.encoding}
    marked = read_events(reference, **reading)  # type: ignore[arg-type]
    if is_recording(reference):
        duration: float | None = read_recording(reference, unit=options.unit, channel_map=options.channel_map).duration
    else:
        duration = stated_duration(reference)
    return _Pair(bids.subject_of(reference) or reference.stem, marked, duration, hypothesis)


def _from_cohort(reference: Path, hypothesis: Path, options: Options, unlisted: str) -> Iterator[_Pair]:
    cohort = without_unreviewed(read_cohort(reference, options))
    for problem in cohort.problems:
        warn(f"Left out, with {problem.seizures} marked seizures: {problem.message}")
    without_marks = [entry.name for entry in cohort.entries if entry.events is None]
    if without_marks and unlisted == "skip":
        warn(
            f"Left out, without annotation: {listing(without_marks, 8)}. "
            "If they hold no seizure: --unlisted background."
        )
    for entry in cohort.entries:
        if entry.events is not None or unlisted == "background":
            found = existing_events_path(hypothesis / entry.name) if hypothesis.is_dir() else hypothesis
            known = cohort.extent(entry).known if entry.recording.name in cohort.extents else None
            yield _Pair(entry.subject, entry.events or [], entry.recording.duration, found, known)


def _from_reviews(reference: Path, hypothesis: Path) -> Iterator[_Pair]:
    """Yields the pairs of a folder of `review`'s labels, or of one of its files, without the recordings."""
    for path in reviews.label_files(reference) if reference.is_dir() else [reference]:
        labels = reviews.read_labels(path)
        found = existing_events_path(hypothesis / labels.recording) if hypothesis.is_dir() else hypothesis
        if known := labels.extent().known:
            yield _Pair(labels.subject, labels.seizures(), labels.duration, found, known)


def _pairs(reference: Path, hypothesis: Path, options: Options, unlisted: str) -> list[_Pair]:
    for path in (reference, hypothesis):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    if options.labels and is_recording(reference):
        return list(_from_cohort(reference, hypothesis, options, unlisted))
    if reference.is_dir() != hypothesis.is_dir():
        raise InputError(f"{reference} and {hypothesis} must be two files or two folders.")
    files = find_files(reference) if reference.is_dir() else []
    if any(map(is_recording, files)):
        return list(_from_cohort(reference, hypothesis, options, unlisted))
    if reviews.holds_reviews(reference):
        return list(_from_reviews(reference, hypothesis))
    if not reference.is_dir():
        return [_from_file(reference, hypothesis, options)]
    event_files = [path for path in files if path.name.endswith("_events.tsv")]
    return [_from_file(path, hypothesis / path.relative_to(reference), options) for path in event_files]


def _timeline(pair: _Pair) -> Timeline:
    """Returns a pair as a timeline. As in SzCORE's evaluator, a missing file is one in which nothing was detected."""
    is_present = pair.hypothesis.is_file()
    stated = stated_duration(pair.hypothesis) if is_present else None
    duration = pair.duration or stated
    if not duration:
        raise InputError(
            f"Neither {pair.hypothesis} nor its reference has a recordingDuration. Add that column to one."
        )
    check_limits(str(pair.hypothesis), duration=duration)
    if stated is not None and abs(stated - duration) > 1:
        warn(
            f"{pair.hypothesis} is for {stated:g} s, and its reference for {duration:g} s. It is scored all the same, "
            "but SzCORE's evaluator would count it as empty."
        )
    found = read_events(pair.hypothesis) if is_present else []
    timeline = szcore.timeline_of(pair.marked, found, duration, f"{pair.hypothesis} or its reference")
    if pair.known is None:
        return timeline
    return dataclasses.replace(timeline, spans=intersect(timeline.spans, pair.known))


def score_files(reference: Path, hypothesis: Path, options: Options, unlisted: str = "skip") -> dict[str, Any]:
    """Returns SzCORE's metrics for each of the `subjects`, their `mean`, `std` and `count`, and the `missing` files.

    Args:
        reference: An event file or a recording with marks, or a folder of either.
        hypothesis: The detected events: a file for a file, and a folder for a folder.
        options: How to read the reference.
        unlisted: Whether to "skip" recordings without annotation, or to take them as "background".
    """
    pairs = _pairs(reference, hypothesis, options, unlisted)
    missing = [pair.hypothesis for pair in pairs if not pair.hypothesis.is_file()]
    if len(missing) == len(pairs):
        example = f", such as {missing[0]}" if missing else ""
        raise InputError(f"{hypothesis} has no events file for any annotated recording of {reference}{example}.")
    timelines: dict[str, list[Timeline]] = {}
    for pair in pairs:
        timelines.setdefault(pair.subject, []).append(_timeline(pair))
    subjects = [{"subject": subject, **szcore.event_metrics(timelines[subject])} for subject in sorted(timelines)]
    background = sum(map(szcore.clear_background, timelines.values()))
    return {
        "format": FORMAT,
        "subjects": subjects,
        **metrics.aggregate(subjects, ddof=0),
        "missing": list(map(str, missing)),
        "caution": szcore.caution(background, len(subjects)),
    }


def write_result(path: Path, result: dict[str, Any]) -> None:
    """Writes what `score_files` returned as JSON."""

    def released(folder: Path) -> list[Path]:
        return [path] if set(peek_json(path)) == {"format", "subjects", "mean", "std", "count", "missing"} else []

    with writing(path.parent, f"score {path.name}", released) as outputs:
        write_json(outputs.path(path.name), result)
