"""The SMM's fits in each band of a cohort's recordings, and one recording's map of 1/ν over time and bands."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.cohort.selection import usable_part
from seizure_lightning.devices import pick_device
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation.figures import titled
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.features.index import NonGaussianity
from seizure_lightning.io.channels.names import REGIONS, parse
from seizure_lightning.io.files import score_cell, write_csv, write_json
from seizure_lightning.io.outputs import writing
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.ops.filters import BANDS
from seizure_lightning.study.non_gaussianity import figures

_PAPERS_BANDS = BANDS | {"gamma": (25, 100)}  # Onishi et al. go higher than the other papers
_ANY_RATE_BAND = (0.1, 0.2)  # lets the channels be checked whatever a recording's rate

FORMAT = 1
_WHOLE_SCALP = ""


class Fits:
    """Computes and caches the fits.

    Args:
        cohort: The recordings. Those that cannot be used are skipped with a warning.
        window: The windows' length in seconds.
        notch: The mains frequency in Hz to remove.
        convention: "student" for the Student-t's ν, or "wishart" for ν + D − 1.
        device: "cpu", "cuda" or "auto".
        cache_dir: Where features are kept.

    Attributes:
        extractor: The settings that all bands share.
        bands: The edges in Hz of the bands that lie below the Nyquist frequency.
    """

    def __init__(
        self, cohort: Cohort, window: int, notch: float | None, convention: str, device: str, cache_dir: Path | None
    ) -> None:
        self.convention = convention
        self.extractor = NonGaussianity(window=window, notch=notch)
        if cohort.entries:
            self.extractor = self.extractor.resolve_for([entry.recording for entry in cohort.entries])
        self.cohort = usable_part(cohort, replace(self.extractor, band=_ANY_RATE_BAND).derive, skip_bad=True)
        self._cache = FeatureCache(cache_dir)
        self._device = pick_device(device)

        nyquist = self.extractor.rate / 2
        self.bands = {name: band for name, band in _PAPERS_BANDS.items() if band[1] < nyquist}
        if not self.bands:
            raise InputError(f"No band lies below the Nyquist frequency of {nyquist:g} Hz. Give EEG at its own rate.")
        if left_out := [name for name in _PAPERS_BANDS if name not in self.bands]:
            warn(f"Left out {listing(left_out)}, which would reach the Nyquist frequency of {nyquist:g} Hz.")

    def compute(self, extractors: Iterable[Extractor]) -> None:
        """Fills the cache with the rows of these extractors for the whole cohort."""
        self._cache.fill(list(extractors), [entry.recording for entry in self.cohort.entries], self._device)

    def rows(self, extractor: Extractor, recording: Recording) -> np.ndarray:
        """Returns an extractor's rows for a recording, shaped (seconds, columns), with NaN where there is no fit."""
        rows = self._cache.get(extractor, recording, self._device)
        if not rows.runs:
            return np.full((recording.seconds, len(extractor.names or [])), np.nan)
        return rows.dense(0, recording.seconds)

    def inverse_nu(self, rows: np.ndarray) -> np.ndarray:
        """Returns 1/ν in the chosen convention, shaped (seconds,), from rows of `NonGaussianity`."""
        nu = rows[:, 0]
        rank = rows[:, 1]
        return 1 / (nu + rank - 1) if self.convention == "wishart" else 1 / nu


def _table_name(region: str) -> str:
    return "index.csv" if region == _WHOLE_SCALP else f"index_{region}.csv"


def _by_region(extractor: NonGaussianity) -> dict[str, NonGaussianity]:
    """Returns an extractor for each region that has channels. A pair belongs to the region of its first electrode."""
    montage = "bipolar" if extractor.montage == "bipolar" else "referential"
    extractors = {}
    for region, electrodes in REGIONS.items():
        channels = [name for name in extractor.channels or [] if parse(name).electrode in electrodes]
        if channels:
            extractors[region] = replace(extractor, channels=channels, montage=montage)
    return extractors


def write_map(fits: Fits, output: Path, regions: bool) -> None:
    """Writes `index.csv`, `index.json` and `index.png` for a cohort's one recording, and a table for each region."""
    entry = fits.cohort.entries[0]
    recording = entry.recording
    extractors = {_WHOLE_SCALP: fits.extractor} | (_by_region(fits.extractor) if regions else {})
    maps: dict[str, dict[str, np.ndarray]] = {region: {} for region in extractors}
    fits.compute(replace(extractor, band=band) for extractor in extractors.values() for band in fits.bands.values())
    for region, extractor in extractors.items():
        for name, band in fits.bands.items():
            maps[region][name] = fits.inverse_nu(fits.rows(replace(extractor, band=band), recording))
    window = fits.extractor.window
    if all(np.isnan(values).all() for values in maps[_WHOLE_SCALP].values()):
        raise InputError(f"{recording.name} has no {window + 1} s of unbroken EEG. Choose a shorter --window.")

    synthetic = fits.cohort.synthetic
    about = {"format": FORMAT, "convention": fits.convention, "window": window, "synthetic": synthetic}
    seizures = [(event.onset, event.end) for event in entry.events or []]
    title = titled(Path(recording.name).name, synthetic)
    with writing(output, "analyze map") as outputs:
        for region, bands in maps.items():
            rows = ([second, *map(score_cell, values)] for second, values in enumerate(zip(*bands.values())))
            write_csv(outputs.path(_table_name(region)), ["second", *bands], rows)
        write_json(outputs.path("index.json"), about | {"bands": fits.bands})
        figures.plot_map(outputs.path("index.png"), title, recording, maps, seizures, fits.convention)
    print(f"1/ν with {figures.CONVENTIONS[fits.convention]}")
