"""From scores to decisions and events, and the choice of a threshold on training data."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError, require_number, warn
from seizure_lightning.evaluation import szcore
from seizure_lightning.evaluation.timeline import Run, Timeline, intersect, true_runs
from seizure_lightning.io.events import Event

_CANDIDATES = {"smooth": (1, 5, 11, 21), "collar": (0, 2, 4, 8)}  # seconds, tried where the setting is "fit"


@dataclass(frozen=True)
class PostProcessing:
    """Applied in this order. Lengths are in seconds, and no step crosses a gap or an unscored second."""

    smooth: int = 1  #: a centred moving average
    threshold: float = 0.5  #: a second is above it if its score is at least this
    merge_gap: int = 0  #: events at most this far apart are joined
    min_duration: int = 1  #: shorter events are dropped
    collar: int = 0  #: added to both ends of an event

    def __post_init__(self) -> None:
        require_number("post.threshold", self.threshold, -1e300)
        for key in ("smooth", "merge_gap", "min_duration", "collar"):
            require_number(f"post.{key}", getattr(self, key), whole=True)

    def apply(self, raw: Timeline) -> Timeline:
        smoothed = dataclasses.replace(raw, scores=self._smoothed(raw))
        return dataclasses.replace(smoothed, detected=self.decide(smoothed))

    def _smoothed(self, raw: Timeline) -> np.ndarray:
        if self.smooth <= 1 or raw.clips:
            return raw.scores
        scores, half = raw.scores.copy(), self.smooth // 2
        kernel = np.ones(2 * half + 1)
        kernel[[0, -1]] = 1 if self.smooth % 2 else 0.5  # an even length ends in the middle of a second
        for first, stop in _scored_runs(raw):
            total, weight = (np.convolve(x, kernel)[half:-half] for x in (scores[first:stop], np.ones(stop - first)))
            scores[first:stop] = total / weight
        return scores

    def decide(self, smoothed: Timeline) -> np.ndarray:
        above = smoothed.scores >= self.threshold
        if smoothed.clips or (self.merge_gap, max(self.min_duration, 1), self.collar) == (0, 1, 0):
            return above
        detected = np.zeros_like(above)
        for first, stop in _scored_runs(smoothed):
            joined: list[Run] = []
            for a, b in true_runs(above[first:stop]):
                joined.append((joined.pop()[0] if joined and a - joined[-1][1] <= self.merge_gap else a, b))
            for a, b in joined:
                if b - a >= self.min_duration:
                    detected[first:stop][max(a - self.collar, 0) : b + self.collar] = True
        return detected


def _scored_runs(timeline: Timeline) -> list[Run]:
    return intersect(true_runs(np.isfinite(timeline.scores)), timeline.spans)


def events_of(timeline: Timeline) -> list[Event]:
    """The detected events, each with its mean score."""
    runs = intersect(true_runs(timeline.detected), timeline.spans)
    return [Event(float(a), float(b - a), float(timeline.scores[a:b].mean())) for a, b in runs]


def _scored(timelines: Sequence[Timeline], field: str) -> np.ndarray:
    return np.concatenate([getattr(t, field)[t.counted & np.isfinite(t.scores)] for t in timelines])


def best_f1_threshold(scores: np.ndarray, seizure: np.ndarray) -> float:
    """The threshold with the highest F1, halfway to the next lower score."""
    order = np.argsort(-scores, kind="stable")
    ranked = np.append(scores[order], scores.min()).astype(float)
    f1 = 2 * np.cumsum(seizure[order]) / (np.arange(1, len(order) + 1) + seizure.sum())
    f1[:-1][ranked[:-2] == ranked[1:-1]] = -1  # a threshold cannot part equal scores
    best = int(f1.argmax())
    return float(ranked[best] + ranked[best + 1]) / 2


def _budget_threshold(post: PostProcessing, smoothed: Sequence[Timeline], per_day: float) -> float:
    """Comes down from the highest score, and stops before the first threshold that breaks the budget.

    Going on would reach thresholds so low that the alarms merge into a few endless ones.
    """
    scores = _scored(smoothed, "scores").astype(float)
    allowed = per_day * len(scores) / 86400
    if per_day and allowed < 1:
        warn(
            f"{len(scores) / 3600:.2g} h of training EEG cannot measure {per_day:g} false alarms a day. "
            "The threshold is the lowest that gives none there."
        )
    background = scores[~_scored(smoothed, "seizure")]
    levels = np.quantile(background if len(background) else scores, 1 - np.geomspace(1 / len(scores), 0.5, 120))
    threshold = np.inf
    for level in np.unique([*levels, background.max(initial=scores.min()), scores.max()])[::-1]:
        trial = dataclasses.replace(post, threshold=float(level + 1e-6 * max(abs(level), 1e-30)))
        alarms = sum(szcore.count([dataclasses.replace(t, detected=trial.decide(t))]).false_alarms for t in smoothed)
        if alarms > allowed:
            break
        threshold = trial.threshold
    return threshold


def check_spec(spec: dict[str, Any]) -> PostProcessing:
    """The fixed settings of the config's `post`, with defaults for those that are to be fitted."""
    fitted = {"threshold": ("f1", "retrospective"), "smooth": ("fit",), "collar": ("fit",)}
    if isinstance(spec["threshold"], str) and spec["threshold"] not in fitted["threshold"]:
        raise InputError(f"post.threshold={spec['threshold']} is not known. Give a number, f1 or retrospective.")
    return PostProcessing(**{key: value for key, value in spec.items() if value not in fitted.get(key, ())})


