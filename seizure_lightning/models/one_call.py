"""The base class of detectors that are fitted in one call, as those of scikit-learn are."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import stacked
from seizure_lightning.models.base import Detector


class OneCallDetector(Detector):
    """A detector without a training loop. A subclass writes `fit` and `encode`, and keeps what it learns in buffers.

    Args:
        shape: The shape of one second's features.

    Examples:
        >>> import torch
        >>> class AboveTheMean(OneCallDetector):
        ...     def __init__(self, shape):
        ...         super().__init__(shape)
        ...         self.register_buffer("mean", torch.zeros(shape))
        ...
        ...     def fit(self, rows, seizure, seed):
        ...         self.mean[:] = rows[~seizure].mean(0)
        ...
        ...     def encode(self, rows):
        ...         return (rows - self.mean).sum(1).sigmoid()
        >>> AboveTheMean([2]).encode(torch.zeros(3, 2))
        tensor([0.5000, 0.5000, 0.5000])
    """

    def fit(self, rows: Tensor, seizure: np.ndarray, seed: int) -> None:
        """Fits the model.

        Args:
            rows: At most about 200,000 seconds of seizure and as many of background, shaped (seconds, *shape).
            seizure: Whether each row is a seizure, shaped (seconds,).
            seed: The run's seed.
        """
        raise NotImplementedError

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Calls `fit` on the training rows."""
        self.fit(*stacked(train, seed), seed)
