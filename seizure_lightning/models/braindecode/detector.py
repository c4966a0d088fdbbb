"""`BraindecodeClassifier`: any of braindecode's window classifiers, trained on raw windows."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.errors import InputError, require_choice, require_count, require_number
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.raw import Raw
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import parse
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.models.base import Detector
from seizure_lightning.models.braindecode import architectures, backbones
from seizure_lightning.models.optimizers import ONE_CYCLE_ADAMW
from seizure_lightning.models.sequence import SequenceClassifier

_GAIN_OCTAVES = 1.0
_NOISE_DEVIATION = 0.2  # of the standardised EEG
_DROPPED_SHARE = 0.2  # of the channels
_MASKED_SHARE = 0.2  # of the window

_OF_TRAINING = ("optimizer", "optimizer_args", "scheduler", "scheduler_args", "freeze", "stride")
_LARGEST = 10.0  # standard deviations, at which an artefact is clipped
_WINDOWS_AT_ONCE = 32  # in scoring on a CPU, where more would only fill the memory


@dataclass(frozen=True)
class Augmentation:
    """The share of the windows that get each change.

    Attributes:
        sign_flip: The polarity is reversed.
        time_reverse: The window runs backwards.
        mirror: Left and right are swapped, in the channels that have a partner.
        gain: The amplitude is multiplied by between a half and two.
        noise: White noise is added.
        channel_dropout: About a fifth of the channels are zeroed.
        time_mask: A fifth of the window is zeroed.
    """

    sign_flip: float = 0.5
    time_reverse: float = 0.0
    mirror: float = 0.5
    gain: float = 0.5
    noise: float = 0.0
    channel_dropout: float = 0.3
    time_mask: float = 0.0

    @classmethod
    def from_settings(cls, settings: Mapping[str, float] | None) -> Self:
        """Returns the augmentation that the keys under `model.augment` ask for. None asks for the defaults."""
        if not isinstance(settings, Mapping | None):
            raise InputError("model.augment is a group of keys. Set one, as in model.augment.noise=0.5.")
        for key, share in (settings or {}).items():
            require_choice("model.augment", key, [field.name for field in dataclasses.fields(cls)])
            require_number(f"model.augment.{key}", share, 0, 1)
        return cls(**(settings or {}))

    def apply(self, x: Tensor, mirrored: Tensor) -> Tensor:
        """Returns changed windows (batch, channels, samples), given the place of each channel's partner (channels,)."""
        batch, channels, samples = x.shape

        def uniform(*shape: int) -> Tensor:
            return torch.rand(batch, *shape, device=x.device)

        def sometimes(share: float, changed: Tensor) -> Tensor:
            return torch.where(uniform(1, 1) < share, changed, x)

        x = sometimes(self.sign_flip, -x)
        x = sometimes(self.time_reverse, x.flip(2))
        x = sometimes(self.mirror, x.index_select(1, mirrored))
        x = sometimes(self.gain, x * torch.exp2(_GAIN_OCTAVES * (2 * uniform(1, 1) - 1)))
        if self.noise > 0:
            x = sometimes(self.noise, x + _NOISE_DEVIATION * torch.randn_like(x))
        x = sometimes(self.channel_dropout, x.masked_fill(uniform(channels, 1) < _DROPPED_SHARE, 0))
        since_mask_start = torch.arange(samples, device=x.device) / samples - uniform(1, 1) * (1 - _MASKED_SHARE)
        is_masked = (since_mask_start >= 0) & (since_mask_start < _MASKED_SHARE)
        return sometimes(self.time_mask, x.masked_fill(is_masked, 0))


