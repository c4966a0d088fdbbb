"""The network of `unet`. One encoder reads each channel. The channels are then pooled, and read along time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, pad, relu

from seizure_lightning.ops.bands import band_matrices, has_signal, log_band_power

_FRAMES = 16  # in a second, which the first layer reads
_SPARE_FRAMES = 13  # that the encoder's three layers use up
_ABSENT = -1e4  # the vote of a channel that takes no part


@dataclass(frozen=True)
class Design:
    """Every number of the network that is no weight.

    Attributes:
        wave_widths: The hidden units of the three layers that read a channel's waves.
        channel_dilations: The seconds between the taps of each layer that reads one channel along time.
        width: The hidden units after the channels are pooled.
        dilations: The seconds between the taps of each layer there.
        local_seconds: The waves are divided by the EEG's size over so many seconds.
        usual_microvolts: Between these two sizes, the gain makes no difference.
        change_limits: Of a band's log power less its background's.
        outvoted: So many of the channels with the highest votes are left out. One bad electrode spoils two.
    """

    wave_widths: Sequence[int] = (32, 32, 48)
    channel_dilations: Sequence[int] = (1, 2)
    width: int = 48
    dilations: Sequence[int] = (1, 2, 4, 8)
    local_seconds: int = 9
    usual_microvolts: Sequence[float] = (20.0, 150.0)
    change_limits: Sequence[float] = (-2.0, 7.0)
    outvoted: int = 2


class Channels(NamedTuple):
    """What each channel shows, whatever its background."""

    waves: Tensor  #: (batch, channels, seconds, width)
    spectrum: Tensor  #: (batch, channels, seconds, bands), as log power
    measures: Tensor  #: (batch, channels, seconds, n): its spectrum's shape, its asymmetry, its size and its place
    present: Tensor  #: (batch, channels, seconds)


class Reading(NamedTuple):
    """What the network makes of some seconds."""

    evidence: Tensor  #: (batch, seconds), log odds of a seizure rather than any other EEG
    extent: Tensor  #: (batch, seconds), log odds of a seizure rather than the same patient's background
    direct: Tensor  #: (batch, seconds), the evidence of the channels' votes alone
    votes: Tensor  #: (batch, channels, seconds)
    classes: Tensor  #: (batch, seconds, classes), the log odds of each further type of mark


class AlongTime(nn.Module):
    """A convolution, a batch norm and a ReLU along the time of (batch, channels, time, width), alike for all channels.

    It repeats the ends for the seconds in `padding`, so that nothing tells where a file begins.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        taps: int = 1,
        stride: int = 1,
        dilation: int = 1,
        padding: tuple[int, int] = (0, 0),
    ) -> None:
        super().__init__()
        self.before, self.after = padding
        self.convolution = nn.Conv2d(inputs, outputs, (1, taps), (1, stride), dilation=(1, dilation), bias=False)
        self.norm = nn.BatchNorm2d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        """Returns the layer's output. The width stays innermost in memory, which is far quicker."""
        if self.before + self.after > 0:
            first = x.narrow(2, 0, 1)
            last = x.narrow(2, x.shape[2] - 1, 1)
            x = torch.cat([first.expand(-1, -1, self.before, -1), x, last.expand(-1, -1, self.after, -1)], dim=2)
        return relu(self.norm(self.convolution(x.permute(0, 3, 1, 2))), inplace=True).permute(0, 2, 3, 1)


