"""Making the rows of a sweep comparable, adding another detector's events as a row, and testing two rows."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError, listing
from seizure_lightning.evaluation import metrics
from seizure_lightning.evaluation.statistics import holm, mcnemar
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io.annotations.detections import require_one_result, was_seen_in_training
from seizure_lightning.io.annotations.event_files import existing_events_path, read_events
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.results.sweeps import Row


def external_row(name: str, folder: Path, like: Row) -> Row:
    """Returns another detector's event files, laid out as `detect` writes them, as a row on the seconds of `like`."""
    require_one_result(folder)

    def decided(timeline: Timeline) -> Timeline:
        path = existing_events_path(folder / timeline.name)
        if not path.is_file():
            raise InputError(f"{path} is missing. {name} needs an events file for every recording, seizure or not.")
        detected = seizure_seconds(read_events(path), len(timeline.scores))
        return dataclasses.replace(timeline, scores=detected.astype(float), detected=detected)

    runs = {subject: {0: list(map(decided, by_seed[min(by_seed)]))} for subject, by_seed in like.runs.items()}
    seen = {
        subject
        for subject, by_seed in runs.items()
        if any(was_seen_in_training(existing_events_path(folder / timeline.name)) for timeline in by_seed[0])
    }
    return Row(name, "external", like.cohort, like.synthetic, runs=runs, scored=False, seen=seen)


def _align_subject(runs: Sequence[list[Timeline]]) -> int:
    """Cuts one subject's timelines in several runs to the seconds that all have. Returns how many were lost."""
    lost = 0
    shared_spans = {}
    for name in {timeline.name for timelines in runs for timeline in timelines}:
        versions = [timeline for timelines in runs for timeline in timelines if timeline.name == name]
        length = min(len(timeline.scores) for timeline in versions)
        shared = np.all([timeline.judged[:length] for timeline in versions], axis=0)
        if len(versions) < len(runs):
            shared[:] = False
        labels = np.array([timeline.seizure[:length][shared] for timeline in versions])
        if (labels != labels[0]).any():
            raise InputError(f"The jobs disagree on the seizures of {name}. Run them again on the same labels.")
        lost += max(int(timeline.judged.sum()) for timeline in versions) - int(shared.sum())
        shared_spans[name] = intervals_of(shared)
    for timelines in runs:
        cut = [dataclasses.replace(timeline, spans=shared_spans[timeline.name]) for timeline in timelines]
        timelines[:] = sorted((timeline for timeline in cut if timeline.spans), key=lambda timeline: timeline.name)
    return lost


def align(rows: Sequence[Row]) -> list[str]:
    """Cuts the rows of one cohort to the subjects and seconds that they all share. Returns notes on what it cost."""
    cohort = rows[0].cohort
    subjects = sorted({subject for row in rows for subject in row.runs})
    kept = []
    lost_seconds = 0
    for subject in subjects:
        if all(subject in row.runs for row in rows):
            runs = [timelines for row in rows for timelines in row.runs[subject].values()]
            lost_seconds += _align_subject(runs)
            if all(runs):
                kept.append(subject)
    if not kept:
        raise InputError(f"The rows of {cohort} share no held-out second. Finish the sweep, or use --own-seconds.")
    for row in rows:
        row.runs = {subject: row.runs[subject] for subject in kept}

    notes = []
    if dropped := [subject for subject in subjects if subject not in kept]:
        notes.append(f"{cohort}: left out {listing(dropped)}, whom not every row has.")
    if lost_seconds:
        notes.append(f"{cohort}: left out {lost_seconds} seconds that not every row held out and scored.")
    return notes


class PairedTest(NamedTuple):
    """McNemar's test of two rows on one subject's sensitivity or specificity, with the two rows' values."""

    subject: str
    metric: str
    first: float
    second: float
    p: float
    p_holm: float = 1.0


def compare(first: Row, second: Row) -> tuple[list[PairedTest], list[float]]:
    """Returns the tests of two rows, each with its lowest seed, and each subject's MCC in the first less the second."""
    if first.cohort != second.cohort:
        raise InputError(f"{first.name} and {second.name} were tested on different cohorts. Compare two rows of one.")
    align([first, second])
    tests = []
    mcc_gains = []
    for subject in first.runs:
        pair = [row.runs[subject][min(row.runs[subject])] for row in (first, second)]
        pooled = [metrics.pooled(timelines) for timelines in pair]
        seizure = pooled[0].seizure
        for metric, seconds in (("sensitivity", seizure), ("specificity", ~seizure)):
            if seconds.any():
                first_right, second_right = ((result.detected == seizure)[seconds] for result in pooled)
                p = mcnemar(first_right, second_right)
                tests.append(PairedTest(subject, metric, float(first_right.mean()), float(second_right.mean()), p))
        first_mcc, second_mcc = (metrics.per_second(timelines)["mcc"] for timelines in pair)
        if first_mcc is not None and second_mcc is not None:
            mcc_gains.append(first_mcc - second_mcc)
    adjusted = holm([test.p for test in tests])
    return [test._replace(p_holm=p) for test, p in zip(tests, adjusted)], mcc_gains
