"""The patient-specific autoencoder of Emami et al. (2019), which needs no labels."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.data.datamodule import Stage
from seizure_lightning.data.folds import set_aside
from seizure_lightning.data.sampling import RandomCrops
from seizure_lightning.data.series import Series
from seizure_lightning.errors import require_number
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.models.base import Detector


class Autoencoder(Detector):
    """Rebuilds each second through one sigmoid layer. The score is the mean absolute error, as a z-score.

    Args:
        shape: (channels, samples in a second).
        compression: inputs for each hidden unit.
        clip: ± so many µV become 0 to 1.
        validation: the share of the training data that stops the training, and gives the error's mean and SD.
            A network rebuilds what it was trained on better than anything it will meet later.
    """

    name = "autoencoder"
    needs_labels = False
    error_scale: Tensor

    def __init__(
        self,
        shape: Sequence[int],
        compression: float = 10.5,
        clip: float = 100.0,
        epochs: int = 100,
        batch_size: int = 64,
        lr: float = 1e-4,
        validation: float = 0.2,
        patience: int = 5,
    ) -> None:
        super().__init__(shape)
        self.require_axes(2, "segments")
        for key, value in [("epochs", epochs), ("batch_size", batch_size), ("patience", patience)]:
            require_number(f"model.{key}", value, 1, whole=True)
        for key, number in [("compression", compression), ("clip", clip), ("lr", lr)]:
            require_number(f"model.{key}", number, 1e-12)
        require_number("model.validation", validation, 0, 0.9)
        size, self._batch_size = math.prod(shape), batch_size
        hidden = max(1, round(size / compression))
        self.encoder, self.decoder = nn.Linear(size, hidden), nn.Linear(hidden, size)
        self.register_buffer("error_scale", torch.tensor([0.0, 1.0]))

    def forward(self, rows: Tensor) -> Tensor:
        """The error (seconds, inputs). Each layer sees its input less ½, which only shifts its bias."""
        x = (rows.flatten(1) / self.hparams["clip"]).clamp(-1, 1) / 2
        return self.decoder(self.encoder(x).sigmoid() - 0.5).float().sigmoid() - 0.5 - x

    def prepare(self, train: Sequence[Series], seed: int) -> None:
        self._batch_size = min(self._batch_size, sum(b - a for series in train for a, b in series.runs))

    def stages(self) -> Sequence[Stage]:
        own = self.hparams
        return [Stage(RandomCrops(1, self._batch_size), own["epochs"], "train", own["validation"], own["patience"])]

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        return self(batch[0]).square().mean()

    validation_step = training_step

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.hparams["lr"], fused=self.device.type == "cpu")

    def finish(self, train: Sequence[Series], seed: int) -> None:
        errors = np.concatenate([timeline.scores for timeline in self.training_scores(train, seed, True)])
        self.error_scale.copy_(torch.tensor([np.nanmean(errors), max(np.nanstd(errors), 1e-3 * np.nanmean(errors))]))

    def training_scores(self, train: Sequence[Series], seed: int, whole: bool) -> list[Timeline]:
        share = self.hparams["validation"]
        return super().training_scores(set_aside(train, share, 0, seed).test if share else train, seed, whole)

    def encode(self, rows: Tensor) -> Tensor:
        mean, sd = self.error_scale.unbind()
        return (self(rows).abs().mean(1, dtype=torch.float64) - mean) / sd

    def confidence(self, score: float) -> float:
        """Chebyshev's bound on the share of the background that lies below this z-score."""
        return score**2 / (1 + score**2) if score > 0 else 0.0
