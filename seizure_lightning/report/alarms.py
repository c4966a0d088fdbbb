"""The picture of seizures found against false alarms a day."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, ScalarFormatter

from seizure_lightning.evaluation.alarms import Alarms
from seizure_lightning.intervals import SECONDS_PER_HOUR
from seizure_lightning.report import style


def plot_alarms(path: Path, title: str, curve: Sequence[Alarms], chosen: Alarms) -> None:
    """Draws what other thresholds would give, and the run's own operating point with its interval.

    Args:
        path: The PNG to write.
        title: The picture's title.
        curve: The counts at thresholds from high to low.
        chosen: The counts at the run's own thresholds. It must hold seizures and background.
    """
    assert chosen.per_day is not None and chosen.interval is not None
    # A lower threshold can merge two alarms into one, which makes it no quieter.
    rates = np.maximum.accumulate([point.per_day or 0 for point in curve])
    found = [point.found / point.seizures for point in curve]
    low, high = chosen.interval
    with style.look():
        figure = Figure(figsize=(6.5, 4.2), layout="constrained")
        axes = figure.subplots()
        axes.step(rates, found, where="post", color=style.SCORE, label="any one threshold, seen with the test labels")
        axes.errorbar(
            chosen.per_day,
            chosen.found / chosen.seizures,
            xerr=[[chosen.per_day - low], [high - chosen.per_day]],
            fmt="o",
            color=style.SEIZURE,
            capsize=3,
            clip_on=False,
            label="the run's own threshold, with its 95% interval",
        )
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlim(0, 1.3 * max(10, high, *rates))
        axes.set_ylim(0, 1.03)
        axes.set_xlabel(f"False alarms a day, from {chosen.seconds / SECONDS_PER_HOUR:.3g} h of background")
        axes.set_ylabel(f"Seizures found, of {chosen.seizures}")
        axes.set_title(title)
        axes.legend(loc="lower right")
        style.save(figure, path)
