"""`SeizureDataModule`: one fold of a cohort, for a Lightning `Trainer`."""

import os
from collections.abc import Sequence
from typing import Any

from seizure_lightning.data.cohort_features import CohortFeatures
from seizure_lightning.data.folds import choose_folds
from seizure_lightning.data.split_datamodule import SplitDataModule
from seizure_lightning.data.splits import SZCORE_STEPS, Split
from seizure_lightning.data.stage import Stage
from seizure_lightning.datasets.cohort import Cohort
from seizure_lightning.datasets.layouts import read_cohort
from seizure_lightning.datasets.selection import apply_unlisted
from seizure_lightning.datasets.synthetic import synthetic_cohort
from seizure_lightning.devices import pick_device
from seizure_lightning.errors import InputError, require_count, require_number
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.features.presets import make_extractor

__all__ = ["SeizureDataModule", "Stage"]  # detectors that were written for release 0.1.0 import Stage from here


class SeizureDataModule(SplitDataModule):
    """Computes a cohort's features, divides them by one fold, and serves them as the trainer's detector asks.

    Args:
        cohort: What `read_cohort` returns, or a folder for it to read. None is the synthetic cohort.
        features: The name of built-in features, such as "smm", or an extractor.
        fold: The fold's index, or None to train on everyone.
        subject: Picks the fold that holds this subject out, instead of `fold`.
        protocol: "leave_one_patient_out", "kfold" or "split_file" across patients. Within a patient,
            "patient_specific", "patient_time", "time_series" or "retrospective".
        n_folds: The number of groups for "kfold".
        split_file: The table for "split_file".
        train_share: The share of the background that "patient_time" trains on.
        seizure: The index of the seizure that "patient_specific" holds out, or of the step of "time_series".
        time_series: The seconds that "time_series" first trains on, and those that it tests on at a time.
        causal: Whether the features, and so a model that is built from `shape`, use the past alone.
        feature_settings: The keys under `features` in the config, such as `{"band": "theta"}`.
        unlisted: What a recording without annotation is: an "error", "background", or something to "skip".
        skip_bad: Whether to go on without the files that cannot be used.
        cache_dir: Where features are kept.
        device: Where they are computed: "cpu", "cuda" or "auto".
        **loading: `validation` (0.2 by default), `max_background`, `sampling`, `batch_size`, `num_workers` and `seed`,
            which `SplitDataModule` describes.
    """

    def __init__(
        self,
        cohort: Cohort | str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
        features: str | Extractor = "smm",
        fold: int | str | None = 0,
        *,
        subject: str | None = None,
        protocol: str = "leave_one_patient_out",
        n_folds: int = 5,
        split_file: str | None = None,
        train_share: float = 0.5,
        seizure: int = 0,
        time_series: tuple[int, int] = SZCORE_STEPS,
        causal: bool = False,
        feature_settings: dict[str, Any] | None = None,
        unlisted: str = "error",
        skip_bad: bool = False,
        cache_dir: str | None = None,
        device: str = "auto",
        **loading: Any,
    ) -> None:
        if not isinstance(cohort, Cohort):
            cohort = synthetic_cohort() if cohort is None else read_cohort(cohort)
        super().__init__(Split([], []), synthetic=cohort.synthetic, **loading)
        require_number("train_share", train_share, 0.01, 0.99)
        require_count("seizure", seizure, low=0)
        if fold == "all" and subject is None:
            raise InputError("A DataModule holds one fold. Loop over the folds' indices, or use sl.train('fold=all').")

        cohort = apply_unlisted(cohort, unlisted, needs_labels=False)
        extractor = make_extractor(features, **(feature_settings or {}))
        if causal:
            extractor = make_extractor(extractor, causal=True)
        self.features = CohortFeatures(cohort, extractor, FeatureCache(cache_dir), pick_device(device), skip_bad)
        cohort = self.features.cohort
        self.protocol, (self.fold,) = choose_folds(cohort, protocol, fold, subject, n_folds, split_file, self.seed)
        self.retrospective = self.protocol == "retrospective"
        self._train_share = train_share
        self._seizure = seizure
        self._steps = time_series
        self._splits: dict[bool, tuple[Extractor, Split]] = {}  # for models with and without labels

    def prepare_data(self) -> None:
        """Fills the cache with the features of the fold's recordings."""
        entries = self.features.entries_of([self.fold])
        self.features.by_content(entries)
        self.features.compute(entries)

    def setup(self, stage: str | None = None) -> None:
        """Divides the fold for the trainer's model, and checks that it has the labels which that model needs."""
        super().setup()
        if stage == "fit":
            apply_unlisted(self.features.cohort, "error", self.needs_labels)
        super().setup(stage)

    def _extractor_and_split(self) -> tuple[Extractor, Split]:
        if self.needs_labels not in self._splits:
            self.prepare_data()
            splits = self.features.splits(self.fold, self.protocol, self._train_share, self.needs_labels, self._steps)
            if not splits:
                lack = "too little EEG" if self.protocol == "time_series" else "fewer than two seizures"
                raise InputError(f"{self.fold.test[0]} has {lack} to split by. Choose another fold.")
            require_number("seizure", self._seizure, 0, len(splits) - 1, whole=True)
            self._splits[self.needs_labels] = self.features.adapt(splits[self._seizure], self.seed)
        return self._splits[self.needs_labels]
