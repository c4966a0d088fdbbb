"""Dividing a cohort's people by a column about them, from `participants.tsv` or from the label table."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.cohort.subjects import SubjectIndex
from seizure_lightning.errors import InputError, advice, listing
from seizure_lightning.io.tables import TABLE_SUFFIXES, heading_key, read_table

UNKNOWN = "unknown"
_BLANK = ("", "n/a", "na", "nan", "none", "-", "?", UNKNOWN)
_SUBJECT = {"subject": ("participant_id", "subject", "patient", "participant", "subject id", "patient id", "id")}
_MOST_NUMBERS = 5  # more different ones are put into three ranges

#: Each subject's cells, by their heading.
About = dict[str, dict[str, set[str]]]


def _key_of(heading: str) -> str:
    """Returns what a column is known by, which leaves out a unit such as that of "Age (years)"."""
    return heading_key(re.sub(r"(?<=.)[(\[].*", "", heading))


def about_people(parts: Sequence[Cohort], roots: Sequence[Path], whole: Cohort) -> About:
    """Returns what is written of each subject of `whole`, which was combined from the `parts` in those `roots`."""
    about: About = {subject: {} for subject in whole.subjects}
    names = iter(entry.subject for entry in whole.entries)
    for part, root in zip(parts, roots):
        name_in_whole = {entry.subject: next(names) for entry in part.entries}
        cells = [(name, column, cell) for name, own in part.about.items() for column in own for cell in own[column]]
        subjects = SubjectIndex(part.subjects)
        for path in sorted(root.glob("*")):
            if path.stem.casefold() != "participants" or path.suffix.casefold() not in TABLE_SUFFIXES:
                continue
            for row in read_table(path, _SUBJECT, bool, "a column participant_id"):
                cells += [(subjects.find(row["subject"]) or "", *pair) for pair in row.others.items()]
        for subject, column, cell in cells:
            if subject in name_in_whole:
                about[name_in_whole[subject]].setdefault(_key_of(column), set()).add(cell.strip())
    return about


def _number(text: str) -> float:
    """Returns the number in a cell, or NaN. BIDS writes an age of over 88 as 89+."""
    return float(text.replace(",", ".").rstrip("+")) if re.fullmatch(r"-?\d+([.,]\d+)?\+?", text) else math.nan


def _in_ranges(numbers: Mapping[str, float]) -> dict[str, str]:
    """Returns each subject's range, of three that hold about equally many."""
    values = np.array(list(numbers.values()))
    third = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
    ends = [(values[third == own].min(), values[third == own].max()) for own in third]
    return {name: f"{low:g} to {high:g}" if low < high else f"{low:g}" for name, (low, high) in zip(numbers, ends)}


def groups_by(about: About, column: str) -> dict[str, list[str]]:
    """Returns the subjects of each group in a column, in order. Those of whom it says nothing come last."""
    spelling: dict[str, str] = {}
    value_of = {}
    for subject, cells in about.items():
        given = sorted(cell for cell in cells.get(_key_of(column), ()) if cell.casefold() not in _BLANK)
        values = {f"{_number(cell):g}" if math.isfinite(_number(cell)) else cell for cell in given}
        values = {spelling.setdefault(value.casefold(), value) for value in sorted(values)}
        if len(values) > 1:
            raise InputError(f"--by {column}: {subject} has {listing(sorted(values), 4)}. Give each patient one value.")
        if values:
            value_of[subject] = values.pop()
    if not value_of:
        known = ["type", *sorted({heading for cells in about.values() for heading in cells if heading})]
        raise InputError(f"--by {column}: no table says that of anybody. {advice(column, known)}")

    numbers = {subject: _number(value) for subject, value in value_of.items()}
    are_numbers = all(map(math.isfinite, numbers.values()))
    if are_numbers and len(set(numbers.values())) > _MOST_NUMBERS:
        value_of = _in_ranges(numbers)
    groups: dict[str, list[str]] = {}
    for subject in sorted(value_of, key=lambda subject: numbers[subject] if are_numbers else value_of[subject]):
        groups.setdefault(value_of[subject], []).append(subject)
    if others := [subject for subject in about if subject not in value_of]:
        groups[UNKNOWN] = others
    return groups
