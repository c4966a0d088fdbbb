"""The study of Onishi et al. on a cohort: which model fits best, and how well 1/ν tells seizures from background.

Each array has one entry for each window of a cohort: `seizure` is its label, and `patient` numbers its patient from 0.
Intervals come from a bootstrap over patients, since the windows of one patient are much alike.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from seizure_lightning.console import track
from seizure_lightning.errors import InputError, warn
from seizure_lightning.evaluation.figures import titled
from seizure_lightning.evaluation.statistics import delong, hedges_g, holm, mcnemar
from seizure_lightning.features.windows import WindowFeatures
from seizure_lightning.intervals import mask_of
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.io.files import write_json
from seizure_lightning.io.outputs import writing
from seizure_lightning.study.non_gaussianity import figures
from seizure_lightning.study.non_gaussianity.fits import Fits

MODELS = ("smm", "gaussian", "cauchy", "skewed")
_DRAWS = 2000

FORMAT = 1
_ARTEFACT_FACTOR = 5.0  # times the median RMS of a recording's background

#: Arrays with one entry for each window: "patient", "seizure", perhaps "rms", and each band's rows.
Windows = dict[str, np.ndarray]


def _draws(patients: int) -> np.ndarray:
    """Returns how often each patient is drawn, shaped (1 + draws, patients). The first row takes each once."""
    counts = np.random.default_rng(0).multinomial(patients, np.full(patients, 1 / patients), _DRAWS)
    return np.vstack([np.ones(patients), counts])


def _estimate(by_draw: np.ndarray) -> dict[str, float]:
    """Returns a statistic's `value` and its 95% interval, given the statistic for each row of `_draws`."""
    low, high = np.nanquantile(by_draw[1:], [0.025, 0.975])
    return {"value": float(by_draw[0]), "low": float(low), "high": float(high)}


def _add_holm(tests: list[dict[str, Any]]) -> None:
    for test, p in zip(tests, holm([test["p"] for test in tests])):
        test["p_holm"] = p


def model_choice(bic: Mapping[str, np.ndarray], patient: np.ndarray) -> dict[str, Any]:
    """Returns, by band, how often each model has the lowest BIC, and McNemar's tests of the SMM against the rest.

    Args:
        bic: For each band, by how much the BIC of each other model exceeds the SMM's, shaped (windows, 3).
        patient: Each window's patient.
    """
    draws = _draws(patient.max() + 1)
    windows_drawn = draws @ np.bincount(patient)
    result = {}
    for band, excess in bic.items():
        best = np.column_stack([np.zeros(len(excess)), excess]).argmin(axis=1)
        wins = {name: best == index for index, name in enumerate(MODELS)}
        shares = {name: _estimate(draws @ np.bincount(patient, won) / windows_drawn) for name, won in wins.items()}
        tests = {name: {"p": mcnemar(wins["smm"], won)} for name, won in wins.items() if name != "smm"}
        _add_holm(list(tests.values()))
        result[band] = {"share": shares, "smm_against": tests}
    return result


def contrast(values: np.ndarray, seizure: np.ndarray, patient: np.ndarray) -> dict[str, Any]:
    """Returns each patient's mean in and out of seizures, with the mean difference, the paired t test and Hedges' g."""
    with_both = [number for number in np.unique(patient) if len(np.unique(seizure[patient == number])) == 2]
    inside = np.array([values[(patient == number) & seizure].mean() for number in with_both])
    outside = np.array([values[(patient == number) & ~seizure].mean() for number in with_both])
    result: dict[str, Any] = {"patients": len(with_both), "seizure": inside, "background": outside}
    if len(with_both) >= 2:
        result["difference"] = _estimate(_draws(len(with_both)) @ (inside - outside) / len(with_both))
        result["p"] = stats.ttest_rel(inside, outside).pvalue
        result["g"] = hedges_g(inside, outside)
    return result


def _aucs(values: np.ndarray, seizure: np.ndarray, patient: np.ndarray) -> np.ndarray:
    """Returns the pooled AUC for each row of `_draws`."""
    patients = patient.max() + 1
    # How often a seizure window of one patient lies above a background window of another. A tie counts half.
    wins = np.zeros((patients, patients))
    for other in range(patients):
        background = np.sort(values[(patient == other) & ~seizure])
        below = (background.searchsorted(values[seizure]) + background.searchsorted(values[seizure], "right")) / 2
        wins[:, other] = np.bincount(patient[seizure], below, patients)
    draws = _draws(patients)
    pairs = (draws @ np.bincount(patient, seizure)) * (draws @ np.bincount(patient, ~seizure))
    return ((draws @ wins) * draws).sum(axis=1) / np.where(pairs > 0, pairs, np.nan)


