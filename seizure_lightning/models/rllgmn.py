"""The recurrent log-linearised Gaussian mixture network (Tsuji et al., 2003), as used by Furui et al. (2024)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from seizure_lightning.errors import require_number
from seizure_lightning.models.sequence import SequenceClassifier
from seizure_lightning.ops.packing import Packing

_CLASSES = 2


class RLLGMN(SequenceClassifier):
    """An HMM with Gaussian mixture emissions for each class, written as a network.

    With X = [1, x, x_i x_j], a_t[c, k] = Σ_k′ α_{t-1}[c, k′] Σ_m exp(w[c, k′, k, m] · X_t), and α_t is a_t over its
    sum. That sum is common to all classes, so it is taken once, by the softmax at the end. The steps are then a
    product of K × K matrices, which is formed pairwise, in logs.
    """

    name = "rllgmn"

    def __init__(self, shape: Sequence[int], states: int = 2, components: int = 1, **training: Any) -> None:
        super().__init__(shape, **training)
        self.require_axes(1, "smm")
        require_number("model.states", states, 1, whole=True)
        require_number("model.components", components, 1, whole=True)
        self.layout = (_CLASSES, states, states, components)
        terms = (shape[0] + 1) * (shape[0] + 2) // 2
        self.weight = nn.Parameter(0.01 * torch.randn(_CLASSES * states * states * components - 1, terms))

    def forward(self, x: Tensor, weight: Tensor | None = None) -> Tensor:
        """Logits (..., 2) of sequences (..., steps, features). A `weight` (..., rows, terms) replaces the model's."""
        weight = self.weight if weight is None else weight
        x = nn.functional.pad(x, (1, 0), value=1.0)
        expanded = Packing(x.shape[-1], x.device).triangle(x.unsqueeze(-1) * x.unsqueeze(-2))
        steps = nn.functional.pad(expanded @ weight.mT, (0, 1)).unflatten(-1, self.layout)  # the last is fixed at 0
        steps = steps.logsumexp(-1) if self.layout[-1] > 1 else steps.squeeze(-1)
        while (count := steps.shape[-4]) > 1:
            earlier, later = steps.narrow(-4, 0, count - count % 2).unflatten(-4, (-1, 2)).unbind(-4)
            paired = (earlier.unsqueeze(-1) + later.unsqueeze(-3)).logsumexp(-2)
            steps = torch.cat([paired, steps.narrow(-4, count - 1, 1)], -4) if count % 2 else paired
        return steps.logsumexp((-4, -2, -1))


class LLGMN(RLLGMN):
    """The network without time: configured with one step and one state."""

    name = "llgmn"
