"""The files that `detect` writes beside its events, and telling those events from a reader's marks."""

import base64
import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from seizure_lightning.errors import InputError
from seizure_lightning.io.annotations.event_files import SZCORE_COLUMNS
from seizure_lightning.io.files import first_line, read_text, sha256_of, write_csv
from seizure_lightning.io.outputs import HIDDEN_FOLDER, recorded_checksums
from seizure_lightning.io.tables import heading_key

SCORES_HEADER = ("second", "score")
#: This file exists in a folder of detections while a new result replaces the old one.
REPLACING = Path(HIDDEN_FOLDER, "replacing")
#: A row as `detect` writes it: whole seconds, and a confidence.
_OUR_ROW = re.compile(
    r"\d+\.00\t\d+\.00\tsz\t[01]\.\d\d\t[^\t]+\t[^\t]+\t\d+\.?\d*|0\.00\t[\d.]+\tbckg\tn/a\tn/a\t[^\t]+\t\d+\.?\d*"
)
_ROUNDING = 0.006
_EVENT_BYTES_A_SECOND = 100  # more than a row of our scores has

_MOST_BYTES = 256 << 20  # those of the longest recording
_BYTES_A_SECOND = 400
_SPARE_BYTES = 4 << 20
_MOST_COLUMNS = 100

REASONS = "_reasons.csv"  #: what follows an event file's stem
_NAMED = 3  # channels for each second
_UNKNOWN = -128  # among the bytes of a page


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
    headings = tuple(first_line(scores_path).split(","))
    if headings[:2] != SCORES_HEADER or first_line(events) != "\t".join(SZCORE_COLUMNS):
        return False
    rows = read_text(events).splitlines()[1:]
    if not rows or not all(_OUR_ROW.fullmatch(row) for row in rows):
        return False
    if scores_path.stat().st_size > _EVENT_BYTES_A_SECOND * (1 + float(rows[0].rpartition("\t")[2] or 0)):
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


def _parsed(text: str) -> np.ndarray:
    """Returns the scores (seconds,) in a table, or raises a `ValueError` that says what is wrong with it."""
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    if text.partition("\n")[0].count(delimiter) >= _MOST_COLUMNS:
        raise ValueError(f"it has over {_MOST_COLUMNS} columns, which is the limit")
    if delimiter != ",":
        text = text.replace(",", ".")  # a decimal comma
    table = pd.read_csv(io.StringIO(text), sep=delimiter, skipinitialspace=True, float_precision="round_trip")
    headings = [heading_key(heading) for heading in table.columns]
    if any(headings.count(name) != 1 for name in SCORES_HEADER):
        raise ValueError("its first line does not name each of the two columns once")
    cells = np.column_stack([table.iloc[:, headings.index(name)] for name in SCORES_HEADER]).astype(float)
    seconds, scores = cells[~np.isnan(cells).all(axis=1)].T
    if len(misplaced := np.flatnonzero(seconds != np.arange(len(seconds)))) > 0:
        raise ValueError(f"it has second {seconds[misplaced[0]]:g} in the place of second {misplaced[0]}")
    if np.isinf(scores).any():
        raise ValueError(f"the score of second {np.isinf(scores).argmax()} is infinite")
    return scores


def scores_beside(events: Path, seconds: float = math.inf) -> np.ndarray | None:
    """Returns the scores (seconds,) beside an event file, with NaN for an empty cell, or None if there are none.

    A file that is far too large for so many `seconds` is refused unread.
    """
    path = beside(events, "_scores.csv")
    if not path.is_file():
        return None
    text = read_text(path, limit=int(min(_MOST_BYTES, _SPARE_BYTES + _BYTES_A_SECOND * seconds)))
    try:
        return _parsed(text.lstrip("\r\n"))
    except ValueError as error:
        raise InputError(
            f"{path} cannot be read: {str(error).strip()}. It needs the columns second and score, and a row for each "
            "second from 0. Mend it, or run its detector again."
        ) from None


class Reasons(NamedTuple):
    """The reasons for one recording's scores.

    Attributes:
        evidence: Log odds of a seizure by their kind, each shaped (seconds,). They add up, and are NaN if unknown.
        channels: The channels' names.
        leading: Each second's leading channels as indices into those, shaped (seconds, 3), with -1 for none.
    """

    evidence: dict[str, np.ndarray]
    channels: list[str]
    leading: np.ndarray

    @classmethod
    def from_runs(cls, runs: dict[int, np.ndarray], seconds: int, kinds: Sequence[str], channels: list[str]) -> Self:
        """Returns the reasons in what a detector decoded: the score, each of the `kinds`, and each channel's part."""
        evidence = np.full((len(kinds), seconds), np.nan, np.float32)
        leading = np.full((seconds, _NAMED), -1, np.int8)
        for start, decoded in runs.items():
            during = slice(start, start + len(decoded))
            evidence[:, during] = decoded[:, 1 : 1 + len(kinds)].T
            parts = decoded[:, 1 + len(kinds) :][:, : len(channels)]
            order = np.argsort(-parts, axis=1, kind="stable")[:, :_NAMED]
            leading[during, : order.shape[1]] = np.where(np.take_along_axis(parts, order, 1) > 0, order, -1)
        return cls(dict(zip(kinds, evidence)), channels, leading)

    def columns(self) -> dict[str, Any]:
        """Returns a table with a row for each second."""
        named = [" ".join(self.channels[index] for index in row if index >= 0) for row in self.leading.tolist()]
        rounded = {kind: values.astype(float).round(1).tolist() for kind, values in self.evidence.items()}
        return {"second": range(len(named)), **rounded, "channels": named}

    def write(self, path: Path) -> None:
        """Writes `columns` as a CSV file."""
        columns = self.columns()
        write_csv(path, list(columns), zip(*columns.values()))

    @classmethod
    def read(cls, path: Path, seconds: int) -> Self:
        """Returns what `write` wrote for a recording of so many seconds."""
        places: dict[str, int] = {}
        try:
            with path.open(encoding="utf-8", newline="") as file:
                (_, *kinds, _), *rows = csv.reader(file)
            evidence = np.array([row[1:-1] for row in rows], np.float32).reshape(seconds, len(kinds))
            leading = np.full((seconds, _NAMED), -1, np.int8)
            for second, row in enumerate(rows):
                named = row[-1].split()
                leading[second, : len(named)] = [places.setdefault(name, len(places)) for name in named]
        except (ValueError, IndexError, OverflowError, csv.Error):
            raise InputError(
                f"{path} does not hold a row for each second of this recording. Run detect again."
            ) from None
        return cls(dict(zip(kinds, evidence.T)), list(places), leading)

    def for_page(self) -> dict[str, Any]:
        """Returns the reasons for a page's JSON. Each second has a byte for each kind, in tenths, and each channel."""
        tenths = (10 * np.column_stack(list(self.evidence.values()))).round().clip(-127, 127)
        packed = np.hstack([np.nan_to_num(tenths, nan=_UNKNOWN).astype(np.int8), self.leading])
        encoded = base64.b64encode(packed.tobytes()).decode()
        return {"kinds": list(self.evidence), "channels": self.channels, "bytes": encoded}
