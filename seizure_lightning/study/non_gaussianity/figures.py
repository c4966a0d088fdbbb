"""The figures and tables of `analyze` and `simulate`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from sklearn.metrics import roc_curve

from seizure_lightning.console import show_table
from seizure_lightning.evaluation import figures
from seizure_lightning.evaluation.figures import draw_eeg, shade
from seizure_lightning.evaluation.tables import markdown, markdown_text
from seizure_lightning.io.files import write_text
from seizure_lightning.io.recordings.base import Recording

CONVENTIONS = {"student": "the Student-t ν", "wishart": "the inverse-Wishart ν, which is the Student-t ν + D − 1"}
_CAVEAT = (
    "Windows overlap, so p-values that count windows (McNemar, DeLong) are optimistic. "
    "Brackets are 95% bootstrap intervals over patients."
)
_MODELS = {"smm": "SMM", "gaussian": "Gaussian", "cauchy": "Cauchy", "skewed": "Skewed SMM"}
_FEATURES = {"rms": "RMS at Cz"}
Study = Mapping[str, Any]  # the content of study.json


def plot_map(
    path: Path,
    title: str,
    recording: Recording,
    maps: Mapping[str, Mapping[str, np.ndarray]],
    seizures: Sequence[tuple[float, float]],
    convention: str,
) -> None:
    """Draws 1/ν below the EEG. `maps` has 1/ν (seconds,) by region, where "" is the whole scalp, and by band."""
    images = [np.array(list(bands.values())) for bands in maps.values()]
    colours = PowerNorm(0.7, 0, np.nanquantile(images, 0.995))
    with figures.look():
        figure = Figure(figsize=(11, 3.9 + 1.3 * len(maps)), layout="constrained")
        eeg, *panels = figure.subplots(1 + len(maps), sharex=True, height_ratios=[2.7, *[1] * len(maps)])
        draw_eeg(eeg, recording, 0, recording.seconds)
        if seizures:
            shade(eeg, seizures)
            eeg.legend(loc="lower right", bbox_to_anchor=(1, 0.98))
        for axes, image, (region, bands) in zip(panels, images, maps.items()):
            extent = (0, recording.seconds, -0.5, len(bands) - 0.5)
            shown = axes.imshow(
                image, "magma", colours, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
            )
            axes.set(
                yticks=range(len(bands)), yticklabels=list(bands), ylabel=region or "all channels", facecolor="0.8"
            )
            for edge in np.ravel(seizures):
                axes.axvline(edge, color="white", linestyle="--", linewidth=1)
        figure.colorbar(shown, ax=panels, pad=0.01, aspect=8 * len(maps), label=f"1/ν ({convention.capitalize()})")
        eeg.set_title(title, loc="left")
        panels[-1].set_xlabel("Time (s)")
        figures.save(figure, path)


def _interval(estimate: Mapping[str, float] | None, layout: str = ".3f") -> str:
    if estimate is None:
        return "n/a"
    return f"{estimate['value']:{layout}} [{estimate['low']:{layout}}, {estimate['high']:{layout}}]"


def _p_value(p: float | None) -> str:
    if p is None:
        return "n/a"
    return "below 1e-9" if p < 1e-9 else f"{p:.2g}"


def _study_tables(study: Study) -> dict[str, tuple[list[str], list[list[str]]]]:
    choices = []
    for band, result in study["bic"].items():
        shares = [_interval(share, ".1%") for share in result["share"].values()]
        choices.append([band, *shares, *(_p_value(test["p_holm"]) for test in result["smm_against"].values())])
    contrasts = []
    for band, result in study["contrast"].items():
        if "g" in result:
            means = [f"{result[side].mean():.4f}" for side in ("background", "seizure")]
            difference = _interval(result["difference"], ".4f")
            contrasts.append([band, *means, difference, _p_value(result["p"]), f"{result['g']:.2f}"])
    aucs = [
        [
            _FEATURES.get(name, name),
            _interval(result["auc"]),
            _interval(result.get("over_rms")),
            _p_value(result.get("p_holm")),
        ]
        for name, result in study["roc"].items()
    ]
    choices_header = ["Band", *_MODELS.values(), "p, Gaussian", "p, Cauchy", "p, skewed"]
    contrasts_header = ["Band", "Background", "Seizure", "Difference", "p", "Hedges' g"]
    return {
        "Windows in which each model has the lowest BIC (McNemar, Holm)": (choices_header, choices),
        "Patients' mean 1/ν (paired t test)": (contrasts_header, contrasts),
        "AUC over all windows (DeLong, Holm)": (["Feature", "AUC", "Less that of RMS", "p"], aucs),
    }


def write_study(path: Path, title: str, study: Study) -> None:
    """Prints a study's three tables, and writes them as Markdown."""
    about = (
        f": {study['windows']} windows of {study['window']} s from {study['patients']} patients "
        f"(selection: {study['selection']}), with {CONVENTIONS[study['convention']]}.\n{_CAVEAT}\n"
    )
    tables = _study_tables(study)
    print(title + about)
    for name, table in tables.items():
        show_table(name, *table)
    write_text(
        path, "\n".join([markdown_text(title) + about, *(markdown(name, *table) for name, table in tables.items())])
    )


