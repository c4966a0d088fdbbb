"""`SeizureDataModule`: one fold of a cohort, for a Lightning `Trainer`."""

import copy
import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import pytorch_lightning as pl
from torch.utils.data import DataLoader

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.selection import apply_unlisted
from seizure_lightning.cohort.synthetic import synthetic_cohort
from seizure_lightning.data.cohort_features import CohortFeatures
from seizure_lightning.data.folds import WITHIN_PATIENT, Fold, choose_folds, with_fewer_patients
from seizure_lightning.data.loaders import BatchDataset, EpochSampler, RecordingDataset, make_loader
from seizure_lightning.data.recording_features import RecordingFeatures, seconds_in, stretches
from seizure_lightning.data.sampling import BalancedSequences, Sampling
from seizure_lightning.data.splits import SZCORE_STEPS, Split, cap_background, set_aside
from seizure_lightning.devices import pick_device
from seizure_lightning.errors import InputError, listing, require_count, require_number, warn
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.features.presets import FeatureChoice, make_extractor
from seizure_lightning.features.shape import FeatureShape

DEFAULT_VALIDATION = 0.2
_LEAST_BACKGROUND = 4  # seconds on a training side


class _Needs(NamedTuple):
    """All that a DataModule reads of a model, which `Detector` describes. The defaults serve any other module."""

    sampling: Sampling = BalancedSequences(length=15)
    needs_labels: bool = True
    is_pretext: bool = False
    validation: float = 0.0
    fit_phase: str = "train"


