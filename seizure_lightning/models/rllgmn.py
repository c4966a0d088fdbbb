"""The recurrent log-linearised Gaussian mixture network (Tsuji et al., 2003), as used by Furui et al. (2024)."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from seizure_lightning.errors import require_count
from seizure_lightning.models.sequence import SequenceClassifier
from seizure_lightning.nn import rllgmn


class RLLGMN(SequenceClassifier):
    """The network of `nn/rllgmn.py` on the `t_l` seconds around each second.

    Args:
        shape: (features,).
        states: The hidden states of each class.
        components: The Gaussians in each state's mixture.
        t_l: The seconds in a sequence.
        **training: `epochs`, `batch_size`, `lr`, `optimizer` and `weight_decay`, as for a `SequenceClassifier`.
    """

    name = "rllgmn"

    def __init__(
        self, shape: Sequence[int], states: int = 2, components: int = 1, t_l: int = 15, **training: Any
    ) -> None:
        super().__init__(shape, t_l=t_l, **training)
        self.require_axes(1, "smm")
        require_count("model.states", states)
        require_count("model.components", components)
        self.network = rllgmn.RLLGMN(shape[0], states, components)

    def forward(self, x: Tensor) -> Tensor:
        """Returns the logits (batch, 2) of standardised sequences (batch, t_l, features)."""
        return self.network(x)


class LLGMN(RLLGMN):
    """The same network without time: it has the arguments of `RLLGMN`, with one state and one second by default."""

    name = "llgmn"

    def __init__(
        self, shape: Sequence[int], states: int = 1, components: int = 1, t_l: int = 1, **training: Any
    ) -> None:
        super().__init__(shape, states, components, t_l, **training)
