"""Any optimizer and scheduler of `torch.optim`, by name, since a checkpoint holds only plain values."""

import inspect
from collections.abc import Mapping
from typing import Any

import torch
from torch import nn
from torch.optim import Optimizer, lr_scheduler

from seizure_lightning.errors import InputError, require_choice


def _subclasses(module: Any, base: type) -> dict[str, Any]:
    found = {name: getattr(module, name) for name in module.__all__}
    return {name: cls for name, cls in found.items() if inspect.isclass(cls) and base in cls.__mro__[1:]}


OPTIMIZERS = _subclasses(torch.optim, Optimizer)
SCHEDULERS = _subclasses(lr_scheduler, lr_scheduler.LRScheduler)
#: How the networks that are not from a paper are trained by default.
ONE_CYCLE_ADAMW: dict[str, Any] = {"optimizer": "AdamW", "scheduler": "OneCycleLR"}


class _OneCycle(lr_scheduler.OneCycleLR):
    """Spans the steps of this fit even if it resumes a shorter one, and stays at its last rate beyond them."""

    def step(self, epoch: int | None = None) -> None:
        if self.last_epoch + 1 < self.total_steps:
            super().step()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.last_epoch = state_dict["last_epoch"]


def look_up(key: str, name: str, choices: Mapping[str, Any]) -> Any:
    """Returns the class called `name`, in capitals or not."""
    name = next((choice for choice in choices if choice.lower() == str(name).lower()), name)
    require_choice(key, name, choices)
    return choices[name]


def make_optimizer(name: str, model: nn.Module, lr: float, weight_decay: float, **arguments: Any) -> Optimizer:
    """Returns the optimizer for a model's parameters. AdamW's decay applies to the matrices alone."""
    cls = look_up("model.optimizer", name, OPTIMIZERS)
    groups: list[dict[str, Any]] = [{"params": list(model.parameters())}]
    if cls is torch.optim.AdamW:
        matrices = [parameter for parameter in model.parameters() if parameter.dim() > 1]
        others = [parameter for parameter in model.parameters() if parameter.dim() <= 1]
        groups = [{"params": matrices}, {"params": others, "weight_decay": 0.0}]
    if weight_decay > 0 or "weight_decay" in inspect.signature(cls).parameters:
        arguments = {"weight_decay": weight_decay, **arguments}
    try:
        return cls(groups, **{"lr": lr, **arguments})
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"model.optimizer={name} cannot be set up: {error}. Correct model.optimizer_args.") from None


def make_schedule(name: str, optimizer: Optimizer, epochs: int, steps: int, **arguments: Any) -> dict[str, Any]:
    """Returns Lightning's description of a scheduler. The two cyclic ones move with each step, the others each epoch.

    Args:
        name: The scheduler's class.
        optimizer: What it changes.
        epochs: How long the training lasts, which `CosineAnnealingLR` spans by default.
        steps: The same in steps, which `OneCycleLR` spans by default.
        **arguments: The scheduler's own and, for `ReduceLROnPlateau`, the metric to `monitor`.
    """
    cls = look_up("model.scheduler", name, SCHEDULERS)
    interval = "step" if cls in (lr_scheduler.OneCycleLR, lr_scheduler.CyclicLR) else "epoch"
    monitor = arguments.pop("monitor", "train/loss")
    if cls is lr_scheduler.CosineAnnealingLR:
        arguments = {"T_max": epochs, **arguments}
    if cls is lr_scheduler.OneCycleLR:
        cls = _OneCycle
        has_momentum = not {"momentum", "betas"}.isdisjoint(optimizer.defaults)
        defaults = {"max_lr": optimizer.defaults["lr"], "total_steps": max(steps, 10), "pct_start": 0.2}
        arguments = {**defaults, "cycle_momentum": has_momentum, **arguments}
    try:
        return {"scheduler": cls(optimizer, **arguments), "interval": interval, "monitor": monitor}
    except (TypeError, ValueError) as error:
        raise InputError(f"model.scheduler={name} cannot be set up: {error}. Correct model.scheduler_args.") from None
