"""The multiple pooling and error screening forest of Yuan et al. (2023)."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.errors import require_choice, require_count
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.models.base import Detector
from seizure_lightning.nn.forest import Forest

_GROWN = 4  # forests in a scanner, and in a level before its worst is dropped
_KEPT = 3
_ROWS_FOR_THREADS = 2000  # on fewer, threads cost more than they save
_NO_EPOCH = -1


class _Grown(NamedTuple):
    forest: Any  # scikit-learn's
    out_of_bag: Tensor  # the probability of a seizure for each training row


class _Epochs(NamedTuple):
    rows: Tensor
    seizure: np.ndarray
    epoch_of_second: dict[str, np.ndarray]  # by the recording's name


def _class_vectors(probabilities: Sequence[Tensor]) -> Tensor:
    """Returns both classes' probabilities from each forest, shaped (rows, 2 × forests)."""
    return torch.stack([part for seizure in probabilities for part in (1 - seizure, seizure)], dim=1).float()


def _errors(probability: Tensor, seizure: np.ndarray) -> tuple[int, float]:
    """Returns the number of wrong decisions and, to break ties, the squared error."""
    target = torch.from_numpy(seizure)
    return int(((probability >= 0.5) != target).sum()), float((probability - target.double()).square().sum())


def _adopt(forests: Any, grown: Sequence[_Grown]) -> Tensor:
    """Copies grown forests into the model, and returns their out-of-bag class vectors."""
    for forest, result in zip(forests, grown):
        forest.adopt(result.forest)
    return _class_vectors([result.out_of_bag for result in grown])


