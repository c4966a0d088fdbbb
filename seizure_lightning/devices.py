"""Choosing a device to compute on, and sharing a machine between jobs."""

import os
from functools import cache

import torch

from seizure_lightning.errors import InputError, warn

NO_FLOAT64 = "Apple's GPUs (mps) lack the float64 arithmetic that the features need."


@cache
def _cuda_fault(index: int | None) -> str | None:
    """Returns why a GPU cannot compute, or None if it can.

    It runs a real kernel, because torch reports a GPU as available even if it was built without code for it.
    """
    try:
        torch.ones(2, device="cuda" if index is None else f"cuda:{index}").mul(2).sum().item()
    except (RuntimeError, AssertionError) as error:
        return str(error).partition("\n")[0]
    return None


def pick_device(name: str | torch.device = "auto") -> torch.device:
    """Returns the device called `name`, having checked that it works.

    Args:
        name: A torch device such as "cpu" or "cuda:1". With "auto", a GPU is taken if one works, and else the CPU.
    """
    if name == "auto":
        if not torch.cuda.is_available():
            return torch.device("cpu")
        if fault := _cuda_fault(None):
            warn(f"This torch cannot compute on the GPU ({fault}), so the CPU is used. Install a torch built for it.")
            return torch.device("cpu")
        return torch.device("cuda")

    try:
        device = torch.device(name)
    except RuntimeError:
        raise InputError(f"The device {name} is not known. Use cpu, cuda or auto.") from None
    if device.type == "mps":
        raise InputError(f"{NO_FLOAT64} Use cpu, or auto.")
    if device.type == "cuda" and (fault := _cuda_fault(device.index)):
        raise InputError(f"The device {name} is not available ({fault}). Use cpu, or auto.")
    try:
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError, ImportError):
        raise InputError(f"The device {name} is not available. Use cpu, or auto.") from None
    return device


def share_cores(jobs: int, most: int | None = None) -> None:
    """Limits torch's threads, so that parallel jobs together use no more cores than this process may.

    Args:
        jobs: The number of jobs side by side. As in joblib, -1 means one for each core.
        most: A further limit on each job's threads, such as Slurm's `cpus_per_task`.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if jobs < 1:
        jobs = max(1, cores + 1 + jobs)
    fair_share = max(1, cores // jobs)
    torch.set_num_threads(min(torch.get_num_threads(), fair_share, most or cores))
