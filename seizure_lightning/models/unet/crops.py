"""A batch of training crops as the steps of augmentation see it, and the random draws that those share."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from seizure_lightning.features.waves import EDGES, RATE, parts_of
from seizure_lightning.ops.bands import band_matrices, log_band_power

_BACKGROUND_SHARE = 0.2  # of a crop's seconds lie below its background
_FADE = 0.5  # seconds


class Crops(NamedTuple):
    """Some crops. Every draw is made on their device, with one value for each crop, shaped (batch, 1, 1).

    Attributes:
        eeg: In µV, shaped (batch, channels, samples). The second half of the channels lies opposite the first.
        place: Shaped (batch, channels, 3).
        background: Log power, shaped (batch, channels, seconds, bands).
        seizure: The labels, 0 or 1, shaped (batch, seconds).
    """

    eeg: Tensor
    place: Tensor
    background: Tensor
    seizure: Tensor

    @classmethod
    def from_rows(cls, rows: Tensor, labels: Tensor, channels: int) -> Self:
        """Returns rows (batch, seconds, slots, columns) with so many random channels, each with its opposite."""
        half = rows.shape[2] // 2
        has_eeg = rows.narrow(3, 0, 1).abs().amax((1, 3)).unflatten(1, (2, half)).amax(1) > 0
        chosen = (has_eeg + torch.rand_like(has_eeg, dtype=rows.dtype)).topk(channels // 2).indices.sort().values
        slots = torch.cat([chosen, chosen + half], dim=1).view(len(rows), 1, -1, 1)
        kept = rows.gather(2, slots.expand(-1, rows.shape[1], -1, rows.shape[3]))
        return cls(*parts_of(kept), labels.to(rows.dtype))

    @property
    def seconds(self) -> int:
        """The length of a crop."""
        return self.seizure.shape[1]

    @property
    def time(self) -> Tensor:
        """Each sample's time in seconds, shaped (samples,)."""
        return torch.arange(self.eeg.shape[2], device=self.eeg.device) / RATE

    @property
    def hertz(self) -> Tensor:
        """The frequency of each bin of a crop's Fourier transform, shaped (bins,). The first is just above zero."""
        return torch.fft.rfftfreq(self.eeg.shape[2], 1 / RATE, device=self.eeg.device).clamp(min=0.01)

    @property
    def is_free(self) -> Tensor:
        """Whether each crop is free of seizures."""
        return self.seizure.amax(1).view(-1, 1, 1) == 0

    @property
    def size(self) -> Tensor:
        """The usual RMS of each crop's median channel, in µV."""
        power = self.background.select(2, -1).logsumexp(2).sort(1).values
        return 1.5 * (power.select(1, power.shape[1] // 2) / 2).exp().view(-1, 1, 1)

    def uniform(self, low: float, high: float) -> Tensor:
        """Returns a uniform draw."""
        return low + (high - low) * torch.rand(len(self.eeg), 1, 1, device=self.eeg.device)

    def log_uniform(self, low: float, high: float) -> Tensor:
        """Returns a draw whose logarithm is uniform."""
        return self.uniform(math.log(low), math.log(high)).exp()

    def chance(self, share: float) -> Tensor:
        """Returns True for about this share of the crops."""
        return self.uniform(0, 1) < share

    def normal(self) -> Tensor:
        """Returns a normal draw for each channel, shaped (batch, channels, 1)."""
        return torch.randn(*self.eeg.shape[:2], 1, device=self.eeg.device)

    def wander(self, seconds: int = 1, channels: int = 1) -> Tensor:
        """Returns lines (batch, channels, samples) through normal draws that lie so many seconds apart."""
        corners = torch.randn(len(self.eeg), channels, max(2, self.seconds // seconds), device=self.eeg.device)
        return interpolate(corners, self.eeg.shape[2], mode="linear")

    def stretch(self, shortest: float = 4) -> Tensor:
        """Returns a weight (batch, 1, samples) that is 1 for a random stretch, which may pass the crop's ends."""
        start = self.uniform(-self.seconds / 2, self.seconds - 2)
        stop = start + self.uniform(shortest, 1.5 * self.seconds)
        return ((self.time - start) / _FADE).clamp(0, 1) * ((stop - self.time) / _FADE).clamp(0, 1)

    def filtered(self, signal: Tensor, gain: Tensor) -> Tensor:
        """Returns a signal (batch, channels, samples) after a filter that has this gain at each of the `hertz`."""
        return torch.fft.irfft(torch.fft.rfft(signal) * gain, signal.shape[2])


def by_second(weight: Tensor) -> Tensor:
    """Returns the value (batch, seconds) that a weight (batch, 1, samples) has in the middle of each second."""
    return weight.squeeze(1).unflatten(1, (-1, RATE)).select(2, RATE // 2)


def background_of(signal: Tensor) -> Tensor:
    """Returns the background (batch, channels, 1, bands) of a signal that had always been as it is."""
    spectrum = log_band_power(signal.unflatten(2, (-1, RATE)), *band_matrices(RATE, EDGES, signal.device))
    return spectrum.kthvalue(max(1, round(_BACKGROUND_SHARE * spectrum.shape[2])), dim=2, keepdim=True).values
