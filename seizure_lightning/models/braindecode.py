"""`BraindecodeClassifier`: any of braindecode's window classifiers, trained on raw windows."""

import dataclasses
import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.errors import InputError, advice, missing_extra, require_choice, require_count, require_number
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import parse
from seizure_lightning.models.base import Detector
from seizure_lightning.models.optimizers import ONE_CYCLE_ADAMW
from seizure_lightning.models.sequence import SequenceClassifier

#: These fetch a file from a model hub as they are built, which training and detecting must never do.
_NEED_A_DOWNLOAD = ("REVE", "STEEGFormer")
#: What is known about the input, and so cannot be set.
_FILLED_IN = ("n_chans", "n_outputs", "n_times", "sfreq", "chs_info", "input_window_seconds")
_HEAD_RADIUS = 0.095  # metres
_CLASSES = 2

_GAIN_OCTAVES = 1.0
_NOISE_DEVIATION = 0.2  # of the standardised EEG
_DROPPED_SHARE = 0.2  # of the channels
_MASKED_SHARE = 0.2  # of the window

_OF_TRAINING = ("optimizer", "optimizer_args", "scheduler", "scheduler_args")
_LARGEST = 10.0  # standard deviations, at which an artefact is clipped
_WINDOWS_AT_ONCE = 32  # in scoring on a CPU, where more would only fill the memory


def classifiers() -> dict[str, type[nn.Module]]:
    """Returns braindecode's window classifiers by name."""
    try:
        with warnings.catch_warnings(action="ignore"):  # its notes on its own dependencies
            from braindecode.models import util
    except ImportError:
        raise missing_extra("braindecode", "model=braindecode") from None
    except OSError as error:  # PyPI's torchaudio does not load beside a CPU-only torch
        raise InputError(f"braindecode cannot be loaded ({error}). Install torchaudio from where torch came.") from None
    every_model = util.models_dict | util.interpolated_models_dict
    return {name: cls for name, cls in every_model.items() if name not in util.non_classification_models}


def look_up(architecture: str) -> type[nn.Module]:
    """Returns the class of this name, or raises an `InputError`."""
    known = classifiers()
    if not isinstance(architecture, str) or architecture not in known:
        way_out = advice(str(architecture), known)
        raise InputError(f"model.architecture={architecture} is none of braindecode's window classifiers. {way_out}")
    if architecture in _NEED_A_DOWNLOAD:
        raise InputError(f"model.architecture={architecture} downloads files as it is built. Choose another.")
    return known[architecture]


def _channel_info(name: str) -> dict[str, Any]:
    """Returns a channel as MNE describes one. A bipolar one lies between its electrodes."""
    flat = positions.centre(parse(name))
    from_vertex = np.hypot(flat.right, flat.front) * np.pi / 2
    around = np.arctan2(flat.front, flat.right)
    direction = [np.sin(from_vertex) * np.cos(around), np.sin(from_vertex) * np.sin(around), np.cos(from_vertex)]
    return {"ch_name": name, "kind": 2, "loc": np.pad(_HEAD_RADIUS * np.array(direction), (0, 9))}


def _parameters(cls: type[nn.Module]) -> dict[str, inspect.Parameter]:
    """Returns a network's arguments. One that interpolates channels also takes those of the network that it wraps."""
    parameters = dict(inspect.signature(cls.__init__).parameters)
    del parameters["self"]
    if cls.__name__.startswith("Interpolated"):
        return _parameters(cls.__bases__[0]) | parameters
    return parameters


def _checked(
    architecture: str, parameters: Mapping[str, inspect.Parameter], given: Mapping[str, Any]
) -> dict[str, Any]:
    """Returns a user's arguments, with a layer of `torch.nn` wherever one is named, as in activation=GELU."""
    free = [name for name, one in parameters.items() if name not in _FILLED_IN and one.kind is not one.VAR_KEYWORD]
    arguments = dict(given)
    for key, value in given.items():
        if key not in free:
            way_out = advice(f"model.{key}", [f"model.{name}" for name in free])
            raise InputError(f"model.{key} cannot be set for {architecture}. {way_out}")
        if isinstance(parameters[key].default, type):
            arguments[key] = vars(nn).get(str(value))
            if not (isinstance(arguments[key], type) and issubclass(arguments[key], nn.Module)):
                raise InputError(f"model.{key}={value} is no layer of torch.nn. Give a name such as GELU.")
    return arguments


