"""The callback that logs a detector's `val/` and `test/` metrics."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pytorch_lightning as pl
from torch import Tensor

from seizure_lightning.callbacks.tools import Fittable, gather, log_for_epoch, loss_in
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.loaders import WholeRecording
from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.errors import InputError, warn
from seizure_lightning.evaluation import metrics
from seizure_lightning.evaluation.thresholds import retrospective
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.files import digest

_LEAST_PROBABILITY = 1e-6  # keeps the cross-entropy of a score of exactly 0 or 1 finite
#: A recording's subject and its timeline.
Scored = tuple[str, Timeline]


class Evaluate(pl.Callback):
    """Scores whole recordings in validation and in testing, and logs each metric's mean over the subjects.

    A metric that is undefined for every subject is not logged.

    Attributes:
        tested: After `trainer.test`, the subject and the post-processed timeline of each held-out recording.
    """

    def __init__(self) -> None:
        self._data: SeizureDataModule | None = None
        self._losses: list[Tensor] = []
        self._raw: list[Scored] = []
        self.tested: list[Scored] = []

    def setup(self, trainer: pl.Trainer, model: pl.LightningModule, stage: str) -> None:
        """Notes the DataModule."""
        data = getattr(trainer, "datamodule", None)
        self._data = data if isinstance(data, SeizureDataModule) else None

    def _begin(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self._losses = []
        self._raw = []
        if trainer.state.fn != "fit" and self._data is not None:
            _require_same_features(cast(Fittable, pl_module), self._data)

    on_validation_start = on_test_start = on_predict_start = _begin

    def on_validation_epoch_start(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        """Scores the validation recordings now, since `WeightAveraging` takes its weights back before the end."""
        if self._data is None or trainer.sanity_checking:
            return
        share = _limited(self._data.val_recordings(), trainer)[trainer.global_rank :: trainer.world_size]
        self._raw = [(recording.subject, cast(Fittable, model).timeline(recording)) for recording in share]

    def on_validation_batch_end(self, trainer: pl.Trainer, model: pl.LightningModule, outputs: Any, *_: Any) -> None:
        """Notes the batch's loss, if the model returned one."""
        if (loss := loss_in(outputs)) is not None:
            self._losses.append(loss)

    def on_validation_epoch_end(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        """Logs `val/loss`, and the metrics of the validation recordings."""
        if trainer.sanity_checking:
            return
        losses = gather(trainer, [float(loss) for loss in self._losses])
        if raw := gather(trainer, self._raw):
            _log_metrics(model, "val", raw)
        loss = np.mean(losses) if losses else _cross_entropy(cast(Fittable, model), [timeline for _, timeline in raw])
        if loss is not None:
            log_for_epoch(model, "val/loss", float(loss), prog_bar=True)

    def on_test_batch_end(
        self, trainer: pl.Trainer, model: pl.LightningModule, outputs: Any, batch: Any, *_: Any
    ) -> None:
        """Notes the recording's timeline. It is scored here if a `test_step` of your own returned none."""
        if isinstance(batch, WholeRecording):
            timeline = outputs if isinstance(outputs, Timeline) else cast(Fittable, model).timeline(batch.features)
            self._raw.append((batch.features.subject, timeline))

    def on_test_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        """Logs the metrics of the held-out recordings."""
        model = cast(Fittable, module)
        raw = gather(trainer, self._raw)
        if self._data is not None:  # under DDP, they come process by process
            place = {recording.name: index for index, recording in enumerate(self._data.test_recordings())}
            raw.sort(key=lambda scored: place[scored[1].name])
        if raw and model.post_settings.threshold == "retrospective":
            warn("RETROSPECTIVE: the threshold is chosen with the test labels, which flatters the test metrics.")
            post = model.post_processing or model.post_settings.unfitted()
            model.post_processing = retrospective(post, [timeline for _, timeline in raw])
        self.tested = _log_metrics(module, "test", raw)


def _require_same_features(model: Fittable, data: SeizureDataModule) -> None:
    """Refuses data whose features differ from those that the model was fitted to."""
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


def _limited(recordings: list[RecordingFeatures], trainer: pl.Trainer) -> list[RecordingFeatures]:
    """Returns as many recordings as `limit_val_batches` allows batches, those with a seizure first."""
    limit = trainer.limit_val_batches
    count = limit if isinstance(limit, int) else math.ceil(limit * len(recordings))
    return sorted(recordings, key=lambda recording: not recording.seizures())[:count]


def _log_metrics(module: pl.LightningModule, prefix: str, raw: Sequence[Scored]) -> list[Scored]:
    """Post-processes raw timelines, logs their metrics, and returns them."""
    model = cast(Fittable, module)
    post = model.post_processing or model.post_settings.unfitted()
    decided = [(subject, post.apply(timeline)) for subject, timeline in raw]
    by_subject: dict[str, list[Timeline]] = {}
    for subject, timeline in decided:
        by_subject.setdefault(subject, []).append(timeline)
    means = metrics.aggregate([metrics.subject_metrics(timelines) for timelines in by_subject.values()])["mean"]
    for key, value in means.items():
        if value is not None:
            log_for_epoch(module, f"{prefix}/{key}", value)
    return decided


def _cross_entropy(model: Fittable, timelines: Sequence[Timeline]) -> float | None:
    """Returns the mean cross-entropy of the labels, with the model's `confidence` taken as a probability."""
    total = 0.0
    seconds = 0
    for timeline in timelines:
        confidence = np.array([model.confidence(score) for score in timeline.scores[timeline.scored].tolist()])
        of_label = np.where(timeline.seizure[timeline.scored], confidence, 1 - confidence)
        total -= float(np.log(of_label.clip(_LEAST_PROBABILITY, 1)).sum())
        seconds += len(of_label)
    return total / seconds if seconds else None
