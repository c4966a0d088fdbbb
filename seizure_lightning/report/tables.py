"""Metrics as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from seizure_lightning.console import show_table
from seizure_lightning.evaluation.metrics import TITLES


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