class SeizureDataModule(pl.LightningDataModule):
    """Computes a cohort's features, divides them by one fold, and serves them as the trainer's detector asks.

    Only testing and predicting see the held-out side.

    Args:
        cohort: What `read_cohort` returns, or what it is to read. None is the synthetic cohort.
        features: The name of built-in features, such as "smm", an extractor, or a list of them.
        fold: The fold's index, None to train on everyone, or "all" in order to go through them with `for_fold`.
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
        validation: The share of the training side that is set aside: whole subjects or, with fewer than three, a
            stretch of time. Nothing is fitted to it. With 0, there are no `val/` metrics.
        max_background: The most seconds of each training subject's background.
        classes: Further types of mark, such as "lpd", each of which the model is to score beside seizures.
        train_subjects: Trains on only so many of the people with seizures, for a learning curve.
        sampling: How batches are drawn, in place of the detector's own way.
        batch_size: The examples in a batch, in place of the detector's own number.
        num_workers: The worker processes of each loader.
        seed: Decides the validation split and the batches.

    Attributes:
        features: The cohort with its features.
        folds: The folds that were asked for.
        protocol: The protocol that applies.
        classes: The further types of mark, by the names that results give them.

    Examples:
        >>> import seizure_lightning as sl
        >>> data = sl.SeizureDataModule(sl.synthetic_cohort(patients=3, sfreq=200, seconds=60), features="smm")
        >>> data.shape, len(data.test_recordings())
        ((2,), 1)
    """

    def __init__(
        self,
        cohort: Cohort | Mapping[str, Any] | str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
        features: FeatureChoice = "smm",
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
        validation: float = DEFAULT_VALIDATION,
        max_background: float | None = None,
        classes: Sequence[str] = (),
        train_subjects: int | None = None,
        sampling: Sampling | None = None,
        batch_size: int | None = None,
        num_workers: int = 0,
        seed: int = 0,
    ) -> None:
        super().__init__()
        require_number("data.validation", validation, 0, 0.9)
        require_count("data.num_workers", num_workers, low=0)
        require_number("train_share", train_share, 0.01, 0.99)
        require_count("seizure", seizure, low=0)
        if max_background is not None:
            require_number("data.max_background", max_background, 1)
        if batch_size is not None:
            require_count("batch_size", batch_size)
        self.validation = validation
        self.max_background = max_background
        self.sampling = sampling
        self._batch_size = batch_size
        self.num_workers = num_workers
        self.seed = seed
        self._train_share = train_share
        self._seizure = seizure
        self._steps = time_series
        self._needs = _Needs()
        self._splits: list[Split] | None = None
        self._adapted: tuple[Extractor, Split] | None = None

        if not isinstance(cohort, Cohort):
            cohort = synthetic_cohort() if cohort is None else read_cohort(cohort)
        cohort = apply_unlisted(cohort, unlisted, needs_labels=False)
        extractor = make_extractor(features, **(feature_settings or {}))
        if causal:
            extractor = make_extractor(extractor, causal=True)
        classes = [classes] if isinstance(classes, str) else classes
        cache = FeatureCache(cache_dir)
        self.features = CohortFeatures(cohort, extractor, cache, pick_device(device), skip_bad, classes=classes)
        self.classes = self.features.classes
        self.protocol, self.folds = choose_folds(self.cohort, protocol, fold, subject, n_folds, split_file, seed)
        if train_subjects is not None:
            require_count("data.train_subjects", train_subjects)
            if self.protocol in WITHIN_PATIENT:
                raise InputError(f"protocol={self.protocol} trains on one person. Unset data.train_subjects.")
            self.folds = [with_fewer_patients(one, self.patients_of(one), train_subjects, seed) for one in self.folds]

    def patients_of(self, fold: Fold) -> list[str]:
        """Returns the people with seizures whom a fold trains on."""
        with_seizures = {entry.subject for entry in self.cohort.entries if entry.events}
        return [subject for subject in fold.train if subject in with_seizures]

    @property
    def cohort(self) -> Cohort:
        """The recordings that the features suit."""
        return self.features.cohort

    @property
    def entries(self) -> list[Entry]:
        """The recordings on either side of the folds."""
        return self.features.entries_of(self.folds)

    @property
    def fold(self) -> Fold:
        """The subjects on both sides."""
        if len(self.folds) > 1:
            raise InputError("A trainer takes one fold. Use data.for_fold(fold) for each of data.folds, or sl.train.")
        return self.folds[0]

    def serve(self, model: Any) -> None:
        """Notes how a model, or its class, wants its data. A trainer has this called for its own."""
        needs = _Needs(**{name: getattr(model, name) for name in _Needs._fields if hasattr(model, name)})
        if needs.needs_labels != self._needs.needs_labels:
            self._splits = self._adapted = None
        self._needs = needs

    def for_fold(self, fold: Fold) -> list[Self]:
        """Returns the DataModule of one of the `folds` or, within a patient, one for each of its inner splits."""
        whole = copy.copy(self)
        whole.folds = [fold]
        whole._splits = whole._adapted = None
        parts = [copy.copy(whole) for _ in whole._all_splits()]
        for index, part in enumerate(parts):
            part._seizure = index
        return parts

    def prepare_data(self) -> None:
        """Fills the cache with the features of the folds' recordings, having checked that no fold could leak."""
        self.features.by_content(self.entries)
        self.features.compute(self.entries)

    def _all_splits(self) -> list[Split]:
        if self._splits is None:
            fold = self.fold
            self.prepare_data()
            needs_labels = self._needs.needs_labels
            self._splits = self.features.splits(fold, self.protocol, self._train_share, needs_labels, self._steps)
        return self._splits

    def _own_split(self) -> Split:
        splits = self._all_splits()
        if not splits:
            lack = "too little EEG" if self.protocol == "time_series" else "fewer than two seizures"
            raise InputError(f"{self.fold.test[0]} has {lack} to split by. Choose another fold.")
        require_number("seizure", self._seizure, 0, len(splits) - 1, whole=True)
        return splits[self._seizure]

    def shortfall(self) -> str | None:
        """Returns why the split cannot be used, or None if it can."""
        train, test = self._own_split()
        if seconds_in(self._learnable(train) if self._needs.is_pretext else train, seizure=False) < _LEAST_BACKGROUND:
            return "its training side has too little background"
        if self._needs.needs_labels and not seconds_in(train, seizure=True):
            return "its training side has no usable seizure"
        return "nothing is left to test on" if self.fold.test and not test else None

    def _extractor_and_split(self) -> tuple[Extractor, Split]:
        if self._adapted is None:
            self._adapted = self.features.adapt(self._own_split(), self.seed)
        return self._adapted

    @property
    def extractor(self) -> Extractor:
        """What computes the features."""
        return self._extractor_and_split()[0]

    @property
    def split(self) -> Split:
        """The training side, validation included, and the held-out side."""
        return self._extractor_and_split()[1]

    @property
    def shape(self) -> FeatureShape:
        """The shape of one second's features, with their names, channels and rate. A detector is built from it."""
        for recording in self.split.train + self.split.test:
            if recording.runs:
                return FeatureShape(recording.rows.shape, self.extractor, self.classes)
        raise InputError("No recording has usable EEG. Check them with `seizure-lightning inspect`.")

    def _set_aside(self, recordings: list[RecordingFeatures], share: float) -> Split:
        if share == 0:
            return Split(recordings, [])
        train, validation = set_aside(recordings, share, self.extractor.guard, self.seed)
        validation = [recording for recording in validation if recording.runs]
        if not train or not validation:
            raise InputError("The training data is too short to set some aside for validation. Give more EEG.")
        return Split(train, validation)

    def _learnable(self, recordings: list[RecordingFeatures]) -> list[RecordingFeatures]:
        """Returns the recordings as the model may see them. One that learns the background sees no seizure."""
        if self._needs.is_pretext:
            return [recording.unlabelled() for recording in recordings]
        if self._needs.needs_labels or self.protocol == "retrospective":
            return recordings
        return [recording.without(recording.seizures(), self.extractor.guard) for recording in recordings]

    def _training_side(self) -> Split:
        return self._set_aside([recording for recording in self.split.train if recording.runs], self.validation)

    def train_recordings(self, capped: bool = True) -> list[RecordingFeatures]:
        """Returns what the model is fitted to. Without `capped`, `max_background` does not apply."""
        recordings = self._learnable(self._training_side().train)
        if capped and self.max_background is not None:
            return cap_background(recordings, self.max_background, self.seed)
        return recordings

    def val_recordings(self) -> list[RecordingFeatures]:
        """Returns the part of the training side that was set aside for validation."""
        return self._training_side().test

    def test_recordings(self) -> list[RecordingFeatures]:
        """Returns the held-out recordings that have labels."""
        return [recording for recording in self.split.test if recording.labelled]

    def batch_split(self) -> Split:
        """Returns the recordings that training batches are drawn from, and those for the validation loss.

        Without validation data, the latter are the share that the detector's own `validation` asks for.
        """
        if self.validation > 0:
            return Split(self.train_recordings(), self._learnable(self.val_recordings()))
        return self._set_aside(self.train_recordings(), self._needs.validation)

    def setup(self, stage: str | None = None) -> None:
        """Asks the trainer's model how to draw its batches and, before fitting, checks that it can learn from them."""
        if self.trainer is not None:
            self.serve(self.trainer.lightning_module)
        if stage != "fit":
            return
        apply_unlisted(self.cohort, "error", self._needs.needs_labels)
        train = self.train_recordings()
        if not seconds_in(train, seizure=False):
            raise InputError("The training data has no usable background. Add recordings, or choose another fold.")
        if self._needs.needs_labels and not seconds_in(train, seizure=True):
            raise InputError(
                "The training data has no seizure with usable EEG. Check it with `seizure-lightning inspect`."
            )
        if lacking := [name for name in self.classes if not stretches(train, name)]:
            warn(f"The training data has no {listing(lacking)}, so the model cannot learn that. Mark more people.")

    def _sampling(self) -> Sampling:
        """Returns the detector's sampling, unless this module has been given another one or another batch size."""
        if not hasattr(self._needs.sampling, "batch_size"):  # EM and fits in one call have no batches to choose
            return self._needs.sampling
        sampling: Any = self.sampling or self._needs.sampling
        return sampling if self._batch_size is None else dataclasses.replace(sampling, batch_size=self._batch_size)

    @property
    def batch_size(self) -> int:
        """The examples in a batch. Lightning's `Tuner` sets it."""
        return getattr(self._sampling(), "batch_size", 1)

    @batch_size.setter
    def batch_size(self, size: int) -> None:
        self._batch_size = size

    def _batches(self, recordings: list[RecordingFeatures]) -> BatchDataset:
        return BatchDataset(self._sampling(), recordings, self.seed)

    def _loader(self, dataset: BatchDataset | RecordingDataset, exact: bool, training: bool = False) -> DataLoader:
        processes, rank = (self.trainer.world_size, self.trainer.global_rank) if self.trainer else (1, 0)
        sampler = EpochSampler(dataset.size, processes, rank, exact, training)
        if self.trainer is not None:  # workers begin to load before Lightning tells a resumed sampler its epoch
            sampler.set_epoch(self.trainer.current_epoch)
        return make_loader(dataset, sampler, self.num_workers)

    def train_dataloader(self) -> DataLoader:
        """Returns the training batches. For EM, the processes of DDP share them out without a repeat."""
        self.setup()  # a model may change its sampling between epochs
        return self._loader(self._batches(self.batch_split().train), self._needs.fit_phase == "em", training=True)

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        """Returns batches like the training ones from the validation data, or no loader if there is none."""
        recordings = self.batch_split().test
        return self._loader(self._batches(recordings), self._needs.fit_phase == "em") if recordings else []

    def test_dataloader(self) -> DataLoader:
        """Returns the held-out recordings that have labels, each as one batch."""
        recordings = self.test_recordings()
        if not recordings:
            raise InputError("No recording with labels is held out, so there is nothing to test. Choose a fold.")
        return self._loader(RecordingDataset(recordings), exact=True)

    def predict_dataloader(self) -> DataLoader:
        """Returns the held-out recordings or, if nothing is held out, all of them. Each is one batch."""
        return make_loader(RecordingDataset(self.split.test or self.split.train), None, self.num_workers)
