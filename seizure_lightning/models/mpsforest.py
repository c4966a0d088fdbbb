"""The multiple pooling and error screening forest of Yuan et al. (2023)."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.data.series import Series
from seizure_lightning.errors import require_choice, require_number
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.models.base import Detector
from seizure_lightning.models.forest import Forest

_FORESTS, _KEPT = 4, 3


def _class_vectors(probabilities: Sequence[Tensor]) -> Tensor:
    return torch.stack([part for p in probabilities for part in (1 - p, p)], 1).float()


class MPSForest(Detector):
    """Pooled scans of the features feed forests, and their class vectors feed a cascade of more.

    Each cascade level drops the worst of its four forests. Levels learn from the out-of-bag predictions of those
    before them. The score is the difference of the two class probabilities, from -1 to 1.
    """

    name = "mpsforest"

    def __init__(
        self,
        shape: Sequence[int],
        windows: Sequence[int] = (8, 10),
        pooling: str = "mean_max",
        trees: int = 100,
        max_levels: int = 5,
    ) -> None:
        super().__init__(shape)
        self.require_axes(1, "legmm")
        require_choice("model.pooling", pooling, ["mean_max", "mean", "max", "none"])
        for key, value in [("trees", trees), ("max_levels", max_levels), *(("windows", size) for size in windows)]:
            require_number(f"model.{key}", value, 1, whole=True)
        self.scanners, self.levels = (
            nn.ModuleList(nn.ModuleList(Forest() for _ in range(width)) for _ in range(count))
            for count, width in [(len(windows), _FORESTS), (max_levels, _KEPT)]
        )
        self._out_of_bag: dict[str, np.ndarray] = {}

    def scan(self, x: Tensor) -> list[Tensor]:
        """For each window size, the pooled values (rows, n) of all its positions."""
        scans = []
        for size in self.hparams["windows"]:
            views = x.unfold(1, min(size, x.shape[1]), 1)
            pooled = {"max": views.amax(2), "mean": views.double().mean(2).float(), "none": views.flatten(1)}
            scans.append(torch.cat([pooled[kind] for kind in self.hparams["pooling"].split("_")], 1))
        return scans

    def _grow(self, x: Tensor, seizure: np.ndarray, rng: np.random.Generator) -> list[tuple[Any, Tensor]]:
        """Two random and two completely random forests, each with its out-of-bag probabilities."""
        from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier

        grown = []
        for kind, features in [(RandomForestClassifier, "sqrt"), (ExtraTreesClassifier, 1)] * (_FORESTS // 2):
            forest = kind(self.hparams["trees"], max_features=features, bootstrap=True, oob_score=True)
            forest.set_params(
                random_state=int(rng.integers(2**31)), n_jobs=torch.get_num_threads() if len(x) > 2000 else 1
            )
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Some inputs do not have OOB")
                forest.fit(x.numpy(), seizure)
            grown.append((forest, torch.from_numpy(forest.oob_decision_function_[:, 1])))
        return grown

    def prepare(self, train: Sequence[Series], seed: int) -> None:
        x, seizure, epoch_of = _epochs(train)
        rng, target = np.random.default_rng(seed), torch.from_numpy(seizure)

        def error(probability: Tensor) -> tuple[float, float]:
            return float(((probability >= 0.5) != target).sum()), float((probability - target.double()).square().sum())

        def keep(group: Any, grown: Sequence[tuple[Any, Tensor]]) -> Tensor:
            for forest, (fitted, _) in zip(group, grown):
                forest.adopt(fitted)
            return _class_vectors([probability for _, probability in grown])

        scanned = [keep(group, self._grow(scan, seizure, rng)) for group, scan in zip(self.scanners, self.scan(x))]
        x, best = torch.cat([x, *scanned], 1), None
        for level in self.levels:
            grown = sorted(self._grow(x, seizure, rng), key=lambda pair: error(pair[1]))[:_KEPT]
            output = torch.stack([probability for _, probability in grown]).mean(0)
            if best is not None and error(output)[0] >= error(best)[0]:
                break
            x, best = torch.cat([x, keep(level, grown)], 1), output
        assert best is not None
        scores = np.append(2 * best.numpy() - 1, np.nan)
        self._out_of_bag = {name: scores[index] for name, index in epoch_of.items()}

    def encode(self, rows: Tensor) -> Tensor:
        groups: list[Any] = [*self.scanners, *self.levels]
        scanned = [[forest(scan) for forest in group] for group, scan in zip(groups, self.scan(rows))]
        x = torch.cat([rows, *map(_class_vectors, scanned)], 1)
        for level in groups[len(scanned) :]:
            if len(level[0].roots):
                probabilities = [forest(x) for forest in level]
                x = torch.cat([x, _class_vectors(probabilities)], 1)
        return 2 * torch.stack(probabilities).mean(0) - 1

    def confidence(self, score: float) -> float:
        return (score + 1) / 2

    def training_scores(self, train: Sequence[Series], seed: int, whole: bool) -> list[Timeline]:
        """Out of bag wherever a second was trained on: a forest's own fit is nearly perfect."""
        timelines = []
        for series in train:
            scores = self._out_of_bag.get(series.name, np.full(len(series.seizure), np.nan))
            timelines.append(
                series.timeline(np.where(np.isnan(scores), self.timeline(series).scores, scores) if whole else scores)
            )
        return timelines


def _epochs(train: Sequence[Series]) -> tuple[Tensor, np.ndarray, dict[str, np.ndarray]]:
    """One row and label for each epoch, and each second's epoch (-1 for none).

    An epoch's seconds repeat its row, and a copy in the bag would give away one that is out of it.
    """
    rows, labels, epoch_of = [], [], {}
    count = 0
    for series in train:
        epoch_of[series.name] = np.full(len(series.seizure), -1)
        for first, stop in series.runs:
            x = series.rows.read(first, stop)
            new = np.append(True, (x[1:] != x[:-1]).any(1).numpy())
            index = np.cumsum(new) - 1
            rows.append(x[new])
            labels.append(np.bincount(index, series.seizure[first:stop]) / np.bincount(index))
            epoch_of[series.name][first:stop], count = count + index, count + len(rows[-1])
    share = np.concatenate(labels)
    # An epoch is a seizure if half of it is. Each class keeps at least its purest epoch.
    return torch.cat(rows), (share >= min(0.5, share.max())) & (share > share.min()), epoch_of
