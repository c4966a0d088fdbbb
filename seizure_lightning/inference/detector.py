"""`load_detector`: a trained model, ready to score recordings of any length."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

from seizure_lightning.cohort.identity import TrainingFiles
from seizure_lightning.devices import pick_device
from seizure_lightning.errors import InputError, listing, require_choice, require_number, warn
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.features.base import Extractor
from seizure_lightning.inference import adapting, onnx_export
from seizure_lightning.inference.live import Stream
from seizure_lightning.io import montage
from seizure_lightning.io.channels.selection import GivenMap
from seizure_lightning.io.files import atomic
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.readers import read_recording
from seizure_lightning.models import checkpoint, saved_folder, shipped
from seizure_lightning.models.base import Detector, spread
from seizure_lightning.models.detection import Detection, detection_of

_LONGEST_WARM_UP = 10  # seconds that a causal background takes
_ADJUSTABLE = ("smooth", "threshold", "merge_gap", "min_duration", "collar")


class TrainedDetector:
    """A fitted model with its features and its post-processing.

    Attributes:
        model: The `LightningModule`.
    """

    def __init__(self, model: Detector) -> None:
        if model.row_extractor is None or model.post_processing is None:
            raise InputError(
                f"{model.name} has no features and no threshold to detect with. Fit it on a SeizureDataModule first."
            )
        self.model = model
        self._training_files = TrainingFiles(model.learned_from)

    @property
    def extractor(self) -> Extractor:
        """What computes the model's features."""
        return cast(Extractor, self.model.row_extractor)

    @property
    def post(self) -> PostProcessing:
        """The steps from the model's scores to events."""
        return cast(PostProcessing, self.model.post_processing)

    @post.setter
    def post(self, steps: PostProcessing) -> None:
        self.model.post_processing = steps

    @property
    def synthetic(self) -> bool:
        """Whether the model was trained on synthetic EEG."""
        return self.model.trained_on_synthetic

    @property
    def title(self) -> str:
        """The model's name for a picture or a page, which says if it was adapted or is from synthetic data."""
        name = f"causal {self.model.name}" if self.model.is_causal else self.model.name
        if self.model.origin is not None:
            name += f" ({self.model.origin})"
        return f"{name} (trained on synthetic data)" if self.synthetic else name

    def _content(self) -> dict[str, Any]:
        """Returns all that `detect` needs, and nothing of the training loop."""
        content = checkpoint.describe(self.model)
        self.model.on_save_checkpoint(content)
        for key in ("state_dict", "other_buffers"):
            content[key] = {
                name: value.cpu() if torch.is_tensor(value) else value for name, value in content[key].items()
            }
        return content

    def save_pretrained(self, folder: str | os.PathLike[str]) -> None:
        """Writes the weights, the settings and a card that names nobody, in the Hugging Face Hub's convention.

        `load_detector` and every command open the folder. It needs the extra `hub`, and uploads nothing.
        """
        saved_folder.write(self._content(), self.title, Path(folder).expanduser())

    def to_onnx(self, path: str | os.PathLike[str]) -> str:
        """Writes the network for ONNX Runtime, and returns the input that it expects, which the file states too.

        It needs the extra `onnx`. The filters before the network and the steps after it are not in the file.
        """
        return onnx_export.export(self.model, Path(path).expanduser())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint that holds all that `detect` needs."""
        content = self._content()
        with atomic(Path(path).expanduser()) as temporary, temporary.open("wb") as file:
            try:
                torch.save(content, file)
            except RuntimeError as error:  # how torch reports a full disk
                raise OSError(0, str(error)) from None

    def post_with(self, **changes: Any) -> PostProcessing:
        """Returns the post-processing with some of its steps replaced, and warns of a threshold that cannot be met."""
        for key in changes:
            require_choice("the setting", key, _ADJUSTABLE)
        post = dataclasses.replace(self.post, **changes)
        if "threshold" in changes and not 0 <= self.model.confidence(post.threshold) <= 1:
            warn(
                f"The threshold {post.threshold:g} lies outside the range of {self.model.name}'s scores, which go up "
                f"to 1, so it detects nothing or everything. The model's own is {self.post.threshold:.3g}."
            )
        return post

    def detect(self, source: Any, **post: float) -> Detection:
        """Finds the seizures in a recording, and warns of whatever in it cannot support a result.

        Args:
            source: A recording, a path, or an `mne.io.Raw`.
            **post: `threshold`, and `smooth`, `merge_gap`, `min_duration` and `collar` in seconds, to replace the
                model's own.
        """
        steps = self.post_with(**post)
        recording = read_recording(source)
        if recording.clips:
            self.model.require_seconds(1)
        channels = self.extractor.channels_in_rows(self._derivation(recording).channels)
        runs = self.model.score_runs(self.extractor.stream(recording, self.model.device))
        unmarked = np.zeros(recording.seconds, bool)
        raw = Timeline(spread(runs, recording.seconds), unmarked, recording.runs(), unmarked, clips=recording.clips)
        found = detection_of(self.model, steps, raw, runs, channels)
        found.recording = recording
        found.detector = self.title
        found.seen_in_training = recording in self._training_files
        self._warn_of_unscored(recording, found.scores)
        if found.seen_in_training:
            warn(f"{recording.name} was seen in training: {self.model.name} has learned from it or from its person.")
        return found

    def _derivation(self, recording: Recording) -> montage.Derivation:
        """Returns how the model's channels are made of a recording's, and warns of those that it leaves out."""
        self.require_detector()
        derivation = self.extractor.derive(recording)
        if unused := montage.unused(recording, derivation):
            warn(f"{self.model.name} does not look at these EEG channels: {listing(unused, 64)}.")
        return derivation

    def require_detector(self) -> None:
        """Raises an `InputError` if the model has only been pretrained."""
        if self.model.is_pretext:
            raise InputError(
                f"{self.model.name} has learned without labels, and detects nothing. Train a detector from it, with "
                "init_from."
            )

    def require_causal(self) -> None:
        """Raises an `InputError` unless the detector can score EEG as it arrives."""
        if not self.model.is_causal:
            raise InputError(
                f"This {self.model.name} looks into the future, so it cannot score EEG as it arrives. Use the shipped "
                "model live, or train one with causal=true."
            )

    def stream(self, channels: Sequence[str], sfreq: float, *, channel_map: GivenMap = None, **post: float) -> Stream:
        """Returns a stream, whose `push` scores EEG as it arrives. The model must be causal.

        Args:
            channels: The label of each row that will be pushed. Rows that the model has no use for are ignored.
            sfreq: Their rate in Hz.
            channel_map: New labels by old ones, as for `read_recording`.
            **post: The steps to replace, as for `detect`.
        """
        self.require_causal()
        require_number("sfreq", sfreq, 1)
        layout = read_recording(np.zeros((len(channels), 1)), channels=channels, sfreq=sfreq, channel_map=channel_map)
        return self.stream_like(layout, layout.row_of, len(channels), self.post_with(**post))

    def stream_like(self, layout: Recording, row_of: Callable[[str], int], rows: int, post: PostProcessing) -> Stream:
        """Returns a stream for the channels and the rate of a recording. `Stream` describes the arguments."""
        self.require_causal()
        self._derivation(layout)
        return Stream(self.model, post, layout, row_of, rows)

    def adapt(
        self,
        cohort: adapting.Source,
        *,
        false_alarms_per_day: float | None = None,
        unlisted: str = "error",
        seed: int = 0,
    ) -> "TrainedDetector":
        """Returns a new detector that is fitted to one patient or one site. This one stays as it is.

        The weights learn from marked seizures, and those of `scalp` from seizure-free EEG too. The threshold is then
        raised if the EEG still gives too many false alarms. It is never lowered.

        Args:
            cohort: What `read_cohort` returns, or a path for it to read.
            false_alarms_per_day: The budget. By default it is the one that the model was trained to, or else 12.
            unlisted: What a recording without annotation is: an "error", "background", or something to "skip".
            seed: Decides the crops that the weights learn from.
        """
        self.require_detector()
        return TrainedDetector(adapting.adapted(self.model, cohort, false_alarms_per_day, unlisted, seed))

    def _warn_of_unscored(self, recording: Recording, scores: np.ndarray) -> None:
        unscored = int(np.isnan(scores).sum())
        if self.model.is_causal and unscored < len(scores):  # the seconds in which it warms up are no fault
            first_scored = int(np.isfinite(scores).argmax())
            unscored -= first_scored if first_scored <= self.extractor.span + _LONGEST_WARM_UP else 0
        needed = self.extractor.span + 1
        is_long_enough = any(stop - start >= needed for start, stop in recording.runs())
        if unscored == len(scores) and not is_long_enough:
            warn(f"{recording.name} is too short to score: the model needs {needed} s of unbroken EEG.")
        elif unscored == len(scores):
            cause = "see the warning before this one" if recording.findings else "it is broken up by dropouts"
            warn(f"{recording.name}: no second could be scored ({cause}), so it may hide seizures.")
        elif unscored:
            warn(
                f"{recording.name}: {unscored} of {len(scores)} s are gaps or could not be scored, "
                "and may hide seizures."
            )


def load_detector(
    path: str | os.PathLike[str] = shipped.DEFAULT, device: str = "auto", **arguments: Any
) -> TrainedDetector:
    """Opens a shipped model, or a checkpoint of the `train` command or of a trainer. Nothing in the file is run.

    Args:
        path: The checkpoint, a folder of `save_pretrained`, a shipped model's name, or "hf://OWNER/NAME".
        device: "cpu", "cuda" or "auto".
        **arguments: Arguments of the model that a checkpoint cannot hold, such as a `WindowClassifier`'s `network`.

    Examples:
        >>> import seizure_lightning as sl
        >>> recording = sl.synthetic_cohort(patients=1, sfreq=200, seconds=60).entries[0].recording
        >>> sl.load_detector("scalp").detect(recording).scores.shape
        (60,)
    """
    model = Detector.load_from_checkpoint(path, pick_device(device), **arguments).eval()
    detector = TrainedDetector(model)
    if detector.synthetic:
        warn(f"{path} was trained on synthetic data. Its detections say nothing about real EEG.")
    return detector
