"""The LSTM baseline of Furui et al. (2024)."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from seizure_lightning.errors import require_count
from seizure_lightning.models.sequence import SequenceClassifier


class LSTM(SequenceClassifier):
    """One recurrent layer, which is read out at the last step.

    Args:
        shape: (features,).
        hidden: The layer's units.
        t_l: The seconds in a sequence.
        **training: `epochs`, `batch_size`, `lr`, `optimizer` and `weight_decay`, as for a `SequenceClassifier`.
    """

    name = "lstm"

    def __init__(self, shape: Sequence[int], hidden: int = 32, t_l: int = 15, **training: Any) -> None:
        super().__init__(shape, t_l=t_l, **training)
        self.require_axes(1, "smm")
        require_count("model.hidden", hidden)
        self.lstm = nn.LSTM(shape[0], hidden, batch_first=True)
        self.head = nn.Linear(hidden, 2)

    def forward(self, x: Tensor) -> Tensor:
        """Returns the logits (batch, 2) of standardised sequences (batch, t_l, features)."""
        states, _ = self.lstm(x)
        return self.head(states.select(1, -1))
