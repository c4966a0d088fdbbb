"""Intervals and tests for comparing detectors and features."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

_DRAWS = 2000
_MOST_EXACT = 14
_AT_ONCE = 64  # resamples in memory, each of which is as long as the cohort


def bootstrap_interval(values: Sequence[float | None], draws: int = 10_000) -> tuple[float | None, float | None]:
    """Returns the 95% percentile interval of the mean, or two Nones if fewer than two values are defined.

    Args:
        values: One value for each patient. None and NaN are left out.
        draws: The number of bootstrap samples, which are seeded.
    """
    defined = np.array([value for value in values if value is not None and np.isfinite(value)])
    if len(defined) < 2:
        return None, None
    rng = np.random.default_rng(0)
    result = stats.bootstrap([defined], np.mean, n_resamples=draws, batch=_AT_ONCE, method="percentile", rng=rng)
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


def cohens_kappa(counts: np.ndarray) -> np.ndarray:
    """Returns Cohen's kappa of two readers, which is NaN if chance alone would make them agree.

    Args:
        counts: The cases that neither calls positive, the second alone, the first alone, and both, shaped (..., 4).
    """
    neither, second, first, both = np.moveaxis(counts.astype(float), -1, 0)
    by_chance = (both + first) * (first + neither) + (both + second) * (second + neither)
    with np.errstate(invalid="ignore"):
        return 2 * (both * neither - first * second) / by_chance


def fleiss_kappa(counts: np.ndarray) -> np.ndarray:
    """Returns Fleiss' kappa, given the cases (..., readers + 1) that none, one, and so on up to all call positive."""
    readers = counts.shape[-1] - 1
    votes = np.arange(readers + 1)
    shares = counts / counts.sum(-1, keepdims=True)
    positive = shares @ votes / readers
    split_pairs = shares @ (votes * (readers - votes)) / (readers * (readers - 1))
    with np.errstate(invalid="ignore"):
        return 1 - split_pairs / (positive * (1 - positive))


def over_patients(statistic: Callable[[np.ndarray], np.ndarray], counts: np.ndarray) -> tuple[float, float, float]:
    """Returns a statistic of the summed `counts` (patients, n), and its 95% interval from a bootstrap over patients."""
    value = float(statistic(counts.sum(0)))
    if len(counts) < 2 or np.isnan(value):
        return value, np.nan, np.nan
    rng = np.random.default_rng(0)
    sums = [counts[rng.integers(len(counts), size=len(counts))].sum(0) for _ in range(_DRAWS)]
    low, high = np.nanquantile(statistic(np.array(sums)), [0.025, 0.975])
    return value, float(low), float(high)


def paired_test(differences: Sequence[float]) -> float:
    """Returns the two-sided p-value that each patient's difference could as well have had the other sign.

    It assumes no distribution, so it holds for any number of patients. With under six it cannot fall below 0.05. It
    tries all signs for up to 14 patients, and beyond that a seeded sample of them.
    """
    if len(differences) < 2:
        return 1.0
    rng = np.random.default_rng(0)
    test = stats.permutation_test(
        [differences], np.sum, permutation_type="samples", n_resamples=2**_MOST_EXACT, batch=_AT_ONCE, rng=rng
    )
    return float(test.pvalue)
