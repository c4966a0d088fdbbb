"""The metrics of further types of mark, such as periodic patterns, which a model scores beside seizures."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from seizure_lightning.evaluation.metrics import per_second
from seizure_lightning.evaluation.szcore import Metrics
from seizure_lightning.evaluation.timeline import Timeline

THRESHOLD = 0.5  #: from which a second counts as one of a class
METRICS = ("auc_roc", "auc_pr", "mcc", "sensitivity", "specificity")
SEIZURE, BACKGROUND = "seizure", "background"


def of_class(timelines: Iterable[Timeline], name: str) -> Metrics:
    """Returns the `METRICS` of one class against all other EEG, with every second of the timelines as one case."""
    own = []
    for timeline in timelines:
        scores, marked = timeline.classes[name]
        own.append(Timeline(scores, marked, timeline.spans, scores >= THRESHOLD))
    found = per_second(own)
    return {key: found[key] for key in METRICS}


def of_subject(timelines: Sequence[Timeline]) -> Metrics:
    """Returns the metrics of all classes under keys such as `lpd_auc_roc`."""
    return {f"{name}_{key}": value for name in timelines[0].classes for key, value in of_class(timelines, name).items()}


def confusion(timelines: Iterable[Timeline], names: Sequence[str]) -> np.ndarray:
    """Returns the scored seconds by their mark (rows) and by the model's call (columns).

    Both run over the seizure, the classes and the background. A detected seizure comes before any class, and otherwise
    the call is the class with the highest score, if that reaches the `THRESHOLD`. A second with several marks counts
    once: under the one that was called, or else under the first.
    """
    size = len(names) + 2
    counts = np.zeros((size, size), int)
    for timeline in timelines:
        scores, marked = (np.array(field)[:, timeline.scored] for field in zip(*map(timeline.classes.get, names)))
        marks = np.vstack([timeline.seizure[timeline.scored], marked])
        marks = np.vstack([marks, ~marks.any(0)])
        called = np.where(scores.max(0, initial=0) >= THRESHOLD, 1 + scores.argmax(0), size - 1)
        called[timeline.detected[timeline.scored]] = 0
        is_right = marks[called, np.arange(len(called))]
        np.add.at(counts, (np.where(is_right, called, marks.argmax(0)), called), 1)
    return counts


def summary(timelines: Sequence[Timeline], names: Sequence[str]) -> dict[str, Any]:
    """Returns each class's metrics, pooled over all people, and the confusion table by mark and by call."""
    labels = [SEIZURE, *names, BACKGROUND]
    table = confusion(timelines, names).tolist()
    return {
        "classes": {name: of_class(timelines, name) for name in names},
        "confusion": {mark: dict(zip(labels, row)) for mark, row in zip(labels, table)},
    }
