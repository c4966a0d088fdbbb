"""The pictures of a recording's scores and of seizures found against false alarms, and the look of all figures."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, ScalarFormatter

from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.alarms import Alarms
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import SECONDS_PER_HOUR, Interval, cut_up, intersect, intervals_of
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.io.files import atomic, readable
from seizure_lightning.io.recordings.base import Recording

INK = "#22303c"
SCORE = "#0b6fa4"
SEIZURE = "#e8833a"
MUTED = "#8a949c"
PALETTE = [SCORE, SEIZURE, "#2a9d6f", "#b5487f", "#7a6bbd", INK, "#b59b00"]
_SETTINGS: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # which journals ask for
    "text.parse_math": False,  # names come from users' files, so a dollar sign must stay a dollar sign
}

_LONGEST_SHOWN = SECONDS_PER_HOUR
_PIXEL_COLUMNS = 1000
_MOST_TRACES = 20
_SECONDS_AT_ONCE = 600
_REACH = 1.5  # how many spacings a trace may swing to either side


def look() -> AbstractContextManager[None]:
    """Returns the context in which a figure is made and saved."""
    return matplotlib.rc_context(_SETTINGS)


def save(figure: Figure, path: Path) -> None:
    """Writes a figure as a PNG or, if the path says so, as a PDF."""
    with atomic(path) as temporary:
        if path.suffix == ".pdf":
            figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
        else:
            figure.savefig(temporary, format="png", dpi=100, pil_kwargs={"compress_level": 3})


def titled(title: str, synthetic: bool) -> str:
    """Returns a title that can be drawn, and that says so if the data are synthetic."""
    return f"{readable(title)} (synthetic data)" if synthetic else readable(title)


def _envelope(recording: Recording, channels: list[str], shown: Interval) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the times (n,) of columns of pixels, and each channel's lowest and highest µV in them (channels, n)."""
    samples_in_column = max(1, round((shown[1] - shown[0]) * recording.sfreq / _PIXEL_COLUMNS))
    parts = []
    recorded = [shown] if recording.clips else intersect([shown], recording.runs())
    for start, stop in cut_up(recorded, min(_SECONDS_AT_ONCE, recording.seconds_at_once(len(channels)))):
        eeg = np.pad(recording.read(start, stop, channels), ((0, 0), (0, 1)), constant_values=np.nan)
        edges = np.arange(0, eeg.shape[1] - 1, samples_in_column)
        if not recording.clips and stop in (end for _, end in recording.runs()):
            edges = np.append(edges, eeg.shape[1] - 1)  # a column of NaN, so that no line crosses a gap
        low = np.fmin.reduceat(eeg, edges, axis=1)
        high = np.fmax.reduceat(eeg, edges, axis=1)
        middle = np.ma.median(np.ma.masked_invalid(low + high), axis=1, keepdims=True).filled(0) / 2
        parts.append((start + edges / recording.sfreq, low - middle, high - middle))
    nothing = (np.empty(0), np.empty((len(channels), 0)), np.empty((len(channels), 0)))
    time, low, high = map(np.hstack, zip(nothing, *parts))
    return time, low, high


def draw_eeg(axes: Axes, recording: Recording, first: int, stop: int) -> None:
    """Draws channels below each other from the second `first` to `stop`, as each column of pixels' range."""
    on_scalp = [name for name, channel in zip(recording.channels, recording.wiring) if channel.electrode in SCALP]
    channels = (on_scalp or recording.channels)[:_MOST_TRACES]
    time, low, high = _envelope(recording, channels, (first, stop))
    swings = (high - low)[np.isfinite(high - low)]
    usual_swing = np.median(swings) if len(swings) else 0
    spacing = float(f"{4 * usual_swing:.1g}") or 100.0
    for row in range(len(channels)):
        below = np.clip(low[row] / spacing, -_REACH, _REACH) - row
        above = np.clip(high[row] / spacing, -_REACH, _REACH) - row
        axes.fill_between(time, below - 0.02, above + 0.02, color=INK, linewidth=0)
    axes.set_yticks(-np.arange(len(channels)), channels, fontsize=7)
    axes.set(ylim=(-len(channels), 1), xlim=(first, stop), ylabel=f"EEG, {spacing:g} µV between traces")


def shade(axes: Axes, seizures: Sequence[tuple[float, float]]) -> None:
    """Shades marked seizures, each given by its onset and its end in seconds."""
    if seizures:
        bars = [(onset, end - onset) for onset, end in seizures]
        full_height = axes.get_xaxis_transform()
        axes.broken_barh(bars, (0, 1), transform=full_height, color=SEIZURE, alpha=0.25, lw=0, label="marked seizure")


def shown_span(timeline: Timeline) -> Interval:
    """Returns the seconds that a picture shows: all of them, or the hour around a long recording's first seizure."""
    seconds = len(timeline.scores)
    centred = int(timeline.seizure.argmax()) - _LONGEST_SHOWN // 2
    first = max(0, min(centred, seconds - _LONGEST_SHOWN))
    return first, min(seconds, first + _LONGEST_SHOWN)


