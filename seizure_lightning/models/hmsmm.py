"""The hidden Markov scale mixture model of Furui et al. (2021), and the two baselines that are parts of it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import EveryChunk, RandomCrops
from seizure_lightning.data.stage import Stage
from seizure_lightning.errors import require_count, require_positive
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.intervals import intervals_of, mask_of
from seizure_lightning.models.em import EMDetector
from seizure_lightning.models.emissions import StudentEmissions
from seizure_lightning.ops import scan
from seizure_lightning.ops.hmm import forward_backward, forward_filter

STATES = 3
PRE, SEIZURE, POST = range(STATES)
_SAMPLES_AT_ONCE = {"cpu": 1 << 15, "cuda": 1 << 20}
_FINE_TUNING = "fine_tune"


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


def _as_samples(rows: Tensor) -> Tensor:
    """Returns rows (seconds, bands, D, samples in a second) as one signal (bands, D, samples)."""
    return rows.movedim(0, 2).flatten(2)


class HMSMM(EMDetector):
    """Every sample is in one of three states, which follow each other in a cycle: before, in and after a seizure.

    Each state emits a multivariate Student-t. A second's score is the mean of its samples' posterior of a seizure.

    Args:
        shape: (bands, rank, samples in a second). Several bands are independent given the state.
        post_seizure: The seconds that the third state lasts, and at most half the way to the next seizure.
        pseudo_count: Added to the count of every allowed transition and of every first state.
        max_iter: The most iterations of EM.
        tol: EM stops when the log-likelihood of a sample gains less, in nats.
        fine_tune: The most epochs of gradient descent on the labels' posterior, after EM. The paper has none.
        lr: Adam's learning rate in those epochs.
    """

    name = "hmsmm"
    can_be_causal = True
    post_settings = PostSettings(smooth=5, threshold=0.5)
    heavy_tails = True
    allowed: Tensor  # whether each transition may happen, shaped (from, to)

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
        self.lr = lr
        bands, rank, self.samples_in_second = shape
        self.emissions = StudentEmissions(STATES, bands, rank, self.heavy_tails)
        self.initial = nn.Parameter(torch.zeros(STATES, dtype=torch.float64))
        self.transition = nn.Parameter(torch.zeros(STATES, STATES, dtype=torch.float64))
        stay = torch.eye(STATES, dtype=torch.bool)
        self.register_buffer("allowed", stay | stay.roll(1, dims=1))

    def states(self, recording: RecordingFeatures) -> np.ndarray:
        """Returns the state of each second of a labelled recording, shaped (seconds,)."""
        return states_of(recording, self.post_seizure)

    def chain(self) -> tuple[Tensor, Tensor]:
        """Returns the log-probabilities of the first state (3,), and of the transitions between samples (3, 3)."""
        return self.initial.log_softmax(0), self.transition.masked_fill(~self.allowed, -torch.inf).log_softmax(1)

    # Fitting

    @torch.no_grad()
    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Counts the first states and the transitions, which the labels give outright."""
        first = np.zeros(STATES)
        seconds = np.zeros(STATES)
        moves = np.zeros((STATES, STATES))
        for recording in train:
            states = self.states(recording)
            for start, stop in recording.runs:
                run = states[start:stop]
                first[run[0]] += 1
                seconds += np.bincount(run, minlength=STATES)
                np.add.at(moves, (run[:-1], run[1:]), 1)
        moves += np.diag(seconds * (self.samples_in_second - 1))  # within a second, the state stays
        moves[SEIZURE, POST] += moves[SEIZURE, PRE]  # where no second was left for the third state
        self.initial.copy_(torch.from_numpy(self._initial_counts(first, seconds) + self.pseudo_count).log())
        self.transition.copy_(torch.from_numpy(moves + self.pseudo_count).log())

    def _initial_counts(self, first: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        return first

    def e_step(self, batch: tuple[Tensor, int]) -> Tensor:
        """Returns the emissions' sums for rows that are all in one state."""
        rows, state = batch
        return self.emissions.statistics(_as_samples(rows), state)

    def m_step(self, sums: Tensor) -> float:
        """Updates the emissions, and returns the mean log-likelihood of a sample."""
        return self.emissions.maximise(sums)

    def stages(self) -> Sequence[Stage]:
        """Returns EM, which Gaussians finish in one iteration, and the fine-tuning if there is any."""
        (em,) = super().stages()
        if not self.heavy_tails:
            em = em._replace(epochs=1)
        if self.fine_tune == 0:
            return [em]
        crops = RandomCrops(length=10, batch_size=8, per_epoch=10, seizure_share=0.5)
        return [em, Stage(crops, self.fine_tune, _FINE_TUNING, validation=0.25, patience=3, keep_start=True)]

    def configure_optimizers(self) -> Any:
        """Returns Adam for the fine-tuning, and an idle optimizer for EM."""
        if self.stage == _FINE_TUNING:
            return torch.optim.Adam(self.parameters(), self.lr)
        return super().configure_optimizers()

    def training_step(self, batch: Any, index: int) -> Tensor:
        """Takes a step of EM or of the fine-tuning."""
        if self.stage == _FINE_TUNING:
            return self._cross_entropy(*batch)
        return super().training_step(batch, index)

    def validation_step(self, batch: Any, index: int) -> Tensor | None:
        """Returns the fine-tuning's loss."""
        return self._cross_entropy(*batch) if self.stage == _FINE_TUNING else None

    def _cross_entropy(self, crops: Tensor, seizure: Tensor) -> Tensor:
        """Returns the cross-entropy of labels (batch, seconds) under the scores of crops (batch, seconds, *shape)."""
        batch, seconds = seizure.shape
        log_emission = self.emissions(_as_samples(crops.flatten(0, 1))).T.unflatten(0, (batch, -1))
        by_sample = self._log_posterior(log_emission).unflatten(1, (seconds, -1))
        pre, ictal, post = (by_sample.logsumexp(2) - math.log(self.samples_in_second)).unbind(-1)
        return -torch.where(seizure == 1, ictal, torch.logaddexp(pre, post)).mean()

    def _log_posterior(self, log_emission: Tensor) -> Tensor:
        passes = forward_filter if self.is_causal else forward_backward
        return passes(*self.chain(), log_emission, log=True).posterior

    # Scoring

    def _log_emission(self, rows: Tensor) -> Tensor:
        """Returns the log emissions of rows, shaped (states, seconds, samples in a second)."""
        return self.emissions(_as_samples(rows)).unflatten(1, (len(rows), -1))

    def encode(self, rows: Tensor) -> Tensor:
        """Returns two matrices for each second, shaped (seconds, 2, states, states), which sum up all its samples.

        Each has an entry for every state before the second and every state at its end. The first holds the
        log-probability of getting from one to the other, and the second the expected share of seizure on the way.
        """
        log_transition = self.chain()[1].clamp(min=scan.NEVER).view(STATES, STATES, 1, 1)
        is_seizure = torch.arange(STATES, device=rows.device) == SEIZURE
        share_of_sample = is_seizure.double().view(STATES, 1, 1, 1) / self.samples_in_second
        seconds_at_once = max(1, _SAMPLES_AT_ONCE["cuda" if rows.is_cuda else "cpu"] // self.samples_in_second)
        summaries = []
        for part in rows.split(seconds_at_once):
            steps = self._log_emission(part).unsqueeze(1) + log_transition
            summaries.append(torch.stack(scan.product_with_count(steps, share_of_sample.expand_as(steps))))
        return torch.cat(summaries, dim=-1).movedim(-1, 0)

    def decode(self, encoded: Tensor) -> Tensor:
        """Runs forward-backward over the seconds' matrices, and returns each second's share of seizure (seconds,)."""
        transfers, shares = encoded.movedim(0, -1).unbind(0)
        before, after, _ = scan.messages(self.chain()[0].unsqueeze(1), transfers)
        posterior_of_ends = (before.unsqueeze(1) + transfers + after).flatten(0, 1).softmax(0)
        return (posterior_of_ends * shares.flatten(0, 1)).sum(0).clamp(0, 1)

    def decode_causal(self, encoded: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """Runs the forward pass alone. Its state is the log-probability of each state after the last sample."""
        transfers, shares = encoded.movedim(0, -1).unbind(0)
        initial = self.chain()[0] if state is None else state
        before, _, _ = scan.messages(initial.unsqueeze(1), transfers)
        ends = (before.unsqueeze(1) + transfers).flatten(0, 1).log_softmax(0)
        scores = (ends.exp() * shares.flatten(0, 1)).sum(0).clamp(0, 1)
        return scores, ends.select(1, -1).view(STATES, STATES).logsumexp(0)


class GHMM(HMSMM):
    """The `HMSMM` with Gaussian emissions. It has the same arguments."""

    name = "ghmm"
    heavy_tails = False


class SMM(HMSMM):
    """The emissions of the `HMSMM` without its chain. Each sample is judged alone, with the states' shares as prior."""

    name = "smm"
    can_be_causal = True

    def _initial_counts(self, first: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        return seconds * self.samples_in_second

    def _log_posterior(self, log_emission: Tensor) -> Tensor:
        return (log_emission + self.initial).log_softmax(-1)

    def _cross_entropy(self, crops: Tensor, seizure: Tensor) -> Tensor:
        return super()._cross_entropy(crops, seizure) + self.idle_loss()  # DDP wants a gradient for the transitions

    def encode(self, rows: Tensor) -> Tensor:
        """Returns the mean posterior of a seizure (seconds,) over each second's samples."""
        log_posterior = self._log_posterior(self._log_emission(rows).movedim(0, -1))
        return log_posterior.select(-1, SEIZURE).exp().mean(1)

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns the scores as they are."""
        return encoded

    def decode_causal(self, encoded: Tensor, state: Tensor | None) -> tuple[Tensor, None]:
        """Returns the scores as they are."""
        return encoded, None
