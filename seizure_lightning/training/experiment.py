"""A run's config turned into a checked cohort, its features and its folds. `train` and `prepare` share this."""

import dataclasses
from pathlib import Path
from typing import Any

from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint

from seizure_lightning import __version__, shipped
from seizure_lightning.data.cohort_features import CohortFeatures
from seizure_lightning.data.datamodule import DEFAULT_VALIDATION, SeizureDataModule
from seizure_lightning.data.folds import WITHIN_PATIENT, Fold, choose_folds, validation_fold
from seizure_lightning.data.splits import Split
from seizure_lightning.datasets import selection
from seizure_lightning.datasets.cohort import Cohort, Entry
from seizure_lightning.datasets.identity import Learned
from seizure_lightning.datasets.layouts import read_each
from seizure_lightning.datasets.synthetic import synthetic_cohort
from seizure_lightning.errors import InputError, require_number
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.io.files import digest, sha256_of
from seizure_lightning.results import settings
from seizure_lightning.source_code import code_digest, is_built_in
from seizure_lightning.training import initial
from seizure_lightning.training.build import build_callbacks, build_extractor, build_trainer, class_of
from seizure_lightning.training.cluster import working_accelerator
from seizure_lightning.training.config import DataConfig, parse_config, require_plain_names

_CHECKPOINT_EVERY = 300  # seconds
_NOT_IN_FINGERPRINT = ("output_dir", "cache_dir")


def load_cohort(data: DataConfig, as_typed: dict[str, Any], needs_labels: bool) -> tuple[Cohort, list[str]]:
    """Returns the cohorts of `data.root` and `data.test_root` as one, and the subjects of the latter."""
    cohorts = read_each([*data.root, *data.test_root], data)
    training = cohorts[: len(data.root)] or [synthetic_cohort(**dataclasses.asdict(data.synthetic))]
    testing = cohorts[len(data.root) :]
    cohort, subjects_of_parts = selection.combine(training + testing, data.same_names)
    for key in ("subjects", "exclude"):
        require_plain_names(f"data.{key}", as_typed.get(key), cohort.subjects)
    cohort = selection.with_subjects(cohort, data.subjects, data.exclude)
    test_subjects = [subject for subjects in subjects_of_parts[len(training) :] for subject in subjects]
    return selection.apply_unlisted(cohort, data.unlisted, needs_labels), test_subjects


