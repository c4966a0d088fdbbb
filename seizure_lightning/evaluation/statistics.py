"""Intervals and tests for comparing detectors and features."""

from collections.abc import Sequence

import numpy as np
from scipy import stats


def bootstrap_interval(values: Sequence[float | None], draws: int = 10_000) -> tuple[float | None, float | None]:
    """The 95% percentile interval of the mean of one value a patient. Undefined values are left out."""
    defined = np.array([value for value in values if value is not None and np.isfinite(value)])
    if len(defined) < 2:
        return None, None
    low, high = np.quantile(np.random.default_rng(0).choice(defined, (draws, len(defined))).mean(1), [0.025, 0.975])
    return float(low), float(high)


def mcnemar(first: np.ndarray, second: np.ndarray) -> float:
    """The exact two-sided p-value for two paired series of booleans."""
    only_first, differ = int((first & ~second).sum()), int((first != second).sum())
    return float(stats.binomtest(only_first, differ).pvalue) if differ else 1.0


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)[np.argsort(order)].tolist()


def hedges_g(first: np.ndarray, second: np.ndarray) -> float:
    """The difference of the means in pooled SDs, corrected for small samples."""
    freedom = len(first) + len(second) - 2
    pooled = np.sqrt((len(first) * first.var() + len(second) * second.var()) / freedom)
    return float((first.mean() - second.mean()) / pooled * (1 - 3 / (4 * freedom - 1)))


def delong(first: np.ndarray, second: np.ndarray, positive: np.ndarray) -> float:
    """The two-sided p-value for equal AUCs of two scores on the same cases (DeLong et al., 1988)."""
    shift = stats.rankdata(first) - stats.rankdata(second)
    # For each case, how much more of the other class lies below it by the first score than by the second.
    inside, outside = (
        (shift[side] - stats.rankdata(first[side]) + stats.rankdata(second[side])) / (~side).sum()
        for side in (positive, ~positive)
    )
    variance = inside.var(ddof=1) / len(inside) + outside.var(ddof=1) / len(outside)
    return (
        float(2 * stats.norm.sf(abs(inside.mean()) / np.sqrt(variance))) if variance > 0 else float(inside.mean() == 0)
    )
