"""The networks of `scalp`. Each reads every channel in time, pools the channels, and reads the result in time."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from seizure_lightning.features.scalp import columns
from seizure_lightning.features.scalp.columns import GROUPS, SLOTS

#: The groups of columns that the networks can be shown.
SHOWN_GROUPS = list(GROUPS)[1:]
INPUTS = columns.WIDTH - columns.HAS_BACKGROUND

# The chance, for a crop, of each change in training.
_NO_BACKGROUND = 0.2
_NO_OCCIPUT = 0.4  # many recordings of seizures lack O1 and O2, which must not tell them apart
_OCCIPUT = 1.25  # the column "back" is above this in the channels that reach O1 or O2
_FEWER_CHANNELS = 0.4
_FEWEST_CHANNELS = 5
_MOST_SWAPPED = 1.0  # of the way from a crop's background to another's


class Channels(NamedTuple):
    """Some seconds of all channel slots."""

    values: Tensor  #: (batch, seconds, slots, `INPUTS`)
    present: Tensor  #: (batch, seconds, slots), 1 or 0
    #: (batch, slots, 2 × slots): 1 where a channel is free of an electrode, and 0 where it is wired to it
    free_of: Tensor


def _swap_backgrounds(rows: Tensor) -> None:
    """Moves each crop's background part of the way to that of the batch's next crop, in place.

    People with seizures come from other hospitals than people without. This keeps the background from telling which.
    """
    valid = rows[..., columns.VALID, None] * rows[..., columns.HAS_BACKGROUND, None]
    measured = rows[..., columns.COMPARED]
    seconds = valid.sum((1, 2), keepdim=True)
    of_each_second = (measured - rows[..., columns.span("relative")]) * valid
    background = of_each_second.sum((1, 2), keepdim=True) / seconds.clamp(min=1)
    both_have_one = (seconds > 0) & (seconds.roll(1, dims=0) > 0)
    share = _MOST_SWAPPED * torch.rand_like(seconds) * both_have_one
    measured += share * (background.roll(1, dims=0) - background)


class Inputs(nn.Module):
    """Turns rows (batch, seconds, slots, columns) into `Channels`.

    Args:
        without: The groups of columns to hide.
        jitter: How far training shifts the columns at random.
    """

    shown: Tensor

    def __init__(self, without: Sequence[str], jitter: float) -> None:
        super().__init__()
        self.jitter = jitter
        shown = [group not in without for group in SHOWN_GROUPS for _ in GROUPS[group]]
        self.register_buffer("shown", torch.tensor([True, *shown]) / 2)

    def forward(self, rows: Tensor) -> Channels:
        """Returns the channels, which in training are changed at random."""
        present = rows[..., columns.VALID]
        rows = rows.clone()
        if self.training:
            present = present * self._kept_channels(rows)
            _swap_backgrounds(rows)
            self._change(rows)

        # Of the levels, only the spectrum's shape is shown. Its height would tell one amplifier from another.
        level = rows[..., columns.span("level")]
        level -= level[..., :-1].mean(3, keepdim=True)
        values = rows[..., columns.HAS_BACKGROUND :].clamp(-6, 8) * self.shown * present.unsqueeze(3)

        ends = rows[..., columns.FIRST_ELECTRODE : columns.SECOND_ELECTRODE + 1].amax(1)
        electrodes = torch.arange(2 * SLOTS, device=rows.device)
        free_of = (ends.unsqueeze(3) != electrodes).all(2)
        return Channels(values, present, free_of.to(rows.dtype))

    def _kept_channels(self, rows: Tensor) -> Tensor:
        """Returns which channels (batch, 1, slots) stay, as if some electrodes had not been put on."""

        def chance(*shape: int) -> Tensor:
            return torch.rand(len(rows), 1, *shape, device=rows.device)

        back = rows[..., columns.NAMES.index("back")].amax(1, keepdim=True)
        dropped = (back > _OCCIPUT) & (chance(1) < _NO_OCCIPUT)
        dropped |= (chance(SLOTS) < chance(1) * 0.7) & (chance(1) < _FEWER_CHANNELS)
        left = (rows[..., columns.VALID].amax(1, keepdim=True) * ~dropped).sum(2, keepdim=True)
        return ~dropped | (left < _FEWEST_CHANNELS)

    def _change(self, rows: Tensor) -> None:
        """Gives each crop another filter, another background and other habits, in place."""
        batch = len(rows)

        def normal(*shape: int) -> Tensor:
            return self.jitter * torch.randn(batch, 1, *shape, device=rows.device)

        level = rows[..., columns.span("level")]
        slope = torch.linspace(-1, 1, level.shape[3], device=rows.device)
        level += 2 * normal(1, 1) * slope

        measured = rows[..., columns.span("level", "relative")]
        measured += 0.6 * normal(1, measured.shape[3]) + 0.3 * normal(SLOTS, measured.shape[3])
        relative = rows[..., columns.span("relative")]
        relative[..., : level.shape[3]] += normal(1, 1)
        keeps_background = torch.rand(batch, 1, 1, 1, device=rows.device) >= _NO_BACKGROUND
        has_background = rows[..., columns.HAS_BACKGROUND, None]
        has_background *= keeps_background
        relative *= has_background * (normal(1, 1) / 2).exp()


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
