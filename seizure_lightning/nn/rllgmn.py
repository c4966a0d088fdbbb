"""The recurrent log-linearised Gaussian mixture network (Tsuji et al., 2003), as used by Furui et al. (2024).

The paper of 2024 numbers only the equations of its features, so the steps here are named by Tsuji's five layers.
"""

import torch
from torch import Tensor, nn

from seizure_lightning.ops.linalg import Packing

CLASSES = 2
_INITIAL_SD = 0.01  # of the weights
_TIME = -4  # the axis of time in steps that are shaped (..., time, classes, states, states)


class RLLGMN(nn.Module):
    """An HMM with Gaussian mixture emissions for each class c, written as a network.

    The log of a transition's probability, times a component's weight, times its Gaussian density, is linear in
    X = [1, x, x_i x_j]. One weight vector w[c, k′, k, m] therefore stands for all three.

    Args:
        features: The length of a row x.
        states: The hidden states k of each class.
        components: The Gaussians m in each state's mixture.

    Examples:
        >>> network, x = RLLGMN(features=3), torch.randn(8, 15, 3)
        >>> torch.allclose(network(x).softmax(-1), network.step_by_step(x), atol=1e-5)
        True
    """

    def __init__(self, features: int, states: int = 2, components: int = 1) -> None:
        super().__init__()
        self.layout = (CLASSES, states, states, components)
        terms = (features + 1) * (features + 2) // 2
        free_vectors = CLASSES * states * states * components - 1  # the last is fixed at zero
        self.weight = nn.Parameter(_INITIAL_SD * torch.randn(free_vectors, terms))

    def _log_terms(self, x: Tensor, weight: Tensor) -> Tensor:
        """Returns w[c, k′, k, m] · X, shaped (..., time, c, k′, k, m). This is layer 1 and the input of layer 2."""
        with_one = nn.functional.pad(x, (1, 0), value=1.0)
        expanded = Packing(with_one.shape[-1], x.device).triangle(with_one.unsqueeze(-1) * with_one.unsqueeze(-2))
        return nn.functional.pad(expanded @ weight.mT, (0, 1)).unflatten(-1, self.layout)

    def step_by_step(self, x: Tensor) -> Tensor:
        """Returns the posterior of each class (batch, 2) for sequences (batch, time, features), layer by layer."""
        terms = self._log_terms(x, self.weight).exp()  # layer 2
        alpha = x.new_ones(len(x), *self.layout[:2])
        for at_time in terms.unbind(1):
            moved = alpha.unsqueeze(-1) * at_time.sum(-1)  # layer 3: α[c, k′] times the sum over m
            arrived = moved.sum(2)  # layer 4: the sum over k′, ...
            alpha = arrived / arrived.sum((1, 2), keepdim=True)  # ... as a share of all classes and states
        return alpha.sum(2)  # layer 5

    def forward(self, x: Tensor, weight: Tensor | None = None) -> Tensor:
        """Returns the logits (..., 2) of `step_by_step`'s posterior, with no loop over time and no overflow.

        Layer 4's divisor is common to all classes, so the softmax can take it once at the end. What remains is a
        product of matrices over the states, which is formed in logs.

        Args:
            x: Sequences, shaped (..., time, features).
            weight: The weights (..., vectors, terms) of several networks, to use in place of this one's.
        """
        log_terms = self._log_terms(x, self.weight if weight is None else weight)
        steps = log_terms.logsumexp(-1) if self.layout[-1] > 1 else log_terms.squeeze(-1)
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
