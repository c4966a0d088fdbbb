"""Detectors that score each second by the rows around it: the classifiers of Furui et al. (2024), and any module."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import BalancedSequences, RandomCrops
from seizure_lightning.errors import InputError, require_count, require_number
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.features.chunk import FeatureChunk
from seizure_lightning.models.gradients import GradientDetector
from seizure_lightning.models.in_trainer import scoring_mode

_SEQUENCES_AT_ONCE = 1024


def scaling_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """Returns the shape of what `scaling_of` gives for rows of this shape."""
    return tuple(shape) if len(shape) == 1 else (*shape[:-1], 1)


def scaling_of(rows: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the mean and the standard deviation of rows (seconds, ...). A last axis of samples shares one of each."""
    axes = (0,) if rows.dim() == 2 else (0, -1)
    std, mean = torch.std_mean(rows.double(), axes, keepdim=True)
    return mean[0].float(), std[0].where(std[0] > 0, 1).float()


def as_clips(scores: Tensor, labels: Tensor) -> Timeline:
    """Returns the scores (n,) and labels (n,) of unrelated examples as a timeline, to choose a threshold on."""
    undecided = np.zeros(len(scores), bool)
    return Timeline(scores.cpu().numpy(), labels.numpy() == 1, [(0, len(scores))], undecided, clips=True)


