"""Any `nn.Module` on windows as a detector."""

import math
from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from seizure_lightning.errors import InputError
from seizure_lightning.models.sequence import SequenceClassifier


def channels_and_rate(shape: Sequence[int]) -> tuple[int, int]:
    """Returns the channels, and the samples in a second, that `as_signal` makes of rows of this shape."""
    return (shape[0], 1) if len(shape) == 1 else (math.prod(shape[:-1]), shape[-1])


def as_signal(rows: Tensor) -> Tensor:
    """Returns rows (batch, seconds, ...) as (batch, channels, samples). In a flat row, each feature is a channel."""
    by_channel = rows.unsqueeze(-1) if rows.dim() == 3 else rows.flatten(2, -2)
    return by_channel.transpose(1, 2).flatten(2)


class WindowClassifier(SequenceClassifier):
    """Wraps a network that takes windows (batch, channels, samples) and returns logits (batch, 2) or (batch, 1).

    With `features="segments"`, a window is `t_l` seconds of standardised EEG. With features that give a flat row,
    each feature is a channel and each second a sample.

    A checkpoint holds no code. If you pass a `network`, pass one again to `load_from_checkpoint` or `load_detector`.
    A subclass that writes `build_network` needs no such argument, and so works with `train` and `detect` too.

    Args:
        shape: The shape of one second's features.
        network: The network, unless a subclass builds it.
        t_l: The seconds in a window.
        optimizer: The name of any optimizer in `torch.optim`.
        **training: `epochs`, `batch_size`, `lr` and `weight_decay`, as for a `SequenceClassifier`.
    """

    name = "window_classifier"

    def __init__(
        self,
        shape: Sequence[int],
        network: nn.Module | None = None,
        t_l: int = 4,
        optimizer: str = "adam",
        **training: Any,
    ) -> None:
        super().__init__(shape, t_l=t_l, optimizer=optimizer, **training)
        if network is None:
            channels, samples_in_second = channels_and_rate(shape)
            network = self.build_network(channels, t_l * samples_in_second)
        self.network = network

    def build_network(self, channels: int, samples: int) -> nn.Module:
        """Returns a network for windows shaped (batch, channels, samples)."""
        raise InputError(f"{self.name} has no network. Pass network=..., or write build_network in a subclass.")

    def forward(self, x: Tensor) -> Tensor:
        """Returns the logits (batch, 2) of standardised sequences (batch, t_l, *shape)."""
        logits = self.network(as_signal(x)).reshape(len(x), -1)
        if logits.shape[1] > 2:
            raise InputError(
                f"The network returns {logits.shape[1]} values for a window. It must return the logit of a seizure, "
                "or two logits for background and seizure."
            )
        return nn.functional.pad(logits, (2 - logits.shape[1], 0))
