"""Pretrained networks of braindecode: the input that each has learned from, and taking over its weights."""

import dataclasses
import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from seizure_lightning.console import say
from seizure_lightning.errors import InputError, listing, missing_extra, warn
from seizure_lightning.features.raw import Raw
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.io import hub
from seizure_lightning.io.files import peek_json
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.models.braindecode.architectures import FILLED_IN, parameters_of

_HIGHEST_SHARE = 0.45  # of the slowest file's rate, up to which a band can reach
_MAINS = (50, 60)
_OF_THE_INPUT = ("final_layer.", "chan_proj.")  # the layers whose size follows from the channels and the length
_BIOT_TOKENS = "encoder.channel_tokens.weight"
_LABRAM_TIMES = "temporal_embedding"


class Recipe(NamedTuple):
    """The input that a network's authors pretrained it on.

    Attributes:
        sfreq: The rate in Hz.
        band: The edges in Hz. A network whose input was not filtered has as wide a band as its rate allows.
        microvolts: The EEG is divided by this. With None, each channel of a window is, by 95% of its sizes.
        montage: That of its channels.
        channels: The module of braindecode and its list that name the channels it knows, if it knows any by name.
        notch: The mains frequencies that are removed.
    """

    sfreq: int
    band: tuple[float, float]
    microvolts: float | None
    montage: str = "auto"
    channels: tuple[str, str] | None = None
    notch: tuple[int, ...] | None = None

    def known_channels(self) -> list[str] | None:
        """Returns the names that the network knows, in capitals and in its own order."""
        if self.channels is None:
            return None
        module, name = self.channels
        return [channel.upper() for channel in getattr(importlib.import_module(f"braindecode.models.{module}"), name)]

    def scaled(self, windows: Tensor) -> Tensor:
        """Returns windows (batch, channels, samples) in µV on the network's scale."""
        if self.microvolts is None:
            return windows / (windows.float().abs().quantile(0.95, dim=2, keepdim=True) + 1e-8)
        return windows / self.microvolts


RECIPES = {
    "BIOT": Recipe(200, (0.1, 90), None, "bipolar", ("biot", "BIOT_CHANNEL_ORDER")),
    "CBraMod": Recipe(200, (0.3, 75), 100, notch=_MAINS),
    "Labram": Recipe(200, (0.1, 75), 100, channels=("labram", "LABRAM_CHANNEL_ORDER"), notch=_MAINS),
    "EEGPT": Recipe(256, (0.1, 115), 1000, "average", ("eegpt", "EEGPT_CHANNELS")),
}


def features_by(recipe: Recipe, asked: Raw, recordings: Sequence[Recording]) -> Raw:
    """Returns the features in µV, with the recipe's value for each setting that was left open."""
    rate = min(asked.sfreq or recipe.sfreq, *(recording.sfreq for recording in recordings))
    low, high = recipe.band
    if asked.band is None and high > _HIGHEST_SHARE * rate:
        high = _HIGHEST_SHARE * rate
        warn(f"EEG at {rate:g} Hz reaches {high:g} Hz, and this network was made for up to {recipe.band[1]:g} Hz.")
    features = dataclasses.replace(
        asked,
        scale="none",
        sfreq=asked.sfreq or recipe.sfreq,
        band=asked.band or [low, high],
        notch=asked.notch or recipe.notch,
        montage=recipe.montage if asked.montage == "auto" else asked.montage,
    )
    known = recipe.known_channels()
    if known is None or asked.channels is not None:
        return features
    resolved = features.resolve_for(recordings)
    usable = [name for name in resolved.channels or [] if name.upper() in known]
    if not usable:
        raise InputError(f"This network knows none of the channels {listing(resolved.channels or [])}. Choose another.")
    if others := [name for name in resolved.channels or [] if name not in usable]:
        warn(f"This network does not know {listing(others)}, which are left out.")
    return dataclasses.replace(resolved, channels=sorted(usable, key=lambda name: known.index(name.upper())))


class Backbone(NamedTuple):
    """A pretrained network.

    Attributes:
        source: Its folder, or its name on the Hub.
        arguments: What it was built with, beside the sizes of its input.
        weights: The tensors that its file holds.
        channels: The channels that it says it was built for.
    """

    source: str
    arguments: dict[str, Any]
    weights: dict[str, Tensor]
    channels: list[str]


