"""The study of Onishi et al. on a cohort: which model fits best, and how well 1/ν tells seizures from background."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from seizure_lightning.analysis import statistics
from seizure_lightning.analysis.fits import Fits
from seizure_lightning.console import track
from seizure_lightning.errors import InputError, warn
from seizure_lightning.features.windows import WindowFeatures
from seizure_lightning.intervals import mask_of
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.io.files import write_json
from seizure_lightning.io.outputs import writing
from seizure_lightning.report import analysis, style

FORMAT = 1
_ARTEFACT_FACTOR = 5.0  # times the median RMS of a recording's background

#: Arrays with one entry for each window: "patient", "seizure", perhaps "rms", and each band's rows.
Windows = dict[str, np.ndarray]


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
    parts = []
    for entry in track(fits.cohort.entries, "Recordings"):
        recording = entry.recording
        part = {
            name: fits.rows(replace(fits.extractor, band=band, compare=True), recording)
            for name, band in fits.bands.items()
        }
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
        "bic": statistics.model_choice({band: windows[band][:, 2:] for band in fits.bands}, patient),
        "contrast": {band: statistics.contrast(features[band], seizure, patient) for band in fits.bands},
        "roc": statistics.separation(features, seizure, patient),
    }
    title = style.titled(Path(fits.cohort.name).name, fits.cohort.synthetic)
    with writing(output, "analyze study") as outputs:
        write_json(outputs.path("study.json"), result)
        analysis.write_study(outputs.path("study.md"), title, result)
        analysis.plot_study(outputs.path("study.png"), title, result, features, seizure)
