"""A sweep's tables for the terminal, CSV and Markdown."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from seizure_lightning.console import show_table
from seizure_lightning.evaluation.alarms import Alarms
from seizure_lightning.evaluation.metrics import PER_EVENT, PER_SECOND, TITLES, totals_of
from seizure_lightning.evaluation.statistics import bootstrap_interval
from seizure_lightning.evaluation.tables import markdown, markdown_text, number
from seizure_lightning.intervals import SECONDS_PER_HOUR
from seizure_lightning.io.files import write_csv, write_text

SUMMARY_COLUMNS = ["row", "cohort", "protocol", "seeds", "metric", "mean", "std", "low", "high", "patients"]
_CAPTION = "mean ± SD over patients [95% bootstrap interval of the mean]"
_OWN = f"Logged by the models, on all seconds of each fold: {_CAPTION}"
_BY_PATIENT = "MCC by patient, for each row"
_ALARMS = "Seizures found and false alarms, pooled over people, as means over the seeds"
Table = tuple[list[str], list[list[Any]]]  # a header and rows


class Statistics(NamedTuple):
    """One metric over the patients for whom it is defined. `low` and `high` bound the mean's 95% interval."""

    mean: float | None
    std: float | None
    low: float | None
    high: float | None
    patients: int


@dataclass(eq=False)
class Line:
    """One row of a sweep, with each subject's metrics as their mean over the seeds, and alarms summed over all."""

    name: str
    own_name: str  #: before a user gave it another
    cohort: str
    protocol: str
    t_l: int | None
    seeds: int
    subjects: Mapping[str, Mapping[str, Any]]
    alarms: Alarms | None = None
    trained_on: int | None = None  #: the people with seizures
    _statistics: dict[str, Statistics] = field(default_factory=dict)

    @property
    def is_held_out(self) -> bool:
        """Whether nothing in its figures has seen the test labels."""
        return "RETROSPECTIVE" not in self.protocol and "SEEN" not in self.protocol

    def statistics(self, key: str) -> Statistics:
        """Returns the statistics of one metric over the subjects."""
        if key not in self._statistics:
            values = [metrics.get(key) for metrics in self.subjects.values()]
            totals = totals_of([{key: value} for value in values], [key])
            mean, std, count = (totals[kind][key] for kind in ("mean", "std", "count"))
            self._statistics[key] = Statistics(mean, std, *bootstrap_interval(values), count)
        return self._statistics[key]

    def cell(self, key: str) -> str:
        """Returns one metric as text, with the number of patients if it is not defined for all."""
        found = self.statistics(key)
        text = number(found.mean)
        if found.patients >= 2:
            text += f" ± {number(found.std)} [{number(found.low)}, {number(found.high)}]"
        if 0 < found.patients < len(self.subjects):
            text += f" (n={found.patients})"
        return text


def _by_row(lines: Sequence[Line], keys: Sequence[str]) -> Table:
    header = ["Row", "Cohort", "Protocol", "Patients", "Seeds", *(TITLES.get(key, key) for key in keys)]
    rows = [
        [f"{index}. {line.name}", line.cohort, line.protocol, len(line.subjects), line.seeds, *map(line.cell, keys)]
        for index, line in enumerate(lines, 1)
    ]
    return header, rows


def own_keys(lines: Sequence[Line]) -> list[str]:
    """Returns the metrics that the models logged themselves."""
    return sorted({key for line in lines for metrics in line.subjects.values() for key in metrics} - set(TITLES))


def _by_patient(lines: Sequence[Line]) -> Table:
    subjects = dict.fromkeys(subject for line in lines for subject in line.subjects)
    rows = [[subject, *(number(line.subjects.get(subject, {}).get("mcc")) for line in lines)] for subject in subjects]
    return ["Subject", *map(str, range(1, len(lines) + 1))], rows


def _pooled(lines: Sequence[Line]) -> Table:
    rows = []
    for index, line in enumerate(lines, 1):
        if (alarms := line.alarms) is not None:
            found = f"{alarms.found / line.seeds:g} of {alarms.seizures / line.seeds:g}"
            hours = f"{alarms.seconds / line.seeds / SECONDS_PER_HOUR:.3g}"
            flagged = f"{alarms.flagged / alarms.seconds:.2%}" if alarms.seconds else "n/a"
            rows.append([f"{index}. {line.name}", line.cohort, found, number(alarms.per_day), flagged, hours])
    return ["Row", "Cohort", "Found", "False alarms a day", "Background flagged", "Hours of background"], rows


def show_tables(lines: Sequence[Line], keys: Sequence[str]) -> None:
    """Prints some metrics of each row, and each patient's MCC."""
    show_table(f"Each row: {_CAPTION}", *_by_row(lines, keys))
    if own := own_keys(lines):
        show_table(_OWN, *_by_row(lines, own))
    show_table(_ALARMS, *_pooled(lines))
    show_table(_BY_PATIENT, *_by_patient(lines))


def write_tables(
    path_of: Callable[[str], Path], lines: Sequence[Line], notes: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Writes `summary.csv`, `patients.csv` and `summary.md`, each where `path_of` puts it. Returns the first two."""
    own = own_keys(lines)
    keys = [*PER_SECOND, *PER_EVENT, *own]
    summary_rows = []
    patient_rows = []
    for line in lines:
        row = [line.name, line.cohort, line.protocol]
        summary_rows += [[*row, line.seeds, key, *line.statistics(key)] for key in keys]
        patient_rows += [[*row, subject, *map(metrics.get, keys)] for subject, metrics in line.subjects.items()]
    write_csv(path_of("summary.csv"), SUMMARY_COLUMNS, summary_rows)
    patient_columns = ["row", "cohort", "protocol", "subject", *keys]
    write_csv(path_of("patients.csv"), patient_columns, patient_rows)

    tables = {
        f"Per second: {_CAPTION}": _by_row(lines, list(PER_SECOND)),
        f"SzCORE: {_CAPTION}": _by_row(lines, list(PER_EVENT)),
        **({_OWN: _by_row(lines, own)} if own else {}),
        _ALARMS: _pooled(lines),
        _BY_PATIENT: _by_patient(lines),
    }
    in_markdown = [markdown(title, *table) for title, table in tables.items()]
    write_text(path_of("summary.md"), "\n".join([*in_markdown, *(markdown_text(note) + "\n" for note in notes)]))
    return pd.DataFrame(summary_rows, columns=SUMMARY_COLUMNS), pd.DataFrame(patient_rows, columns=patient_columns)
