"""The callbacks that a detector brings to any `Trainer`: `Prepare` before the loop, then `Calibrate` and `Evaluate`."""

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import WeightAveraging
from pytorch_lightning.strategies import ParallelStrategy
from torch import Tensor, nn

from seizure_lightning.cohort.identity import TrainingFiles
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.loaders import WholeRecording
from seizure_lightning.data.recording_features import RecordingFeatures, identities_of
from seizure_lightning.errors import InputError, warn
from seizure_lightning.evaluation import classes, metrics
from seizure_lightning.evaluation.streaming import DiskList
from seizure_lightning.evaluation.szcore import Metrics, clear_background
from seizure_lightning.evaluation.thresholds import PostSettings, fit_by_f1, fit_to_budget, retrospective
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import SECONDS_PER_HOUR, total_length
from seizure_lightning.io.files import digest
from seizure_lightning.models.in_trainer import data_of, gather, log_for_epoch, loss_in, scoring_mode

if TYPE_CHECKING:
    from seizure_lightning.models.base import Detector

_LEAST_PROBABILITY = 1e-6  # keeps the cross-entropy of a score of exactly 0 or 1 finite
#: A recording's subject and its timeline.
Scored = tuple[str, Timeline]


def prepare(model: "Detector", data: SeizureDataModule) -> None:
    """Fits what takes no loop, and notes in the model what it learns from. Weights that it has been given are kept."""
    if tuple(model.shape) != tuple(data.shape) or model.shape.causal != data.shape.causal:
        raise InputError(
            f"{model.name} was built for feature rows shaped {model.shape}, with causal={model.shape.causal}. The "
            f"data's are {data.shape}, with causal={data.shape.causal}. Build it from data.shape."
        )
    model.require_seconds(max(stop - start for one in data.split.train for start, stop in one.spans))
    if model.classes != data.classes:
        raise InputError(f"{model.name} was built for other classes than the data's. Build it from data.shape.")
    has_weights = model.is_fine_tuned or bool(model.given)
    model.row_extractor = data.extractor
    model.trained_on_synthetic = data.cohort.synthetic or (has_weights and model.trained_on_synthetic)
    model.learned_from = sorted({*model.learned_from, *identities_of(data.split.train)})
    train = data.train_recordings()
    model.record = {"trained_on": _amount(train)}
    kept = {name: value for name, value in model.state_dict().items() if model.is_fine_tuned or name in model.given}
    kept = copy.deepcopy(kept)
    model.prepare(train, data.seed)
    if kept:
        model.load_state_dict(kept, strict=False)
    model.keep_fixed()


def _amount(recordings: Sequence[RecordingFeatures]) -> dict[str, float]:
    return {
        "people": len({recording.subject for recording in recordings}),
        "hours": sum(total_length(recording.runs) for recording in recordings) / SECONDS_PER_HOUR,
        "seizures": sum(len(recording.seizures()) for recording in recordings),
    }


class _ForDDP(nn.Module):
    """DDP refuses a model without any parameter, such as a forest. No state dict holds this one."""

    def __init__(self) -> None:
        super().__init__()
        self.unused = nn.Parameter(torch.zeros(1))

    def _save_to_state_dict(self, *args: Any) -> None:
        pass

    def _load_from_state_dict(self, *args: Any) -> None:
        pass


def _restart_averages(trainer: pl.Trainer, model: "Detector") -> None:
    """Has `WeightAveraging` copy the model again. Its older copy would replace what was fitted without gradients."""
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, WeightAveraging):
            callback.setup(trainer, model, "fit")


class Prepare(pl.Callback):
    """Calls `prepare`, before Lightning builds the optimizer, wraps the model for DDP or loads a checkpoint into it."""

    def setup(self, trainer: pl.Trainer, model: Any, stage: str) -> None:
        """Prepares the model."""
        if stage != "fit":
            return
        prepare(model.to(trainer.strategy.root_device), data_of(trainer))
        if isinstance(trainer.strategy, ParallelStrategy) and not any(p.requires_grad for p in model.parameters()):
            model.for_ddp = _ForDDP()
        _restart_averages(trainer, model)

    def on_fit_start(self, trainer: pl.Trainer, model: Any) -> None:
        """Logs the model's name and arguments."""
        for logger in trainer.loggers:
            logger.log_hyperparams({"model": model.name, **model.hparams})

    def on_train_batch_end(self, trainer: pl.Trainer, model: Any, *_: Any) -> None:
        """Keeps the iterations of EM from being averaged."""
        if model.fit_phase in ("em", "idle"):
            _restart_averages(trainer, model)

    def teardown(self, trainer: pl.Trainer, model: Any, stage: str) -> None:
        """Removes what only DDP needed."""
        if hasattr(model, "for_ddp"):
            del model.for_ddp


