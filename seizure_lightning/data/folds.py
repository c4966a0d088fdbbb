"""Which subjects, or which stretches of one subject, are trained on and which are held out."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seizure_lightning.data.series import Series, seconds_in
from seizure_lightning.errors import InputError, listing, require_number
from seizure_lightning.evaluation.timeline import Run, run_mask, true_runs
from seizure_lightning.io.cohort import match_subject
from seizure_lightning.io.tables import read_table

ACROSS_PATIENTS = ("leave_one_patient_out", "kfold", "split_file")
WITHIN_PATIENT = ("patient_specific", "patient_time", "retrospective")


class Fold(NamedTuple):
    number: int | None  #: None trains on everyone
    train: list[str]
    test: list[str]


class Split(NamedTuple):
    train: list[Series]
    test: list[Series]


def make_folds(subjects: list[str], protocol: str, n_folds: int, split_file: str | None, seed: int) -> list[Fold]:
    if protocol in WITHIN_PATIENT:
        return [Fold(i, [subject], [subject]) for i, subject in enumerate(subjects)]
    if len(subjects) < 2:
        raise InputError(
            f"protocol={protocol} needs two subjects, and the cohort has only {listing(subjects)}. "
            "Use fold=none to train on everything, or protocol=patient_specific."
        )
    if protocol == "split_file":
        return _read_folds(subjects, split_file)
    groups = [[subject] for subject in subjects]
    if protocol == "kfold":
        require_number("n_folds", n_folds, 2, len(subjects), whole=True)
        order = np.random.default_rng(seed).permutation(len(subjects))
        groups = [sorted(subjects[i] for i in order[k::n_folds]) for k in range(n_folds)]
    return [Fold(i, [subject for subject in subjects if subject not in group], group) for i, group in enumerate(groups)]


def _read_folds(subjects: list[str], split_file: str | None) -> list[Fold]:
    """A table of subjects, each with `train`, `test`, or the number of the fold that holds it out."""
    if not split_file:
        raise InputError("protocol=split_file needs split_file=FILE, a table with the columns subject and split.")
    roles = {"subject": ("subject", "patient", "participant_id"), "split": ("split", "fold", "set")}
    sides: dict[str, int | None] = {}
    for row in read_table(Path(split_file), roles, lambda found: len(found) == 2, "the columns subject and split"):
        subject, word = match_subject(row["subject"], subjects), row["split"].lower().removesuffix(".0")
        if subject is None:
            raise row.error(
                f"the cohort has no subject {row['subject']!r} (it has {listing(subjects)}). Correct the row."
            )
        if word not in ("train", "test") and not word.isdecimal():
            raise row.error(f"the split {row['split']!r} is not known. Write train, test, or a fold's number.")
        side = None if word == "train" else 0 if word == "test" else int(word)
        if sides.setdefault(subject, side) != side:
            raise row.error(f"{subject} already stands in another split, and one person may have only one.")
    if missing := [subject for subject in subjects if subject not in sides]:
        raise InputError(
            f"{split_file} does not place {listing(missing)}. Add them, or leave them out with data.exclude."
        )
    numbers = sorted({side for side in sides.values() if side is not None})
    if not numbers or len(set(sides.values())) < 2:
        raise InputError(f"{split_file} needs subjects on both sides. Mark some as train and some as test.")
    return [Fold(n, [s for s in subjects if sides[s] != n], [s for s in subjects if sides[s] == n]) for n in numbers]


def choose(folds: list[Fold], fold: object, subject: object) -> list[Fold]:
    if subject is not None:
        held_out = [name for one in folds for name in one.test]
        name = match_subject(str(subject), held_out)
        if name is None:
            raise InputError(f"No fold holds out subject={subject}. Choose one of: {listing(held_out)}.")
        return [one for one in folds if name in one.test]
    chosen = folds if fold == "all" else [one for one in folds if type(fold) is int and one.number == fold]
    if not chosen:
        raise InputError(
            f"fold={fold} does not exist: there are {len(folds)} folds. "
            f"Choose from {folds[0].number} to {folds[-1].number}, all, or none."
        )
    return chosen


def _part(series: Sequence[Series], held: Sequence[Sequence[Run]], guard: int) -> Split:
    train = [one.without(runs, 0 if one.clips else guard) for one, runs in zip(series, held)]
    test = [one.within(runs) for one, runs in zip(series, held)]
    return Split([one for one in train if one.runs], [one for one in test if one.spans])


def by_seizure(series: Sequence[Series], guard: int) -> list[Split]:
    """Holds out one seizure at a time, with the background that lies nearer to it than to any other.

    A subject's recordings count as laid end to end. Clips have no timeline, so each seizure takes an equal block of
    the background. `guard` seconds beside the held-out stretch are used by neither side of that split.
    """
    origins = np.cumsum([0, *(len(one.seizure) for one in series)])
    seizures: list[Run] = []
    for one, origin in zip(series, origins):
        for a, b in one.seizures():
            # One that runs on into the next file is still one seizure.
            continued = a == 0 and seizures and seizures[-1][1] == origin
            seizures.append((seizures.pop()[0] if continued else origin + a, origin + b))
    if len(seizures) < 2:
        return []
    borders = [(before[1] + after[0]) // 2 for before, after in itertools.pairwise(seizures)]
    owner = np.searchsorted(borders, np.arange(origins[-1]), side="right")
    if series[0].clips:
        background = ~run_mask(seizures, origins[-1])
        owner[background] = np.arange(background.sum()) * len(seizures) // max(background.sum(), 1)
    shares = np.split(owner, origins[1:-1])
    return [_part(series, [true_runs(share == k) for share in shares], guard) for k in range(len(seizures))]


def by_time(series: Sequence[Series], share: float, guard: int, labelled: bool) -> Split:
    """Trains on the time up to which `share` of the background has passed, and holds out the rest.

    A model without labels trains on that background alone, and the seizures in between are held out too.
    """
    left, held = int(share * seconds_in(series, seizure=False)), []
    for one in series:
        background = run_mask(one.background().runs, len(one.seizure))
        early = np.cumsum(background) - background < left
        left -= int((background & early).sum())
        held.append(true_runs(~early if labelled else ~early | one.seizure))
    return _part(series, held, guard)


def set_aside(series: Sequence[Series], share: float, guard: int, seed: int) -> Split:
    """A validation split of whole subjects or, with fewer than three, of the last stretch of time."""
    subjects = sorted({one.subject for one in series})
    if len(subjects) < 3:
        left, held = int((1 - share) * sum(b - a for one in series for a, b in one.runs)), []
        for one in series:
            used = run_mask(one.runs, len(one.seizure))
            held.append(true_runs(np.cumsum(used) > left))
            left -= int(used.sum())
        return _part(series, held, guard)
    aside = set(np.random.default_rng(seed).permutation(subjects)[: max(1, round(share * len(subjects)))])
    return Split([one for one in series if one.subject not in aside], [one for one in series if one.subject in aside])


def cap_background(series: Sequence[Series], seconds: float, seed: int, block: int = 300) -> list[Series]:
    """Keeps every seizure, and of each subject's background random blocks that add up to `seconds`."""
    rng, block = np.random.default_rng(seed), int(min(block, max(seconds, 1)))
    kept = [one.seizure.copy() for one in series]
    blocks = [
        (i, start, min(start + block, b))
        for i, one in enumerate(series)
        for a, b in one.background().runs
        for start in range(a, b, block)
    ]
    left = {one.subject: int(seconds) for one in series}
    for i, first, stop in (blocks[k] for k in rng.permutation(len(blocks))):
        take = min(stop - first, left[series[i].subject])
        kept[i][first : first + take] = True
        left[series[i].subject] -= take
    return [one.within(true_runs(mask)) for one, mask in zip(series, kept)]
