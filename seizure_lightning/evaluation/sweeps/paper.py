"""A sweep for a paper: LaTeX tables that fit a page, and vector figures."""

import itertools
import re
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from seizure_lightning.evaluation import figures
from seizure_lightning.evaluation.metrics import LOWER_IS_BETTER, TITLES
from seizure_lightning.evaluation.sweeps.tables import Line
from seizure_lightning.evaluation.tables import latex_text, number

_MOST_COLUMNS, _MOST_ROWS = 3, 20  # of one table
_AGAINST_T_L = [
    "accuracy",
    "precision",
    "sensitivity",
    "specificity",
    "mcc",
    "auc_roc",
]  # the first four are the paper's
_INTERVAL = "mean over patients, with its 95% bootstrap interval"


def _best(lines: Sequence[Line], key: str) -> str | None:
    """Returns the best held-out mean as it is printed. Of a model's own metric, nobody knows which is the best."""
    means = [mean for line in lines if line.is_held_out and (mean := line.statistics(key).mean) is not None]
    if len(means) < 2 or key not in TITLES:
        return None
    return number(min(means) if key in LOWER_IS_BETTER else max(means))


def _cell(line: Line, key: str, best: str | None, differs: bool) -> str:
    found = line.statistics(key)
    text = number(found.mean).replace("-", "$-$")
    if line.is_held_out and number(found.mean) == best:
        text = rf"\textbf{{{text}}}"
    if found.std is not None:
        text += rf"\,$\pm$\,{number(found.std)}"
    marks = (r"\dagger" if differs else "") + (f"({found.patients})" if 0 < found.patients < len(line.subjects) else "")
    return f"{text}$^{{{marks}}}$" if marks else text


def _tables_of_cohort(
    lines: Sequence[Line], keys: Sequence[str], differing: Collection[tuple[Line, str]], note: str
) -> list[str]:
    protocols = {line.protocol for line in lines}
    patients = " or ".join(map(str, sorted({len(line.subjects) for line in lines})))
    protocol = f", {lines[0].protocol.replace('_', ' ')}" if len(protocols) == 1 else ""
    caption = latex_text(
        f"{lines[0].cohort}{protocol}: mean ± SD over {patients} patients. The best mean is bold. {note}"
    )
    if any(0 < line.statistics(key).patients < len(line.subjects) for line in lines for key in keys):
        caption += " A raised number counts the patients for whom a metric is defined."
    best = {key: _best(lines, key) for key in keys}
    tables = []
    for column, row in itertools.product(range(0, len(keys), _MOST_COLUMNS), range(0, len(lines), _MOST_ROWS)):
        shown = keys[column : column + _MOST_COLUMNS]
        name_share = 0.3 + 0.1 * (_MOST_COLUMNS - len(shown))
        body = []
        for line in lines[row : row + _MOST_ROWS]:
            name = line.name if len(protocols) == 1 else f"{line.name} ({line.protocol.replace('_', ' ')})"
            breakable = re.sub(r"([=,.]|\\_)", r"\1\\allowbreak{}", latex_text(name))
            cells = [_cell(line, key, best[key], (line, key) in differing) for key in shown]
            body.append(" & ".join([rf"\raggedright {breakable}", *cells]) + r" \\")
        header = " & ".join(["Detector", *(latex_text(TITLES.get(key, key)) for key in shown)])
        tables += [
            rf"\begin{{table}}\centering\caption{{{caption}}}\footnotesize\setlength{{\tabcolsep}}{{3pt}}",
            rf"\begin{{tabular}}{{@{{}}p{{{name_share:.1f}\linewidth}}{'r' * len(shown)}@{{}}}}",
            *[r"\toprule", rf"{header} \\", r"\midrule", *body, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""],
        ]
    return tables


def latex_tables(
    lines: Sequence[Line], keys: Sequence[str], differing: Collection[tuple[Line, str]], notes: dict[str, str]
) -> str:
    """Returns the tables of each cohort, for the booktabs package.

    Args:
        lines: The rows.
        keys: The metrics.
        differing: The cells that get a dagger.
        notes: What each cohort's caption adds.
    """
    by_cohort = {cohort: [line for line in lines if line.cohort == cohort] for cohort in notes}
    return "\n".join(
        text for cohort, own in by_cohort.items() for text in _tables_of_cohort(own, keys, differing, notes[cohort])
    )


