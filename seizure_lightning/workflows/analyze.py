"""`analyze`: 1/ν over time in one recording, or the study of it in a cohort."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from seizure_lightning.console import track
from seizure_lightning.data.synthetic import synthetic_cohort
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import study
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.features.index import NonGaussianity
from seizure_lightning.features.windows import WindowFeatures
from seizure_lightning.io.channels import REGIONS, parse
from seizure_lightning.io.cohort import Cohort, Entry
from seizure_lightning.io.events import seizure_seconds
from seizure_lightning.io.files import write_csv, write_json
from seizure_lightning.io.layouts import read_cohort
from seizure_lightning.io.recording import Recording
from seizure_lightning.ops.filters import BANDS
from seizure_lightning.report import analysis, style
from seizure_lightning.workflows import cohorts
from seizure_lightning.workflows.fitting import pick_device
from seizure_lightning.workflows.results import score_cell

_BANDS = BANDS | {"gamma": (25, 100)}  # as in this paper
_ARTEFACT = 5.0  # times a recording's median background RMS


class _Job(NamedTuple):
    cache: FeatureCache
    device: torch.device
    convention: str
    output: Path
    synthetic: bool

    def rows(self, extractor: Extractor, recording: Recording, width: int) -> np.ndarray:
        """(seconds, width), NaN where there is no fit."""
        rows, dense = self.cache.get(extractor, recording, self.device), np.full((recording.seconds, width), np.nan)
        for first, stop in rows.runs:
            dense[first:stop] = rows.read(first, stop).numpy()
        return dense

    def inverse_nu(self, rows: np.ndarray) -> np.ndarray:
        return 1 / (rows[:, 0] + (rows[:, 1] - 1) * (self.convention == "wishart"))


def _by_band(base: NonGaussianity) -> dict[str, NonGaussianity]:
    kept = {name: replace(base, band=band) for name, band in _BANDS.items() if band[1] < base.rate / 2}
    if not kept:
        raise InputError(f"At {base.rate} Hz no band lies below the Nyquist frequency. Give EEG at its own rate.")
    if left_out := [name for name in _BANDS if name not in kept]:
        warn(f"Left out {listing(left_out)}, which would reach the Nyquist frequency of {base.rate / 2:g} Hz.")
    return kept


def _regions(base: NonGaussianity) -> Iterator[tuple[str, dict[str, Any]]]:
    """A bipolar channel belongs to the region of its first electrode."""
    for region, electrodes in REGIONS.items():
        channels = [name for name in base.channels or [] if parse(name).electrode in electrodes]
        if channels:
            yield region, {"channels": channels, "montage": "bipolar" if base.montage == "bipolar" else "referential"}


def _map(job: _Job, entry: Entry, base: NonGaussianity, regions: bool) -> None:
    recording, extractors = entry.recording, _by_band(base)
    parts: dict[str, dict[str, Any]] = {"": {}, **dict(_regions(base) if regions else ())}
    maps = {
        region: {
            band: job.inverse_nu(job.rows(replace(one, **own), recording, 2))
            for band, one in track(extractors.items(), "Bands")
        }
        for region, own in parts.items()
    }
    if all(np.isnan(values).all() for values in maps[""].values()):
        raise InputError(f"{recording.name} has no {base.window + 1} s of unbroken EEG. Choose a shorter --window.")
    for region, bands in maps.items():
        rows = ([second, *map(score_cell, values)] for second, values in enumerate(zip(*bands.values())))
        write_csv(job.output / f"index{region and '_'}{region}.csv", ["second", *bands], rows)
    about = {"format": 1, "convention": job.convention, "window": base.window, "synthetic": job.synthetic}
    write_json(job.output / "index.json", about | {"bands": {band: _BANDS[band] for band in extractors}})
    seizures = [(event.onset, event.end) for event in entry.events or []]
    title = style.titled(Path(recording.name).name, job.synthetic)
    analysis.plot_map(job.output / "index.png", title, recording, maps, seizures, job.convention)
    print(f"1/ν with {analysis.CONVENTIONS[job.convention]}")


def _papers_selection(seizure: np.ndarray, rms: np.ndarray, window: int) -> np.ndarray:
    """Seizures, and background windows that end before the first one and are not loud enough for an artefact."""
    before = np.arange(len(seizure)) + window // 2 < (seizure.argmax() if seizure.any() else len(seizure))
    known = rms[before & np.isfinite(rms)]
    return seizure | (before & ~(rms > _ARTEFACT * (np.median(known) if len(known) else np.inf)))


def _balanced(seizure: np.ndarray, patient: np.ndarray) -> np.ndarray:
    rng, kept = np.random.default_rng(0), []
    for own in (patient == number for number in np.unique(patient)):
        sides = [np.flatnonzero(own & side) for side in (seizure, ~seizure)]
        kept += [rng.permutation(side)[: min(map(len, sides))] for side in sides]
    return np.sort(np.concatenate(kept))


def _windows(job: _Job, entries: Sequence[Entry], base: NonGaussianity, selection: str) -> dict[str, np.ndarray]:
    """For every window that has a fit in all bands: its patient, label, RMS, and each band's row."""
    extractors, subjects = _by_band(replace(base, compare=True)), sorted({entry.subject for entry in entries})
    shared = {key: getattr(base, key) for key in ("channels", "montage", "sfreq", "notch", "window")}
    power = WindowFeatures(use=["var"], cca=None, band=(1, max(_BANDS[band][1] for band in extractors)), **shared)
    if not (central := bool({"Cz", "Fz-Cz"} & set(base.channels or []))):
        warn("The cohort has neither Cz nor Fz-Cz, so the comparison with RMS is left out.")
    parts = []
    for entry in track(entries, "Recordings"):
        recording = entry.recording
        part = {band: job.rows(one, recording, 4) for band, one in extractors.items()}
        part |= {"rms": np.sqrt(job.rows(power, recording, 1))} if central else {}
        kept, seizure = (
            np.isfinite(np.hstack(list(part.values()))).all(1),
            seizure_seconds(entry.events or [], recording.seconds),
        )
        if selection == "paper":
            kept &= _papers_selection(seizure, part["rms"][:, 0] if central else np.zeros(len(kept)), base.window)
        part |= {"seizure": seizure, "patient": np.full(len(kept), subjects.index(entry.subject))}
        parts.append({key: values[kept] for key, values in part.items()})
    windows = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    if selection == "paper" and len(windows["seizure"]):
        chosen = _balanced(windows["seizure"], windows["patient"])
        windows = {key: values[chosen] for key, values in windows.items()}
    return windows


