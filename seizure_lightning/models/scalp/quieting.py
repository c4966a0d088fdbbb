"""Teaching a trained ensemble that some EEG is no seizure, with no seizure at hand to keep it from unlearning those.

A model remembers the second moments of its last hidden layer in the training seizures. They say how far any change of
the last layer would move the evidence in those seizures, so the change can be kept to what leaves them alone.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad, softplus

_MARGIN = 1.0  # by which the evidence in the new background should lie below zero
_MEMORY_WEIGHT = 0.3  # of the mean squared change in the training seizures
_RIDGE = 1e-3
_STEPS = 60


def with_constant(summary: Tensor) -> Tensor:
    """Returns the last hidden layer (..., width) with a 1 after it, which stands for the bias."""
    return pad(summary, (0, 1), value=1.0)


def moments(summary: Tensor) -> Tensor:
    """Returns the second moments (members, width + 1, width + 1) of summaries (members, seconds, width)."""
    inputs = with_constant(summary.float())
    return inputs.mT @ inputs / max(inputs.shape[1], 1)


def quieting_change(evidence: Tensor, summary: Tensor, memory: Tensor) -> Tensor:
    """Returns the change (members, width + 1) of the last layer's weights and bias that quiets some background.

    Args:
        evidence: The members' evidence in the hardest seconds of that background, shaped (members, seconds).
        summary: Their last hidden layer there, shaped (members, seconds, width).
        memory: The `moments` in the training seizures.
    """
    inputs = with_constant(summary)
    change = inputs.new_zeros(len(inputs), inputs.shape[2], 1, requires_grad=True)
    optimizer = torch.optim.LBFGS([change], max_iter=_STEPS, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimizer.zero_grad()
        alarming = softplus(evidence + (inputs @ change).squeeze(2) + _MARGIN).mean(1)
        forgetting = (change.mT @ memory @ change).flatten()
        total = (alarming + _MEMORY_WEIGHT * forgetting).sum() + _RIDGE * change.square().sum()
        total.backward()
        return total

    optimizer.step(loss)
    return change.detach().squeeze(2)
