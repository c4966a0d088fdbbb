"""Small helpers for code that runs inside a `Trainer`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import WeightAveraging
from torch import Tensor

from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.errors import InputError
from seizure_lightning.ops.precision import full_precision

T = TypeVar("T")


def data_of(trainer: pl.Trainer) -> SeizureDataModule:
    """Returns the trainer's DataModule, without which no detector can be fitted."""
    data = getattr(trainer, "datamodule", None)
    if not isinstance(data, SeizureDataModule):
        raise InputError(
            "A detector's scaling and threshold are fitted to whole recordings, which a DataLoader does not have. "
            "Pass an sl.SeizureDataModule to trainer.fit. Its argument `sampling` lets you draw the batches yourself."
        )
    return data


@contextmanager
def scoring_mode(model: pl.LightningModule) -> Iterator[None]:
    """Turns off dropout, gradients and mixed precision, so that a score is the same in training as in `detect`."""
    was_training = {module: module.training for module in model.modules()}
    model.eval()
    try:
        with torch.no_grad(), full_precision(model.device):
            yield
    finally:
        for module, training in was_training.items():
            module.training = training


def gather(trainer: pl.Trainer, items: Sequence[T]) -> list[T]:
    """Returns the items of all processes, in the order of their ranks. Every process must call it."""
    if trainer.world_size == 1:
        return list(items)
    # Reading the metrics makes the processes exchange them. A progress bar does that on the first process alone, so
    # the others must catch up before anything else is exchanged, or all would wait for ever.
    _ = trainer.callback_metrics
    by_process: list[Any] = [None] * trainer.world_size
    torch.distributed.all_gather_object(by_process, list(items))
    return [item for of_process in by_process for item in of_process]


def averaged_weights(
    trainer: pl.Trainer | None, model: pl.LightningModule, checkpoint: dict[str, Any]
) -> dict[str, Tensor] | None:
    """Returns the weights that belong in a checkpoint under `WeightAveraging`, and None without it.

    Lightning asks that callback only for a whole checkpoint, so one of the weights alone would get the raw ones.
    """
    if "current_model_state" in checkpoint:
        return checkpoint["state_dict"]
    if trainer is None or trainer.state.fn != "fit" or trainer.state.status != "running":
        return None
    asked = {"state_dict": checkpoint["state_dict"]}
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, WeightAveraging):
            callback.on_save_checkpoint(trainer, model, asked)
    return asked["state_dict"] if "current_model_state" in asked else None


def spawns_processes(trainer: pl.Trainer) -> bool:
    """Returns whether a trainer works in processes of its own making, which hand back little more than the weights."""
    return hasattr(trainer.strategy.launcher, "get_extra_results")


def loss_in(outputs: Any) -> Tensor | None:
    """Returns the loss that a step returned, by itself or under "loss" in a dict, or None if it returned none."""
    loss = outputs.get("loss") if isinstance(outputs, Mapping) else outputs
    if isinstance(loss, Tensor) and loss.numel() == 1:
        return loss.detach().reshape(()).float()
    return None


def log_for_epoch(model: pl.LightningModule, name: str, value: float, prog_bar: bool = False) -> None:
    """Logs one value for the epoch, on which all processes agree already."""
    model.log(name, value, prog_bar=prog_bar, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)


def planned_epochs(trainer: pl.Trainer, default: int) -> int:
    """Returns the trainer's `max_epochs`, or `default` if it has no such limit."""
    return trainer.max_epochs if trainer.max_epochs and trainer.max_epochs > 0 else default
