"""Small networks of several folds, trained as one batch. Each takes the steps that it would take alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy
from torch.nn.utils.rnn import pad_sequence

from seizure_lightning.data.datamodule import Stage
from seizure_lightning.data.sampling import Batches
from seizure_lightning.data.series import Series
from seizure_lightning.models.base import Detector
from seizure_lightning.models.rllgmn import RLLGMN

_ABSENT = -100  # the label of padding, which cross_entropy ignores


@dataclass(frozen=True)
class _SideBySide:
    """Batches (models, batch, ...). A model whose epoch is over gets padding alone, and so no gradient."""

    own: Sequence[Batches]

    def batches(self, series: Sequence[Series], seed: int) -> Batches:
        def get(epoch: int, index: int) -> tuple[Tensor, Tensor]:
            parts = [one.get(epoch, min(index, one.size - 1)) for one in self.own]
            labels = [y if index < one.size else torch.full_like(y, _ABSENT) for one, (_, y) in zip(self.own, parts)]
            return pad_sequence([x for x, _ in parts], True), pad_sequence(labels, True, _ABSENT)

        return Batches(max(one.size for one in self.own), get)


class Stack(Detector):
    """R-LLGMNs that differ only in their training data. Their loop's overhead, which is most of its time, is shared."""

    mean: Tensor
    std: Tensor
    losses: Tensor  #: (epochs, models), the mean over each model's own batches

    @staticmethod
    def takes(model: Detector) -> bool:
        """Only under plain SGD does a step without a gradient leave a model as it is."""
        return (
            isinstance(model, RLLGMN)
            and type(model).__module__ == RLLGMN.__module__
            and (model.optimizer, model.weight_decay) == ("sgd", 0)
        )

    def hold(self, models: Sequence[RLLGMN], trains: Sequence[Sequence[Series]], seed: int, epochs: int | None) -> Self:
        for model, train in zip(models, trains):
            model.prepare(train, seed)
        self._models, self._epochs = models, epochs or models[0].epochs
        self._sampling = _SideBySide([model.sampling.batches(train, seed) for model, train in zip(models, trains)])
        self.name = models[0].name  # type: ignore[misc]
        self.weight = nn.Parameter(torch.stack([model.weight.detach() for model in models]))
        for key in ("mean", "std"):
            self.register_buffer(key, torch.stack([getattr(model, key) for model in models])[:, None, None])
        self.register_buffer("losses", torch.zeros(self._epochs, len(models)))
        self.register_buffer("steps", torch.tensor([one.size for one in self._sampling.own]))
        return self

    def stages(self) -> Sequence[Stage]:
        return [Stage(self._sampling, self._epochs)]

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        x, y = batch
        logits = self._models[0].forward((x - self.mean) / self.std, self.weight.unsqueeze(1))
        losses = cross_entropy(logits.mT, y, reduction="none").sum(1) / (y != _ABSENT).sum(1).clamp(min=1)
        self.losses[self.current_epoch] += losses.detach() / self.get_buffer("steps")
        return losses.sum()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD(self.parameters(), self._models[0].lr)

    @torch.no_grad()
    def finish(self, train: Sequence[Series], seed: int) -> None:
        for model, weight in zip(self._models, self.weight):
            model.to(self.device).weight.copy_(weight)
