"""What a checkpoint holds: a detector with its features and its post-processing, as tensors and plain values.

`trainer.save_checkpoint` writes these keys beside Lightning's own, and the `train` command writes them alone.
"""

import dataclasses
import os
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pytorch_lightning as pl
import torch
from omegaconf import DictConfig, ListConfig

import seizure_lightning.features.presets  # noqa: F401 (importing the built-in extractors registers them)
from seizure_lightning import __version__
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.features.base import EXTRACTORS, OWN, Extractor, from_settings
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.io import hub
from seizure_lightning.models import saved_folder, shipped
from seizure_lightning.source_code import is_built_in
from seizure_lightning.stored.checkpoints import (
    EARLY_VERSIONS,
    from_format_1,
    from_format_2,
    with_hard_places,
    with_own_features,
    with_todays_names,
)

#: Every subclass of `Detector`, which adds itself when it is defined.
CLASSES: list[Any] = []

FORMAT = 3
PRODUCER = "seizure-lightning"
_ARRAY = "numpy.ndarray"
_ADVICE = (
    "Give a model.ckpt that a training run wrote, a file from trainer.save_checkpoint, a folder from save_pretrained, "
    f"or the name of a shipped model: {listing(shipped.NAMES)}."
)


def _identity_of(cls: type) -> dict[str, Any]:
    """Returns what tells a class from others that have the same `name`."""
    return {"class": cls.__qualname__, "module": cls.__module__, "built_in": is_built_in(cls)}


def _find_class(name: str, identity: Mapping[str, Any] | None) -> Any | None:
    """Returns the class with this `name` and `identity`, or None if it has not been imported.

    A user's module has one name as a script and another as a plugin, so the module only breaks ties. Of classes that
    still tie, as after a notebook's cell has run again, the latest is taken.
    """
    candidates = [cls for cls in CLASSES if cls.name == name]
    if identity is not None:
        candidates = [cls for cls in candidates if is_built_in(cls) == identity["built_in"]]
        if not identity["built_in"]:
            same_class = [cls for cls in candidates if cls.__qualname__ == identity["class"]]
            same_module = [cls for cls in same_class if cls.__module__ == identity["module"]]
            candidates = same_module or same_class
    elif len({cls.__qualname__ for cls in candidates}) > 1:
        warn(
            f"Several classes are named {name}, and this older checkpoint does not say which it means. "
            f"{candidates[-1].__qualname__} is taken. If that is wrong, load it without importing that class."
        )
    return candidates[-1] if candidates else None


def to_plain(value: Any) -> Any:
    """Returns `value` in a form that loads with `weights_only=True`, or raises a `TypeError` if it has none."""
    if value is None or type(value) in (bool, int, float, str, bytes) or isinstance(value, torch.Tensor | torch.dtype):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | ListConfig | FeatureShape):
        return [to_plain(item) for item in value]
    if type(value) in (tuple, set, torch.Size):
        return type(value)(map(to_plain, value))
    if isinstance(value, dict | DictConfig):
        return {to_plain(key): to_plain(item) for key, item in value.items()}
    raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")


def split_arguments(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Returns a constructor's arguments that a checkpoint can hold, and the names of those that it cannot."""
    plain = {}
    others = []
    for name, value in arguments.items():
        try:
            plain[name] = to_plain(value)
        except TypeError:
            others.append(name)
    return plain, others


def _without_arrays(value: Any) -> Any:
    """Returns settings with each of NumPy's arrays as a marked tensor, which a checkpoint can hold."""
    if isinstance(value, dict):
        return {key: _without_arrays(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_arrays, value))
    return {_ARRAY: torch.tensor(value.copy())} if isinstance(value, np.ndarray) else value


def _with_arrays(value: Any) -> Any:
    """Undoes `_without_arrays`."""
    if isinstance(value, dict):
        return value[_ARRAY].numpy() if _ARRAY in value else {key: _with_arrays(item) for key, item in value.items()}
    return list(map(_with_arrays, value)) if isinstance(value, list) else value


def describe_fit(model: Any) -> dict[str, Any]:
    """Returns what fitting gave a detector beside its tensors: its features and its post-processing."""
    extractor = model.row_extractor
    return to_plain(
        {
            "version": __version__,
            "features": _without_arrays(extractor.settings()) if extractor else None,
            "features_version": extractor.version if extractor else None,
            "post": dataclasses.asdict(model.post_processing) if model.post_processing else None,
            "post_settings": dataclasses.asdict(model.post_settings),
            "synthetic": model.trained_on_synthetic,
            "learned_from": list(model.learned_from),
            "origin": model.origin,
            "record": dict(model.record),
        }
    )


def describe(model: Any) -> dict[str, Any]:
    """Returns all that is needed to build a detector again."""
    arguments, missing = split_arguments(model.arguments)
    state = model.state_dict()
    return {
        "producer": PRODUCER,
        "format": FORMAT,
        "pytorch-lightning_version": pl.__version__,
        "model": model.name,
        "fit_phase": model.fit_phase,
        "classes": list(model.classes),
        "model_class": _identity_of(type(model)),
        "hyper_parameters": arguments,
        "missing_arguments": missing,
        "state_dict": state,
        "other_buffers": {name: buffer for name, buffer in model.named_buffers() if name not in state},
        **describe_fit(model),
    }


def _from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    if content["format"] != 1:
        return content
    cls = _find_class(content["model"], None)
    return from_format_1(content, cls is not None and _identity_of(cls)["built_in"])


def for_model(content: dict[str, Any], model: torch.nn.Module) -> dict[str, Any]:
    """Returns a checkpoint's content in today's format, with its tensors named as this model names them."""
    content = with_hard_places(_from_format_1(content))
    if content["format"] != 2:
        return content
    return from_format_2(content, model.state_dict().keys(), any(p.requires_grad for p in model.parameters()))


def _loaded(file: Path | IO[bytes]) -> Any:
    """Returns what a file of torch's holds, or None if it is damaged."""
    try:
        with zipfile.ZipFile(file) as archive:
            is_whole = archive.testzip() is None
        if hasattr(file, "seek"):
            file.seek(0)
        with warnings.catch_warnings(action="ignore"):
            return torch.load(file, map_location="cpu", weights_only=True) if is_whole else None
    except Exception:  # a damaged archive fails in many ways
        return None


def read(source: str | os.PathLike[str] | IO[bytes]) -> dict[str, Any]:
    """Returns the content of a checkpoint of any release, for `rebuild`. Nothing in the file is run."""
    file = shipped.locate(source) if isinstance(source, str | os.PathLike) else source
    if isinstance(file, Path) and (file / hub.CONFIG).is_file():
        content = saved_folder.read(file)
    elif isinstance(file, Path) and not file.is_file():
        raise InputError(f"{file} is not a file. {_ADVICE}")
    else:
        content = _loaded(file)
    if not isinstance(content, dict) or content.get("producer") != PRODUCER:
        raise InputError(
            f"{file} is damaged or is not a seizure-lightning checkpoint; nothing in it was run. {_ADVICE}"
        )
    if content.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{file} has format {content.get('format')}, and this release reads up to {FORMAT}. Upgrade the package."
        )
    try:
        return with_todays_names(_from_format_1(content))
    except (KeyError, TypeError) as error:
        raise InputError(f"{file} is incomplete ({error}). {_ADVICE}") from None


