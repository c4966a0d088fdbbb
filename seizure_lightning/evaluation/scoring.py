"""`score`: files of detected events against marked ones, by SzCORE's rules and on each patient's timeline."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.options import Options
from seizure_lightning.cohort.selection import without_unreviewed
from seizure_lightning.cohort.timeline import PatientTimeline, places_on
from seizure_lightning.cohort.verdicts import unmeasured
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import alarms, metrics, szcore
from seizure_lightning.evaluation.saved_detections import SavedDetections, for_counting, judged, warn_of_missing
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import Interval, subtract
from seizure_lightning.io import bids
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.detect_files import is_detection, require_one_result
from seizure_lightning.io.annotations.event_files import existing_events_path, read_marks, stated_duration, stated_start
from seizure_lightning.io.files import write_json
from seizure_lightning.io.outputs import writing
from seizure_lightning.io.recordings.array import Outline
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.finding import find_files, is_recording
from seizure_lightning.io.recordings.readers import is_folder, open_file

FORMAT = 1
#: A recording with its marks, and where its detected events should be.
_Pair = tuple[Entry, Path]


def _from_file(reference: Path, hypothesis: Path, options: Options) -> _Pair:
    if not options.detections_as_marks and is_detection(reference):
        raise InputError(f"{reference} holds detections of ours. To score against them, pass --detections-as-marks.")
    marks = read_marks(reference, options.mark_reader(), options.encoding)
    recording: Recording
    if is_recording(reference):
        recording = open_file(reference, options.for_files())
    elif duration := stated_duration(reference) or (hypothesis.is_file() and stated_duration(hypothesis)):
        recording = Outline(str(reference), duration, stated_start(reference))
    else:
        raise InputError(f"Neither {hypothesis} nor its reference has a recordingDuration. Add that column to one.")
    return Entry(bids.subject_of(reference) or reference.stem, str(reference), recording, []).with_marks(
        marks
    ), hypothesis


def _from_cohort(reference: Path, hypothesis: Path, options: Options, unlisted: str) -> Iterator[_Pair]:
    cohort = read_cohort(reference, options)
    if unlisted == "background":
        cohort = dataclasses.replace(cohort, entries=[entry.as_background() for entry in cohort.entries])
    without_unreviewed(cohort)  # says how much is unknown
    for problem in cohort.problems:
        warn(f"Left out, with {problem.seizures} marked seizures: {problem.message}")
    if without_marks := [entry.name for entry in cohort.entries if entry.events is None]:
        warn(
            f"Left out, without annotation: {listing(without_marks, 8)}. "
            "If they hold no seizure: --unlisted background."
        )
    for entry in cohort.entries:
        yield entry, existing_events_path(hypothesis / entry.name) if hypothesis.is_dir() else hypothesis


def _from_reviews(reference: Path, hypothesis: Path) -> Iterator[_Pair]:
    """Yields the pairs of a folder of `review`'s labels, or of one of its files, without the recordings."""
    label_files = reviews.label_files(reference) if is_folder(reference) else [reference]
    for path in label_files:
        labels = reviews.read_labels(path)
        found = existing_events_path(hypothesis / labels.recording) if hypothesis.is_dir() else hypothesis
        outline = Outline(str(path), labels.duration, stated_start(found) if found.is_file() else None)
        yield Entry(labels.subject, labels.recording, outline, []).with_marks(labels.events()), found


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


def _fits(found: SavedDetections) -> bool:
    """Returns whether SzCORE's evaluator takes an event file as one of its reference's length."""
    return found.stated_duration is None or int(found.stated_duration) == int(found.recording.duration)


def _by_szcore(entry: Entry, found: SavedDetections | None) -> Timeline:
    """Returns a recording as SzCORE's evaluator sees it, to which a missing file is one without detections."""
    name = f"{found.path} or its reference" if found else entry.name
    timeline = szcore.timeline_of(entry.events or [], found.events if found else [], entry.recording.duration, name)
    unknown: list[Interval] = subtract(entry.recording.runs(), entry.known)
    return dataclasses.replace(timeline, name=entry.name, spans=subtract(timeline.spans, unknown))


