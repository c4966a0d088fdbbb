"""A run's config turned into a checked cohort, its folds and its feature series. Shared by `train` and `prepare`."""

import dataclasses
import hashlib
import inspect
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.utils import get_class

from seizure_lightning import __version__
from seizure_lightning.console import say, track
from seizure_lightning.data import folds
from seizure_lightning.data.sampling import stacked
from seizure_lightning.data.series import Series
from seizure_lightning.errors import InputError, require_choice, require_number, warn
from seizure_lightning.evaluation.postprocess import check_spec
from seizure_lightning.evaluation.timeline import Run
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.cache import FeatureCache, digest
from seizure_lightning.io.cohort import Entry
from seizure_lightning.io.events import seizure_seconds
from seizure_lightning.models.base import Detector
from seizure_lightning.workflows import cohorts
from seizure_lightning.workflows.fitting import make_trainer


def _class_of(group: str, config: dict[str, Any]) -> Any:
    try:
        return get_class(config[group]["_target_"])
    except (ImportError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{group}._target_ cannot be imported: {cause} Put its folder on PYTHONPATH.") from None


def build(group: str, config: dict[str, Any], **more: Any) -> Any:
    """An instance of the group's `_target_`, with the group's other keys as arguments."""
    try:
        return _class_of(group, config)(
            **{key: value for key, value in config[group].items() if key != "_target_"}, **more
        )
    except TypeError as error:
        raise InputError(
            f"The settings under {group}.* do not suit {config[group]['_target_']}: {error}. Correct them."
        ) from None


class Experiment:
    """Everything that can be wrong with the config or the files is found here, before any long work."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.config, data = config, config["data"]
        require_choice("protocol", config["protocol"], folds.ACROSS_PATIENTS + folds.WITHIN_PATIENT)
        require_number("seed", config["seed"], 0, 2**32 - 1, whole=True)
        require_number("t_l", config["t_l"], 1, whole=True)
        require_number("train_share", config["train_share"], 0.01, 0.99)
        require_number("false_alarms_per_day", config["false_alarms_per_day"] or 0)
        require_number("data.max_background", 1 if data["max_background"] is None else data["max_background"], 1)
        check_spec(config["post"])
        self.model_class: type[Detector] = _class_of("model", config)
        self.device = make_trainer(config["trainer"]).strategy.root_device
        self.cohort, held_out = cohorts.load(data, self.model_class.needs_labels)
        self.synthetic = self.cohort.layout == "synthetic"
        self.extractor: Extractor = build("features", config)
        if self.cohort.entries:
            self.extractor = self.extractor.settle([entry.recording for entry in self.cohort.entries])
        cohorts.check(self.cohort, self.extractor.derive, data["skip_bad"])
        if self.model_class.needs_labels and not any(entry.events for entry in self.cohort.entries):
            raise InputError(
                f"{self.cohort.name} has no marked seizure, and model={self.model_class.name} learns from them. "
                "Check the marks with `seizure-lightning inspect`, or use model=autoencoder, which needs none."
            )
        self.protocol = "other_cohort" if held_out else config["protocol"]
        self.folds = self._choose_folds([subject for subject in self.cohort.subjects if subject in held_out])
        self.within_patient = self.protocol in folds.WITHIN_PATIENT
        self.cache = FeatureCache(config["cache_dir"])
        self._series: dict[str, list[Series]] = {}

    def _choose_folds(self, held_out: list[str]) -> list[folds.Fold]:
        config, others = self.config, [subject for subject in self.cohort.subjects if subject not in held_out]
        if config["fold"] in ("none", "None", None) and config["subject"] is None:
            self.protocol = "none"
            return [folds.Fold(None, others, [])]
        if held_out:
            return [folds.Fold(0, others, held_out)]
        split_file = config["split_file"] and str(config["split_file"])
        every = folds.make_folds(others, config["protocol"], config["n_folds"], split_file, config["seed"])
        return folds.choose(every, config["fold"], config["subject"])

    @property
    def entries(self) -> list[Entry]:
        """The recordings that the chosen folds use."""
        subjects = {subject for fold in self.folds for subject in fold.train + fold.test}
        return [entry for entry in self.cohort.entries if entry.subject in subjects]

    def fingerprint(self) -> str:
        """Changes with anything that could change the result. Also refuses one recording under two subjects."""
        owners: dict[str, Entry] = {}
        for entry in track(self.entries, "Checksums"):
            twin = owners.setdefault(self.cache.content(entry.recording), entry)
            if twin.subject != entry.subject:
                raise InputError(
                    f"{twin.name} and {entry.name} are the same recording under two subjects, so a fold would leak. "
                    "Remove one."
                )
        marks = [(content, entry.subject, entry.name, entry.events) for content, entry in owners.items()]
        config = {key: value for key, value in self.config.items() if key not in ("output_dir", "cache_dir")}
        source = hashlib.sha256(Path(inspect.getfile(self.model_class)).read_bytes()).hexdigest()
        return digest([__version__, config, marks, self.folds, source])

    def featurise(self, entries: Sequence[Entry]) -> None:
        """Fills the cache for `entries`."""
        hours = sum(entry.recording.duration for entry in entries) / 3600
        say(f"Features of {len(entries)} recordings ({hours:.1f} h) of {self.cohort.name}, on {self.device}")
        for entry in track(entries, "Features"):
            recording, events = entry.recording, entry.events or []
            rows, *copies = (
                self.cache.get(one, recording, self.device) for one in (self.extractor, *self.extractor.copies())
            )
            spans: list[Run] = recording.runs()
            onsets = [math.ceil(event.onset - 0.5) for event in events]
            seizure = seizure_seconds(events, recording.seconds)
            series = Series(
                entry.name,
                entry.subject,
                rows,
                seizure,
                spans,
                entry.events is not None,
                recording.clips,
                onsets,
                copies,
            )
            if not rows.runs:
                warn(f"{recording.name} cannot be scored: it is flat, or shorter than {self.extractor.span} s.")
            self._series.setdefault(entry.subject, []).append(series)

    def series(self, subjects: Sequence[str]) -> list[Series]:
        return [series for subject in subjects for series in self._series[subject]]

    def adapt(self, split: folds.Split) -> tuple[Extractor, folds.Split]:
        """The extractor with whatever it chooses on the training side, and the split with that extractor's rows."""
        if not self.extractor.adapts:
            return self.extractor, split
        extractor = self.extractor.adapted(*stacked(split.train, self.config["seed"]))
        recordings = {entry.name: entry.recording for entry in self.entries}

        def again(series: Series) -> Series:
            return dataclasses.replace(series, rows=self.cache.get(extractor, recordings[series.name], self.device))

        return extractor, folds.Split(*([again(series) for series in side] for side in split))

    def splits(self, fold: folds.Fold) -> list[folds.Split]:
        """A fold's one split or, within a patient, its inner ones."""
        own = self.series(fold.train)
        if self.protocol == "patient_specific":
            return folds.by_seizure(own, self.extractor.guard)
        if self.protocol == "patient_time":
            return [folds.by_time(own, self.config["train_share"], self.extractor.guard, self.model_class.needs_labels)]
        return [folds.Split(own, self.series(fold.test))]
