"""From the scores of the probes to an operating point, and to the figures at it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from scalp_checks import alterations
from seizure_lightning.evaluation import alarms, metrics
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import intervals_of

Figures = dict[str, float]
CONDITIONS = ("as recorded", *alterations.EQUIPMENT)  #: of the seizure-free cohorts
_THRESHOLDS = expit(np.arange(6, 0, -0.05))
_ENOUGH = 0.8  # of a long seizure's seconds


class Scored(NamedTuple):
    """A probe's scores from one fold's model, and that model's own threshold."""

    kind: str
    subject: str
    fold: int
    scores: np.ndarray
    seizure: np.ndarray
    counted: slice
    threshold: float
    causal: bool

    def decided(self, threshold: float) -> Timeline:
        """Returns the counted seconds with their decisions."""
        whole = Timeline(self.scores, self.seizure, [(0, len(self.scores))], np.zeros_like(self.seizure))
        detected = PostProcessing(threshold=threshold, causal=self.causal).decide(whole).detected[self.counted]
        return Timeline(self.scores[self.counted], self.seizure[self.counted], [(0, len(detected))], detected)


def threshold_for(scored: Sequence[Scored], per_day: float, conditions: Sequence[str] = CONDITIONS) -> float:
    """Returns the lowest threshold that keeps to a budget of false alarms, over all conditions together."""
    free = [one for one in scored if one.kind in conditions]
    allowed = per_day * sum(np.isfinite(one.scores).sum() for one in free) / 86400
    peaks = [np.nanmax(one.scores, initial=0) for one in free]
    kept = _THRESHOLDS[0]
    for level in _THRESHOLDS:
        if alarms.count(one.decided(level) for one, peak in zip(free, peaks) if peak >= level).false_alarms > allowed:
            break
        kept = level
    return float(kept)


def _share_flagged(timelines: Sequence[Timeline]) -> float:
    return 100 * float(np.mean([one.detected.any() for one in timelines]))


def _of_onsets(timelines: Sequence[Timeline]) -> Figures:
    early = [one.detected[: intervals_of(one.seizure)[0][0]].any() for one in timelines]
    return {
        f"Real onsets with an alarm before the mark, of {len(timelines)}": sum(early),
        "  found": alarms.count(timelines).found,
        "  median delay of the others, s": float(np.median(alarms.delays(timelines) or np.nan)),
    }


def at(scored: Sequence[Scored], thresholds: Mapping[int, float] | None) -> Figures:
    """Returns one seed's figures at each fold's threshold or, with None, at the models' own."""
    of: dict[str, list[Timeline]] = defaultdict(list)
    patients: dict[str, dict[str, list[Timeline]]] = {"siena": defaultdict(list), "chbmit": defaultdict(list)}
    for one in scored:
        timeline = one.decided(thresholds[one.fold] if thresholds else one.threshold)
        of[one.kind].append(timeline)
        if one.kind in patients:
            patients[one.kind][one.subject].append(timeline)

    counts = alarms.count(of["siena"] + of["chbmit"])
    figures: Figures = {f"Seizures found, of {counts.seizures}": counts.found}
    for name, by_subject in patients.items():
        per_second = [metrics.per_second(timelines) for timelines in by_subject.values()]
        figures[f"MCC on {name}"] = float(np.mean([one["mcc"] for one in per_second]))
        figures[f"AUC on {name}"] = float(np.mean([one["auc_roc"] for one in per_second]))
    for kind in (*CONDITIONS, "headset"):
        if of[kind]:
            counts = alarms.count(of[kind])
            figures[f"False alarms a day, {kind}"] = counts.per_day or 0
            figures[f"  seconds flagged {kind}, %"] = 100 * counts.flagged / counts.seconds
    if not of["icu"]:
        return figures

    figures["Seizures found, low-passed"] = alarms.count(of["low-passed"]).found
    figures["Seizures found in clips of 30 s"] = alarms.count(of["clip"]).found
    for kind in ("beside a pattern", "join", "step", *alterations.ARTEFACTS):
        figures[f"Flagged: {kind}, % of {len(of[kind])}"] = _share_flagged(of[kind])
    for kind in ("an hour", "ten minutes alone", "minutes 10 to 20"):
        if of[kind]:
            enough = sum(one.detected.mean() >= _ENOUGH for one in of[kind])
            figures[f"Long seizure, {kind}: patients with 80% flagged, of {len(of[kind])}"] = enough
    for kind in ("icu", "icu repeated"):
        for words, has_seizure in [("without", False), ("with", True)]:
            clips = [one for one in of[kind] if one.seizure.any() == has_seizure]
            figures[f"{kind}: flagged of {len(clips)} {words} a seizure"] = sum(one.detected.any() for one in clips)
    if scored[0].causal:
        figures |= _of_onsets(of["onsets"])
        figures["Median delay on the excerpts, s"] = float(np.median(alarms.delays(of["siena"] + of["chbmit"])))
    return figures
