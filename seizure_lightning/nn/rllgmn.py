"""The recurrent log-linearised Gaussian mixture network (Tsuji et al., 2003), as used by Furui et al. (2024).

The paper of 2024 numbers only the equations of its features, so the steps here are named by Tsuji's five layers.
"""

import torch
from torch import Tensor, nn

CLASSES = 2
_INITIAL_SD = 0.01  # of the weights
_TIME = -2  # in steps (..., classes, states, states, time, batch), whose long axes come last for speed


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

    def _log_terms(self, expanded: Tensor, weight: Tensor) -> Tensor:
        """Returns w[c, k′, k, m] · X, shaped (..., c, k′, k, m, time, batch), which is the input of layer 2."""
        terms = nn.functional.pad(weight, (0, 0, 0, 1)) @ expanded.flatten(-2)
        return terms.view(*terms.shape[:-2], *self.layout, *expanded.shape[-2:])

    def step_by_step(self, x: Tensor) -> Tensor:
        """Returns the posterior of each class (batch, 2) for sequences (batch, time, features), layer by layer."""
        terms = self._log_terms(expand(x), self.weight).permute(5, 4, 0, 1, 2, 3).exp()  # layer 2
        alpha = x.new_ones(len(x), *self.layout[:2])
        for at_time in terms.unbind(1):
            moved = alpha.unsqueeze(-1) * at_time.sum(-1)  # layer 3: α[c, k′] times the sum over m
            arrived = moved.sum(2)  # layer 4: the sum over k′, ...
            alpha = arrived / arrived.sum((1, 2), keepdim=True)  # ... as a share of all classes and states
        return alpha.sum(2)  # layer 5

    def forward(self, x: Tensor) -> Tensor:
        """Returns the logits (..., 2) of `step_by_step`'s posterior, for sequences (..., time, features)."""
        logits = self.logits_under(self.weight, expand(x.reshape(-1, *x.shape[-2:])))
        return logits.T.reshape(*x.shape[:-2], CLASSES)

    def logits_under(self, weight: Tensor, expanded: Tensor) -> Tensor:
        """Returns logits (..., 2, batch), with no loop over time and no overflow.

        Layer 4's divisor is common to all classes, so the softmax can take it once at the end. What remains is a
        product of matrices over the states, which is formed in logs.

        Args:
            weight: The weights (..., vectors, terms) of this network, or of several with its layout.
            expanded: What `expand` gives for each network's sequences.
        """
        log_terms = self._log_terms(expanded, weight)
        steps = log_terms.logsumexp(-3) if self.layout[-1] > 1 else log_terms.squeeze(-3)
        return _product_in_logs(steps).flatten(-4, _TIME).logsumexp(-2)


def expand(x: Tensor) -> Tensor:
    """Returns layer 1's X, shaped (..., terms, time, batch), for sequences (..., batch, time, features)."""
    with_one = nn.functional.pad(x, (1, 0), value=1.0).transpose(-1, -3)
    return torch.cat([with_one[..., i : i + 1, :, :] * with_one[..., i:, :, :] for i in range(x.shape[-1] + 1)], -3)


def _product_in_logs(steps: Tensor) -> Tensor:
    """Multiplies log matrices (..., states, states, time, batch) in pairs, until the time axis has length one."""
    while steps.shape[_TIME] > 1:
        paired, odd = steps.split([steps.shape[_TIME] // 2 * 2, steps.shape[_TIME] % 2], _TIME)
        earlier, later = paired.unflatten(_TIME, (-1, 2)).unbind(_TIME)
        products = (earlier.unsqueeze(-3) + later.unsqueeze(-5)).logsumexp(-4)
        steps = torch.cat([products, odd], _TIME)
    return steps
