"""seizure-lightning's default launcher, which runs a sweep of small models on all cores.

Hydra takes plugins only from this folder, and imports them in every program. So torch is imported only when needed.
"""

import contextlib
import io
import sys
from collections.abc import Sequence
from typing import Any

from hydra._internal.core_plugins.basic_launcher import BasicLauncher
from hydra.core.config_store import ConfigStore
from hydra.core.utils import JobReturn

#: The modules whose models gain nothing from a second thread, and need little memory.
_SMALL = {f"seizure_lightning.models.{module}" for module in ("rllgmn", "mlp", "lstm")}

ConfigStore.instance().store("cores", {"_target_": f"{__name__}.CoresLauncher"}, "hydra/launcher")


class CoresLauncher(BasicLauncher):
    """Runs jobs side by side if all train small models on the CPU, and else one after another."""

    def _is_small(self, overrides: Sequence[str]) -> bool:
        import torch

        context: Any = self.hydra_context
        job = context.config_loader.load_sweep_config(self.config, list(overrides))
        is_on_cpu = job.trainer.accelerator == "cpu" or not torch.cuda.is_available()
        return is_on_cpu and job.trainer.devices == 1 and str(job.model._target_).rpartition(".")[0] in _SMALL

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        """Runs the jobs, and prints what each says in their order."""
        import torch

        from seizure_lightning import workers
        from seizure_lightning.console import say

        in_turn = super().launch
        count = min(len(job_overrides), workers.worker_count(torch.device("cpu")))
        if count < 2 or not all(map(self._is_small, job_overrides)):
            return in_turn(job_overrides, initial_job_idx)

        def run(index: int) -> tuple[JobReturn, str, str]:
            with (
                contextlib.redirect_stdout(io.StringIO()) as printed,
                contextlib.redirect_stderr(io.StringIO()) as said,
            ):
                (job,) = in_turn([job_overrides[index]], initial_job_idx + index)
            return job, printed.getvalue(), said.getvalue()

        say(f"The {len(job_overrides)} jobs run {count} at a time. What each prints follows once it has ended.")
        jobs = []
        for job, printed, said in workers.side_by_side(run, range(len(job_overrides)), "Jobs", count):
            sys.stderr.write(said)
            sys.stdout.write(printed)
            jobs.append(job)
        return jobs
