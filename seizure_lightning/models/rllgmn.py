"""The recurrent log-linearised Gaussian mixture network (Tsuji et al., 2003), as used by Furui et al. (2024)."""

from collections.abc import Sequence
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from seizure_lightning.errors import require_count
from seizure_lightning.models.sequence import SequenceClassifier
from seizure_lightning.nn import rllgmn


class Stack(pl.LightningModule):
    """The models of several folds, trained as one batch by plain SGD.

    A step takes less time than Lightning's loop around it. So a batch here holds several of each model's in a row.
    """

    mean: Tensor
    std: Tensor
    steps: Tensor  # each model's batches in an epoch
    losses: Tensor  # (epochs, models), the mean over each model's own batches

    def __init__(self, models: Sequence[Any], steps: Sequence[int], epochs: int) -> None:
        super().__init__()
        self.automatic_optimization = False
        self._models = list(models)  # in a plain list, since their own weights are not trained
        self.weight = nn.Parameter(torch.stack([model.network.weight.detach() for model in models]))
        self.register_buffer("mean", torch.stack([model.mean for model in models])[:, None, None])
        self.register_buffer("std", torch.stack([model.std for model in models])[:, None, None])
        self.register_buffer("steps", torch.tensor(steps))
        self.register_buffer("losses", torch.zeros(epochs, len(models)))

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        """Learns from sequences (models, n, t_l, features) and their labels (models, n), which are padded with -100."""
        sequences, labels = batch
        first = self._models[0]
        size = first.sampling.batch_size
        expanded = rllgmn.expand((sequences - self.mean) / self.std)
        for inputs, targets in zip(expanded.split(size, -1), labels.split(size, -1)):
            logits = first.network.logits_under(self.weight, inputs)
            losses = cross_entropy(logits, targets, reduction="none").sum(1) / (targets >= 0).sum(1).clamp(min=1)
            (gradient,) = torch.autograd.grad(losses.sum(), self.weight)
            self.weight.data.sub_(gradient, alpha=first.lr)
            self.losses[self.current_epoch] += losses.detach() / self.steps
        self.optimizers().step()  # type: ignore[union-attr]  # which has no gradient, but checkpoints go by its count

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Returns the optimizer whose steps `training_step` takes by hand."""
        return torch.optim.SGD(self.parameters(), self._models[0].lr)

    def hand_back(self) -> None:
        """Gives each model its trained weights."""
        for model, weight in zip(self._models, self.weight):
            model.network.weight.data.copy_(weight)


class RLLGMN(SequenceClassifier):
    """The network of `nn/rllgmn.py` on the `t_l` seconds around each second.

    Args:
        shape: (features,).
        states: The hidden states of each class.
        components: The Gaussians in each state's mixture.
        t_l: The seconds in a sequence.
        **training: `epochs`, `batch_size`, `lr`, `optimizer` and `weight_decay`, as for a `SequenceClassifier`.
    """

    name = "rllgmn"
    stack = Stack

    def __init__(
        self, shape: Sequence[int], states: int = 2, components: int = 1, t_l: int = 15, **training: Any
    ) -> None:
        super().__init__(shape, t_l=t_l, **training)
        self.require_axes(1, "smm")
        require_count("model.states", states)
        require_count("model.components", components)
        self.network = rllgmn.RLLGMN(shape[0], states, components)

    def forward(self, x: Tensor) -> Tensor:
        """Returns the logits (batch, 2) of standardised sequences (batch, t_l, features)."""
        return self.network(x)


class LLGMN(RLLGMN):
    """The same network without time: it has the arguments of `RLLGMN`, with one state and one second by default."""

    name = "llgmn"
    stack = Stack

    def __init__(
        self, shape: Sequence[int], states: int = 1, components: int = 1, t_l: int = 1, **training: Any
    ) -> None:
        super().__init__(shape, states, components, t_l, **training)
