"""A fitted scikit-learn forest as tensors, so that a checkpoint needs no pickle."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class Forest(nn.Module):
    """All trees' nodes in one table. A leaf is its own child, so every row can take the same number of steps."""

    roots: Tensor
    feature: Tensor
    threshold: Tensor
    successors: Tensor
    probability: Tensor
    steps: Tensor  # as long as the deepest tree is deep; only its length is used

    def __init__(self) -> None:
        super().__init__()
        for name in ("roots", "feature", "successors", "steps"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.int32))
        for name in ("threshold", "probability"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))

    def adopt(self, fitted: Any) -> None:
        """Copies a forest of two classes."""
        trees = [estimator.tree_ for estimator in fitted.estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        successors = []
        for tree, root in zip(trees, roots):
            pairs = np.column_stack([tree.children_left, tree.children_right])
            successors.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs).ravel())
        arrays = {
            "roots": [roots],
            "successors": successors,
            "feature": [tree.feature.clip(0) for tree in trees],
            "threshold": [tree.threshold for tree in trees],
            "probability": [tree.value[:, 0, 1] / tree.value[:, 0].sum(1) for tree in trees],
            "steps": [np.zeros(max(tree.max_depth for tree in trees))],
        }
        for name, parts in arrays.items():
            setattr(self, name, torch.from_numpy(np.concatenate(parts)).to(getattr(self, name)))

    def forward(self, x: Tensor) -> Tensor:
        """The probability of a seizure (rows,) for x (rows, features), rounded to float32 as in scikit-learn."""
        x, node = x.float(), self.roots.expand(len(x), -1)
        for _ in range(len(self.steps)):
            node = self.successors[2 * node + (x.gather(1, self.feature[node].long()) > self.threshold[node])]
        return self.probability[node].mean(1)
