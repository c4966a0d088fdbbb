"""`model.ckpt`: a trained model with its features and post-processing, as tensors and plain values."""

import dataclasses
import importlib
import pkgutil
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import torch

from seizure_lightning import __version__, features, models
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.features.base import EXTRACTORS, Extractor
from seizure_lightning.io.files import atomic
from seizure_lightning.models.base import MODELS, Detector

FORMAT = 1
_PRODUCER = "seizure-lightning"


class Trained(NamedTuple):
    model: Detector
    extractor: Extractor
    post: PostProcessing
    synthetic: bool  #: whether it was trained on synthetic data


def save(path: Path, trained: Trained) -> None:
    content = {
        "producer": _PRODUCER,
        "format": FORMAT,
        "version": __version__,
        "model": trained.model.name,
        "hyper_parameters": trained.model.arguments,
        "state_dict": {name: tensor.cpu() for name, tensor in trained.model.state_dict().items()},
        "features": trained.extractor.settings(),
        "post": dataclasses.asdict(trained.post),
        "synthetic": trained.synthetic,
    }
    with atomic(path) as temporary, temporary.open("wb") as file:
        try:
            torch.save(content, file)
        except RuntimeError as error:  # how torch reports a full disk
            raise OSError(0, str(error)) from None


def _read(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the model.ckpt that a training run wrote.")
    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = None if archive.testzip() else torch.load(path, map_location="cpu", weights_only=True)
    except Exception:  # a damaged archive fails in many ways
        content = None
    if not isinstance(content, dict) or content.get("producer") != _PRODUCER:
        raise InputError(
            f"{path} is damaged or is not a seizure-lightning checkpoint; nothing in it was run. "
            "Give the model.ckpt that a training run wrote."
        )
    if content.get("format") != FORMAT:
        raise InputError(
            f"{path} has format {content.get('format')}, and this release reads {FORMAT}. Upgrade the package."
        )
    return content


def _registered(registry: dict[str, Any], name: str, package: Any, path: Path) -> Any:
    """A class by its name. A checkpoint never chooses what is imported: only our own modules are."""
    modules = [module.name for module in pkgutil.iter_modules(package.__path__)]
    for module in sorted(modules, key=lambda module: module != name):
        if name not in registry:
            importlib.import_module(f"{package.__name__}.{module}")
    if name not in registry:
        raise InputError(
            f"{path} needs {name!r}, which is not built in. Import its file first, or pass --plugin FILE.py."
        )
    return registry[name]


def load(path: Path) -> Trained:
    content = _read(path)
    try:
        settings = dict(content["features"])
        extractor = _registered(EXTRACTORS, settings.pop("kind"), features, path)(**settings)
        with torch.random.fork_rng(devices=[]):
            model = _registered(MODELS, content["model"], models, path)(**content["hyper_parameters"])
        for name, buffer in model.named_buffers():
            buffer.resize_(content["state_dict"][name].shape)  # a forest's size is known only once it has grown
        model.load_state_dict(content["state_dict"])
        return Trained(model.eval(), extractor, PostProcessing(**content["post"]), bool(content["synthetic"]))
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} does not match its model ({error}). Train it again.") from None
