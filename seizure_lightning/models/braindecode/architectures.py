"""Building one of braindecode's networks by its name. Neither the name nor an argument chooses an import."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.errors import InputError, advice, missing_extra
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import parse

#: These fetch a file from a model hub as they are built, which training and detecting must never do.
_NEED_A_DOWNLOAD = ("REVE", "STEEGFormer")
#: What is known about the input, and so cannot be set.
FILLED_IN = ("n_chans", "n_outputs", "n_times", "sfreq", "chs_info", "input_window_seconds")
_HEAD_RADIUS = 0.095  # metres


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
    """Returns the class of this name, in capitals or not, or raises an `InputError`."""
    known = classifiers()
    architecture = next((name for name in known if name.lower() == str(architecture).lower()), architecture)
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


def parameters_of(cls: type[nn.Module]) -> dict[str, inspect.Parameter]:
    """Returns a network's arguments. One that interpolates channels also takes those of the network that it wraps."""
    parameters = dict(inspect.signature(cls.__init__).parameters)
    del parameters["self"]
    if cls.__name__.startswith("Interpolated"):
        return parameters_of(cls.__bases__[0]) | parameters
    return parameters


def _checked(
    architecture: str, parameters: Mapping[str, inspect.Parameter], given: Mapping[str, Any]
) -> dict[str, Any]:
    """Returns a user's arguments, with a layer of `torch.nn` wherever one is named, as in activation=GELU."""
    free = [name for name, one in parameters.items() if name not in FILLED_IN and one.kind is not one.VAR_KEYWORD]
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


def logits_of(network: nn.Module, windows: Tensor, shape: FeatureShape) -> Tensor:
    """Returns what a network gives for windows (batch, channels, samples). LaBraM is told their channels' names."""
    if type(network).__name__ == "Labram":
        return network(windows, ch_names=shape.channels)
    return network(windows)


def build(architecture: str, shape: FeatureShape, seconds: int, given: Mapping[str, Any]) -> nn.Module:
    """Returns a network that has been seen to turn windows into logits, or raises an `InputError`.

    Args:
        architecture: Its name in `braindecode.models`.
        shape: (channels, samples in a second).
        seconds: The windows' length.
        given: Its other arguments.
    """
    cls = look_up(architecture)
    channels, rate = shape
    outputs = 2 + len(shape.classes)
    parameters = parameters_of(cls)
    known: dict[str, Any] = {"n_chans": channels, "n_outputs": outputs, "n_times": seconds * rate, "sfreq": rate}
    if shape.channels is not None and len(shape.channels) == channels:
        known["chs_info"] = [_channel_info(name) for name in shape.channels]
    arguments = {key: value for key, value in known.items() if key in parameters}
    arguments |= _checked(architecture, parameters, given)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            warnings.filterwarnings("ignore", "Labram chs_info does not match")  # it is given the names with each batch
            network = cls(**arguments)
            with torch.no_grad():  # this also gives lazy layers their size
                logits = logits_of(network.eval(), torch.randn(3, channels, seconds * rate), shape)
        if logits.squeeze(-1).shape != (3, outputs):
            raise ValueError(f"it returns values shaped {tuple(logits.shape[1:])} instead of {outputs} logits")
    except Exception as error:  # each network objects in a way of its own
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
        raise InputError(
            f"model.architecture={architecture} cannot take {seconds} s of {channels} channels at {rate} Hz: {cause}. "
            "Change t_l, features.sfreq, features.channels or its own arguments, or choose another."
        ) from None
    return network.train()
