"""The callback that makes `trainer.fit` do all of a detector's fitting."""

import copy
import json
import math
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor, nn

from seizure_lightning.data.split_datamodule import SplitDataModule
from seizure_lightning.data.stage import IDLE, Stage
from seizure_lightning.errors import InputError, warn
from seizure_lightning.models import checkpoint
from seizure_lightning.models.lightning_tools import log_for_epoch, loss_in, mean_loss, scoring_mode, spawns_processes

#: A spawned process hands only a state dict back to its parent. The rest of the fit travels in a buffer of this name.
HANDOVER = "fit_handover"
_PLACEHOLDER = "fit_placeholder"


class _Placeholder(nn.Module):
    """A parameter for a model that has none, since optimizers and DDP need one. No state dict holds it."""

    def __init__(self) -> None:
        super().__init__()
        self.unused = nn.Parameter(torch.zeros(1))

    def _save_to_state_dict(self, *args: Any) -> None:
        pass

    def _load_from_state_dict(self, *args: Any) -> None:
        pass


class Fitting(pl.Callback):
    """Calls a detector's `prepare`, leads it through its stages, logs `train/loss`, and sets its threshold.

    Every detector adds this to its trainer by itself. A single stage of gradient descent lasts as long as the trainer
    says. Any other stage also ends after its own number of epochs, or when it has converged.

    Args:
        own_epochs: Whether the trainer's `max_epochs` is replaced by the stages' own, as in the `train` command.
        epochs: With `own_epochs`, a number that replaces each stage's.

    Attributes:
        stage_index: The place of the current stage among the detector's.
        stage_start: The trainer's epoch in which it began.
    """

    def __init__(self, own_epochs: bool = False, epochs: int | None = None) -> None:
        self._own_epochs = own_epochs
        self._epochs = epochs
        self._model: Any = None  # None unless a fit on a `SeizureDataModule` is under way
        self._stages: list[Stage] = []
        self._losses: list[Tensor] = []
        self._best: dict[str, Any] = {}  # the stage's lowest validation loss, with its epoch and its weights
        self.stage_index = 0
        self.stage_start = 0

    def state_dict(self) -> dict[str, Any]:
        """Returns where the training stands, for a checkpoint."""
        return {"stage_index": self.stage_index, "stage_start": self.stage_start, "best": self._best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Goes on from where a checkpoint's training stood."""
        if self._model is not None:
            self._enter(min(state_dict["stage_index"], len(self._stages) - 1), state_dict["stage_start"])
            self._best = state_dict["best"]

    def _enter(self, index: int, epoch: int) -> None:
        self.stage_index = index
        self.stage_start = epoch
        self._best = {}
        self._model.enter_stage(self._stages[index])

    def setup(self, trainer: Any, model: Any, stage: str) -> None:
        """Prepares the model before Lightning builds its optimizer, wraps it for DDP or loads a checkpoint into it."""
        data = trainer.datamodule
        if stage != "fit":
            model.enter_stage((model.stages() or [IDLE])[-1])
            return
        if not isinstance(data, SplitDataModule):
            warn(f"Without a SeizureDataModule, {model.name} gets no scaling of its features and no threshold.")
            return
        if tuple(model.shape) != tuple(data.shape):
            raise InputError(
                f"{model.name} was built for feature rows shaped {model.shape}, and the data's are {data.shape}. "
                "Build it from data.shape."
            )
        if model.is_causal != data.shape.causal:
            raise InputError(f"Of {model.name} and its data, only one is causal. Build the model from data.shape.")
        self._model = model
        self._losses = []
        model.note_data(data)
        initial = copy.deepcopy(model.state_dict()) if model.is_fine_tuned else None
        model.to(trainer.strategy.root_device).prepare(data.train_recordings(), data.seed)
        if initial is not None:
            model.load_state_dict(initial)
        if not any(parameter.requires_grad for parameter in model.parameters()):
            model.add_module(_PLACEHOLDER, _Placeholder())

        self._stages = [planned._replace(epochs=self._epochs or planned.epochs) for planned in model.stages()] or [IDLE]
        self._enter(0, trainer.current_epoch)
        if len(self._stages) > 1:
            trainer.reload_dataloaders_every_n_epochs = 1
        if self._own_epochs and not trainer.fast_dev_run:
            trainer.fit_loop.max_epochs = sum(planned.epochs for planned in self._stages)

    def on_fit_start(self, trainer: pl.Trainer, model: Any) -> None:
        """Logs the model's arguments, and notes the validation loss that the first stage has to beat."""
        if self._model is None:
            return
        arguments, _ = checkpoint.split_arguments(model.arguments)
        for logger in trainer.loggers:
            logger.log_hyperparams({"model": model.name, **arguments})
        if not self._best:
            self._consider_start(trainer)

    def on_train_batch_end(self, trainer: pl.Trainer, model: Any, outputs: Any, batch: Any, index: int) -> None:
        """Notes the batch's loss."""
        stage = model.current_stage
        has_no_loss = stage is not None and (stage is IDLE or stage.exact)
        if not has_no_loss and (loss := loss_in(outputs)) is not None:
            self._losses.append(loss * trainer.accumulate_grad_batches)  # Lightning hands it over divided by that

    def on_train_epoch_end(self, trainer: pl.Trainer, model: Any) -> None:
        """Logs the epoch's mean loss, and ends the stage if its time has come."""
        loss = mean_loss(trainer, self._losses)
        self._losses = []
        if loss is not None:
            log_for_epoch(model, "train/loss", loss, prog_bar=True)
        if self._model is None:
            return

        if self._stages[self.stage_index].validation > 0 and "val/loss" in trainer.callback_metrics:
            self._consider(float(trainer.callback_metrics["val/loss"]), trainer.current_epoch)
        if not self._stage_is_over(trainer.current_epoch):
            return
        if self.stage_index + 1 == len(self._stages):
            trainer.should_stop = True
            return
        self._restore_best()
        self._enter(self.stage_index + 1, trainer.current_epoch + 1)
        trainer.strategy.setup_optimizers(trainer)
        self._consider_start(trainer)

    def _stage_is_over(self, epoch: int) -> bool:
        stage = self._stages[self.stage_index]
        if self._model.stage_converged:
            return True
        if self._best and epoch - self._best["epoch"] >= stage.patience:
            return True
        trainer_decides = len(self._stages) == 1 and not stage.exact and stage is not IDLE
        return not trainer_decides and epoch + 1 - self.stage_start >= stage.epochs

    def _consider(self, loss: float, epoch: int) -> None:
        if loss < self._best.get("loss", math.inf):
            self._best = {"loss": loss, "epoch": epoch, "weights": copy.deepcopy(self._model.state_dict())}

    def _consider_start(self, trainer: Any) -> None:
        """Lets the weights from before the stage compete with its epochs, if the stage asks for that."""
        batches = trainer.datamodule.validation_dataset() if self._stages[self.stage_index].keep_start else None
        if batches is None:
            return
        with scoring_mode(self._model):
            moved = (move_data_to_device(batches[index], self._model.device) for index in range(len(batches)))
            losses = [loss_in(self._model.validation_step(batch, index)) for index, batch in enumerate(moved)]
        known = [loss for loss in losses if loss is not None]
        if known:
            self._consider(float(torch.stack(known).mean()), self.stage_start - 1)

    def _restore_best(self) -> None:
        if self._best:
            self._model.load_state_dict(self._best["weights"])

    def on_train_end(self, trainer: Any, model: Any) -> None:
        """Keeps the best weights, finishes the model, and sets its threshold."""
        if self._model is None:
            return
        if self.stage_index + 1 < len(self._stages) and not trainer.fast_dev_run:
            warn(f"The training ended before its stage {self._stages[-1].name}. Give the trainer more epochs.")
        self._restore_best()
        model.require_finite()
        model.finish(trainer.datamodule.train_recordings(), trainer.datamodule.seed)
        model.refresh_calibration(force=True)

    def teardown(self, trainer: pl.Trainer, model: Any, stage: str) -> None:
        """Removes what only the loop needed."""
        if self._model is None:
            return
        self._model = None
        if hasattr(model, _PLACEHOLDER):
            delattr(model, _PLACEHOLDER)
        if spawns_processes(trainer):
            message = json.dumps(checkpoint.describe_fit(model)).encode()
            model.register_buffer(HANDOVER, torch.tensor(list(message), dtype=torch.uint8))