def _save(figure: Figure, path_of: Callable[[str], Path], name: str) -> None:
    for suffix in ("pdf", "png"):
        figures.save(figure, path_of(f"{name}.{suffix}"))


def plot_rows(path_of: Callable[[str], Path], lines: Sequence[Line], keys: Sequence[str]) -> None:
    """Draws the rows side by side, as for an ablation: each patient, and the mean with its interval."""
    cohorts = list(dict.fromkeys(line.cohort for line in lines))
    names = [textwrap.fill(line.name + (f", {line.cohort}" if len(cohorts) > 1 else ""), 30) for line in lines]
    columns = min(len(keys), _MOST_COLUMNS)
    bands = -(-len(keys) // columns)
    with figures.look():
        figure = Figure(figsize=(7, 0.4 + bands * (0.7 + 0.36 * len(lines))), layout="constrained")
        panels = figure.subplots(bands, columns, sharey=True, squeeze=False).flatten()
        for axes, key in zip(panels, keys):
            for place, line in enumerate(lines):
                values = np.array([metrics.get(key) for metrics in line.subjects.values()], float)
                mean, _, low, high, _ = np.array(line.statistics(key), float)
                axes.plot(values, np.full(len(values), place + 0.22), "|", color=figures.MUTED, markersize=5)
                axes.plot([low, high], [place, place], color=figures.SCORE)
                axes.plot(mean, place, "o", color=figures.SCORE, markersize=4)
            axes.set(xlabel=TITLES.get(key, key), ylim=(len(lines) - 0.4, -0.5))
            axes.set_yticks(range(len(lines)), names)
        for unused in panels[len(keys) :]:
            unused.remove()
        figure.suptitle(f"{', '.join(cohorts)}: each patient, and the {_INTERVAL}", fontsize="medium", wrap=True)
        _save(figure, path_of, "rows")


def _curves(lines: Sequence[Line], key: str, x_of: Callable[[Line], int | None]) -> dict[str, list[tuple[int, Line]]]:
    """Returns the rows that differ in nothing but the config's `key`, each after its place along the curve."""
    curves: dict[str, list[tuple[int, Line]]] = {}
    for line in sorted(lines, key=lambda line: x_of(line) or 0):
        if place := x_of(line):
            curves.setdefault(re.sub(rf" {key}=\w+", "", line.own_name) + f", {line.cohort}", []).append((place, line))
    return curves


def _plot_curves(curves: Mapping[str, Sequence[tuple[int, Line]]], keys: Sequence[str], label: str) -> Figure:
    """Returns a figure with a panel for each metric. Call it within `figures.look`."""
    columns = min(len(keys), _MOST_COLUMNS)
    bands = -(-len(keys) // columns)
    figure = Figure(figsize=(7, 1.2 + 1.8 * bands + 0.1 * len(curves)), layout="constrained")
    panels = figure.subplots(bands, columns, squeeze=False).flatten()
    for axes, key in zip(panels, keys):
        axes.set_prop_cycle(color=figures.PALETTE)
        for name, curve in curves.items():
            places = [place for place, _ in curve]
            mean, _, low, high, _ = np.array([line.statistics(key) for _, line in curve], float).T
            (drawn,) = axes.plot(places, mean, "o-", label=textwrap.fill(name, 50), markersize=4)
            axes.fill_between(places, low, high, color=drawn.get_color(), alpha=0.15, linewidth=0)
        axes.set(title=TITLES.get(key, key), xticks=sorted({place for curve in curves.values() for place, _ in curve}))
    for axes in panels[: len(keys)][-columns:]:
        axes.set_xlabel(label)
    for unused in panels[len(keys) :]:
        unused.remove()
    figure.suptitle(_INTERVAL.capitalize(), fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def plot_t_l(path_of: Callable[[str], Path], lines: Sequence[Line]) -> None:
    """Draws six metrics against the sequence length."""
    curves = _curves(lines, "t_l", lambda line: line.t_l)
    with figures.look():
        _save(_plot_curves(curves, _AGAINST_T_L, "Sequence length T_L (s)"), path_of, "t_l")


def plot_learning_curve(path_of: Callable[[str], Path], lines: Sequence[Line], keys: Sequence[str]) -> None:
    """Draws some metrics against the number of patients who were trained on."""
    curves = _curves(lines, "data.train_subjects", lambda line: line.trained_on)
    with figures.look():
        _save(_plot_curves(curves, keys, "Patients trained on"), path_of, "learning_curve")
