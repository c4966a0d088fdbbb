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
    """The models of several folds, trained as one batch by plain SGD. Labels below zero are padding."""

    mean: Tensor
    std: Tensor
    steps: Tensor  # each model's batches in an epoch
    losses: Tensor  # (epochs, models), the mean over each model's own batches

    def __init__(self, models: Sequence[Any], steps: Sequence[int], epochs: int) -> None:
        super().__init__()
        self._models = list(models)  # in a plain list, since their own weights are not trained
        self.weight = nn.Parameter(torch.stack([model.network.weight.detach() for model in models]))
        self.register_buffer("mean", torch.stack([model.mean for model in models])[:, None, None])
        self.register_buffer("std", torch.stack([model.std for model in models])[:, None, None])
        self.register_buffer("steps", torch.tensor(steps))
        self.register_buffer("losses", torch.zeros(epochs, len(models)))

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        """Returns the summed losses for sequences (models, batch, t_l, features) and labels (models, batch)."""
        sequences, labels = batch
        logits = self._models[0].network((sequences - self.mean) / self.std, self.weight.unsqueeze(1))
        examples = (labels >= 0).sum(1).clamp(min=1)
        losses = cross_entropy(logits.mT, labels, reduction="none").sum(1) / examples
        self.losses[self.current_epoch] += losses.detach() / self.steps
        return losses.sum()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Returns plain SGD."""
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
