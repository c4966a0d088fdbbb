"""The networks of `scalp`. Each reads every channel, pools the channels, and reads the result in time."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from seizure_lightning.features.scalp import columns
from seizure_lightning.features.scalp.columns import GROUPS, SLOTS

_COMPARED_GROUPS = [group for group in GROUPS if group not in ("wiring", "place", "evolution")]
#: What the networks can be shown: the groups of columns, the EEG's size, and the change from its background.
SHOWN_GROUPS = [*list(GROUPS)[1:], "amplitude", "relative"]
INPUTS = columns.WIDTH - len(GROUPS["wiring"]) + 2 + columns.BACKGROUND_WIDTH


class Channels(NamedTuple):
    """Some seconds of all channel slots."""

    values: Tensor  #: (batch, seconds, slots, `INPUTS`)
    present: Tensor  #: (batch, seconds, slots), 1 or 0
    #: (batch, slots, 2 × slots): 1 where a channel is free of an electrode, and 0 where it is wired to it
    free_of: Tensor


def free_of_electrodes(rows: Tensor) -> Tensor:
    """Returns the field `free_of` of `Channels`, for rows (batch, seconds, slots, columns)."""
    ends = rows[..., columns.FIRST_ELECTRODE : columns.SECOND_ELECTRODE + 1].amax(1)
    electrodes = torch.arange(2 * SLOTS, device=rows.device)
    return (ends.unsqueeze(3) != electrodes).all(2).to(rows.dtype)


class Inputs(nn.Module):
    """Turns rows, and their change from a background, into `Channels`. The groups in `without` are hidden."""

    shown: Tensor

    def __init__(self, without: Sequence[str]) -> None:
        super().__init__()
        own = [group not in without for group in list(GROUPS)[1:] for _ in GROUPS[group]]
        relative = [{group, "relative"}.isdisjoint(without) for group in _COMPARED_GROUPS for _ in GROUPS[group]]
        shown = [*own, "amplitude" not in without, "relative" not in without, *relative]
        self.register_buffer("shown", torch.tensor(shown) / 2)

    def forward(self, rows: Tensor, change: Tensor) -> Channels:
        """Returns the channels.

        Args:
            rows: Shaped (batch, seconds, slots, columns).
            change: Their compared columns less the background's, and NaN where a channel has no background.
        """
        level = rows[..., columns.span("level")]
        spectrum = level[..., :-1]
        amplitude = 0.7 * (spectrum.logsumexp(3, keepdim=True) - 6)
        has_background = ~change[..., :1].isnan()
        own = [rows[..., columns.span("place")], level - spectrum.mean(3, keepdim=True)]
        own += [rows[..., columns.span("rhythm", "evolution")], amplitude]
        values = torch.cat([*own, has_background, change.nan_to_num(0)], dim=3).clamp_(-6, 8).mul_(self.shown)
        return Channels(values, rows[..., columns.VALID], free_of_electrodes(rows))


_ABSENT = -1e4  # is added to the vote of a channel that takes no part
_FEWEST_LEFT = 2  # channels; an electrode is not left out if fewer would remain
#: The seconds that the three layers look at, counted from the present one. They are even, so training can skip half.
OFFSETS = ((0,), (-2, 0, 2), (-4, 0, 4))
CAUSAL_OFFSETS = ((0,), (-4, -2, 0), (-8, -4, 0))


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

    def forward(self, x: Tensor, step: int = 1) -> Tensor:
        """Returns the layer's output for the inputs at each of its `offsets`, given rows `step` seconds apart."""
        if self.offsets == (0,):
            return super().forward(x)
        places = torch.arange(x.shape[1], device=x.device)
        around = [x.index_select(1, (places + offset // step).clamp(0, len(places) - 1)) for offset in self.offsets]
        return super().forward(torch.cat(around, dim=-1))


def without_worst_electrode(votes: Tensor, channels: Channels) -> Tensor:
    """Returns which channels (batch, seconds, slots) remain, once the electrode with the most votes is left out.

    So no single electrode can raise an alarm, whatever it shows: a seizure must have a field.
    """
    shares = (votes.detach() + _ABSENT * (1 - channels.present)).softmax(2)
    worst = (shares @ channels.free_of).argmin(2)
    remaining = channels.present * channels.free_of.mT.take_along_dim(worst.unsqueeze(2), dim=1)
    return remaining.where(remaining.sum(2, keepdim=True) >= _FEWEST_LEFT, channels.present)


def standing_out(votes: Tensor, present: Tensor, asymmetry: Tensor, periodic: Tensor, steady: Tensor) -> Tensor:
    """Returns how far each channel stands out as a seizure's place. All are shaped (seconds, slots).

    The votes alone often go to the other side's muscle, so being one-sided and rhythmic counts too.
    """
    standing = votes / 2 + 2 * asymmetry + (periodic + steady) / 2
    usual = (standing * present).sum(1, keepdim=True) / present.sum(1, keepdim=True).clamp(min=1)
    return (standing - usual).clamp(min=0) * present


class Network(nn.Module):
    """A network with `width` hidden units in each layer.

    Attributes:
        reach: The seconds that it looks back.
    """

    def __init__(self, width: int, offsets: Sequence[tuple[int, ...]], inputs: int = INPUTS) -> None:
        super().__init__()
        local, near, far = offsets
        self.reach = -(local[0] + near[0] + far[0])
        self.embed = nn.Linear(inputs, width)
        self.local = AlongTime(width, width, local)
        self.vote = nn.Linear(width, 1)
        self.near = AlongTime(2 * width, width, near)
        self.far = AlongTime(width, width, far)
        self.head = nn.Linear(width, 2)

    def forward(self, channels: Channels, step: int = 1) -> Reading:
        """Returns the network's reading of channels whose rows lie `step` seconds apart."""
        hidden = relu(self.embed(channels.values))
        hidden = hidden + relu(self.local(hidden, step))
        votes = self.vote(hidden).squeeze(3)

        remaining = without_worst_electrode(votes, channels)
        count = remaining.sum(2, keepdim=True).clamp(min=1)
        counted_votes = votes + _ABSENT * (1 - remaining)
        direct = counted_votes.logsumexp(2) - count.squeeze(2).log()
        weights = torch.stack([remaining / count, counted_votes.softmax(2)], dim=2)
        pooled = relu(self.near((weights @ hidden).flatten(2), step))
        summary = pooled + relu(self.far(pooled, step))
        evidence, extent = (direct.unsqueeze(2) + self.head(summary)).unbind(2)
        return Reading(evidence, extent, direct, votes, summary)

    @torch.no_grad()
    def shift_evidence(self, change: Tensor) -> None:
        """Adds `change` (width + 1,) to the last layer's weights and bias for the evidence."""
        self.head.weight[0] += change[:-1]
        self.head.bias[0] += change[-1]
