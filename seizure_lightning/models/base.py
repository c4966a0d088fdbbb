"""The contract between a detector and everything around it."""

import inspect
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, ClassVar, Self

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from seizure_lightning.data.datamodule import Stage
from seizure_lightning.data.series import Series
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.features.base import Piece
from seizure_lightning.features.context import with_context

MODELS: dict[str, type["Detector"]] = {}


class Detector(pl.LightningModule):
    """Turns feature rows (seconds, *shape) into one seizure score a second.

    Fitting is `prepare`, then each of `stages` under Lightning, then `finish`. A model that is fitted in one call
    needs only the first. Scoring is `encode`, piece by piece, and then `decode`, once for each unbroken run.
    The constructor's arguments and the state dict are all that a checkpoint keeps.
    """

    name: ClassVar[str]  #: as in `model=name`
    needs_labels: ClassVar[bool] = True
    arguments: dict[str, Any]  #: what the constructor was called with
    context = 0  #: seconds before and after a second that `encode` looks at
    stage = ""  #: the name of the stage that is running

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            MODELS[cls.name] = cls

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model = super().__new__(cls)
        bound = inspect.signature(cls.__init__).bind_partial(model, *args, **kwargs)
        bound.apply_defaults()
        model.arguments = dict(zip(list(bound.arguments)[1:], bound.args[1:])) | bound.kwargs
        return model

    def __init__(self, shape: Sequence[int]) -> None:
        super().__init__()
        self.save_hyperparameters(logger=False)
        self.shape = tuple(shape)

    def require_axes(self, count: int, features: str) -> None:
        if len(self.shape) != count:
            raise InputError(f"model={self.name} cannot use feature rows shaped {self.shape}. Try features={features}.")

    def prepare(self, train: Sequence[Series], seed: int) -> None:
        """Fits whatever takes no loop, such as the scaling of the features."""

    def stages(self) -> Sequence[Stage]:
        return []

    def finish(self, train: Sequence[Series], seed: int) -> None:
        """Runs after the last stage."""

    def encode(self, rows: Tensor) -> Tensor:
        """A score (seconds,) for each row, or a small summary (seconds, ...) for `decode`."""
        raise NotImplementedError

    def decode(self, encoded: Tensor) -> Tensor:
        """The scores (seconds,) of a whole run, or (seconds, 1 + channels) with each channel's part in them."""
        return encoded

    def confidence(self, score: float) -> float:
        """A score as a number from 0 to 1."""
        return score

    def training_scores(self, train: Sequence[Series], seed: int, whole: bool) -> list[Timeline]:
        """What the threshold is chosen on. With `whole`, it must cover the recordings from end to end."""
        return [self.timeline(series) for series in train]

    def timeline(self, series: Series) -> Timeline:
        return series.timeline(self.score(series.pieces(), len(series.seizure))[:, 0])

    @torch.no_grad()
    def score(self, pieces: Iterable[Piece], seconds: int, size: int = 300) -> np.ndarray:
        """(seconds, 1 + channels), NaN where there are no rows. `size` seconds are encoded at once."""
        self.eval()
        scores = np.full((seconds, 1), np.nan)
        for first, run in groupby(pieces, lambda piece: piece.run):
            spans = with_context((piece.rows.to(self.device) for piece in run), size, self.context)
            encoded = torch.cat([self.encode(rows)[keep] for rows, keep in spans])
            decoded = self.decode(encoded).reshape(len(encoded), -1).double().cpu().numpy()
            if decoded.shape[1] != scores.shape[1]:
                scores = np.full((seconds, decoded.shape[1]), np.nan)
            scores[first : first + len(decoded)] = decoded
        return np.where(np.isfinite(scores), scores, np.nan)
