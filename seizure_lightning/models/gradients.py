"""The base class of detectors that learn by gradient descent."""

from collections.abc import Sequence
from typing import Any

import torch
from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor

from seizure_lightning.console import track
from seizure_lightning.data.recording_features import RecordingFeatures, seconds_in
from seizure_lightning.data.sampling import Sampling
from seizure_lightning.data.stage import IDLE, Stage
from seizure_lightning.errors import require_choice, require_count, require_number
from seizure_lightning.models.base import Detector

_OPTIMIZERS = {"sgd": torch.optim.SGD, "adam": torch.optim.Adam}
_ADAPTING_STEPS = 100
_ADAPTING_RATE = 0.1  # of the learning rate


class GradientDetector(Detector):
    """A detector that minimises a loss. A subclass writes `batch_loss` and `encode`.

    Args:
        shape: The shape of one second's features.
        sampling: How batches are drawn, such as `RandomCrops` from `seizure_lightning.data.sampling`.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        lr: The learning rate.
        optimizer: "sgd" or "adam".
        weight_decay: The optimizer's L2 penalty.
    """

    def __init__(
        self,
        shape: Sequence[int],
        sampling: Sampling,
        epochs: int = 100,
        lr: float = 1e-3,
        optimizer: str = "adam",
        weight_decay: float = 0.0,
    ) -> None:
        super().__init__(shape)
        require_count("model.epochs", epochs)
        require_number("model.lr", lr)
        require_choice("model.optimizer", optimizer, _OPTIMIZERS)
        require_number("model.weight_decay", weight_decay)
        self.sampling: Any = sampling
        self.epochs = epochs
        self.lr = lr
        self.optimizer = optimizer
        self.weight_decay = weight_decay

    def batch_loss(self, batch: Any) -> Tensor:
        """Returns the mean loss of one of the sampling's batches."""
        raise NotImplementedError

    def adapt(self, recordings: Sequence[RecordingFeatures], seed: int) -> bool:
        """Takes some small steps on recordings with seizures. On background alone it would unlearn seizures."""
        if not self.stages() or not self.needs_labels or not seconds_in(recordings, seizure=True):
            return False
        self.take_small_steps(self.sampling, recordings, seed)
        return True

    def take_small_steps(self, sampling: Sampling, recordings: Sequence[RecordingFeatures], seed: int) -> None:
        """Takes a fixed number of steps at a fraction of the learning rate, and then goes half of the way back.

        The weights halfway keep most of what was learned, and forget far less of what the model knew.
        """
        before = [parameter.detach().clone() for parameter in self.parameters()]
        batches = sampling.batches(recordings, seed)
        optimizer = _OPTIMIZERS[self.optimizer](self.parameters(), lr=self.lr * _ADAPTING_RATE)
        self.train()
        for step in track(range(_ADAPTING_STEPS), "Adapting"):
            batch = move_data_to_device(batches.get(*divmod(step, batches.size)), self.device)
            optimizer.zero_grad()
            self.batch_loss(batch).backward()
            optimizer.step()
        for parameter, earlier in zip(self.parameters(), before):
            parameter.data.lerp_(earlier, 0.5)

    def stages(self) -> Sequence[Stage]:
        """Returns the one stage of gradient descent."""
        return [Stage(self.sampling, self.epochs)]

    def training_step(self, batch: Any, index: int) -> Any:
        """Returns the batch's loss. A subclass without stages, which `prepare` has fitted, takes an idle step."""
        if self.current_stage is IDLE:
            return self.idle_loss()
        return self.batch_loss(batch)

    def validation_step(self, batch: Any, index: int) -> Any:
        """Returns the batch's loss."""
        if self.current_stage is IDLE:
            return None
        return self.batch_loss(batch)

    def configure_optimizers(self) -> Any:
        """Returns the optimizer that the constructor names."""
        if self.current_stage is IDLE:
            return super().configure_optimizers()
        return _OPTIMIZERS[self.optimizer](self.parameters(), lr=self.lr, weight_decay=self.weight_decay)
