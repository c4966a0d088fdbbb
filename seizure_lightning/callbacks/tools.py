"""What the callbacks need of a detector, and small helpers for code that runs inside a `Trainer`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Protocol, TypeVar

import pytorch_lightning as pl
import torch
from torch import Tensor

from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import Recordings
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.ops.precision import full_precision


class Fittable(Protocol):
    """A detector, as far as the callbacks know it."""

    name: ClassVar[str]
    least_threshold: ClassVar[float]
    shape: FeatureShape
    fit_phase: str
    post_settings: PostSettings
    post_processing: PostProcessing | None
    row_extractor: Extractor | None
    trained_on_synthetic: bool
    learned_from: Sequence[str]
    is_fine_tuned: bool

    def prepare(self, train: Recordings, seed: int) -> None: ...  # noqa: D102
    def finish(self, train: Recordings, unseen: Recordings, seed: int) -> None: ...  # noqa: D102
    def training_scores(self, train: Recordings, seed: int, whole: bool) -> Sequence[Timeline]: ...  # noqa: D102
    def unseen_scores(self, train: Recordings, whole: Recordings, seed: int) -> Sequence[Timeline]: ...  # noqa: D102
    def timeline(self, recording: RecordingFeatures) -> Timeline: ...  # noqa: D102
    def confidence(self, score: float) -> float: ...  # noqa: D102
    def state_dict(self) -> dict[str, Any]: ...  # noqa: D102
    def load_state_dict(self, state_dict: dict[str, torch.Tensor]) -> Any: ...  # noqa: D102


T = TypeVar("T")


def data_of(trainer: pl.Trainer) -> SeizureDataModule:
    """Returns the trainer's DataModule, without which no detector can be fitted."""
    data = getattr(trainer, "datamodule", None)
    if not isinstance(data, SeizureDataModule):
        raise InputError(
            "A detector's scaling and threshold are fitted to whole recordings, which a DataLoader does not have. "
            "Pass an sl.SeizureDataModule to trainer.fit. Its argument `sampling` lets you draw the batches yourself."
        )
    return data


@contextmanager
def scoring_mode(model: pl.LightningModule) -> Iterator[None]:
    """Turns off dropout, gradients and mixed precision, so that a score is the same in training as in `detect`."""
    was_training = {module: module.training for module in model.modules()}
    model.eval()
    try:
        with torch.no_grad(), full_precision(model.device):
            yield
    finally:
        for module, training in was_training.items():
            module.training = training


def gather(trainer: pl.Trainer, items: Sequence[T]) -> list[T]:
    """Returns the items of all processes, in the order of their ranks. Every process must call it."""
    if trainer.world_size == 1:
        return list(items)
    # Reading the metrics makes the processes exchange them. A progress bar does that on the first process alone, so
    # the others must catch up before anything else is exchanged, or all would wait for ever.
    _ = trainer.callback_metrics
    by_process: list[Any] = [None] * trainer.world_size
    torch.distributed.all_gather_object(by_process, list(items))
    return [item for of_process in by_process for item in of_process]


def spawns_processes(trainer: pl.Trainer) -> bool:
    """Returns whether a trainer works in processes of its own making, which hand back little more than the weights."""
    return hasattr(trainer.strategy.launcher, "get_extra_results")


def loss_in(outputs: Any) -> Tensor | None:
    """Returns the loss that a step returned, by itself or under "loss" in a dict, or None if it returned none."""
    loss = outputs.get("loss") if isinstance(outputs, Mapping) else outputs
    if isinstance(loss, Tensor) and loss.numel() == 1:
        return loss.detach().reshape(()).float()
    return None


def log_for_epoch(model: pl.LightningModule, name: str, value: float, prog_bar: bool = False) -> None:
    """Logs one value for the epoch, on which all processes agree already."""
    model.log(name, value, prog_bar=prog_bar, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)


def planned_epochs(trainer: pl.Trainer, default: int) -> int:
    """Returns the trainer's `max_epochs`, or `default` if it has no such limit."""
    return trainer.max_epochs if trainer.max_epochs and trainer.max_epochs > 0 else default
