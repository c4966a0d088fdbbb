"""The hidden Markov scale mixture model of Furui et al. (2021), and the two baselines that are parts of it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import EveryChunk, RandomCrops
from seizure_lightning.errors import require_count, require_positive
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.intervals import intervals_of, mask_of
from seizure_lightning.models.em import EMDetector
from seizure_lightning.nn import hmsmm
from seizure_lightning.nn.hmsmm import POST, PRE, SEIZURE, STATES, as_samples
from seizure_lightning.ops.hmm import forward_backward, forward_filter


def states_of(recording: RecordingFeatures, post_seizure: int) -> np.ndarray:
    """Returns the state of each second, shaped (seconds,), from the labels that this side of the split may see.

    The third state lasts `post_seizure` seconds, and at most half the way to the next seizure.
    """
    seizures = intervals_of(recording.seizure & mask_of(recording.spans, recording.seconds))
    next_onsets = [*(onset for onset, _ in seizures[1:]), math.inf]
    states = np.where(recording.seizure, SEIZURE, PRE)
    for (_, end), next_onset in zip(seizures, next_onsets):
        length = int(min(post_seizure, (next_onset - end) / 2))
        states[end : end + length] = POST
    return states


class HMSMM(EMDetector):
    """The model of `nn/hmsmm.py`, fitted by EM. A second's score is the mean of its samples' posterior of a seizure.

    Args:
        shape: (bands, rank, samples in a second). Several bands are independent given the state.
        post_seizure: The seconds that the third state lasts, and at most half the way to the next seizure.
        pseudo_count: Added to the count of every allowed transition and of every first state.
        max_iter: The most iterations of EM.
        tol: EM stops when the log-likelihood of a sample gains less, in nats.
        fine_tune: The most epochs of gradient descent that the `train` command adds after EM. The paper has none.
            Under a trainer of your own, call `begin_fine_tuning` and fit again.
        lr: Adam's learning rate in those epochs.
    """

    name = "hmsmm"
    can_be_causal = True
    post_settings = PostSettings(smooth=5, threshold=0.5)
    heavy_tails = True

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
        super().__init__(shape, EveryChunk(partial(states_of, post_seizure=post_seizure)), max_iter, tol)
        self.require_axes(3, "samples")
        require_count("model.post_seizure", post_seizure, low=0)
        require_positive("model.pseudo_count", pseudo_count)
        require_count("model.fine_tune", fine_tune, low=0)
        require_positive("model.lr", lr)
        self.post_seizure = post_seizure
        self.pseudo_count = pseudo_count
        self.fine_tune = fine_tune
        self.lr = float(lr)
        bands, rank, self.samples_in_second = shape
        self.network = hmsmm.HMSMM(bands, rank, self.heavy_tails)
        if not self.heavy_tails:  # one iteration fits Gaussians
            self.epochs = self.max_iter = 1

    # Fitting

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Counts the first states and the transitions, which the labels give outright."""
        first = np.zeros(STATES)
        seconds = np.zeros(STATES)
        moves = np.zeros((STATES, STATES))
        for recording in train:
            states = states_of(recording, self.post_seizure)
            for start, stop in recording.runs:
                run = states[start:stop]
                first[run[0]] += 1
                seconds += np.bincount(run, minlength=STATES)
                np.add.at(moves, (run[:-1], run[1:]), 1)
        moves += np.diag(seconds * (self.samples_in_second - 1))  # within a second, the state stays
        moves[SEIZURE, POST] += moves[SEIZURE, PRE]  # where no second was left for the third state
        first_states = self._initial_counts(first, seconds) + self.pseudo_count
        self.network.set_chain(torch.from_numpy(first_states), torch.from_numpy(moves + self.pseudo_count))

    def _initial_counts(self, first: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        return first

    def e_step(self, batch: tuple[Tensor, int]) -> Tensor:
        """Returns the emissions' sums for rows that are all in one state."""
        rows, state = batch
        return self.network.emissions.statistics(as_samples(rows), state)

    def m_step(self, sums: Tensor) -> float:
        """Updates the emissions, and returns the mean log-likelihood of a sample."""
        return self.network.emissions.maximise(sums)

    def begin_fine_tuning(self) -> Self:
        """Makes the next `trainer.fit` one of gradient descent on the labels' posterior, and returns the model."""
        self.fit_phase = "fine_tune"
        self.sampling = RandomCrops(length=10, batch_size=8, per_epoch=10, seizure_share=0.5)
        self.epochs = self.fine_tune
        self.validation = 0.25
        self.patience = 3
        self.is_fine_tuned = True
        return self

    def begin_second_fit(self) -> bool:
        """Begins the fine-tuning, if `fine_tune` asks for one."""
        if self.fine_tune > 0:
            self.begin_fine_tuning()
        return self.fine_tune > 0

    def configure_optimizers(self) -> Any:
        """Returns an idle optimizer for EM, and Adam for the fine-tuning."""
        return (
            super().configure_optimizers() if self.fit_phase == "em" else torch.optim.Adam(self.parameters(), self.lr)
        )

    def training_step(self, batch: Any, index: int) -> Tensor:
        """Takes a step of EM or of the fine-tuning."""
        if self.fit_phase == "em":
            return super().training_step(batch, index)
        loss = self._cross_entropy(*batch)
        self.log("train/loss", loss, prog_bar=True, on_step=False, on_epoch=True, sync_dist=True)
        return loss

    def validation_step(self, batch: Any, index: int) -> Tensor | None:
        """Returns the fine-tuning's loss."""
        return None if self.fit_phase == "em" else self._cross_entropy(*batch)

    def _cross_entropy(self, crops: Tensor, seizure: Tensor) -> Tensor:
        """Returns the cross-entropy of labels (batch, seconds) under the scores of crops (batch, seconds, *shape)."""
        batch, seconds = seizure.shape
        log_emission = self.network.emissions(as_samples(crops.flatten(0, 1))).T.unflatten(0, (batch, -1))
        by_sample = self._log_posterior(log_emission).unflatten(1, (seconds, -1))
        pre, ictal, post = (by_sample.logsumexp(2) - math.log(self.samples_in_second)).unbind(-1)
        return -torch.where(seizure == 1, ictal, torch.logaddexp(pre, post)).mean()

    def _log_posterior(self, log_emission: Tensor) -> Tensor:
        passes = forward_filter if self.is_causal else forward_backward
        return passes(*self.network.chain(), log_emission, log=True).posterior

    # Scoring

    def encode(self, rows: Tensor) -> Tensor:
        """Returns two small matrices for each second, which sum up its samples."""
        return self.network.summarise(rows)

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns each second's share of seizure (seconds,)."""
        return self.network.join(encoded)

    def decode_causal(self, encoded: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """Returns those shares from the past alone, and the state to go on with."""
        return self.network.join_forward(encoded, state)


class GHMM(HMSMM):
    """The `HMSMM` with Gaussian emissions. It has the same arguments."""

    name = "ghmm"
    heavy_tails = False


class SMM(HMSMM):
    """The `HMSMM` without its chain, as in (17). Each sample is judged alone, with the states' shares as prior."""

    name = "smm"
    can_be_causal = True

    def _initial_counts(self, first: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        return seconds * self.samples_in_second

    def _log_posterior(self, log_emission: Tensor) -> Tensor:
        return (log_emission + self.network.initial).log_softmax(-1)

    def _cross_entropy(self, crops: Tensor, seizure: Tensor) -> Tensor:
        return super()._cross_entropy(crops, seizure) + self.idle_loss()  # DDP wants a gradient for the transitions

    def encode(self, rows: Tensor) -> Tensor:
        """Returns the mean posterior of a seizure (seconds,) over each second's samples."""
        log_posterior = self._log_posterior(self.network.log_emission(rows).movedim(0, -1))
        return log_posterior.select(-1, SEIZURE).exp().mean(1)

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns the scores as they are."""
        return encoded

    def decode_causal(self, encoded: Tensor, state: Tensor | None) -> tuple[Tensor, None]:
        """Returns the scores as they are."""
        return encoded, None