def _study(job: _Job, cohort: Cohort, base: NonGaussianity, selection: str) -> None:
    windows = _windows(job, cohort.entries, base, selection)
    seizure, patient = windows.pop("seizure"), np.unique(windows.pop("patient"), return_inverse=True)[1]
    if not 1 < seizure.sum() < len(seizure) - 1:
        raise InputError(
            f"The study needs windows in and out of seizures, and {cohort.name} lacks one kind. Check the marks."
        )
    features = {name: rows[:, 0] if name == "rms" else job.inverse_nu(rows) for name, rows in windows.items()}
    bands = [name for name in windows if name != "rms"]
    result = {
        "format": 1, "convention": job.convention, "selection": selection, "synthetic": job.synthetic,
        "window": base.window, "windows": len(seizure), "patients": int(patient.max()) + 1,
        "bic": study.model_choice({band: windows[band][:, 2:] for band in bands}, patient),
        "contrast": {band: study.contrast(features[band], seizure, patient) for band in bands},
        "roc": study.separation(features, seizure, patient),
    }  # fmt: skip
    write_json(job.output / "study.json", result)
    title = style.titled(Path(cohort.name).name, job.synthetic)
    analysis.write_study(job.output / "study.md", title, result)
    analysis.plot_study(job.output / "study.png", title, result, features, seizure)


def run(
    source: str,
    output: Path,
    convention: str,
    regions: bool,
    window: int,
    notch: float | None,
    selection: str,
    device: str,
    cache_dir: Path | None,
    **options: Any,
) -> None:
    invented = synthetic_cohort()
    own = [entry for entry in invented.entries if source in ("synthetic", entry.subject) and not Path(source).exists()]
    cohort = replace(invented, entries=own) if own else read_cohort(source, cohorts.from_arguments(options))
    whole = len(own) > 1 or Path(source).is_dir()
    if whole and regions:
        raise InputError("--regions maps one recording. Give a file, or drop it.")
    if whole:
        cohorts.settle_unlisted(cohort, options["unlisted"], True)
    base = NonGaussianity(window=window, notch=notch)
    base = base.settle([entry.recording for entry in cohort.entries]) if cohort.entries else base
    cohorts.check(cohort, replace(base, band=(0.1, 0.2)).derive, skip_bad=True)
    job = _Job(FeatureCache(cache_dir), pick_device(device), convention, output, bool(own))
    if whole:
        _study(job, cohort, base, selection)
    else:
        _map(job, cohort.entries[0], base, regions)
    print(f"Saved in {output}")
