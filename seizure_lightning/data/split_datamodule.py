"""The loaders of one split. `SeizureDataModule` builds on this, and adds the way from a cohort to the split."""

import dataclasses
from typing import Any

import pytorch_lightning as pl
from torch.utils.data import DataLoader, Dataset

from seizure_lightning.data.loaders import BatchDataset, EpochSampler, RecordingDataset, make_loader
from seizure_lightning.data.recording_features import RecordingFeatures, seconds_in
from seizure_lightning.data.sampling import BalancedSequences, Sampling
from seizure_lightning.data.splits import Split, cap_background, set_aside
from seizure_lightning.data.stage import Stage
from seizure_lightning.errors import InputError, require_count, require_number
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.shape import FeatureShape

DEFAULT_VALIDATION = 0.2
#: What is drawn when no detector says otherwise, as when the loaders are used without a trainer.
DEFAULT_SAMPLING = BalancedSequences(length=15)


class SplitDataModule(pl.LightningDataModule):
    """Serves a split in the batches that the trainer's detector asks for. Only testing sees the held-out side.

    Args:
        split: The recordings' features on both sides.
        extractor: What computed them. A checkpoint needs it to score new recordings.
        validation: The share of the training side that is set aside: whole subjects or, with fewer than three, a
            stretch of time. Nothing is fitted to it. With 0, there are no `val/` metrics.
        max_background: The most seconds of each training subject's background.
        sampling: How batches are drawn, in place of the detector's own way.
        batch_size: The examples in a batch, in place of the detector's own number.
        num_workers: The worker processes of each loader.
        seed: Decides the validation split and the batches.
        synthetic: Whether the EEG is synthetic, which checkpoints then say.
        retrospective: Whether a model without labels may train on the seizures too.
    """

    def __init__(
        self,
        split: Split,
        extractor: Extractor | None = None,
        *,
        validation: float = DEFAULT_VALIDATION,
        max_background: float | None = None,
        sampling: Sampling | None = None,
        batch_size: int | None = None,
        num_workers: int = 0,
        seed: int = 0,
        synthetic: bool = False,
        retrospective: bool = False,
    ) -> None:
        super().__init__()
        require_number("data.validation", validation, 0, 0.9)
        require_count("data.num_workers", num_workers, low=0)
        if max_background is not None:
            require_number("data.max_background", max_background, 1)
        if batch_size is not None:
            require_count("batch_size", batch_size)
        self._given = (extractor, split)
        self.validation = validation
        self.max_background = max_background
        self.sampling = sampling
        self.batch_size = batch_size
        self.num_workers = num_workers
        self.seed = seed
        self.synthetic = synthetic
        self.retrospective = retrospective
        #: Whether the model learns from marked seizures. `setup` takes it from the trainer's model.
        self.needs_labels = True

    def _extractor_and_split(self) -> tuple[Extractor | None, Split]:
        return self._given

    @property
    def extractor(self) -> Extractor | None:
        """What computes the features."""
        return self._extractor_and_split()[0]

    @property
    def split(self) -> Split:
        """The training side, validation included, and the held-out side."""
        return self._extractor_and_split()[1]

    @property
    def shape(self) -> FeatureShape:
        """The shape of one second's features, with their names, channels and rate. A detector is built from it."""
        for recording in self.split.train + self.split.test:
            if recording.runs:
                return FeatureShape(recording.rows.shape, self.extractor)
        raise InputError("No recording has usable EEG. Check them with `seizure-lightning inspect`.")

    @property
    def _guard(self) -> int:
        return self.extractor.guard if self.extractor else 0

    def _set_aside(self, recordings: list[RecordingFeatures], share: float) -> Split:
        if share == 0:
            return Split(recordings, [])
        train, validation = set_aside(recordings, share, self._guard, self.seed)
        validation = [recording for recording in validation if recording.runs]
        if not train or not validation:
            raise InputError("The training data is too short to set some aside for validation. Give more EEG.")
        return Split(train, validation)

    def _learnable(self, recordings: list[RecordingFeatures]) -> list[RecordingFeatures]:
        """Returns the recordings as the model may see them: without their seizures, if it learns the background."""
        if self.needs_labels or self.retrospective:
            return recordings
        return [recording.without(recording.seizures(), self._guard) for recording in recordings]

    def _training_side(self) -> Split:
        return self._set_aside([recording for recording in self.split.train if recording.runs], self.validation)

    def train_recordings(self, capped: bool = True) -> list[RecordingFeatures]:
        """Returns what the model is fitted to. Without `capped`, `max_background` does not apply."""
        recordings = self._learnable(self._training_side().train)
        if capped and self.max_background is not None:
            return cap_background(recordings, self.max_background, self.seed)
        return recordings

    def val_recordings(self) -> list[RecordingFeatures]:
        """Returns the part of the training side that was set aside for validation."""
        return self._training_side().test

    def test_recordings(self) -> list[RecordingFeatures]:
        """Returns the held-out recordings that have labels."""
        return [recording for recording in self.split.test if recording.labelled]

    def stage_split(self, stage: Stage) -> Split:
        """Returns the recordings that a stage draws its training batches from, and those for its validation loss."""
        if self.validation > 0:
            return Split(self.train_recordings(), self._learnable(self.val_recordings()))
        return self._set_aside(self.train_recordings(), stage.validation)

    def setup(self, stage: str | None = None) -> None:
        """Learns from the trainer's model whether it needs labels and, before fitting, checks that there are some."""
        if self.trainer is not None:
            self.needs_labels = getattr(self.trainer.lightning_module, "needs_labels", True)
        if stage != "fit":
            return
        train = self.train_recordings()
        if not seconds_in(train, seizure=False):
            raise InputError("The training data has no usable background. Add recordings, or choose another fold.")
        if self.needs_labels and not seconds_in(train, seizure=True):
            raise InputError(
                "The training data has no seizure with usable EEG. Check it with `seizure-lightning inspect`."
            )

    def _stage(self) -> Stage:
        """Returns the stage that the trainer's detector is in, with this module's own sampling or batch size."""
        model = self.trainer.lightning_module if self.trainer else None
        stage = getattr(model, "current_stage", None) or Stage(DEFAULT_SAMPLING, epochs=1)
        sampling: Any = stage.sampling
        if hasattr(sampling, "batch_size"):  # EM and fits in one call have no batches to choose
            sampling = self.sampling or sampling
            if self.batch_size is not None:
                sampling = dataclasses.replace(sampling, batch_size=self.batch_size)
        return stage._replace(sampling=sampling)

    def _loader(self, dataset: Dataset, exact: bool, renew: bool = False) -> DataLoader:
        processes, rank = (self.trainer.world_size, self.trainer.global_rank) if self.trainer else (1, 0)
        sampler = EpochSampler(dataset, processes, rank, exact, renew)
        if self.trainer is not None:  # workers begin to load before Lightning tells a resumed sampler its epoch
            progress: Any = self.trainer.fit_loop.epoch_progress.current
            sampler.set_epoch(progress.processed)
        return make_loader(dataset, sampler, self.num_workers)

    def train_dataloader(self) -> DataLoader:
        """Returns the training batches of the detector's current stage."""
        stage = self._stage()
        dataset = BatchDataset(stage.sampling, self.stage_split(stage).train, self.seed)
        return self._loader(dataset, stage.exact, renew=True)

    def validation_dataset(self) -> BatchDataset | None:
        """Returns the validation batches of the detector's current stage, or None if nothing was set aside."""
        stage = self._stage()
        recordings = self.stage_split(stage).test
        return BatchDataset(stage.sampling, recordings, self.seed) if recordings else None

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        """Returns batches like the training ones from the validation data, or no loader if there is none."""
        dataset = self.validation_dataset()
        if dataset is None:
            return []
        return self._loader(dataset, self._stage().exact)

    def test_dataloader(self) -> DataLoader:
        """Returns the held-out recordings that have labels, each as one batch."""
        recordings = self.test_recordings()
        if not recordings:
            raise InputError("No recording with labels is held out, so there is nothing to test. Choose a fold.")
        return self._loader(RecordingDataset(recordings), exact=True)

    def predict_dataloader(self) -> DataLoader:
        """Returns the held-out recordings or, if nothing is held out, all of them. Each is one batch."""
        return make_loader(RecordingDataset(self.split.test or self.split.train), None, self.num_workers)
