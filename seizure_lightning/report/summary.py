"""A sweep's tables for the terminal, CSV, Markdown and LaTeX, and its figure against the sequence length."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from seizure_lightning.console import show_table
from seizure_lightning.evaluation.alarms import Alarms
from seizure_lightning.evaluation.metrics import PER_EVENT, PER_SECOND, TITLES, totals_of
from seizure_lightning.evaluation.statistics import bootstrap_interval
from seizure_lightning.intervals import SECONDS_PER_HOUR
from seizure_lightning.io.files import write_csv, write_text
from seizure_lightning.report import style
from seizure_lightning.report.tables import latex, markdown, markdown_text, number

SUMMARY_COLUMNS = ["row", "cohort", "protocol", "seeds", "metric", "mean", "std", "low", "high", "patients"]
_CAPTION = "mean ± SD over patients [95% bootstrap interval of the mean]"
_OWN = f"Logged by the models, on all seconds of each fold: {_CAPTION}"
_BY_PATIENT = "MCC by patient, for each row"
_ALARMS = "Seizures found and false alarms, pooled over people, as means over the seeds"
_HEADLINE = ["mcc", "auc_roc"]  # all that fits a terminal
_PLOTTED = ["accuracy", "sensitivity", "specificity", "mcc", "auc_roc", "auc_pr"]
Table = tuple[list[str], list[list[Any]]]  # a header and rows


class Statistics(NamedTuple):
    """One metric over the patients for whom it is defined. `low` and `high` bound the mean's 95% interval."""

    mean: float | None
    std: float | None
    low: float | None
    high: float | None
    patients: int


class Line(NamedTuple):
    """One row of a sweep, with each subject's metrics as their mean over the seeds, and alarms summed over all."""

    name: str
    cohort: str
    protocol: str
    t_l: int | None
    seeds: int
    subjects: Mapping[str, Mapping[str, Any]]
    alarms: Alarms | None = None

    def statistics(self, key: str) -> Statistics:
        """Returns the statistics of one metric over the subjects."""
        values = [metrics.get(key) for metrics in self.subjects.values()]
        totals = totals_of([{key: value} for value in values], [key])
        return Statistics(totals["mean"][key], totals["std"][key], *bootstrap_interval(values), totals["count"][key])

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


def _own_keys(lines: Sequence[Line]) -> list[str]:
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


def show_tables(lines: Sequence[Line]) -> None:
    """Prints the headline metrics of each row, and each patient's MCC."""
    show_table(f"Per second: {_CAPTION}", *_by_row(lines, _HEADLINE))
    if own := _own_keys(lines):
        show_table(_OWN, *_by_row(lines, own))
    show_table(_ALARMS, *_pooled(lines))
    show_table(_BY_PATIENT, *_by_patient(lines))


def write_tables(path_of: Callable[[str], Path], lines: Sequence[Line], notes: Sequence[str]) -> None:
    """Writes `summary.csv`, `patients.csv`, `summary.md` and `summary.tex`, each where `path_of` puts its name."""
    own = _own_keys(lines)
    keys = [*PER_SECOND, *PER_EVENT, *own]
    summary_rows = []
    patient_rows = []
    for line in lines:
        row = [line.name, line.cohort, line.protocol]
        summary_rows += [[*row, line.seeds, key, *line.statistics(key)] for key in keys]
        patient_rows += [[*row, subject, *map(metrics.get, keys)] for subject, metrics in line.subjects.items()]
    write_csv(path_of("summary.csv"), SUMMARY_COLUMNS, summary_rows)
    write_csv(path_of("patients.csv"), ["row", "cohort", "protocol", "subject", *keys], patient_rows)

    tables = {
        f"Per second: {_CAPTION}": _by_row(lines, list(PER_SECOND)),
        f"SzCORE: {_CAPTION}": _by_row(lines, list(PER_EVENT)),
        **({_OWN: _by_row(lines, own)} if own else {}),
        _ALARMS: _pooled(lines),
        _BY_PATIENT: _by_patient(lines),
    }
    in_markdown = [markdown(title, *table) for title, table in tables.items()]
    write_text(path_of("summary.md"), "\n".join([*in_markdown, *(markdown_text(note) + "\n" for note in notes)]))
    caution = "".join(f". {note}" for note in notes if "Caution" in note)
    in_latex = [latex(title + (caution if "SzCORE" in title else ""), *table) for title, table in tables.items()]
    write_text(path_of("summary.tex"), "\n".join(in_latex))


def plot_t_l(path: Path, lines: Sequence[Line]) -> None:
    """Draws six metrics against the sequence length, with a curve for the rows that differ in nothing else."""
    with_length = sorted((line for line in lines if line.t_l), key=lambda line: line.t_l or 0)
    curves: dict[str, list[Line]] = {}
    for line in with_length:
        curves.setdefault(re.sub(r" t_l=\d+", "", line.name) + f", {line.cohort}", []).append(line)
    with style.look():
        figure = Figure(figsize=(11, 6), layout="constrained")
        for axes, key in zip(figure.subplots(2, 3, sharex=True).flat, _PLOTTED):
            axes.set_prop_cycle(color=style.PALETTE)
            for name, curve in curves.items():
                lengths = [line.t_l for line in curve]
                mean, _, low, high, _ = np.array([line.statistics(key) for line in curve], float).T
                (drawn,) = axes.plot(lengths, mean, "o-", label=name)
                axes.fill_between(lengths, low, high, color=drawn.get_color(), alpha=0.15, linewidth=0)
            axes.set(title=TITLES[key], xticks=[line.t_l for line in with_length])
        figure.supxlabel("Sequence length T_L (s)")
        figure.suptitle("Mean over patients, with its 95% bootstrap interval")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
        style.save(figure, path)
