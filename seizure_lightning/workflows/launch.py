"""The Hydra entry points of `train` and `prepare`, and the names of their folders."""

import hashlib
import logging
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seizure_lightning.console import say, show_warnings
from seizure_lightning.errors import InputError
from seizure_lightning.io.files import write_text

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_UNNAMED = ("output_dir", "cache_dir", "hydra", "launcher")  # keys that say where or how, not what
_PATH_KEYS = ("data.root", "data.test_root", "data.labels", "split_file", "output_dir", "cache_dir")
_SWEEP = re.compile(r"\[.*\]|['\"].*['\"]|\w+\(.*\)|null|.*\$\{.*")


def folder_name(overrides: Sequence[str]) -> str:
    """A folder's name for some overrides. A short hash stands in for what a name cannot hold."""
    words = sorted(word.lstrip("+") for word in overrides if not word.lstrip("+~").startswith(_UNNAMED))
    full = ",".join(words) or "default"
    short = ",".join(re.sub(r"=.*[/\\](?=[^/\\]*\w)", "=", word.replace("'", "")) for word in words)
    short = re.sub(r"[^\w=,.+-]+", "_", short)[:120] or full
    return full if short == full else f"{short}-{hashlib.sha256(full.encode()).hexdigest()[:6]}"


OmegaConf.register_new_resolver("folder_name", folder_name, replace=True)
logging.getLogger("matplotlib").setLevel(logging.WARNING)  # or Hydra prints its notes on fonts


def _quoted(argument: str, sweeping: bool) -> str:
    """Quotes a path, or a column's heading, that Hydra's grammar would reject or take apart."""
    key, _, value = argument.partition("=")
    plain = key in _PATH_KEYS or key.startswith("data.columns.")
    listed = sweeping and "," in value and key.startswith("data.") and not Path(value).exists()
    if (
        not plain
        or not value
        or listed
        or (
            _SWEEP.fullmatch(value)
            and not (key.startswith("data.") and Path(value).exists())
            and not re.fullmatch(r"\w+\(\w\)", value)
        )
    ):
        return argument
    return f"{key}='" + value.replace("'", r"\'") + "'"


def _config(config: DictConfig) -> dict[str, Any]:
    show_warnings()  # a launcher's worker is a fresh process
    sys.path.append(os.getcwd())  # where a user's own model file lies
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))


def _train(config: DictConfig) -> None:
    from seizure_lightning.workflows.fitting import share_cores
    from seizure_lightning.workflows.train import train

    resolved, runtime = _config(config), HydraConfig.get()
    if runtime.mode != RunMode.MULTIRUN:
        train(resolved, Path(str(resolved["output_dir"])).expanduser(), overrides=runtime.overrides.task)
        return
    folder = Path(runtime.runtime.output_dir)
    try:
        if str(resolved["trainer"]["strategy"]).startswith("ddp") and "SLURM_NTASKS" not in os.environ:
            raise InputError("DDP starts its processes by running the command again, so it cannot sweep. Drop -m.")
        share_cores(runtime.launcher.get("n_jobs", 1), runtime.launcher.get("cpus_per_task"))
        (folder / "failed.txt").unlink(missing_ok=True)
        train(resolved, folder, Path(runtime.sweep.dir), runtime.overrides.task)
    except Exception as error:
        (folder / "metrics.json").unlink(missing_ok=True)
        write_text(folder / "failed.txt", f"{error}\n")
        say(f"{folder.name} failed: {str(error).partition(chr(10))[0]}")
        raise


def _prepare(config: DictConfig) -> None:
    from seizure_lightning.workflows.experiment import Experiment

    resolved = _config(config)
    shard, shards = resolved["shard"], resolved["shards"]
    if not (type(shard) is int and type(shards) is int and 0 <= shard < shards):
        raise InputError(f"shard={shard} does not suit shards={shards}. Shards count from 0.")
    experiment = Experiment({**resolved, "fold": "none", "subject": None})
    experiment.featurise(experiment.cohort.entries[shard::shards])
    print(f"Shard {shard} of {shards} is in {experiment.cache.folder}")


def launch(command: str, arguments: Sequence[str]) -> None:
    """Runs `train` or `prepare` with Hydra's command line."""
    sweeping = any(word in ("-m", "--multirun") or word.startswith("experiment=") for word in arguments)
    overrides = [argument for argument in arguments if "=" in argument and not argument.startswith("-")]
    prepared = [_quoted(argument, sweeping) for argument in arguments]
    if not any(override.startswith("output_dir=") for override in overrides):
        # The same command always has the same folder, so that it can go on where it was killed.
        name = f"{'prepare-' * (command == 'prepare')}{folder_name(overrides)}"
        prepared.insert(
            next((i for i, word in enumerate(arguments) if word in overrides), len(prepared)),
            f"output_dir='outputs/{name}'",
        )
    prepared.sort(key=lambda word: word not in ("-m", "--multirun"))  # Hydra wants the overrides in one piece
    refusals: list[InputError] = []

    def task(config: DictConfig) -> None:
        try:
            {"train": _train, "prepare": _prepare}[command](config)
        except InputError as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            refusals.append(error)  # past Hydra, which would add a message of its own

    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors come to us, not to Hydra's printer
    os.environ["SEIZURE_LIGHTNING_COMMAND"] = command  # for the processes that DDP starts
    before = sys.argv
    sys.argv = [sys.argv[0], *prepared]
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        cause = " ".join(str(error).split("Config search path")[0].split("See https")[0].split())
        raise InputError(f"The configuration cannot be used: {cause}") from None
    finally:
        sys.argv = before
        del os.environ["SEIZURE_LIGHTNING_COMMAND"]
    if refusals:
        raise refusals[0]
