"""Making the rows of a sweep comparable, adding another detector's events as a row, and testing rows in pairs."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError, listing
from seizure_lightning.evaluation import metrics
from seizure_lightning.evaluation.saved_detections import SavedDetections, warn_of_missing
from seizure_lightning.evaluation.statistics import holm, mcnemar, paired_test
from seizure_lightning.evaluation.streaming import DiskList
from seizure_lightning.evaluation.sweeps.jobs import Row
from seizure_lightning.evaluation.sweeps.tables import Line
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io.annotations.detect_files import require_one_result
from seizure_lightning.io.annotations.event_files import existing_events_path
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.io.recordings.array import Outline

LEVEL = 0.05
COLUMNS = ["row", "reference", "cohort", "metric", "difference", "patients", "p", "p_holm"]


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
            found = SavedDetections(
                existing_events_path(folder / timeline.name), Outline(timeline.name, seconds), must_fit=False
            )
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


def _align_subject(runs: Sequence[dict[int, DiskList]]) -> int:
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


class Comparison(NamedTuple):
    """One metric of a row less that of the reference, as the mean over the patients for whom both are defined."""

    row: Line
    reference: Line
    metric: str
    difference: float
    patients: int
    p: float
    p_holm: float = 1.0

    def cells(self) -> list[object]:
        """Returns the values of `COLUMNS`."""
        return [self.row.name, self.reference.name, self.row.cohort, *self[2:]]


def against(reference: Line, lines: Sequence[Line], keys: Sequence[str]) -> list[Comparison]:
    """Returns the test of each other row in each metric, with Holm's correction for their number."""
    tests = []
    for line in (line for line in lines if line is not reference):
        for key in keys:
            pairs = [(own.get(key), reference.subjects.get(name, {}).get(key)) for name, own in line.subjects.items()]
            if differences := [first - second for first, second in pairs if first is not None and second is not None]:
                mean = float(np.mean(differences))
                tests.append(Comparison(line, reference, key, mean, len(differences), paired_test(differences)))
    return [test._replace(p_holm=p) for test, p in zip(tests, holm([test.p for test in tests]))] if tests else []


def note(tests: Sequence[Comparison]) -> str:
    """Returns the sentences that explain the tests of one cohort."""
    if not tests:
        return ""
    text = (
        f"† differs from {tests[0].reference.name} at p < {LEVEL:g} in a two-sided sign-flip permutation test over "
        f"patients, with Holm's correction for {len(tests)} tests."
    )
    patients = max(test.patients for test in tests)
    if 2 ** (1 - patients) * len(tests) >= LEVEL:
        text += f" With {patients} patients, no difference can reach that level."
    return text
