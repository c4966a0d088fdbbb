"""What a run writes and shows: each fold's model, scores and pictures, and the metrics of all folds together."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seizure_lightning import __version__
from seizure_lightning.cohort.cohort import Entry
from seizure_lightning.cohort.identity import TrainingFiles
from seizure_lightning.cohort.verdicts import unmeasured
from seizure_lightning.console import say, show_table
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.data.folds import WITHIN_PATIENT, Fold
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import alarms, classes, figures, methods, metrics, run_folder, run_settings, szcore
from seizure_lightning.evaluation.figures import plot_alarms, plot_run, shown_span
from seizure_lightning.evaluation.run_folder import RunFolder
from seizure_lightning.evaluation.streaming import DiskList
from seizure_lightning.evaluation.tables import number, show_metrics
from seizure_lightning.evaluation.thresholds import retrospective
from seizure_lightning.evaluation.timeline import Timeline, join_by_recording
from seizure_lightning.evaluation.trade_off import TradeOff
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.combined import Combined
from seizure_lightning.inference.detector import TrainedDetector
from seizure_lightning.intervals import cut_up, intersect
from seizure_lightning.io.files import digest, sha256_of, write_csv, write_text
from seizure_lightning.models import checkpoint, shipped
from seizure_lightning.models.base import Detector
from seizure_lightning.models.callbacks import Scored
from seizure_lightning.source_code import code_digest
from seizure_lightning.training.build import model_class
from seizure_lightning.training.config import Config

_NOT_IN_FINGERPRINT = ("output_dir", "cache_dir")
# An alarm that touches a seizure is not false, however long it lasts. So a count of false alarms flatters unless:
_LEAST_CLEAR = 0.25  # of the background lies so far from any seizure that an alarm there would be false
_MOST_FLAGGED = 0.5  # of that is flagged


class Tested(NamedTuple):
    """A fitted detector, the subject and timeline of each held-out recording, and what the model logged on them."""

    model: Detector
    recordings: list[Scored]
    logged: dict[str, float]


def _reviewed(data: SeizureDataModule, entry: Entry) -> tuple[Any, ...]:
    """Returns the extent of an entry's labels, or nothing if they hold throughout."""
    return data.cohort.extent(entry)[:2] if entry.others else ()


def fingerprint_of(config: Config, data: SeizureDataModule) -> str:
    """Returns a digest of all that could change a result. It also refuses one recording under two subjects."""
    marks = [
        (content, entry.subject, entry.name, entry.events, *_reviewed(data, entry), data.features.classes_of(entry))
        for content, entry in data.features.by_content(data.entries).items()
    ]
    parts = data.features.extractor.parts()
    code = [code_digest(model_class(config)), *(code_digest(type(part)) for part in parts)]
    if config.init_from is not None:
        code += map(sha256_of, shipped.files_of(config.init_from))
    return digest([__version__, run_settings.without(config.values, _NOT_IN_FINGERPRINT), marks, data.folds, code])


