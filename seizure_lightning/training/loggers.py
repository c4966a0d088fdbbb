"""The loggers of one run. W&B has one for the whole run, and any other kind has one for each fold."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import Logger, TensorBoardLogger

from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.errors import InputError, missing_extra
from seizure_lightning.evaluation.run_folder import LOGS, RunFolder
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.training.build import argument_names, class_of, construct
from seizure_lightning.training.config import Config
from seizure_lightning.training.wandb_logger import PrivateWandbLogger


class RunLoggers:
    """Hands out the loggers that the config's `logger` names."""

    def __init__(self, settings: Mapping[str, Any], folder: RunFolder) -> None:
        self._settings = settings
        self._folder = folder
        self._class = class_of("logger", settings) if settings else None
        self.wandb: PrivateWandbLogger | None = None
        if self._class is not None and issubclass(self._class, PrivateWandbLogger):
            self.wandb = construct("logger", self._class, settings)
        else:
            self.for_fold(None, "check")  # which writes nothing yet

    def for_fold(self, fold: int | None, name: str) -> list[Logger]:
        """Returns the loggers for one trainer. Those that write files put them below `logs/name`."""
        if self.wandb is not None:
            self.wandb.fold = fold
            return [self.wandb] if self._folder.writes else []
        if self._class is None:
            return []
        places = {"save_dir": self._folder.path / LOGS, "name": name}
        accepted = [key for key in argument_names(self._class) if key not in self._settings]
        places = {key: value for key, value in places.items() if key in accepted}
        try:
            return [construct("logger", self._class, self._settings, **places)]
        except ModuleNotFoundError as error:
            if self._class is TensorBoardLogger:
                raise missing_extra("tensorboard", "logger=tensorboard") from None
            raise InputError(f"{self._class.__name__} needs {error.name}. Install it with pip.") from None

    def running(self, config: Config, data: SeizureDataModule, sweep: Path | None) -> AbstractContextManager:
        """Returns a context that keeps a run of W&B open, if that is the logger."""
        if self.wandb is None or not self._folder.writes:
            return nullcontext()
        return self.wandb.running(config, data, self._folder, sweep)

    def log_results(self, summary: Mapping[str, Any], timelines: Mapping[str, Sequence[Timeline]]) -> None:
        """Hands the finished run's figures and timelines to W&B, if that is the logger."""
        if self.wandb is not None:
            self.wandb.log_results(summary, timelines)
