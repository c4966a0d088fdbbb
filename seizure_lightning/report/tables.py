"""Metrics as text."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from seizure_lightning.console import show_table
from seizure_lightning.evaluation.metrics import TITLES

_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"±": r"$\pm$", "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
)


def number(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 3}f}"


def show_metrics(
    title: str, subjects: Sequence[Mapping[str, Any]], totals: Mapping[str, Any], keys: Sequence[str]
) -> None:
    """A row for each subject, and below them the mean and SD from `metrics.aggregate`."""
    keys = [key for key in keys if key in totals["mean"]]
    if not keys:
        return
    rows = [[subject["subject"], *(number(subject.get(key)) for key in keys)] for subject in subjects]
    if len(subjects) > 1:
        rows += [
            [label, *(number(totals[part][key]) for key in keys)] for label, part in (("mean", "mean"), ("SD", "std"))
        ]
        if any(totals["count"][key] < len(subjects) for key in keys):
            rows.append(["defined for", *(totals["count"][key] for key in keys)])
    show_table(title, ["Subject", *(TITLES[key] for key in keys)], rows)


def markdown(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(re.sub(r"([|<*`\\])", r"\\\1", str(cell)) for cell in cells) + " |\n"

    return f"{title}\n\n" + "".join(map(line, [header, ["---"] * len(header), *rows]))


def latex(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A table for the booktabs package."""

    def line(cells: Sequence[object]) -> str:
        return " & ".join(str(cell).translate(_LATEX) for cell in cells)

    head, *body = (line(cells) + r" \\" for cells in [header, *rows])
    opening = [r"\begin{table}", rf"\caption{{{line([title])}}}", rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"]
    closing = [r"\bottomrule", r"\end{tabular}", r"\end{table}", ""]
    return "\n".join([*opening, r"\toprule", head, r"\midrule", *body, *closing])