def separation(features: Mapping[str, np.ndarray], seizure: np.ndarray, patient: np.ndarray) -> dict[str, Any]:
    """Returns each feature's pooled AUC and, if "rms" is among the features, DeLong's test of the others against it."""
    aucs = {name: _aucs(values, seizure, patient) for name, values in features.items()}
    result: dict[str, Any] = {name: {"auc": _estimate(by_draw)} for name, by_draw in aucs.items()}
    if "rms" in features:
        rivals = [name for name in features if name != "rms"]
        for name in rivals:
            result[name]["over_rms"] = _estimate(aucs[name] - aucs["rms"])
            result[name]["p"] = delong(features[name], features["rms"], seizure)
        _add_holm([result[name] for name in rivals])
    return result


def _papers_selection(seizure: np.ndarray, rms: np.ndarray, window: int) -> np.ndarray:
    """Returns the mask of seizures, and of background windows that end before the first one and are no artefact."""
    first_onset = seizure.argmax() if seizure.any() else len(seizure)
    before = np.arange(len(seizure)) + window // 2 < first_onset
    known = rms[before & np.isfinite(rms)]
    too_loud = rms > _ARTEFACT_FACTOR * np.median(known) if len(known) else np.zeros_like(before)
    return seizure | (before & ~too_loud)


def _balanced(seizure: np.ndarray, patient: np.ndarray) -> np.ndarray:
    """Returns the indices of a seeded draw with as many windows in seizures as out of them for each patient."""
    rng = np.random.default_rng(0)
    kept = []
    for number in np.unique(patient):
        classes = [np.flatnonzero((patient == number) & in_class) for in_class in (seizure, ~seizure)]
        count = min(map(len, classes))
        kept += [rng.permutation(indices)[:count] for indices in classes]
    return np.sort(np.concatenate(kept))


def _variance_extractor(fits: Fits) -> WindowFeatures | None:
    """Returns what computes the variance at Cz over all bands, or None if the cohort lacks that channel."""
    base = fits.extractor
    if not {"Cz", "Fz-Cz"} & set(base.channels or []):
        warn("The cohort has neither Cz nor Fz-Cz, so the comparison with RMS is left out.")
        return None
    highest = max(high for _, high in fits.bands.values())
    shared = {key: getattr(base, key) for key in ("channels", "montage", "sfreq", "notch", "window")}
    return WindowFeatures(use=["var"], cca=None, band=(1, highest), **shared)


def _windows(fits: Fits, selection: str) -> Windows:
    """Returns the windows that have a fit in every band."""
    variance = _variance_extractor(fits)
    patient_of = {subject: number for number, subject in enumerate(fits.cohort.subjects)}
    by_band = {name: replace(fits.extractor, band=band, compare=True) for name, band in fits.bands.items()}
    fits.compute([*by_band.values(), *filter(None, [variance])])
    parts = []
    for entry in track(fits.cohort.entries, "Recordings"):
        recording = entry.recording
        part = {name: fits.rows(extractor, recording) for name, extractor in by_band.items()}
        if variance is not None:
            part["rms"] = np.sqrt(fits.rows(variance, recording))
        kept = np.isfinite(np.hstack(list(part.values()))).all(axis=1)
        kept &= mask_of(fits.cohort.extent(entry).known, recording.seconds)
        part["seizure"] = seizure_seconds(entry.events or [], recording.seconds)
        part["patient"] = np.full(len(kept), patient_of[entry.subject])
        if selection == "paper":
            rms = part["rms"][:, 0] if "rms" in part else np.zeros(len(kept))
            kept &= _papers_selection(part["seizure"], rms, fits.extractor.window)
        parts.append({key: values[kept] for key, values in part.items()})

    windows = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    if selection == "paper" and len(windows["seizure"]) > 0:
        chosen = _balanced(windows["seizure"], windows["patient"])
        windows = {key: values[chosen] for key, values in windows.items()}
    return windows


def write_study(fits: Fits, output: Path, selection: str) -> None:
    """Writes `study.json`, `study.md` and `study.png`, from "all" windows or from the "paper"'s selection of them."""
    windows = _windows(fits, selection)
    seizure = windows["seizure"]
    _, patient = np.unique(windows["patient"], return_inverse=True)
    if min(seizure.sum(), (~seizure).sum()) < 2:
        raise InputError(
            f"The study needs windows in and out of seizures, and {fits.cohort.name} lacks one kind. Check the marks."
        )
    features = {band: fits.inverse_nu(windows[band]) for band in fits.bands}
    if "rms" in windows:
        features["rms"] = windows["rms"][:, 0]
    result = {
        "format": FORMAT,
        "convention": fits.convention,
        "selection": selection,
        "synthetic": fits.cohort.synthetic,
        "window": fits.extractor.window,
        "windows": len(seizure),
        "patients": int(patient.max()) + 1,
        "bic": model_choice({band: windows[band][:, 2:] for band in fits.bands}, patient),
        "contrast": {band: contrast(features[band], seizure, patient) for band in fits.bands},
        "roc": separation(features, seizure, patient),
    }
    title = titled(Path(fits.cohort.name).name, fits.cohort.synthetic)
    with writing(output, "analyze study") as outputs:
        write_json(outputs.path("study.json"), result)
        figures.write_study(outputs.path("study.md"), title, result)
        figures.plot_study(outputs.path("study.png"), title, result, features, seizure)
