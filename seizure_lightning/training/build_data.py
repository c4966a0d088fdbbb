"""The DataModule that a config describes. Whatever is wrong with the config or its files is found before long work."""

import dataclasses

from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint

from seizure_lightning.cohort import selection
from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.cohort.layouts import read_each
from seizure_lightning.cohort.synthetic import synthetic_cohort
from seizure_lightning.data.datamodule import DEFAULT_VALIDATION, SeizureDataModule
from seizure_lightning.data.folds import WITHIN_PATIENT, Fold, validation_fold
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.presets import make_extractor
from seizure_lightning.io.files import digest
from seizure_lightning.models.base import Detector
from seizure_lightning.source_code import is_built_in
from seizure_lightning.stored.checkpoints import SCALP_OF_0_2
from seizure_lightning.training.build import build_callbacks, build_extractor, model_class
from seizure_lightning.training.config import Config, require_plain_names

_OPEN = (None, "auto")  # the values of a setting that the cohort would decide
_ONLY_FOR_TRAINING = ("augment",)


def build_data(config: Config, device: str) -> SeizureDataModule:
    """Returns the DataModule of all the folds that a config asks for. Its features are yet to be computed."""
    detector = model_class(config)
    detector.check_settings(config.model)
    detector.require_can_score(config.data.classes)
    validation = _validation_share(config)
    cohort = _cohort(config)
    data = SeizureDataModule(
        cohort,
        _extractor(config, cohort),
        config.fold,
        subject=config.subject,
        protocol=config.protocol,
        n_folds=config.n_folds,
        split_file=config.split_file,
        train_share=config.train_share,
        time_series=(config.time_series.first, config.time_series.step),
        skip_bad=config.data.skip_bad,
        cache_dir=config.cache_dir,
        device=device,
        validation=validation,
        max_background=config.data.max_background,
        classes=config.data.classes,
        train_subjects=config.data.train_subjects,
        num_workers=config.data.num_workers,
        seed=config.seed,
    )
    data.serve(detector)
    if config.is_trial:
        data.folds = [_validation_fold(config, data, fold) for fold in data.folds]
    return data


def _cohort(config: Config) -> Cohort:
    """Returns the cohorts of `data.root` and `data.test_root` as one."""
    data = config.data
    detector = model_class(config)
    cohorts = read_each([*data.root, *data.test_root], data)
    training = cohorts[: len(data.root)] or [synthetic_cohort(**dataclasses.asdict(data.synthetic))]
    cohort, subjects_of_parts = selection.combine(training + cohorts[len(data.root) :], data.same_names)
    for key in ("subjects", "exclude"):
        require_plain_names(f"data.{key}", config.values["data"].get(key), cohort.subjects)
    cohort = selection.with_subjects(cohort, data.subjects, data.exclude)
    require_plain_names("subject", config.values.get("subject"), cohort.subjects)
    cohort = selection.apply_unlisted(cohort, data.unlisted, detector.needs_labels)
    if detector.needs_labels and not cohort.problems and not any(entry.events for entry in cohort.entries):
        raise InputError(
            f"{cohort.name} has no marked seizure, and model={detector.name} learns from them. "
            "Check the marks with `seizure-lightning inspect`, or use model=autoencoder, which needs none."
        )
    test_subjects = [subject for subjects in subjects_of_parts[len(training) :] for subject in subjects]
    return dataclasses.replace(cohort, test_subjects=test_subjects)


def _extractor(config: Config, cohort: Cohort) -> Extractor:
    recordings = [entry.recording for entry in cohort.entries]
    extractor = model_class(config).features_for(config.model, build_extractor(config.features), recordings)
    if config.causal:
        model_class(config).require_can_be_causal()
        extractor = make_extractor(extractor, causal=True)
    if config.init_from is None:
        return extractor
    return _features_like(_open_initial(config.init_from, model_class(config)), extractor, config.init_from)


def _open_initial(source: str, trained: type[Detector]) -> Detector:
    """Returns the model in the checkpoint `source`, having checked that the class `trained` can go on from it."""
    initial = Detector.load_from_checkpoint(source)
    if initial.name == SCALP_OF_0_2:
        raise InputError(f"{source} is a scalp of 0.2.0, which still scores but learns no more. Use init_from=scalp.")
    is_alike = issubclass(trained, type(initial)) or trained.name == initial.name
    if not is_alike and initial.needs_labels and is_built_in(type(initial)) and is_built_in(trained):
        raise InputError(
            f"init_from={source} holds {initial.name}, and the run trains {trained.name}. Add model={initial.name}."
        )
    if initial.fit_phase == "idle":
        raise InputError(
            f"{initial.name} is fitted in one call, so it cannot begin from {source}. Train it anew on both cohorts, "
            "or fit its threshold with `seizure-lightning adapt`."
        )
    return initial


def _features_like(initial: Detector, asked: Extractor, source: str) -> Extractor:
    """Returns the features that were `asked` for, with the channels and the rate that `initial` was trained on."""
    trained = initial.row_extractor
    if trained is None:
        return asked
    if type(trained) is not type(asked):
        raise InputError(
            f"init_from={source} was trained on the features {type(trained).__name__}, not on {type(asked).__name__}. "
            "Choose those with features=NAME."
        )
    if trained.causal != asked.causal:
        raise InputError(f"init_from={source} was trained with causal={str(trained.causal).lower()}. Set that too.")
    names = [field.name for field in dataclasses.fields(asked)]
    taken = {name: getattr(trained, name) for name in names if getattr(asked, name) in _OPEN}
    extractor = dataclasses.replace(asked, **taken)
    different = [
        f"features.{name}={getattr(trained, name)}"
        for name in names
        if name not in _ONLY_FOR_TRAINING and digest(getattr(extractor, name)) != digest(getattr(trained, name))
    ]
    if different:
        warn(f"init_from={source} was trained with {listing(different)}. Its weights may not suit this run's features.")
    return extractor


def _validation_share(config: Config) -> float:
    """Returns `data.validation`. With "auto", some is set aside only if anything will use it."""
    monitoring = [one for one in build_callbacks(config) if isinstance(one, EarlyStopping | ModelCheckpoint)]
    if config.data.validation != "auto":
        return config.data.validation
    detector = model_class(config)
    is_watched = any((callback.monitor or "").startswith("val") for callback in monitoring)
    has_own_step = not is_built_in(next(cls for cls in detector.__mro__ if "validation_step" in vars(cls)))
    cross_fits = detector.cross_fits and config.protocol not in WITHIN_PATIENT
    has_budget = config.false_alarms_per_day is not None
    if is_watched or has_own_step or (has_budget and not cross_fits):
        return DEFAULT_VALIDATION
    return 0.0


def _validation_fold(config: Config, data: SeizureDataModule, fold: Fold) -> Fold:
    """Returns the fold that a search's trial runs on in place of this one."""
    if data.protocol in WITHIN_PATIENT:
        raise InputError(f"A search validates on other people, which protocol={data.protocol} lacks. Try kfold.")
    if config.post.threshold == "retrospective":
        raise InputError("A search cannot be honest with post.threshold=retrospective. Give a number or f1.")
    return validation_fold(fold, data.patients_of(fold), config.search.validation, config.seed)
