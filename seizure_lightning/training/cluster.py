"""Keeping Lightning from acting on a cluster's variables and signals in ways that would harm a run."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment, SLURMEnvironment

from seizure_lightning.devices import pick_device


def working_accelerator(arguments: Mapping[str, Any]) -> Any:
    """Returns the accelerator that `trainer.accelerator` means here, having checked that it can compute."""
    name = arguments.get("accelerator", "auto")
    if name == "gpu":
        name = "mps" if torch.backends.mps.is_available() and not torch.cuda.is_available() else "cuda"
    return pick_device(name).type if name in ("auto", "cuda", "mps") else name


def _processes(arguments: Mapping[str, Any]) -> int:
    devices = arguments.get("devices", 1)
    if devices in ("auto", -1, "-1"):
        devices = torch.cuda.device_count() if arguments["accelerator"] == "cuda" else 1
    if "," in str(devices) and not isinstance(devices, list):
        devices = devices.split(",")
    count = len(devices) if isinstance(devices, list) else int(devices)
    return count * int(arguments.get("num_nodes", 1))


def environment_for(arguments: Mapping[str, Any]) -> ClusterEnvironment | None:
    """Returns the environment for a trainer with these arguments under Slurm, and None elsewhere.

    Left to itself, Lightning takes Slurm's tasks for its processes even if their numbers differ, and requeues a job
    from a checkpoint that knows nothing of folds. A requeued job of ours goes on from its own checkpoints.
    """
    if "SLURM_NTASKS" not in os.environ:
        return None
    processes = _processes(arguments)
    if processes > 1 and int(os.environ["SLURM_NTASKS"]) == processes:
        return SLURMEnvironment(auto_requeue=False)
    return LightningEnvironment()


def on_gpu_of_job(arguments: Mapping[str, Any], number: int) -> dict[str, Any]:
    """Returns a trainer's arguments for a sweep's job, so that jobs side by side take turns on the GPUs."""
    count = torch.cuda.device_count()
    if count > 1 and arguments.get("devices") == 1 and working_accelerator(arguments) == "cuda":
        return {**arguments, "devices": [number % count]}
    return dict(arguments)


def _can_set_handlers() -> bool:
    return threading.current_thread() is threading.main_thread()


class KeepSignalHandlers(pl.Callback):
    """Undoes Lightning's handling of SIGTERM, which ends a process in silence and with the exit code 0.

    The command's own handler then reports the signal, and submitit's lets a job live until it is requeued.
    """

    def setup(self, trainer: pl.Trainer, model: pl.LightningModule, stage: str) -> None:
        """Notes the handler, before Lightning replaces it."""
        self._handler = signal.getsignal(signal.SIGTERM)

    def _restore(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if _can_set_handlers() and self._handler is not None:
            signal.signal(signal.SIGTERM, self._handler)

    on_sanity_check_start = on_train_start = on_test_start = _restore

    def on_exception(self, trainer: pl.Trainer, model: pl.LightningModule, exception: BaseException) -> None:
        """Ends the further processes of DDP, which would otherwise wait for this one."""
        if trainer.strategy.launcher is not None and trainer.is_global_zero:
            trainer.strategy.launcher.kill(signal.SIGTERM)


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Lets Ctrl-C within a trainer come out as the `KeyboardInterrupt` that it is, where Lightning would exit."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as error:
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        if _can_set_handlers() and handler is not None:  # Lightning has turned Ctrl-C off
            signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
