"""Finishing a detector for its current weights, and setting its threshold."""

import dataclasses
from collections.abc import Sequence
from itertools import chain
from typing import cast

import pytorch_lightning as pl

from seizure_lightning.callbacks.tools import Fittable, data_of, scoring_mode
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.errors import InputError, warn
from seizure_lightning.evaluation.streaming import Spool
from seizure_lightning.evaluation.thresholds import fit_by_f1, fit_to_budget
from seizure_lightning.evaluation.timeline import Timeline


def calibrate(module: pl.LightningModule, data: SeizureDataModule) -> None:
    """Calls a detector's `finish`, and sets its `post_processing`."""
    model = cast(Fittable, module)
    settings = model.post_settings
    with scoring_mode(module):
        model.finish(*data.batch_split(), data.seed)
        post = settings.unfitted()
        if settings.needs_fit:
            post = fit_by_f1(settings, model.training_scores(data.train_recordings(), data.seed, False))
        if settings.false_alarms_per_day is not None:
            post = fit_to_budget(post, _scores_for_budget(model, data), settings.false_alarms_per_day)
            post = dataclasses.replace(post, threshold=max(post.threshold, model.least_threshold))
    model.post_processing = post


def _scores_for_budget(model: Fittable, data: SeizureDataModule) -> Sequence[Timeline]:
    if any(recording.clips for recording in data.split.train):
        raise InputError("Clips have no timeline, so false_alarms_per_day cannot set their threshold. Unset it.")
    whole = data.train_recordings(capped=False)
    cross_fitted = model.unseen_scores(data.train_recordings(), whole, data.seed)
    if unseen := Spool(chain(cross_fitted, map(model.timeline, data.val_recordings()))):
        return unseen
    warn(
        "Without validation data, false_alarms_per_day is met on EEG that the model was fitted to, so expect more "
        "false alarms than that. Set data.validation above 0."
    )
    return model.training_scores(whole, data.seed, True)


def require_finite(model: pl.LightningModule) -> None:
    """Raises an `InputError` if the training has diverged."""
    if not all(parameter.isfinite().all() for parameter in model.parameters()):
        raise InputError(f"The training of {cast(Fittable, model).name} diverged. Lower model.lr.")


class Calibrate(pl.Callback):
    """Calibrates before validation and at the end. The detector has it `refresh` before each checkpoint too."""

    def __init__(self) -> None:
        self._step: int | None = None  # at which it last calibrated

    def setup(self, trainer: pl.Trainer, model: pl.LightningModule, stage: str) -> None:
        """Forgets an earlier fit."""
        self._step = None

    def refresh(self, trainer: pl.Trainer, model: pl.LightningModule, force: bool = False) -> None:
        """Calibrates if the trainer is fitting, and has taken a step since the last time."""
        is_fitting = trainer.state.fn == "fit" and trainer.state.status == "running"
        if force or (is_fitting and trainer.global_step not in (0, self._step)):
            calibrate(model, data_of(trainer))
            self._step = trainer.global_step

    def on_validation_epoch_start(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        """Calibrates for the metrics of the validation recordings."""
        if trainer.state.fn == "fit" and data_of(trainer).val_recordings():
            self.refresh(trainer, model)

    def on_train_end(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        """Calibrates the final weights."""
        require_finite(model)
        self.refresh(trainer, model, force=True)
