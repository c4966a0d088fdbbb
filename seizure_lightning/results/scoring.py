"""SzCORE's metrics for files of detected events against files of marked ones."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from seizure_lightning.datasets.in_time import chains
from seizure_lightning.datasets.layouts import read_cohort
from seizure_lightning.datasets.options import Options
from seizure_lightning.datasets.selection import without_unreviewed
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import alarms, metrics, szcore
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import Interval, intersect
from seizure_lightning.io import bids
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.detections import is_detection, owner_of, require_one_result, was_seen_in_training
from seizure_lightning.io.annotations.event_files import existing_events_path, read_events, stated_duration
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import digest, write_json
from seizure_lightning.io.outputs import recorded_settings, writing
from seizure_lightning.io.recordings.base import check_limits
from seizure_lightning.io.recordings.finding import find_files, is_recording
from seizure_lightning.io.recordings.readers import is_folder, read_recording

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
    chain: tuple[str, int] | None = None


def _from_file(reference: Path, hypothesis: Path, options: Options) -> _Pair:
    if not options.detections_as_marks and is_detection(reference):
        raise InputError(f"{reference} holds detections of ours. To score against them, pass --detections-as-marks.")
    reading = {key: getattr(options, key) for key in ("words", "default_duration", "encoding", "marks_by", "consensus")}
    marked = read_events(reference, **reading)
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
    joined = chains(cohort)
    for entry in cohort.entries:
        if entry.events is not None or unlisted == "background":
            found = existing_events_path(hypothesis / entry.name) if hypothesis.is_dir() else hypothesis
            known = cohort.extent(entry).known if entry.recording.name in cohort.extents else None
            yield _Pair(
                entry.subject, entry.events or [], entry.recording.duration, found, known, joined.get(entry.name)
            )


def _from_reviews(reference: Path, hypothesis: Path) -> Iterator[_Pair]:
    """Yields the pairs of a folder of `review`'s labels, or of one of its files, without the recordings."""
    paths = reviews.label_files(reference) if is_folder(reference) else [reference]
    for path in paths:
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
    if is_folder(reference) != hypothesis.is_dir():
        raise InputError(f"{reference} and {hypothesis} must be two files or two folders.")
    files = find_files(reference) if is_folder(reference) else []
    if any(map(is_recording, files)):
        return list(_from_cohort(reference, hypothesis, options, unlisted))
    if reviews.holds_reviews(reference):
        return list(_from_reviews(reference, hypothesis))
    if not is_folder(reference):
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
    spans = timeline.spans if pair.known is None else intersect(timeline.spans, pair.known)
    return dataclasses.replace(timeline, spans=spans, chain=pair.chain)


def _warn_of_mixed_settings(pairs: list[_Pair], hypothesis: Path) -> None:
    recorded = [recorded_settings(pair.hypothesis.parent, owner_of(pair.hypothesis)) for pair in pairs]
    if len({digest([settings["model"], settings["post"]]) for settings in recorded if "post" in settings}) > 1:
        warn(f"{hypothesis} holds the results of several models or thresholds, and the figures mix them.")


def score_files(reference: Path, hypothesis: Path, options: Options, unlisted: str = "skip") -> dict[str, Any]:
    """Returns SzCORE's metrics for each of the `subjects`, their `mean`, `std` and `count`, and the `missing` files.

    Each subject also has their `seizures` and those `found`, each counted alone. `seen_in_training` lists the subjects
    whom the detector had learned from.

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
    require_one_result(hypothesis)
    _warn_of_mixed_settings(pairs, hypothesis)
    timelines: dict[str, list[Timeline]] = {}
    for pair in pairs:
        timelines.setdefault(pair.subject, []).append(_timeline(pair))
    subjects = []
    for subject, own in sorted(timelines.items()):
        counts = alarms.count(own)
        subjects.append(
            {"subject": subject, **szcore.event_metrics(own), "seizures": counts.seizures, "found": counts.found}
        )
    background = sum(map(szcore.clear_background, timelines.values()))
    return {
        "format": FORMAT,
        "subjects": subjects,
        **metrics.aggregate(subjects, ddof=0),
        "seen_in_training": sorted({pair.subject for pair in pairs if was_seen_in_training(pair.hypothesis)}),
        "missing": list(map(str, missing)),
        "caution": szcore.caution(background, len(subjects)),
    }


def write_result(path: Path, result: dict[str, Any]) -> None:
    """Writes what `score_files` returned as JSON."""
    with writing(path.parent, f"score {path.name}") as outputs:
        write_json(outputs.path(path.name), result)