def _arguments(cls: type[nn.Module], config: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Returns the arguments in a network's config, with each layer by its bare name in `torch.nn`."""
    parameters = parameters_of(cls)
    arguments = {}
    for key in config.keys() & parameters.keys() - {*FILLED_IN, "return_encoder_output", "return_feature"}:
        value = config[key]
        if isinstance(value, str) and isinstance(parameters[key].default, type):
            if not value.startswith("torch.nn."):
                raise InputError(f"{source} would have {value} imported, which is no layer of torch.nn. Use another.")
            value = value.rpartition(".")[2]
        if value is not None:
            arguments[key] = value
    return arguments


def _names_in(folder: Path) -> set[str]:
    """Returns the names of the tensors that a folder holds."""
    from safetensors import safe_open

    if not (folder / hub.WEIGHTS).is_file():
        return set(torch.load(folder / hub.OLDER_WEIGHTS, map_location="cpu", weights_only=True))
    with safe_open(folder / hub.WEIGHTS, "pt") as file:
        return set(file.keys())


def open_backbone(cls: Any, source: str) -> Backbone:
    """Returns what braindecode's `from_pretrained` gives, having checked that its file left no weight random."""
    if not hasattr(cls, "from_pretrained") or not hub.is_installed():
        raise missing_extra("hub", "model.pretrained")
    folder = Path(source).expanduser() if Path(source).expanduser().is_dir() else hub.download(source)
    config = peek_json(folder / hub.CONFIG)
    if not config:
        raise InputError(f"{source} has no readable {hub.CONFIG}. Give a folder that save_pretrained has written.")
    arguments = _arguments(cls, config, source)
    way_out = "Check that it is whole, and that model.architecture names its network."
    try:
        network = cls.from_pretrained(folder)
        stored = {(network.mapping or {}).get(name, name) for name in _names_in(folder)}
    except Exception as error:  # each network and each kind of file objects in a way of its own
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"The weights of {source} do not fit {cls.__name__}: {cause}. {way_out}") from None

    state = {name: value for name, value in network.state_dict().items() if not nn.parameter.is_lazy(value)}
    loaded = {state[name].data_ptr() for name in stored & state.keys()}  # a tensor with two names is stored once
    weights = {name: value for name, value in state.items() if value.data_ptr() in loaded}
    lacking = [name for name, _ in network.named_parameters() if name not in weights]
    if lacking := [name for name in lacking if not name.startswith(_OF_THE_INPUT)]:
        raise InputError(
            f"The weights of {source} do not fit {cls.__name__}: it lacks {listing(lacking, 3)}. {way_out}"
        )
    return Backbone(source, arguments, weights, [channel["ch_name"] for channel in config.get("chs_info") or []])


def _cut_to_fit(backbone: Backbone, shape: FeatureShape, ours: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Returns a backbone's weights, with its tables of channels and of times cut down to those of our input."""
    weights = dict(backbone.weights)
    if _BIOT_TOKENS in weights:
        order = [name.upper() for name in backbone.channels] or RECIPES["BIOT"].known_channels() or []
        order = order[: len(weights[_BIOT_TOKENS])]
        names = [name.upper() for name in shape.channels or []]
        if unknown := [name for name in names if name not in order]:
            raise InputError(f"{backbone.source} has not learned {listing(unknown)}. Set features.channels without.")
        if names:
            weights[_BIOT_TOKENS] = weights[_BIOT_TOKENS][[order.index(name) for name in names]]
    if _LABRAM_TIMES in weights:
        weights[_LABRAM_TIMES] = weights[_LABRAM_TIMES][:, : ours[_LABRAM_TIMES].shape[1]]
    return weights


def take_over(network: nn.Module, backbone: Backbone, shape: FeatureShape) -> list[str]:
    """Gives a network a backbone's weights, and returns their names. Only its first and last layers may stay new."""
    ours = network.state_dict()
    weights = _cut_to_fit(backbone, shape, ours)
    unfit = {name for name, value in ours.items() if name not in weights or weights[name].shape != value.shape}
    learned = [name for name, _ in network.named_parameters()]
    if wrong := [name for name in learned if name in unfit and not name.startswith(_OF_THE_INPUT)]:
        raise InputError(
            f"The weights of {backbone.source} do not fit this input of {shape[0]} channels: {listing(wrong, 3)} would "
            "stay random. Give the t_l, the features.channels and the arguments that it was built with."
        )
    new = [layer for layer in _OF_THE_INPUT if any(name.startswith(layer) for name in unfit)]
    is_learned = {name: name in learned or ours[name].is_floating_point() for name in ours}  # the rest number our input
    taken = [name for name in ours if name not in unfit and is_learned[name] and not name.startswith(tuple(new))]
    network.load_state_dict({name: weights[name] for name in taken}, strict=False)
    say(f"From {backbone.source}: {len(taken)} tensors. New: {listing(layer.rstrip('.') for layer in new)}.")
    return taken
