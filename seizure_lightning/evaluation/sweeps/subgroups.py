"""`summarize --by`: each row's results by a column about the patients, or by the seizures' own type."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.cohort.layouts import read_each
from seizure_lightning.cohort.options import Options
from seizure_lightning.cohort.selection import combine
from seizure_lightning.cohort.subgroups import About, about_people, groups_by
from seizure_lightning.cohort.synthetic import synthetic_cohort
from seizure_lightning.cohort.timeline import timelines_of
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.sweeps.jobs import Row
from seizure_lightning.evaluation.sweeps.tables import Line, Statistics
from seizure_lightning.io.annotations.events import SEIZURE, seizure_seconds
from seizure_lightning.io.files import digest

TYPE = "type"


class People(NamedTuple):
    """The cohort that a row was run on, and what is written of its people."""

    cohort: Cohort
    about: About


def _listed(value: Any) -> list[str]:
    return [] if value is None else list(map(str, value if isinstance(value, list) else [value]))


def _read(data: Mapping[str, Any]) -> People:
    """Opens a run's cohort again. A run keeps nothing about its people, so that its folder can be shared."""
    roots = [Path(root).expanduser() for root in [*_listed(data["root"]), *_listed(data["test_root"])]]
    if lost := [root for root in roots if not root.exists()]:
        raise InputError(f"--by reads the cohort again, and {lost[0]} is not there. Run it from where train ran.")
    options = Options(**{field.name: data[field.name] for field in dataclasses.fields(Options) if field.name in data})
    parts = read_each(roots, options)
    if data["root"] is None:
        parts = [synthetic_cohort(**data["synthetic"]), *parts]
        roots = [Path("synthetic"), *roots]
    whole, _ = combine(parts, data.get("same_names", "error"))
    return People(whole, about_people(parts, roots, whole))


def people_of(rows: Sequence[Row], columns: Sequence[str]) -> list[People]:
    """Returns each row's people, having checked that they can be divided by all the columns."""
    by_settings: dict[str, People] = {}
    by_cohort: dict[str, People] = {}
    people = []
    for row in rows:
        if row.recorded is not None:  # another detector's events go with the row before them
            data = {key: value for key, value in row.recorded[0]["data"].items() if key != "train_subjects"}
            if digest(data) not in by_settings:
                by_settings[digest(data)] = _read(data)
            by_cohort[row.cohort] = by_settings[digest(data)]
        people.append(by_cohort[row.cohort])
        for column in set(columns) - {TYPE}:
            groups_by(people[-1].about, column)
    return people


def _by_column(line: Line, about: About, column: str, keys: Sequence[str]) -> Iterator[dict[str, Any]]:
    tested = {subject: about.get(subject, {}) for subject in line.subjects}
    for group, subjects in groups_by(about | tested, column).items():
        if of_group := {subject: line.subjects[subject] for subject in subjects if subject in tested}:
            part = dataclasses.replace(line, subjects=of_group, _statistics={})
            for key in keys:
                yield {"group": group, "metric": key, **dict(zip(Statistics._fields, part.statistics(key)))}


def _by_type(row: Row, cohort: Cohort) -> Iterator[dict[str, Any]]:
    """Yields each type's held-out seizures, with the share that is found and that of their seconds, over all seeds."""
    counts: dict[str, Counter[str]] = {}
    patients: dict[str, set[str]] = {}
    seeds = len({seed for by_seed in row.runs.values() for seed in by_seed})
    for patient in (one for one in timelines_of(cohort) if one.subject in row.runs):
        seizures = patient.layer().seizures
        for timelines in row.runs[patient.subject].values():
            by_name = {timeline.name: timeline for timeline in timelines}
            for seizure in seizures:
                seconds = detected = 0
                for file, mark in (part for part in seizure.parts if part.file.entry.name in by_name):
                    timeline = by_name[file.entry.name]
                    in_file = mark._replace(onset=round(mark.onset - file.offset, 6))
                    own = seizure_seconds([in_file], len(timeline.scores)) & timeline.counted
                    if not timeline.seizure[own].all():
                        raise InputError(
                            f"The marks of {timeline.name} have changed since its run. Run the sweep again."
                        )
                    seconds += int(own.sum())
                    detected += int(timeline.detected[own].sum())
                if seconds > 0:
                    kind = "no type" if seizure.mark.type == SEIZURE else seizure.mark.type.casefold()
                    patients.setdefault(kind, set()).add(patient.subject)
                    tally = {"seizures": 1, "found": int(detected > 0), "seconds": seconds, "detected": detected}
                    counts.setdefault(kind, Counter()).update(tally)
    for kind, count in sorted(counts.items()):
        yield {
            "group": kind,
            "patients": len(patients[kind]),
            "seizures": count["seizures"] / seeds,
            "found": count["found"] / seeds,
            "share_found": count["found"] / count["seizures"],
            "share_of_seconds": count["detected"] / count["seconds"],
        }


def table_by(
    column: str, rows: Sequence[Row], lines: Sequence[Line], people: Sequence[People], keys: Sequence[str]
) -> pd.DataFrame:
    """Returns the metrics `keys` of each row in each group of a column or, for `TYPE`, its seizures found."""
    table = []
    for row, line, (cohort, about) in zip(rows, lines, people):
        groups = _by_type(row, cohort) if column == TYPE else _by_column(line, about, column, keys)
        table += [{"row": line.name, "cohort": line.cohort, **group} for group in groups]
    return pd.DataFrame(table)
