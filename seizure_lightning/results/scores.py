"""`scores.csv`: the score, the label and the decision of every held-out second."""

import csv
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.datasets.timeline import Place
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io.files import score_cell, write_csv
from seizure_lightning.stored import runs as stored_runs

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


def _timeline(name: str, table: np.ndarray, place: Place | None, metrics: Mapping[str, Any]) -> Timeline:
    """Returns the timeline of one recording's rows, whose columns are second, score, seizure and detected."""
    seconds = table[:, 0].astype(int)
    scores = np.full(seconds.max() + 1, np.nan)
    seizure, detected, counted = np.zeros((3, len(scores)), bool)
    scores[seconds] = table[:, 1]
    seizure[seconds] = table[:, 2] > 0
    detected[seconds] = table[:, 3] > 0
    counted[seconds] = True
    unmeasured = [tuple(span) for span in metrics.get("unmeasured", {}).get(name, [])]
    return Timeline(scores, seizure, intervals_of(counted), detected, name, metrics["clips"], place, unmeasured)


def each_timeline(path: Path, metrics: Mapping[str, Any]) -> Iterator[tuple[str, Timeline]]:
    """Yields one recording's subject and timeline at a time, given the `metrics.json` of the run."""
    places = metrics.get("places") or stored_runs.places_of(metrics.get("chains", {}))
    try:
        with path.open(encoding="utf-8", errors="surrogateescape", newline="") as file:
            reader = csv.reader(file)
            if next(reader, None) != COLUMNS:
                raise ValueError("other columns")
            seen = set()
            for (subject, name), rows in itertools.groupby(reader, key=lambda row: (row[0], row[1])):
                if (subject, name) in seen:
                    raise ValueError(f"the rows of {name} do not stand together")
                seen.add((subject, name))
                table = np.fromiter((tuple(map(float, row[2:])) for row in rows), (float, len(COLUMNS) - 2))
                subject, name = subject.removeprefix("'"), name.removeprefix("'")
                place = Place(subject, *places[name]) if name in places else None
                yield subject, _timeline(name, table, place, metrics)
    except (OSError, ValueError, IndexError, csv.Error) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Run its job again.") from None
