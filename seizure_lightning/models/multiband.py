"""The detector we recommend: one small network for every channel, pooled over channels, under a two-state HMM."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, gelu

from seizure_lightning.data.datamodule import Stage
from seizure_lightning.data.sampling import RandomCrops
from seizure_lightning.data.series import Series
from seizure_lightning.errors import InputError, require_choice, require_number
from seizure_lightning.features.multiband import COLUMNS, SLOTS
from seizure_lightning.models.base import Detector
from seizure_lightning.ops.hmm import forward_backward

_CROP, _STEPS = 40, 25  # seconds in a training crop, and batches in an epoch


class _AlongTime(nn.Linear):
    """A convolution along axis 1 that repeats the ends, so that nothing tells where a recording begins."""

    def __init__(self, inputs: int, outputs: int, offsets: Sequence[int]) -> None:
        super().__init__(inputs * len(offsets), outputs)
        self.offsets = offsets

    def forward(self, x: Tensor) -> Tensor:
        reach, length = max(self.offsets), x.shape[1]
        padded = x.index_select(1, torch.arange(-reach, length + reach, device=x.device).clamp(0, length - 1))
        return super().forward(torch.cat([padded.narrow(1, reach + offset, length) for offset in self.offsets], -1))


class MultibandDetector(Detector):
    """Scores each channel, pools the channels without regard to their order or number, and smooths by forward-backward.

    Args:
        shape: (channel slots, columns), from `features=multiband`.
        without: groups of columns to hide, for ablations.
        hmm: False scores each second by the network alone.
    """

    name = "multiband"
    context = 9
    shown: Tensor

    def __init__(
        self,
        shape: Sequence[int],
        width: int = 16,
        without: Sequence[str] = (),
        hmm: bool = True,
        epochs: int = 10,
        batch_size: int = 16,
        lr: float = 0.01,
        weight_decay: float = 0.1,
        jitter: float = 0.3,
    ) -> None:
        super().__init__(shape)
        if self.shape != (SLOTS, sum(COLUMNS.values())):
            raise InputError(f"model=multiband cannot use feature rows shaped {self.shape}. Try features=multiband.")
        for key, value in [("width", width), ("epochs", epochs), ("batch_size", batch_size)]:
            require_number(f"model.{key}", value, 1, whole=True)
        for key, number in [("lr", lr), ("weight_decay", weight_decay), ("jitter", jitter)]:
            require_number(f"model.{key}", number)
        for group in without:
            require_choice("model.without", group, list(COLUMNS)[1:])
        shown = [float(group not in without) for group, count in COLUMNS.items() for _ in range(count)]
        self.register_buffer("shown", torch.tensor(shown[1:]))
        self.embed, self.local = nn.Linear(shape[1] - 1, width), _AlongTime(width, width, (-1, 0, 1))
        self.channel = nn.Linear(width, 1)
        self.near, self.far = (
            _AlongTime(2 * width, width, (-2, -1, 0, 1, 2)),
            _AlongTime(width, width, (-6, -3, 0, 3, 6)),
        )
        self.head = nn.Linear(width, 1)
        self.switching = nn.Parameter(torch.tensor(-3.5))  # the log odds that a second's state is not the last one's
        self.log_weight = nn.Parameter(torch.tensor(-1.0))  # of a second's evidence, which its neighbours share

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For rows (batch, seconds, slots, columns): the evidence, its part from single channels, and their shares."""
        valid, x = rows.split([1, rows.shape[-1] - 1], -1)
        hidden = gelu(self.embed(x.clamp(-6, 10) * self.shown / 2))
        hidden = hidden + gelu(self.local(hidden))
        count, absent = valid.sum(2).clamp(min=1), (valid - 1) * 1e4
        votes = (self.channel(hidden) + absent).squeeze(3)
        pooled = gelu(self.near(torch.cat([(hidden * valid).sum(2) / count, (hidden + absent).amax(2)], 2)))
        direct = votes.logsumexp(2) - count.squeeze(2).log()
        return direct + self.head(pooled + gelu(self.far(pooled))).squeeze(2), direct, votes.softmax(2)

    def log_odds(self, evidence: Tensor) -> Tensor:
        """Of a seizure in each second (..., seconds). Both states last equally long, so the chain adds no prior."""
        if not self.hparams["hmm"]:
            return evidence
        transition = (self.switching * (1 - torch.eye(2, device=evidence.device))).log_softmax(1)
        emission = nn.functional.pad((evidence * self.log_weight.exp()).unsqueeze(-1), (1, 0))
        return (
            forward_backward(torch.zeros_like(transition[0]), transition, emission, log=True)
            .posterior.diff()
            .squeeze(-1)
        )

    def stages(self) -> Sequence[Stage]:
        return [Stage(_CropsOfCopies(_CROP, self.hparams["batch_size"], _STEPS, 0.5), self.hparams["epochs"])]

    def _disturbed(self, rows: Tensor) -> Tensor:
        """Drops channels, and shifts and stretches the features as another patient or another background would."""
        columns, jitter = rows.shape[-1], self.hparams["jitter"]
        valid, x = rows.split([1, columns - 1], -1)
        kept = torch.rand_like(valid[:, :1]) > 0.6 * torch.rand_like(valid[:, :1, :1]).square()
        valid = valid * (kept | ((valid * kept).sum(2, keepdim=True) == 0))
        shift = torch.randn_like(x[:, :1, :1]) + torch.randn_like(x[:, :1]) / 2
        stretch = (jitter / 2 * torch.randn_like(x[:, :1, :1, :1])).exp()
        return torch.cat([valid, torch.addcmul(jitter * shift, x, stretch)], -1)

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        evidence, direct, _ = (part.float() for part in self(self._disturbed(batch[0])))
        target = batch[1] * 0.98 + 0.01  # marks are not exact to the second
        return torch.stack(
            [binary_cross_entropy_with_logits(x, target) for x in (self.log_odds(evidence), evidence, direct)]
        ).mean()

    def configure_optimizers(self) -> Any:
        groups = [
            {
                "params": [p for p in self.parameters() if (p.dim() > 1) == matrix],
                "weight_decay": self.hparams["weight_decay"] * matrix,
            }
            for matrix in (True, False)
        ]
        optimizer = torch.optim.AdamW(groups, foreach=True)
        steps = max(int(self.trainer.estimated_stepping_batches), 10)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, self.hparams["lr"], steps, pct_start=0.2)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def encode(self, rows: Tensor) -> Tensor:
        evidence, _, shares = self(rows.unsqueeze(0))
        return torch.cat([evidence.T, shares.squeeze(0)], 1)

    def decode(self, encoded: Tensor) -> Tensor:
        evidence, shares = encoded.double().split([1, SLOTS], 1)
        return torch.cat([self.log_odds(evidence.squeeze(1)).sigmoid().unsqueeze(1), shares], 1)


class _CropsOfCopies(RandomCrops):
    """Crops from the EEG as recorded and from its copies with artefacts alike."""

    def places(self, series: Sequence[Series]) -> Any:
        return super().places(
            [dataclasses.replace(one, rows=rows) for one in series for rows in (one.rows, *one.copies)]
        )
