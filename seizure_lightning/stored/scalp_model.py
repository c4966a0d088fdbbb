"""`scalp` and `live` as release 0.2.0 had them. Its checkpoints open as this, and keep their scores."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from scipy.special import expit
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, pad

from seizure_lightning.features.scalp.columns import SLOTS, VALID
from seizure_lightning.intervals import intervals_of
from seizure_lightning.models.base import Detector
from seizure_lightning.models.episodes import chain, in_an_episode
from seizure_lightning.models.scalp.network import Channels, Network, Reading, free_of_electrodes, standing_out
from seizure_lightning.ops.hmm import filter_onwards
from seizure_lightning.stored.checkpoints import SCALP_OF_0_2
from seizure_lightning.stored.scalp_features import HAS_BACKGROUND, LEVEL, NAMES, SHORTEST_BACKGROUND

_OFFSETS = ((-2, 0, 2), (-2, -1, 0, 1, 2), (-8, -4, 0, 4, 8))
_CAUSAL_OFFSETS = ((-2, -1, 0), (-4, -3, -2, -1, 0), (-12, -8, -5, -2, 0))
_USUAL_QUIET = -1.7
_CLIP_BONUS = 1.5
_SWITCHING = -3.5


def _faintness(rows: Tensor, microvolts: float) -> Tensor:
    """Returns the evidence (seconds, 1) that is lost where fewer than three channels reach `microvolts` below 13 Hz."""
    log_power = rows[..., LEVEL].narrow(2, 0, 6).logsumexp(2)
    largest = log_power.masked_fill(rows[..., VALID] <= 0, -torch.inf).topk(3, dim=1).values
    of_field = largest.nan_to_num(neginf=torch.inf).amin(1, keepdim=True)
    return 2 * (2 * math.log(microvolts) - of_field).clamp(min=0)


def _hugeness(rows: Tensor, microvolts: float, ahead: int) -> Tensor:
    """Returns the evidence (seconds, 1) that is lost in the 7 s around one in which most channels exceed that."""
    log_power = rows[..., LEVEL].logsumexp(2).masked_fill(rows[..., VALID] <= 0, torch.nan)
    of_most = log_power.nanquantile(0.5, 1, interpolation="lower")
    excess = (of_most - 2 * math.log(microvolts)).nan_to_num(0).clamp(0, 9)
    return 2 * max_pool1d(pad(excess.unsqueeze(0), (6 - ahead, ahead)), 7, stride=1).T


def _score(strength: float) -> float:
    return max(float(expit(strength / 2)), 0.25)


class StoredScalp(Detector):
    """Scores with the weights and the rules of 0.2.0. It learns no more, so the arguments of `training` are unused."""

    name = SCALP_OF_0_2
    onset_seconds = 30
    can_be_causal = True

    def __init__(
        self,
        shape: Sequence[int],
        width: int = 24,
        members: int = 4,
        faint_microvolts: float = 16.0,
        huge_microvolts: float = 300.0,
        **training: Any,
    ) -> None:
        super().__init__(shape)
        self.faint_microvolts = faint_microvolts
        self.huge_microvolts = huge_microvolts
        self.inputs: Any = nn.Module()
        self.inputs.register_buffer("shown", torch.zeros(len(NAMES) - HAS_BACKGROUND))
        offsets = _CAUSAL_OFFSETS if self.is_causal else _OFFSETS
        networks = [Network(width, offsets, len(NAMES) - HAS_BACKGROUND) for _ in range(members)]
        self.networks = nn.ModuleList(networks)
        self.context = networks[0].reach
        self.register_buffer("seizure_memory", torch.zeros(members, width + 1, width + 1))

    def encode(self, rows: Tensor) -> Tensor:
        """Returns the mean evidence and extent, and each channel's part, shaped (seconds, 2 + slots)."""
        batch = rows.unsqueeze(0).clone()
        batch[..., LEVEL] -= batch[..., LEVEL][..., :-1].mean(3, keepdim=True)
        values = batch[..., HAS_BACKGROUND:].clamp(-6, 8) * self.inputs.shown * batch[..., VALID, None]
        channels = Channels(values, batch[..., VALID], free_of_electrodes(batch))
        reading = Reading(*(torch.cat(field).mean(0) for field in zip(*(net(channels) for net in self.networks))))

        outputs = torch.stack([reading.evidence, reading.extent], dim=1)
        if not self.is_causal:
            outputs += _CLIP_BONUS * (1 - rows[..., HAS_BACKGROUND].amax(1, keepdim=True))
        if self.faint_microvolts > 0:
            outputs[:, :1] -= _faintness(rows, self.faint_microvolts)
        if self.huge_microvolts > 0:
            outputs[:, :1] -= _hugeness(rows, self.huge_microvolts, 0 if self.is_causal else 3)
        signs = [rows[..., NAMES.index(name)] for name in ("relative_asymmetry", "slow_periodic", "steady_peaks")]
        return torch.cat([outputs, standing_out(reading.votes, rows[..., VALID], *signs)], dim=1)

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns the scores and the channels' parts in them, shaped (seconds, 1 + slots)."""
        evidence, extent = encoded[:, :2].double().cpu().numpy().T
        quiet = np.quantile(uniform_filter1d(extent, 5), 0.2) if len(extent) >= SHORTEST_BACKGROUND else _USUAL_QUIET
        probability = in_an_episode(1.5 * (extent - np.clip(0.7 * (quiet - _USUAL_QUIET), -2, 0.7)), _SWITCHING)
        sustained = uniform_filter1d(evidence, 9)
        calm = np.quantile(sustained, 0.1) if len(evidence) >= 120 else -math.inf
        scores = probability / 2
        for start, stop in intervals_of(probability > 0.5):
            for_length = np.clip(3 * math.log((stop - start) / 35), 0, 1.5)
            scores[start:stop] = _score(sustained[start:stop].max() + min(for_length, -calm - 2))
        return torch.cat([torch.from_numpy(scores).to(encoded.device).unsqueeze(1), encoded[:, -SLOTS:].double()], 1)

    def decode_causal(self, encoded: Tensor, state: Any) -> tuple[Tensor, Any]:
        """Returns what `decode` does from the past alone, and the state to go on with."""
        evidence, extent = encoded[:, :2].double().cpu().numpy().T
        transition, emission = chain(extent, _SWITCHING)
        prediction, earlier, strength = state or (transition[0], np.full(4, _USUAL_QUIET), -math.inf)
        known, prediction = filter_onwards(prediction, transition, emission)
        recent = np.concatenate([earlier, evidence])
        scores = known[:, 1].exp().numpy() / 2
        for second, sustained in enumerate(np.convolve(recent, np.ones(5), "valid") / 5):
            strength = max(strength, sustained) if scores[second] > 0.25 else -math.inf
            if math.isfinite(strength):
                scores[second] = _score(strength)
        decoded = torch.cat([torch.from_numpy(scores).to(encoded.device).unsqueeze(1), encoded[:, -SLOTS:].double()], 1)
        return decoded, (prediction, recent[len(evidence) :].copy(), strength)
