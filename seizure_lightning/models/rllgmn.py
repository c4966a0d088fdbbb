"""The recurrent log-linearised Gaussian mixture network (Tsuji et al., 2003), as used by Furui et al. (2024)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from seizure_lightning.errors import require_count
from seizure_lightning.models.sequence import SequenceClassifier
from seizure_lightning.ops.packing import Packing

_CLASSES = 2
_INITIAL_SD = 0.01  # of the weights
_TIME = -4  # the axis of time in steps that are shaped (..., time, classes, states, states)


class RLLGMN(SequenceClassifier):
    """An HMM with Gaussian mixture emissions for each class, written as a network.

    A row x is expanded to X = [1, x, x_i x_j]. For class c and state k, the recursion is
    a_t[c, k] = Σ_k′ α_{t-1}[c, k′] Σ_m exp(w[c, k′, k, m] · X_t), and α_t is a_t divided by its sum. That sum is
    common to all classes, so it is taken only once, by the softmax at the end. The steps are then a product of
    matrices over the states, which is formed in logs.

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
        self.layout = (_CLASSES, states, states, components)
        terms = (shape[0] + 1) * (shape[0] + 2) // 2
        free_vectors = _CLASSES * states * states * components - 1  # the last is fixed at zero
        self.weight = nn.Parameter(_INITIAL_SD * torch.randn(free_vectors, terms))

    def forward(self, x: Tensor, weight: Tensor | None = None) -> Tensor:
        """Returns logits (..., 2) for sequences (..., t_l, features). A `weight` (..., rows, terms) replaces ours."""
        weight = self.weight if weight is None else weight
        with_one = nn.functional.pad(x, (1, 0), value=1.0)
        expanded = Packing(with_one.shape[-1], x.device).triangle(with_one.unsqueeze(-1) * with_one.unsqueeze(-2))
        by_component = nn.functional.pad(expanded @ weight.mT, (0, 1)).unflatten(-1, self.layout)
        steps = by_component.logsumexp(-1) if self.layout[-1] > 1 else by_component.squeeze(-1)
        return _product_in_logs(steps).logsumexp((_TIME, -2, -1))


def _product_in_logs(steps: Tensor) -> Tensor:
    """Multiplies log matrices (..., time, classes, states, states) in pairs, until the time axis has length one."""
    while steps.shape[_TIME] > 1:
        count = steps.shape[_TIME]
        pairs = steps.narrow(_TIME, 0, count - count % 2).unflatten(_TIME, (-1, 2))
        earlier, later = pairs.unbind(_TIME)
        products = (earlier.unsqueeze(-1) + later.unsqueeze(-3)).logsumexp(-2)
        if count % 2 == 1:
            products = torch.cat([products, steps.narrow(_TIME, count - 1, 1)], _TIME)
        steps = products
    return steps


class LLGMN(RLLGMN):
    """The same network without time: it has the arguments of `RLLGMN`, with one state and one second by default."""

    name = "llgmn"

    def __init__(
        self, shape: Sequence[int], states: int = 1, components: int = 1, t_l: int = 1, **training: Any
    ) -> None:
        super().__init__(shape, states, components, t_l, **training)
