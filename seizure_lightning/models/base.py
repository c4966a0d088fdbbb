"""`Detector`: what every detector has, and all that the rest of the package relies on."""

import dataclasses
import inspect
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, groupby
from typing import IO, Any, ClassVar, NamedTuple, Self

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from seizure_lightning.data.loaders import WholeRecording
from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.split_datamodule import SplitDataModule
from seizure_lightning.data.stage import Stage
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.streaming import Spool
from seizure_lightning.evaluation.thresholds import PostSettings, fit_by_f1, fit_to_budget
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.features.base import Extractor, FeatureChunk
from seizure_lightning.features.context import with_context
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.models import checkpoint, registry
from seizure_lightning.models.evaluating import Evaluating
from seizure_lightning.models.fitting import HANDOVER, Fitting
from seizure_lightning.models.lightning_tools import scoring_mode


class Prediction(NamedTuple):
    """What `trainer.predict` returns for one recording.

    Attributes:
        name: The recording's path below its cohort's folder.
        subject: Whose it is.
        scores: The smoothed scores, shaped (seconds,). They are NaN where a second was not scored.
        events: The detected seizures.
        threshold: The score from which a second counts as a seizure.
    """

    name: str
    subject: str
    scores: np.ndarray
    events: list[Event]
    threshold: float


def spread(runs: Mapping[int, np.ndarray], seconds: int, columns: int = 1) -> np.ndarray:
    """Returns the first `columns` of runs, given by their first second, as (seconds, columns) with NaN elsewhere."""
    values = np.full((seconds, columns), np.nan)
    for start, run in runs.items():
        values[start : start + len(run)] = run[:, :columns]
    return values


