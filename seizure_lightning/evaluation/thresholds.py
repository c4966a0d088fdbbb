"""Choosing a threshold, and the other steps of post-processing, from scores and labels."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from seizure_lightning.errors import InputError, require_number, warn
from seizure_lightning.evaluation import szcore
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.streaming import DiskList
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.evaluation.trade_off import TradeOff, lowest_within
from seizure_lightning.intervals import SECONDS_PER_DAY, SECONDS_PER_HOUR

_SMOOTHINGS = (1, 5, 11, 21)  # the seconds that smooth="fit" tries
_COLLARS = (0, 2, 4, 8)  # the seconds that collar="fit" tries
_RETROSPECTIVE_LEVELS = 200


@dataclass(frozen=True)
class PostSettings:
    """What a user asks of the post-processing: the fields of `PostProcessing`, of which some may be left to fit.

    Attributes:
        smooth: Seconds, or "fit" for the length with the best F1 on the training data.
        threshold: A score, or "f1" for the one with the best F1 on the training data. With "retrospective", the
            `train` command chooses it with the test labels, and says so in every output.
        merge_gap: Seconds.
        min_duration: Seconds.
        collar: Seconds, or "fit".
        false_alarms_per_day: If given, the threshold is the lowest that keeps to this budget on unseen EEG.
        causal: Whether the steps keep to the past. A model sets this by its features.
    """

    smooth: int | str = 1
    threshold: float | str = "f1"
    merge_gap: int = 0
    min_duration: int = 1
    collar: int | str = 0
    false_alarms_per_day: float | None = None
    causal: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.threshold, str) and self.threshold not in ("f1", "retrospective"):
            raise InputError(f"post.threshold={self.threshold} is not known. Give a number, f1 or retrospective.")
        require_number("false_alarms_per_day", self.false_alarms_per_day or 0)
        self.unfitted()

    @property
    def needs_fit(self) -> bool:
        """Whether any step is to be chosen by the F1 on the training data."""
        return self.threshold == "f1" or "fit" in (self.smooth, self.collar)

    def unfitted(self) -> PostProcessing:
        """Returns the steps that are given, with defaults in place of those that are left to fit."""
        default = PostProcessing()
        return PostProcessing(
            smooth=default.smooth if self.smooth == "fit" else self.smooth,  # type: ignore[arg-type]
            threshold=default.threshold if isinstance(self.threshold, str) else self.threshold,
            merge_gap=self.merge_gap,
            min_duration=self.min_duration,
            collar=default.collar if self.collar == "fit" else self.collar,  # type: ignore[arg-type]
            causal=self.causal,
        )


def best_f1_threshold(parts: Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]) -> float:
    """Returns the threshold with the highest F1, which is put halfway to the next lower score.

    Each call of `parts` gives the scores and their labels anew, piece by piece.
    The F1 can rise only where a seizure's score is passed, so those are the only levels to try.
    """
    marked = np.sort(np.concatenate([scores[seizure] for scores, seizure in parts()]))
    levels = np.unique(marked) if len(marked) else np.array([max(scores.max(initial=-np.inf) for scores, _ in parts())])
    reaching = np.zeros(len(levels) + 1, int)  # the scores that reach exactly so many levels
    for scores, _ in parts():
        np.add.at(reaching, levels.searchsorted(scores, "right"), 1)
    called = np.cumsum(reaching[::-1])[:-1]  # at each level, from the highest down
    hits = (len(marked) - marked.searchsorted(levels))[::-1]
    best = levels[::-1][np.argmax(2 * hits / (called + len(marked)))]
    next_lower = max(scores[scores < best].max(initial=-np.inf) for scores, _ in parts())
    return float((best + next_lower) / 2 if next_lower > -np.inf else best)


def _scored_parts(timelines: Iterable[Timeline]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for timeline in timelines:
        scored = timeline.scored
        yield timeline.scores[scored].astype(float), timeline.seizure[scored]


def _f1(timelines: Iterable[Timeline]) -> float:
    hits = called_or_marked = 0
    for timeline in timelines:
        scored = timeline.scored
        hits += int((timeline.detected & timeline.seizure)[scored].sum())
        called_or_marked += int(timeline.detected[scored].sum() + timeline.seizure[scored].sum())
    return 2 * hits / max(called_or_marked, 1)


def fit_by_f1(settings: PostSettings, training: Sequence[Timeline]) -> PostProcessing:
    """Returns the post-processing with the best F1 on the raw `training` scores, within what `settings` leave open."""
    given = settings.unfitted()
    has_time = not training[0].clips
    smoothings = _SMOOTHINGS if settings.smooth == "fit" and has_time else [given.smooth]
    collars = _COLLARS if settings.collar == "fit" and has_time else [given.collar]
    if not any(timeline.scored.any() for timeline in training):
        raise InputError("The model gives no finite score on its training data. If it diverged, lower model.lr.")

    trials = []
    for smooth, collar in itertools.product(smoothings, collars):
        post = dataclasses.replace(given, smooth=smooth, collar=collar)
        smoothed = DiskList(map(post.apply, training))
        if settings.threshold == "f1":
            post = dataclasses.replace(post, threshold=best_f1_threshold(partial(_scored_parts, smoothed)))
        trials.append((_f1(map(post.decide, smoothed)), post))
    return max(trials, key=lambda trial: trial[0])[1]


def fit_to_budget(post: PostProcessing, unseen: Iterable[Timeline], per_day: float) -> PostProcessing:
    """Returns `post` with the lowest threshold that gives at most `per_day` false alarms a day.

    The threshold never lies above the highest score that the model can give, so that the detector can always fire.

    Args:
        post: The other steps, which are kept.
        unseen: Raw scores of EEG that the model was not fitted to.
        per_day: The budget.
    """
    smoothed = DiskList(map(post.apply, unseen))
    trade_off = TradeOff(smoothed, post)
    if not trade_off.levels:
        warn(
            "No EEG lies far enough from a seizure to count false alarms in, so false_alarms_per_day is not used. "
            "Add longer or seizure-free recordings."
        )
        return post
    seconds = trade_off.at(trade_off.levels[0]).seconds
    if 0 < per_day * seconds < SECONDS_PER_DAY:
        warn(
            f"{seconds / SECONDS_PER_HOUR:.2g} h of background cannot measure {per_day:g} false alarms a day. "
            "The threshold is the lowest that gives none there."
        )
    threshold = lowest_within(per_day, trade_off.levels, trade_off.at)

    top = max(float(scores.max(initial=-np.inf)) for scores, _ in _scored_parts(smoothed))
    at_top = sum(int((scores == top).sum()) for scores, _ in _scored_parts(smoothed))
    saturated = top <= 1 < threshold or (threshold > top and at_top > 1)
    if saturated:
        threshold = top
        if (trade_off.at(top).per_day or 0) > per_day:
            warn(
                f"The scores saturate at {top:g} outside seizures too, so no threshold keeps to {per_day:g} false "
                "alarms a day. The highest one at which the detector can still fire is used."
            )
    return dataclasses.replace(post, threshold=threshold)


def retrospective(post: PostProcessing, held_out: Sequence[Timeline]) -> PostProcessing:
    """Returns `post` with the threshold that Emami et al. would choose WITH THE TEST LABELS.

    That is the one which finds the most seizures and, among those, gives the fewest false alarms.
    """
    smoothed = [post.apply(timeline) for timeline in held_out]
    scores = np.concatenate([scores for scores, _ in _scored_parts(smoothed)])
    if len(scores) == 0:
        return post

    def merit(trial: PostProcessing) -> tuple[float, float]:
        metrics = szcore.minute_metrics([trial.decide(timeline) for timeline in smoothed])
        return metrics["detection_rate"] or 0, -(metrics["false_alarms_per_hour"] or 0)

    levels = np.unique(np.quantile(scores, np.linspace(0, 1, _RETROSPECTIVE_LEVELS)))
    trials = [dataclasses.replace(post, threshold=float(level)) for level in levels[::-1]]
    return max(trials, key=merit)
