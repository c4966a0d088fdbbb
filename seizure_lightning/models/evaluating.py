"""The callback that logs a detector's `val/` and `test/` metrics."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytorch_lightning as pl
from torch import Tensor

from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.split_datamodule import SplitDataModule
from seizure_lightning.errors import InputError, warn
from seizure_lightning.evaluation import metrics
from seizure_lightning.evaluation.thresholds import retrospective
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.files import digest
from seizure_lightning.models.lightning_tools import gather, log_for_epoch, loss_in, mean_loss

_LEAST_PROBABILITY = 1e-6  # keeps the cross-entropy of a score of exactly 0 or 1 finite
#: A recording's subject and its timeline.
Scored = tuple[str, Timeline]


class Evaluating(pl.Callback):
    """Scores whole recordings after validation and after testing, and logs each metric's mean over the subjects.

    Every detector adds this to its trainer by itself. A metric that is undefined for every subject is not logged.

    Attributes:
        tested: After `trainer.test`, the subject and the post-processed timeline of each held-out recording.
    """

    def __init__(self) -> None:
        self._losses: list[Tensor] = []
        self._raw: list[Scored] = []
        self.tested: list[Scored] = []

    def _check(self, trainer: Any, model: Any) -> None:
        """Refuses data whose features differ from those that the model was fitted to."""
        data = trainer.datamodule
        if trainer.state.fn == "fit" or not isinstance(data, SplitDataModule):
            return
        if model.post_processing is None:
            warn(f"{model.name} has not been fitted, so its scores mean nothing yet. Call trainer.fit first.")
        if model.row_extractor is None or data.extractor is None:
            return
        fitted = model.row_extractor.settings()
        given = data.extractor.settings()
        different = [key for key in fitted | given if digest(fitted.get(key)) != digest(given.get(key))]
        if different:
            raise InputError(
                f"{model.name} was fitted to features with {different[0]}={fitted.get(different[0])}, and the data's "
                f"have {given.get(different[0])}. Build the DataModule with features=model.row_extractor."
            )

    def on_validation_start(self, trainer: pl.Trainer, model: Any) -> None:
        """Checks the features."""
        self._check(trainer, model)
        self._losses = []

    def on_test_start(self, trainer: pl.Trainer, model: Any) -> None:
        """Checks the features."""
        self._check(trainer, model)
        self._raw = []

    def on_predict_start(self, trainer: pl.Trainer, model: Any) -> None:
        """Checks the features."""
        self._check(trainer, model)

    def on_validation_batch_end(
        self, trainer: pl.Trainer, model: Any, outputs: Any, batch: Any, index: int, dataloader_idx: int = 0
    ) -> None:
        """Notes the batch's loss, if the model returned one."""
        if (loss := loss_in(outputs)) is not None:
            self._losses.append(loss)

    def on_validation_epoch_end(self, trainer: Any, model: Any) -> None:
        """Logs `val/loss`, and the metrics of the recordings that the DataModule has set aside."""
        if trainer.sanity_checking:
            return
        loss = mean_loss(trainer, self._losses)
        data = trainer.datamodule
        recordings = _limited(data.val_recordings(), trainer) if isinstance(data, SplitDataModule) else []
        if recordings:
            model.refresh_calibration()
            share = recordings[trainer.global_rank :: trainer.world_size]
            raw = gather(trainer, [(recording.subject, model.timeline(recording)) for recording in share])
            _log_metrics(model, "val", raw)
            if loss is None:
                loss = _cross_entropy(model, [timeline for _, timeline in raw])
        if loss is not None:
            log_for_epoch(model, "val/loss", loss, prog_bar=True)

    def on_test_batch_end(
        self, trainer: pl.Trainer, model: Any, outputs: Any, batch: Any, index: int, dataloader_idx: int = 0
    ) -> None:
        """Notes the recording's timeline."""
        if isinstance(outputs, Timeline):
            self._raw.append((batch.features.subject, outputs))

    def on_test_epoch_end(self, trainer: Any, model: Any) -> None:
        """Logs the metrics of the held-out recordings."""
        raw = gather(trainer, self._raw)
        if isinstance(trainer.datamodule, SplitDataModule):  # under DDP, they come process by process
            place = {recording.name: index for index, recording in enumerate(trainer.datamodule.test_recordings())}
            raw.sort(key=lambda scored: place[scored[1].name])
        if raw and model.post_settings.threshold == "retrospective":
            warn("RETROSPECTIVE: the threshold is chosen with the test labels, which flatters the test metrics.")
            post = model.post_processing or model.post_settings.unfitted()
            model.post_processing = retrospective(post, [timeline for _, timeline in raw])
        self.tested = _log_metrics(model, "test", raw)


def _limited(recordings: list[RecordingFeatures], trainer: pl.Trainer) -> list[RecordingFeatures]:
    """Returns as many recordings as `limit_val_batches` allows batches, those with a seizure first."""
    limit = trainer.limit_val_batches
    count = limit if isinstance(limit, int) else math.ceil(limit * len(recordings))
    return sorted(recordings, key=lambda recording: not recording.seizures())[:count]


def _log_metrics(model: Any, prefix: str, raw: Sequence[Scored]) -> list[Scored]:
    """Post-processes raw timelines, logs their metrics, and returns them."""
    post = model.post_processing or model.post_settings.unfitted()
    decided = [(subject, post.apply(timeline)) for subject, timeline in raw]
    by_subject: dict[str, list[Timeline]] = {}
    for subject, timeline in decided:
        by_subject.setdefault(subject, []).append(timeline)
    means = metrics.aggregate([metrics.subject_metrics(timelines) for timelines in by_subject.values()])["mean"]
    for key, value in means.items():
        if value is not None:
            log_for_epoch(model, f"{prefix}/{key}", value)
    return decided


def _cross_entropy(model: Any, timelines: Sequence[Timeline]) -> float | None:
    """Returns the mean cross-entropy of the labels, with the model's `confidence` taken as a probability."""
    total = 0.0
    seconds = 0
    for timeline in timelines:
        confidence = np.array([model.confidence(score) for score in timeline.scores[timeline.scored].tolist()])
        of_label = np.where(timeline.seizure[timeline.scored], confidence, 1 - confidence)
        total -= float(np.log(of_label.clip(_LEAST_PROBABILITY, 1)).sum())
        seconds += len(of_label)
    return total / seconds if seconds else None