def build(architecture: str, shape: FeatureShape, seconds: int, given: Mapping[str, Any]) -> nn.Module:
    """Returns a network that has been seen to turn windows into two logits, or raises an `InputError`.

    Args:
        architecture: Its name in `braindecode.models`.
        shape: (channels, samples in a second).
        seconds: The windows' length.
        given: Its other arguments.
    """
    cls = look_up(architecture)
    channels, rate = shape
    parameters = _parameters(cls)
    known: dict[str, Any] = {"n_chans": channels, "n_outputs": _CLASSES, "n_times": seconds * rate, "sfreq": rate}
    if shape.channels is not None and len(shape.channels) == channels:
        known["chs_info"] = [_channel_info(name) for name in shape.channels]
    arguments = {key: value for key, value in known.items() if key in parameters}
    arguments |= _checked(architecture, parameters, given)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            network = cls(**arguments)
            with torch.no_grad():  # this also gives lazy layers their size
                logits = network.eval()(torch.randn(3, channels, seconds * rate))
        if logits.squeeze(-1).shape != (3, _CLASSES):
            raise ValueError(f"it returns values shaped {tuple(logits.shape[1:])} instead of two logits")
    except Exception as error:  # each network objects in a way of its own
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
        raise InputError(
            f"model.architecture={architecture} cannot take {seconds} s of {channels} channels at {rate} Hz: {cause}. "
            "Change t_l, features.sfreq, features.channels or its own arguments, or choose another."
        ) from None
    return network.train()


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
        **arguments: The network's own, such as `drop_prob`, and the optimizer and scheduler of a `GradientDetector`.
    """

    name = "braindecode"
    post_settings = PostSettings(smooth=11, threshold=0.5)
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
        **arguments: Any,
    ) -> None:
        training = {key: arguments.pop(key) for key in _OF_TRAINING if key in arguments}
        super().__init__(shape, t_l, epochs, batch_size, lr, weight_decay=weight_decay, **ONE_CYCLE_ADAMW | training)
        self.require_axes(2, "raw")
        require_count("model.batches_per_epoch", batches_per_epoch)
        self.sampling = self.fresh_windows(batch_size, batches_per_epoch)
        self.augmentation = Augmentation.from_settings(augment)
        self.architecture = architecture
        self.network = build(architecture, self.shape, t_l, arguments)
        channels = [parse(name) for name in self.shape.channels or []]
        order = positions.mirror_order(channels) or list(range(self.shape[0]))
        self.register_buffer("mirrored", torch.tensor(order))

    @classmethod
    def check_settings(cls, settings: Mapping[str, Any]) -> None:
        """Refuses an unknown architecture, and says if braindecode is missing."""
        look_up(settings.get("architecture", "EEGNet"))

    def start_from(self, source: Any) -> "BraindecodeClassifier":
        """Takes the weights of a network of the same architecture, so that fitting fine-tunes them."""
        initial = source if isinstance(source, Detector) else Detector.load_from_checkpoint(source)
        if (theirs := getattr(initial, "architecture", self.architecture)) != self.architecture:
            raise InputError(f"The weights to begin from are those of {theirs}. Add model.architecture={theirs}.")
        return super().start_from(initial)

    def forward(self, x: Tensor) -> Tensor:
        """Returns the logits (batch, 2) of standardised sequences (batch, t_l, channels, samples in a second)."""
        windows = x.transpose(1, 2).flatten(2).clamp(-_LARGEST, _LARGEST)
        if self.training:
            windows = self.augmentation.apply(windows, self.mirrored)
        at_once = len(windows) if self.training or windows.is_cuda else _WINDOWS_AT_ONCE
        return torch.cat([self.network(part).reshape(len(part), 2) for part in windows.split(at_once)])
