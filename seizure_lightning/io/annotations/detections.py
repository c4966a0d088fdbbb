"""Recognising the event files that `detect` wrote, so that they are not taken for a reader's marks."""

import re
from pathlib import Path

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.io.annotations.event_files import SZCORE_COLUMNS
from seizure_lightning.io.files import first_line, read_text, sha256_of
from seizure_lightning.io.outputs import HIDDEN_FOLDER, recorded_checksums

SCORES_HEADER = ("second", "score")
#: This file exists in a folder of detections while a new result replaces the old one.
REPLACING = Path(HIDDEN_FOLDER, "replacing")
#: A row as `detect` writes it: whole seconds, and a confidence.
_OUR_ROW = re.compile(
    r"\d+\.00\t\d+\.00\tsz\t[01]\.\d\d\t[^\t]+\t[^\t]+\t\d+\.?\d*|0\.00\t[\d.]+\tbckg\tn/a\tn/a\t[^\t]+\t\d+\.?\d*"
)
_ROUNDING = 0.006
_BYTES_A_SECOND = 100  # more than a row of our scores has


def owner_of(events: Path) -> str:
    """Returns the name under which `detect` records the files that belong to one event file."""
    return f"detect {events.name}"


def beside(events: Path, ending: str) -> Path:
    """Returns the path of a file that goes with an event file, such as its "_scores.csv"."""
    return events.with_name(events.stem + ending)


def require_one_result(found: Path) -> None:
    """Raises an `InputError` if `detect` was stopped while it replaced the folder that `found` is or lies in."""
    for folder in (found, *found.absolute().parents):
        if (folder / REPLACING).exists():
            raise InputError(f"{folder} holds parts of two results, since detect was stopped. Run that command again.")


def is_detection(events: Path) -> bool:
    """Returns whether an event file is as `detect` wrote it. Once a reader has changed it, it counts as their marks."""
    checksums = recorded_checksums(events.parent, owner_of(events), events.name)
    if checksums is not None:
        return sha256_of(events) in checksums
    return follows_from_its_scores(events)


def follows_from_its_scores(events: Path) -> bool:
    """Returns whether an event file without a record is what `detect` makes of the scores beside it.

    An old result has no record, and a copy may have lost its own. A row that a reader has added or moved shows in
    its form, or in a confidence that is not that of its scores.
    """
    scores_path = beside(events, "_scores.csv")
    if first_line(scores_path) != ",".join(SCORES_HEADER) or first_line(events) != "\t".join(SZCORE_COLUMNS):
        return False
    rows = read_text(events).splitlines()[1:]
    if not rows or not all(_OUR_ROW.fullmatch(row) for row in rows):
        return False
    if scores_path.stat().st_size > _BYTES_A_SECOND * (1 + float(rows[0].rpartition("\t")[2] or 0)):
        return False
    try:
        scores = np.loadtxt(scores_path, delimiter=",", skiprows=1, usecols=1, ndmin=1)
    except ValueError:
        return False
    for onset, duration, kind, confidence, *_ in (row.split("\t") for row in rows):
        inside = scores[int(float(onset)) : int(float(onset) + float(duration))]
        if kind == "sz" and not (len(inside) > 0 and _could_be_confidence(float(confidence), float(inside.mean()))):
            return False
    return True


def _could_be_confidence(confidence: float, score: float) -> bool:
    """Returns whether one of the built-in detectors turns a mean score into this confidence."""
    candidates = (score, (score + 1) / 2, score**2 / (1 + score**2))
    return any(abs(confidence - candidate) < _ROUNDING for candidate in candidates)
