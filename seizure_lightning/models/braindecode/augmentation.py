"""Random changes to raw windows, which keep their label."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from seizure_lightning.errors import InputError, require_choice, require_number

_GAIN_OCTAVES = 1.0
_NOISE_DEVIATION = 0.2  # of the standardised EEG
_DROPPED_SHARE = 0.2  # of the channels
_MASKED_SHARE = 0.2  # of the window


@dataclass(frozen=True)
class Augmentation:
    """The share of the windows that get each change.

    Attributes:
        sign_flip: The polarity is reversed.
        time_reverse: The window runs backwards.
        mirror: Left and right are swapped, in the channels that have a partner.
        gain: The amplitude is multiplied by between a half and two.
        noise: White noise is added.
        channel_dropout: About a fifth of the channels are zeroed.
        time_mask: A fifth of the window is zeroed.
    """

    sign_flip: float = 0.5
    time_reverse: float = 0.0
    mirror: float = 0.5
    gain: float = 0.5
    noise: float = 0.0
    channel_dropout: float = 0.3
    time_mask: float = 0.0

    @classmethod
    def from_settings(cls, settings: Mapping[str, float] | None) -> Self:
        """Returns the augmentation that the keys under `model.augment` ask for. None asks for the defaults."""
        if not isinstance(settings, Mapping | None):
            raise InputError("model.augment is a group of keys. Set one, as in model.augment.noise=0.5.")
        for key, share in (settings or {}).items():
            require_choice("model.augment", key, [field.name for field in dataclasses.fields(cls)])
            require_number(f"model.augment.{key}", share, 0, 1)
        return cls(**(settings or {}))

    def apply(self, x: Tensor, mirrored: Tensor) -> Tensor:
        """Returns changed windows (batch, channels, samples), given the place of each channel's partner (channels,)."""
        batch, channels, samples = x.shape

        def uniform(*shape: int) -> Tensor:
            return torch.rand(batch, *shape, device=x.device)

        def sometimes(share: float, changed: Tensor) -> Tensor:
            return torch.where(uniform(1, 1) < share, changed, x)

        x = sometimes(self.sign_flip, -x)
        x = sometimes(self.time_reverse, x.flip(2))
        x = sometimes(self.mirror, x.index_select(1, mirrored))
        x = sometimes(self.gain, x * torch.exp2(_GAIN_OCTAVES * (2 * uniform(1, 1) - 1)))
        if self.noise > 0:
            x = sometimes(self.noise, x + _NOISE_DEVIATION * torch.randn_like(x))
        x = sometimes(self.channel_dropout, x.masked_fill(uniform(channels, 1) < _DROPPED_SHARE, 0))
        since_mask_start = torch.arange(samples, device=x.device) / samples - uniform(1, 1) * (1 - _MASKED_SHARE)
        is_masked = (since_mask_start >= 0) & (since_mask_start < _MASKED_SHARE)
        return sometimes(self.time_mask, x.masked_fill(is_masked, 0))
