"""The multiband detector: one small network for every channel, pooled over channels, under a two-state HMM."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, gelu, pad

from seizure_lightning.data.sampling import RandomCrops
from seizure_lightning.errors import InputError, require_choice, require_number
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.features.multiband.extractor import COLUMNS, SLOTS
from seizure_lightning.models.gradients import GradientDetector
from seizure_lightning.models.optimizers import ONE_CYCLE_ADAMW
from seizure_lightning.ops.hmm import filter_onwards, forward_backward, forward_filter

_ABSENT = 1e4  # is taken from the vote of a slot without a channel
_DROPPING_BAR = -1.3  # a channel is dropped if a normal number falls below this bar, ...
_DROPPING_SPREAD = 0.8  # ... which moves by so much from crop to crop

_CROP = 40  # seconds
_BATCHES_IN_EPOCH = 25
_SEIZURE_SHARE = 0.5  # of the crops
_LABEL_DOUBT = 0.01  # marks are not exact to the second


class _AlongTime(nn.Conv2d):
    """Convolves (batch, seconds, slots, width) in time. It repeats the ends, so nothing tells where a file begins."""

    def __init__(self, inputs: int, outputs: int, taps: int, causal: bool, spacing: int = 1) -> None:
        super().__init__(inputs, outputs, (taps, 1), dilation=(spacing, 1))
        reach = taps // 2 * spacing
        self.margins = (2 * reach, 0) if causal else (reach, reach)

    def forward(self, x: Tensor) -> Tensor:
        padded = pad(x.permute(0, 3, 1, 2), (0, 0, *self.margins), "replicate")
        return super().forward(padded).permute(0, 2, 3, 1)


def _with_channels_dropped(valid: Tensor) -> Tensor:
    """Returns the mask `valid` (batch, seconds, slots, 1) without some channels of each crop, but never without all."""
    luck = torch.randn(len(valid), 1, SLOTS, 1, device=valid.device)
    bar = torch.randn(len(valid), 1, 1, 1, device=valid.device) * _DROPPING_SPREAD + _DROPPING_BAR
    kept = luck > bar
    none_is_left = (valid * kept).sum(2, keepdim=True) == 0
    return valid * (kept | none_is_left)


class Network(nn.Module):
    """Reads rows of `columns` features for each channel, with `width` hidden units. A `causal` one looks only back."""

    def __init__(self, columns: int, width: int, jitter: float, causal: bool) -> None:
        super().__init__()
        self.jitter = jitter
        self.embed = nn.Linear(columns, width)
        self.local = _AlongTime(width, width, 3, causal)
        self.near = _AlongTime(2 * width, width, 5, causal)
        self.far = _AlongTime(width, width, 5, causal, spacing=3)
        self.channel = nn.Linear(width, 1)
        self.head = nn.Linear(width, 1)

    def _embedded(self, rows: Tensor, shown: Tensor) -> Tensor:
        """Returns the first layer's output. Training shifts and stretches the features, as another patient's are."""
        weight = (self.embed.weight * shown).T
        if not self.training:
            return gelu(rows @ weight + self.embed.bias)

        def normal(*shape: int) -> Tensor:
            return torch.randn(len(rows), 1, *shape, device=rows.device)

        stretch = (self.jitter / 3 * normal(1, 1)).exp()
        shift = normal(1, len(weight)) + normal(SLOTS, len(weight)) / 2
        bias = self.embed.bias + self.jitter * shift @ weight
        return gelu(rows @ weight * stretch + bias)

    def forward(self, rows: Tensor, shown: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the evidence in rows (batch, seconds, *shape), its part from single channels, and their shares."""
        valid = rows.narrow(3, 0, 1).contiguous()
        if self.training:
            valid = _with_channels_dropped(valid)
        hidden = self._embedded(rows, shown)
        hidden = hidden + gelu(self.local(hidden))
        count = valid.sum(2, keepdim=True).clamp(min=1)
        absent = (valid - 1) * _ABSENT
        votes = self.channel(hidden) + absent
        mean = (hidden * valid).sum(2, keepdim=True) / count
        top = (hidden + absent).amax(2, keepdim=True)
        pooled = gelu(self.near(torch.cat([mean, top], 3)))
        direct = votes.logsumexp(2, keepdim=True) - count.log()
        evidence = direct + self.head(pooled + gelu(self.far(pooled)))
        return evidence.flatten(1), direct.flatten(1), votes.squeeze(3).softmax(2)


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
        sampling = RandomCrops(_CROP, batch_size, _BATCHES_IN_EPOCH, _SEIZURE_SHARE, by_person=True)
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
        rows, labels = batch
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
