"""A run: on each fold, the model, the DataModule and the `Trainer` that a user would build are fitted and tested."""

import copy
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from omegaconf import OmegaConf
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.loggers import Logger

from seizure_lightning.console import say
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.folds import WITHIN_PATIENT, Fold
from seizure_lightning.errors import InputError, warn
from seizure_lightning.evaluation import run_folder
from seizure_lightning.evaluation.metrics import TITLES
from seizure_lightning.evaluation.run_folder import RunFolder
from seizure_lightning.io.files import peek_json
from seizure_lightning.models import Detector, checkpoint
from seizure_lightning.models.callbacks import Evaluate
from seizure_lightning.models.in_trainer import spawns_processes
from seizure_lightning.training.build import build_callbacks, build_model, build_trainer, quiet_lightning
from seizure_lightning.training.build_data import build_data
from seizure_lightning.training.callbacks import RecordLosses, ResumePoint, SeedEachEpoch
from seizure_lightning.training.cluster import KeepSignalHandlers, interruptible
from seizure_lightning.training.config import Config
from seizure_lightning.training.loggers import RunLoggers
from seizure_lightning.training.results import Results, Tested, fingerprint_of, show
from seizure_lightning.training.stacked_folds import StackedFolds


@quiet_lightning()
@interruptible()
def train(config: Config, path: Path, sweep: Path | None = None) -> dict[str, Any] | None:
    """Runs all folds that a config asks for, and returns the content of `metrics.json`.

    The further processes of DDP return None. A run that was stopped goes on from what is finished.

    Args:
        config: What to run.
        path: The folder for the results.
        sweep: The folder of the sweep that the run belongs to. A finished job of a sweep is not run again.
    """
    this_process = build_trainer(config.trainer, path / "none")
    data = build_data(config, str(this_process.strategy.root_device))
    fingerprint = fingerprint_of(config, data)
    earlier = peek_json(path / run_folder.METRICS)
    if sweep and earlier.get("fingerprint") == fingerprint:
        say(f"{path} is finished already.")
        return earlier

    with run_folder.open_run(path, fingerprint, this_process.is_global_zero) as folder:
        loggers = RunLoggers(config.logger or {}, folder)
        stacked = StackedFolds(config, data, folder)
        results = Results(config, data, folder)
        results.check()
        data.prepare_data()
        _try_the_model(config, data)
        folder.begin(OmegaConf.to_yaml(config.values))
        folder.write_aliases(data.cohort.aliases)

        with loggers.running(config, data, sweep), folder.flushing():
            subjects = []
            for count, fold in enumerate(data.folds, 1):
                if (finished := folder.finished_fold(fold.number)) is None:
                    if len(data.folds) > 1 and folder.writes:
                        say(f"Fold {fold.number} ({count} of {len(data.folds)})")
                    splits = _usable_splits(config, data, fold, results.left_out)
                    tested = [train_fold(config, one, i, folder, loggers, stacked) for i, one in enumerate(splits)]
                    finished = results.add_fold(fold, tested)
                subjects += finished
            if not folder.writes:
                return None
            summary, timelines = results.summary(subjects)
            loggers.log_results(summary, timelines)
        results.finish(summary | {"fingerprint": fingerprint})
    metrics = json.loads((path / run_folder.METRICS).read_text(encoding="utf-8"))
    show(metrics, path)
    return metrics


def train_fold(
    config: Config, data: SeizureDataModule, split: int, folder: RunFolder, loggers: RunLoggers, stacked: StackedFolds
) -> Tested:
    """Fits a detector on one fold, or on its inner `split`, and tests it on what that holds out."""
    name = run_folder.fit_name(data.fold.number, split)
    own_loggers = loggers.for_fold(data.fold.number, name)
    losses = RecordLosses(folder, data.fold.number, split)
    if stacked.applies:
        return _test(config, stacked.take(data.fold, losses, own_loggers), data, folder, own_loggers)

    model = build_model(config, data.shape)
    trainer = _trainer(config, model, data, folder, name, own_loggers, losses)
    trainer.fit(model, data, ckpt_path=_resume_point(config, model, data, trainer), weights_only=True)
    _load_best(model, trainer)
    if model.begin_second_fit():
        trainer = _trainer(config, model, data, folder, name, own_loggers, losses)
        _fit_again(config, model, data, trainer)
    return _test(config, model, data, folder, own_loggers, None if spawns_processes(trainer) else trainer)


def _try_the_model(config: Config, data: SeizureDataModule) -> None:
    """Builds a model, so that a wrong setting is found before anything in the folder changes."""
    if usable := [split for split in data.for_fold(data.folds[0]) if split.shortfall() is None]:
        build_model(config, usable[0].shape)


def _usable_splits(
    config: Config, data: SeizureDataModule, fold: Fold, left_out: dict[str, str]
) -> list[SeizureDataModule]:
    """Returns a fold's splits with enough data. Within a patient the others are passed over, and elsewhere refused."""
    usable = []
    reason = "it has fewer than two seizures"
    if data.protocol == "time_series":
        reason = f"no EEG follows its first seizure and its first {config.time_series.first} s"
    for split in data.for_fold(fold):
        if (shortfall := split.shortfall()) is None:
            usable.append(split)
        elif data.protocol in WITHIN_PATIENT:
            reason = shortfall
        else:
            raise InputError(f"Fold {fold.number} cannot be used: {shortfall}. Choose another fold, or add subjects.")
    if not usable:
        left_out[fold.test[0]] = reason
        warn(f"{fold.test[0]} is left out: {reason}.")
    return usable