class BraindecodeClassifier(SequenceClassifier):
    """Scores each second by the window of raw EEG around it. The network is told its channels, rate and length.

    Args:
        shape: (channels, samples in a second), from `features=raw` or `features=segments`.
        architecture: A name in `braindecode.models`, such as "EEGNet".
        t_l: The seconds in a window.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        batches_per_epoch: The batches in an epoch, however large the cohort is.
        batch_size: The windows in a batch.
        lr: The peak of the one-cycle schedule of AdamW.
        weight_decay: AdamW's, on the matrices alone.
        augment: The share of the windows that get each of the changes of `Augmentation`.
        pretrained: A folder of braindecode's `save_pretrained`, or a name on the Hub, whose weights it begins with.
        **arguments: The network's own, such as `drop_prob`, and the other arguments of a `SequenceClassifier`.
    """

    name = "braindecode"
    post_settings = PostSettings(smooth=11, threshold=0.5)
    can_score_classes = True
    mirrored: Tensor

    def __init__(
        self,
        shape: Sequence[int],
        architecture: str = "EEGNet",
        t_l: int = 4,
        epochs: int = 15,
        batches_per_epoch: int = 50,
        batch_size: int = 32,
        lr: float = 0.005,
        weight_decay: float = 0.01,
        augment: Mapping[str, float] | None = None,
        pretrained: str | os.PathLike[str] | None = None,
        **arguments: Any,
    ) -> None:
        training = {key: arguments.pop(key) for key in _OF_TRAINING if key in arguments}
        super().__init__(shape, t_l, epochs, batch_size, lr, weight_decay=weight_decay, **ONE_CYCLE_ADAMW | training)
        self.require_axes(2, "raw")
        require_count("model.batches_per_epoch", batches_per_epoch)
        self.sampling = self.fresh_windows(batch_size, batches_per_epoch)
        self.augmentation = Augmentation.from_settings(augment)
        self.architecture = architectures.look_up(architecture).__name__
        is_in_microvolts = getattr(self.shape.extractor, "scale", None) == "none"
        self.recipe = backbones.RECIPES.get(self.architecture) if is_in_microvolts else None
        if pretrained is None:
            self.network = architectures.build(self.architecture, self.shape, t_l, arguments)
        else:
            self._build_from(str(pretrained), arguments)
        channels = [parse(name) for name in self.shape.channels or []]
        order = positions.mirror_order(channels) or list(range(self.shape[0]))
        self.register_buffer("mirrored", torch.tensor(order))

    def _build_from(self, source: str, arguments: Mapping[str, Any]) -> None:
        """Builds the network as a pretrained one was, and with its weights. No checkpoint needs that source again."""
        recipe = backbones.RECIPES.get(self.architecture)
        has_other_scale = self.shape.extractor is not None and self.recipe is None
        if recipe is not None and (has_other_scale or self.shape[1] != recipe.sfreq):
            raise InputError(
                f"{self.architecture} has learned from EEG at {recipe.sfreq} Hz, on a scale of its own. Use "
                f"features=raw or, in Python, BraindecodeClassifier.features_of(cohort, {self.architecture!r})."
            )
        backbone = backbones.open_backbone(architectures.look_up(self.architecture), source)
        arguments = backbone.arguments | dict(arguments)
        self.network = architectures.build(self.architecture, self.shape, self.t_l, arguments)
        self.given = [f"network.{name}" for name in backbones.take_over(self.network, backbone, self.shape)]
        self.origin = "fine-tuned from pretrained weights"
        self.arguments = backbone.arguments | self.arguments | {"pretrained": None}
        self.hparams["pretrained"] = None  # a logger would be given its path

    @classmethod
    def features_of(cls, cohort: Cohort, architecture: str) -> Extractor:
        """Returns the features that the `train` command would give this architecture, for a `SeizureDataModule`."""
        return cls.features_for({"architecture": architecture}, Raw(), [entry.recording for entry in cohort.entries])

    @classmethod
    def check_settings(cls, settings: Mapping[str, Any]) -> None:
        """Refuses an unknown architecture and weights that do not fit it, and says if braindecode is missing."""
        network = architectures.look_up(settings.get("architecture", "EEGNet"))
        if settings.get("pretrained") is not None:
            backbones.open_backbone(network, str(settings["pretrained"]))

    @classmethod
    def features_for(cls, settings: Mapping[str, Any], asked: Extractor, recordings: Sequence[Recording]) -> Extractor:
        """Returns the input that a foundation model's authors ask for, as far as the config leaves it open."""
        recipe = backbones.RECIPES.get(architectures.look_up(settings.get("architecture", "EEGNet")).__name__)
        if recipe is None or not isinstance(asked, Raw) or not recordings:
            return asked
        if settings.get("pretrained") is not None and asked.sfreq not in (None, recipe.sfreq):
            raise InputError(f"model.pretrained has learned from EEG at {recipe.sfreq} Hz. Unset features.sfreq.")
        return backbones.features_by(recipe, asked, recordings)

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Fits the scaling, unless the network has one of its own."""
        if self.recipe is None:
            super().prepare(train, seed)

    def start_from(self, source: Any) -> "BraindecodeClassifier":
        """Takes the weights of a network of the same architecture, so that fitting fine-tunes them."""
        initial = source if isinstance(source, Detector) else Detector.load_from_checkpoint(source)
        if (theirs := getattr(initial, "architecture", self.architecture)) != self.architecture:
            raise InputError(f"The weights to begin from are those of {theirs}. Add model.architecture={theirs}.")
        return super().start_from(initial)

    def forward(self, x: Tensor) -> Tensor:
        """Returns the logits (batch, 2 + classes) of standardised sequences (batch, t_l, channels, samples)."""
        windows = x.transpose(1, 2).flatten(2)
        windows = windows.clamp(-_LARGEST, _LARGEST) if self.recipe is None else self.recipe.scaled(windows)
        if self.training:
            windows = self.augmentation.apply(windows, self.mirrored)
        at_once = len(windows) if self.training or windows.is_cuda else _WINDOWS_AT_ONCE
        logits = [architectures.logits_of(self.network, part, self.shape) for part in windows.split(at_once)]
        return torch.cat(logits).reshape(len(x), -1)
