"""One network of the ensemble: it reads each channel in time, pools the channels, and reads the result in time."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from seizure_lightning.models.scalp.inputs import INPUTS, Channels

_ABSENT = -1e4  # is added to the vote of a channel that takes no part
_FEWEST_LEFT = 2  # channels; an electrode is not left out if fewer would remain
# The seconds that the three layers in time look at, counted from the present one.
_OFFSETS = ((-2, 0, 2), (-2, -1, 0, 1, 2), (-8, -4, 0, 4, 8))
_CAUSAL_OFFSETS = ((-2, -1, 0), (-4, -3, -2, -1, 0), (-12, -8, -5, -2, 0))


class Reading(NamedTuple):
    """What a network makes of some seconds."""

    evidence: Tensor  #: (batch, seconds), log odds of a seizure rather than any other EEG
    extent: Tensor  #: (batch, seconds), log odds of a seizure rather than the same patient's background
    direct: Tensor  #: (batch, seconds), the part of both that comes straight from the channels' votes
    votes: Tensor  #: (batch, seconds, slots)
    summary: Tensor  #: (batch, seconds, width), from which the last layer takes the rest


class AlongTime(nn.Linear):
    """Convolves (batch, seconds, ..., width) in time. It repeats the ends, so nothing tells where a file begins."""

    def __init__(self, inputs: int, outputs: int, offsets: tuple[int, ...]) -> None:
        super().__init__(inputs * len(offsets), outputs)
        self.offsets = offsets

    def forward(self, x: Tensor) -> Tensor:
        """Returns the layer's output for the inputs at each of its `offsets` from a second."""
        seconds = x.shape[1]
        earliest = min(self.offsets)
        before = x.narrow(1, 0, 1).repeat_interleave(-earliest, 1)
        after = x.narrow(1, seconds - 1, 1).repeat_interleave(max(self.offsets), 1)
        padded = torch.cat([before, x, after], dim=1)
        return super().forward(torch.cat([padded.narrow(1, at - earliest, seconds) for at in self.offsets], dim=-1))


def without_worst_electrode(votes: Tensor, channels: Channels) -> Tensor:
    """Returns which channels (batch, seconds, slots) remain, once the electrode with the most votes is left out.

    So no single electrode can raise an alarm, whatever it shows: a seizure must have a field.
    """
    shares = (votes.detach() + _ABSENT * (1 - channels.present)).softmax(2)
    worst = (shares @ channels.free_of).argmin(2)
    remaining = channels.present * channels.free_of.mT.take_along_dim(worst.unsqueeze(2), dim=1)
    return remaining.where(remaining.sum(2, keepdim=True) >= _FEWEST_LEFT, channels.present)


class Network(nn.Module):
    """A network with `width` hidden units in each layer. A `causal` one looks only back.

    Attributes:
        reach: The seconds that it looks back.
    """

    def __init__(self, width: int, causal: bool) -> None:
        super().__init__()
        local, near, far = _CAUSAL_OFFSETS if causal else _OFFSETS
        self.reach = -(local[0] + near[0] + far[0])
        self.embed = nn.Linear(INPUTS, width)
        self.local = AlongTime(width, width, local)
        self.vote = nn.Linear(width, 1)
        self.near = AlongTime(2 * width, width, near)
        self.far = AlongTime(width, width, far)
        self.head = nn.Linear(width, 2)

    def forward(self, channels: Channels) -> Reading:
        """Returns the network's reading of the channels."""
        hidden = relu(self.embed(channels.values))
        hidden = hidden + relu(self.local(hidden))
        votes = self.vote(hidden).squeeze(3)

        remaining = without_worst_electrode(votes, channels)
        count = remaining.sum(2, keepdim=True).clamp(min=1)
        counted_votes = votes + _ABSENT * (1 - remaining)
        direct = counted_votes.logsumexp(2) - count.squeeze(2).log()
        weights = torch.stack([remaining / count, counted_votes.softmax(2)], dim=2)
        pooled = relu(self.near((weights @ hidden).flatten(2)))
        summary = pooled + relu(self.far(pooled))
        evidence, extent = (direct.unsqueeze(2) + self.head(summary)).unbind(2)
        return Reading(evidence, extent, direct, votes, summary)

    @torch.no_grad()
    def shift_evidence(self, change: Tensor) -> None:
        """Adds `change` (width + 1,) to the last layer's weights and bias for the evidence."""
        self.head.weight[0] += change[:-1]
        self.head.bias[0] += change[-1]
