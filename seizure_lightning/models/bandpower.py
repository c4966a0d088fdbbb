"""The plain reference that `multiband` has to beat: extra trees on relative band power."""

from collections.abc import Sequence

import torch
from torch import Tensor

from seizure_lightning.data.sampling import stacked
from seizure_lightning.data.series import Series
from seizure_lightning.errors import require_number
from seizure_lightning.models.base import Detector
from seizure_lightning.models.forest import Forest


class BandPowerForest(Detector):
    name = "bandpower"

    def __init__(self, shape: Sequence[int], trees: int = 100, leaf: int = 10) -> None:
        super().__init__(shape)
        self.require_axes(1, "bandpower")
        require_number("model.trees", trees, 1, whole=True)
        require_number("model.leaf", leaf, 1, whole=True)
        self.forest = Forest()

    def prepare(self, train: Sequence[Series], seed: int) -> None:
        from sklearn.ensemble import ExtraTreesClassifier

        trees = ExtraTreesClassifier(self.hparams["trees"], min_samples_leaf=self.hparams["leaf"], random_state=seed)
        self.forest.adopt(trees.set_params(n_jobs=torch.get_num_threads()).fit(*stacked(train, seed)))

    def encode(self, rows: Tensor) -> Tensor:
        return self.forest(rows)
