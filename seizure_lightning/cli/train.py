"""Train and test a detector. Takes overrides such as model=rllgmn fold=3."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from seizure_lightning.console import say
from seizure_lightning.errors import InputError


def _train(job: Any) -> None:
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    from seizure_lightning.training.cross_validation import run_job

    if HydraConfig.get().mode == RunMode.MULTIRUN:
        _train_in_sweep(job, HydraConfig.get())
    else:
        run_job(job, Path(str(job.values["output_dir"])).expanduser())


def _train_in_sweep(job: Any, hydra: Any) -> None:
    from seizure_lightning.devices import share_cores
    from seizure_lightning.results.run_folder import record_failure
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
        is_first_process = run_job(job, folder, Path(hydra.sweep.dir), gpu) is not None
    except Exception as error:
        record_failure(folder, str(error))
        say(f"{folder.name} failed: {(str(error).splitlines() or [repr(error)])[0]}")
        raise
    if is_first_process:
        record_failure(folder, None)


def run(arguments: Sequence[str]) -> None:
    """Runs the command with Hydra's command line."""
    from seizure_lightning.cli.hydra_command import launch

    launch("train", _train, arguments)