class Results:
    """Writes one run's results into its folder.

    Attributes:
        left_out: Why each subject could not be tested, of those who could not.
    """

    def __init__(self, config: Config, data: SeizureDataModule, folder: RunFolder) -> None:
        self.config = config
        self.data = data
        self.folder = folder
        self.left_out: dict[str, str] = {}
        self._model = model_class(config)
        self._is_retrospective = "retrospective" in (data.protocol, config.post.threshold)
        self._status = "RETROSPECTIVE" if self._is_retrospective else "held out"

    def _place(self, fold: Fold, name: str, split: int | None = None) -> str:
        """Returns the path of a fold's file within the run's folder."""
        parts = []
        if self.config.fold == "all" and self.config.subject is None:
            parts.append(run_folder.fold_folder(fold.number))
        if split is not None and self.data.protocol in WITHIN_PATIENT:
            parts.append(run_folder.split_folder(split))
        return "/".join([*parts, name])

    def check(self) -> None:
        """Refuses files that are in the way, and results that the data cannot give."""
        if self.config.event_files and any(entry.recording.clips for entry in self.data.entries):
            raise InputError("Clips have no timeline, so they have no events to write. Set event_files=false.")
        if self.folder.writes:
            names = [run_folder.CONFIG, run_folder.METRICS, run_folder.LOSSES]
            if self.config.picture:
                names.append(run_folder.ALARMS)
            for fold in self.data.folds:
                names += [self._place(fold, run_folder.MODEL, split=0), self._place(fold, run_folder.SCORES)]
                if self.config.picture:
                    names += [self._place(fold, run_folder.picture_name(subject)) for subject in fold.test]
            for name in names:
                self.folder.new_file(name)
        has_test = any(fold.test for fold in self.data.folds)
        if self.config.init_from is not None and has_test and not self._seen_in_training():
            say(f"The held-out figures are fair only if {self.config.init_from} has never learned from these people.")

    def _seen_in_training(self) -> list[str]:
        """Returns the held-out subjects whom the model of `init_from` has learned from."""
        if self.config.init_from is None:
            return []
        learned = TrainingFiles(checkpoint.read(self.config.init_from).get("learned_from", []))
        tested = {subject for fold in self.data.folds for subject in fold.test}
        entries = [entry for entry in self.data.entries if entry.subject in tested]
        return sorted({entry.subject for entry in entries if entry.recording in learned})

    def add_fold(self, fold: Fold, tested: Sequence[Tested]) -> list[dict[str, Any]]:
        """Writes a fold's files, given what each of its splits gave, and returns its held-out subjects' metrics."""
        if not tested or not self.folder.writes:
            return []
        detectors = [TrainedDetector(one.model) for one in tested]
        for index, detector in enumerate(detectors):
            detector.save(self.folder.new_file(self._place(fold, run_folder.MODEL, index)))
        parts: dict[str, list[Timeline]] = {}
        for subject, timeline in (recording for one in tested for recording in one.recordings):
            parts.setdefault(subject, []).append(timeline)

        timelines = {subject: join_by_recording(of_subject) for subject, of_subject in parts.items()}
        subjects = [self._subject(fold, subject, timelines[subject], detectors) for subject in timelines]
        if own := metrics.mean_of_each([one.logged for one in tested]):  # the fold's, so all its subjects get them
            subjects = [{**entry, "logged": own | entry.get("logged", {})} for entry in subjects]
        if timelines:
            run_folder.write_scores(self.folder.new_file(self._place(fold, run_folder.SCORES)), timelines)
        if self.config.event_files:
            for timeline in (timeline for of_subject in timelines.values() for timeline in of_subject):
                run_folder.write_event_files(self.folder.new_file, self.data.features.entry(timeline.name), timeline)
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
        if not self._model.needs_labels and not timelines[0].clips:  # for comparison with Emami et al.
            best = retrospective(dataclasses.replace(detectors[-1].post, smooth=1), timelines)
            by_minute = szcore.minute_metrics([best.apply(timeline) for timeline in timelines])
            entry |= {f"retrospective_{key}": value for key, value in by_minute.items()}
        if self.data.classes:
            entry["logged"] = classes.of_subject(timelines)
        entry["scores"] = self._place(fold, run_folder.SCORES)
        if self.config.picture:
            path = self.folder.new_file(self._place(fold, run_folder.picture_name(subject)))
            self._draw(path, subject, timelines, thresholds[0] if len(thresholds) == 1 else None)
        return entry

    def _draw(self, path: Path, subject: str, timelines: list[Timeline], threshold: float | None) -> None:
        features = self.data.features
        shown = max(timelines, key=lambda timeline: timeline.seizure.sum())
        rows = next(recording.rows for recording in features.of_subjects([subject]) if recording.name == shown.name)
        first, stop = shown_span(shown)
        outlines: dict[str, np.ndarray] = {}
        for start, end in cut_up(intersect(rows.runs, [(first, stop)]), features.extractor.block):
            for name, values in features.extractor.outline(rows.read(start, end)).items():
                outlines.setdefault(name, np.full((stop - first, *values.shape[1:]), np.nan))
                outlines[name][start - first : end - first] = values
        title = figures.titled(f"{self._model.name} on {subject}, {self._status}", features.cohort.synthetic)
        plot_run(path, title, features.entry(shown.name).recording, shown, threshold, outlines)

    def summary(self, subjects: list[dict[str, Any]]) -> tuple[dict[str, Any], dict[str, DiskList]]:
        """Returns the content of `metrics.json` for all folds' subjects, and each subject's held-out timelines."""
        summary = self._figures(subjects)
        everyone: DiskList[Timeline] = DiskList()
        places: dict[str, list[int]] = {}
        for name in dict.fromkeys(entry["scores"] for entry in subjects):
            for subject, timeline in run_folder.each_timeline(self.folder.latest(name), summary):
                places.setdefault(subject, []).append(len(everyone))
                everyone.append(timeline)
        timelines = {subject: everyone.part(own) for subject, own in places.items()}
        if self.data.classes and timelines:
            summary |= classes.summary(everyone, self.data.classes)
            rows = [[mark, *called.values()] for mark, called in summary["confusion"].items()]
            write_csv(self.folder.new_file(run_folder.CONFUSION), ["marked", *summary["confusion"]], rows)
        causal = self.data.features.extractor.causal
        summary["alarms"] = alarms.summary(timelines, causal) if timelines and not summary["clips"] else None
        if summary["alarms"] and summary["places"]:
            alone = ([dataclasses.replace(one, place=None) for one in own] for own in timelines.values())
            summary["szcore_evaluator"] = metrics.aggregate(list(map(szcore.event_metrics, alone)))
        if summary["alarms"] and self.config.picture:
            self._draw_alarms(everyone)
        return summary, timelines

    def _draw_alarms(self, timelines: Sequence[Timeline]) -> None:
        """Draws seizures found against false alarms, if the held-out side has seizures and clear background."""
        chosen = alarms.count(timelines)
        if chosen.seizures == 0:
            return
        background = sum(int((timeline.scored & ~timeline.seizure).sum()) for timeline in timelines)
        if chosen.seconds <= _LEAST_CLEAR * background or chosen.flagged > _MOST_FLAGGED * chosen.seconds:
            say(f"There is no {run_folder.ALARMS}: too little background lies clear of seizures and of long alarms.")
            return
        trade_off = TradeOff(timelines, self.config.post_settings().unfitted())
        curve = list(map(trade_off.at, trade_off.levels))
        title = figures.titled(f"{self._model.name}, {self._status}", self.data.cohort.synthetic)
        plot_alarms(self.folder.new_file(run_folder.ALARMS), title, curve, chosen)

    def _figures(self, subjects: list[dict[str, Any]]) -> dict[str, Any]:
        data = self.data
        if len(self.left_out) == len(data.folds):
            reasons = "; ".join(f"{subject}: {reason}" for subject, reason in self.left_out.items())
            raise InputError(
                f"protocol={data.protocol} has nothing to evaluate ({reasons}). Try another fold, or fold=none."
            )
        return {
            "format": run_folder.FORMAT,
            "model": self._model.name,
            "protocol": data.protocol,
            "seed": self.config.seed,
            "synthetic": data.cohort.synthetic,
            "retrospective": self._is_retrospective,
            "clips": any(entry.recording.clips for entry in data.entries),
            "folds": subjects,
            "classes": {name: {} for name in data.classes},
            "train_subjects": min(len(data.patients_of(fold)) for fold in data.folds),
            "pretext": self._model.is_pretext,
            **metrics.aggregate(subjects),
            "caution": metrics.event_caution(subjects),
            "left_out": self.left_out,
            "places": {name: place[1:] for name, place in data.features.places.items()},
            "unmeasured": {one.name: spans for one in data.entries if (spans := unmeasured(one))},
            "seen_in_training": self._seen_in_training(),
            "skipped_files": len(data.cohort.problems),
            "skipped_seizures": sum(problem.seizures for problem in data.cohort.problems),
            "labels": self._label_digests(),
            "features": _features_used(data.features.extractor),
            "ignored": self.config.ignored,
            "overrides": self.config.overrides,
            "versions": methods.versions(),
        }

    def _label_digests(self) -> dict[str, str]:
        """Returns a digest of each subject's marks, by which `summarize` notices jobs that ran on other labels."""
        marks: dict[str, list[Any]] = {}
        for entry in self.data.entries:
            times = [event[:2] for event in entry.events or []]
            marks.setdefault(entry.subject, []).append([*times, *_reviewed(self.data, entry)])
        return {subject: digest(events)[:8] for subject, events in marks.items()}

    def finish(self, summary: dict[str, Any]) -> None:
        """Writes `metrics.json` and the methods, and publishes the whole result."""
        if self.config.is_trial:
            summary["trial_objective"] = self.config.search.objective
        else:
            patients = len({entry["subject"] for entry in summary["folds"]})
            paragraph = methods.of_run(self.config.values, summary, patients, [summary["seed"]])
            write_text(self.folder.new_file(methods.FILE), methods.page([paragraph]))
        self.folder.finish(summary)


def _features_used(extractor: Extractor) -> list[dict[str, Any]]:
    """Returns what each kind of features read once the cohort had decided its open settings, for the methods."""
    parts = extractor.of if isinstance(extractor, Combined) else [extractor]
    return [
        {
            "kind": type(part).__name__,
            "bands": [list(map(float, band)) for band in part.bands],
            "sfreq": part.sfreq,
            "montage": part.montage,
            "channels": None if part.any_channels else part.channels,
        }
        for part in parts
    ]


def show(summary: dict[str, Any], path: Path) -> None:
    """Prints the tables of a finished run, given its `metrics.json`."""
    title = figures.titled(f"{summary['model']}, {summary['protocol'].replace('_', ' ')}", summary["synthetic"])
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
    if "confusion" in summary:
        rows = [[name, *map(number, own.values())] for name, own in summary["classes"].items()]
        show_table("Classes, pooled over people", ["Class", *map(metrics.TITLES.__getitem__, classes.METRICS)], rows)
        rows = [[mark, *called.values()] for mark, called in summary["confusion"].items()]
        show_table("Seconds by their mark, and by the model's call", ["Marked", *summary["confusion"]], rows)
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