def _draw_score(axes: Axes, timeline: Timeline, threshold: float | None, shown: Interval) -> None:
    first, stop = shown
    axes.plot(np.arange(first, stop) + 0.5, timeline.scores[first:stop], color=SCORE, lw=1.2, label="score")
    if threshold is not None:
        axes.axhline(threshold, color=MUTED, linestyle="--", linewidth=1, label="threshold")
    bars = [(onset, end - onset) for onset, end in intervals_of(timeline.detected)]
    axes.broken_barh(bars, (0, 0.05), transform=axes.get_xaxis_transform(), color=SCORE, label="detected")
    shade(axes, intervals_of(timeline.seizure))
    axes.set(xlabel="Clip" if timeline.clips else "Time (s)", ylabel="Score", xlim=shown)


def score_figure(title: str, timeline: Timeline, threshold: float | None) -> Figure:
    """Returns a figure of the score alone, without any EEG."""
    with look():
        figure = Figure(figsize=(10, 2.6), layout="constrained")
        _draw_score(figure.add_subplot(title=title), timeline, threshold, shown_span(timeline))
        figure.legend(loc="outside right upper")
    return figure


def _draw_feature(axes: Axes, name: str, values: np.ndarray, shown: Interval) -> None:
    if values.ndim == 1:
        axes.plot(np.arange(*shown) + 0.5, values, color=INK, linewidth=1)
    else:
        axes.imshow(values.T, "Greys", aspect="auto", extent=(*shown, 0, 1), vmin=-2, vmax=3, interpolation="nearest")
        axes.set_yticks([])
    axes.set_ylabel(name)


def _draw_panels(
    figure: Figure,
    title: str,
    recording: Recording,
    timeline: Timeline,
    threshold: float | None,
    features: Mapping[str, np.ndarray],
    shown: Interval,
) -> None:
    margins = {"left": 0.08, "right": 0.98, "top": 0.94, "bottom": 0.08, "hspace": 0.14}
    heights = [4, *[1] * len(features), 1.5]
    eeg, *middle, score = figure.subplots(len(heights), sharex=True, height_ratios=heights, gridspec_kw=margins)
    draw_eeg(eeg, recording, *shown)
    for axes, (name, values) in zip(middle, features.items()):
        _draw_feature(axes, name, values, shown)
    for axes in (eeg, *middle):
        shade(axes, intervals_of(timeline.seizure))
    _draw_score(score, timeline, threshold, shown)
    figure.legend(*score.get_legend_handles_labels(), ncols=4, loc="upper right")
    figure.text(margins["left"], 0.965, title, fontsize=11)


def plot_run(
    path: Path,
    title: str,
    recording: Recording,
    timeline: Timeline,
    threshold: float | None,
    features: Mapping[str, np.ndarray],
) -> None:
    """Writes the picture of a held-out recording over its `shown_span`.

    `features` are curves (seconds,) or maps (seconds, n) over that span, each of which gets a panel.
    """
    with look():
        figure = Figure(figsize=(12, 5.6 + 0.9 * len(features)))
        _draw_panels(figure, title, recording, timeline, threshold, features, shown_span(timeline))
        save(figure, path)


def plot_detection(
    title: str, recording: Recording | None, timeline: Timeline, threshold: float, shown: Interval
) -> Figure:
    """Returns a pyplot figure of a detector's scores within `shown`, below the EEG if that is at most an hour."""
    from matplotlib import pyplot

    if not 0 <= shown[0] < shown[1]:
        raise InputError(f"Nothing lies from {shown[0]} to {shown[1]} s. Choose within 0 to {len(timeline.scores)} s.")
    with look():
        if recording is not None and shown[1] - shown[0] <= _LONGEST_SHOWN:
            figure = pyplot.figure(figsize=(12, 5.6))
            _draw_panels(figure, title, recording, timeline, threshold, {}, shown)
        else:
            figure = pyplot.figure(figsize=(12, 2.8), layout="constrained")
            _draw_score(figure.add_subplot(title=title), timeline, threshold, shown)
            figure.legend(loc="outside right upper")
    return figure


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
    assert chosen.per_day is not None
    assert chosen.interval is not None
    # A lower threshold can merge two alarms into one, which makes it no quieter.
    rates = np.maximum.accumulate([point.per_day or 0 for point in curve])
    found = [point.found / point.seizures for point in curve]
    low, high = chosen.interval
    with look():
        figure = Figure(figsize=(6.5, 4.2), layout="constrained")
        axes = figure.subplots()
        axes.step(rates, found, where="post", color=SCORE, label="any one threshold, seen with the test labels")
        axes.errorbar(
            chosen.per_day,
            chosen.found / chosen.seizures,
            xerr=[[chosen.per_day - low], [high - chosen.per_day]],
            fmt="o",
            color=SEIZURE,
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
        save(figure, path)


def plot_thresholds(path: Path, curve: pd.DataFrame, choice: pd.DataFrame, synthetic: bool) -> None:
    """Draws the two tables of `threshold`, with each choice's 95% interval."""
    seizures, hours = curve.iloc[0][["seizures", "hours"]]
    shown = "found" if seizures else "threshold"
    with look():
        figure = Figure(figsize=(6.5, 4.2), layout="constrained")
        axes = figure.subplots()
        axes.step(curve["per_day"].cummax(), curve[shown], where="post", color=MUTED, label="any threshold")
        for row, colour in zip(choice.itertuples(), PALETTE):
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
        axes.set_title(titled("Thresholds, with 95% intervals", synthetic))
        axes.legend()
        save(figure, path)
