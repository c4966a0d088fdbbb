"""The callbacks that every run of the `train` command has, beside those that its config names."""

import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint, RichProgressBar

from seizure_lightning.console import PROGRESS_INTERVAL, say
from seizure_lightning.errors import warn
from seizure_lightning.evaluation.run_folder import RunFolder
from seizure_lightning.models.base import Detector

_EPOCHS_BETWEEN_WRITES = 100  # of losses.csv


class SeedEachEpoch(pl.Callback):
    """Seeds torch anew in each epoch, so that a resumed run draws the same dropout as one that never stopped."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def on_train_batch_start(self, trainer: pl.Trainer, model: pl.LightningModule, batch: Any, index: int) -> None:
        """Seeds the generators before an epoch's first batch."""
        if index == 0:
            seed = hash((self._seed, trainer.current_epoch, trainer.global_rank)) % 2**32
            torch.default_generator.manual_seed(seed)
            if model.device.type == "cuda":
                torch.cuda.manual_seed(seed)


class RecordLosses(pl.Callback):
    """Adds all that an epoch has logged to a run's `losses.csv`."""

    def __init__(self, folder: RunFolder, fold: int | None, split: int) -> None:
        self._folder = folder
        self._fold = fold
        self._split = split

    def add(self, phase: str, epoch: int, logged: Mapping[str, float]) -> None:
        """Adds some values."""
        self._folder.add_losses(self._fold, self._split, phase, epoch, logged)

    def on_train_epoch_end(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        """Adds the epoch's values."""
        logged = {name: float(value) for name, value in trainer.callback_metrics.items()}
        self.add(cast(Detector, model).fit_phase, trainer.current_epoch, logged)
        if (trainer.current_epoch + 1) % _EPOCHS_BETWEEN_WRITES == 0:
            self._folder.flush()

    def on_save_checkpoint(self, trainer: pl.Trainer, model: pl.LightningModule, checkpoint: dict[str, Any]) -> None:
        """Writes the table, so that a run which goes on from this checkpoint has all earlier epochs."""
        self._folder.flush()


class ResumePoint(ModelCheckpoint):
    """Saves the loop's state to `path` at the end of an epoch, at most once in `every` seconds."""

    def __init__(self, path: Path, every: float) -> None:
        super().__init__(path.parent, path.stem, save_on_train_epoch_end=True, enable_version_counter=False)
        self._path = path
        self._every = every
        self._last_saved = time.monotonic()

    def on_train_epoch_end(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        """Saves if it is time. After the last epoch there is nothing left to go on with."""
        is_time = trainer.strategy.broadcast(time.monotonic() - self._last_saved >= self._every)
        if is_time and not trainer.should_stop:
            super().on_train_epoch_end(trainer, model)
            self._last_saved = time.monotonic()

    def resumable(self) -> Path | None:
        """Returns the path if it holds a whole checkpoint, and None otherwise."""
        if not self._path.exists():
            return None
        try:
            torch.load(self._path, map_location="cpu", weights_only=True)
        except Exception:  # a damaged archive fails in many ways
            warn(f"{self._path} is damaged, so its training starts over.")
            return None
        return self._path


class ProgressLines(pl.Callback):
    """Prints a line now and then, for a log file in which a progress bar would be a mess."""

    def __init__(self) -> None:
        self._last_line = time.monotonic()

    def on_train_batch_end(self, trainer: pl.Trainer, model: Any, outputs: Any, batch: Any, index: int) -> None:
        """Prints the epoch and the batch if the last line is old enough."""
        if trainer.is_global_zero and time.monotonic() - self._last_line > PROGRESS_INTERVAL:
            epoch = f"Epoch {trainer.current_epoch + 1} of at most {trainer.max_epochs}"
            say(f"{epoch}, batch {index + 1} of {trainer.num_training_batches}")
            self._last_line = time.monotonic()


def progress_callback() -> pl.Callback:
    """Returns Lightning's progress bar in a terminal, and lines of text anywhere else."""
    return RichProgressBar(console_kwargs={"stderr": True}) if sys.stderr.isatty() else ProgressLines()
