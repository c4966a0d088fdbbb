"""Figures and tables of `analyze` and `simulate`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from sklearn.metrics import roc_curve

from seizure_lightning.console import show_table
from seizure_lightning.evaluation.study import MODELS
from seizure_lightning.io.files import write_text
from seizure_lightning.io.recording import Recording
from seizure_lightning.report import style
from seizure_lightning.report.tables import markdown
from seizure_lightning.report.timeline import draw_eeg, shade

CONVENTIONS = {"student": "the Student-t ν", "wishart": "the inverse-Wishart ν, which is the Student-t ν + D − 1"}
_CAVEAT = (
    "Windows overlap, so p-values that count windows (McNemar, DeLong) are optimistic. "
    "Brackets are 95% bootstrap intervals over patients."
)
_NAMES = {"smm": "SMM", "gaussian": "Gaussian", "cauchy": "Cauchy", "rms": "RMS at Cz"}


def plot_map(
    path: Path,
    title: str,
    recording: Recording,
    maps: Mapping[str, Mapping[str, np.ndarray]],
    seizures: Sequence[tuple[float, float]],
    convention: str,
) -> None:
    """`maps` has, for each region ("" is the whole scalp), a series of 1/ν for each band."""
    images = [np.array(list(bands.values())) for bands in maps.values()]
    norm = PowerNorm(0.7, 0, np.nanquantile(images, 0.995))
    with style.look():
        figure = Figure(figsize=(11, 3.9 + 1.3 * len(maps)), layout="constrained")
        eeg, *panels = figure.subplots(1 + len(maps), sharex=True, height_ratios=[2.7, *[1] * len(maps)])
        draw_eeg(eeg, recording, 0, recording.seconds)
        if seizures:
            shade(eeg, seizures)
            eeg.legend(loc="lower right", bbox_to_anchor=(1, 0.98))
        for axes, image, (region, bands) in zip(panels, images, maps.items()):
            extent = (0, recording.seconds, -0.5, len(bands) - 0.5)
            shown = axes.imshow(
                image, "magma", norm, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
            )
            axes.set(
                yticks=range(len(bands)), yticklabels=list(bands), ylabel=region or "all channels", facecolor="0.8"
            )
            for edge in np.ravel(seizures):
                axes.axvline(edge, color="white", linestyle="--", linewidth=1)
        figure.colorbar(shown, ax=panels, pad=0.01, aspect=8 * len(maps), label=f"1/ν ({convention.capitalize()})")
        eeg.set_title(title, loc="left")
        panels[-1].set_xlabel("Time (s)")
        style.save(figure, path)


def _interval(estimate: Mapping[str, float] | None, layout: str = ".3f") -> str:
    return "n/a" if estimate is None else "{value:{0}} [{low:{0}}, {high:{0}}]".format(layout, **estimate)


def _p(test: Mapping[str, Any], key: str = "p_holm") -> str:
    return "n/a" if key not in test else "below 1e-9" if test[key] < 1e-9 else f"{test[key]:.2g}"


def write_study(path: Path, title: str, study: Mapping[str, Any]) -> None:
    choices = [
        [band, *(_interval(share, ".1%") for share in own["share"].values()), *map(_p, own["smm_against"].values())]
        for band, own in study["bic"].items()
    ]
    contrasts = [
        [
            band,
            *(f"{own[side].mean():.4f}" for side in ("background", "seizure")),
            _interval(own["difference"], ".4f"),
            _p(own, "p"),
            f"{own['g']:.2f}",
        ]
        for band, own in study["contrast"].items()
        if "g" in own
    ]
    aucs = [
        [_NAMES.get(name, name), _interval(own["auc"]), _interval(own.get("over_rms")), _p(own)]
        for name, own in study["roc"].items()
    ]
    tables = {
        "Windows in which each model has the lowest BIC (McNemar, Holm)": (
            ["Band", "SMM", "Gaussian", "Cauchy", "p, Gaussian", "p, Cauchy"],
            choices,
        ),
        "Patients' mean 1/ν (paired t test)": (
            ["Band", "Background", "Seizure", "Difference", "p", "Hedges' g"],
            contrasts,
        ),
        "AUC over all windows (DeLong, Holm)": (["Feature", "AUC", "Less that of RMS", "p"], aucs),
    }
    opening = (
        f"{title}: {study['windows']} windows of {study['window']} s from {study['patients']} patients "
        f"(selection: {study['selection']}), with {CONVENTIONS[study['convention']]}.\n{_CAVEAT}\n"
    )
    print(opening)
    for name, table in tables.items():
        show_table(name, *table)
    write_text(path, "\n".join([opening, *(markdown(name, *table) for name, table in tables.items())]))


def plot_study(
    path: Path, title: str, study: Mapping[str, Any], features: Mapping[str, np.ndarray], seizure: np.ndarray
) -> None:
    bands = list(study["bic"])
    with style.look():
        figure = Figure(figsize=(13, 4.4), layout="constrained")
        choice, spread, roc = figure.subplots(1, 3)
        shares = np.array([[100 * study["bic"][band]["share"][model]["value"] for band in bands] for model in MODELS])
        for model, share, top, colour in zip(MODELS, shares, shares.cumsum(0), style.PALETTE):
            choice.bar(bands, share, bottom=top - share, color=colour, label=_NAMES[model])
        choice.set(title="Lowest BIC", ylabel="Windows (%)", ylim=(0, 112))
        choice.legend(ncols=3, loc="upper center")
        for side, shift, colour, name in [
            (~seizure, -0.18, style.MUTED, "background"),
            (seizure, 0.18, style.SEIZURE, "seizure"),
        ]:
            looks = {
                "showfliers": False,
                "patch_artist": True,
                "boxprops": {"facecolor": colour},
                "medianprops": {"color": style.INK},
            }
            spread.boxplot(
                [features[band][side] for band in bands],
                positions=np.arange(len(bands)) + shift,
                widths=0.3,
                label=name,
                **looks,
            )
        spread.set(title="1/ν of the windows", ylabel=f"1/ν ({study['convention'].capitalize()})")
        spread.set_xticks(range(len(bands)), bands)
        spread.legend()
        for (name, values), colour in zip(features.items(), style.PALETTE):
            label = f"{_NAMES.get(name, name)}, AUC {study['roc'][name]['auc']['value']:.3f}"
            roc.plot(*roc_curve(seizure, values)[:2], color=colour, label=label)
        roc.plot([0, 1], [0, 1], ":", color=style.MUTED)
        roc.set(title="ROC", xlabel="1 − specificity", ylabel="Sensitivity")
        roc.legend(loc="lower right")
        figure.suptitle(title)
        style.save(figure, path)


def plot_simulation(path: Path, rows: np.ndarray) -> None:
    """`rows` are (channels, seconds, error of ν, error of the scale)."""
    with style.look():
        figure = Figure(figsize=(9, 3.8), layout="constrained")
        for axes, column, name in zip(figure.subplots(1, 2), (2, 3), ("ν", "the scale")):
            axes.set_prop_cycle(color=style.PALETTE)
            for dim in np.unique(rows[:, 0]):
                axes.loglog(*rows[rows[:, 0] == dim][:, [1, column]].T, "o-", markersize=3, label=f"D = {dim:g}")
            axes.set(xlabel="Window (s)", ylabel=f"Mean error of {name} (%)")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
        figure.suptitle(style.titled("Error of the fit, in the inverse-Wishart convention", True))
        style.save(figure, path)
