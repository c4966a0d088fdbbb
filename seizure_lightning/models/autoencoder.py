"""The patient-specific autoencoder of Emami et al. (2019), which needs no labels."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import RandomCrops
from seizure_lightning.data.split_datamodule import SplitDataModule
from seizure_lightning.data.splits import set_aside
from seizure_lightning.data.stage import Stage
from seizure_lightning.errors import require_count, require_number, require_positive
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import total_length
from seizure_lightning.models.gradients import GradientDetector

_LEAST_RELATIVE_SD = 1e-3  # keeps the z-score finite if all errors are alike


class Autoencoder(GradientDetector):
    """Rebuilds each second through one sigmoid layer. The score is the mean absolute error, as a z-score.

    A network rebuilds what it was trained on better than anything that it will meet later. The error's mean and
    standard deviation therefore come from the validation data, which also stops the training.

    Args:
        shape: (channels, samples in a second).
        compression: The inputs for each hidden unit.
        clip: The amplitude in µV at which the EEG is clipped.
        epochs: The most epochs of the `train` command. Under a trainer of your own, its `max_epochs` decides.
        batch_size: The seconds in a batch.
        lr: Adam's learning rate.
        validation: The share of the training data to set aside, if the DataModule sets none aside itself. With 0,
            the training never stops early.
        patience: The epochs without a better validation loss after which it stops.
    """

    name = "autoencoder"
    needs_labels = False
    post_settings = PostSettings(threshold=3.0, min_duration=10)
    error_scale: Tensor  # the error's mean and standard deviation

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
        super().__init__(shape, RandomCrops(1, batch_size), epochs, lr)
        self.require_axes(2, "segments")
        require_positive("model.compression", compression)
        require_positive("model.clip", clip)
        require_count("model.batch_size", batch_size)
        require_number("model.validation", validation, 0, 0.9)
        require_count("model.patience", patience)
        self.clip = clip
        self.validation = validation
        self.patience = patience
        inputs = math.prod(shape)
        hidden = max(1, round(inputs / compression))
        self.encoder = nn.Linear(inputs, hidden)
        self.decoder = nn.Linear(hidden, inputs)
        self.register_buffer("error_scale", torch.tensor([0.0, 1.0]))

    def forward(self, rows: Tensor) -> Tensor:
        """Returns the error (seconds, channels × samples) with which rows (seconds, *shape) in µV are rebuilt.

        The paper's values lie between 0 and 1. Here each layer sees its input less ½, which only shifts its bias.
        """
        x = (rows.flatten(1) / self.clip).clamp(-1, 1) / 2
        code = self.encoder(x).sigmoid() - 0.5
        rebuilt = self.decoder(code).float().sigmoid() - 0.5
        return rebuilt - x

    def batch_loss(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        """Returns the mean squared error of a batch of single seconds."""
        rows, _ = batch
        return self(rows).square().mean()

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Cuts the batch size down to the seconds that there are."""
        seconds = sum(total_length(recording.runs) for recording in train)
        self.sampling = dataclasses.replace(self.sampling, batch_size=min(self.sampling.batch_size, seconds))

    def stages(self) -> Sequence[Stage]:
        """Returns one stage, which stops early."""
        return [Stage(self.sampling, self.epochs, validation=self.validation, patience=self.patience)]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Returns Adam."""
        return torch.optim.Adam(self.parameters(), self.lr, fused=self.device.type == "cpu")

    def training_scores(self, train: Sequence[RecordingFeatures], seed: int, whole: bool) -> Sequence[Timeline]:
        """Returns the scores of the part of `train` that the model's own `validation` sets aside."""
        unseen = set_aside(train, self.validation, 0, seed).test if self.validation > 0 else train
        return super().training_scores(unseen, seed, whole)

    def calibrate(self, data: SplitDataModule) -> None:
        """Sets the error's mean and standard deviation, and then the post-processing."""
        self.error_scale.copy_(torch.tensor([0.0, 1.0]))  # so that the scores are the errors themselves
        timelines: Sequence[Timeline]
        if data.validation > 0:
            timelines = [self.timeline(recording) for recording in data.stage_split(self.stages()[0]).test]
        else:
            timelines = self.training_scores(data.train_recordings(), data.seed, True)
        errors = np.concatenate([timeline.scores for timeline in timelines])
        mean = np.nanmean(errors)
        self.error_scale.copy_(torch.tensor([mean, max(np.nanstd(errors), _LEAST_RELATIVE_SD * mean)]))
        super().calibrate(data)

    def encode(self, rows: Tensor) -> Tensor:
        """Returns the z-score (seconds,) of each row's mean absolute error."""
        mean, deviation = self.error_scale.unbind()
        return (self(rows).abs().mean(1, dtype=torch.float64) - mean) / deviation

    def confidence(self, score: float) -> float:
        """Returns Cantelli's bound on the share of the background that lies below this z-score."""
        return score**2 / (1 + score**2) if score > 0 else 0.0
