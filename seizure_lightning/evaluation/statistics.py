"""Intervals and tests for comparing detectors and features."""

from collections.abc import Sequence

import numpy as np
from scipy import stats


def bootstrap_interval(values: Sequence[float | None], draws: int = 10_000) -> tuple[float | None, float | None]:
    """Returns the 95% percentile interval of the mean, or two Nones if fewer than two values are defined.

    Args:
        values: One value for each patient. None and NaN are left out.
        draws: The number of bootstrap samples, which are seeded.
    """
    defined = np.array([value for value in values if value is not None and np.isfinite(value)])
    if len(defined) < 2:
        return None, None
    result = stats.bootstrap([defined], np.mean, n_resamples=draws, method="percentile", rng=np.random.default_rng(0))
    low, high = result.confidence_interval
    return float(low), float(high)


def mcnemar(first: np.ndarray, second: np.ndarray) -> float:
    """Returns the exact two-sided p-value of McNemar's test for two paired boolean arrays, shaped (cases,)."""
    only_first = int((first & ~second).sum())
    different = int((first != second).sum())
    if different == 0:
        return 1.0
    return float(stats.binomtest(only_first, different).pvalue)


def holm(p_values: Sequence[float]) -> list[float]:
    """Returns the p-values adjusted for multiple tests by Holm's method, in the order in which they were given."""
    order = np.argsort(p_values)
    tests_left = np.arange(len(order), 0, -1)
    adjusted = np.maximum.accumulate(np.asarray(p_values)[order] * tests_left)
    return np.minimum(adjusted, 1)[np.argsort(order)].tolist()


def hedges_g(first: np.ndarray, second: np.ndarray) -> float:
    """Returns the difference of two samples' means in pooled standard deviations, corrected for small samples."""
    freedom = len(first) + len(second) - 2
    pooled_sd = np.sqrt((len(first) * first.var() + len(second) * second.var()) / freedom)
    correction = 1 - 3 / (4 * freedom - 1)
    return float((first.mean() - second.mean()) / pooled_sd * correction)


def delong(first: np.ndarray, second: np.ndarray, positive: np.ndarray) -> float:
    """Returns the two-sided p-value for equal AUCs of two scores on the same cases (DeLong et al., 1988).

    Args:
        first: One score for each case, shaped (cases,).
        second: Another score for each case.
        positive: Whether each case is positive.
    """

    def placements(scores: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Returns, for each case of one class, the share of the other class that scores below it."""
        others_below = stats.rankdata(scores)[group] - stats.rankdata(scores[group])
        return others_below / (~group).sum()

    of_positives = placements(first, positive) - placements(second, positive)
    of_negatives = placements(first, ~positive) - placements(second, ~positive)
    difference = of_positives.mean()
    variance = of_positives.var(ddof=1) / len(of_positives) + of_negatives.var(ddof=1) / len(of_negatives)
    if not variance > 0:
        return 1.0 if difference == 0 else 0.0
    return float(2 * stats.norm.sf(abs(difference) / np.sqrt(variance)))