def opposite(values: Tensor) -> Tensor:
    """Returns values (batch, channels, ...) of the channel on the head's other side, which lies half of them away."""
    return values.roll(values.shape[1] // 2, dims=1)


class Network(nn.Module):
    """Reads an even number of bipolar channels, of which the second half lies opposite the first.

    Args:
        design: Its sizes and limits.
        rate: The EEG's rate in Hz, a multiple of 16.
        edges: Those of the background's bands, in Hz.
        causal: Whether it looks only back.
        classes: The number of further types of mark that it scores.

    Attributes:
        reach: The most seconds that it looks back, or ahead.
    """

    waves: Tensor
    members: Tensor

    def __init__(self, design: Design, rate: int, edges: Sequence[int], causal: bool, classes: int = 0) -> None:
        super().__init__()
        self.design = design
        self.rate = rate
        self.causal = causal
        one_way = 1 + design.local_seconds // 2 + sum(design.channel_dilations) + sum(design.dilations)
        self.reach = 2 * one_way if causal else one_way
        for name, matrix in zip(("waves", "members"), band_matrices(rate, edges)):
            self.register_buffer(name, matrix)

        first, second, third = design.wave_widths
        self.encoder = nn.Sequential(
            AlongTime(rate // 4, first),
            AlongTime(first, second, taps=4, stride=2),
            AlongTime(second, third, taps=6, stride=2),
        )
        self.embed = AlongTime(3 * (len(edges) - 1) + 5, third)
        self.channel_layers = self._residual_layers(third, design.channel_dilations)
        self.vote = nn.Linear(third, 1)
        self.pool = AlongTime(2 * third, design.width)
        self.layers = self._residual_layers(design.width, design.dilations)
        self.head = nn.Linear(design.width, 2)
        self.class_head = nn.Linear(design.width, classes) if classes else None

    def _residual_layers(self, width: int, dilations: Sequence[int]) -> nn.ModuleList:
        return nn.ModuleList(
            AlongTime(width, width, 3, dilation=one, padding=self._padding(2 * one)) for one in dilations
        )

    def _padding(self, length: int) -> tuple[int, int]:
        """Returns how much of a padding goes before, and how much after."""
        before = length if self.causal else length // 2
        return before, length - before

    def local_mean(self, x: Tensor) -> Tensor:
        """Returns the mean of (batch, any, seconds) over the `local_seconds`."""
        seconds = self.design.local_seconds
        return avg_pool1d(pad(x, self._padding(seconds - 1), "replicate"), seconds, stride=1)

    def spectrum(self, eeg: Tensor) -> Tensor:
        """Returns the log power (..., seconds, bands) of EEG (..., samples)."""
        return log_band_power(eeg.unflatten(-1, (-1, self.rate)), self.waves, self.members)

    def _encoded(self, eeg: Tensor, log_size: Tensor) -> Tensor:
        """Returns what the encoder finds in each second of EEG, once that is on one scale and its peaks are damped."""
        scaled = (eeg.unflatten(2, (-1, self.rate)) * (0.5 * (-log_size).exp()).unsqueeze(3)).flatten(2)
        damped = scaled * (1 + scaled.abs()).rsqrt()
        length, hop = self.rate // 4, self.rate // _FRAMES
        frames = pad(damped, self._padding(_SPARE_FRAMES * hop)).unfold(2, length, hop).contiguous()
        return self.encoder(frames).unflatten(2, (log_size.shape[2], -1)).mean(3)

    def read_channels(self, eeg: Tensor, place: Tensor) -> Channels:
        """Returns what EEG (batch, channels, samples) in µV shows, given the channels' places (batch, channels, 3)."""
        spectrum = self.spectrum(eeg)
        present = has_signal(spectrum)
        log_size = spectrum.logsumexp(3) / 2
        count = present.sum(1, keepdim=True).clamp(min=1)
        local_size = self.local_mean((log_size * present).sum(1, keepdim=True) / count)

        shape = (spectrum - 2 * local_size.unsqueeze(3) + 3).clamp(-5, 5) / 2
        asymmetry = 0.7 * (spectrum - opposite(spectrum)).clamp(-3, 3) * opposite(present).unsqueeze(3)
        unusual_size = 2 * (log_size - log_size.clamp(*map(math.log, self.design.usual_microvolts))).clamp(-2, 2)
        sizes = torch.stack([unusual_size, (log_size - local_size).clamp(-2, 2)], dim=3)
        places = place.unsqueeze(2).expand(-1, -1, spectrum.shape[2], -1)
        measures = torch.cat([shape, asymmetry, sizes, places], dim=3)
        return Channels(self._encoded(eeg, local_size), spectrum, measures, present)

    def _taking_part(self, votes: Tensor, present: Tensor) -> Tensor:
        """Returns the channels that are pooled. No single electrode can raise an alarm: a seizure has a field."""
        highest = votes.masked_fill(~present, _ABSENT).topk(self.design.outvoted + 1, dim=1).values
        are_few = present.sum(1, keepdim=True) < self.design.outvoted + 2
        return present & ((votes <= highest.amin(1, keepdim=True)) | are_few)

    def describe(self, channels: Channels, background: Tensor) -> Tensor:
        """Returns (batch, channels, seconds, width) for channels against a background shaped like their spectrum."""
        change = (channels.spectrum - background).clamp(*self.design.change_limits)
        hidden = channels.waves + self.embed(torch.cat([change, channels.measures], dim=3))
        for layer in self.channel_layers:
            hidden = hidden + layer(hidden)
        return hidden

    def judge(self, channels: Channels, background: Tensor) -> Reading:
        """Returns the reading of some channels against their background."""
        hidden = self.describe(channels, background)
        votes = self.vote(hidden).squeeze(3).to(channels.spectrum.dtype)

        taking_part = self._taking_part(votes.detach(), channels.present)
        count = taking_part.sum(1, keepdim=True).clamp(min=1)
        counted = votes.masked_fill(~taking_part, _ABSENT)
        direct = (counted.logsumexp(1) - count.squeeze(1).log()).clamp(min=-30)
        weights = torch.stack([taking_part / count, counted.softmax(1)], dim=3)
        pooled = (weights.permute(0, 2, 3, 1) @ hidden.transpose(1, 2)).flatten(2)

        summary = self.pool(pooled.unsqueeze(1))
        for layer in self.layers:
            summary = summary + layer(summary)
        summary = summary.squeeze(1)
        evidence, extent = self.head(summary).to(votes.dtype).unbind(2)
        classes = summary.narrow(2, 0, 0) if self.class_head is None else self.class_head(summary)
        return Reading(evidence, extent, direct, votes, classes.to(votes.dtype))

    def forward(self, eeg: Tensor, place: Tensor, background: Tensor) -> Reading:
        """Returns the reading of EEG. `read_channels` and `judge` describe the arguments."""
        return self.judge(self.read_channels(eeg, place), background)