def calibrate(model: "Detector", data: SeizureDataModule) -> None:
    """Calls a detector's `finish`, and sets its `post_processing`."""
    settings = PostSettings(threshold=0.5) if model.is_pretext else model.post_settings
    with scoring_mode(model):
        model.finish(*data.batch_split(), data.seed)
        post = settings.unfitted()
        if settings.needs_fit:
            post = fit_by_f1(settings, model.training_scores(data.train_recordings(), data.seed, False))
        if settings.false_alarms_per_day is not None:
            post = fit_to_budget(post, _scores_for_budget(model, data), settings.false_alarms_per_day)
            post = dataclasses.replace(post, threshold=max(post.threshold, model.least_threshold))
    model.post_processing = post


def _scores_for_budget(model: "Detector", data: SeizureDataModule) -> Sequence[Timeline]:
    if any(recording.clips for recording in data.split.train):
        raise InputError("Clips have no timeline, so false_alarms_per_day cannot set their threshold. Unset it.")
    whole = data.train_recordings(capped=False)
    cross_fitted = model.unseen_scores(data.train_recordings(), whole, data.seed)
    if unseen := DiskList(chain(cross_fitted, map(model.timeline, data.val_recordings()))):
        return unseen
    warn(
        "Without validation data, false_alarms_per_day is met on EEG that the model was fitted to, so expect more "
        "false alarms than that. Set data.validation above 0."
    )
    return model.training_scores(whole, data.seed, True)


def require_finite(model: "Detector") -> None:
    """Raises an `InputError` if the training has diverged."""
    if not all(parameter.isfinite().all() for parameter in model.parameters()):
        raise InputError(f"The training of {model.name} diverged. Lower model.lr.")


class Calibrate(pl.Callback):
    """Calibrates before validation and at the end. The detector has it `refresh` before each checkpoint too."""

    def __init__(self) -> None:
        self._step: int | None = None  # at which it last calibrated

    def setup(self, trainer: pl.Trainer, model: Any, stage: str) -> None:
        """Forgets an earlier fit."""
        self._step = None

    def refresh(self, trainer: pl.Trainer, model: "Detector", force: bool = False) -> None:
        """Calibrates if the trainer is fitting, and has taken a step since the last time."""
        is_fitting = trainer.state.fn == "fit" and trainer.state.status == "running"
        if force or (is_fitting and trainer.global_step not in (0, self._step)):
            calibrate(model, data_of(trainer))
            self._step = trainer.global_step

    def on_validation_epoch_start(self, trainer: pl.Trainer, model: Any) -> None:
        """Calibrates for the metrics of the validation recordings."""
        if trainer.state.fn == "fit" and data_of(trainer).val_recordings():
            self.refresh(trainer, model)

    def on_train_end(self, trainer: pl.Trainer, model: Any) -> None:
        """Calibrates the final weights."""
        require_finite(model)
        self.refresh(trainer, model, force=True)


class Evaluate(pl.Callback):
    """Scores whole recordings in validation and in testing, and logs each metric's mean over the subjects.

    A metric that is undefined for every subject is not logged.

    Attributes:
        tested: After `trainer.test`, the subject and the post-processed timeline of each held-out recording.
    """

    def __init__(self) -> None:
        self._data: SeizureDataModule | None = None
        self._losses: list[Tensor] = []
        self._raw: list[Scored] = []
        self.tested: list[Scored] = []

    def setup(self, trainer: pl.Trainer, model: Any, stage: str) -> None:
        """Notes the DataModule."""
        data = getattr(trainer, "datamodule", None)
        self._data = data if isinstance(data, SeizureDataModule) else None

    def _begin(self, trainer: pl.Trainer, pl_module: Any) -> None:
        self._losses = []
        self._raw = []
        if trainer.state.fn != "fit" and self._data is not None:
            _require_same_features(pl_module, self._data)

    on_validation_start = on_test_start = on_predict_start = _begin

    def on_validation_epoch_start(self, trainer: pl.Trainer, model: Any) -> None:
        """Scores the validation recordings now, since `WeightAveraging` takes its weights back before the end."""
        if self._data is None or trainer.sanity_checking or model.is_pretext:
            return
        share = _limited(self._data.val_recordings(), trainer)[trainer.global_rank :: trainer.world_size]
        self._raw = [(recording.subject, model.timeline(recording)) for recording in share]

    def on_validation_batch_end(self, trainer: pl.Trainer, model: Any, outputs: Any, *_: Any) -> None:
        """Notes the batch's loss, if the model returned one."""
        if (loss := loss_in(outputs)) is not None:
            self._losses.append(loss)

    def on_validation_epoch_end(self, trainer: pl.Trainer, model: Any) -> None:
        """Logs `val/loss`, and the metrics of the validation recordings."""
        if trainer.sanity_checking:
            return
        losses = gather(trainer, [float(loss) for loss in self._losses])
        if raw := gather(trainer, self._raw):
            _log_metrics(model, "val", raw)
        loss = np.mean(losses) if losses else _cross_entropy(model, [timeline for _, timeline in raw])
        if loss is not None:
            log_for_epoch(model, "val/loss", float(loss), prog_bar=True)

    def on_test_batch_end(self, trainer: pl.Trainer, model: Any, outputs: Any, batch: Any, *_: Any) -> None:
        """Notes the recording's timeline. It is scored here if a `test_step` of your own returned none."""
        if isinstance(batch, WholeRecording):
            timeline = outputs if isinstance(outputs, Timeline) else model.timeline(batch.features)
            self._raw.append((batch.features.subject, timeline))

    def on_test_epoch_end(self, trainer: pl.Trainer, model: Any) -> None:
        """Logs the metrics of the held-out recordings."""
        raw = gather(trainer, self._raw)
        if self._data is not None:  # under DDP, they come process by process
            place = {recording.name: index for index, recording in enumerate(self._data.test_recordings())}
            raw.sort(key=lambda scored: place[scored[1].name])
        if raw and model.post_settings.threshold == "retrospective":
            warn("RETROSPECTIVE: the threshold is chosen with the test labels, which flatters the test metrics.")
            post = model.post_processing or model.post_settings.unfitted()
            model.post_processing = retrospective(post, [timeline for _, timeline in raw])
        self.tested, means = _log_metrics(model, "test", raw)
        if self._data is not None:
            clear_seconds = sum(clear_background([timeline]) for _, timeline in raw)
            test = _test_record(model, self._data, means) | {"clear_background_seconds": clear_seconds}
            model.record = {**model.record, "test": test}


