"""Per-second metrics of one subject, and their means over subjects. An undefined metric is None."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score

from seizure_lightning.evaluation import szcore
from seizure_lightning.evaluation.szcore import Figures, ratio
from seizure_lightning.evaluation.timeline import Timeline

PER_SECOND = {
    "accuracy": "Accuracy", "precision": "Precision", "sensitivity": "Sensitivity", "specificity": "Specificity",
    "mcc": "MCC", "auc_roc": "AUC-ROC", "auc_pr": "AUC-PR", "g_mean": "G-mean", "f1_weighted": "Weighted F1",
}  # fmt: skip
PER_EVENT = {
    "sample_sensitivity": "Sample sens.", "sample_precision": "Sample prec.", "sample_f1": "Sample F1",
    "sample_fp_per_day": "False s/day", "event_sensitivity": "Event sens.", "event_precision": "Event prec.",
    "event_f1": "Event F1", "event_fp_per_day": "False alarms/day", "latency": "Latency (s)",
}  # fmt: skip
PER_MINUTE = {"d_prime": "d′", "detection_rate": "Detection rate", "false_alarms_per_hour": "False alarms/h"}
RETROSPECTIVE = {f"retrospective_{key}": f"{PER_MINUTE[key]} (retrospective)" for key in list(PER_MINUTE)[1:]}
TITLES = PER_SECOND | PER_EVENT | PER_MINUTE | RETROSPECTIVE


def pooled(timelines: Sequence[Timeline]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scores, labels and decisions of the seconds that count.

    An unscored seizure second is a miss, with a score below all others. An unscored background second is left out.
    """
    kept = [t.counted & (np.isfinite(t.scores) | t.seizure) for t in timelines]
    scores, seizure, detected = (
        np.concatenate([getattr(t, name)[mask] for t, mask in zip(timelines, kept)])
        for name in ("scores", "seizure", "detected")
    )
    return np.nan_to_num(scores.astype(float), nan=np.nanmin(scores, initial=0) - 1), seizure, detected


def per_second(timelines: Sequence[Timeline]) -> Figures:
    scores, seizure, detected = pooled(timelines)
    tn, fp, fn, tp = np.bincount(2 * seizure + detected, minlength=4).astype(float)
    sensitivity, specificity = ratio(tp, tp + fn), ratio(tn, tn + fp)
    weighted = (tp + fn) * (ratio(2 * tp, 2 * tp + fp + fn) or 0) + (tn + fp) * (ratio(2 * tn, 2 * tn + fp + fn) or 0)
    figures = {
        "accuracy": ratio(tp + tn, len(scores)), "precision": ratio(tp, tp + fp), "sensitivity": sensitivity,
        "specificity": specificity, "mcc": None, "auc_roc": None, "auc_pr": None, "g_mean": None,
        "f1_weighted": ratio(weighted, len(scores)),
    }  # fmt: skip
    if sensitivity is not None and specificity is not None:
        # A detector that never changes its mind has an MCC of 0. Leaving it out would flatter the mean.
        figures["mcc"] = ratio(tp * tn - fp * fn, math.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))) or 0.0
        figures["auc_roc"] = float(roc_auc_score(seizure, scores))
        figures["auc_pr"] = float(average_precision_score(seizure, scores))
        figures["g_mean"] = math.sqrt(sensitivity * specificity)
    return figures


def d_prime(timelines: Sequence[Timeline]) -> float | None:
    """The distance between the mean scores in and out of seizures, in pooled SDs."""
    inside, outside = (
        np.concatenate([t.scores[t.counted & np.isfinite(t.scores) & (t.seizure == side)] for t in timelines])
        for side in (True, False)
    )
    if not (len(inside) and len(outside)):
        return None
    return ratio(inside.mean() - outside.mean(), math.sqrt((inside.var() + outside.var()) / 2))


def subject_figures(timelines: Sequence[Timeline]) -> dict[str, Any]:
    """Everything that is reported for one subject. Unrelated clips have no event figures."""
    events = {} if any(t.clips for t in timelines) else szcore.figures(timelines) | szcore.minute_figures(timelines)
    return {
        "seconds": sum(int(t.counted.sum()) for t in timelines),
        "unscored_seconds": sum(int((t.counted & np.isnan(t.scores)).sum()) for t in timelines),
        **per_second(timelines),
        "d_prime": d_prime(timelines),
        **events,
    }


def aggregate(subjects: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """The mean and sample SD of each metric over the subjects where it is defined, and their count."""
    keys = [key for key in TITLES if any(key in subject for subject in subjects)]
    values = {key: [subject[key] for subject in subjects if subject.get(key) is not None] for key in keys}
    return {
        "mean": {key: float(np.mean(v)) if v else None for key, v in values.items()},
        "std": {key: float(np.std(v, ddof=1)) if len(v) > 1 else None for key, v in values.items()},
        "count": {key: len(v) for key, v in values.items()},
    }
