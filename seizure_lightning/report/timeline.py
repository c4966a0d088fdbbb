"""The picture of one held-out recording: EEG, features, score, threshold and marked seizures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seizure_lightning.evaluation.timeline import Timeline, true_runs
from seizure_lightning.io.channels import SCALP
from seizure_lightning.io.recording import Recording
from seizure_lightning.report import style

_LONGEST, _COLUMNS, _TRACES = 3600, 1000, 20


def draw_eeg(axes: Axes, recording: Recording, first: int, stop: int) -> None:
    """Stacked channels, as the range that each covers in a column of pixels."""
    names = ([name for name in recording.channels if name.split("-")[0] in SCALP] or recording.channels)[:_TRACES]
    parts = []
    for start in range(first, stop, 600):
        x = recording.read(start, min(start + 600, stop), names)
        edges = np.arange(0, x.shape[1], max(1, round((stop - first) * recording.sfreq / _COLUMNS)))
        low, high = np.fmin.reduceat(x, edges, axis=1), np.fmax.reduceat(x, edges, axis=1)
        middle = np.ma.median(np.ma.masked_invalid(low + high), axis=1, keepdims=True).filled(0) / 2
        parts.append((start + edges / recording.sfreq, low - middle, high - middle))
    time, low, high = map(np.hstack, zip(*parts))
    swing = (high - low)[np.isfinite(high - low)]
    spacing = float(f"{4 * np.median(swing):.1g}") if len(swing) and np.median(swing) > 0 else 100.0
    for row in range(len(names)):
        below, above = (np.clip(part[row] / spacing, -1.5, 1.5) - row for part in (low, high))
        axes.fill_between(time, below - 0.02, above + 0.02, color=style.INK, linewidth=0)
    axes.set_yticks(-np.arange(len(names)), names, fontsize=7)
    axes.set(ylim=(-len(names), 1), xlim=(first, stop), ylabel=f"EEG, {spacing:g} µV between traces")


def shade(axes: Axes, runs: Sequence[tuple[float, float]], label: str = "marked seizure") -> None:
    spans = [(a, b - a) for a, b in runs]
    axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), color=style.SEIZURE, alpha=0.25, lw=0, label=label
    )


def shown_span(timeline: Timeline) -> tuple[int, int]:
    """The whole recording, or of a long one the hour around its first seizure."""
    seconds = len(timeline.scores)
    first = max(0, min(int(timeline.seizure.argmax()) - _LONGEST // 2, seconds - _LONGEST))
    return first, min(seconds, first + _LONGEST)


def _draw_score(axes: Axes, timeline: Timeline, threshold: float | None) -> None:
    first, stop = shown_span(timeline)
    axes.plot(np.arange(first, stop) + 0.5, timeline.scores[first:stop], color=style.SCORE, lw=1.2, label="score")
    if threshold is not None:
        axes.axhline(threshold, color=style.MUTED, linestyle="--", linewidth=1, label="threshold")
    detected = [(a, b - a) for a, b in true_runs(timeline.detected)]
    axes.broken_barh(detected, (0, 0.05), transform=axes.get_xaxis_transform(), color=style.SCORE, label="detected")
    shade(axes, true_runs(timeline.seizure))
    axes.set(xlabel="Clip" if timeline.clips else "Time (s)", ylabel="Score", xlim=(first, stop))


def score_figure(title: str, timeline: Timeline, threshold: float | None) -> Figure:
    """The score alone, without any EEG."""
    with style.look():
        figure = Figure(figsize=(10, 2.6), layout="constrained")
        _draw_score(figure.add_subplot(title=title), timeline, threshold)
        figure.legend(loc="outside right upper")
    return figure


def plot_run(
    path: Path,
    title: str,
    recording: Recording,
    timeline: Timeline,
    threshold: float | None,
    features: Mapping[str, np.ndarray],
) -> None:
    """`features` are series of one value a second. One that is two-dimensional is drawn as a colour map."""
    first, stop = shown_span(timeline)
    time = np.arange(first, stop) + 0.5
    with style.look():
        figure = Figure(figsize=(12, 5.6 + 0.9 * len(features)))
        layout = {"left": 0.08, "right": 0.98, "top": 0.94, "bottom": 0.08, "hspace": 0.14}
        panels = figure.subplots(
            2 + len(features), sharex=True, height_ratios=[4, *[1] * len(features), 1.5], gridspec_kw=layout
        )
        draw_eeg(panels[0], recording, first, stop)
        for axes, (name, values) in zip(panels[1:], features.items()):
            if values.ndim == 1:
                axes.plot(time, values, color=style.INK, linewidth=1)
            else:
                axes.imshow(
                    values.T,
                    aspect="auto",
                    extent=(first, stop, 0, 1),
                    cmap="Greys",
                    vmin=-2,
                    vmax=3,
                    interpolation="nearest",
                )
                axes.set_yticks([])
            axes.set_ylabel(name)
        for axes in panels[:-1]:
            shade(axes, true_runs(timeline.seizure))
        _draw_score(score := panels[-1], timeline, threshold)
        figure.legend(*score.get_legend_handles_labels(), ncols=4, loc="upper right")
        figure.text(0.08, 0.965, title, fontsize=11)
        style.save(figure, path)
