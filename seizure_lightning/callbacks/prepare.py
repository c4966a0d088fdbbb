"""What comes before a detector's first batch."""

import copy
from typing import Any, cast

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import WeightAveraging
from pytorch_lightning.strategies import ParallelStrategy
from torch import nn

from seizure_lightning.callbacks.tools import Fittable, data_of
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.recording_features import identities_of
from seizure_lightning.errors import InputError


def prepare(model: Fittable, data: SeizureDataModule) -> None:
    """Fits what takes no loop, and notes in the model what it learns from. Weights that it has been given are kept."""
    if tuple(model.shape) != tuple(data.shape) or model.shape.causal != data.shape.causal:
        raise InputError(
            f"{model.name} was built for feature rows shaped {model.shape}, with causal={model.shape.causal}. The "
            f"data's are {data.shape}, with causal={data.shape.causal}. Build it from data.shape."
        )
    model.row_extractor = data.extractor
    model.trained_on_synthetic = data.synthetic or (model.is_fine_tuned and model.trained_on_synthetic)
    model.learned_from = sorted({*model.learned_from, *identities_of(data.split.train)})
    given = copy.deepcopy(model.state_dict()) if model.is_fine_tuned else None
    model.prepare(data.train_recordings(), data.seed)
    if given is not None:
        model.load_state_dict(given)


class _ForDDP(nn.Module):
    """DDP refuses a model without any parameter, such as a forest. No state dict holds this one."""

    def __init__(self) -> None:
        super().__init__()
        self.unused = nn.Parameter(torch.zeros(1))

    def _save_to_state_dict(self, *args: Any) -> None:
        pass

    def _load_from_state_dict(self, *args: Any) -> None:
        pass


def _restart_averages(trainer: pl.Trainer, model: pl.LightningModule) -> None:
    """Has `WeightAveraging` copy the model again. Its older copy would replace what was fitted without gradients."""
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, WeightAveraging):
            callback.setup(trainer, model, "fit")


class Prepare(pl.Callback):
    """Calls `prepare`, before Lightning builds the optimizer, wraps the model for DDP or loads a checkpoint into it."""

    def setup(self, trainer: pl.Trainer, model: pl.LightningModule, stage: str) -> None:
        """Prepares the model."""
        if stage != "fit":
            return
        prepare(cast(Fittable, model.to(trainer.strategy.root_device)), data_of(trainer))
        if isinstance(trainer.strategy, ParallelStrategy) and not any(p.requires_grad for p in model.parameters()):
            model.for_ddp = _ForDDP()
        _restart_averages(trainer, model)

    def on_fit_start(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        """Logs the model's name and arguments."""
        for logger in trainer.loggers:
            logger.log_hyperparams({"model": cast(Fittable, model).name, **model.hparams})

    def on_train_batch_end(self, trainer: pl.Trainer, model: pl.LightningModule, *_: Any) -> None:
        """Keeps the iterations of EM from being averaged."""
        if cast(Fittable, model).fit_phase in ("em", "idle"):
            _restart_averages(trainer, model)

    def teardown(self, trainer: pl.Trainer, model: pl.LightningModule, stage: str) -> None:
        """Removes what only DDP needed."""
        if hasattr(model, "for_ddp"):
            del model.for_ddp