class Experiment:
    """Finds whatever is wrong with a config or its files, before any long work.

    Args:
        values: The resolved config.
        gpu: The GPU to use instead of the first, if the trainer asks for one.
        is_trial: Whether each fold drops its test subjects, and holds out validation subjects in their place.

    Attributes:
        config: The typed config.
        trainer_settings: Its keys under `trainer`, with the choice of GPU.
        model_class: The detector's class.
        features: The cohort with its features.
        protocol: The protocol that applies.
        folds: The folds that were asked for.
        is_first_process: False for the further processes of DDP.
        validation: The share of each training side that is set aside.
        entries: The recordings that the folds use.
        learned: What the model of `init_from` has learned from.
    """

    def __init__(self, values: dict[str, Any], gpu: int | None = None, is_trial: bool = False) -> None:
        self.is_trial = is_trial
        self.values = values
        self.config = config = parse_config(values)
        self.model_class = class_of("model", config.model)
        if hasattr(self.model_class, "check_settings"):
            self.model_class.check_settings(config.model)
        self.needs_labels = getattr(self.model_class, "needs_labels", True)
        self.trainer_settings = dict(config.trainer)
        if gpu is not None and config.trainer.get("devices") == 1 and working_accelerator(config.trainer) == "cuda":
            self.trainer_settings["devices"] = [gpu]
        trainer = build_trainer(self.trainer_settings, Path(config.output_dir, "none"))
        self.is_first_process = trainer.is_global_zero
        self.checkpoint_every = config.trainer.get("checkpoint_every", _CHECKPOINT_EVERY)
        require_number("trainer.checkpoint_every", self.checkpoint_every)
        self.validation = self._validation_share()

        cohort, test_subjects = load_cohort(config.data, values["data"], self.needs_labels)
        require_plain_names("subject", values.get("subject"), cohort.subjects)
        self.learned = Learned([])
        extractor = build_extractor(config.features)
        if config.causal:
            self.model_class.require_can_be_causal()
            extractor = dataclasses.replace(extractor, causal=True)
        if config.init_from is not None:
            first_model = initial.open_initial(config.init_from, self.model_class)
            extractor = initial.features_like(first_model, extractor, config.init_from)
            self.learned = Learned(first_model.learned_from)
        cache = FeatureCache(config.cache_dir)
        self.features = CohortFeatures(cohort, extractor, cache, trainer.strategy.root_device, config.data.skip_bad)
        self.cohort = self.features.cohort
        if self.needs_labels and not any(entry.events for entry in self.cohort.entries):
            raise InputError(
                f"{self.cohort.name} has no marked seizure, and model={self.model_class.name} learns from them. "
                "Check the marks with `seizure-lightning inspect`, or use model=autoencoder, which needs none."
            )
        self.protocol, self.folds = choose_folds(
            self.cohort,
            config.protocol,
            config.fold,
            config.subject,
            config.n_folds,
            config.split_file,
            config.seed,
            test_subjects,
        )
        self.within_patient = self.protocol in WITHIN_PATIENT
        if is_trial:
            self.folds = [self._validation_fold(fold) for fold in self.folds]
        self.entries = self.features.entries_of(self.folds)

    def _validation_fold(self, fold: Fold) -> Fold:
        if self.within_patient:
            raise InputError(f"A search validates on other people, which protocol={self.protocol} lacks. Try kfold.")
        if self.config.post.threshold == "retrospective":
            raise InputError("A search cannot be honest with post.threshold=retrospective. Give a number or f1.")
        patients = {entry.subject for entry in self.cohort.entries if entry.subject in fold.train and entry.events}
        return validation_fold(fold, patients, self.config.search.validation, self.config.seed)

    def _validation_share(self) -> float:
        """Returns `data.validation`. With "auto", some is set aside only if anything will use it."""
        monitoring = [c for c in build_callbacks(self.config) if isinstance(c, EarlyStopping | ModelCheckpoint)]
        if self.config.data.validation != "auto":
            return self.config.data.validation
        is_watched = any((callback.monitor or "").startswith("val") for callback in monitoring)
        classes = self.model_class.__mro__
        step_owner = next((cls for cls in classes if "validation_step" in vars(cls)), None)
        has_own_step = step_owner is not None and not is_built_in(step_owner)
        cross_fits = getattr(self.model_class, "cross_fits", False) and self.config.protocol not in WITHIN_PATIENT
        has_budget = self.config.false_alarms_per_day is not None
        if is_watched or has_own_step or (has_budget and not cross_fits):
            return DEFAULT_VALIDATION
        return 0.0

    def _marks(self) -> list[tuple[Any, ...]]:
        by_content = self.features.by_content(self.entries)
        return [
            (content, entry.subject, entry.name, entry.events, *self._reviewed(entry))
            for content, entry in by_content.items()
        ]

    def _reviewed(self, entry: Entry) -> tuple[Any, ...]:
        """Returns the extent of an entry's labels, or nothing if they hold throughout."""
        return self.cohort.extent(entry)[:2] if entry.others else ()

    def fingerprint(self) -> str:
        """Returns a digest of all that could change the result. It also refuses one recording under two subjects."""
        config = settings.without(self.values, _NOT_IN_FINGERPRINT)
        code = [code_digest(self.model_class), *(code_digest(type(part)) for part in self.features.extractor.parts())]
        if self.config.init_from is not None:
            code.append(sha256_of(shipped.locate(self.config.init_from)))
        return digest([__version__, config, self._marks(), self.folds, code])

    def label_digests(self) -> dict[str, str]:
        """Returns a digest of each subject's marks, by which `summarize` notices jobs that ran on other labels."""
        marks: dict[str, list[Any]] = {}
        for entry in self.entries:
            times = [event[:2] for event in entry.events or []]
            marks.setdefault(entry.subject, []).append([*times, *self._reviewed(entry)])
        return {subject: digest(events)[:8] for subject, events in marks.items()}

    def splits(self, fold: Fold) -> list[Split]:
        """Returns a fold's one split or, within a patient, its inner ones."""
        steps = (self.config.time_series.first, self.config.time_series.step)
        return self.features.splits(fold, self.protocol, self.config.train_share, self.needs_labels, steps)

    def datamodule(self, split: Split) -> SeizureDataModule:
        """Returns the DataModule of a split, with features whose open settings were chosen on its training side."""
        extractor, split = self.features.adapt(split, self.config.seed)
        return SeizureDataModule(
            split,
            extractor,
            validation=self.validation,
            max_background=self.config.data.max_background,
            num_workers=self.config.data.num_workers,
            seed=self.config.seed,
            synthetic=self.cohort.synthetic,
            protocol=self.protocol,
        )
