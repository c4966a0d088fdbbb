"""`load_detector`: a trained model, ready to score recordings of any length."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import require_number, warn
from seizure_lightning.evaluation.postprocess import events_of
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.events import Event
from seizure_lightning.io.readers import read_recording
from seizure_lightning.models import checkpoint
from seizure_lightning.workflows.fitting import pick_device

_MOST_CHANNELS = 4  # named for one event


@dataclass(frozen=True)
class Detection:
    scores: np.ndarray  #: (seconds,) after smoothing; NaN where a second could not be scored
    events: list[Event]
    threshold: float

    def to_annotations(self) -> Any:
        """The events as `mne.Annotations`, timed from the first sample, for `raw.set_annotations`."""
        import mne

        return mne.Annotations(
            [e.onset for e in self.events], [e.duration for e in self.events], ["sz"] * len(self.events)
        )


class TrainedDetector:
    def __init__(self, trained: checkpoint.Trained) -> None:
        self.model, self.extractor, self.post, self.synthetic = trained

    def detect(self, source: Any, *, piece: int = 300, **post: float) -> Detection:
        """Scores a recording, a path or an `mne.io.Raw`, `piece` seconds at a time.

        `threshold`, `smooth`, `merge_gap`, `min_duration` and `collar` replace the model's own.
        """
        require_number("piece", piece, 1, whole=True)
        recording, settings = read_recording(source), dataclasses.replace(self.post, **post)  # type: ignore[arg-type]
        channels = self.extractor.derive(recording).channels
        raw = self.model.score(self.extractor.stream(recording, self.model.device), recording.seconds, piece)
        nothing = np.zeros(len(raw), bool)
        timeline = settings.apply(Timeline(raw[:, 0], nothing, recording.runs(), nothing, clips=recording.clips))
        events = []
        for event in events_of(timeline):
            parts = raw[int(event.onset) : int(event.end), 1 : 1 + len(channels)].mean(0)
            leading = [i for i in np.argsort(-parts, kind="stable")[:_MOST_CHANNELS] if parts[i] >= parts.max() / 2]
            confidence = self.model.confidence(event.confidence or 0)
            events.append(event._replace(confidence=confidence, channels=tuple(channels[i] for i in leading)))
        unscored = int(np.isnan(timeline.scores).sum())
        if unscored == len(raw):
            least = self.extractor.span + 1
            warn(f"{recording.name} is too short to score, or flat: the model needs {least} s of unbroken EEG.")
        elif unscored:
            warn(
                f"{recording.name}: {unscored} of {len(raw)} s are gaps or could not be scored, and may hide seizures."
            )
        return Detection(timeline.scores, events, settings.threshold)


def load_detector(path: str | os.PathLike[str], device: str = "auto") -> TrainedDetector:
    """Opens a `model.ckpt`. Nothing in the file is run. `device` is "cpu", "cuda" or "auto"."""
    trained = checkpoint.load(Path(path).expanduser())
    trained.model.to(pick_device(device))
    if trained.synthetic:
        warn(f"{path} was trained on synthetic data. Its detections say nothing about real EEG.")
    return TrainedDetector(trained)
