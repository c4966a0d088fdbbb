"""`train` and `prepare` under Hydra's command line: what Hydra calls for a run, and for each job of a sweep."""

import contextlib
import dataclasses
import itertools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from seizure_lightning.cli.options import COMMAND_VARIABLE
from seizure_lightning.console import say, show_warnings, tolerate_any_character
from seizure_lightning.devices import share_cores
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation import run_settings
from seizure_lightning.evaluation.run_folder import record_failure
from seizure_lightning.evaluation.run_settings import default_output
from seizure_lightning.training import search
from seizure_lightning.training.build import build_trainer, quiet_lightning
from seizure_lightning.training.build_data import build_data
from seizure_lightning.training.cluster import on_gpu_of_job
from seizure_lightning.training.compose import HYDRA_ERRORS, check_limits, explain, quoted, resolve
from seizure_lightning.training.config import CONF, Config
from seizure_lightning.training.train import train

_MULTIRUN = ("-m", "--multirun")


def _for_hydra(arguments: Sequence[str]) -> list[str]:
    """Returns a command line with its paths in quotes, with an `output_dir`, and with its overrides in one piece."""
    sweeping = any(word in _MULTIRUN or word.startswith("experiment=") for word in arguments)
    overrides = [word for word in arguments if "=" in word and not word.startswith("-")]
    prepared = [quoted(word, sweeping) for word in arguments]
    if "output_dir" not in map(run_settings.key_of, overrides):
        place = arguments.index(overrides[0]) if overrides else len(prepared)
        prepared.insert(place, quoted(f"output_dir={default_output(overrides, sweeping)}"))
    return sorted(prepared, key=lambda word: word not in _MULTIRUN)


def _config_dir(arguments: Sequence[str]) -> str | None:
    words = [part for word in arguments for part in (word.split("=", 1) if word.startswith("-") else [word])]
    return next((value for flag, value in itertools.pairwise(words) if flag in ("--config-dir", "-cd")), None)


class _Refused(BaseException):
    """Carries an `InputError` past Hydra, which would add a message of its own to any `Exception`."""


def launch(command: str, job: Callable[[DictConfig], float | None], arguments: Sequence[str]) -> None:
    """Has Hydra call `job` with the config of a command line, or with each config of its sweep."""
    check_limits(arguments, _config_dir(arguments))
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors then come to us, and not to Hydra's printer
    os.environ[COMMAND_VARIABLE] = command
    original_arguments = sys.argv
    sys.argv = [sys.argv[0], *_for_hydra(list(arguments))]
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(job)()
    except _Refused as refusal:
        raise refusal.args[0] from None
    except HYDRA_ERRORS as error:
        raise explain(error, arguments, _config_dir(arguments)) from None
    finally:
        sys.argv = original_arguments
        del os.environ[COMMAND_VARIABLE]


def _find_users_files() -> None:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # where a user's own model file lies


@contextlib.contextmanager
def _as_a_job() -> Iterator[None]:
    """Sets up the process, which is a fresh one for a launcher's worker, and passes a single run's refusal on."""
    tolerate_any_character()
    show_warnings()
    _find_users_files()
    try:
        yield
    except InputError as error:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            raise
        raise _Refused(error) from None


def _resolved(composed: DictConfig, read: Sequence[str] = ()) -> Config:
    """Returns a job's typed config. `read` names the keys that only this command reads."""
    own = HydraConfig.get()
    folders = [source.path for source in own.runtime.config_sources if source.provider == "command-line"]
    overrides = [word for word in own.overrides.task if run_settings.key_of(word) not in read]
    return resolve(composed, overrides, folders[0] if folders else None)


def train_job(composed: DictConfig) -> float | None:
    """Trains and tests. For a search's trial, this returns the objective."""
    own = HydraConfig.get()
    with _as_a_job():
        if own.mode != RunMode.MULTIRUN:
            config = _resolved(composed)
            train(config, Path(config.output_dir).expanduser())
            return None

        folder = Path(own.runtime.output_dir)
        try:
            config = _in_a_sweep(_resolved(composed))
            metrics = train(config, folder, Path(own.sweep.dir))
            objective = search.objective_of(metrics) if config.is_trial and metrics else None
        except Exception as error:
            record_failure(folder, str(error))
            say(f"{folder.name} failed: {(str(error).splitlines() or [repr(error)])[0]}")
            raise
        if metrics is not None:  # the further processes of DDP have none
            record_failure(folder, None)
        return objective


def _in_a_sweep(config: Config) -> Config:
    """Takes this job's share of the cores, and returns its config with its share of the GPUs."""
    own: Any = HydraConfig.get()
    if str(config.trainer.get("strategy")).startswith("ddp") and int(os.environ.get("SLURM_NTASKS", 1)) == 1:
        raise InputError("DDP starts its processes by running the command again, so it cannot sweep. Drop -m.")
    side_by_side = own.launcher.get("n_jobs", 1)
    share_cores(side_by_side, own.launcher.get("cpus_per_task"))
    trainer = config.trainer if side_by_side == 1 else on_gpu_of_job(config.trainer, own.job.num)
    return dataclasses.replace(config, trainer=trainer, is_trial=search.is_optuna(own))


def prepare_job(composed: DictConfig) -> None:
    """Fills the cache with the features of the cohort, or of one shard of it."""
    with _as_a_job(), quiet_lightning():
        config = dataclasses.replace(_resolved(composed, read=["shard", "shards"]), fold="none", subject=None)
        if not 0 <= config.shard < config.shards:
            raise InputError(f"shard={config.shard} does not suit shards={config.shards}. Shards count from 0.")
        device = build_trainer(config.trainer, Path(config.output_dir, "none")).strategy.root_device
        data = build_data(config, str(device))
        data.features.compute(data.cohort.entries[config.shard :: config.shards])
        print(f"Shard {config.shard} of {config.shards} is in {data.features.cache.folder}")


def run_search(arguments: Sequence[str]) -> None:
    """Runs the trials of a command line with `hparams_search` as sweeps, and tests what they chose."""
    search.require_extra()
    _find_users_files()
    folder = _config_dir(arguments)
    prepared = _for_hydra(["--multirun", *arguments])
    overrides = [word for word in prepared if not word.startswith("-") and word != folder]
    flags = ["--multirun", *(["--config-dir", folder] if folder else [])]
    try:
        search.Search(overrides, folder).run(lambda of_trials: launch("train", train_job, [*flags, *of_trials]))
    except HYDRA_ERRORS as error:
        raise explain(error, overrides, folder) from None
