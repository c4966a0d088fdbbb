"""`scores.csv`: the score, the label and the decision of every held-out second."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io.files import score_cell, write_csv

COLUMNS = ["subject", "recording", "second", "score", "seizure", "detected"]


def write_scores(path: Path, timelines: Mapping[str, Sequence[Timeline]]) -> None:
    """Writes the seconds that count of each subject's timelines."""

    def rows() -> Iterator[list[Any]]:
        for subject, of_subject in timelines.items():
            for timeline in of_subject:
                for second in np.flatnonzero(timeline.counted).tolist():
                    labels = int(timeline.seizure[second]), int(timeline.detected[second])
                    yield [subject, timeline.name, second, score_cell(timeline.scores[second]), *labels]

    write_csv(path, COLUMNS, rows())


def _timeline(name: str, table: np.ndarray, clips: bool) -> Timeline:
    """Returns the timeline of one recording's rows, whose columns are second, score, seizure and detected."""
    seconds = table[:, 0].astype(int)
    scores = np.full(seconds.max() + 1, np.nan)
    seizure, detected, counted = np.zeros((3, len(scores)), bool)
    scores[seconds] = table[:, 1]
    seizure[seconds] = table[:, 2] > 0
    detected[seconds] = table[:, 3] > 0
    counted[seconds] = True
    return Timeline(scores, seizure, intervals_of(counted), detected, name, clips)


def read_scores(path: Path, clips: bool) -> dict[str, list[Timeline]]:
    """Returns each subject's timelines. `clips` says whether their seconds are unrelated clips."""
    rows: dict[tuple[str, str], list[list[str]]] = {}
    timelines: dict[str, list[Timeline]] = {}
    try:
        with path.open(encoding="utf-8", errors="surrogateescape", newline="") as file:
            reader = csv.reader(file)
            if next(reader) != COLUMNS:
                raise ValueError("other columns")
            for subject, name, *values in reader:
                rows.setdefault((subject.removeprefix("'"), name.removeprefix("'")), []).append(values)
        for (subject, name), cells in rows.items():
            timelines.setdefault(subject, []).append(_timeline(name, np.array(cells, float), clips))
    except (OSError, ValueError, IndexError, StopIteration, csv.Error) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Run its job again.") from None
    return timelines
