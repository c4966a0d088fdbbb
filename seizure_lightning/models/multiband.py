"""The multiband detector: one small network for every channel, pooled over channels, under a two-state HMM."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, pad

from seizure_lightning.data.rare_seizures import RareSeizureCrops
from seizure_lightning.errors import InputError, require_choice, require_number
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.features.multiband.extractor import COLUMNS, SLOTS
from seizure_lightning.models.gradients import GradientDetector
from seizure_lightning.models.optimizers import ONE_CYCLE_ADAMW
from seizure_lightning.nn.multiband import Network
from seizure_lightning.ops.hmm import filter_onwards, forward_backward, forward_filter

_CROP = 40  # seconds
_BATCHES_IN_EPOCH = 25
_SEIZURE_SHARE = 0.5  # of the crops
_LABEL_DOUBT = 0.01  # marks are not exact to the second


class MultibandDetector(GradientDetector):
    """Scores each channel, pools the channels without regard to their order or number, and smooths by forward-backward.

    Args:
        shape: (channel slots, columns), from `features=multiband`.
        width: The hidden units of each network.
        members: The networks that learn apart, and whose evidence is averaged.
        without: The groups of columns to hide, for ablations.
        hmm: False scores each second by the network alone.
        epochs: How long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        batch_size: The crops of 40 s in a batch.
        lr: The peak of the one-cycle schedule of AdamW.
        weight_decay: AdamW's, on the matrices alone.
        jitter: How far training shifts and stretches the features at random.
        **training: The other arguments of a `GradientDetector`. The defaults are AdamW and `OneCycleLR`.
    """

    name = "multiband"
    can_be_causal = True
    context = 9
    post_settings = PostSettings(threshold=0.5)
    shown: Tensor

    def __init__(
        self,
        shape: Sequence[int],
        width: int = 16,
        members: int = 3,
        without: Sequence[str] = (),
        hmm: bool = True,
        epochs: int = 30,
        batch_size: int = 16,
        lr: float = 0.01,
        weight_decay: float = 0.1,
        jitter: float = 0.5,
        **training: Any,
    ) -> None:
        sampling = RareSeizureCrops(_CROP, batch_size, _BATCHES_IN_EPOCH, _SEIZURE_SHARE, patient_share=None)
        super().__init__(shape, sampling, epochs, lr, weight_decay=weight_decay, **ONE_CYCLE_ADAMW | training)
        if self.shape != (SLOTS, sum(COLUMNS.values())):
            raise InputError(f"model=multiband cannot use feature rows shaped {self.shape}. Try features=multiband.")
        for key, value in [("width", width), ("members", members), ("batch_size", batch_size)]:
            require_number(f"model.{key}", value, 1, whole=True)
        require_number("model.jitter", jitter)
        for group in without:
            require_choice("model.without", group, list(COLUMNS)[1:])
        shown = [float(group not in without) for group, count in COLUMNS.items() for _ in range(count)]
        self.register_buffer("shown", torch.tensor([0, *shown[1:]]) / 2)
        self.networks = nn.ModuleList(Network(shape[1], width, jitter, self.is_causal) for _ in range(members))
        if self.is_causal:
            self.context = 2 * self.context
        self.switching = nn.Parameter(torch.tensor(-3.5))  # the log odds that a second's state is not the last one's
        self.log_weight = nn.Parameter(torch.tensor(-1.0))  # of a second's evidence, which its neighbours share

    def forward(self, rows: Tensor) -> list[Tensor]:
        """Returns what each network gives for rows (batch, seconds, *shape), stacked along a first axis."""
        return [torch.stack(parts) for parts in zip(*(network(rows, self.shown) for network in self.networks))]

    def _chain(self, evidence: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the HMM's log-probabilities for some evidence. Both states last equally long, so add no prior."""
        transition = (self.switching * (1 - torch.eye(2, device=evidence.device))).log_softmax(1)
        emission = pad((evidence * self.log_weight.exp()).unsqueeze(-1), (1, 0))
        return torch.zeros_like(transition[0]), transition, emission

    def log_odds(self, evidence: Tensor) -> Tensor:
        """Returns the log odds of a seizure, shaped (..., seconds)."""
        if not self.hparams["hmm"]:
            return evidence
        passes = forward_filter if self.is_causal else forward_backward
        return passes(*self._chain(evidence), log=True).posterior.diff().squeeze(-1)

    def batch_loss(self, batch: Sequence[Tensor]) -> Tensor:
        """Returns the mean cross-entropy of the HMM's output, of the evidence, and of its part from single channels."""
        rows, labels, *_ = batch
        evidence, direct, _ = (part.float() for part in self(rows))
        target = (labels * (1 - 2 * _LABEL_DOUBT) + _LABEL_DOUBT).expand_as(evidence)
        outputs = (self.log_odds(evidence), evidence, direct)
        return torch.stack([binary_cross_entropy_with_logits(output, target) for output in outputs]).mean()

    def encode(self, rows: Tensor) -> Tensor:
        """Returns the mean evidence and each channel's share in it, shaped (seconds, 1 + slots)."""
        evidence, _, shares = (part.mean(0) for part in self(rows.unsqueeze(0)))
        return torch.cat([evidence.T, shares.squeeze(0)], 1)

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns the posterior of a seizure and the channels' shares, shaped (seconds, 1 + slots)."""
        evidence, shares = encoded.double().split([1, SLOTS], 1)
        return torch.cat([self.log_odds(evidence.squeeze(1)).sigmoid().unsqueeze(1), shares], 1)

    def decode_causal(self, encoded: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """Returns what `decode` does, and the HMM's prediction for the next second as the state."""
        if not self.hparams["hmm"]:
            return self.decode(encoded), None
        evidence, shares = encoded.double().split([1, SLOTS], 1)
        initial, transition, emission = self._chain(evidence.squeeze(1))
        known, state = filter_onwards(initial if state is None else state, transition, emission)
        return torch.cat([known.diff().sigmoid(), shares], 1), state
