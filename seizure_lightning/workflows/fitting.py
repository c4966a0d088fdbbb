"""Fitting one model to one training set under Lightning."""

import copy
import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.utilities import move_data_to_device

from seizure_lightning.console import track
from seizure_lightning.data.datamodule import SeizureData
from seizure_lightning.data.series import Series
from seizure_lightning.errors import InputError, warn
from seizure_lightning.io.files import atomic
from seizure_lightning.models.base import Detector

Log = Callable[[str, int, dict[str, float]], None]  # stage, epoch, values


def make_trainer(settings: dict[str, Any], **own: Any) -> pl.Trainer:
    logging.getLogger("pytorch_lightning").setLevel(logging.WARNING)
    logging.getLogger("lightning_fabric").setLevel(logging.WARNING)
    for noise in (".*LeafSpec.*", ".*`val_dataloader`.*", ".*srun.*", ".*configure_optimizers` returned `None`.*"):
        warnings.filterwarnings("ignore", noise)
    settings = {key: value for key, value in settings.items() if key != "checkpoint_every"}
    if settings["accelerator"] == "auto":  # Apple's GPUs lack float64
        settings["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False)
    try:
        return pl.Trainer(**{**quiet, "num_sanity_val_steps": 0, "use_distributed_sampler": False, **settings, **own})
    except Exception as error:  # Lightning's own checks of its arguments
        raise InputError(f"The trainer cannot be set up: {error} Correct the trainer.* settings.") from None


def pick_device(name: str) -> torch.device:
    try:
        device = torch.device(("cuda" if torch.cuda.is_available() else "cpu") if name == "auto" else name)
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError):
        raise InputError(f"The device {name} is not available. Use cpu, or auto.") from None
    return device


def share_cores(jobs: int, most: int | None = None) -> None:
    """Keeps `jobs` parallel jobs within the cores that this process may use, and each within `most`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    jobs = jobs if jobs > 0 else max(1, cores + 1 + jobs)  # joblib's -1 is all cores
    torch.set_num_threads(min(torch.get_num_threads(), max(1, cores // jobs), most or cores))


class _Epochs(pl.Callback):
    """Shows progress, reports each epoch's losses, and keeps the weights of the best validation loss."""

    def __init__(self, log: Log, seed: int, patience: int) -> None:
        self._log, self._seed, self._patience = log, seed, patience
        self._losses: dict[str, list[torch.Tensor]] = {}
        self._state: dict[str, Any] = {"loss": float("inf"), "epoch": -1, "weights": None}
        self._progress: Iterator[int] = iter(())

    def state_dict(self) -> dict[str, Any]:
        return self._state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._state = state_dict

    def on_train_start(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            self._progress = track(range(trainer.current_epoch, trainer.max_epochs or 0), f"Epochs ({model.stage})")

    def on_train_epoch_start(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        next(self._progress, None)
        # A resumed run then draws the same dropout as one that was never stopped.
        torch.default_generator.manual_seed(
            seed := hash((self._seed, trainer.current_epoch, trainer.global_rank)) % 2**32
        )
        if model.device.type == "cuda":
            torch.cuda.manual_seed(seed)

    def on_train_batch_end(self, trainer: pl.Trainer, model: pl.LightningModule, outputs: Any, *_: Any) -> None:
        if outputs and "loss" in outputs:
            self._losses.setdefault("loss", []).append(outputs["loss"].detach())

    def on_validation_batch_end(  # type: ignore[override]
        self, trainer: pl.Trainer, model: pl.LightningModule, outputs: Any, *_: Any
    ) -> None:
        self._losses.setdefault("val_loss", []).append(outputs)

    def on_train_epoch_end(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        values = {
            name: float(trainer.strategy.reduce(torch.stack(parts).mean())) for name, parts in self._losses.items()
        }
        self._losses = {}
        self._log(
            str(model.stage),
            trainer.current_epoch,
            {key: float(v) for key, v in trainer.callback_metrics.items()} | values,
        )
        if "val_loss" in values:
            self.consider(values["val_loss"], trainer.current_epoch, model)
            trainer.should_stop |= trainer.current_epoch - self._state["epoch"] >= self._patience

    def consider(self, loss: float, epoch: int, model: pl.LightningModule) -> None:
        if loss < self._state["loss"]:
            self._state = {"loss": loss, "epoch": epoch, "weights": copy.deepcopy(model.state_dict())}

    def on_train_end(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        for _ in self._progress:
            pass
        if self._state["weights"] is not None:
            model.load_state_dict(self._state["weights"])


class _Resumable(Checkpoint):
    """Saves the loop's state at the end of an epoch, at most once in `every` seconds."""

    def __init__(self, path: Path, every: float) -> None:
        self._path, self._every, self._last = path, every, time.monotonic()

    def on_train_epoch_end(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        if trainer.strategy.broadcast(time.monotonic() - self._last >= self._every) and not trainer.should_stop:
            if trainer.is_global_zero:
                with atomic(self._path) as temporary:
                    trainer.save_checkpoint(temporary, weights_only=False)
            else:
                trainer.save_checkpoint(self._path, weights_only=False)  # joins the barrier, and writes nothing
            self._last = time.monotonic()


def _whole(path: Path) -> bool:
    try:
        return bool(torch.load(path, map_location="cpu", weights_only=True))
    except FileNotFoundError:
        return False
    except Exception:  # a damaged archive fails in many ways
        warn(f"{path} is damaged, so its training starts over.")
        return False


@torch.no_grad()
def _validation_loss(model: Detector, data: SeizureData) -> float:
    batches = data.stage.sampling.batches(data.validation, data.seed)
    moved = (move_data_to_device(batches.get(0, index), model.device) for index in range(batches.size))
    losses: list[Any] = [model.eval().validation_step(batch, index) for index, batch in enumerate(moved)]
    return float(torch.stack(losses).mean())


def fit(
    model: Detector, train: Sequence[Series], settings: dict[str, Any], seed: int, guard: int, resume: Path, log: Log
) -> None:
    """Runs the model's stages. Unfinished work is kept in files whose names begin with `resume`, and taken up again."""
    device = make_trainer(settings).strategy.root_device
    model.to(device).prepare(train, seed)
    stages = model.stages()
    paths = [resume.with_name(f"{resume.name}-{index}.ckpt") for index in range(len(stages))]
    reached = max((index for index, path in enumerate(paths) if _whole(path)), default=None)
    for index in range(reached or 0, len(stages)):
        stage, model.stage = stages[index], stages[index].name
        model.automatic_optimization = not stage.exact
        epochs = _Epochs(log, seed, stage.patience)
        callbacks = [epochs, _Resumable(paths[index], settings["checkpoint_every"])]
        limits = {} if stage.validation else {"limit_val_batches": 0}
        trainer = make_trainer(
            settings,
            max_epochs=settings["max_epochs"] or stage.epochs,
            callbacks=callbacks,
            enable_checkpointing=True,
            **limits,
        )
        data = SeizureData(train, stage, seed, guard)
        if stage.keep_start and index != reached:
            epochs.consider(_validation_loss(model.to(device), data), -1, model)
        trainer.fit(
            model.train(), datamodule=data, ckpt_path=paths[index] if index == reached else None, weights_only=True
        )
    if not all(parameter.isfinite().all() for parameter in model.parameters()):
        raise InputError(f"The training of {model.name} diverged. Lower model.lr.")
    model.to(device).finish(train, seed)
