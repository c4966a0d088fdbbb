"""LE-GMM and LECM (Yuan et al., 2023): the modes of a few focal channels, described on the log-Euclidean manifold."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from seizure_lightning.errors import InputError, require_choice, require_number
from seizure_lightning.features.base import Block, Extractor
from seizure_lightning.io.recording import Recording
from seizure_lightning.ops.gmm import embed, fit_gmm, split_by_size
from seizure_lightning.ops.linalg import eye_like, logm, trace
from seizure_lightning.ops.packing import Packing
from seizure_lightning.ops.vmd import vmd

_RIDGE = 1e-5  # of an epoch's mean variance, and in µV² for a flat epoch
_FOCAL = 3


@dataclass(frozen=True, kw_only=True)
class LogEuclidean(Extractor):
    """One row for each epoch, repeated for its seconds. Epochs do not overlap and are anchored to the recording.

    Until `focal` is known, the rows are each channel's log variance, by which `adapted` chooses it.
    """

    use: str = "legmm"
    focal: Sequence[str] | None = None
    epoch: int | None = None  #: seconds; 4, or 1 for clips
    modes: int = 5
    kept: int = 3
    alpha: float = 2000.0
    components: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("features.use", self.use, ["legmm", "lecm"])
        for key in ("modes", "components"):
            require_number(f"features.{key}", getattr(self, key), 1, whole=True)
        require_number("features.kept", self.kept, 1, self.modes, whole=True)
        require_number("features.epoch", 1 if self.epoch is None else self.epoch, 1, self.block, whole=True)
        if self.notches:
            raise InputError("These features keep the lowest modes instead of filtering. Unset features.notch.")

    @property
    def span(self) -> int:
        return self.epoch or 4

    @property
    def margin(self) -> int:
        return 0

    @property
    def adapts(self) -> bool:
        return not self.focal

    def settle(self, recordings: Sequence[Recording]) -> Self:
        clips = any(recording.clips for recording in recordings)
        if clips and self.epoch not in (None, 1):
            raise InputError("The clips are 1 s long and unrelated. Unset features.epoch.")
        focal = [self.focal] if isinstance(self.focal, str) else self.focal
        settled = dataclasses.replace(super().settle(recordings), epoch=1 if clips else self.span, focal=focal)
        for name in focal or []:
            settled.index_of(name, "features.focal")
        return settled

    def adapted(self, rows: Tensor, seizure: np.ndarray) -> Self:
        """With the channels whose variance ranks seizures furthest from the background."""
        if not seizure.any():
            raise InputError("Focal channels are chosen by seizures. Without any, name them: features.focal=[A,B,C].")
        ranks = rankdata(rows.numpy(), axis=0)
        best = np.argsort(-np.abs(ranks[seizure].mean(0) - ranks[~seizure].mean(0)), kind="stable")[:_FOCAL]
        return dataclasses.replace(self, focal=[(self.channels or [])[index] for index in sorted(best)])

    def compute(self, block: Block) -> Tensor:
        seconds = np.array(block.keep)
        starts = (seconds - (seconds + block.first) % self.span).clip(0, block.seconds - self.span)
        starts, index = (torch.from_numpy(part).to(block.x.device) for part in np.unique(starts, return_inverse=True))
        x = block.x.unfold(1, self.span * block.sfreq, block.sfreq).transpose(0, 1)[starts]
        x = x - x.mean(2, keepdim=True)
        if not self.focal:
            return (x.square().mean(2) + _RIDGE).log()[index]
        return self.describe(x[:, [self.index_of(name) for name in self.focal]])[index]

    def describe(self, epochs: Tensor) -> Tensor:
        """(epochs, channels, samples) to (epochs, features): 30 for the paper's LE-GMM and 45 for its LECM."""
        x = vmd(epochs, self.modes, alpha=self.alpha, tol=1e-6).modes[:, :, : self.kept].flatten(1, 2)
        ridge = _RIDGE * (1 + x.var(2).mean(1).double())
        if self.use == "lecm":
            centred = x.double() - x.mean(2, keepdim=True)
            covariance = centred @ centred.mT / x.shape[2]
            return Packing(x.shape[1], x.device).triangle(
                logm(covariance + ridge.view(-1, 1, 1) * eye_like(covariance))
            )
        _, means, covariances = fit_gmm(x, split_by_size(x, self.components), regulariser=ridge)
        order = (trace(covariances) + means.square().sum(2)).argsort(dim=1, stable=True)  # from the weakest up
        return embed(means, covariances).diagonal(dim1=2, dim2=3).take_along_dim(order.unsqueeze(2), 1).flatten(1)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        return {"Mean feature" if self.focal else "Mean log\nvariance": rows.mean(1).numpy()}
