"""The small models of several folds, trained as one batch. Each takes the steps that it would take alone.

A network of 42 weights spends nearly all its time in the loop around it, and this way the folds share that loop.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from pytorch_lightning.loggers import Logger
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from seizure_lightning.console import say
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.folds import WITHIN_PATIENT, Fold
from seizure_lightning.data.loaders import BatchDataset, EpochSampler, make_loader
from seizure_lightning.data.sampling import Batches
from seizure_lightning.evaluation.run_folder import RunFolder
from seizure_lightning.models.base import Detector
from seizure_lightning.models.callbacks import calibrate, prepare, require_finite
from seizure_lightning.training.build import build_model, build_trainer, model_class
from seizure_lightning.training.callbacks import RecordLosses, ResumePoint
from seizure_lightning.training.cluster import KeepSignalHandlers
from seizure_lightning.training.config import Config

_MOST_FOLDS = 32  # in one batch
_PRODUCTS_AT_ONCE = 1 << 22  # of features, in the examples that are read together
_PADDING = -100  # the label that cross_entropy ignores
#: Any other setting of the trainer, such as gradient clipping, could tie the folds to each other.
_PLAIN_TRAINER = {"devices": 1, "strategy": "auto", "precision": "32-true"}
_HARMLESS = ("accelerator", "max_epochs", "checkpoint_every")


@dataclass(frozen=True)
class _SideBySide:
    """Batches shaped (models, batch, ...). A model whose epoch is over gets padding alone, and so no gradient."""

    of_models: Sequence[Batches]

    def batches(self, recordings: Any, seed: int) -> Batches:
        def get(epoch: int, index: int) -> tuple[Tensor, Tensor]:
            sequences = []
            labels = []
            for batches in self.of_models:
                x, y = batches.get(epoch, min(index, batches.size - 1))
                sequences.append(x)
                labels.append(y if index < batches.size else torch.full_like(y, _PADDING))
            return pad_sequence(sequences, batch_first=True), pad_sequence(labels, True, _PADDING)

        return Batches(max(batches.size for batches in self.of_models), get)


def _obstacle(config: Config, data: SeizureDataModule) -> str | None:
    """Returns what could make folds in one batch train otherwise than alone, or None if nothing could."""
    trainer = {key: value for key, value in config.trainer.items() if key not in _HARMLESS}
    # Only under plain SGD does a step without a gradient leave a model as it is.
    changes_sgd = any(config.model.get(key) for key in ("weight_decay", "optimizer_args", "scheduler"))
    obstacles = {
        "an optimizer other than plain SGD": changes_sgd or str(config.model.get("optimizer", "sgd")).lower() != "sgd",
        f"protocol={data.protocol}": data.protocol in WITHIN_PATIENT,
        "features that adapt to each fold": data.features.extractor.adapts,
        "the trainer's settings": trainer != _PLAIN_TRAINER,
        "the callbacks": bool(config.callbacks),
        "init_from": config.init_from is not None,
        "the validation data": data.validation > 0,
    }
    return next((name for name, is_there in obstacles.items() if is_there), None)


class StackedFolds:
    """Trains groups of folds together, if the model has a `stack` and each would come out as it does alone."""

    def __init__(self, config: Config, data: SeizureDataModule, folder: RunFolder) -> None:
        self._config = config
        self._data = data
        self._folder = folder
        self._fitted: dict[int | None, tuple[Detector, list[float]]] = {}
        # A subclass may compute anything, so it inherits no stack.
        self._stack: Any = vars(model_class(config)).get("stack")
        self.applies = False
        if self._stack is not None and len(data.folds) > 1:
            obstacle = _obstacle(config, data)
            self.applies = obstacle is None
            if folder.writes:
                say(f"The folds train {f'one by one, because of {obstacle}' if obstacle else 'as one batch'}.")

    def take(self, fold: Fold, record: RecordLosses, loggers: Sequence[Logger]) -> Detector:
        """Returns a fold's fitted model, and hands on the loss of each of its epochs."""
        if fold.number not in self._fitted:
            first = self._data.folds.index(fold) // _MOST_FOLDS * _MOST_FOLDS  # a resumed run has the same groups
            self._fit(self._data.folds[first : first + _MOST_FOLDS], f"stack{first}")
        model, losses = self._fitted.pop(fold.number)
        for epoch, loss in enumerate(losses):
            record.add("train", epoch, {"train/loss": loss})
            for logger in loggers:
                logger.log_metrics({"epoch": epoch, "train/loss": loss}, step=epoch)
        return model

    def _fit(self, folds: Sequence[Fold], name: str) -> None:
        config = self._config
        splits = [split for fold in folds for split in self._data.for_fold(fold)]
        splits = [data for data in splits if data.shortfall() is None]  # the others are refused in their turn
        models = [build_model(config, data.shape) for data in splits]
        for model, data in zip(models, splits):
            prepare(model, data)
        sampling: Any = models[0].sampling
        in_a_step = len(models) * sampling.batch_size * sampling.length * models[0].shape[0] ** 2
        in_bulk = replace(sampling, batch_size=sampling.batch_size * max(1, _PRODUCTS_AT_ONCE // in_a_step))
        batches = [in_bulk.batches(data.train_recordings(), data.seed) for data in splits]
        examples = [(own.size - 1) * in_bulk.batch_size + len(own.get(0, own.size - 1)[1]) for own in batches]

        epochs = config.trainer.get("max_epochs") or models[0].epochs
        stack = self._stack(models, [math.ceil(count / sampling.batch_size) for count in examples], epochs)
        dataset = BatchDataset(_SideBySide(batches), [], config.seed)
        loader = make_loader(dataset, EpochSampler(dataset.size, 1, 0, exact=False, renew=True), num_workers=0)
        resume = ResumePoint(self._folder.work / f"{name}.ckpt", config.checkpoint_every)
        settings = {**config.trainer, "max_epochs": epochs}
        trainer = build_trainer(settings, self._folder.work, [KeepSignalHandlers(), resume])
        trainer.fit(stack, loader, ckpt_path=resume.resumable(), weights_only=True)
        stack.hand_back()

        for model, data, losses in zip(models, splits, stack.losses.T):
            require_finite(model)
            calibrate(model, data)
            self._fitted[data.fold.number] = (model, losses.tolist())
