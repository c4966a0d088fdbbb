"""One network of the model `multiband`: the same layers for every channel, pooled over the channels."""

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from seizure_lightning.features.multiband.extractor import SLOTS

_ABSENT = 1e4  # is taken from the vote of a slot without a channel
_DROPPING_BAR = -1.3  # a channel is dropped if a normal number falls below this bar, ...
_DROPPING_SPREAD = 0.8  # ... which moves by so much from crop to crop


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
