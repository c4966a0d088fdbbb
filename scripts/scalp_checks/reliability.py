"""Whether an event's confidence is the share of such events that are seizures."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import intervals_of

_LEAST_CONFIDENCE = 0.021  # just above the floor of an episode
_EDGES = (0, 0.05, 0.2, 0.5, 0.8, 0.95, 1)


def candidates(timelines: Sequence[Timeline]) -> np.ndarray:
    """Returns the confidence of each event at the lowest threshold, and whether it overlaps a mark."""
    found = []
    for one in timelines:
        events = intervals_of(one.scores >= _LEAST_CONFIDENCE)
        found += [(one.scores[start:stop].mean(), one.seizure[start:stop].any()) for start, stop in events]
    return np.array(found)


def better_calibration(events: np.ndarray) -> tuple[float, float]:
    """Returns the slope and the offset that turn the log odds of some `candidates` into those that fit them best."""
    fit = LogisticRegression(C=100).fit(logit(events[:, :1].clip(max=1 - 1e-6)), events[:, 1])
    return float(fit.coef_[0, 0]), float(fit.intercept_[0])


def draw(path: Path, events: np.ndarray, title: str) -> None:
    """Draws the reliability curve of some `candidates`."""
    figure = Figure((4.6, 4.2), layout="constrained")
    axes = figure.subplots()
    bins = [events[(events[:, 0] > low) & (events[:, 0] <= high)] for low, high in pairwise(_EDGES)]
    bins = [part for part in bins if len(part)]
    axes.plot([0, 1], [0, 1], color="0.7", linestyle="dashed")
    axes.plot(*np.transpose([part.mean(0) for part in bins]), marker="o", clip_on=False)
    for index, part in enumerate(bins):
        place = (-8, 6) if index % 2 else (10, -4)
        axes.annotate(str(len(part)), part.mean(0), place, textcoords="offset points", ha="center", fontsize=8)
    axes.set(xlabel="Confidence, with the number of events", ylabel="Share that overlaps a marked seizure", title=title)
    figure.savefig(path, dpi=110)
