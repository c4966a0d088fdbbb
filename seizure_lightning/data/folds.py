"""Which subjects are trained on, and which are held out."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.cohort.selection import require_identified
from seizure_lightning.cohort.subjects import SubjectIndex, match_subject
from seizure_lightning.errors import InputError, listing, require_choice, require_number
from seizure_lightning.io.tables import read_table

ACROSS_PATIENTS = ("leave_one_patient_out", "kfold", "split_file")
WITHIN_PATIENT = ("patient_specific", "patient_time", "time_series", "retrospective")
_SPLIT_HEADINGS = {"subject": ("subject", "patient", "participant_id"), "split": ("split", "fold", "set")}


class Fold(NamedTuple):
    """The subjects on both sides of one fold. Within a patient, the same subject stands on both.

    Attributes:
        number: The fold's index, or None if everyone is trained on.
        train: The subjects who are trained on.
        test: The subjects who are held out.
    """

    number: int | None
    train: list[str]
    test: list[str]


def make_folds(
    subjects: list[str],
    protocol: str,
    n_folds: int,
    split_file: str | None,
    seed: int,
    alias_of: Callable[[str], str] = str,
) -> list[Fold]:
    """Returns all folds of a protocol. `alias_of` gives what a name in the split file is in the cohort."""
    if protocol in WITHIN_PATIENT:
        return [Fold(number, [subject], [subject]) for number, subject in enumerate(subjects)]
    if len(subjects) < 2:
        raise InputError(
            f"protocol={protocol} needs two subjects, and the cohort has only {listing(subjects)}. "
            "Use fold=none to train on everything, or protocol=patient_specific."
        )
    if protocol == "split_file":
        groups = _read_groups(subjects, split_file, alias_of)
    elif protocol == "kfold":
        require_number("n_folds", n_folds, 2, len(subjects), whole=True)
        order = np.random.default_rng(seed).permutation(len(subjects))
        groups = {number: sorted(subjects[i] for i in order[number::n_folds]) for number in range(n_folds)}
    else:
        groups = {number: [subject] for number, subject in enumerate(subjects)}
    return [
        Fold(number, [subject for subject in subjects if subject not in group], group)
        for number, group in groups.items()
    ]


def validation_fold(fold: Fold, patients: Collection[str], share: float, seed: int) -> Fold:
    """Returns a fold without its test subjects, which holds out a share of its training subjects instead.

    The `patients`, who have seizures, are shared out apart from the others, so that both sides get some.
    """
    rng = np.random.default_rng(seed)
    with_seizures = [subject for subject in fold.train if subject in patients]
    others = [subject for subject in fold.train if subject not in patients]
    if len(with_seizures) < 2:
        raise InputError("A search needs two training subjects with seizures, one of them to validate on. Add some.")
    count = min(max(1, round(share * len(with_seizures))), len(with_seizures) - 1)
    held_out = {*rng.permutation(with_seizures)[:count], *rng.permutation(others)[: int(share * len(others))]}
    train = [subject for subject in fold.train if subject not in held_out]
    return Fold(fold.number, train, [subject for subject in fold.train if subject in held_out])


def _read_groups(subjects: list[str], split_file: str | None, alias_of: Callable[[str], str]) -> dict[int, list[str]]:
    """Returns the subjects that each fold holds out, from a table that says `train`, `test` or a fold's number."""
    if not split_file:
        raise InputError("protocol=split_file needs split_file=FILE, a table with the columns subject and split.")
    path = Path(split_file).expanduser()
    rows = read_table(path, _SPLIT_HEADINGS, lambda found: len(found) == 2, "the columns subject and split")
    index = SubjectIndex(subjects)
    held_out_by: dict[str, int | None] = {}
    for row in rows:
        subject = index.find(alias_of(row["subject"]))
        if subject is None:
            raise row.error(
                f"the cohort has no subject {row['subject']!r} (it has {listing(subjects)}). Correct the row."
            )
        word = row["split"].lower().removesuffix(".0")
        if word not in ("train", "test") and not word.isdecimal():
            raise row.error(f"the split {row['split']!r} is not known. Write train, test, or a fold's number.")
        number = int(word) if word.isdecimal() else {"train": None, "test": 0}[word]
        if held_out_by.setdefault(subject, number) != number:
            raise row.error(f"{subject} already stands in another split, and one person may have only one.")

    missing = [subject for subject in subjects if subject not in held_out_by]
    if missing:
        raise InputError(
            f"{split_file} does not place {listing(missing)}. Add them, or leave them out with data.exclude."
        )
    if len(set(held_out_by.values())) < 2:
        raise InputError(f"{split_file} needs subjects on both sides. Mark some as train and some as test.")
    numbers = sorted({number for number in held_out_by.values() if number is not None})
    return {number: [subject for subject in subjects if held_out_by[subject] == number] for number in numbers}


def choose_folds(
    cohort: Cohort,
    protocol: str,
    fold: int | str | None,
    subject: str | int | None = None,
    n_folds: int = 5,
    split_file: str | None = None,
    seed: int = 0,
) -> tuple[str, list[Fold]]:
    """Returns the protocol that applies, and the folds that were asked for.

    Args:
        cohort: Everyone.
        protocol: The protocol that was asked for. It gives way to "none" or "other_cohort".
        fold: A fold's index, "all", or "none" or None to train on everyone.
        subject: Picks the fold that holds this subject out, instead of `fold`.
        n_folds: The number of groups for "kfold".
        split_file: The table for "split_file".
        seed: Decides the groups of "kfold".
    """
    require_choice("protocol", protocol, (*ACROSS_PATIENTS, *WITHIN_PATIENT, "other_cohort"))
    held_out = [name for name in cohort.subjects if name in cohort.test_subjects]
    others = [name for name in cohort.subjects if name not in cohort.test_subjects]
    if fold in ("none", "None", None) and subject is None:
        return "none", [Fold(None, others, [])]
    if len(cohort.subjects) > 1 and (held_out or protocol in ACROSS_PATIENTS):
        require_identified(cohort)
    if held_out:
        return "other_cohort", [Fold(0, others, held_out)]
    if protocol == "other_cohort":
        raise InputError("protocol=other_cohort has no cohort to test on. Name one with data.test_root=DIR.")

    folds = make_folds(others, protocol, n_folds, split_file, seed, cohort.alias_of)
    if subject is not None:
        tested = [name for candidate in folds for name in candidate.test]
        name = match_subject(cohort.alias_of(str(subject)), tested)
        if name is None:
            raise InputError(f"No fold holds out subject={subject}. Choose one of: {listing(tested)}.")
        return protocol, [candidate for candidate in folds if name in candidate.test]
    if fold == "all":
        return protocol, folds
    chosen = [candidate for candidate in folds if candidate.number == fold and not isinstance(fold, bool)]
    if not chosen:
        raise InputError(
            f"fold={fold} does not exist: there are {len(folds)} folds. "
            f"Choose from {folds[0].number} to {folds[-1].number}, all, or none."
        )
    return protocol, chosen


def with_fewer_patients(fold: Fold, patients: Sequence[str], count: int, seed: int) -> Fold:
    """Returns a fold that trains on so many of its `patients`, and on all its people without seizures.

    With one seed, a larger count has all the patients of a smaller one.
    """
    if count > len(patients):
        raise InputError(
            f"data.train_subjects={count} is more than the {len(patients)} people with seizures whom fold "
            f"{fold.number} trains on. Lower it, or give null for all."
        )
    dropped = set(np.random.default_rng(seed).permutation(patients)[count:])
    return fold._replace(train=[subject for subject in fold.train if subject not in dropped])
