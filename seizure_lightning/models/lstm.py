"""The LSTM baseline of Furui et al. (2024)."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from seizure_lightning.errors import require_number
from seizure_lightning.models.sequence import SequenceClassifier


class LSTM(SequenceClassifier):
    """One layer, read out at the last step."""

    name = "lstm"

    def __init__(self, shape: Sequence[int], hidden: int = 32, **training: Any) -> None:
        super().__init__(shape, **training)
        self.require_axes(1, "smm")
        require_number("model.hidden", hidden, 1, whole=True)
        self.lstm, self.head = nn.LSTM(shape[0], hidden, batch_first=True), nn.Linear(hidden, 2)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.lstm(x)[0].select(1, -1))
