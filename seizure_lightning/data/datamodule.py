"""The LightningDataModule of one split."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pytorch_lightning as pl

from seizure_lightning.data.folds import set_aside
from seizure_lightning.data.sampling import Batches, Sampling
from seizure_lightning.data.series import Series
from seizure_lightning.errors import InputError


class Stage(NamedTuple):
    """One run of Lightning's loop. A model lists the stages that it is fitted in."""

    sampling: Sampling
    epochs: int
    name: str = "train"
    validation: float = 0.0  #: the share of the training data that is set aside to stop on
    patience: int = 5  #: epochs without a better validation loss
    keep_start: bool = False  #: whether the weights before the first epoch compete for the best validation loss
    exact: bool = False  #: whether every batch must be seen exactly once, as in EM


class _Loader:
    """This process's share of an epoch's batches. Under DDP all processes take equally many."""

    def __init__(self, batches: Batches, trainer: pl.Trainer, renew: bool, exact: bool) -> None:
        self._batches, self._trainer, self._renew, self._exact = batches, trainer, renew, exact

    def __len__(self) -> int:
        return -(-self._batches.size // self._trainer.world_size)

    def __iter__(self) -> Iterator[Any]:
        for step in range(len(self)):
            index = step * self._trainer.world_size + self._trainer.global_rank
            epoch = self._trainer.current_epoch if self._renew else 0
            yield (
                ()
                if self._exact and index >= self._batches.size
                else self._batches.get(epoch, index % self._batches.size)
            )


class SeizureData(pl.LightningDataModule):
    """Serves the training side of a fold in the way that a model's stage asks for. It never sees the held-out side.

    `guard` is the number of seconds that keeps a validation split by time from sharing samples with the rest.
    """

    def __init__(self, series: Sequence[Series], stage: Stage, seed: int, guard: int = 0) -> None:
        super().__init__()
        self.stage, self.seed = stage, seed
        self.train, self.validation = (
            set_aside(series, stage.validation, guard, seed) if stage.validation else (series, [])
        )
        if stage.validation and not (self.train and any(one.runs for one in self.validation)):
            raise InputError("The training data is too short to set some aside for validation. Give more EEG.")

    def _loader(self, series: Sequence[Series], renew: bool) -> _Loader:
        assert self.trainer is not None
        return _Loader(self.stage.sampling.batches(series, self.seed), self.trainer, renew, self.stage.exact)

    def train_dataloader(self) -> _Loader:
        return self._loader(self.train, renew=True)

    def val_dataloader(self) -> _Loader:
        return self._loader(self.validation, renew=False)
