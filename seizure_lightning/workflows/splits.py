"""From the training side of a split to a trained detector with its post-processing."""

from pathlib import Path
from typing import Any

import torch

from seizure_lightning.data.folds import Fold, cap_background
from seizure_lightning.data.series import Series, seconds_in
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation import postprocess
from seizure_lightning.features.base import Extractor
from seizure_lightning.models.base import Detector
from seizure_lightning.models.checkpoint import Trained
from seizure_lightning.models.stack import Stack
from seizure_lightning.workflows import fitting
from seizure_lightning.workflows.experiment import Experiment, build

_STACKED = 32  # folds that train as one batch, at most
#: Any other trainer setting, such as gradient clipping, could tie stacked folds to each other.
_PLAIN_TRAINER = {"devices": 1, "strategy": "auto", "precision": "32-true"}
_HARMLESS = ("accelerator", "max_epochs", "checkpoint_every")


class Fitter:
    """Fits splits, with unfinished work kept in `work`. Only a process that `writes` sets thresholds."""

    def __init__(self, experiment: Experiment, work: Path, writes: bool) -> None:
        self._experiment, self._config, self._work, self._writes = experiment, experiment.config, work, writes
        self._ahead: dict[int | None, tuple[Detector, list[float]]] = {}  # by fold: a stacked model and its losses

    def fit(self, fold: Fold, index: int, train: list[Series], extractor: Extractor, log: fitting.Log) -> Trained:
        config, experiment, seed = self._config, self._experiment, self._config["seed"]
        whole, train = self._training_side(train)
        model = self._new_model(train)
        if fold.number not in self._ahead and self._stackable(model):
            self._fit_stack(fold)
        if fold.number in self._ahead:
            model, losses = self._ahead.pop(fold.number)
            for epoch, loss in enumerate(losses):
                log("train", epoch, {"loss": loss})
        else:
            resume = self._work / f"{fold.number}-{index}"
            fitting.fit(model, train, config["trainer"], seed, experiment.extractor.guard, resume, log)
        budget = config["false_alarms_per_day"]
        if budget is not None and train[0].clips:
            raise InputError("Clips have no timeline, so false_alarms_per_day cannot set their threshold. Unset it.")
        if self._writes and (budget is not None or postprocess.needs_scores(config["post"])):
            scores = model.training_scores(train if budget is None else whole, seed, budget is not None)
            post = postprocess.fit_post(config["post"], scores, budget)
        else:
            post = postprocess.check_spec(config["post"])
        return Trained(model, extractor, post, experiment.synthetic)

    def _training_side(self, train: list[Series]) -> tuple[list[Series], list[Series]]:
        """What a model may learn from, before and after `data.max_background`."""
        experiment, cap = self._experiment, self._config["data"]["max_background"]
        train = [series for series in train if series.runs]
        if not experiment.model_class.needs_labels and experiment.protocol != "retrospective":
            train = [series.without(series.seizures(), experiment.extractor.guard) for series in train]
        return train, train if cap is None else cap_background(train, cap, self._config["seed"])

    def _new_model(self, train: list[Series]) -> Any:
        torch.manual_seed(self._config["seed"])
        return build("model", self._config, shape=list(train[0].rows.shape))

    def _stackable(self, model: Detector) -> bool:
        experiment = self._experiment
        settings = {key: value for key, value in self._config["trainer"].items() if key not in _HARMLESS}
        across = len(experiment.folds) > 1 and not experiment.within_patient and not experiment.extractor.adapts
        return across and settings == _PLAIN_TRAINER and Stack.takes(model)

    def _fit_stack(self, fold: Fold) -> None:
        """Trains the group of folds that `fold` lies in. A resumed run forms the same groups."""
        experiment, settings, seed = self._experiment, self._config["trainer"], self._config["seed"]
        first = experiment.folds.index(fold) // _STACKED * _STACKED
        sides = {one.number: experiment.series(one.train) for one in experiment.folds[first : first + _STACKED]}
        trains = {
            number: self._training_side(side)[1]
            for number, side in sides.items()
            if seconds_in(side, True) and seconds_in(side, False)  # the others are refused in their turn
        }
        models = [self._new_model(train) for train in trains.values()]
        stack = Stack(models[0].shape).hold(models, list(trains.values()), seed, settings["max_epochs"])
        fitting.fit(stack, [], settings, seed, 0, self._work / f"stack{first}", lambda *_: None)
        self._ahead = dict(zip(trains, zip(models, stack.losses.T.tolist())))
