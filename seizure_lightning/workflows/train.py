"""`train`: fit a detector on each fold, score what was held out, and write the results."""

import dataclasses
import json
import re
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from seizure_lightning.console import say, track
from seizure_lightning.data.folds import Fold, Split
from seizure_lightning.data.series import seconds_in
from seizure_lightning.errors import InputError, warn
from seizure_lightning.evaluation import metrics, postprocess, szcore
from seizure_lightning.evaluation.timeline import Timeline, intersect
from seizure_lightning.io.files import write_json, write_text
from seizure_lightning.models import checkpoint
from seizure_lightning.report import style, timeline
from seizure_lightning.report.tables import show_metrics
from seizure_lightning.workflows import fitting, results
from seizure_lightning.workflows.experiment import Experiment, build
from seizure_lightning.workflows.splits import Fitter
from seizure_lightning.workflows.tracking import Tracker

_WORK = ".unfinished"  # what a killed run needs to go on
_OUTPUTS = ("metrics.json", "model.ckpt", "scores.csv", "losses.csv", "failed.txt")


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def train(
    config: dict[str, Any], folder: Path, sweep: Path | None = None, overrides: Sequence[str] = ()
) -> dict[str, Any] | None:
    """Runs the resolved `config` and returns what it writes to `metrics.json`. In a `sweep`, finished work stands."""
    experiment = Experiment(config)
    run = _Run(experiment, folder)
    if sweep and (earlier := _read(folder / "metrics.json")).get("fingerprint") == run.fingerprint:
        say(f"{folder} is finished already.")
        return earlier
    experiment.featurise(experiment.entries)
    run.check_model()
    run.begin()
    with (build("logger", config) if run.writes else Tracker()).track(experiment, folder, sweep) as tracker:
        subjects = [subject for fold in track(experiment.folds, "Folds") for subject in run.fold(fold, tracker)]
        if not run.writes:
            return None
        summary = run.summarise(subjects) | {"overrides": list(overrides)}
        tracker.log_results(summary)
    write_json(folder / "metrics.json", summary)  # last, because it says that the run is whole
    shutil.rmtree(folder / _WORK, ignore_errors=True)
    _show(summary, folder)
    return summary


def _show(summary: dict[str, Any], folder: Path) -> None:
    title = style.titled(f"{summary['model']}, {summary['protocol'].replace('_', ' ')}", summary["synthetic"])
    if summary["retrospective"]:
        title += ", RETROSPECTIVE: the test data shaped the model or its threshold"
    tables = {"per second": list(metrics.PER_SECOND), "SzCORE": list(metrics.PER_EVENT)}
    if "retrospective_detection_rate" in summary["mean"]:
        tables["one-minute windows (retrospective: threshold set on the test labels)"] = [
            *metrics.PER_MINUTE,
            *metrics.RETROSPECTIVE,
        ]
    for kind, keys in tables.items():
        show_metrics(f"{title}: {kind}", summary["folds"], summary, keys)
    if unscored := sum(entry["unscored_seconds"] for entry in summary["folds"]):
        warn(f"{unscored} held-out seconds could not be scored. Those in seizures count as misses.")
    print(f"Saved in {folder}")


