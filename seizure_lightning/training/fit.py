"""Fitting and testing one detector on one split, with everything built from the config."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import Logger

from seizure_lightning.data.split_datamodule import SplitDataModule
from seizure_lightning.errors import warn
from seizure_lightning.models import checkpoint
from seizure_lightning.models.base import Detector
from seizure_lightning.models.evaluating import Evaluating, Scored
from seizure_lightning.models.fitting import Fitting
from seizure_lightning.models.lightning_tools import spawns_processes
from seizure_lightning.results.run_folder import LOGS, RunFolder, fold_folder, split_folder
from seizure_lightning.training.build import build_callbacks, build_model, build_trainer
from seizure_lightning.training.callbacks import RecordLosses, ResumePoint, SeedEachEpoch, resumable
from seizure_lightning.training.cluster import KeepSignalHandlers
from seizure_lightning.training.experiment import Experiment


class Part(NamedTuple):
    """Which split of a run is being fitted: its fold's number, and its index within the fold."""

    fold: int | None
    split: int

    @property
    def name(self) -> str:
        """What its logs and its unfinished checkpoint are called."""
        fold = fold_folder(self.fold).lower()
        return fold if self.split == 0 else f"{fold}-{split_folder(self.split)}"


def fit_and_test(
    experiment: Experiment, data: SplitDataModule, loggers: Sequence[Logger], folder: RunFolder, part: Part
) -> tuple[Detector, list[Scored]]:
    """Returns the fitted detector, and the subject and the timeline of each held-out recording."""
    config = experiment.config
    model = build_model(config, data.shape)
    fitting = Fitting(own_epochs=True, epochs=config.trainer.get("max_epochs"))
    resume = folder.work / f"{part.name}.ckpt"
    callbacks = [
        *build_callbacks(config),
        KeepSignalHandlers(),
        SeedEachEpoch(config.seed),
        Evaluating(),
        fitting,
        RecordLosses(folder, fitting, part.fold, part.split),
        ResumePoint(resume, experiment.checkpoint_every),
    ]
    settings = {**experiment.trainer_settings, "max_epochs": 1}  # `fitting` replaces it by the stages' own epochs
    trainer = build_trainer(settings, folder.path / LOGS / part.name, callbacks, loggers)
    trainer.fit(model, data, ckpt_path=resumable(resume) or _users_checkpoint(experiment), weights_only=True)
    _load_best(model, trainer)

    if spawns_processes(trainer):  # spawned processes could not hand their timelines back
        return model, test_alone(experiment, model, data, loggers, folder)
    return model, _test(trainer, model, data)


def _users_checkpoint(experiment: Experiment) -> Path | None:
    """Returns the config's `ckpt_path` if the training can go on from it without harm."""
    if experiment.config.ckpt_path is None:
        return None
    path = Path(str(experiment.config.ckpt_path)).expanduser()
    if len(experiment.folds) > 1 or experiment.protocol in ("patient_specific", "time_series"):
        warn("ckpt_path is ignored: one checkpoint for several folds would have seen their test data. Choose one fold.")
        return None
    if "optimizer_states" not in checkpoint.read(path):
        warn(f"ckpt_path is ignored: {path} holds no training to go on with. callbacks=model_checkpoint writes some.")
        return None
    return path


def _load_best(model: Detector, trainer: Any) -> None:
    """Gives the model the weights and the threshold of the best checkpoint, if a callback has kept one by a metric."""
    for callback in trainer.checkpoint_callbacks:
        if isinstance(callback, ModelCheckpoint) and callback.monitor and callback.best_model_path:
            trainer.strategy.barrier()
            content = torch.load(callback.best_model_path, map_location="cpu", weights_only=True)
            model.on_load_checkpoint(content)
            model.load_state_dict(content["state_dict"])
            return


def test_alone(
    experiment: Experiment, model: Detector, data: SplitDataModule, loggers: Sequence[Logger], folder: RunFolder
) -> list[Scored]:
    """Tests a fitted model with a trainer of its own, in this process."""
    settings = {**experiment.trainer_settings, "strategy": "auto"}
    if not isinstance(settings.get("devices"), list) or len(settings["devices"]) > 1:
        settings["devices"] = 1
    return _test(build_trainer(settings, folder.work, [KeepSignalHandlers(), Evaluating()], loggers), model, data)


def _test(trainer: pl.Trainer, model: Detector, data: SplitDataModule) -> list[Scored]:
    held_out = data.test_recordings()
    if not held_out:
        return []
    trainer.test(model, data, verbose=False)
    tested = next(callback for callback in trainer.callbacks if isinstance(callback, Evaluating)).tested  # type: ignore[attr-defined]
    if len(tested) < len(held_out):
        warn(
            f"The trainer's limits left {len(held_out) - len(tested)} of {len(held_out)} held-out recordings untested."
        )
    return tested
