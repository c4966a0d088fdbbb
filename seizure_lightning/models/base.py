"""`Detector`: what every detector has, and all that the rest of the package relies on."""

import copy
import dataclasses
import inspect
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import IO, Any, ClassVar, Self

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from seizure_lightning.data.loaders import WholeRecording
from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import NoBatches, Sampling
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.streaming import DiskList
from seizure_lightning.evaluation.thresholds import PostSettings
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.features.base import Extractor, FeatureChunk
from seizure_lightning.features.chunk import RowMemory, with_context
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.models import checkpoint, weights
from seizure_lightning.models.callbacks import Calibrate, Evaluate, Prepare
from seizure_lightning.models.detection import Detection, detection_of
from seizure_lightning.models.in_trainer import averaged_weights, scoring_mode, spawns_processes

#: A process that `ddp_spawn` made hands only a state dict back. The rest of the fit travels in it under this key.
_FIT = "fit"


def spread(runs: Mapping[int, np.ndarray], seconds: int, column: int = 0) -> np.ndarray:
    """Returns a column of runs, which are given by their first second, as (seconds,) with NaN elsewhere."""
    values = np.full(seconds, np.nan)
    for start, run in runs.items():
        values[start : start + len(run)] = run[:, column]
    return values


class Detector(pl.LightningModule):
    """Turns feature rows, shaped (seconds, *shape), into one seizure score a second.

    A subclass writes `encode`. It is fitted as a `GradientDetector`, an `EMDetector` or a `OneCallDetector`, or by its
    own `prepare`. Under any `Trainer`, `fit` calls `prepare`, runs the loop, calls `finish` and sets the threshold. A
    checkpoint keeps the constructor's arguments, the parameters and the buffers, and nothing else of the model.

    Args:
        shape: The shape of one second's features. `data.shape` also carries their `names`, `channels` and `sfreq`.

    Attributes:
        arguments: What the constructor was called with.
        post_settings: How scores become events, and which of those steps fitting chooses. `configure_post` changes it.
        post_processing: The steps that fitting chose.
        row_extractor: What computed the features that the model was fitted to.
        trained_on_synthetic: Whether those came from synthetic EEG.
        learned_from: The signatures of the files that it was fitted to, and their subjects in public cohorts.
        origin: How it came from another detector, such as by `adapt`, if it did.
        given: The names of the tensors that it has taken from another model, which `prepare` leaves as they are.
        record: How much it was trained on, and its latest test, without anybody's name.
        sampling: How the DataModule draws its batches.
        fit_phase: How it learns in the loop: "train" or "fine_tune" by gradients, "em", or "idle" for not at all.
        epochs: The `max_epochs` that the `train` command gives its trainer.
        validation: The share of the training data to set aside for `val/loss`, if the DataModule sets none aside.
        patience: If set, the `train` command stops after so many epochs without a better `val/loss`.
        is_fine_tuned: Whether `start_from` has given the model weights, which fitting then begins with.
    """

    #: What checkpoints and results call the model. By default it is the class's name.
    name: ClassVar[str] = "Detector"
    #: Whether the model learns from marked seizures. If not, it is trained on the background alone.
    needs_labels: ClassVar[bool] = True
    #: Whether `encode` and `decode_causal` keep to the past when `is_causal`. It is not inherited with new code.
    can_be_causal: ClassVar[bool] = False
    #: Whether `unseen_scores` gives any, so that a budget of false alarms needs no validation data.
    cross_fits: ClassVar[bool] = False
    #: A budget of false alarms never sets the threshold below this.
    least_threshold: ClassVar[float] = -math.inf
    #: The channels of an event are named by so many of its first seconds, of which the earlier count for more.
    onset_seconds: ClassVar[int] = 15
    #: The names of the columns that `decode` puts between the score and the channels' parts, to explain the score.
    reasons: ClassVar[tuple[str, ...]] = ()
    #: Whether `decode` ends with a probability for each of the `classes`.
    can_score_classes: ClassVar[bool] = False
    #: Whether the model only learns weights for others to begin from, and detects nothing.
    is_pretext: ClassVar[bool] = False
    #: The seconds on either side of a row that `encode` looks at.
    context = 0

    arguments: dict[str, Any]
    post_settings = PostSettings()
    post_processing: PostProcessing | None = None
    row_extractor: Extractor | None = None
    trained_on_synthetic = False
    learned_from: Sequence[str] = ()
    origin: str | None = None
    given: Sequence[str] = ()
    record: Mapping[str, Any]
    sampling: Sampling = NoBatches()
    fit_phase = "idle"
    epochs = 1
    validation = 0.0
    patience: int | None = None
    is_fine_tuned = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" not in vars(cls):  # with its parent's name, it would be loaded as its parent
            cls.name = cls.__name__
        if {"encode", "decode"} & vars(cls).keys() and "can_be_causal" not in vars(cls):
            cls.can_be_causal = False
        checkpoint.CLASSES.append(cls)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Notes the constructor's arguments, so that no subclass has to."""
        model = super().__new__(cls)
        bound = inspect.signature(cls.__init__).bind_partial(model, *args, **kwargs)
        bound.apply_defaults()
        positional = dict(zip(list(bound.arguments)[1:], bound.args[1:]))
        model.arguments = positional | bound.kwargs
        return model

    def __init__(self, shape: Sequence[int]) -> None:
        super().__init__()
        self.hparams.update(checkpoint.split_arguments(self.arguments)[0])
        self.shape = shape if isinstance(shape, FeatureShape) else FeatureShape(shape)
        self.record = {}
        self.require_can_score(self.classes)
        if self.is_causal:
            self.require_can_be_causal()
            self.configure_post(causal=True)

    @property
    def is_causal(self) -> bool:
        """Whether the model scores each second from the past alone, which follows from its features."""
        return getattr(self.shape, "causal", False)

    @property
    def classes(self) -> tuple[str, ...]:
        """The further types of mark that the model scores, which follow from its data."""
        return getattr(self.shape, "classes", ())

    @classmethod
    def require_can_score(cls, classes: Sequence[str]) -> None:
        """Raises an `InputError` if there are further classes, and the model has no output for them."""
        if classes and not cls.can_score_classes:
            raise InputError(
                f"model={cls.name} scores seizures alone. For data.classes, use model=unet, one of braindecode's "
                "networks, or a SegmentationDetector or WindowClassifier of your own."
            )

    @classmethod
    def require_can_be_causal(cls) -> None:
        """Raises an `InputError` unless the model has a form that keeps to the past."""
        if not cls.can_be_causal:
            raise InputError(
                f"model={cls.name} has no causal form. Unset causal, or use a model such as scalp, multiband, "
                "bandpower, rllgmn or hmsmm. A model of your own says that it has one with can_be_causal = True."
            )

    @classmethod
    def check_settings(cls, settings: Mapping[str, Any]) -> None:
        """Raises an `InputError` for keys under `model` that are wrong whatever the features are, before long work."""

    @classmethod
    def features_for(cls, settings: Mapping[str, Any], asked: Extractor, recordings: Sequence[Recording]) -> Extractor:
        """Returns the features that were `asked` for, with whatever the keys under `model` decide of them."""
        return asked

    def require_axes(self, count: int, features: str) -> None:
        """Raises an `InputError` unless a row has `count` axes. `features` names some that would suit."""
        if len(self.shape) != count:
            raise InputError(f"model={self.name} cannot use feature rows shaped {self.shape}. Try features={features}.")

    def require_seconds(self, longest: int) -> None:
        """Raises an `InputError` if the model's window needs more than the `longest` unbroken EEG that there is."""

    # Scoring

    def row_memory(self) -> RowMemory:
        """Returns what prepares one recording's rows for `encode`, if that needs more of it than their `context`."""
        return iter

    def encode(self, rows: Tensor) -> Tensor:
        """Returns a score (seconds,) for rows (seconds, *shape), or a small summary (seconds, ...) for `decode`."""
        raise NotImplementedError

    def decode(self, encoded: Tensor) -> Tensor:
        """Returns the scores (seconds,) of an unbroken run, or (seconds, 1 + channels) with each channel's part."""
        return encoded

    def decode_causal(self, encoded: Tensor, state: Any) -> tuple[Tensor, Any]:
        """Returns what `decode` does for the next seconds of a run, from the past alone, and the state to go on with.

        The `state` is None at a run's start. A causal model whose `decode` joins seconds together must write this.
        """
        return self.decode(encoded), None

    def confidence(self, score: float) -> float:
        """Returns a score as a number from 0 to 1."""
        return score

    @property
    def context_before(self) -> int:
        """The seconds before a row that `encode` looks at."""
        return self.context

    @property
    def context_after(self) -> int:
        """The seconds after a row that `encode` looks at."""
        return 0 if self.is_causal else self.context

    def score_runs(self, chunks: Iterable[FeatureChunk], size: int = 300) -> dict[int, np.ndarray]:
        """Returns what `decode` gives for each unbroken run, shaped (seconds, 1 + channels), by its first second.

        Args:
            chunks: A recording's rows, in order.
            size: The seconds that are encoded at once. No score depends on it.
        """
        runs = {}
        context = max(self.context_before, self.context_after)
        with scoring_mode(self):
            for start, run in groupby(self.row_memory()(chunks), lambda chunk: chunk.run):
                parts = (chunk.rows.to(self.device).to(self.dtype) for chunk in run)
                encoded = torch.cat([self.encode(rows)[new] for rows, new in with_context(parts, size, context)])
                decoded = self.decode_causal(encoded, None)[0] if self.is_causal else self.decode(encoded)
                values = decoded.reshape(len(encoded), -1).double().cpu().numpy()
                values[np.isinf(values)] = np.nan
                runs[start] = values
        return runs

    def timeline(self, recording: RecordingFeatures) -> Timeline:
        """Returns a recording's raw scores beside its labels."""
        runs = self.score_runs(recording.in_context().chunks())
        return recording.timeline(spread(runs, recording.seconds), self.class_scores(runs, recording.seconds))

    def class_scores(self, runs: Mapping[int, np.ndarray], seconds: int) -> dict[str, np.ndarray]:
        """Returns the scores (seconds,) of each of the `classes`, which are the last columns of `score_runs`."""
        return {name: spread(runs, seconds, column) for column, name in enumerate(self.classes, -len(self.classes))}

    # Fitting

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Fits whatever takes no loop, such as the scaling of the features."""

    def finish(self, train: Sequence[RecordingFeatures], unseen: Sequence[RecordingFeatures], seed: int) -> None:
        """Fits whatever depends on the current weights. It runs before each threshold is set, and so before saving.

        Args:
            train: What the batches are drawn from.
            unseen: What was set aside from that, which may be nothing.
            seed: The run's seed.
        """

    def begin_second_fit(self) -> bool:
        """Gets ready for the `train` command to fit once more, in another way. Returns whether the model wants that.

        The second fit is kept only if it lowers `val/loss`.
        """
        return False

    def start_from(self, source: "Detector | str | os.PathLike[str]") -> Self:
        """Takes the weights of a detector, a checkpoint or a shipped model, so that fitting goes on from them.

        From a model of this kind it takes all, and fitting fine-tunes them. From any other, such as a pretext task, it
        takes the parts that have the same names and shapes, and says which. Returns the model.
        """
        initial = source if isinstance(source, Detector) else Detector.load_from_checkpoint(source)
        is_alike = isinstance(self, type(initial)) or self.name == initial.name
        if is_alike and self.classes == initial.classes:
            weights.take_all(self, initial)
            self.is_fine_tuned = True
            self.given = list(self.state_dict())
        else:
            self.given = weights.take_parts(self, initial)
        self.origin = "pretrained without labels" if initial.is_pretext else "fine-tuned on further EEG"
        self.trained_on_synthetic = initial.trained_on_synthetic
        self.learned_from = initial.learned_from
        return self

    def keep_fixed(self) -> None:
        """Stops the parts from learning that are to stay as they are. It runs before each fit."""

    def adapt(self, recordings: Sequence[RecordingFeatures], seed: int) -> bool:
        """Fits the trained weights briefly to a little EEG, if the model can. Returns whether it has changed them."""
        return False

    def configure_post(self, **settings: Any) -> Self:
        """Changes how scores become events, before fitting, and returns the model.

        Args:
            **settings: `smooth`, `threshold`, `merge_gap`, `min_duration`, `collar` or `false_alarms_per_day`, which
                `PostSettings` describes.
        """
        self.post_settings = dataclasses.replace(self.post_settings, **settings)
        return self

    def training_scores(self, train: Sequence[RecordingFeatures], seed: int, whole: bool) -> Sequence[Timeline]:
        """Returns the scores that the threshold is chosen on. With `whole`, they must cover the recordings."""
        return DiskList(map(self.timeline, train))

    def unseen_scores(
        self, train: Sequence[RecordingFeatures], whole: Sequence[RecordingFeatures], seed: int
    ) -> Sequence[Timeline]:
        """Returns scores of the `whole` training recordings from parts of the model that were not fitted to them.

        Most models have none. A budget of false alarms is met on these, together with the validation data.
        """
        return []

    # Lightning's hooks

    def configure_callbacks(self) -> list[pl.Callback]:
        """Returns the callbacks that fit and evaluate a detector. An override must return them too."""
        present = [type(callback) for callback in getattr(self._trainer, "callbacks", [])]
        return [callback() for callback in (Prepare, Calibrate, Evaluate) if callback not in present]

    def idle_loss(self) -> Tensor:
        """Returns a loss of zero that touches every parameter, for a step that learns nothing by gradients.

        Lightning counts optimizer steps to decide when to save and log, and DDP expects a gradient for each parameter.
        """
        empty_sums = [parameter.flatten()[:0].sum() for parameter in self.parameters() if parameter.requires_grad]
        return sum(empty_sums, torch.zeros((), device=self.device, requires_grad=True))

    def training_step(self, batch: Any, index: int) -> Any:
        """Ends the training, since `prepare` has fitted a plain detector."""
        self.trainer.should_stop = True
        cannot_step = self.trainer.scaler is not None and not list(self.parameters())  # 16-bit scaling needs a gradient
        return None if cannot_step else self.idle_loss()

    def configure_optimizers(self) -> Any:
        """Returns an optimizer that changes nothing, to go with `idle_loss`."""
        trainable = [parameter for parameter in self.parameters() if parameter.requires_grad]
        return torch.optim.SGD([{"params": trainable}], lr=0.0)

    def validation_step(self, batch: Any, index: int) -> Any:
        """Returns a batch's loss, which is logged as `val/loss`. With None, that is the scores' cross-entropy."""
        return None

    def test_step(self, batch: WholeRecording | tuple[()], index: int) -> Any:
        """Returns the raw timeline of one held-out recording, from which the `test/` metrics are computed."""
        is_padding = not isinstance(batch, WholeRecording)
        return None if is_padding else torch.compiler.disable(self.timeline)(batch.features)  # type: ignore[union-attr]

    def predict_step(self, batch: WholeRecording, index: int) -> Detection:
        """Returns the scores and the events of one recording."""
        post = self.post_processing or self.post_settings.unfitted()
        recording = batch.features
        runs = torch.compiler.disable(self.score_runs)(recording.in_context().chunks())
        found = detection_of(self, post, recording.timeline(spread(runs, recording.seconds)), runs, channels=[])
        return dataclasses.replace(found, detector=self.name, name=recording.name, subject=recording.subject)

    def teardown(self, stage: str) -> None:
        """Has a spawned process hand its features and its threshold back with its weights."""
        if stage == "fit" and spawns_processes(self.trainer):
            fit = checkpoint.describe_fit(self)
            self.register_state_dict_post_hook(lambda module, state, *_: state.update({_FIT: fit}))

    # Checkpoints

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        """Calibrates the weights that are being saved, so that any of Lightning's checkpoints is a whole detector."""
        own = None
        if (averaged := averaged_weights(self._trainer, self, content)) is not None:
            own = copy.deepcopy(self.state_dict()), self.post_processing
            self.load_state_dict(averaged)
        for callback in getattr(self._trainer, "callbacks", []):
            if isinstance(callback, Calibrate):
                callback.refresh(self.trainer, self, force=own is not None)
        content.update(copy.deepcopy(checkpoint.describe(self)) if own else checkpoint.describe(self))
        if own is not None:
            self.load_state_dict(own[0])
            self.post_processing = own[1]

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        """Takes the features, the post-processing, and the buffers that a state dict leaves out."""
        if content.get("producer") != checkpoint.PRODUCER:
            return
        content.update(checkpoint.for_model(content, self))
        checkpoint.restore_fit(self, content)
        for name, buffer in content["other_buffers"].items():
            owner, _, attribute = name.rpartition(".")
            setattr(self.get_submodule(owner), attribute, buffer.to(self.device))

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        """Loads the tensors. Buffers take the stored shape, since a forest's size is known only once it has grown."""
        if isinstance(state_dict.get(_FIT), dict):
            state_dict = dict(state_dict)
            checkpoint.restore_fit(self, state_dict.pop(_FIT))
        for name, buffer in list(self.named_buffers()):
            if name in state_dict and state_dict[name].shape != buffer.shape:
                owner, _, attribute = name.rpartition(".")
                setattr(self.get_submodule(owner), attribute, buffer.new_empty(state_dict[name].shape))
        return super().load_state_dict(state_dict, strict, assign)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | os.PathLike[str] | IO[bytes],
        map_location: str | torch.device | None = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **arguments: Any,
    ) -> Self:
        """Opens a checkpoint of a trainer or of the `train` command, from this release or an earlier one.

        Args:
            checkpoint_path: The file. Called on a base class such as `Detector`, this finds the right class itself.
            map_location: The device to put the model on, instead of the CPU.
            strict: False allows tensors to be missing or unexpected.
            weights_only: Has no effect, since a checkpoint is always read in the safe way.
            **arguments: Arguments of the constructor, which replace or complete the stored ones.
        """
        content = checkpoint.read(checkpoint_path)
        model = checkpoint.rebuild(content, cls, checkpoint_path, strict is not False, arguments)
        return model.to(map_location) if isinstance(map_location, str | torch.device) else model
