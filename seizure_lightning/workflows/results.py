"""What a training run leaves in its folder, written and read back."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.files import write_csv

_COLUMNS = ["subject", "recording", "second", "score", "seizure", "detected"]
Timelines = Mapping[str, Sequence[Timeline]]  # by subject


def score_cell(score: float) -> float:
    return float(f"{score:.9g}")


def write_scores(path: Path, timelines: Timelines) -> None:
    rows = (
        [subject, t.name, second, score_cell(t.scores[second]), int(t.seizure[second]), int(t.detected[second])]
        for subject, own in timelines.items()
        for t in own
        for second in np.flatnonzero(t.counted).tolist()
    )
    write_csv(path, _COLUMNS, rows)


def read_scores(path: Path, clips: bool) -> dict[str, list[Timeline]]:
    rows: dict[tuple[str, str], list[list[str]]] = {}
    timelines: dict[str, list[Timeline]] = {}
    try:
        with path.open(encoding="utf-8", newline="") as file:
            reader = csv.reader(file)
            if next(reader) != _COLUMNS:
                raise ValueError("other columns")
            for subject, name, *values in reader:
                rows.setdefault((subject.removeprefix("'"), name.removeprefix("'")), []).append(values)
        for (subject, name), cells in rows.items():
            table = np.array(cells, float)
            seconds = table[:, 0].astype(int)
            dense = np.tile([np.nan, 0, 0], (seconds[-1] + 1, 1))
            dense[seconds] = table[:, 1:]
            spans = [
                (int(part[0]), int(part[-1]) + 1)
                for part in np.split(seconds, np.flatnonzero(np.diff(seconds) > 1) + 1)
            ]
            timelines.setdefault(subject, []).append(
                Timeline(dense[:, 0], dense[:, 1] > 0, spans, dense[:, 2] > 0, name, clips)
            )
    except (OSError, ValueError, IndexError, StopIteration, csv.Error) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Run its job again.") from None
    return timelines


def run_scores(folder: Path, metrics: Mapping[str, Any]) -> dict[str, list[Timeline]]:
    """The held-out timelines of a finished run, by subject."""
    paths = dict.fromkeys(entry["scores"] for entry in metrics["folds"])
    return {subject: own for path in paths for subject, own in read_scores(folder / path, metrics["clips"]).items()}


def join(parts: Sequence[Timeline]) -> list[Timeline]:
    """One timeline for each recording, from the stretches that a patient's inner splits held out."""
    whole: dict[str, Timeline] = {}
    for part in parts:
        known = whole.get(part.name, part)
        scores, detected = np.where(part.counted, part.scores, known.scores), known.detected | part.detected
        spans: list[tuple[int, int]] = []
        for first, stop in sorted({*known.spans, *part.spans}):
            spans.append((spans.pop()[0] if spans and spans[-1][1] == first and not part.clips else first, stop))
        whole[part.name] = Timeline(scores, part.seizure, spans, detected, part.name, part.clips)
    return list(whole.values())
