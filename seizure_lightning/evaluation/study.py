"""The statistics of the study of non-Gaussianity. Each array has one value for each window of a cohort."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from seizure_lightning.evaluation.statistics import delong, hedges_g, holm, mcnemar

MODELS = ("smm", "gaussian", "cauchy")
_DRAWS = 2000


def _draws(patients: int) -> np.ndarray:
    """How often each patient is drawn in each bootstrap sample, after one row that takes each once."""
    counts = np.random.default_rng(0).multinomial(patients, np.full(patients, 1 / patients), _DRAWS)
    return np.vstack([np.ones(patients), counts])


def _estimate(values: np.ndarray) -> dict[str, float]:
    low, high = np.nanquantile(values[1:], [0.025, 0.975])
    return {"value": float(values[0]), "low": float(low), "high": float(high)}


def _adjusted(tests: list[dict[str, Any]]) -> None:
    for test, p in zip(tests, holm([test["p"] for test in tests])):
        test["p_holm"] = p


def model_choice(bic: Mapping[str, np.ndarray], patient: np.ndarray) -> dict[str, Any]:
    """How often each model has the lowest BIC. `bic` has (windows, 2) for each band: the rivals' less the SMM's."""
    draws, result = _draws(patient.max() + 1), {}
    for band, excess in bic.items():
        best = np.column_stack([np.zeros(len(excess)), excess]).argmin(1)
        shares = {
            name: _estimate(draws @ np.bincount(patient, best == i) / (draws @ np.bincount(patient)))
            for i, name in enumerate(MODELS)
        }
        tests = {name: {"p": mcnemar(best == 0, best == i)} for i, name in enumerate(MODELS) if i}
        _adjusted(list(tests.values()))
        result[band] = {"share": shares, "smm_against": tests}
    return result


def contrast(values: np.ndarray, seizure: np.ndarray, patient: np.ndarray) -> dict[str, Any]:
    """Each patient's mean in and out of seizures: the paired t test, Hedges' g, and the mean difference."""
    both = [p for p in np.unique(patient) if len(np.unique(seizure[patient == p])) == 2]
    inside, outside = (np.array([values[(patient == p) & side].mean() for p in both]) for side in (seizure, ~seizure))
    result = {"patients": len(both), "seizure": inside, "background": outside}
    if len(both) < 2:
        return result
    difference = _estimate(_draws(len(both)) @ (inside - outside) / len(both))
    return result | {
        "difference": difference,
        "p": stats.ttest_rel(inside, outside).pvalue,
        "g": hedges_g(inside, outside),
    }


def _aucs(values: np.ndarray, seizure: np.ndarray, patient: np.ndarray) -> np.ndarray:
    """The pooled AUC for each row of `_draws`, from how often each patient's seizures beat each one's background."""
    count = patient.max() + 1
    wins = np.zeros((count, count))
    for other in range(count):
        background = np.sort(values[(patient == other) & ~seizure])
        below = (background.searchsorted(values[seizure]) + background.searchsorted(values[seizure], "right")) / 2
        wins[:, other] = np.bincount(patient[seizure], below, count)
    draws = _draws(count)
    pairs = (draws @ np.bincount(patient, seizure)) * (draws @ np.bincount(patient, ~seizure))
    return ((draws @ wins) * draws).sum(1) / np.where(pairs > 0, pairs, np.nan)


def separation(features: Mapping[str, np.ndarray], seizure: np.ndarray, patient: np.ndarray) -> dict[str, Any]:
    """Each feature's pooled AUC and, where "rms" is among them, DeLong's test against that."""
    aucs = {name: _aucs(values, seizure, patient) for name, values in features.items()}
    result: dict[str, Any] = {name: {"auc": _estimate(values)} for name, values in aucs.items()}
    rivals = [name for name in features if name != "rms"] if "rms" in features else []
    for name in rivals:
        result[name] |= {
            "over_rms": _estimate(aucs[name] - aucs["rms"]),
            "p": delong(features[name], features["rms"], seizure),
        }
    _adjusted([result[name] for name in rivals])
    return result
