"""Building the objects that a config names, with an error that says which key is wrong."""

import contextlib
import inspect
import logging
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import hydra
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import ClusterEnvironment

from seizure_lightning.errors import InputError, listing
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.combined import Combined
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.models import checkpoint
from seizure_lightning.models.base import Detector
from seizure_lightning.training import cluster
from seizure_lightning.training.callbacks import progress_callback
from seizure_lightning.training.config import Config, as_list, unknown_key

#: Lightning's advice that does not apply to the command.
_NOISE = (
    ".*LeafSpec.*",
    ".*srun.*",
    ".*does not have many workers.*",
    ".*smaller than the logging interval.*",
    ".*exists and is not empty.*",
    ".*`training_step` returned `None`.*",
    ".*GPU available but not used.*",
    ".*The dirpath has changed.*",
    ".*callbacks used to create the checkpoint need to be provided.*",
    ".*Total length of `list` across ranks is zero.*",
)


@contextlib.contextmanager
def quiet_lightning() -> Iterator[None]:
    """Keeps Lightning's notes on each trainer, of which a run builds many, out of the terminal for a while."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            for message in _NOISE:
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)


def class_of(group: str, settings: Mapping[str, Any]) -> Any:
    """Returns the class that a group's `_target_` names."""
    if "_target_" not in settings:
        raise InputError(f"{group} has no _target_. Name its class, as in {group}._target_=my_module.MyClass.")
    if str(settings["_target_"]).startswith("lightning."):
        ours = re.sub(r"^lightning\.(pytorch\.)?", "pytorch_lightning.", settings["_target_"])
        raise InputError(
            f"{group}._target_ is from lightning, which cannot be mixed with pytorch_lightning. Write {ours}."
        )
    try:
        return hydra.utils.get_class(settings["_target_"])
    except (ImportError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{group}._target_ cannot be imported: {cause} Put its folder on PYTHONPATH.") from None


def argument_names(cls: type) -> list[str]:
    """Returns the arguments of a class's constructor, and of its bases' as far as `**kwargs` pass them on."""
    names = []
    for base in (base for base in cls.__mro__[:-1] if "__init__" in vars(base)):
        parameters = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
        names += [
            parameter.name
            for parameter in parameters
            if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        ]
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            break
    return names


def construct(group: str, cls: Any, settings: Mapping[str, Any], **more: Any) -> Any:
    """Returns `cls` built from a group's keys, and from `more`."""
    arguments = {key: value for key, value in settings.items() if key != "_target_"}
    try:
        return cls(**arguments, **more)
    except TypeError as error:
        known = [name for name in argument_names(cls) if name not in more]
        for key in arguments:
            if key not in known and repr(key) in str(error):
                raise unknown_key(f"{group}.{key}", [f"{group}.{name}" for name in known]) from None
        raise InputError(f"The settings under {group}.* do not suit {cls.__name__}: {error}. Correct them.") from None


def build_extractor(settings: Mapping[str, Any]) -> Extractor:
    """Returns the extractor that the keys under `features` describe. Those of a list stand under `of`."""
    cls = class_of("features", settings)
    if cls is Combined:
        settings = {**settings, "of": [build_extractor(part) for part in settings["of"]]}
    return construct("features", cls, settings)


def model_class(config: Config) -> type[Detector]:
    """Returns the class that `model._target_` names."""
    cls = class_of("model", config.model)
    if not issubclass(cls, Detector):
        raise InputError(f"model._target_ names {cls.__name__}, which is no Detector. Wrap it in sl.WindowClassifier.")
    return cls


def build_model(config: Config, shape: FeatureShape) -> Detector:
    """Returns a new, seeded detector for features of this shape, having checked that a checkpoint can hold it."""
    cls = model_class(config)
    torch.manual_seed(config.seed)
    model = construct("model", cls, config.model, shape=shape)
    if unstorable := checkpoint.split_arguments(model.arguments)[1]:
        raise InputError(
            f"A checkpoint cannot hold the argument {listing(unstorable)} of {cls.__name__}, so the model could not "
            "be loaded again. Take a plain value instead, such as a name, and build the object in the constructor."
        )
    model.post_settings = config.post_settings()
    model.configure_post(causal=model.is_causal)
    if config.init_from is not None:
        model.start_from(config.init_from)
    model.keep_fixed()
    return model


@contextlib.contextmanager
def _refused_as(key: str) -> Iterator[None]:
    """Turns what Lightning's own checks of its arguments raise into an error that names the key."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{key} cannot be set up: {error} Correct the settings under {key}.") from None


def _instantiated(key: str, value: Any) -> Any:
    """Returns a value of the config, with an object in place of each mapping that has a `_target_`."""
    if isinstance(value, list):
        return [_instantiated(key, item) for item in value]
    if not isinstance(value, Mapping) or "_target_" not in value:
        return value
    arguments = {name: _instantiated(f"{key}.{name}", item) for name, item in value.items()}
    with _refused_as(key):
        return construct(key, class_of(key, value), arguments)


def _as_list(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, Mapping) and "_target_" not in value else as_list(value)


def build_callbacks(config: Config) -> list[pl.Callback]:
    """Returns new instances of the callbacks under `callbacks` and under `trainer.callbacks`."""
    named = [(f"callbacks.{name}", value) for name, value in (config.callbacks or {}).items()]
    named += [("trainer.callbacks", value) for value in _as_list(config.trainer.get("callbacks"))]
    callbacks = []
    for key, value in named:
        callback = _instantiated(key, value)
        if isinstance(callback, pl.Callback):
            callbacks.append(callback)
        elif callback is not None:
            raise InputError(
                f"{key}={value} is no callback. Name one by its _target_, or try callbacks=early_stopping."
            )
    return callbacks


def build_trainer(
    settings: Mapping[str, Any], root: Path, callbacks: Sequence[pl.Callback] = (), loggers: Sequence[Logger] = ()
) -> pl.Trainer:
    """Returns a trainer.

    Args:
        settings: The keys under `trainer`.
        root: The trainer's own folder, in which no other fold's checkpoint may lie.
        callbacks: All its callbacks but the one that shows progress.
        loggers: Its loggers, to which those under `trainer.logger` are added.
    """
    arguments = {"num_sanity_val_steps": 0, "enable_model_summary": False, "default_root_dir": root}
    for key, value in settings.items():
        if key not in ("checkpoint_every", "callbacks"):
            arguments[key] = _instantiated(f"trainer.{key}", value)
    arguments["accelerator"] = cluster.working_accelerator(arguments)

    callbacks = list(callbacks)
    has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    if "enable_progress_bar" not in arguments and not has_bar:
        callbacks.append(progress_callback())
        arguments["enable_progress_bar"] = isinstance(callbacks[-1], ProgressBar)
    arguments["enable_checkpointing"] = any(isinstance(callback, pl.callbacks.Checkpoint) for callback in callbacks)
    further_loggers = [logger for logger in _as_list(arguments.get("logger")) if isinstance(logger, Logger)]
    arguments["logger"] = False if arguments.get("logger") is False else [*loggers, *further_loggers] or False

    with _refused_as("trainer"):
        plugins = _as_list(arguments.get("plugins"))
        environment = cluster.environment_for(arguments)
        if environment and not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
            arguments["plugins"] = [*plugins, environment]
        trainer = construct("trainer", pl.Trainer, arguments, callbacks=callbacks)
    if stray := next(Path(trainer.default_root_dir).glob("*hpc_ckpt_*"), None):
        raise InputError(
            f"Under Slurm, every fold would start from {stray}, and so see its test subjects. Move it away."
        )
    return trainer
