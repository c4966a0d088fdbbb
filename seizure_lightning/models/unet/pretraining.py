"""`MaskedUNet`: pretraining the channel encoder of `unet` on EEG without marks."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import smooth_l1_loss

from seizure_lightning.data.sampling import RandomCrops
from seizure_lightning.errors import InputError, require_choice, require_count, require_number
from seizure_lightning.features.waves import EDGES, RATE, SHAPE
from seizure_lightning.models.episodes import changed, store_whole
from seizure_lightning.models.gradients import PretextTask
from seizure_lightning.models.optimizers import ONE_CYCLE_ADAMW
from seizure_lightning.models.unet.augmentation import EQUIPMENT_ALONE, augmented
from seizure_lightning.models.unet.crops import Crops
from seizure_lightning.models.unet.detector import SIZES
from seizure_lightning.models.unet.network import Network
from seizure_lightning.ops.bands import has_signal

_FRAMES = 4  # in a second, whose sizes are predicted too


class MaskedUNet(PretextTask):
    """Hides seconds of single channels, and predicts their spectrum and their course from the seconds around them.

    It trains the parts of `unet`'s network that read one channel: `encoder`, `embed` and `channel_layers`.

    Args:
        shape: That of `features=waves`.
        size: That of the `unet` which is to begin from it.
        design: Fields of the network's `Design`, as for `unet`.
        masked: The share of each channel's seconds that is hidden.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        batches_per_epoch: The batches in an epoch.
        batch_size: The crops in a batch.
        lr: The peak of the one-cycle schedule of AdamW.
        weight_decay: AdamW's, on the matrices alone.
        **training: The other arguments of a `GradientDetector`.
    """

    name = "masked_unet"
    can_be_causal = True

    def __init__(
        self,
        shape: Sequence[int],
        size: str = "small",
        design: Mapping[str, Any] | None = None,
        masked: float = 0.25,
        epochs: int = 20,
        batches_per_epoch: int = 100,
        batch_size: int = 20,
        lr: float = 0.005,
        weight_decay: float = 0.1,
        **training: Any,
    ) -> None:
        if tuple(shape) != SHAPE:
            raise InputError(f"model=masked_unet cannot use feature rows shaped {tuple(shape)}. Try features=waves.")
        require_choice("model.size", size, SIZES)
        require_number("model.masked", masked, 0.01, 0.9)
        require_count("model.batches_per_epoch", batches_per_epoch)
        require_count("model.batch_size", batch_size)
        sampling = RandomCrops(SIZES[size].seconds, batch_size, batches_per_epoch, by_person=True, looped=True)
        super().__init__(shape, sampling, epochs, lr, weight_decay=weight_decay, **ONE_CYCLE_ADAMW | training)
        self.masked = masked
        self.channels = SIZES[size].channels
        self.network = Network(changed("model.design", SIZES[size].design, design), RATE, EDGES, self.is_causal)
        del self.network.vote, self.network.pool, self.network.layers, self.network.head  # which learn nothing here
        self.predictor = nn.Linear(self.network.design.wave_widths[-1], len(EDGES) - 1 + _FRAMES)
        store_whole(self.arguments, design=self.network.design)

    def _target(self, crops: Crops) -> tuple[Tensor, Tensor]:
        """Returns each second's change of spectrum and its quarters' sizes (..., n), and whether it has a signal."""
        spectrum = self.network.spectrum(crops.eeg)
        change = (spectrum - crops.background).clamp(*self.network.design.change_limits)
        power = crops.eeg.unflatten(2, (crops.seconds, _FRAMES, -1)).square().mean(4)
        course = (power / crops.background.logsumexp(3, keepdim=True).exp()).log().clamp(-4, 8)
        return torch.cat([change, course], dim=3), has_signal(spectrum)

    def batch_loss(self, batch: Sequence[Tensor]) -> Tensor:
        """Returns the mean error on the hidden seconds."""
        rows, labels = batch
        crops = Crops.from_rows(rows, labels, self.channels)
        if self.training:
            crops = augmented(crops, EQUIPMENT_ALONE)
        with torch.autocast(rows.device.type, enabled=False):
            target, present = self._target(crops)
        is_hidden = torch.rand(present.shape, device=rows.device) < self.masked
        shown = crops.eeg.masked_fill(is_hidden.repeat_interleave(RATE, dim=2), 0)
        described = self.network.describe(self.network.read_channels(shown, crops.place), crops.background)
        errors = smooth_l1_loss(self.predictor(described).float(), target, reduction="none").mean(3)
        counts = is_hidden & present
        return (errors * counts).sum() / counts.sum().clamp(min=1)
