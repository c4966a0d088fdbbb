"""The detector we recommend: one small network for every channel, pooled over channels, under a two-state HMM."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, gelu, pad

from seizure_lightning.data.recording_features import RecordingFeatures, seconds_in
from seizure_lightning.data.sampling import RandomCrops
from seizure_lightning.errors import InputError, require_choice, require_number
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.features.multiband.extractor import COLUMNS, SLOTS
from seizure_lightning.models.gradients import GradientDetector
from seizure_lightning.models.lightning_tools import one_cycle_adamw
from seizure_lightning.ops.hmm import forward_backward

_CROP, _STEPS = 40, 25  # seconds in a training crop, and batches in an epoch


class _AlongTime(nn.Conv2d):
    """Convolves (batch, seconds, slots, width) in time. It repeats the ends, so nothing tells where a file begins."""

    def __init__(self, inputs: int, outputs: int, taps: int, spacing: int = 1) -> None:
        super().__init__(inputs, outputs, (taps, 1), dilation=(spacing, 1))
        self.reach = taps // 2 * spacing

    def forward(self, x: Tensor) -> Tensor:
        padded = pad(x.permute(0, 3, 1, 2), (0, 0, self.reach, self.reach), "replicate")
        return super().forward(padded).permute(0, 2, 3, 1)


class _Network(nn.Module):
    def __init__(self, columns: int, width: int, jitter: float) -> None:
        super().__init__()
        self.jitter = jitter
        self.embed = nn.Linear(columns, width)
        self.local = _AlongTime(width, width, 3)
        self.near = _AlongTime(2 * width, width, 5)
        self.far = _AlongTime(width, width, 5, 3)
        self.channel = nn.Linear(width, 1)
        self.head = nn.Linear(width, 1)

    def forward(self, rows: Tensor, shown: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For rows (batch, seconds, slots, columns): the evidence, its part from single channels, and their shares."""
        weight = (self.embed.weight * shown).T
        valid = rows.narrow(3, 0, 1).contiguous()
        bias: Tensor
        hidden, bias = rows @ weight, self.embed.bias
        if self.training:  # drop channels, and shift and stretch the features as another patient's would be
            batch = len(rows)
            draw = partial(torch.randn, device=rows.device)
            kept = draw(batch, 1, SLOTS, 1) > draw(batch, 1, 1, 1) * 0.8 - 1.3
            valid = valid * (kept | ((valid * kept).sum(2, keepdim=True) == 0))
            hidden = hidden * (self.jitter / 3 * draw(batch, 1, 1, 1)).exp()
            shift = draw(batch, 1, 1, len(weight)) + draw(batch, 1, SLOTS, len(weight)) / 2
            bias = bias + self.jitter * shift @ weight
        hidden = gelu(hidden + bias)
        hidden = hidden + gelu(self.local(hidden))
        count = valid.sum(2, keepdim=True).clamp(min=1)
        absent = (valid - 1) * 1e4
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
        width: the hidden units of each network.
        members: networks that learn apart, and whose evidence is averaged.
        without: groups of columns to hide, for ablations.
        hmm: False scores each second by the network alone.
        epochs: how long the `train` command trains. Under a trainer of your own, its `max_epochs` decides.
        batch_size: crops of 40 s in a batch.
        lr: the peak of the one-cycle schedule of AdamW.
        weight_decay: AdamW's, on the matrices alone.
        jitter: how far training shifts and stretches the features at random.
    """

    name = "multiband"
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
    ) -> None:
        super().__init__(shape, _CropsOfCopies(_CROP, batch_size, _STEPS, 0.5), epochs, lr, "adam", weight_decay)
        if self.shape != (SLOTS, sum(COLUMNS.values())):
            raise InputError(f"model=multiband cannot use feature rows shaped {self.shape}. Try features=multiband.")
        for key, value in [("width", width), ("members", members), ("batch_size", batch_size)]:
            require_number(f"model.{key}", value, 1, whole=True)
        require_number("model.jitter", jitter)
        for group in without:
            require_choice("model.without", group, list(COLUMNS)[1:])
        shown = [float(group not in without) for group, count in COLUMNS.items() for _ in range(count)]
        self.register_buffer("shown", torch.tensor([0, *shown[1:]]) / 2)
        self.networks = nn.ModuleList(_Network(shape[1], width, jitter) for _ in range(members))
        self.switching = nn.Parameter(torch.tensor(-3.5))  # the log odds that a second's state is not the last one's
        self.log_weight = nn.Parameter(torch.tensor(-1.0))  # of a second's evidence, which its neighbours share

    def forward(self, rows: Tensor) -> list[Tensor]:
        """Returns what each network gives for rows (batch, seconds, *shape), stacked along a first axis."""
        return [torch.stack(parts) for parts in zip(*(network(rows, self.shown) for network in self.networks))]

    def log_odds(self, evidence: Tensor) -> Tensor:
        """Returns the log odds of a seizure, shaped (..., seconds). Both states last equally long, so add no prior."""
        if not self.hparams["hmm"]:
            return evidence
        transition = (self.switching * (1 - torch.eye(2, device=evidence.device))).log_softmax(1)
        emission = pad((evidence * self.log_weight.exp()).unsqueeze(-1), (1, 0))
        return (
            forward_backward(torch.zeros_like(transition[0]), transition, emission, log=True)
            .posterior.diff()
            .squeeze(-1)
        )

    def batch_loss(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        """Returns the mean cross-entropy of the HMM's output, of the evidence, and of its part from single channels."""
        evidence, direct, _ = (part.float() for part in self(batch[0]))
        target = (batch[1] * 0.98 + 0.01).expand_as(evidence)  # marks are not exact to the second
        return torch.stack(
            [binary_cross_entropy_with_logits(x, target) for x in (self.log_odds(evidence), evidence, direct)]
        ).mean()

    def configure_optimizers(self) -> Any:
        """Returns AdamW under a one-cycle schedule that spans the trainer's steps."""
        return one_cycle_adamw(self, self.lr, self.weight_decay)

    def encode(self, rows: Tensor) -> Tensor:
        """Returns the mean evidence and each channel's share in it, shaped (seconds, 1 + slots)."""
        evidence, _, shares = (part.mean(0) for part in self(rows.unsqueeze(0)))
        return torch.cat([evidence.T, shares.squeeze(0)], 1)

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns the posterior of a seizure and the channels' shares, shaped (seconds, 1 + slots)."""
        evidence, shares = encoded.double().split([1, SLOTS], 1)
        return torch.cat([self.log_odds(evidence.squeeze(1)).sigmoid().unsqueeze(1), shares], 1)


class _CropsOfCopies(RandomCrops):
    """Equally many crops from each subject, from the EEG as recorded and from its copies with artefacts alike."""

    def places(self, series: Sequence[RecordingFeatures]) -> Any:
        by_subject: dict[str, list[RecordingFeatures]] = {}
        for recording in series:
            if recording.runs:
                versions = [dataclasses.replace(recording, rows=rows) for rows in (recording.rows, *recording.copies)]
                by_subject.setdefault(recording.subject, []).extend(versions)
        anywhere, around = (RandomCrops(self.length, self.batch_size, seizure_share=share) for share in (0, 1))
        any_draws = [anywhere.places(of_subject) for of_subject in by_subject.values()]
        seizure_draws = [
            around.places(of_subject) for of_subject in by_subject.values() if seconds_in(of_subject, True)
        ]

        def draw(rng: np.random.Generator) -> Any:
            draws = seizure_draws if seizure_draws and rng.random() < self.seizure_share else any_draws
            return draws[rng.integers(len(draws))](rng)

        return draw
