"""The base class of detectors that learn by gradient descent."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor

from seizure_lightning.console import track
from seizure_lightning.data.recording_features import RecordingFeatures, seconds_in
from seizure_lightning.data.sampling import Sampling
from seizure_lightning.errors import require_count, require_number
from seizure_lightning.models.base import Detector
from seizure_lightning.models.checkpoint import to_plain
from seizure_lightning.models.in_trainer import data_of, loss_in, planned_epochs
from seizure_lightning.models.optimizers import OPTIMIZERS, SCHEDULERS, look_up, make_optimizer, make_schedule
from seizure_lightning.models.weights import tensors_of

_ADAPTING_STEPS = 100


class GradientDetector(Detector):
    """A detector that minimises a loss. A subclass writes `batch_loss` and `encode`.

    Args:
        shape: The shape of one second's features.
        sampling: How batches are drawn, such as `RandomCrops` from `seizure_lightning.data.sampling`.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        lr: The learning rate.
        optimizer: The name of any optimizer in `torch.optim`.
        weight_decay: The optimizer's penalty. AdamW's applies to the matrices alone.
        optimizer_args: Its further arguments, such as `{"momentum": 0.9}`.
        scheduler: The name of any scheduler in `torch.optim.lr_scheduler`. `OneCycleLR` peaks at `lr`.
        scheduler_args: Its arguments, such as `{"step_size": 10}`.
        freeze: The parts that stay as they are: modules by their names, or "backbone" for all that `start_from` or a
            pretrained network has given, but for the last layer.
    """

    fit_phase = "train"
    #: The share of `lr` with which the weights of `start_from` are trained.
    fine_tuning_rate = 1.0
    #: That with which `adapt` takes its steps.
    adapting_rate = 0.1

    def __init__(
        self,
        shape: Sequence[int],
        sampling: Sampling,
        epochs: int = 100,
        lr: float = 1e-3,
        optimizer: str = "adam",
        weight_decay: float = 0.0,
        optimizer_args: Mapping[str, Any] | None = None,
        scheduler: str | None = None,
        scheduler_args: Mapping[str, Any] | None = None,
        freeze: str | Sequence[str] | None = None,
    ) -> None:
        super().__init__(shape)
        require_count("model.epochs", epochs)
        require_number("model.lr", lr)
        look_up("model.optimizer", optimizer, OPTIMIZERS)
        if scheduler is not None:
            look_up("model.scheduler", scheduler, SCHEDULERS)
        require_number("model.weight_decay", weight_decay)
        self.sampling: Any = sampling
        self.epochs = int(epochs)
        self.lr = float(lr)
        self.optimizer = optimizer
        self.weight_decay = float(weight_decay)
        self.optimizer_args = to_plain(dict(optimizer_args or {}))
        self.scheduler = scheduler
        self.scheduler_args = to_plain(dict(scheduler_args or {}))
        self._parts_to_freeze = [freeze] if isinstance(freeze, str) else list(map(str, freeze or []))
        self._frozen: set[str] = set()

    def keep_fixed(self) -> None:
        """Stops the parts that `freeze` names from learning."""
        self._frozen = tensors_of(self, self._parts_to_freeze)
        for name, parameter in self.named_parameters():
            if name in self._frozen:
                parameter.requires_grad_(False)
        if self._frozen:
            self.train(self.training)

    def train(self, mode: bool = True) -> Self:
        """Sets the mode. A frozen batch norm keeps its statistics, which training would otherwise move."""
        super().train(mode)
        for name, module in self.named_modules():
            if f"{name}.running_mean" in self._frozen:
                module.eval()
        return self

    def batch_loss(self, batch: Any) -> Tensor:
        """Returns the mean loss of one of the sampling's batches."""
        raise NotImplementedError

    def adapt(self, recordings: Sequence[RecordingFeatures], seed: int) -> bool:
        """Takes some small steps on recordings with seizures. On background alone it would unlearn seizures."""
        if not self.needs_labels or not seconds_in(recordings, seizure=True):
            return False
        self.take_small_steps(self.sampling, recordings, seed)
        return True

    def take_small_steps(self, sampling: Sampling, recordings: Sequence[RecordingFeatures], seed: int) -> None:
        """Takes a fixed number of steps at a fraction of the learning rate, and then averages the old and new weights.

        The average keeps most of what was learned, and forgets far less of what the model knew.
        """
        before = [parameter.detach().clone() for parameter in self.parameters()]
        batches = sampling.batches(recordings, seed)
        optimizer = make_optimizer(self.optimizer, self, self.lr * self.adapting_rate, 0.0, **self.optimizer_args)

        def loss_with_gradients(batch: Any) -> Any:
            optimizer.zero_grad()
            loss = self.batch_loss(batch)
            loss.backward()
            return loss

        self.train()
        for step in track(range(_ADAPTING_STEPS), "Adapting"):
            batch = move_data_to_device(batches.get(*divmod(step, batches.size)), self.device)
            optimizer.step(partial(loss_with_gradients, batch))
        for parameter, earlier in zip(self.parameters(), before):
            parameter.data.lerp_(earlier, 0.5)

    def training_step(self, batch: Any, index: int) -> Any:
        """Returns the batch's loss."""
        return self.batch_loss(batch)

    def on_train_batch_end(self, outputs: Any, batch: Any, index: int) -> None:
        """Logs `train/loss`. It is done here so that a `training_step` of your own need not."""
        if (loss := loss_in(outputs)) is not None:
            whole = loss * self.trainer.accumulate_grad_batches  # Lightning hands it over divided by that
            self.log("train/loss", whole, prog_bar=True, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)

    def validation_step(self, batch: Any, index: int) -> Any:
        """Returns the batch's loss."""
        return self.batch_loss(batch)

    def configure_optimizers(self) -> Any:
        """Returns the optimizer and the scheduler that the constructor names."""
        trainer = self.trainer
        arguments = self.optimizer_args
        if self.optimizer.lower() in ("adam", "adamw") and not trainer.gradient_clip_val:  # fused ones cannot clip
            arguments = {"fused": self.device.type == "cpu", **arguments}
        lr = self.lr * self.fine_tuning_rate if self.is_fine_tuned else self.lr
        optimizer = make_optimizer(self.optimizer, self, lr, self.weight_decay, **arguments)
        if self.scheduler is None:
            return optimizer

        epochs = planned_epochs(trainer, self.epochs)
        steps = trainer.estimated_stepping_batches
        if math.isinf(steps):  # as with max_time alone
            steps = epochs * len(data_of(trainer).train_dataloader())
        schedule = make_schedule(self.scheduler, optimizer, epochs, int(steps), **self.scheduler_args)
        return {"optimizer": optimizer, "lr_scheduler": schedule}


class PretextTask(GradientDetector):
    """Learns from EEG without its marks, so that a detector can begin from its weights. A subclass writes `batch_loss`.

    It sees all EEG, marked or not, and has no score, no threshold and no test. `init_from` and `start_from` hand each
    of its parts to a detector that has one of the same name and shapes. The arguments are a `GradientDetector`'s.
    """

    needs_labels = False
    is_pretext = True
