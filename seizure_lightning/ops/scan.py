"""Products of many small matrices in logs, by a tree. Matrices are (K, K, ..., steps) and vectors (K, ..., steps).

The states lead, so that every operation runs over long contiguous rows.
"""

from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor

#: Stands for log 0. Unlike -inf it never makes a NaN, in a value or in a gradient, and its exponential is still 0.
NEVER = -1e30
Add = Callable[[Tensor, Tensor], Tensor]  # logaddexp sums over paths, and maximum keeps the best


def push(vectors: Tensor, matrices: Tensor, add: Add = torch.logaddexp) -> Tensor:
    """Returns row vectors times matrices. Given matrices on the left too, it multiplies each of their rows."""
    axis = vectors.dim() - matrices.dim() + 1
    return reduce(add, (left + right for left, right in zip(vectors.split(1, axis), matrices.unbind(0))))


def identity(like: Tensor) -> Tensor:
    """Returns one step that changes nothing, shaped to stand beside the matrices `like`."""
    eye = torch.eye(len(like), dtype=like.dtype, device=like.device)
    return ((1 - eye) * NEVER).view(*eye.shape, *[1] * (like.dim() - 2)).expand(*like.shape[:-1], 1)


def _pairs(steps: Tensor, filler: Tensor) -> tuple[Tensor, ...]:
    """Returns the first and the second step of each pair. An odd number of steps is made even with `filler`."""
    if steps.shape[-1] % 2 == 1:
        steps = torch.cat([steps, filler], -1)
    return steps.unflatten(-1, (-1, 2)).unbind(-1)


def _levelled(vectors: Tensor) -> Tensor:
    """Returns log vectors with their largest entry at zero."""
    return vectors - vectors.detach().amax(0)


def messages(initial: Tensor, matrices: Tensor, add: Add = torch.logaddexp) -> tuple[Tensor, Tensor, Tensor]:
    """Returns what `initial` (K, ..., 1) has become before each step, what follows each step, and the total (...,).

    The two messages (K, ..., steps) are each known up to a constant. The work is linear and the depth logarithmic.
    """
    level = matrices.detach().amax((0, 1))  # taken out as we go up, so that no digits are lost to a long past
    matrices = matrices - level
    count = matrices.shape[-1]
    if count == 1:
        total = reduce(add, push(initial, matrices, add).unbind(0)) + level
        return initial, torch.zeros_like(initial), total.squeeze(-1)
    first, second = _pairs(matrices, identity(matrices))
    before, after, total = messages(initial, push(first, second, add), add)
    before = torch.stack([before, _levelled(push(before, first, add))], -1)
    after = torch.stack([_levelled(push(after, second.transpose(0, 1), add)), after], -1)
    return before.flatten(-2).narrow(-1, 0, count), after.flatten(-2).narrow(-1, 0, count), total + level.sum(-1)


def product_with_count(matrices: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the product (K, K, ...) of all steps, and the expected sum of their `counts` between its two states."""
    while matrices.shape[-1] > 1:
        first, second = _pairs(matrices, identity(matrices))
        early, late = _pairs(counts, torch.zeros_like(counts.narrow(-1, 0, 1)))
        ways = first.unsqueeze(2) + second
        top = ways.amax(1, keepdim=True)
        weights = ways.sub_(top).exp_()
        total = weights.sum(1)
        counts = weights.mul_(early.unsqueeze(2) + late).sum(1) / total
        matrices = total.log() + top.squeeze(1)
    return matrices.squeeze(-1), counts.squeeze(-1)


def follow(pointers: Tensor, last: Tensor) -> Tensor:
    """Returns the path (..., steps) with path[t] = pointers[path[t + 1], ..., t], which `last` (..., 1) follows."""
    count = pointers.shape[-1]
    if count == 1:
        return pointers.gather(0, last.unsqueeze(0)).squeeze(0)
    stay = torch.arange(len(pointers), device=pointers.device).view(-1, *[1] * (pointers.dim() - 1))
    first, second = _pairs(pointers, stay.expand(*pointers.shape[:-1], 1))
    even = follow(first.gather(0, second), last)
    after_odd = torch.cat([even.narrow(-1, 1, even.shape[-1] - 1), last], -1)
    odd = second.gather(0, after_odd.unsqueeze(0)).squeeze(0)
    return torch.stack([even, odd], -1).flatten(-2).narrow(-1, 0, count)