def _draw_model_choice(axes: Axes, study: Study) -> None:
    bands = list(study["bic"])
    below = np.zeros(len(bands))
    for (model, label), colour in zip(_MODELS.items(), figures.PALETTE):
        percent = np.array([100 * study["bic"][band]["share"][model]["value"] for band in bands])
        axes.bar(bands, percent, bottom=below, color=colour, label=label)
        below = below + percent
    axes.set(title="Lowest BIC", ylabel="Windows (%)", ylim=(0, 122), yticks=range(0, 101, 20))
    axes.legend(ncols=2, loc="upper center")


def _draw_spread(axes: Axes, study: Study, features: Mapping[str, np.ndarray], seizure: np.ndarray) -> None:
    bands = list(study["bic"])
    classes = [("background", ~seizure, -0.18, figures.MUTED), ("seizure", seizure, 0.18, figures.SEIZURE)]
    for label, windows, shift, colour in classes:
        axes.boxplot(
            [features[band][windows] for band in bands],
            positions=np.arange(len(bands)) + shift,
            widths=0.3,
            label=label,
            showfliers=False,
            patch_artist=True,
            boxprops={"facecolor": colour},
            medianprops={"color": figures.INK},
        )
    axes.set(title="1/ν of the windows", ylabel=f"1/ν ({study['convention'].capitalize()})")
    axes.set_xticks(range(len(bands)), bands)
    axes.legend()


def _draw_roc(axes: Axes, study: Study, features: Mapping[str, np.ndarray], seizure: np.ndarray) -> None:
    for (name, values), colour in zip(features.items(), figures.PALETTE):
        false_positive_rate, sensitivity, _ = roc_curve(seizure, values)
        label = f"{_FEATURES.get(name, name)}, AUC {study['roc'][name]['auc']['value']:.3f}"
        axes.plot(false_positive_rate, sensitivity, color=colour, label=label)
    axes.plot([0, 1], [0, 1], ":", color=figures.MUTED)
    axes.set(title="ROC", xlabel="1 − specificity", ylabel="Sensitivity")
    axes.legend(loc="lower right")


def plot_study(path: Path, title: str, study: Study, features: Mapping[str, np.ndarray], seizure: np.ndarray) -> None:
    """Draws a study, given each feature's values (windows,) and each window's label (windows,)."""
    with figures.look():
        figure = Figure(figsize=(13, 4.4), layout="constrained")
        choice, spread, roc = figure.subplots(1, 3)
        _draw_model_choice(choice, study)
        _draw_spread(spread, study, features, seizure)
        _draw_roc(roc, study, features, seizure)
        figure.suptitle(title)
        figures.save(figure, path)


def plot_simulation(path: Path, rows: np.ndarray) -> None:
    """Draws the simulation's rows, whose columns are channels, seconds, and the errors of ν and of the scale."""
    channels, seconds, nu_errors, scale_errors = rows[:, :4].T
    with figures.look():
        figure = Figure(figsize=(9, 3.8), layout="constrained")
        for axes, errors, name in zip(figure.subplots(1, 2), (nu_errors, scale_errors), ("ν", "the scale")):
            axes.set_prop_cycle(color=figures.PALETTE)
            for dim in np.unique(channels):
                axes.loglog(seconds[channels == dim], errors[channels == dim], "o-", markersize=3, label=f"D = {dim:g}")
            axes.set(xlabel="Window (s)", ylabel=f"Mean error of {name} (%)")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
        figure.suptitle(figures.titled("Error of the fit, in the inverse-Wishart convention", True))
        figures.save(figure, path)
