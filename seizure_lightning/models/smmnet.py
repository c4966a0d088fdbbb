"""`SMMNet`: the pipeline of Furui et al. (2024), trained end to end, so that it learns its own bands."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from seizure_lightning.errors import InputError, require_count
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.models.optimizers import ONE_CYCLE_ADAMW
from seizure_lightning.models.sequence import SequenceClassifier
from seizure_lightning.nn.rllgmn import RLLGMN
from seizure_lightning.nn.smm import SMMFeatures

_SEQUENCES_AT_ONCE = 64  # in scoring on a CPU, where more would only fill the memory
_LIGHTEST_TAILS = 0.01  # is added to 1/ν before its log is taken


class SMMNet(SequenceClassifier):
    """Filters the `t_l` seconds around each second, fits the SMM to their windows, and reads those with an R-LLGMN.

    A window gives two features for each band: the log of 1/ν, and the log of the scale's trace.

    Args:
        shape: (1, channels, samples in a second), from the preset `"wide"`, or `features=samples` with one wide band.
        bands: The edges in Hz at which the bands start.
        learn_bands: False keeps them there.
        window: The seconds in a window of the SMM.
        states: The R-LLGMN's hidden states for each class.
        t_l: The seconds in a sequence, which holds `t_l` - `window` + 1 windows.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        batches_per_epoch: The batches in an epoch, however large the cohort is.
        batch_size: The sequences in a batch.
        lr: The peak of the one-cycle schedule of AdamW.
        **training: The other arguments of a `GradientDetector`. The defaults are AdamW and `OneCycleLR`.
    """

    name = "smmnet"
    post_settings = PostSettings(smooth=5, threshold=0.5)

    def __init__(
        self,
        shape: Sequence[int],
        bands: Sequence[Sequence[float]] = ((4, 7), (8, 12), (25, 79)),
        learn_bands: bool = True,
        window: int = 4,
        states: int = 2,
        t_l: int = 8,
        epochs: int = 8,
        batches_per_epoch: int = 20,
        batch_size: int = 32,
        lr: float = 0.03,
        **training: Any,
    ) -> None:
        super().__init__(shape, t_l, epochs, batch_size, lr, **ONE_CYCLE_ADAMW | training)
        self.require_axes(3, "samples")
        for key, value in [("window", window), ("states", states), ("batches_per_epoch", batches_per_epoch)]:
            require_count(f"model.{key}", value)
        if self.shape[0] > 1 or window > t_l:
            raise InputError("model=smmnet needs one wide band in features.band, and a t_l of at least model.window.")
        self.sampling = self.fresh_windows(batch_size, batches_per_epoch)
        self.features = SMMFeatures(self.shape[-1], bands, window, learn_bands)
        self.scaling = nn.BatchNorm1d(2 * len(bands), affine=False)  # a fixed one would not follow the bands
        self.network = RLLGMN(2 * len(bands), states)

    def _logits(self, x: Tensor) -> Tensor:
        features = self.features(x.flatten(2, 3).transpose(1, 2).flatten(2))
        tails = (features[..., 0] + _LIGHTEST_TAILS).log()
        pooled = torch.cat([tails, features[..., 1:].logsumexp(3)], dim=2).to(self.dtype)
        return self.network(self.scaling(pooled.mT).mT)

    def forward(self, x: Tensor) -> Tensor:
        """Returns the logits (batch, 2) of standardised sequences (batch, t_l, 1, channels, samples in a second)."""
        at_once = len(x) if self.training or x.is_cuda else _SEQUENCES_AT_ONCE
        return torch.cat([self._logits(part) for part in x.split(at_once)])

    def on_train_epoch_end(self) -> None:
        """Logs the edges of the bands in Hz."""
        for number, (low, high) in enumerate(self.features.bands.tolist(), 1):
            self.log_dict({f"train/band_{number}_low": low, f"train/band_{number}_high": high}, rank_zero_only=True)