class SequenceClassifier(GradientDetector):
    """Scores each second by the `t_l` rows around it. A subclass writes `forward`.

    `forward` takes standardised sequences, shaped (batch, t_l, *shape). It returns logits, shaped (batch, 2), for
    the middle second being background or seizure. In a causal model, that is the last second instead. One that
    `can_score_classes` adds a logit for each class.

    Args:
        shape: The shape of one second's features.
        t_l: The seconds in a sequence.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        batch_size: The sequences in a batch.
        lr: The learning rate.
        optimizer: The name of any optimizer in `torch.optim`.
        weight_decay: The optimizer's penalty.
        stride: The seconds between the windows that are scored. The seconds around each share its score.
        **training: `optimizer_args`, `scheduler`, `scheduler_args` and `freeze`, as for a `GradientDetector`.
    """

    can_be_causal = True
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
        stride: int = 1,
        **training: Any,
    ) -> None:
        require_count("t_l", t_l)
        require_count("model.batch_size", batch_size)
        super().__init__(shape, BalancedSequences(t_l, batch_size), epochs, lr, optimizer, weight_decay, **training)
        self.t_l = t_l
        self.stride = stride
        self._before = t_l - 1 if self.is_causal else t_l // 2  # the seconds in a window before the one it stands for
        self.context = self._before
        require_number("model.stride", stride, 1, t_l, whole=True)
        if stride > 1 and self.is_causal:
            raise InputError("A causal model scores each second as it ends. Unset model.stride.")
        if stride > 1:  # a whole number of strides, so that the windows lie alike however a recording is cut
            self.context = (self._before // stride + 2) * stride
        if self.classes:
            self.sampling = self.fresh_windows(batch_size, None)
        self.register_buffer("mean", torch.zeros(scaling_shape(shape)))
        self.register_buffer("std", torch.ones(scaling_shape(shape)))

    @property
    def context_after(self) -> int:
        """The seconds after a row that `encode` looks at. A sequence of even length has one fewer than before it."""
        if self.is_causal:
            return 0
        return self.context - 1 if self.t_l == 2 * self.context and self.stride == 1 else self.context

    def require_seconds(self, longest: int) -> None:
        """Refuses EEG in which no sequence fits, since each would be one clip over and over."""
        if self.t_l > longest:
            raise InputError(
                f"model={self.name} reads windows of t_l={self.t_l} s, and this EEG is in clips of at most "
                f"{longest} s. Train with t_l={longest}."
            )

    def fresh_windows(self, batch_size: int, per_epoch: int | None) -> RandomCrops:
        """Returns a sampling of balanced sequences that are drawn anew for each batch, as raw EEG needs them."""
        shares: dict[str, Any] = {"seizure_share": 0.5, "patient_share": 0.25}
        if self.classes:
            shares = {"seizure_share": 0.3, "patient_share": 0.15, "class_share": 0.3}
        return RandomCrops(self.t_l, batch_size, per_epoch, by_person=True, labelled_second=self._before, **shares)

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Fits the scaling to the training sequences."""
        sequences, _ = BalancedSequences(self.t_l).sample(train, seed)
        self.mean[:], self.std[:] = scaling_of(sequences.flatten(0, 1))

    def logits(self, sequences: Tensor) -> Tensor:
        """Returns the logits (batch, 2) of sequences (batch, t_l, *shape) that are not yet standardised."""
        return self((sequences - self.mean) / self.std)

    def probability(self, sequences: Tensor) -> Tensor:
        """Returns the probability of a seizure (batch,) for sequences (batch, t_l, *shape)."""
        return self.logits(sequences).narrow(1, 0, 2).double().softmax(1).select(1, 1)

    def batch_loss(self, batch: Sequence[Tensor]) -> Tensor:
        """Returns the cross-entropy of sequences (batch, t_l, *shape), their labels (batch,) and any classes'."""
        sequences, labels, *class_labels = batch
        of_seizure, of_classes = self.logits(sequences).split([2, len(self.classes)], dim=1)
        loss = nn.functional.cross_entropy(of_seizure, labels.flatten())
        for own in class_labels:
            loss = loss + nn.functional.binary_cross_entropy_with_logits(of_classes.float(), own.float())
        return loss

    def encode(self, rows: Tensor) -> Tensor:
        """Returns each second's probability of a seizure, and of any classes. Beyond the ends, a row is repeated."""
        middles = torch.arange(0, len(rows), self.stride, device=rows.device) + self.stride // 2
        offsets = torch.arange(self.t_l, device=rows.device) - self._before
        around = (middles.clamp(max=len(rows) - 1).unsqueeze(1) + offsets).clamp(0, len(rows) - 1)
        sequences = rows.index_select(0, around.flatten()).unflatten(0, around.shape)
        if self.classes:
            of_seizure, of_classes = self.logits(sequences).double().split([2, len(self.classes)], dim=1)
            scores = torch.cat([of_seizure.softmax(1).narrow(1, 1, 1), of_classes.sigmoid()], dim=1)
        else:
            scores = self.probability(sequences)
        return scores.repeat_interleave(self.stride, dim=0).narrow(0, 0, len(rows))

    def score_runs(self, chunks: Iterable[FeatureChunk], size: int = 300) -> dict[int, np.ndarray]:
        """Scores whole strides at a time, so that the windows lie at the same seconds whatever the `size`."""
        return super().score_runs(chunks, math.ceil(size / self.stride) * self.stride)

    def training_scores(self, train: Sequence[RecordingFeatures], seed: int, whole: bool) -> Sequence[Timeline]:
        """Returns the scores of the balanced training sequences, as in the paper, unless `whole` ones are asked for."""
        if whole:
            return super().training_scores(train, seed, whole)
        sequences, labels = BalancedSequences(self.t_l).sample(train, seed)
        with scoring_mode(self):
            parts = [self.probability(part.to(self.device, self.dtype)) for part in sequences.split(_SEQUENCES_AT_ONCE)]
        return [as_clips(torch.cat(parts), labels)]


def channels_and_rate(shape: Sequence[int]) -> tuple[int, int]:
    """Returns the channels, and the samples in a second, that `as_signal` makes of rows of this shape."""
    return (shape[0], 1) if len(shape) == 1 else (math.prod(shape[:-1]), shape[-1])


def as_signal(rows: Tensor) -> Tensor:
    """Returns rows (batch, seconds, ...) as (batch, channels, samples). In a flat row, each feature is a channel."""
    by_channel = rows.unsqueeze(-1) if rows.dim() == 3 else rows.flatten(2, -2)
    return by_channel.transpose(1, 2).flatten(2)


class WindowClassifier(SequenceClassifier):
    """Wraps a network that takes windows (batch, channels, samples) and returns logits (batch, 2) or (batch, 1).

    With `features="segments"`, a window is `t_l` seconds of standardised EEG. With features that give a flat row,
    each feature is a channel and each second a sample. If the data has further `classes`, a logit for each follows.

    A checkpoint holds no code. If you pass a `network`, pass one again to `load_from_checkpoint` or `load_detector`.
    A subclass that writes `build_network` needs no such argument, and so works with `train` and `detect` too.

    Args:
        shape: The shape of one second's features.
        network: The network, unless a subclass builds it.
        t_l: The seconds in a window.
        optimizer: The name of any optimizer in `torch.optim`.
        **training: `epochs`, `batch_size`, `lr` and `weight_decay`, as for a `SequenceClassifier`.
    """

    name = "window_classifier"
    can_score_classes = True

    def __init__(
        self,
        shape: Sequence[int],
        network: nn.Module | None = None,
        t_l: int = 4,
        optimizer: str = "adam",
        **training: Any,
    ) -> None:
        super().__init__(shape, t_l=t_l, optimizer=optimizer, **training)
        if network is None:
            channels, samples_in_second = channels_and_rate(shape)
            network = self.build_network(channels, t_l * samples_in_second)
        self.network = network

    def build_network(self, channels: int, samples: int) -> nn.Module:
        """Returns a network for windows shaped (batch, channels, samples)."""
        raise InputError(f"{self.name} has no network. Pass network=..., or write build_network in a subclass.")

    def forward(self, x: Tensor) -> Tensor:
        """Returns the logits (batch, 2) of standardised sequences (batch, t_l, *shape)."""
        logits = self.network(as_signal(x)).reshape(len(x), -1)
        if logits.shape[1] - len(self.classes) not in (1, 2):
            raise InputError(
                f"The network returns {logits.shape[1]} values for a window. It must return the logit of a seizure, "
                f"or two logits for background and seizure, and then one for each of {len(self.classes)} classes."
            )
        return nn.functional.pad(logits, (2 + len(self.classes) - logits.shape[1], 0))