def _not_imported(name: str, source: object) -> InputError:
    return InputError(
        f"{source} needs {name!r}, which is not built in. Import its file first, or pass --plugin FILE.py."
    )


def _extractor_of(content: Mapping[str, Any], source: object) -> Extractor | None:
    if content["features"] is None:
        return None
    settings = _with_arrays(content["features"])
    if content.get("version") in EARLY_VERSIONS:
        settings = with_own_features(settings, OWN, EXTRACTORS)
    kind = settings["kind"]
    if kind not in EXTRACTORS:
        raise _not_imported(kind.removeprefix(OWN), source)
    if content["features_version"] != EXTRACTORS[kind].version:
        raise InputError(
            f"{source} was trained on version {content['features_version']} of the features {kind}, which are now at "
            f"version {EXTRACTORS[kind].version}. Use the code that it was trained with, or train it again."
        )
    return from_settings(settings)


def restore_fit(model: Any, content: Mapping[str, Any], source: object = "The checkpoint") -> None:
    """Gives a detector what `describe_fit` returned."""
    model.row_extractor = _extractor_of(content, source)
    model.post_processing = PostProcessing(**content["post"]) if content["post"] else None
    model.trained_on_synthetic = bool(content["synthetic"])
    model.learned_from = content["learned_from"]
    model.origin = content.get("origin")
    model.record = content.get("record", {})


def _class_of(content: Mapping[str, Any], asked: Any, source: object) -> Any:
    """Returns the checkpoint's class, or `asked` if that is the same or a subclass of it."""
    if asked.name == content["model"]:
        return asked
    stored = _find_class(content["model"], content["model_class"])
    if stored is None:
        raise _not_imported(content["model"], source)
    if issubclass(stored, asked):
        return stored
    if issubclass(asked, stored):
        return asked
    raise InputError(
        f"{source} holds a {stored.__name__}, not a {asked.__name__}. "
        "Open it with that class, or with sl.Detector.load_from_checkpoint."
    )


def rebuild(content: dict[str, Any], asked: Any, source: object, strict: bool, overrides: Mapping[str, Any]) -> Any:
    """Returns the detector that a checkpoint's `content` describes, on the CPU.

    Args:
        content: What `read` returned.
        asked: The class that it is opened with, which may be a base class such as `Detector`.
        source: What error messages call the checkpoint.
        strict: Whether the tensors' names must match the model's exactly.
        overrides: Arguments of the constructor, which replace or complete the stored ones.
    """
    try:
        cls = _class_of(content, asked, source)
        missing = [name for name in content["missing_arguments"] if name not in overrides]
        if missing:
            raise InputError(
                f"{source} could not store the argument {listing(missing)}, which is code. Pass it again, as in "
                f"load_detector(path, {missing[0]}=...). For the detect command, build it inside a subclass instead."
            )
        arguments = {**content["hyper_parameters"], **overrides}
        if "shape" in arguments:
            extractor = _extractor_of(content, source)
            arguments["shape"] = FeatureShape(arguments["shape"], extractor, content.get("classes", ()))
        with torch.random.fork_rng(devices=[]):  # loading a model must not move the user's random numbers
            model = cls(**arguments)
        if content["post_settings"]:
            model.post_settings = PostSettings(**content["post_settings"])
        content = for_model(content, model)
        restore_fit(model, content, source)  # also for a subclass whose hook does not call ours
        model.on_load_checkpoint(content)
        model.load_state_dict(content["state_dict"], strict=strict)
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{source} does not match its model ({error}). Train it again.") from None
    return model