def needs_scores(spec: dict[str, Any]) -> bool:
    return spec["threshold"] == "f1" or "fit" in spec.values()


def fit_post(spec: dict[str, Any], training: Sequence[Timeline], per_day: float | None) -> PostProcessing:
    """Fills in what `spec` leaves to be fitted, by the best F1 on `training`, or by a budget of false alarms."""
    best = check_spec(spec)
    if needs_scores(spec):
        choices = {key: _CANDIDATES[key] for key in _CANDIDATES if spec[key] == "fit" and not training[0].clips}
        trials = []
        for values in itertools.product(*choices.values()):
            post = dataclasses.replace(best, **dict(zip(choices, values)))
            if spec["threshold"] == "f1":
                smoothed = [post.apply(timeline) for timeline in training]
                post = dataclasses.replace(
                    post, threshold=best_f1_threshold(_scored(smoothed, "scores"), _scored(smoothed, "seizure"))
                )
            decided = [post.apply(timeline) for timeline in training]
            detected, seizure = _scored(decided, "detected"), _scored(decided, "seizure")
            trials.append(((detected & seizure).sum() / max(detected.sum() + seizure.sum(), 1), post))
        best = max(trials, key=lambda trial: trial[0])[1]
    if per_day is not None:
        best = dataclasses.replace(best, threshold=_budget_threshold(best, [best.apply(t) for t in training], per_day))
    return best


def retrospective(post: PostProcessing, held_out: Sequence[Timeline]) -> PostProcessing:
    """Emami et al.'s choice, made WITH THE TEST LABELS: most seizures found first, and then fewest false alarms."""
    smoothed = [post.apply(timeline) for timeline in held_out]

    def merit(trial: PostProcessing) -> tuple[float, float]:
        figures = szcore.minute_figures([dataclasses.replace(t, detected=trial.decide(t)) for t in smoothed])
        return figures["detection_rate"] or 0, -(figures["false_alarms_per_hour"] or 0)

    levels = np.unique(np.quantile(_scored(smoothed, "scores"), np.linspace(0, 1, 200)))[::-1]
    return max((dataclasses.replace(post, threshold=float(level)) for level in levels), key=merit)
