"""Making the rows of a sweep comparable, adding another detector's events as a row, and testing two rows."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError, listing
from seizure_lightning.evaluation import metrics
from seizure_lightning.evaluation.statistics import holm, mcnemar
from seizure_lightning.evaluation.streaming import Spool
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io.annotations.detections import require_one_result
from seizure_lightning.io.annotations.event_files import existing_events_path
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.io.recordings.outline import Outline
from seizure_lightning.results.found import Found, warn_of_missing
from seizure_lightning.results.sweeps import Row


def external_row(name: str, folder: Path, like: Row) -> Row:
    """Returns another detector's event files, laid out as `detect` writes them, as a row on the seconds of `like`.

    It has an AUC if all of them have their scores beside them.
    """
    require_one_result(folder)
    row = Row(name, "external", like.cohort, like.synthetic)
    missing = []
    for subject, by_seed in like.runs.items():
        theirs = by_seed[min(by_seed)]
        for timeline in theirs:
            seconds = len(timeline.scores)
            found = Found(existing_events_path(folder / timeline.name), Outline(timeline.name, seconds), must_fit=False)
            if not found.path.is_file():
                missing.append(timeline.name)
                continue
            detected = seizure_seconds(found.events, seconds)
            scores = found.read_scores()
            row.scored &= scores is not None
            scores = detected.astype(float) if scores is None else scores
            own = row.runs.setdefault(subject, {0: theirs.part([])})[0]
            own.append(dataclasses.replace(timeline, scores=scores, detected=detected))
            if found.was_seen:
                row.seen.add(subject)
    if not row.runs:
        raise InputError(
            f"{folder} has no events for {listing(missing, 3)}. Give what {name} found in these recordings."
        )
    if missing:
        warn_of_missing(folder, missing)
    return row


def _align_subject(runs: Sequence[dict[int, Spool]]) -> int:
    """Cuts one subject's timelines in several rows to the seconds that all have. Returns how many were lost."""
    jobs = [(by_seed, seed, timelines) for by_seed in runs for seed, timelines in by_seed.items()]
    places = [{timeline.name: place for place, timeline in enumerate(timelines)} for _, _, timelines in jobs]
    for by_seed, seed, timelines in jobs:
        by_seed[seed] = timelines.part([])
    lost = 0
    for name in sorted({name for of_job in places for name in of_job}):
        versions = [timelines[of_job[name]] for (_, _, timelines), of_job in zip(jobs, places) if name in of_job]
        length = min(len(timeline.scores) for timeline in versions)
        shared = np.all([timeline.judged[:length] for timeline in versions], axis=0) & (len(versions) == len(jobs))
        labels = np.array([timeline.seizure[:length][shared] for timeline in versions])
        if (labels != labels[0]).any():
            raise InputError(f"The jobs disagree on the seizures of {name}. Run them again on the same labels.")
        lost += max(int(timeline.judged.sum()) for timeline in versions) - int(shared.sum())
        if spans := intervals_of(shared):
            for (by_seed, seed, _), timeline in zip(jobs, versions):
                by_seed[seed].append(dataclasses.replace(timeline, spans=spans))
    return lost


def align(rows: Sequence[Row]) -> list[str]:
    """Cuts the rows of one cohort to the subjects and seconds that they all share. Returns notes on what it cost."""
    cohort = rows[0].cohort
    subjects = sorted({subject for row in rows for subject in row.runs})
    kept = []
    lost_seconds = 0
    for subject in subjects:
        if all(subject in row.runs for row in rows):
            runs = [row.runs[subject] for row in rows]
            lost_seconds += _align_subject(runs)
            if all(runs[0].values()):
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


def compare(first: Row, second: Row) -> list[PairedTest]:
    """Returns the tests of two rows, each with its lowest seed."""
    if first.cohort != second.cohort:
        raise InputError(f"{first.name} and {second.name} were tested on different cohorts. Compare two rows of one.")
    align([first, second])
    tests = []
    for subject in first.runs:
        pooled = [metrics.pooled(row.runs[subject][min(row.runs[subject])]) for row in (first, second)]
        seizure = pooled[0].seizure
        for metric, seconds in (("sensitivity", seizure), ("specificity", ~seizure)):
            if seconds.any():
                first_right, second_right = ((result.detected == seizure)[seconds] for result in pooled)
                p = mcnemar(first_right, second_right)
                tests.append(PairedTest(subject, metric, float(first_right.mean()), float(second_right.mean()), p))
    adjusted = holm([test.p for test in tests])
    return [test._replace(p_holm=p) for test, p in zip(tests, adjusted)]
