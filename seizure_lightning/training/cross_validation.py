"""One run: a detector is fitted on each fold and tested on what was held out, and the results are written."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from omegaconf import OmegaConf

from seizure_lightning.console import say
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.folds import Fold
from seizure_lightning.data.recording_features import seconds_in
from seizure_lightning.data.splits import Split
from seizure_lightning.datasets.verdicts import unmeasured
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import alarms, metrics, szcore
from seizure_lightning.evaluation.streaming import Spool
from seizure_lightning.evaluation.thresholds import retrospective
from seizure_lightning.evaluation.timeline import Timeline, join_by_recording
from seizure_lightning.evaluation.trade_off import TradeOff
from seizure_lightning.inference.detector import TrainedDetector
from seizure_lightning.intervals import cut_up, intersect
from seizure_lightning.io.files import peek_json, write_text
from seizure_lightning.report import methods, style
from seizure_lightning.report.alarms import plot_alarms
from seizure_lightning.report.tables import show_metrics
from seizure_lightning.report.timeline import plot_run, shown_span
from seizure_lightning.results import event_folders, run_folder, scores
from seizure_lightning.results.run_folder import RunFolder
from seizure_lightning.training.build import build_model, quiet_lightning
from seizure_lightning.training.cluster import interruptible
from seizure_lightning.training.compose import Job
from seizure_lightning.training.experiment import Experiment
from seizure_lightning.training.loggers import RunLoggers
from seizure_lightning.training.stacked_folds import StackedFolds
from seizure_lightning.training.train import FoldResult, Part, test_fold, train_fold

_LEAST_BACKGROUND = 4  # seconds on a training side


def run_job(
    job: Job, path: Path, sweep: Path | None = None, gpu: int | None = None, is_trial: bool = False
) -> dict[str, Any] | None:
    """Runs a job, and returns the content of its `metrics.json`. The further processes of DDP return None.

    Args:
        job: The config.
        path: The folder for the results.
        sweep: The folder of the sweep that the job belongs to. A finished job of a sweep is not run again.
        gpu: The GPU to use instead of the first.
        is_trial: Whether the job is a search's trial, which holds out validation subjects and never sees the test.
    """
    with quiet_lightning(), interruptible():
        experiment = Experiment(job.values, gpu, is_trial)
        fingerprint = experiment.fingerprint()
        earlier = peek_json(path / run_folder.METRICS)
        if sweep and earlier.get("fingerprint") == fingerprint:
            say(f"{path} is finished already.")
            return earlier

        with run_folder.open_run(path, fingerprint, experiment.is_first_process) as folder:
            run = _CrossValidation(experiment, folder)
            run.check()
            config_yaml = OmegaConf.to_yaml(job.values)
            folder.begin(config_yaml)
            folder.write_aliases(experiment.cohort.aliases)
            with run.loggers.running(experiment, sweep):
                summary = run.all_folds()
                if summary is None:
                    return None
            summary |= {"fingerprint": fingerprint, "ignored": job.ignored, "overrides": job.overrides}
            summary["versions"] = methods.versions()
            if is_trial:
                summary["trial_objective"] = experiment.config.search.objective
            else:
                patients = len({entry["subject"] for entry in summary["folds"]})
                paragraph = methods.of_run(yaml.safe_load(config_yaml), summary, patients, [summary["seed"]])
                write_text(folder.new_file(methods.FILE), methods.page([paragraph]))
            folder.finish(summary)
    _show(summary, path)
    return json.loads((path / run_folder.METRICS).read_text(encoding="utf-8"))


def _show(summary: dict[str, Any], path: Path) -> None:
    title = style.titled(f"{summary['model']}, {summary['protocol'].replace('_', ' ')}", summary["synthetic"])
    if "trial_objective" in summary:
        title += ", a trial on VALIDATION subjects"
    if summary["retrospective"]:
        title += ", RETROSPECTIVE: the test data shaped the model or its threshold"
    if summary["seen_in_training"]:
        title += f", SEEN IN TRAINING by the model of init_from: {listing(summary['seen_in_training'], 6)}"
    tables = {"per second": list(metrics.PER_SECOND), "SzCORE": list(metrics.PER_EVENT)}
    if "retrospective_detection_rate" in summary["mean"]:
        kind = "one-minute windows (retrospective: threshold set on the test labels)"
        tables[kind] = [*metrics.PER_MINUTE, *metrics.RETROSPECTIVE]
    for kind, keys in tables.items():
        show_metrics(f"{title}: {kind}", summary["folds"], summary, keys)
    if summary["alarms"]:
        print(alarms.sentence(summary["alarms"]))
        seizure_free = summary["alarms"]["seizure_free"]
        if seizure_free and summary["alarms"]["seizures"]:
            print(f"In the people without seizures: {alarms.sentence(seizure_free)}")
    if summary["caution"]:
        print(summary["caution"])
    if unscored := sum(entry["unscored_seconds"] for entry in summary["folds"]):
        warn(f"{unscored} held-out seconds could not be scored. Those in seizures count as misses.")
    print(f"Saved in {path}")


class _CrossValidation:
    def __init__(self, experiment: Experiment, folder: RunFolder) -> None:
        self.experiment = experiment
        self.config = experiment.config
        self.folder = folder
        self.loggers = RunLoggers(self.config.logger or {}, folder)
        self.stacked = StackedFolds(experiment, folder)
        self.left_out: dict[str, str] = {}  # why, by subject
        self.is_retrospective = "retrospective" in (experiment.protocol, self.config.post.threshold)
        self._status = "RETROSPECTIVE" if self.is_retrospective else "held out"

    def _place(self, fold: Fold, name: str, split: int | None = None) -> str:
        """Returns the path of a fold's file within the run's folder."""
        parts = []
        if self.config.fold == "all" and self.config.subject is None:
            parts.append(run_folder.fold_folder(fold.number))
        if split is not None and self.experiment.within_patient:
            parts.append(run_folder.split_folder(split))
        return "/".join([*parts, name])

    def check(self) -> None:
        """Refuses files that are in the way, computes the features, and tries the model's settings."""
        experiment = self.experiment
        if self.config.event_files and any(entry.recording.clips for entry in experiment.entries):
            raise InputError("Clips have no timeline, so they have no events to write. Set event_files=false.")
        if self.folder.writes:
            names = [run_folder.CONFIG, run_folder.METRICS, run_folder.LOSSES]
            if self.config.picture:
                names.append(run_folder.ALARMS)
            for fold in experiment.folds:
                names += [self._place(fold, run_folder.MODEL, split=0), self._place(fold, run_folder.SCORES)]
                if self.config.picture:
                    names += [self._place(fold, run_folder.picture_name(subject)) for subject in fold.test]
            for name in names:
                self.folder.new_file(name)
        if (
            self.config.init_from is not None
            and any(fold.test for fold in experiment.folds)
            and not self._seen_in_training()
        ):
            say(f"The held-out figures are fair only if {self.config.init_from} has never learned from these people.")
        experiment.features.compute(experiment.entries)
        usable = [split for split in experiment.splits(experiment.folds[0]) if self._shortfall(split) is None]
        if usable:
            build_model(self.config, experiment.datamodule(usable[0]).shape)

    def _seen_in_training(self) -> list[str]:
        """Returns the held-out subjects whom the model of `init_from` has learned from."""
        tested = {subject for fold in self.experiment.folds for subject in fold.test}
        entries = [entry for entry in self.experiment.entries if entry.subject in tested]
        return sorted({entry.subject for entry in entries if entry.recording in self.experiment.learned})

    def all_folds(self) -> dict[str, Any] | None:
        """Runs the folds that are not finished yet, and returns the summary of all."""
        subjects = []
        try:
            for index, fold in enumerate(self.experiment.folds, 1):
                finished = self.folder.finished_fold(fold.number)
                if finished is None and len(self.experiment.folds) > 1 and self.folder.writes:
                    say(f"Fold {fold.number} ({index} of {len(self.experiment.folds)})")
                subjects += self._fold(fold) if finished is None else finished
        finally:
            self.folder.flush()
        if not self.folder.writes:
            return None
        summary = self._summary(subjects)
        everyone: Spool[Timeline] = Spool()
        places: dict[str, list[int]] = {}
        for name in dict.fromkeys(entry["scores"] for entry in subjects):
            for subject, timeline in scores.each_timeline(self.folder.latest(name), summary):
                places.setdefault(subject, []).append(len(everyone))
                everyone.append(timeline)
        timelines = {subject: everyone.part(own) for subject, own in places.items()}
        causal = self.experiment.features.extractor.causal
        summary["alarms"] = alarms.summary(timelines, causal) if timelines and not summary["clips"] else None
        if summary["alarms"] and summary["places"]:
            alone = ([dataclasses.replace(one, place=None) for one in own] for own in timelines.values())
            summary["szcore_evaluator"] = metrics.aggregate(list(map(szcore.event_metrics, alone)))
        if summary["alarms"] and self.config.picture:
            self._draw_alarms(everyone)
        if self.loggers.wandb is not None:
            self.loggers.wandb.log_results(summary, timelines)
        return summary

    def _draw_alarms(self, timelines: Sequence[Timeline]) -> None:
        """Draws seizures found against false alarms, if the held-out side has both seizures and background."""
        chosen = alarms.count(timelines)
        if chosen.seizures == 0 or chosen.seconds == 0:
            return
        trade_off = TradeOff(timelines, self.config.post_settings().unfitted())
        curve = list(map(trade_off.at, trade_off.levels))
        title = style.titled(f"{self.experiment.model_class.name}, {self._status}", self.experiment.cohort.synthetic)
        plot_alarms(self.folder.new_file(run_folder.ALARMS), title, curve, chosen)

    def _shortfall(self, split: Split) -> str | None:
        """Returns what a split's training side has too little of, or None if it has enough."""
        if seconds_in(split.train, seizure=False) < _LEAST_BACKGROUND:
            return "background"
        if self.experiment.needs_labels and not seconds_in(split.train, seizure=True):
            return "seizure"
        return None

    def _usable_splits(self, fold: Fold) -> list[Split]:
        """Returns the splits with enough data. Within a patient the others are passed over, and elsewhere refused."""
        usable = []
        reason = "it has fewer than two seizures"
        if self.experiment.protocol == "time_series":
            reason = f"no EEG follows its first seizure and its first {self.config.time_series.first} s"
        for split in self.experiment.splits(fold):
            lack = self._shortfall(split)
            if lack and not self.experiment.within_patient:
                raise InputError(
                    f"The training side of fold {fold.number} has no usable {lack}. "
                    "Choose another fold, or add subjects."
                )
            if lack or (fold.test and not split.test):
                reason = f"its training side has too little {lack}" if lack else "nothing is left to test on"
            else:
                usable.append(split)
        if not usable:
            self.left_out[fold.test[0]] = reason
            warn(f"{fold.test[0]} is left out: {reason}.")
        return usable

    def _part(self, fold: Fold, split: int) -> Part:
        name = run_folder.fold_folder(fold.number).lower() + (f"-{run_folder.split_folder(split)}" if split else "")
        return Part(self.experiment, self.folder, self.loggers.for_fold(fold.number, name), name, fold.number, split)

    def _from_stack(self, fold: Fold, part: Part, data: SeizureDataModule) -> FoldResult:
        model, losses = self.stacked.take(fold)
        for epoch, loss in enumerate(losses):
            self.folder.add_losses(fold.number, part.split, "train", epoch, {"train/loss": loss})
            for logger in part.loggers:
                logger.log_metrics({"epoch": epoch, "train/loss": loss}, step=epoch)
        return test_fold(part, model, data)

    def _fold(self, fold: Fold) -> list[dict[str, Any]]:
        """Fits and tests a fold, writes its files, and returns the metrics of its held-out subjects."""
        detectors = []
        logged = []
        parts: dict[str, list[Timeline]] = {}
        for index, split in enumerate(self._usable_splits(fold)):
            part = self._part(fold, index)
            data = self.experiment.datamodule(split)
            result = self._from_stack(fold, part, data) if self.stacked.applies else train_fold(part, data)
            detector = TrainedDetector(result.model)
            logged.append(result.logged)
            detectors.append(detector)
            for subject, timeline in result.tested:
                parts.setdefault(subject, []).append(timeline)
            if self.folder.writes:
                detector.save(self.folder.new_file(self._place(fold, run_folder.MODEL, index)))
        if not detectors or not self.folder.writes:
            return []

        timelines = {subject: join_by_recording(of_subject) for subject, of_subject in parts.items()}
        subjects = [self._subject(fold, subject, timelines[subject], detectors) for subject in timelines]
        if own := metrics.mean_of_each(logged):  # the model's own are the fold's, so all its subjects get them
            subjects = [{**entry, "logged": own} for entry in subjects]
        if timelines:
            scores.write_scores(self.folder.new_file(self._place(fold, run_folder.SCORES)), timelines)
        if self.config.event_files:
            for timeline in (timeline for of_subject in timelines.values() for timeline in of_subject):
                event_folders.write(self.folder.new_file, self.experiment.features.entry(timeline.name), timeline)
        self.folder.finish_fold(fold.number, subjects)
        return subjects

    def _subject(
        self, fold: Fold, subject: str, timelines: list[Timeline], detectors: list[TrainedDetector]
    ) -> dict[str, Any]:
        """Draws one held-out subject's picture, and returns their entry in `metrics.json`."""
        thresholds = [detector.post.threshold for detector in detectors]
        entry: dict[str, Any] = {"fold": fold.number, "subject": subject, "threshold": float(np.mean(thresholds))}
        if len(thresholds) > 1:
            entry["thresholds"] = thresholds
        entry |= metrics.subject_metrics(timelines)
        if not self.experiment.needs_labels and not timelines[0].clips:  # for comparison with Emami et al.
            best = retrospective(dataclasses.replace(detectors[-1].post, smooth=1), timelines)
            by_minute = szcore.minute_metrics([best.apply(timeline) for timeline in timelines])
            entry |= {f"retrospective_{key}": value for key, value in by_minute.items()}
        entry["scores"] = self._place(fold, run_folder.SCORES)
        if self.config.picture:
            path = self.folder.new_file(self._place(fold, run_folder.picture_name(subject)))
            self._draw(path, subject, timelines, thresholds[0] if len(thresholds) == 1 else None)
        return entry

    def _draw(self, path: Path, subject: str, timelines: list[Timeline], threshold: float | None) -> None:
        features = self.experiment.features
        shown = max(timelines, key=lambda timeline: timeline.seizure.sum())
        rows = next(recording.rows for recording in features.of_subjects([subject]) if recording.name == shown.name)
        first, stop = shown_span(shown)
        outlines: dict[str, np.ndarray] = {}
        for start, end in cut_up(intersect(rows.runs, [(first, stop)]), features.extractor.block):
            for name, values in features.extractor.outline(rows.read(start, end)).items():
                outlines.setdefault(name, np.full((stop - first, *values.shape[1:]), np.nan))
                outlines[name][start - first : end - first] = values
        title = style.titled(
            f"{self.experiment.model_class.name} on {subject}, {self._status}", features.cohort.synthetic
        )
        plot_run(path, title, features.entry(shown.name).recording, shown, threshold, outlines)

    def _summary(self, subjects: list[dict[str, Any]]) -> dict[str, Any]:
        experiment = self.experiment
        if len(self.left_out) == len(experiment.folds):
            reasons = "; ".join(f"{subject}: {reason}" for subject, reason in self.left_out.items())
            raise InputError(
                f"protocol={experiment.protocol} has nothing to evaluate ({reasons}). Try another fold, or fold=none."
            )
        return {
            "format": run_folder.FORMAT,
            "model": experiment.model_class.name,
            "protocol": experiment.protocol,
            "seed": self.config.seed,
            "synthetic": experiment.cohort.synthetic,
            "retrospective": self.is_retrospective,
            "clips": any(entry.recording.clips for entry in experiment.entries),
            "folds": subjects,
            **metrics.aggregate(subjects),
            "caution": metrics.event_caution(subjects),
            "left_out": self.left_out,
            "places": {name: place[1:] for name, place in experiment.features.places.items()},
            "unmeasured": {one.name: spans for one in experiment.entries if (spans := unmeasured(one))},
            "seen_in_training": self._seen_in_training(),
            "skipped_files": len(experiment.cohort.problems),
            "skipped_seizures": sum(problem.seizures for problem in experiment.cohort.problems),
            "labels": experiment.label_digests(),
        }
