"""LE-GMM and LECM (Yuan et al., 2023): the modes of a few focal channels, described on the log-Euclidean manifold."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from seizure_lightning.errors import InputError, require_choice, require_count, require_number
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.block import Block
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.ops.gmm import embed, fit_gmm, split_by_size
from seizure_lightning.ops.linalg import Packing, eye_like, logm, trace
from seizure_lightning.ops.vmd import vmd

_RIDGE = 1e-5  # a share of an epoch's mean variance, and in µV² for a flat epoch
_FOCAL_CHANNELS = 3
_EPOCH_SECONDS = 4


@dataclass(frozen=True, kw_only=True)
class LogEuclidean(Extractor):
    """One row for each epoch, repeated for its seconds. Epochs do not overlap, and are anchored to the recording.

    Until `focal` is known, the rows are each channel's log variance, from which `adapted` chooses it.

    Attributes:
        use: "legmm" describes an epoch by a Gaussian mixture, and "lecm" by its covariance.
        focal: The channels to describe. By default three are chosen on the training data.
        epoch: The epochs' length in seconds. By default it is 4, or 1 for clips.
        modes: The modes that VMD splits each channel into.
        kept: How many of the lowest modes are described.
        alpha: VMD's penalty on a mode's bandwidth.
        components: The Gaussians in the mixture.
    """

    use: str = "legmm"
    focal: Sequence[str] | None = None
    epoch: int | None = None
    modes: int = 5
    kept: int = 3
    alpha: float = 2000.0
    components: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("features.use", self.use, ["legmm", "lecm"])
        require_count("features.modes", self.modes)
        require_count("features.components", self.components)
        require_number("features.kept", self.kept, 1, self.modes, whole=True)
        if self.epoch is not None:
            require_number("features.epoch", self.epoch, 1, self.block, whole=True)
        if self.notches:
            raise InputError("These features keep the lowest modes instead of filtering. Unset features.notch.")

    @property
    def names(self) -> list[str]:
        """The entries of the log covariance's triangle, or of each Gaussian's diagonal."""
        if not self.focal:
            return [f"log_variance_{channel}" for channel in self.channels or []]
        signals = [f"{channel}_mode{mode}" for channel in self.focal for mode in range(self.kept)]
        if self.use == "lecm":
            return [f"{first}_by_{second}" for first, second in itertools.combinations_with_replacement(signals, 2)]
        return [f"gaussian{number}_{entry}" for number in range(self.components) for entry in [*signals, "corner"]]

    @property
    def span(self) -> int:
        """The epochs' length in seconds."""
        return self.epoch or _EPOCH_SECONDS

    @property
    def margin(self) -> int:
        """Zero, since nothing is filtered and an epoch looks at nothing beyond itself."""
        return 0

    @property
    def adapts(self) -> bool:
        """Whether the focal channels are still to be chosen."""
        return not self.focal

    def resolve_for(self, recordings: Sequence[Recording]) -> Self:
        """Resolves the epochs' length too, and checks that the recordings have the focal channels."""
        clips = any(recording.clips for recording in recordings)
        if clips and self.epoch not in (None, 1):
            raise InputError("The clips are 1 s long and unrelated. Unset features.epoch.")
        focal = [self.focal] if isinstance(self.focal, str) else self.focal
        resolved = dataclasses.replace(super().resolve_for(recordings), epoch=1 if clips else self.span, focal=focal)
        for name in focal or []:
            resolved.index_of(name, "features.focal")
        return resolved

    def adapted(self, rows: Tensor, seizure: np.ndarray) -> Self:
        """Returns the extractor with the channels whose variance ranks seizures furthest from the background."""
        if not seizure.any():
            raise InputError("Focal channels are chosen by seizures. Without any, name them: features.focal=[A,B,C].")
        ranks = rankdata(rows.numpy(), axis=0)
        separation = np.abs(ranks[seizure].mean(axis=0) - ranks[~seizure].mean(axis=0))
        best = np.argsort(-separation, kind="stable")[:_FOCAL_CHANNELS]
        channels = self.channels or []
        return dataclasses.replace(self, focal=[channels[index] for index in sorted(best)])

    def compute(self, block: Block) -> Tensor:
        """Returns the rows, shaped (seconds, features)."""
        return LogEuclidean.compute_many(self, [block])[0]

    def compute_many(self, blocks: Sequence[Block]) -> list[Tensor]:
        """Returns each block's rows. The epochs of all of them are described at once."""
        by_block, epochs_of_seconds = zip(*map(self._epochs, blocks))
        epochs = torch.cat(by_block)
        if self.focal:
            rows = self.describe(torch.stack([epochs[:, self.index_of(name)] for name in self.focal], dim=1))
        else:
            rows = (epochs.square().mean(2) + _RIDGE).log()
        parts = rows.split([len(of_block) for of_block in by_block])
        return [part[epoch_of_second] for part, epoch_of_second in zip(parts, epochs_of_seconds)]

    def _epochs(self, block: Block) -> tuple[Tensor, Tensor]:
        """Returns a block's epochs (epochs, channels, samples) without their means, and each wanted second's epoch."""
        seconds = np.array(block.keep)
        into_epoch = (block.first + seconds) % self.span
        start_of_second = (seconds - into_epoch).clip(0, block.seconds - self.span)
        starts, epoch_of_second = np.unique(start_of_second, return_inverse=True)

        every_window = block.x.unfold(1, self.span * block.sfreq, block.sfreq).transpose(0, 1)
        epochs = every_window[torch.from_numpy(starts).to(block.x.device, non_blocking=True)]
        epochs = epochs - epochs.mean(2, keepdim=True)
        return epochs, torch.from_numpy(epoch_of_second).to(block.x.device, non_blocking=True)

    def describe(self, epochs: Tensor) -> Tensor:
        """Returns features (epochs, n) of EEG (epochs, channels, samples). The paper's LE-GMM has 30, its LECM 45."""
        modes = vmd(epochs, self.modes, alpha=self.alpha, tol=1e-6).modes
        signals = modes[:, :, : self.kept].flatten(1, 2)
        ridge = _RIDGE * (1 + signals.var(2).mean(1).double())
        if self.use == "lecm":
            centred = signals.double() - signals.mean(2, keepdim=True)
            covariance = centred @ centred.mT / signals.shape[2]
            logarithm = logm(covariance + ridge.view(-1, 1, 1) * eye_like(covariance))
            return Packing(signals.shape[1], signals.device).triangle(logarithm)

        _, means, covariances = fit_gmm(signals, split_by_size(signals, self.components), regulariser=ridge)
        diagonals = embed(means, covariances).diagonal(dim1=2, dim2=3)
        # Without a fixed order of the Gaussians, the features would swap places from one epoch to the next.
        power = trace(covariances) + means.square().sum(2)
        weakest_first = power.argsort(dim=1, stable=True)
        return diagonals.take_along_dim(weakest_first.unsqueeze(2), dim=1).flatten(1)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns the mean of the columns."""
        return {"Mean feature" if self.focal else "Mean log\nvariance": rows.mean(1).numpy()}