class _Run:
    def __init__(self, experiment: Experiment, folder: Path) -> None:
        self.experiment, self.config, self.folder = experiment, experiment.config, folder
        self.fingerprint = experiment.fingerprint()
        self.work = folder / _WORK / self.fingerprint
        self.writes = fitting.make_trainer(self.config["trainer"]).is_global_zero
        self.fitter = Fitter(experiment, self.work, self.writes)
        self.left_out: dict[str, str] = {}
        self.retrospective = "retrospective" in (experiment.protocol, self.config["post"]["threshold"])

    def check_model(self) -> None:
        """Finds wrong model settings while an earlier result in the folder is still untouched."""
        for series in self.experiment.series(self.experiment.folds[0].train):
            if series.runs:
                build("model", self.config, shape=list(series.rows.shape))
                return

    def begin(self) -> None:
        if not self.writes:
            return
        if not self.work.exists():  # another run's results must not pass for this one's
            shutil.rmtree(self.folder / _WORK, ignore_errors=True)
            for name in _OUTPUTS:
                for pattern in (name, f"fold-*/{name}", f"split-*/{name}", f"fold-*/split-*/{name}"):
                    for path in self.folder.glob(pattern) if self.folder.is_dir() else []:
                        path.unlink()
        write_text(self.work / "started", "")
        write_text(self.folder / "config.yaml", OmegaConf.to_yaml(self.config))

    def fold(self, fold: Fold, tracker: Tracker) -> list[dict[str, Any]]:
        """The figures of the fold's held-out subjects."""
        experiment, record = self.experiment, self.work / f"fold-{fold.number}.json"
        if "subjects" in (done := _read(record)):
            return done["subjects"]
        folder = (
            self.folder / f"fold-{fold.number}"
            if self.config["fold"] == "all" and self.config["subject"] is None
            else self.folder
        )
        splits = [split for split in experiment.splits(fold) if self._usable(fold, split)]
        if not splits:
            self.left_out.setdefault(fold.test[0], "it has fewer than two seizures")
            warn(f"{fold.test[0]} is left out: {self.left_out[fold.test[0]]}.")
            return []
        self.left_out.pop(next(iter(fold.test), ""), None)
        parts: dict[str, list[Timeline]] = {}
        thresholds = []
        for index, split in enumerate(splits):
            extractor, split = experiment.adapt(split)
            log = partial(tracker.log_epoch, fold.number, index)
            trained = self.fitter.fit(fold, index, split.train, extractor, log)
            if not self.writes:
                continue
            tested = [series for series in split.test if series.labelled]
            raw = [trained.model.timeline(series) for series in tested]
            if self.config["post"]["threshold"] == "retrospective" and raw:
                trained = trained._replace(post=postprocess.retrospective(trained.post, raw))
            checkpoint.save(
                (folder / f"split-{index}" if experiment.within_patient else folder) / "model.ckpt", trained
            )
            thresholds.append(trained.post.threshold)
            for series, one in zip(tested, raw):
                parts.setdefault(series.subject, []).append(trained.post.apply(one))
        timelines = {subject: results.join(own) for subject, own in parts.items()}
        subjects = []
        for subject, own in timelines.items():
            figures = metrics.subject_figures(own)
            if not trained.model.needs_labels and not own[0].clips:
                best = postprocess.retrospective(dataclasses.replace(trained.post, smooth=1), own)
                figures |= {
                    f"retrospective_{k}": v for k, v in szcore.minute_figures([best.apply(one) for one in own]).items()
                }
            scores = (folder / "scores.csv").relative_to(self.folder).as_posix()
            limits = {"threshold": float(np.mean(thresholds))} | ({"thresholds": thresholds} if len(splits) > 1 else {})
            subjects.append({"fold": fold.number, "subject": subject, **limits, **figures, "scores": scores})
            if self.config["picture"]:
                self._picture(folder, subject, own, thresholds[0] if len(splits) == 1 else None)
        if timelines:
            results.write_scores(folder / "scores.csv", timelines)
        if self.writes:
            write_json(record, {"subjects": subjects})
        return subjects

    def _usable(self, fold: Fold, split: Split) -> bool:
        """Within a patient, a split with too little data is passed over. Across patients that is an error."""
        labelled = self.experiment.model_class.needs_labels
        lacks = (
            "background"
            if seconds_in(split.train, False) < 4
            else "seizure"
            if labelled and not seconds_in(split.train, True)
            else None
        )
        if lacks and not self.experiment.within_patient:
            raise InputError(
                f"The training side of fold {fold.number} has no usable {lacks}. Choose another fold, or add subjects."
            )
        if lacks or (fold.test and not split.test):
            self.left_out[fold.test[0]] = (
                f"its training side has too little {lacks}" if lacks else "nothing is left to test on"
            )
            return False
        return True

    def _picture(self, folder: Path, subject: str, timelines: list[Timeline], threshold: float | None) -> None:
        shown = max(timelines, key=lambda one: one.seizure.sum())
        series = next(series for series in self.experiment.series([subject]) if series.name == shown.name)
        recording = next(entry.recording for entry in self.experiment.entries if entry.name == shown.name)
        first, stop = timeline.shown_span(shown)
        features: dict[str, np.ndarray] = {}
        for a, b in intersect(series.rows.runs, [(first, stop)]):
            for name, values in self.experiment.extractor.outline(series.rows.read(a, b)).items():
                features.setdefault(name, np.full((stop - first, *values.shape[1:]), np.nan))[a - first : b - first] = (
                    values
                )
        title = f"{self.experiment.model_class.name} on {subject}, " + (
            "RETROSPECTIVE" if self.retrospective else "held out"
        )
        path = folder / (re.sub(r"[^\w@.-]", "_", subject) + ".png")
        timeline.plot_run(path, style.titled(title, self.experiment.synthetic), recording, shown, threshold, features)

    def summarise(self, subjects: list[dict[str, Any]]) -> dict[str, Any]:
        experiment = self.experiment
        if len(self.left_out) == len(experiment.folds):
            reasons = "; ".join(f"{subject}: {reason}" for subject, reason in self.left_out.items())
            raise InputError(
                f"protocol={experiment.protocol} has nothing to evaluate ({reasons}). Try another fold, or fold=none."
            )
        return {
            "format": 1,
            "model": experiment.model_class.name,
            "protocol": experiment.protocol,
            "seed": self.config["seed"],
            "synthetic": experiment.synthetic,
            "retrospective": self.retrospective,
            "clips": any(entry.recording.clips for entry in experiment.entries),
            "folds": subjects,
            **metrics.aggregate(subjects),
            "left_out": self.left_out,
            "skipped_files": len(experiment.cohort.problems),
            "skipped_seizures": sum(problem.seizures for problem in experiment.cohort.problems),
            "fingerprint": self.fingerprint,
        }
