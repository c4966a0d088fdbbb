"""The base class of detectors that are fitted by expectation-maximisation (EM)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from seizure_lightning.data.sampling import Sampling
from seizure_lightning.errors import require_count, require_positive
from seizure_lightning.models.base import Detector
from seizure_lightning.models.in_trainer import gather, log_for_epoch
from seizure_lightning.ops.precision import full_precision


class EMDetector(Detector):
    """A detector for which an epoch is one iteration of EM. A subclass writes `e_step`, `m_step` and `encode`.

    The E-step's sums are added up over all batches and processes, so the data never has to fit in memory.

    Args:
        shape: The shape of one second's features.
        sampling: How the data is gone through, such as `EveryChunk` from `seizure_lightning.data.sampling`.
        max_iter: The most iterations.
        tol: EM stops when the log-likelihood that `m_step` returns changes by less.
    """

    fit_phase = "em"
    last_log_likelihood: Tensor

    def __init__(self, shape: Sequence[int], sampling: Sampling, max_iter: int = 50, tol: float = 1e-3) -> None:
        super().__init__(shape)
        require_count("model.max_iter", max_iter)
        require_positive("model.tol", tol)
        self.sampling = sampling
        self.epochs = self.max_iter = max_iter
        self.tol = tol
        self._sums: Tensor | None = None
        self.register_buffer("last_log_likelihood", torch.tensor(-torch.inf, dtype=torch.float64), persistent=False)

    def e_step(self, batch: Any) -> Tensor:
        """Returns a batch's sufficient statistics, as a tensor that has the same shape for every batch."""
        raise NotImplementedError

    def m_step(self, sums: Tensor) -> float:
        """Updates the model from the sum of all `e_step` results, and returns the mean log-likelihood before it."""
        raise NotImplementedError

    def on_train_epoch_start(self) -> None:
        """Begins an iteration. The first has no earlier one to compare with, even if the model was fitted before."""
        if self.current_epoch == 0:
            self.last_log_likelihood.fill_(-torch.inf)
        self._sums = None

    def training_step(self, batch: Any, index: int) -> Tensor:
        """Adds the batch's statistics to the sums. After the epoch's last batch, it takes the M-step."""
        is_padding = isinstance(batch, tuple) and len(batch) == 0
        ends_epoch = index + 1 == self.trainer.num_training_batches or self.global_step + 1 == self.trainer.max_steps
        with torch.no_grad(), full_precision(self.device):
            if not is_padding:
                statistics = self.e_step(batch)
                self._sums = statistics if self._sums is None else self._sums + statistics
            if ends_epoch:
                self._end_iteration()
        return self.idle_loss()

    def _end_iteration(self) -> None:
        of_processes = gather(self.trainer, [] if self._sums is None else [self._sums.cpu()])
        log_likelihood = self.m_step(torch.stack(of_processes).sum(0).to(self.device))
        log_for_epoch(self, "em/log_likelihood", log_likelihood, prog_bar=True)
        has_converged = abs(log_likelihood - float(self.last_log_likelihood)) < self.tol
        if has_converged or self.current_epoch + 1 >= self.max_iter:
            self.trainer.should_stop = True
        self.last_log_likelihood.fill_(log_likelihood)
