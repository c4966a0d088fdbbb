"""Small helpers for code that runs inside a Lightning `Trainer`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import pytorch_lightning as pl
import torch
from torch import Tensor

from seizure_lightning.ops.precision import full_precision

T = TypeVar("T")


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


def spawns_processes(trainer: pl.Trainer) -> bool:
    """Returns whether a trainer works in processes of its own making, which hand back little more than the weights."""
    return hasattr(trainer.strategy.launcher, "get_extra_results")


def loss_in(outputs: Any) -> Tensor | None:
    """Returns the loss that a step returned, by itself or under "loss" in a dict, or None if it returned none."""
    loss = outputs.get("loss") if isinstance(outputs, Mapping) else outputs
    if isinstance(loss, Tensor) and loss.numel() == 1:
        return loss.detach().reshape(()).float()
    return None


def mean_loss(trainer: pl.Trainer, losses: Sequence[Tensor]) -> float | None:
    """Returns the mean of all processes' losses, or None if there is none. Every process must call it."""
    values = gather(trainer, torch.stack(list(losses)).tolist() if losses else [])
    return sum(values) / len(values) if values else None


def log_for_epoch(model: pl.LightningModule, name: str, value: float, prog_bar: bool = False) -> None:
    """Logs one value for the epoch, on which all processes agree already."""
    model.log(name, value, prog_bar=prog_bar, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)


def one_cycle_adamw(model: pl.LightningModule, lr: float, weight_decay: float) -> dict[str, Any]:
    """Returns AdamW, with decay on the matrices alone, under a one-cycle schedule that spans the trainer's steps."""
    matrices = [parameter for parameter in model.parameters() if parameter.dim() > 1]
    others = [parameter for parameter in model.parameters() if parameter.dim() <= 1]
    groups = [{"params": matrices, "weight_decay": weight_decay}, {"params": others, "weight_decay": 0.0}]
    optimizer = torch.optim.AdamW(groups, fused=model.device.type == "cpu")
    steps = max(int(model.trainer.estimated_stepping_batches), 10)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, lr, steps, pct_start=0.2)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
