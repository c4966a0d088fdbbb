"""Any `nn.Module` that turns a stretch of EEG into a logit a second, as a detector."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import RandomCrops
from seizure_lightning.errors import InputError, require_count
from seizure_lightning.features.chunk import FeatureChunk
from seizure_lightning.models.gradients import GradientDetector
from seizure_lightning.models.in_trainer import scoring_mode
from seizure_lightning.models.optimizers import ONE_CYCLE_ADAMW
from seizure_lightning.models.sequence import as_signal, channels_and_rate, scaling_of, scaling_shape

_CROPS: dict[str, Any] = {
    "seizure_share": 0.45,
    "by_person": True,
    "patient_share": 0.12,
    "looped": True,
    "tells_patients": True,
    "class_share": 0.25,
}
_SCALING_BATCHES = 8
_TILES_AT_ONCE = 32


class SegmentationDetector(GradientDetector):
    """Wraps a network that takes EEG (batch, channels, samples) and returns a logit for each second (batch, seconds).

    It learns from random crops, of which about half lie around a seizure. A recording is scored in tiles that overlap
    by half, and each second is taken from the middle of one. One that is shorter than a tile is repeated to fill it.
    With causal features, each second is the last of a tile of its own. If the data has further `classes`, the network
    returns (batch, 1 + classes, seconds), with the seizure first.

    A checkpoint holds no code. If you pass a `network`, pass one again to `load_from_checkpoint` or `load_detector`.
    A subclass that writes `build_network` needs no such argument, and so works with `train` and `detect` too.

    Args:
        shape: The shape of one second's features. With a flat row, each feature is a channel and each second a sample.
        network: The network, unless a subclass builds it.
        seconds: The length of a crop, and of a tile.
        context: For a network that takes any length, the most seconds that it looks to either side. It is then run
            without tiles, which is quicker. With causal features it must look only back.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        batches_per_epoch: The batches in an epoch.
        batch_size: The crops in a batch.
        lr: The peak of the one-cycle schedule of AdamW.
        **training: The other arguments of a `GradientDetector`.

    Examples:
        >>> import seizure_lightning as sl
        >>> data = sl.SeizureDataModule(sl.synthetic_cohort(patients=3, sfreq=200, seconds=60), features="raw")
        >>> channels, rate = data.shape
        >>> network = nn.Sequential(nn.Conv1d(channels, 1, rate, stride=rate), nn.Flatten())
        >>> sl.SegmentationDetector(data.shape, network, seconds=20).encode(torch.zeros(45, *data.shape)).shape
        torch.Size([45])
    """

    name = "segmentation"
    can_be_causal = True
    can_score_classes = True
    mean: Tensor
    std: Tensor

    def __init__(
        self,
        shape: Sequence[int],
        network: nn.Module | None = None,
        seconds: int = 60,
        context: int | None = None,
        epochs: int = 20,
        batches_per_epoch: int = 50,
        batch_size: int = 16,
        lr: float = 3e-3,
        **training: Any,
    ) -> None:
        for key, value in [("seconds", seconds), ("batches_per_epoch", batches_per_epoch), ("batch_size", batch_size)]:
            require_count(f"model.{key}", value)
        if context is not None:
            require_count("model.context", context, low=0)
        sampling = RandomCrops(seconds, batch_size, batches_per_epoch, **_CROPS)
        super().__init__(shape, sampling, epochs, lr, **ONE_CYCLE_ADAMW | training)
        self.seconds = seconds
        self.is_tiled = context is None
        self._hop = 1 if self.is_causal else math.ceil(seconds / 2)
        self.context = math.ceil(seconds / self._hop) * self._hop if context is None else context

        channels, rate = channels_and_rate(shape)
        self.network: Any = self.build_network(channels, seconds * rate) if network is None else network
        self.register_buffer("mean", torch.zeros(scaling_shape(shape)))
        self.register_buffer("std", torch.ones(scaling_shape(shape)))

    def build_network(self, channels: int, samples: int) -> nn.Module:
        """Returns a network for crops shaped (batch, channels, samples)."""
        raise InputError(f"{self.name} has no network. Pass network=..., or write build_network in a subclass.")

    def forward(self, rows: Tensor) -> Tensor:
        """Returns the logits (batch, seconds) of rows (batch, seconds, *shape). Classes add a last axis."""
        logits = self.network(as_signal((rows - self.mean) / self.std))
        batch, seconds = rows.shape[:2]
        if self.classes and logits.shape == (batch, 1 + len(self.classes), seconds):
            return logits.transpose(1, 2)
        if self.classes or logits.numel() != batch * seconds:
            wanted = f"(batch, {1 + len(self.classes)}, seconds)" if self.classes else "(batch, seconds)"
            raise InputError(
                f"The network returns {tuple(logits.shape)} for {batch} crops of {seconds} s. It must return "
                f"one logit for each second, shaped {wanted}."
            )
        return logits.reshape(batch, seconds)

    def require_seconds(self, longest: int) -> None:
        """Refuses clips of a second, since a crop would be one of them over and over."""
        if longest == 1 < self.seconds:
            raise InputError(
                f"model={self.name} reads windows of {self.seconds} s, and this EEG is in clips of 1 s. "
                "Use a model that judges single seconds, such as mpsforest, or eegnet with t_l=1."
            )

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Fits the scaling to some crops, and checks that the network keeps to its `context`."""
        batches = self.sampling.batches(train, seed)
        crops = torch.cat([batches.get(epoch, 0)[0] for epoch in range(_SCALING_BATCHES)])
        self.mean[:], self.std[:] = scaling_of(crops.flatten(0, 1))
        if not self.is_tiled:
            self._require_context()

    def _require_context(self) -> None:
        """Raises an `InputError` if a second's logit moves with rows that lie beyond the context."""
        middle = self.context + 1
        generator = torch.Generator().manual_seed(0)
        noise = torch.randn(2, 2 * middle + 1, *self.shape, generator=generator).to(self.mean)
        seen = slice(middle - self.context_before, middle + self.context_after + 1)
        noise[1, seen] = noise[0, seen]
        with scoring_mode(self):
            first, second = self(self.mean + self.std * noise)[:, middle]
        if not torch.allclose(first, second, rtol=1e-4, atol=1e-5):
            limit = "ahead, or further back" if self.is_causal else "further"
            raise InputError(f"The network looks {limit} than context={self.context} s. Correct that, or unset it.")

    def batch_loss(self, batch: Sequence[Tensor]) -> Tensor:
        """Returns the mean cross-entropy of all seconds, summed over the seizure and the classes that have labels."""
        rows, labels = batch[:2]
        class_labels = batch[3:]
        logits = self(rows).float().reshape(*labels.shape, -1)
        target = torch.cat([labels.unsqueeze(2), *class_labels], dim=2).float()
        return binary_cross_entropy_with_logits(logits[..., : target.shape[2]], target) * target.shape[2]

    def encode(self, rows: Tensor) -> Tensor:
        """Returns what `forward` gives for each of the rows (seconds, *shape)."""
        if not self.is_tiled:
            return self(rows.unsqueeze(0)).squeeze(0)
        seconds = torch.arange(len(rows), device=rows.device)
        offsets = torch.arange(self.seconds, device=rows.device)
        if self.is_causal:
            starts = seconds - (self.seconds - 1)
            tiles = (starts.unsqueeze(1) + offsets).clamp(min=0)
        else:
            margin = (self.seconds - self._hop) // 2
            starts = (seconds[:: self._hop] - margin).clamp(0, max(0, len(rows) - self.seconds))
            tiles = (starts.unsqueeze(1) + offsets) % len(rows)
        outputs = torch.cat([self(rows[some]) for some in tiles.split(_TILES_AT_ONCE)])
        own_tile = seconds // self._hop
        return outputs[own_tile, seconds - starts[own_tile]]

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns each second's probability of a seizure, and of each class."""
        return encoded.double().sigmoid()

    def score_runs(self, chunks: Iterable[FeatureChunk], size: int = 300) -> dict[int, np.ndarray]:
        """Scores whole tiles at a time, so that they lie at the same seconds whatever the `size`."""
        return super().score_runs(chunks, math.ceil(size / self._hop) * self._hop)
