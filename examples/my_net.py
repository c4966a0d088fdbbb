"""A detector of your own: a small convolutional network on raw windows of EEG."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from seizure_lightning import SequenceClassifier


class MyNet(SequenceClassifier):
    name = "my_net"

    def __init__(self, shape: Sequence[int], width: int = 16, **training: Any) -> None:
        super().__init__(shape, **training)
        self.body = nn.Sequential(
            nn.Conv1d(shape[0], width, 16, 4), nn.GELU(), nn.Conv1d(width, width, 8, 4), nn.GELU()
        )
        self.head = nn.Linear(width, 2)

    def forward(self, x: Tensor) -> Tensor:
        """Standardised windows (batch, seconds, channels, samples in a second) to logits (batch, 2)."""
        return self.head(self.body(x.transpose(1, 2).flatten(2)).mean(2))
