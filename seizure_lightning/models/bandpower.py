"""The plain reference that `multiband` has to beat: extra trees on relative band power."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.errors import require_count
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.models.one_call import OneCallDetector
from seizure_lightning.nn.forest import Forest


class BandPowerForest(OneCallDetector):
    """Extremely randomised trees, each second judged by its own row.

    Args:
        shape: (features,).
        trees: The trees in the forest.
        leaf: The fewest training seconds in a leaf.
    """

    name = "bandpower"
    can_be_causal = True
    post_settings = PostSettings(smooth=5, threshold=0.5)

    def __init__(self, shape: Sequence[int], trees: int = 100, leaf: int = 10) -> None:
        super().__init__(shape)
        self.require_axes(1, "bandpower")
        require_count("model.trees", trees)
        require_count("model.leaf", leaf)
        self.trees = trees
        self.leaf = leaf
        self.forest = Forest()

    def fit(self, rows: Tensor, seizure: np.ndarray, seed: int) -> None:
        """Grows the forest on rows (seconds, features) and their labels (seconds,)."""
        from sklearn.ensemble import ExtraTreesClassifier

        threads = torch.get_num_threads()
        trees = ExtraTreesClassifier(self.trees, min_samples_leaf=self.leaf, random_state=seed, n_jobs=threads)
        self.forest.adopt(trees.fit(rows, seizure))

    def encode(self, rows: Tensor) -> Tensor:
        """Returns the probability of a seizure (seconds,) for rows (seconds, features)."""
        return self.forest(rows)