class Detector(pl.LightningModule):
    """Turns feature rows, shaped (seconds, *shape), into one seizure score a second.

    A subclass writes `encode`. It is fitted as a `GradientDetector`, an `EMDetector` or a `OneCallDetector`, or by its
    own `prepare` and `stages`. `trainer.fit` then calls `prepare`, runs the stages, and sets the threshold. A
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
        current_stage: The stage of the training that is under way.
        stage: That stage's name.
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
    #: The seconds on either side of a row that `encode` looks at.
    context = 0

    arguments: dict[str, Any]
    post_settings = PostSettings()
    post_processing: PostProcessing | None = None
    row_extractor: Extractor | None = None
    trained_on_synthetic = False
    learned_from: Sequence[str] = ()
    current_stage: Stage | None = None
    stage = ""
    is_fine_tuned = False
    #: A training step sets this to end its stage after the current epoch.
    stage_converged = False
    _calibrated_at_step: int | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" not in vars(cls):  # with its parent's name, it would be loaded as its parent
            cls.name = cls.__name__
        if {"encode", "decode"} & vars(cls).keys() and "can_be_causal" not in vars(cls):
            cls.can_be_causal = False
        registry.register(cls)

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
        modules = [name for name, value in self.arguments.items() if isinstance(value, nn.Module)]
        self.save_hyperparameters(ignore=modules, logger=False)
        self.shape = shape if isinstance(shape, FeatureShape) else FeatureShape(shape)
        if self.is_causal:
            self.require_can_be_causal()
            self.configure_post(causal=True)

    @property
    def is_causal(self) -> bool:
        """Whether the model scores each second from the past alone, which follows from its features."""
        return getattr(self.shape, "causal", False)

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

    def require_axes(self, count: int, features: str) -> None:
        """Raises an `InputError` unless a row has `count` axes. `features` names some that would suit."""
        if len(self.shape) != count:
            raise InputError(f"model={self.name} cannot use feature rows shaped {self.shape}. Try features={features}.")

    # Scoring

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
            for start, run in groupby(chunks, lambda chunk: chunk.run):
                parts = (chunk.rows.to(self.device).to(self.dtype) for chunk in run)
                encoded = torch.cat([self.encode(rows)[new] for rows, new in with_context(parts, size, context)])
                decoded = self.decode_causal(encoded, None)[0] if self.is_causal else self.decode(encoded)
                values = decoded.reshape(len(encoded), -1).double().cpu().numpy()
                runs[start] = np.where(np.isfinite(values), values, np.nan)
        return runs

    def score(self, chunks: Iterable[FeatureChunk], seconds: int, size: int = 300) -> np.ndarray:
        """Returns the runs of `score_runs` as one array (seconds, 1 + channels), with NaN between them."""
        runs = self.score_runs(chunks, size)
        return spread(runs, seconds, max((run.shape[1] for run in runs.values()), default=1))

    def timeline(self, recording: RecordingFeatures) -> Timeline:
        """Returns a recording's raw scores beside its labels."""
        runs = self.score_runs(recording.in_context().chunks())
        return recording.timeline(spread(runs, recording.seconds)[:, 0])

    # Fitting

    def prepare(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Fits whatever takes no loop, such as the scaling of the features."""

    def stages(self) -> Sequence[Stage]:
        """Returns the stages of the training loop, which follow `prepare`."""
        return []

    def finish(self, train: Sequence[RecordingFeatures], seed: int) -> None:
        """Runs once, after the last stage and before the threshold is set."""

    def start_from(self, source: "Detector | str | os.PathLike[str]") -> Self:
        """Takes the weights of a detector, a checkpoint or a shipped model, so that fitting fine-tunes them.

        What `prepare` would fit, such as the scaling of the features, is then kept as it is. Returns the model.
        """
        initial = source if isinstance(source, Detector) else Detector.load_from_checkpoint(source)
        try:
            self.load_state_dict(initial.state_dict())
        except RuntimeError:
            theirs, _ = checkpoint.split_arguments(initial.arguments)
            ours, _ = checkpoint.split_arguments(self.arguments)
            different = [f"{key}={value}" for key, value in theirs.items() if ours.get(key) != value]
            raise InputError(
                f"The weights of {initial.name} to begin from have other shapes than this {self.name}'s. It was built "
                f"with {listing(different)}. Give the model the same size."
            ) from None
        self.is_fine_tuned = True
        self.trained_on_synthetic = initial.trained_on_synthetic
        self.learned_from = initial.learned_from
        return self

    def adapt(self, recordings: Sequence[RecordingFeatures], seed: int) -> bool:
        """Fits the trained weights briefly to a little EEG, if the model can. Returns whether it has changed them."""
        return False

    def note_data(self, data: SplitDataModule) -> None:
        """Notes what computed the features that the model is fitted to, which a checkpoint needs."""
        self.row_extractor = data.extractor
        self.trained_on_synthetic = data.synthetic or (self.is_fine_tuned and self.trained_on_synthetic)
        self.note_learned_from(data.split.train)

    def note_learned_from(self, recordings: Sequence[RecordingFeatures]) -> None:
        """Adds some recordings to `learned_from`, so that a figure on them is never taken for a held-out one."""
        new = [identity for recording in recordings for identity in recording.identities]
        self.learned_from = sorted({*self.learned_from, *new})

    def require_finite(self) -> None:
        """Raises an `InputError` if the training has diverged."""
        if not all(parameter.isfinite().all() for parameter in self.parameters()):
            raise InputError(f"The training of {self.name} diverged. Lower model.lr.")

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
        return Spool(map(self.timeline, train))

    def unseen_scores(self, data: SplitDataModule) -> Sequence[Timeline]:
        """Returns scores of training recordings from parts of the model that were not fitted to them, if it has any.

        A budget of false alarms is met on these, together with the validation data.
        """
        return []

    def calibrate(self, data: SplitDataModule) -> None:
        """Sets `post_processing` for the current weights. It runs before validation, before saving, and at the end."""
        settings = self.post_settings
        post = settings.unfitted()
        if settings.needs_fit:
            post = fit_by_f1(settings, self.training_scores(data.train_recordings(), data.seed, False))
        if settings.false_alarms_per_day is not None:
            post = fit_to_budget(post, self._scores_for_budget(data), settings.false_alarms_per_day)
            post = dataclasses.replace(post, threshold=max(post.threshold, self.least_threshold))
        self.post_processing = post

    def _scores_for_budget(self, data: SplitDataModule) -> Sequence[Timeline]:
        if any(recording.clips for recording in data.split.train):
            raise InputError("Clips have no timeline, so false_alarms_per_day cannot set their threshold. Unset it.")
        if unseen := Spool(chain(self.unseen_scores(data), map(self.timeline, data.val_recordings()))):
            return unseen
        warn(
            "Without validation data, false_alarms_per_day is met on EEG that the model was fitted to, so expect more "
            "false alarms than that. Set data.validation above 0."
        )
        return self.training_scores(data.train_recordings(capped=False), data.seed, True)

    def refresh_calibration(self, force: bool = False) -> None:
        """Calls `calibrate` if a trainer is fitting this model and has taken a step since the last call."""
        trainer: Any = self._trainer
        if trainer is None or trainer.state.fn != "fit" or not isinstance(trainer.datamodule, SplitDataModule):
            return
        is_stale = trainer.state.status == "running" and self._calibrated_at_step != trainer.global_step
        if force or is_stale:
            with scoring_mode(self):
                self.calibrate(trainer.datamodule)
            self._calibrated_at_step = trainer.global_step

    # Lightning's hooks

    def configure_callbacks(self) -> list[pl.Callback]:
        """Returns the two callbacks that fit and evaluate a detector. An override must return them too."""
        present = [type(callback) for callback in self._trainer.callbacks] if self._trainer else []  # type: ignore[attr-defined]
        return [callback() for callback in (Fitting, Evaluating) if callback not in present]

    def enter_stage(self, stage: Stage) -> None:
        """Notes the stage that begins. In an exact one, `training_step` updates the model without an optimizer."""
        was_exact = self.current_stage is not None and self.current_stage.exact
        if stage.exact != was_exact:
            self.automatic_optimization = not stage.exact
        self.current_stage = stage
        self.stage = stage.name
        self.stage_converged = False

    def idle_loss(self) -> Tensor:
        """Returns a loss of zero that touches every parameter, for a step that learns nothing by gradients.

        Lightning counts optimizer steps to decide when to save and log, and DDP expects a gradient for each parameter.
        """
        empty_sums = [parameter.flatten()[:0].sum() for parameter in self.parameters() if parameter.requires_grad]
        return torch.stack(empty_sums).sum()

    def training_step(self, batch: Any, index: int) -> Any:
        """Does nothing, since a plain detector is fitted by `prepare`."""
        return self.idle_loss()

    def configure_optimizers(self) -> Any:
        """Returns an optimizer that changes nothing, to go with `idle_loss`."""
        return torch.optim.SGD([parameter for parameter in self.parameters() if parameter.requires_grad], lr=0.0)

    def validation_step(self, batch: Any, index: int) -> Any:
        """Returns a batch's loss, which is logged as `val/loss`. With None, that is the scores' cross-entropy."""
        return None

    def test_step(self, batch: WholeRecording | tuple[()], index: int) -> Any:
        """Returns the raw timeline of one held-out recording, from which the `test/` metrics are computed."""
        return self.timeline(batch.features) if isinstance(batch, WholeRecording) else None

    def predict_step(self, batch: WholeRecording, index: int) -> Prediction:
        """Returns the scores and the events of one recording."""
        post = self.post_processing or self.post_settings.unfitted()
        timeline = post.apply(self.timeline(batch.features))
        events = [event._replace(confidence=self.confidence(event.confidence or 0)) for event in post.events(timeline)]
        return Prediction(timeline.name, batch.features.subject, timeline.scores, events, post.threshold)

    # Checkpoints

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        """Adds the features and the post-processing, so that any of Lightning's checkpoints can detect."""
        self.refresh_calibration()
        content.update(checkpoint.describe(self))

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        """Takes the features, the post-processing, and the buffers that a state dict leaves out."""
        if content.get("producer") != checkpoint.PRODUCER:
            return
        content = checkpoint.upgraded(content)
        checkpoint.restore_fit(self, content)
        for name, buffer in content["other_buffers"].items():
            owner, _, attribute = name.rpartition(".")
            setattr(self.get_submodule(owner), attribute, buffer.to(self.device))

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        """Loads the tensors. Buffers take the stored shape, since a forest's size is known only once it has grown."""
        if HANDOVER in state_dict:
            checkpoint.restore_fit(self, json.loads(bytes(state_dict[HANDOVER].tolist())))
            state_dict = {name: value for name, value in state_dict.items() if name != HANDOVER}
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
