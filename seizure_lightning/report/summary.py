"""A sweep's tables for the terminal, CSV, Markdown and LaTeX, and its figure against T_L."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from seizure_lightning.console import show_table
from seizure_lightning.evaluation.metrics import PER_EVENT, PER_SECOND, TITLES, aggregate
from seizure_lightning.evaluation.statistics import bootstrap_interval
from seizure_lightning.io.files import write_csv, write_text
from seizure_lightning.report import style
from seizure_lightning.report.tables import latex, markdown, number

_CAPTION = "mean ± SD over patients [95% bootstrap interval of the mean]"
_HEADLINE = ["mcc", "auc_roc"]  # all that fits a terminal


class Line(NamedTuple):
    name: str
    cohort: str
    protocol: str
    t_l: int | None
    seeds: int
    subjects: Mapping[str, Mapping[str, Any]]  #: each one's metrics, as a mean over the seeds

    def statistics(self, key: str) -> tuple[Any, ...]:
        """Mean, SD, the interval's ends, and the number of patients for whom the metric is defined."""
        totals = aggregate([{key: figures.get(key)} for figures in self.subjects.values()])
        interval = bootstrap_interval([figures.get(key) for figures in self.subjects.values()])
        return totals["mean"][key], totals["std"][key], *interval, totals["count"][key]

    def cell(self, key: str) -> str:
        *values, count = self.statistics(key)
        mean, sd, low, high = map(number, values)
        text = mean if count < 2 else f"{mean} ± {sd} [{low}, {high}]"
        return f"{text} (n={count})" if 0 < count < len(self.subjects) else text


def _table(lines: Sequence[Line], keys: Sequence[str]) -> tuple[list[str], list[list[Any]]]:
    header = ["Row", "Cohort", "Protocol", "Patients", "Seeds", *(TITLES[key] for key in keys)]
    return header, [
        [f"{i}. {line.name}", line.cohort, line.protocol, len(line.subjects), line.seeds, *map(line.cell, keys)]
        for i, line in enumerate(lines, 1)
    ]


def _by_patient(lines: Sequence[Line]) -> tuple[list[str], list[list[Any]]]:
    subjects = list(dict.fromkeys(subject for line in lines for subject in line.subjects))
    cells = [[subject, *(number(line.subjects.get(subject, {}).get("mcc")) for line in lines)] for subject in subjects]
    return ["Subject", *map(str, range(1, len(lines) + 1))], cells


def write_tables(folder: Path, lines: Sequence[Line], notes: Sequence[str]) -> None:
    keys = [*PER_SECOND, *PER_EVENT]
    write_csv(
        folder / "summary.csv",
        ["row", "cohort", "protocol", "seeds", "metric", "mean", "std", "low", "high", "patients"],
        ([*line[:3], line.seeds, key, *line.statistics(key)] for line in lines for key in keys),
    )
    write_csv(
        folder / "patients.csv",
        ["row", "cohort", "protocol", "subject", *keys],
        ([*line[:3], subject, *map(own.get, keys)] for line in lines for subject, own in line.subjects.items()),
    )
    tables = {
        f"Per second: {_CAPTION}": _table(lines, list(PER_SECOND)),
        f"SzCORE: {_CAPTION}": _table(lines, list(PER_EVENT)),
        "MCC by patient, for each row": _by_patient(lines),
    }
    write_text(folder / "summary.md", "\n".join([*(markdown(t, *table) for t, table in tables.items()), *notes, ""]))
    write_text(folder / "summary.tex", "\n".join(latex(title, *table) for title, table in tables.items()))
    show_table(f"Per second: {_CAPTION}", *_table(lines, _HEADLINE))
    show_table("MCC by patient, for each row", *_by_patient(lines))
    print("\n".join(note for note in notes if not note.startswith(("failed", "missing", "unusable"))))


def plot_t_l(path: Path, lines: Sequence[Line]) -> None:
    curves: dict[str, list[Line]] = {}
    for line in sorted((line for line in lines if line.t_l), key=lambda line: line.t_l or 0):
        curves.setdefault(re.sub(r" t_l=\d+", "", line.name) + f", {line.cohort}", []).append(line)
    with style.look():
        figure = Figure(figsize=(11, 6), layout="constrained")
        keys = ["accuracy", "sensitivity", "specificity", "mcc", "auc_roc", "auc_pr"]
        for axes, key in zip(figure.subplots(2, 3, sharex=True).flat, keys):
            for index, (name, curve) in enumerate(curves.items()):
                mean, _, low, high, _ = zip(
                    *([float("nan") if v is None else v for v in p.statistics(key)] for p in curve)
                )
                x, colour = [line.t_l for line in curve], style.PALETTE[index % len(style.PALETTE)]
                axes.plot(x, mean, "o-", color=colour, label=name)
                axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.set(title=TITLES[key], xticks=sorted({line.t_l for line in lines if line.t_l}))
        figure.supxlabel("Sequence length T_L (s)")
        figure.suptitle("Mean over patients, with its 95% bootstrap interval")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
        style.save(figure, path)
