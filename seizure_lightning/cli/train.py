"""Train and test a detector. Takes overrides such as model=rllgmn fold=3."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from seizure_lightning.console import say
from seizure_lightning.errors import InputError

_ONLY_TO_LOOK = {"--help", "-h", "--hydra-help", "--cfg", "-c", "--info", "-i"}  # flags of Hydra's that run nothing


def _train(job: Any) -> float | None:
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    from seizure_lightning.training.cross_validation import run_job

    if HydraConfig.get().mode == RunMode.MULTIRUN:
        return _train_in_sweep(job, HydraConfig.get())
    run_job(job, Path(str(job.values["output_dir"])).expanduser())
    return None


def _train_in_sweep(job: Any, hydra: Any) -> float | None:
    """Runs one job of a sweep. If that is a search's trial, this returns its objective."""
    from seizure_lightning.devices import share_cores
    from seizure_lightning.results.run_folder import record_failure
    from seizure_lightning.training import search
    from seizure_lightning.training.cluster import gpu_for_job
    from seizure_lightning.training.cross_validation import run_job

    folder = Path(hydra.runtime.output_dir)
    side_by_side = hydra.launcher.get("n_jobs", 1)
    try:
        uses_ddp = str(job.values["trainer"].get("strategy")).startswith("ddp")
        if uses_ddp and int(os.environ.get("SLURM_NTASKS", 1)) == 1:
            raise InputError("DDP starts its processes by running the command again, so it cannot sweep. Drop -m.")
        share_cores(side_by_side, hydra.launcher.get("cpus_per_task"))
        gpu = None if side_by_side == 1 else gpu_for_job(hydra.job.num)
        is_trial = search.is_optuna(hydra)
        metrics = run_job(job, folder, Path(hydra.sweep.dir), gpu, is_trial)
        objective = search.objective_of(metrics) if is_trial and metrics else None
    except Exception as error:
        record_failure(folder, str(error))
        say(f"{folder.name} failed: {(str(error).splitlines() or [repr(error)])[0]}")
        raise
    if metrics is not None:  # the further processes of DDP have none
        record_failure(folder, None)
    return objective


def _search(arguments: Sequence[str]) -> None:
    from seizure_lightning.cli.hydra_command import launch, overrides_and_config_dir
    from seizure_lightning.training import search
    from seizure_lightning.training.compose import HYDRA_ERRORS, explain

    search.require_extra()
    overrides, config_dir = overrides_and_config_dir(arguments)
    flags = ["--multirun", *(["--config-dir", config_dir] if config_dir else [])]
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # where a user's own model file lies
    try:
        search.Search(overrides, config_dir).run(lambda of_trials: launch("train", _train, [*flags, *of_trials]))
    except HYDRA_ERRORS as error:
        raise explain(error, overrides, config_dir) from None


def run(arguments: Sequence[str]) -> None:
    """Runs the command with Hydra's command line."""
    from seizure_lightning.cli.hydra_command import launch

    is_search = any(word.startswith("hparams_search=") and word != "hparams_search=null" for word in arguments)
    if is_search and _ONLY_TO_LOOK.isdisjoint(arguments):
        _search(arguments)
    else:
        launch("train", _train, arguments)
