"""What the classifiers of Furui et al. (2024) share: balanced sequences, scaling, SGD, and a sliding window."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.data.datamodule import Stage
from seizure_lightning.data.sampling import BalancedSequences
from seizure_lightning.data.series import Series
from seizure_lightning.errors import require_choice, require_number
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.models.base import Detector

_OPTIMIZERS = {"sgd": torch.optim.SGD, "adam": torch.optim.Adam}


class SequenceClassifier(Detector):
    """Scores each second by the `t_l` rows around it. A subclass writes `forward`.

    `forward` takes standardised sequences (batch, t_l, *shape) and returns logits (batch, 2), the seizure's last.
    """

    mean: Tensor
    std: Tensor

    def __init__(
        self,
        shape: Sequence[int],
        t_l: int = 1,
        epochs: int = 100,
        batch_size: int = 32,
        lr: float = 1e-3,
        optimizer: str = "sgd",
        weight_decay: float = 0.0,
    ) -> None:
        super().__init__(shape)
        for key, value in [("t_l", t_l), ("model.epochs", epochs), ("model.batch_size", batch_size)]:
            require_number(key, value, 1, whole=True)
        require_number("model.lr", lr)
        require_choice("model.optimizer", optimizer, _OPTIMIZERS)
        self.t_l, self.context, self.epochs = t_l, t_l // 2, epochs
        self.sampling = BalancedSequences(t_l, batch_size)
        self.optimizer, self.lr, self.weight_decay = optimizer, lr, weight_decay
        # One scaling for each feature, or for each channel where a row is (channels, samples).
        scaling = self.shape if len(self.shape) == 1 else (*self.shape[:-1], 1)
        self.register_buffer("mean", torch.zeros(scaling))
        self.register_buffer("std", torch.ones(scaling))

    def prepare(self, train: Sequence[Series], seed: int) -> None:
        self.fit_scaling(self.sampling.draw(train, seed)[0].flatten(0, 1))

    def fit_scaling(self, rows: Tensor) -> None:
        std, mean = torch.std_mean(rows.double(), (0,) if len(self.shape) == 1 else (0, -1), keepdim=True)
        self.mean.copy_(mean[0])
        self.std.copy_(std[0].where(std[0] > 0, 1))

    def logits(self, sequences: Tensor) -> Tensor:
        return self((sequences - self.mean) / self.std)

    def probability(self, sequences: Tensor) -> Tensor:
        return self.logits(sequences).double().softmax(1).select(1, 1)

    def stages(self) -> Sequence[Stage]:
        return [Stage(self.sampling, self.epochs)]

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        return torch.nn.functional.cross_entropy(self.logits(batch[0]), batch[1].flatten())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return _OPTIMIZERS[self.optimizer](self.parameters(), lr=self.lr, weight_decay=self.weight_decay)

    def encode(self, rows: Tensor) -> Tensor:
        seconds = torch.arange(len(rows), device=rows.device)
        around = (seconds.unsqueeze(1) + torch.arange(self.t_l, device=rows.device) - self.t_l // 2).clamp(
            0, len(rows) - 1
        )
        return self.probability(rows.index_select(0, around.flatten()).unflatten(0, around.shape))

    @torch.no_grad()
    def training_scores(self, train: Sequence[Series], seed: int, whole: bool) -> list[Timeline]:
        if whole:
            return super().training_scores(train, seed, whole)
        x, y = self.sampling.draw(train, seed)
        scores = torch.cat([self.eval().probability(part.to(self.device)) for part in x.split(1024)]).cpu().numpy()
        return [Timeline(scores, y.numpy() == 1, [(0, len(y))], np.zeros(len(y), bool), clips=True)]