def _figures(entries: Sequence[Entry], results: dict[str, SavedDetections]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns one patient's figures on their timeline, and those of SzCORE's evaluator, which takes each file alone."""
    places = places_on(PatientTimeline(entries))
    known = [entry for entry in entries if entry.known]
    joined = [
        dataclasses.replace(
            _by_szcore(one, results.get(one.name)), place=places.get(one.name), unmeasured=unmeasured(one)
        )
        for one in known
    ]
    fitting = {one.name: results[one.name] for one in known if one.name in results and _fits(results[one.name])}
    alone = [dataclasses.replace(one, place=None, detected=one.detected & (one.name in fitting)) for one in joined]
    counts = alarms.count(judged(entries, results))
    about = {"subject": entries[0].subject, "clear_background_seconds": szcore.clear_background(joined)}
    ours = {"seizures": counts.seizures, "found": counts.found, "counts": counts}
    return about | szcore.event_metrics(joined) | ours, {"subject": entries[0].subject} | szcore.event_metrics(alone)


def score_files(reference: Path, hypothesis: Path, options: Options, unlisted: str = "skip") -> dict[str, Any]:
    """Returns SzCORE's metrics for each of the `subjects`, their `mean`, `std` and `count`, and the `missing` files.

    Each subject also has their `seizures`, those `found` and their `false_alarms`, which `alarms` sums up.
    `szcore_evaluator` has the metrics as the evaluator gives them. `seen_in_training` lists the subjects whom the
    detector had learned from.

    Args:
        reference: An event file or a recording with marks, or a folder of either.
        hypothesis: The detected events: a file for a file, and a folder for a folder.
        options: How to read the reference.
        unlisted: Whether to "skip" recordings without annotation, or to take them as "background".
    """
    pairs = _pairs(reference, hypothesis, options, unlisted)
    marked = [(entry, path) for entry, path in pairs if entry.known]
    missing = {entry.name: path for entry, path in marked if not path.is_file()}
    if len(missing) == len(marked):
        example = f", such as {next(iter(missing.values()))}" if missing else ""
        raise InputError(f"{hypothesis} has no events file for any annotated recording of {reference}{example}.")
    require_one_result(hypothesis)
    if missing:
        warn_of_missing(hypothesis, list(missing))
    results = {
        entry.name: SavedDetections(path, entry.recording, must_fit=False) for entry, path in pairs if path.is_file()
    }
    if len({(found.model, found.post) for found in results.values() if found.is_recorded}) > 1:
        warn(f"{hypothesis} holds the results of several models or thresholds, and the figures mix them.")
    for found in (
        results[entry.name] for entry, _ in marked if entry.name in results and not _fits(results[entry.name])
    ):
        warn(
            f"{found.path} is for {found.stated_duration:g} s, and its reference for {found.recording.duration:g} s. "
            "It is scored all the same, but SzCORE's evaluator would count it as empty."
        )

    patients = for_counting(Cohort("", "", [entry for entry, _ in pairs]), results).values()
    subjects, alone = zip(*(_figures(own, results) for own in patients if any(entry.known for entry in own)))
    caution = metrics.event_caution(subjects)
    counts = [subject.pop("counts") for subject in subjects]
    for subject, own in zip(subjects, counts):
        del subject["clear_background_seconds"]
        subject |= {"false_alarms": own.false_alarms, "false_alarms_per_day": own.per_day}
    return {
        "format": FORMAT,
        "subjects": list(subjects),
        **metrics.aggregate(subjects, ddof=0),
        "alarms": alarms.total(counts).to_dict(),
        "szcore_evaluator": {"subjects": list(alone), **metrics.aggregate(alone, ddof=0)},
        "seen_in_training": sorted(
            {entry.subject for entry, _ in marked if entry.name in results and results[entry.name].was_seen}
        ),
        "missing": list(map(str, missing.values())),
        "caution": caution,
    }


def write_result(path: Path, result: dict[str, Any]) -> None:
    """Writes what `score_files` returned as JSON."""
    with writing(path.parent, f"score {path.name}") as outputs:
        write_json(outputs.path(path.name), result)
