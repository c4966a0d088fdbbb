"""`threshold`: seizures found against false alarms, from the scores that a detector has saved."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.console import track
from seizure_lightning.errors import InputError, require_number, warn
from seizure_lightning.evaluation import alarms
from seizure_lightning.evaluation.alarms import Alarms
from seizure_lightning.evaluation.figures import plot_thresholds
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.saved_detections import SavedDetections, for_counting, judged
from seizure_lightning.evaluation.trade_off import TradeOff, lowest_within
from seizure_lightning.intervals import SECONDS_PER_DAY, SECONDS_PER_HOUR
from seizure_lightning.io.outputs import HIDDEN_FOLDER, writing
from seizure_lightning.study import inputs
from seizure_lightning.study.inputs import Place

_FEWEST_EXPECTED = 3  # false alarms; with none at all, the 95% bound of their count is still this


class Thresholds(NamedTuple):
    """The tables of `threshold`, whose rows give the seizures found and the false alarms at one threshold.

    Attributes:
        curve: From the highest threshold to the lowest.
        choice: The detector's own threshold and, with a budget, the one that is chosen for it.
    """

    curve: pd.DataFrame
    choice: pd.DataFrame


def _common_steps(results: Iterable[SavedDetections], found: Place) -> PostProcessing:
    """Returns the steps that all results share. Where they differ only in their threshold, that is the median."""
    steps = [(result.model, result.post) for result in results]
    if len({(model, dataclasses.replace(post, threshold=0)) for model, post in steps}) > 1:
        raise InputError(f"{found} holds the results of several models or settings. Run detect on the whole folder.")
    return dataclasses.replace(steps[0][1], threshold=float(np.median([post.threshold for _, post in steps])))


def _trade_off(
    cohort: Cohort, patients: Mapping[str, list[Entry]], results: Mapping[str, SavedDetections], post: PostProcessing
) -> tuple[list[float], Callable[[float], Alarms]]:
    """Returns the thresholds that can be measured, from high to low, and what gives the counts at any.

    Verdicts on the detector's events hold for higher thresholds too. A lower one needs time that was read.
    """

    def over(patients: Mapping[str, list[Entry]]) -> TradeOff:
        groups = track(patients.values(), "Scores")
        timelines = (timeline for entries in groups for timeline in judged(entries, results, with_scores=True))
        return TradeOff(timelines, post, {name: found.spans for name, found in results.items()})

    by_verdicts = over(patients)
    if not by_verdicts.levels or patients == cohort.by_subject():
        return by_verdicts.levels, by_verdicts.at
    by_reading = over(cohort.by_subject())
    levels = [*(level for level in by_verdicts.levels if level > post.threshold), post.threshold]
    if by_reading.at(post.threshold).seconds >= by_verdicts.at(post.threshold).seconds / 2:
        levels += [level for level in by_reading.levels if level < post.threshold]
    else:
        warn("Most of the EEG was not read, so no lower threshold is tried, and a seizure that was missed is unknown.")
    return levels, lambda level: (by_verdicts if level >= post.threshold else by_reading).at(level)


def _row(level: float, counts: Alarms) -> dict[str, Any]:
    figures = counts.to_dict()
    low, high = figures.pop("interval")
    return {"threshold": level, **figures, "per_day_low": low, "per_day_high": high}


def threshold(
    source: Place,
    found: Place,
    output: Place | None = None,
    *,
    false_alarms_per_day: float | None = None,
    unlisted: str = "skip",
    **reading: Any,
) -> Thresholds:
    """Counts seizures found and false alarms at many thresholds, and picks one for a budget. Nothing is trained.

    Args:
        source: A recording, or a cohort's folder, with marks.
        found: What `detect` wrote for it, or a run's folder.
        output: A folder for the tables and the picture.
        false_alarms_per_day: The budget. It warns if the hours are too few to measure that.
        unlisted: With "background", a recording without annotation has no seizure.
        **reading: The settings of `read_cohort`, such as `labels`.

    Raises:
        InputError: If no scored background lies far enough from a seizure for an alarm to count as false.
    """
    require_number("--false-alarms-per-day", false_alarms_per_day or 0)
    cohort = inputs.open_cohort(source, unlisted, reading)
    inputs.warn_of_unread(cohort)
    inputs.timelines(cohort)
    results = inputs.detections(cohort, found)
    post = _common_steps(results.values(), found)
    patients = for_counting(cohort, results)
    own = alarms.count(timeline for entries in patients.values() for timeline in judged(entries, results))
    levels, at = _trade_off(cohort, patients, results, post)
    if not levels:
        raise InputError(
            f"{source} has no scored background in which an alarm would be false: it must have been read, or have a "
            "verdict on each of its detections, and lie over 30 s before and 60 s after a seizure. Give more EEG, "
            "marks with --labels, or for recordings without any, --unlisted background."
        )
    is_recorded = all(one.is_recorded for one in results.values())
    if not is_recorded:
        warn(
            f"{found} lacks detect's hidden folder {HIDDEN_FOLDER}, so the detector's own threshold is unknown, and "
            "others are tried without its merge gap, minimum duration and collar. Copy that folder along."
        )
    curve = {level: at(level) for level in track(levels, "Thresholds")}
    choices = [{"choice": "the detector's own", **_row(post.threshold if is_recorded else np.nan, own)}]
    if false_alarms_per_day is not None:
        level = lowest_within(false_alarms_per_day, levels, at)
        choices.append({"choice": f"for {false_alarms_per_day:g} a day", **_row(level, at(level))})
        least = _FEWEST_EXPECTED * SECONDS_PER_DAY / own.seconds
        if false_alarms_per_day < least:
            warn(
                f"{own.seconds / SECONDS_PER_HOUR:.3g} h of background are too few to measure {false_alarms_per_day:g} "
                f"false alarms a day. Even without any, the true rate could be {least:.3g}."
            )

    result = Thresholds(pd.DataFrame([_row(*point) for point in curve.items()]), pd.DataFrame(choices))
    if output is not None:
        with writing(inputs.as_path(output), "threshold") as outputs:
            inputs.save_table(outputs, "curve.csv", result.curve)
            inputs.save_table(outputs, "threshold.csv", result.choice)
            plot_thresholds(outputs.path("curve.png"), result.curve, result.choice, cohort.synthetic)
    return result