def _test_record(model: "Detector", data: SeizureDataModule, means: Mapping[str, float | None]) -> dict[str, Any]:
    """Returns what a model keeps of its test, for its card."""
    recordings = data.test_recordings()
    learned = TrainingFiles(model.learned_from)
    return {
        **_amount(recordings),
        "protocol": data.protocol,
        "synthetic": data.cohort.synthetic,
        "retrospective": "retrospective" in (data.protocol, model.post_settings.threshold),
        "seen": any(data.features.entry(recording.name).recording in learned for recording in recordings),
        "mean": dict(means),
    }


def _require_same_features(model: "Detector", data: SeizureDataModule) -> None:
    """Refuses data whose features differ from those that the model was fitted to."""
    if model.post_processing is None:
        warn(f"{model.name} has not been fitted, so its scores mean nothing yet. Call trainer.fit first.")
    if model.row_extractor is None:
        return
    fitted = model.row_extractor.settings()
    given = data.extractor.settings()
    different = [key for key in fitted | given if digest(fitted.get(key)) != digest(given.get(key))]
    if different:
        raise InputError(
            f"{model.name} was fitted to features with {different[0]}={fitted.get(different[0])}, and the data's "
            f"have {given.get(different[0])}. Build the DataModule with features=model.row_extractor."
        )


def _limited(recordings: list[RecordingFeatures], trainer: pl.Trainer) -> list[RecordingFeatures]:
    """Returns as many recordings as `limit_val_batches` allows batches, those with a seizure first."""
    limit = trainer.limit_val_batches
    count = limit if isinstance(limit, int) else math.ceil(limit * len(recordings))
    return sorted(recordings, key=lambda recording: not recording.seizures())[:count]


def _log_metrics(model: "Detector", prefix: str, raw: Sequence[Scored]) -> tuple[list[Scored], Metrics]:
    """Post-processes raw timelines, logs their metrics, and returns both. A class's are pooled over the people."""
    post = model.post_processing or model.post_settings.unfitted()
    decided = [(subject, post.apply(timeline)) for subject, timeline in raw]
    by_subject: dict[str, list[Timeline]] = {}
    for subject, timeline in decided:
        by_subject.setdefault(subject, []).append(timeline)
    means = metrics.aggregate([metrics.subject_metrics(timelines) for timelines in by_subject.values()])["mean"]
    if model.classes and decided:
        means |= classes.of_subject([timeline for _, timeline in decided])
    for key, value in means.items():
        if value is not None:
            log_for_epoch(model, f"{prefix}/{key}", value)
    return decided, means


def _cross_entropy(model: "Detector", timelines: Sequence[Timeline]) -> float | None:
    """Returns the mean cross-entropy of the labels, with the model's `confidence` taken as a probability."""
    total = 0.0
    seconds = 0
    for timeline in timelines:
        confidence = np.array([model.confidence(score) for score in timeline.scores[timeline.scored].tolist()])
        of_label = np.where(timeline.seizure[timeline.scored], confidence, 1 - confidence)
        total -= float(np.log(of_label.clip(_LEAST_PROBABILITY, 1)).sum())
        seconds += len(of_label)
    return total / seconds if seconds else None
