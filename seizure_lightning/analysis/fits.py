"""The SMM's fits in each band of a cohort's recordings, which maps and the study are made of."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from seizure_lightning.datasets.cohort import Cohort
from seizure_lightning.datasets.selection import usable_part
from seizure_lightning.devices import pick_device
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.features.index import NonGaussianity
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.ops.filters import BANDS

_PAPERS_BANDS = BANDS | {"gamma": (25, 100)}  # Onishi et al. go higher than the other papers
_ANY_RATE_BAND = (0.1, 0.2)  # lets the channels be checked whatever a recording's rate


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
