"""Spreading a folder's recordings over the jobs of a cluster, through submitit."""

import importlib.util
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from seizure_lightning.console import say, track
from seizure_lightning.errors import InputError, missing_extra, require_count
from seizure_lightning.workers import warn_again, with_warnings

_DEFAULTS = {"name": "detect", "timeout_min": 240, "cpus_per_task": 4, "mem_gb": 16}
_OF_ANY_CLUSTER = {*_DEFAULTS, "gpus_per_node"}  # submitit wants "slurm_" before all other settings


@dataclass(frozen=True)
class Cluster:
    """Where and how a folder's recordings are scored.

    Attributes:
        launcher: "slurm", or "local" for processes on this machine.
        jobs: How many jobs share the recordings.
        settings: Those of each job, by submitit's names, such as `partition`.
        device: What each job computes on: "cpu", "cuda" or "auto".
    """

    launcher: str
    jobs: int
    settings: Mapping[str, int | str]
    device: str

    def __post_init__(self) -> None:
        require_count("--jobs", self.jobs)
        if importlib.util.find_spec("submitit") is None:
            raise missing_extra("slurm", "--launcher")

    def _submit(self, job: Callable[[Any], Any], shares: Sequence[Any], logs: Path) -> list[Any]:
        import submitit

        own = {key if key in _OF_ANY_CLUSTER else f"slurm_{key}": value for key, value in self.settings.items()}
        try:
            executor = submitit.AutoExecutor(logs, cluster=self.launcher)
            executor.update_parameters(**_DEFAULTS | own)
            return executor.map_array(job, shares)
        except (RuntimeError, NameError, ValueError, AssertionError) as error:  # of submitit's checks, or of sbatch
            cause = " ".join(str(error).split())[:300]
            raise InputError(f"The jobs cannot be submitted: {cause} Check --launcher and --slurm.") from None

    def spread(self, work: Callable[[Any], Iterable[Any]], paths: Sequence[Path], logs: Path) -> Iterator[Any]:
        """Yields what `work(paths)` would, with its warnings, while each job does it for a share of the paths."""

        def job(share: Sequence[Path]) -> tuple[list[Any], list[Warning | str]]:
            return with_warnings(lambda: list(work(share)))

        count = min(self.jobs, len(paths))
        shares = [paths[len(paths) * index // count : len(paths) * (index + 1) // count] for index in range(count)]
        jobs = self._submit(job, shares, logs)
        say(f"{count} jobs are submitted, with their logs in {logs}. This command waits for them.")
        try:
            for submitted in track(jobs, "Jobs"):
                if (error := submitted.exception()) is not None:
                    raise InputError(
                        f"The job {submitted.job_id} has failed ({type(error).__name__}), as {submitted.paths.stderr} "
                        "tells. Mend that, and run the command again. It goes on from here."
                    )
                results, messages = submitted.result()
                warn_again(messages)
                yield from results
        finally:
            for submitted in jobs:
                if not submitted.done():
                    submitted.cancel(check=False)
