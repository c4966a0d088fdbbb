"""The R-LLGMNs of several folds, trained as one batch. Each takes the steps that it would take alone.

A network of 42 weights spends nearly all its time in the loop around it, and this way the folds share that loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy
from torch.nn.utils.rnn import pad_sequence

from seizure_lightning.callbacks.calibrate import calibrate, require_finite
from seizure_lightning.callbacks.prepare import prepare
from seizure_lightning.console import say
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.folds import Fold
from seizure_lightning.data.loaders import BatchDataset, EpochSampler, make_loader
from seizure_lightning.data.recording_features import seconds_in
from seizure_lightning.data.sampling import Batches
from seizure_lightning.models.rllgmn import LLGMN, RLLGMN
from seizure_lightning.results.run_folder import RunFolder
from seizure_lightning.training.build import build_model, build_trainer
from seizure_lightning.training.callbacks import ResumePoint, resumable
from seizure_lightning.training.cluster import KeepSignalHandlers
from seizure_lightning.training.experiment import Experiment

_MOST_FOLDS = 32  # in one batch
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


class _Stack(pl.LightningModule):
    mean: Tensor
    std: Tensor
    steps: Tensor  # each model's batches in an epoch
    losses: Tensor  # (epochs, models), the mean over each model's own batches

    def __init__(self, models: Sequence[Any], steps: Sequence[int], epochs: int) -> None:
        super().__init__()
        self._models = list(models)  # in a plain list, since their own weights are not trained
        self.weight = nn.Parameter(torch.stack([model.network.weight.detach() for model in models]))
        self.register_buffer("mean", torch.stack([model.mean for model in models])[:, None, None])
        self.register_buffer("std", torch.stack([model.std for model in models])[:, None, None])
        self.register_buffer("steps", torch.tensor(steps))
        self.register_buffer("losses", torch.zeros(epochs, len(models)))

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        sequences, labels = batch
        logits = self._models[0].network((sequences - self.mean) / self.std, self.weight.unsqueeze(1))
        examples = (labels != _PADDING).sum(1).clamp(min=1)
        losses = cross_entropy(logits.mT, labels, reduction="none").sum(1) / examples
        self.losses[self.current_epoch] += losses.detach() / self.steps
        return losses.sum()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD(self.parameters(), self._models[0].lr)


def _obstacle(experiment: Experiment) -> str | None:
    """Returns what could make folds in one batch train otherwise than alone, or None if nothing could."""
    config = experiment.config
    trainer = {key: value for key, value in config.trainer.items() if key not in _HARMLESS}
    # Only under plain SGD does a step without a gradient leave a model as it is.
    changes_sgd = any(config.model.get(key) for key in ("weight_decay", "optimizer_args", "scheduler"))
    obstacles = {
        "an optimizer other than plain SGD": changes_sgd or str(config.model.get("optimizer", "sgd")).lower() != "sgd",
        f"protocol={experiment.protocol}": experiment.within_patient,
        "features that adapt to each fold": experiment.features.extractor.adapts,
        "the trainer's settings": trainer != _PLAIN_TRAINER,
        "the callbacks": bool(config.callbacks),
        "init_from": config.init_from is not None,
        "the validation data": experiment.validation > 0,
    }
    return next((name for name, is_there in obstacles.items() if is_there), None)


class StackedFolds:
    """Trains groups of a run's folds together, if that gives what training them one by one would."""

    def __init__(self, experiment: Experiment, folder: RunFolder) -> None:
        self._experiment = experiment
        self._folder = folder
        self._fitted: dict[int | None, tuple[Any, list[float]]] = {}
        self.applies = False
        if experiment.model_class in (RLLGMN, LLGMN) and len(experiment.folds) > 1:
            obstacle = _obstacle(experiment)
            self.applies = obstacle is None
            if folder.writes:
                say(
                    f"The folds train one by one, because of {obstacle}."
                    if obstacle
                    else "The folds train as one batch."
                )

    def take(self, fold: Fold) -> tuple[Any, list[float]]:
        """Returns a fold's fitted model and the loss of each of its epochs."""
        if fold.number not in self._fitted:
            first = self._experiment.folds.index(fold) // _MOST_FOLDS * _MOST_FOLDS  # a resumed run has the same groups
            self._fit(self._experiment.folds[first : first + _MOST_FOLDS], f"stack{first}")
        return self._fitted.pop(fold.number)

    def _fit(self, folds: Sequence[Fold], name: str) -> None:
        experiment = self._experiment
        data: dict[int | None, SeizureDataModule] = {}
        for fold in folds:
            (split,) = experiment.splits(fold)
            if seconds_in(split.train, True) and seconds_in(split.train, False):  # the others are refused in their turn
                data[fold.number] = experiment.datamodule(split)
        models: list[Any] = []
        batches = []
        for of_fold in data.values():
            models.append(build_model(experiment.config, of_fold.shape))
            prepare(models[-1], of_fold)
            batches.append(models[-1].sampling.batches(of_fold.train_recordings(), of_fold.seed))

        epochs = experiment.config.trainer.get("max_epochs") or models[0].epochs
        stack = _Stack(models, [of_fold.size for of_fold in batches], epochs)
        dataset = BatchDataset(_SideBySide(batches), [], experiment.config.seed)
        loader = make_loader(dataset, EpochSampler(dataset.size, 1, 0, exact=False, renew=True), num_workers=0)
        resume = self._folder.work / f"{name}.ckpt"
        callbacks = [KeepSignalHandlers(), ResumePoint(resume, experiment.checkpoint_every)]
        trainer = build_trainer({**experiment.trainer_settings, "max_epochs": epochs}, self._folder.work, callbacks)
        trainer.fit(stack, loader, ckpt_path=resumable(resume), weights_only=True)

        for (number, of_fold), model, weight, losses in zip(data.items(), models, stack.weight, stack.losses.T):
            model.load_state_dict({**model.state_dict(), "network.weight": weight.detach()})
            require_finite(model)
            calibrate(model, of_fold)
            self._fitted[number] = (model, losses.tolist())