class MPSForest(Detector):
    """Pooled scans of the features feed forests, and their class vectors feed a cascade of more forests.

    Each level of the cascade drops the worst of its four forests, and learns from the out-of-bag predictions of the
    levels before it. The score is the difference of the two classes' probabilities, from -1 to 1.

    Args:
        shape: (features,).
        windows: The widths, in features, of the windows that scan a row.
        pooling: How a window is pooled: "mean_max", "mean", "max" or "none".
        trees: The trees in each forest.
        max_levels: The most levels. The cascade stops growing when its out-of-bag error stops falling.
    """

    name = "mpsforest"
    post_settings = PostSettings(smooth="fit", threshold="f1", collar="fit")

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
        for width in windows:
            require_count("model.windows", width)
        require_choice("model.pooling", pooling, ["mean_max", "mean", "max", "none"])
        require_count("model.trees", trees)
        require_count("model.max_levels", max_levels)
        self.windows = list(windows)
        self.pooling = pooling
        self.trees = trees
        self.scanners: Any = nn.ModuleList(nn.ModuleList(Forest() for _ in range(_GROWN)) for _ in windows)
        self.levels: Any = nn.ModuleList(nn.ModuleList(Forest() for _ in range(_KEPT)) for _ in range(max_levels))
        self._out_of_bag: dict[str, np.ndarray] = {}

    def scan(self, x: Tensor) -> list[Tensor]:
        """Returns, for each window width, the pooled values (rows, n) of all its places along x (rows, features)."""
        scans = []
        for width in self.windows:
            views = x.unfold(1, min(width, x.shape[1]), 1)
            pooled = {"max": views.amax(2), "mean": views.double().mean(2).float(), "none": views.flatten(1)}
            scans.append(torch.cat([pooled[kind] for kind in self.pooling.split("_")], dim=1))
        return scans

    def _grow(self, x: Tensor, seizure: np.ndarray, rng: np.random.Generator) -> list[_Grown]:
        """Returns two random and two completely random forests."""
        from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier

        threads = torch.get_num_threads() if len(x) > _ROWS_FOR_THREADS else 1
        grown = []
        for kind, features_tried in [(RandomForestClassifier, "sqrt"), (ExtraTreesClassifier, 1)] * (_GROWN // 2):
            forest = kind(self.trees, max_features=features_tried, bootstrap=True, oob_score=True, n_jobs=threads)
            forest.set_params(random_state=int(rng.integers(2**31)))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Some inputs do not have OOB")
                forest.fit(x.numpy(), seizure)
            grown.append(_Grown(forest, torch.from_numpy(forest.oob_decision_function_[:, 1])))
        return grown

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Grows the scanners, and then the cascade level by level."""
        rows, seizure, epoch_of_second = _epochs(train)
        rng = np.random.default_rng(seed)
        x = rows
        for forests, scan in zip(self.scanners, self.scan(rows)):
            x = torch.cat([x, _adopt(forests, self._grow(scan, seizure, rng))], dim=1)

        best = None
        for level in self.levels:  # a model that is fitted again must not keep the deeper levels of its last fit
            for index in range(_KEPT):
                level[index] = Forest().to(self.device)
        for level in self.levels:
            grown = sorted(self._grow(x, seizure, rng), key=lambda result: _errors(result.out_of_bag, seizure))[:_KEPT]
            output = torch.stack([result.out_of_bag for result in grown]).mean(0)
            if best is not None and _errors(output, seizure)[0] >= _errors(best, seizure)[0]:
                break
            x = torch.cat([x, _adopt(level, grown)], dim=1)
            best = output

        assert best is not None
        scores = 2 * best.numpy() - 1
        self._out_of_bag = {
            name: np.where(epochs == _NO_EPOCH, np.nan, scores[epochs]) for name, epochs in epoch_of_second.items()
        }

    def encode(self, rows: Tensor) -> Tensor:
        """Returns the last level's score (seconds,) for rows (seconds, features)."""
        x = rows
        probabilities = []
        for forests, scan in zip(self.scanners, self.scan(rows)):
            probabilities = [forest(scan) for forest in forests]
            x = torch.cat([x, _class_vectors(probabilities)], dim=1)
        for level in self.levels:
            has_grown = len(level[0].roots) > 0
            if has_grown:
                probabilities = [forest(x) for forest in level]
                x = torch.cat([x, _class_vectors(probabilities)], dim=1)
        return 2 * torch.stack(probabilities).mean(0) - 1

    def confidence(self, score: float) -> float:
        """Returns the probability of a seizure that a score stands for."""
        return (score + 1) / 2

    def training_scores(self, train: Sequence[RecordingFeatures], seed: int, whole: bool) -> list[Timeline]:
        """Returns out-of-bag scores wherever a second was trained on, since a forest fits those nearly perfectly."""
        timelines = []
        for recording in train:
            scores = self._out_of_bag.get(recording.name, np.full(recording.seconds, np.nan))
            if whole:
                scores = np.where(np.isnan(scores), self.timeline(recording).scores, scores)
            timelines.append(recording.timeline(scores))
        return timelines


def _epochs(train: Sequence[RecordingFeatures]) -> _Epochs:
    """Returns one row and one label for each epoch, and the epoch of each second.

    An epoch's seconds repeat its row. Taken one by one, a copy in the bag would give away a copy that is out of it.
    """
    rows = []
    seizure_shares = []
    epoch_of_second = {}
    count = 0
    for recording in train:
        epoch_of_second[recording.name] = np.full(recording.seconds, _NO_EPOCH)
        for start, stop in recording.runs:
            by_second = recording.rows.read(start, stop)
            begins_epoch = np.append(True, (by_second[1:] != by_second[:-1]).any(1).numpy())
            epoch = np.cumsum(begins_epoch) - 1
            rows.append(by_second[begins_epoch])
            seizure_shares.append(np.bincount(epoch, recording.seizure[start:stop]) / np.bincount(epoch))
            epoch_of_second[recording.name][start:stop] = count + epoch
            count += len(rows[-1])
    share = np.concatenate(seizure_shares)
    # An epoch is a seizure if half of it is. Each class keeps at least its purest epoch.
    seizure = (share >= min(0.5, share.max())) & (share > share.min())
    return _Epochs(torch.cat(rows), seizure, epoch_of_second)
