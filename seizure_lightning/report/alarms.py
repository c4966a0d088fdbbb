"""The pictures of seizures found against false alarms a day."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, ScalarFormatter

from seizure_lightning.evaluation.alarms import Alarms
from seizure_lightning.intervals import SECONDS_PER_HOUR
from seizure_lightning.report import style


def _rate_axis(axes: Axes, highest: float, hours: float) -> None:
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.set_xlim(0, 1.3 * max(10, highest))
    axes.set_xlabel(f"False alarms a day, from {hours:.3g} h of background")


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
        _rate_axis(axes, max(high, *rates), chosen.seconds / SECONDS_PER_HOUR)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_ylim(0, 1.03)
        axes.set_ylabel(f"Seizures found, of {chosen.seizures}")
        axes.set_title(title)
        axes.legend(loc="lower right")
        style.save(figure, path)


def plot_thresholds(path: Path, curve: pd.DataFrame, choice: pd.DataFrame, synthetic: bool) -> None:
    """Draws the two tables of `threshold`, with each choice's 95% interval."""
    seizures, hours = curve.iloc[0][["seizures", "hours"]]
    shown = "found" if seizures else "threshold"
    with style.look():
        figure = Figure(figsize=(6.5, 4.2), layout="constrained")
        axes = figure.subplots()
        axes.step(curve["per_day"].cummax(), curve[shown], where="post", color=style.MUTED, label="any threshold")
        for row, colour in zip(choice.itertuples(), style.PALETTE):
            interval = [[row.per_day - row.per_day_low], [row.per_day_high - row.per_day]]
            label = row.choice if np.isnan(row.threshold) else f"{row.threshold:.3g}, {row.choice}"
            axes.errorbar(
                row.per_day,
                getattr(row, shown),
                xerr=interval,
                fmt="o",
                color=colour,
                capsize=3,
                clip_on=False,
                label=label,
            )
        _rate_axis(axes, max(curve["per_day"].max(), choice["per_day_high"].max()), hours)
        axes.set_ylabel(f"Seizures found, of {seizures:.0f}" if seizures else "Threshold")
        if seizures:
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set_ylim(0, 1.03 * seizures)
        axes.set_title(style.titled("Thresholds, with 95% intervals", synthetic))
        axes.legend()
        style.save(figure, path)
