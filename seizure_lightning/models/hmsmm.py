"""The hidden Markov scale mixture model of Furui et al. (2021), and the two baselines that are parts of it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.data.datamodule import Stage
from seizure_lightning.data.sampling import EveryPiece, RandomCrops
from seizure_lightning.data.series import Series
from seizure_lightning.errors import require_number
from seizure_lightning.evaluation.timeline import true_runs
from seizure_lightning.models.base import Detector
from seizure_lightning.models.emissions import StudentEmissions
from seizure_lightning.ops import scan
from seizure_lightning.ops.hmm import forward_backward

PRE, SEIZURE, POST = range(3)
_SAMPLES = 1 << 15  # scored at once


class HMSMM(Detector):
    """Every sample is in one of three states, which follow each other in a cycle: before, in and after a seizure.

    A second's score is the mean of its samples' seizure posterior. Several bands are independent given the state.

    Args:
        shape: (bands, rank, samples in a second).
        post_seizure: seconds that the third state lasts, and at most half the way to the next seizure.
        pseudo_count: added to every allowed transition and to every first state.
        max_iter, tol: EM stops when the log-likelihood of a sample gains less than `tol`.
        fine_tune: the most epochs of gradient descent on the labels' posterior, after EM. 0 is the paper's.
    """

    name = "hmsmm"
    heavy_tails = True
    allowed: Tensor

    def __init__(
        self,
        shape: Sequence[int],
        post_seizure: int = 120,
        pseudo_count: float = 1.0,
        max_iter: int = 50,
        tol: float = 1e-3,
        fine_tune: int = 0,
        lr: float = 0.01,
    ) -> None:
        super().__init__(shape)
        self.require_axes(3, "samples")
        for key, value, least in [
            ("post_seizure", post_seizure, 0),
            ("max_iter", max_iter, 1),
            ("fine_tune", fine_tune, 0),
        ]:
            require_number(f"model.{key}", value, least, whole=True)
        for key, number in [("pseudo_count", pseudo_count), ("tol", tol), ("lr", lr)]:
            require_number(f"model.{key}", number, 1e-12)
        self.emissions = StudentEmissions(3, shape[0], shape[1], self.heavy_tails)
        self.initial = nn.Parameter(torch.zeros(3, dtype=torch.float64))
        self.transition = nn.Parameter(torch.zeros(3, 3, dtype=torch.float64))
        self.register_buffer("allowed", (torch.eye(3) + torch.eye(3).roll(1, 1)) > 0)
        self._likelihood = -math.inf

    def states(self, series: Series) -> np.ndarray:
        """The state of each second, from the labels that this side of the split may see."""
        seizures = true_runs(series.seizure & series.timeline(series.seizure).counted)
        states = np.where(series.seizure, SEIZURE, PRE)
        for (_, end), following in zip(seizures, [*(onset for onset, _ in seizures[1:]), math.inf]):
            states[end : end + int(min(self.hparams["post_seizure"], (following - end) / 2))] = POST
        return states

    def chain(self) -> tuple[Tensor, Tensor]:
        """Log-probabilities of the first state, and of the transitions from one sample to the next."""
        return self.initial.log_softmax(0), self.transition.masked_fill(~self.allowed, -torch.inf).log_softmax(1)

    @torch.no_grad()
    def prepare(self, train: Sequence[Series], seed: int) -> None:
        first, moves, seconds = np.zeros(3), np.zeros((3, 3)), np.zeros(3)
        for series in train:
            states = self.states(series)
            for run in (states[a:b] for a, b in series.runs):
                first[run[0]] += 1
                seconds += np.bincount(run, minlength=3)
                np.add.at(moves, (run[:-1], run[1:]), 1)
        moves += np.diag(seconds * (self.shape[2] - 1))
        moves[SEIZURE, POST] += moves[SEIZURE, PRE]  # where no second was left for the third state
        self._count(first, moves, seconds)

    def _count(self, first: np.ndarray, moves: np.ndarray, seconds: np.ndarray) -> None:
        self.initial.copy_(torch.from_numpy(first + self.hparams["pseudo_count"]).log())
        self.transition.copy_(torch.from_numpy(moves + self.hparams["pseudo_count"]).log())

    def stages(self) -> Sequence[Stage]:
        em = Stage(EveryPiece(self.states), self.hparams["max_iter"] if self.heavy_tails else 1, "em", exact=True)
        crops = RandomCrops(length=10, batch_size=8, per_epoch=10, seizure_share=0.5)
        tuning = Stage(crops, self.hparams["fine_tune"], "fine_tune", validation=0.25, patience=3, keep_start=True)
        return [em, tuning] if self.hparams["fine_tune"] else [em]

    def configure_optimizers(self) -> Any:
        return None if self.stage == "em" else torch.optim.Adam(self.parameters(), self.hparams["lr"])

    def training_step(self, batch: Any, index: int) -> Tensor | None:
        if self.stage != "em":
            return self.validation_step(batch, index)
        if batch:
            self.emissions.collect(batch[0].movedim(0, 2).flatten(2), batch[1])
        if index + 1 == self.trainer.num_training_batches:
            likelihood = self.emissions.maximise(lambda sums: self.trainer.strategy.reduce(sums, reduce_op="sum"))
            self.log("log_likelihood", likelihood)
            self.trainer.should_stop = abs(likelihood - self._likelihood) < self.hparams["tol"]
            self._likelihood = likelihood
        return None

    def validation_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        """The cross-entropy of each second's label under its score."""
        rows, seizure = batch
        emission = self.emissions(rows.permute(2, 3, 0, 1, 4).flatten(2)).T.unflatten(0, (len(rows), -1))
        states = self._log_posterior(emission).unflatten(1, (rows.shape[1], -1)).logsumexp(2) - math.log(self.shape[2])
        pre, ictal, post = states.unbind(-1)
        return -torch.where(seizure == 1, ictal, torch.logaddexp(pre, post)).mean()

    def _log_posterior(self, emission: Tensor) -> Tensor:
        return forward_backward(*self.chain(), emission, log=True).posterior

    def _by_second(self, rows: Tensor) -> Tensor:
        """Log emissions (states, seconds, samples)."""
        return self.emissions(rows.movedim(0, 2).flatten(2)).unflatten(1, (len(rows), -1))

    def encode(self, rows: Tensor) -> Tensor:
        """Each second's transfer matrix, and its expected share of seizure between each pair of states at its ends."""
        transition, parts = self.chain()[1].clamp(min=scan.NEVER).view(3, 3, 1, 1), []
        share = (torch.arange(3, device=rows.device) == SEIZURE).double().view(3, 1, 1, 1) / self.shape[2]
        for part in rows.split(max(1, _SAMPLES * (32 if rows.is_cuda else 1) // self.shape[2])):
            steps = self._by_second(part).unsqueeze(1) + transition
            parts.append(torch.stack(scan.product_with_count(steps, share.expand_as(steps))))
        return torch.cat(parts, -1).movedim(-1, 0)

    def decode(self, encoded: Tensor) -> Tensor:
        matrices, shares = encoded.movedim(0, -1).unbind(0)
        before, after, _ = scan.messages(self.chain()[0].unsqueeze(1), matrices)
        ends = (before.unsqueeze(1) + matrices + after).flatten(0, 1).softmax(0)
        return (ends * shares.flatten(0, 1)).sum(0).clamp(0, 1)


class GHMM(HMSMM):
    """The same chain with Gaussian emissions."""

    name = "ghmm"
    heavy_tails = False


class SMM(HMSMM):
    """The same emissions without a chain: each sample is judged alone, with the states' shares as its prior."""

    name = "smm"

    def _count(self, first: np.ndarray, moves: np.ndarray, seconds: np.ndarray) -> None:
        super()._count(seconds * self.shape[2], moves, seconds)

    def _log_posterior(self, emission: Tensor) -> Tensor:
        return (emission + self.initial).log_softmax(-1)

    def encode(self, rows: Tensor) -> Tensor:
        return self._log_posterior(self._by_second(rows).movedim(0, -1)).select(-1, SEIZURE).exp().mean(1)

    def decode(self, encoded: Tensor) -> Tensor:
        return encoded