def _trainer(
    config: Config,
    model: Detector,
    data: SeizureDataModule,
    folder: RunFolder,
    name: str,
    loggers: Sequence[Logger],
    losses: RecordLosses,
) -> pl.Trainer:
    """Returns the trainer of one fit, whose logs and unfinished checkpoints are called `name`."""
    callbacks = build_callbacks(config)
    if model.patience is not None and (data.validation > 0 or model.validation > 0):
        if not any(isinstance(callback, EarlyStopping) for callback in callbacks):
            callbacks.append(EarlyStopping("val/loss", patience=model.patience, strict=False))
        if _keeper_of_best(callbacks) is None:
            callbacks.append(ModelCheckpoint(folder.work / f"{name}-best", monitor="val/loss", save_weights_only=True))
    resume = ResumePoint(folder.work / f"{name}-{model.fit_phase}.ckpt", config.checkpoint_every)
    callbacks += [KeepSignalHandlers(), SeedEachEpoch(config.seed), losses, resume]
    settings = {**config.trainer, "max_epochs": config.trainer.get("max_epochs") or model.epochs}
    return build_trainer(settings, folder.path / run_folder.LOGS / name, callbacks, loggers)


def _resume_point(config: Config, model: Detector, data: SeizureDataModule, trainer: pl.Trainer) -> Path | None:
    """Returns where a killed run stood or else, if the training can go on from it without harm, `ckpt_path`."""
    own = next(callback for callback in trainer.checkpoint_callbacks if isinstance(callback, ResumePoint)).resumable()
    if own or config.ckpt_path is None:
        return own
    path = Path(config.ckpt_path).expanduser()
    has_several_folds = config.fold == "all" and config.subject is None
    if has_several_folds or data.protocol in ("patient_specific", "time_series"):
        warn("ckpt_path is ignored: one checkpoint for several folds would have seen their test data. Choose one fold.")
        return None
    content = checkpoint.read(path)
    if "optimizer_states" not in content:
        warn(f"ckpt_path is ignored: {path} holds no training to go on with. callbacks=model_checkpoint writes some.")
        return None
    return path if (content.get("fit_phase") == "fine_tune") == (model.fit_phase == "fine_tune") else None


def _fit_again(config: Config, model: Detector, data: SeizureDataModule, trainer: pl.Trainer) -> None:
    """Fits a fitted model once more, and gives it back its first weights unless that lowers the validation loss."""
    first_weights = copy.deepcopy(model.state_dict())
    first_post = model.post_processing
    before = trainer.validate(model, data, verbose=False)
    trainer.fit(model, data, ckpt_path=_resume_point(config, model, data, trainer), weights_only=True)
    _load_best(model, trainer)
    after = trainer.validate(model, data, verbose=False)
    if before and after and not after[0]["val/loss"] < before[0]["val/loss"]:
        model.load_state_dict(first_weights)
        model.post_processing = first_post


def _test(
    config: Config,
    model: Detector,
    data: SeizureDataModule,
    folder: RunFolder,
    loggers: Sequence[Logger],
    trainer: pl.Trainer | None = None,
) -> Tested:
    """Tests a fitted model. Without a `trainer` it does so in this process, since spawned ones hand no scores back."""
    held_out = data.test_recordings()
    if not held_out or model.is_pretext:
        return Tested(model, [], {})
    if trainer is None:
        settings = {**config.trainer, "strategy": "auto"}
        if not isinstance(settings.get("devices"), list) or len(settings["devices"]) > 1:
            settings["devices"] = 1
        trainer = build_trainer(settings, folder.work, [KeepSignalHandlers()], loggers)
    results = trainer.test(model, data, verbose=False)
    tested = next(callback for callback in trainer.callbacks if isinstance(callback, Evaluate)).tested  # type: ignore[attr-defined]
    if untested := len(held_out) - len(tested):
        warn(f"The trainer's limits left {untested} of {len(held_out)} held-out recordings untested.")
    logged = {name.removeprefix("test/"): value for result in results for name, value in result.items()}
    return Tested(model, tested, {name: value for name, value in logged.items() if name not in TITLES})


def _keeper_of_best(callbacks: Sequence[pl.Callback]) -> ModelCheckpoint | None:
    return next((one for one in callbacks if isinstance(one, ModelCheckpoint) and one.monitor), None)


def _load_best(model: Detector, trainer: pl.Trainer) -> None:
    """Gives the model the weights and the threshold of the best checkpoint, if a callback has kept one by a metric."""
    keeper = _keeper_of_best(trainer.checkpoint_callbacks)
    if keeper is not None and keeper.best_model_path:
        trainer.strategy.barrier()
        content = torch.load(keeper.best_model_path, map_location="cpu", weights_only=True)
        model.on_load_checkpoint(content)
        model.load_state_dict(content["state_dict"])
