"""A fitted scikit-learn forest as tensors, so that a checkpoint needs no pickle."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class Forest(nn.Module):
    """The nodes of all trees in one table. A leaf is its own child, so every row can take the same number of steps.

    Attributes:
        roots: Each tree's first node, shaped (trees,).
        feature: The column that each node tests, shaped (nodes,).
        threshold: The value above which a row goes to the node's right child, shaped (nodes,).
        successors: Each node's left child and then its right child, shaped (2 × nodes,).
        probability: The share of seizures among each node's training rows, shaped (nodes,).
        steps: As long as the deepest tree is deep. Only its length is used, which a GPU need not be asked for.
    """

    roots: Tensor
    feature: Tensor
    threshold: Tensor
    successors: Tensor
    probability: Tensor
    steps: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("roots", "feature", "successors", "steps"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.int32))
        for name in ("threshold", "probability"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))

    def adopt(self, fitted: Any) -> None:
        """Copies a fitted scikit-learn forest of two classes."""
        trees = [estimator.tree_ for estimator in fitted.estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        successors = []
        for tree, root in zip(trees, roots):
            children = np.column_stack([tree.children_left, tree.children_right])  # -1 at a leaf
            itself = np.arange(tree.node_count)[:, None]
            successors.append(root + np.where(children < 0, itself, children).ravel())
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
        """Returns the probability of a seizure (rows,) for x (rows, features)."""
        x = x.float()  # as scikit-learn does
        node = self.roots.expand(len(x), -1)
        for _ in range(len(self.steps)):
            goes_right = x.gather(1, self.feature[node].long()) > self.threshold[node]
            node = self.successors[2 * node + goes_right.int()]
        return self.probability[node].mean(1)
