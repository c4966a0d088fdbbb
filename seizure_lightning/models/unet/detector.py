"""`UNet`: a network on raw EEG that is trained to stay quiet on all that is no seizure."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.errors import InputError, require_choice, require_number
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.features.waves import EDGES, RATE, SHAPE, SLOTS, parts_of
from seizure_lightning.models.episodes import Decoding, Episodes, Past, changed, store_whole
from seizure_lightning.models.segmentation import SegmentationDetector
from seizure_lightning.models.unet.augmentation import EQUIPMENT_ALONE, STEPS, augmented
from seizure_lightning.models.unet.crops import Crops
from seizure_lightning.models.unet.network import Channels, Design, Network, Reading, opposite


class Size(NamedTuple):
    """A network, and the seconds and channels of the crops that it learns from."""

    design: Design
    seconds: int
    channels: int


SIZES = {
    "small": Size(Design(), seconds=40, channels=10),
    "large": Size(Design((96, 128, 192), (1, 2, 4), 256, (1, 2, 4, 8, 16, 32)), seconds=160, channels=len(SLOTS)),
}
EPISODES = Episodes(lowest_bar=0.0, highest_bar=1.0, least_joined=0.5)
CAUSAL_EPISODES = Episodes(highest_bar=0.0, sustained_seconds=5, long_seizure=720, least_joined=0.5)

_LABEL_DOUBT = 0.01  # marks are not exact to the second
_OTHERS_IN_EXTENT = 0.2  # the weight of people without seizures in the loss of the extent
#: The equipment is the one at hand, and this patient's seizures may well look like muscle.
_NOT_WHEN_ADAPTING = ("other_filters", "other_speed", "muscle", "borrowed_muscle", "no_background")
_RHYTHM_BANDS = slice(EDGES.index(3), EDGES.index(12))
_ABOVE_BACKGROUND = 0.8  # by which a band's mean log power exceeds its background


class UNet(SegmentationDetector):
    """Reads the waves of any 10-20 channels, and their change from the recording's background.

    Args:
        shape: That of `features=waves`.
        size: "small" trains on a CPU in minutes. "large" looks over a minute either way, and needs a GPU.
        design: Fields of the network's `Design`, in place of those of the `size`.
        episodes: Fields of `Episodes`, which turn the network's outputs into scores.
        calibration: The slope and the offset that turn an episode's evidence into the log odds of a seizure.
        augment: The share of a batch that a step of `augmentation.STEPS` is given, by its name. 0 leaves it out.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        batches_per_epoch: The batches in an epoch.
        batch_size: The crops in a batch.
        lr: The peak of the one-cycle schedule of AdamW. Fine-tuning takes a fifth of it.
        weight_decay: AdamW's, on the matrices alone.
        **training: The other arguments of a `GradientDetector`.
    """

    name = "unet"
    can_be_causal = True
    least_threshold = 0.5
    onset_seconds = 30
    reasons = ("itself", "change")
    post_settings = PostSettings(threshold=0.5, false_alarms_per_day=3)
    fine_tuning_rate = 0.2
    adapting_rate = 0.2
    network: Network

    def __init__(
        self,
        shape: Sequence[int],
        size: str = "small",
        design: Mapping[str, Any] | None = None,
        episodes: Mapping[str, Any] | None = None,
        calibration: Sequence[float] = (1.0, 0.0),
        augment: Mapping[str, float] | None = None,
        epochs: int = 14,
        batches_per_epoch: int = 100,
        batch_size: int = 20,
        lr: float = 0.005,
        weight_decay: float = 0.1,
        **training: Any,
    ) -> None:
        if tuple(shape) != SHAPE:
            raise InputError(f"model=unet cannot use feature rows shaped {tuple(shape)}. Try features=waves.")
        require_choice("model.size", size, SIZES)
        for name, share in (augment or {}).items():
            require_choice("model.augment", name, [step.__name__ for step, _ in STEPS])
            require_number(f"model.augment.{name}", share, 0, 1)
        is_causal = getattr(shape, "causal", False)
        classes = len(getattr(shape, "classes", ()))
        network = Network(changed("model.design", SIZES[size].design, design), RATE, EDGES, is_causal, classes)
        training = {"seconds": SIZES[size].seconds, "weight_decay": weight_decay, "lr": lr, **training}
        training |= {"epochs": epochs, "batches_per_epoch": batches_per_epoch, "batch_size": batch_size}
        super().__init__(shape, network, context=network.reach, **training)
        self.channels = SIZES[size].channels
        self.augmentation = dict(augment or {})
        defaults = CAUSAL_EPISODES if is_causal else EPISODES
        self.decoding = Decoding(changed("model.episodes", defaults, episodes), calibration)
        store_whole(self.arguments, design=network.design, episodes=self.decoding.episodes)

    # Scoring

    def forward(self, rows: Tensor) -> Tensor:
        """Returns the evidence, the extent, the `reasons`, the channels' parts and the classes (batch, seconds, n)."""
        eeg, place, background = parts_of(rows)
        channels = self.network.read_channels(eeg, place)
        reading = self.network.judge(channels, background)
        itself = self.network.judge(channels, self._own_background(channels)).evidence
        outputs = torch.stack([reading.evidence, reading.extent, itself, reading.evidence - itself], dim=1)
        parts = _standing_out(reading, channels, background)
        return torch.cat([outputs, parts, reading.classes.mT.sigmoid()], dim=1).transpose(1, 2)

    def _own_background(self, channels: Channels) -> Tensor:
        """Returns the background that the EEG would have if it had always been as it is now."""
        by_band = channels.spectrum.transpose(2, 3)
        local = self.network.local_mean(by_band.flatten(1, 2)).view_as(by_band)
        return local.transpose(2, 3) - _ABOVE_BACKGROUND

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns the scores, the `reasons` and the channels' parts, shaped (seconds, 3 + slots)."""
        return self.decoding.of_a_run(encoded)

    def decode_causal(self, encoded: Tensor, state: Past | None) -> tuple[Tensor, Past]:
        """Returns what `decode` does from the past alone, and the state to go on with."""
        return self.decoding.onwards(encoded, state)

    # Training

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Fits nothing, since the network scales the EEG by itself."""

    def train(self, mode: bool = True) -> Self:
        """Sets the mode. In fine-tuning, the batch norms keep their statistics, which a few people would spoil."""
        super().train(mode)
        for module in self.modules():
            if self.is_fine_tuned and isinstance(module, nn.BatchNorm2d):
                module.eval()
        return self

    def on_train_epoch_start(self) -> None:
        """Sets the mode, which Lightning leaves as it finds it."""
        self.train()

    def batch_loss(self, batch: Sequence[Tensor]) -> Tensor:
        """Returns the summed cross-entropies of a reading's three outputs."""
        rows, labels, of_patient, *class_labels = batch
        crops = Crops.from_rows(rows, labels, self.channels if self.training else len(SLOTS))
        of_classes = sum(self._class_loss(crops, own) for own in class_labels)
        if self.training:
            crops = augmented(crops, self.augmentation)
        reading = self.network(crops.eeg, crops.place, crops.background)
        logits = torch.stack([reading.evidence, reading.extent, reading.direct]).float()
        target = crops.seizure.float().clamp(_LABEL_DOUBT, 1 - _LABEL_DOUBT).expand_as(logits)
        evidence, extent, direct = binary_cross_entropy_with_logits(logits, target, reduction="none").mean(2)
        extent_weight = torch.where(of_patient | ~crops.is_free.flatten(), 1, _OTHERS_IN_EXTENT)
        return (evidence + (extent_weight * extent + direct) / 2).mean() + of_classes

    def _class_loss(self, crops: Crops, labels: Tensor) -> Tensor:
        """Returns the classes' cross-entropy. Most steps of augmentation add or hide patterns, so it has few."""
        if self.training:
            crops = augmented(crops, self.augmentation | EQUIPMENT_ALONE)
        logits = self.network(crops.eeg, crops.place, crops.background).classes
        return binary_cross_entropy_with_logits(logits.float(), labels.float())

    def adapt(self, recordings: Sequence[RecordingFeatures], seed: int) -> bool:
        """Fine-tunes on marked seizures, with fewer steps of augmentation."""
        self.is_fine_tuned = True
        self.augmentation |= dict.fromkeys(_NOT_WHEN_ADAPTING, 0)
        return super().adapt(recordings, seed)


def _standing_out(reading: Reading, channels: Channels, background: Tensor) -> Tensor:
    """Returns how far each channel stands out as a seizure's place, shaped (batch, slots, seconds).

    The votes alone often go to the other side's muscle, so a one-sided rise from 3 to 12 Hz counts too.
    """
    rise = channels.spectrum[..., _RHYTHM_BANDS].logsumexp(3) - background[..., _RHYTHM_BANDS].logsumexp(3)
    has_a_side = torch.tensor(["z" not in name for name in SLOTS]).to(rise.device, non_blocking=True).unsqueeze(1)
    standing = reading.votes / 2 + (rise - opposite(rise)) * (opposite(channels.present) & has_a_side)
    count = channels.present.sum(1, keepdim=True).clamp(min=1)
    usual = (standing * channels.present).sum(1, keepdim=True) / count
    return (standing - usual).clamp(min=0) * channels.present
