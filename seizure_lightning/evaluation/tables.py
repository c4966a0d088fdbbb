"""Metrics as text: in the terminal, in Markdown and in LaTeX. Names come from users, and must stay plain text."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from seizure_lightning.console import show_table
from seizure_lightning.evaluation.metrics import TITLES

_SYMBOLS = "pm dagger alpha beta gamma delta theta mu nu sigma psi"
_LATEX = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        **{sign: f"{{{sign}}}" for sign in "[]*"},  # after the end of a row, these would be its options
        **{sign: f"$\\{name}$" for sign, name in zip("±†αβγδθμνσψ", _SYMBOLS.split())},
        "′": "$'$",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
#: The signs that can begin markup. An underscore within a word cannot, and a bracket needs a link after it.
_MARKDOWN = re.compile(r"[\\|<>*`&~$]|(?<![^\W_])_|_(?![^\W_])|\[(?![-\d.,% n/a]*\](?![(\[:]))|(?<=\])\(|^[#+]")


def number(value: float | None) -> str:
    """Returns a metric with about three significant digits, or "n/a" if it is undefined."""
    if value is None:
        return "n/a"
    if abs(value) >= 100:
        return f"{value:.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.3f}"


def show_metrics(
    title: str, subjects: Sequence[Mapping[str, Any]], totals: Mapping[str, Any], keys: Sequence[str]
) -> None:
    """Prints the metrics `keys` of each subject and, below them, the mean and SD from `metrics.aggregate`."""
    keys = [key for key in keys if key in totals["mean"]]
    if not keys:
        return
    rows = [[subject["subject"], *(number(subject.get(key)) for key in keys)] for subject in subjects]
    if len(subjects) > 1:
        rows.append(["mean", *(number(totals["mean"][key]) for key in keys)])
        rows.append(["SD", *(number(totals["std"][key]) for key in keys)])
        if any(totals["count"][key] < len(subjects) for key in keys):
            rows.append(["defined for", *(totals["count"][key] for key in keys)])
    show_table(title, ["Subject", *(TITLES[key] for key in keys)], rows)


def show_frame(title: str, table: pd.DataFrame) -> None:
    """Prints a table, with its figures rounded."""

    def text(value: object) -> object:
        return "n/a" if pd.isna(value) else number(value) if isinstance(value, float) else value

    show_table(title, list(table.columns), [list(map(text, row)) for row in table.itertuples(index=False)])


def markdown_text(text: object) -> str:
    """Returns text on one line, with a backslash before whatever Markdown would take for markup."""
    return _MARKDOWN.sub(r"\\\g<0>", " ".join(str(text).split()))


def markdown(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Returns a table in Markdown, below its title."""
    lines = ["| " + " | ".join(map(markdown_text, cells)) + " |\n" for cells in [header, ["---"] * len(header), *rows]]
    return f"{title}\n\n" + "".join(lines)


def latex_text(text: object) -> str:
    """Returns text on one line, in which LaTeX finds no command."""
    return " ".join(str(text).split()).translate(_LATEX)
