"""The folder of one training run. This module owns the name and the form of every file in it."""

import contextlib
import csv
import itertools
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from seizure_lightning.cohort.cohort import Entry
from seizure_lightning.cohort.subjects import ALIAS_COLUMNS, ALIASES
from seizure_lightning.cohort.timeline import Place
from seizure_lightning.console import say
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation import methods
from seizure_lightning.evaluation.postprocess import events_of
from seizure_lightning.evaluation.streaming import DiskList
from seizure_lightning.evaluation.timeline import ClassScores, Timeline
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io.annotations.event_files import events_path, write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import checked_yaml, peek_json, score_cell, write_csv, write_json, write_text
from seizure_lightning.io.outputs import Outputs, writing
from seizure_lightning.stored import runs as stored_runs

COLUMNS = ["subject", "recording", "second", "score", "seizure", "detected"]

FORMAT = 1
METRICS = "metrics.json"  # written last, since it says that the run is whole
CONFIG = "config.yaml"
MODEL = "model.ckpt"
SCORES = "scores.csv"
LOSSES = "losses.csv"
ALARMS = "false-alarms.png"
CONFUSION = "confusion.csv"  # with data.classes
FAILED = "failed.txt"
LOGS = "logs"  # Lightning's loggers number their own folders in here, and replace nothing
UNFINISHED = ".unfinished"  # what a killed run needs to go on
REFERENCE = "events/reference"  # with event_files=true
HYPOTHESIS = "events/hypothesis"
# A search's folder holds Optuna's storage, a folder with a run for each trial, and the run of the chosen config.
STUDY = "study.db"
TRIALS = "trials"
CHOSEN = "chosen"
_LOSS_COLUMNS = ["fold", "split", "stage", "epoch", "name", "value"]


def write_scores(path: Path, timelines: Mapping[str, Sequence[Timeline]]) -> None:
    """Writes the seconds that count of each subject's timelines."""

    def rows() -> Iterator[list[Any]]:
        for subject, of_subject in timelines.items():
            for timeline in of_subject:
                for second in np.flatnonzero(timeline.counted).tolist():
                    cells = [score_cell(timeline.scores[second]), int(timeline.seizure[second])]
                    cells.append(int(timeline.detected[second]))
                    for scores, marked in timeline.classes.values():
                        cells += [score_cell(scores[second]), int(marked[second])]
                    yield [subject, timeline.name, second, *cells]

    write_csv(path, _columns(next(iter(timelines.values()))[0].classes), rows())


def _columns(classes: Iterable[str]) -> list[str]:
    return [*COLUMNS, *(column for name in classes for column in (name, f"{name}_marked"))]


def _timeline(name: str, table: np.ndarray, place: Place | None, metrics: Mapping[str, Any]) -> Timeline:
    """Returns the timeline of one recording's rows, from their column `second` on."""
    seconds = table[:, 0].astype(int)
    scores = np.full(seconds.max() + 1, np.nan)
    seizure, detected, counted = np.zeros((3, len(scores)), bool)
    scores[seconds] = table[:, 1]
    seizure[seconds] = table[:, 2] > 0
    detected[seconds] = table[:, 3] > 0
    counted[seconds] = True
    unmeasured = [tuple(span) for span in metrics.get("unmeasured", {}).get(name, [])]
    classes = {}
    for index, kind in enumerate(metrics.get("classes", [])):
        classes[kind] = ClassScores(np.full(len(scores), np.nan), np.zeros(len(scores), bool))
        classes[kind].scores[seconds], classes[kind].marked[seconds] = table[:, 4 + 2 * index : 6 + 2 * index].T
    about = (name, metrics["clips"], place, unmeasured)
    return Timeline(scores, seizure, intervals_of(counted), detected, *about, classes)


def each_timeline(path: Path, metrics: Mapping[str, Any]) -> Iterator[tuple[str, Timeline]]:
    """Yields one recording's subject and timeline at a time, given the `metrics.json` of the run."""
    places = metrics.get("places") or stored_runs.places_of(metrics.get("chains", {}))
    columns = _columns(metrics.get("classes", []))
    try:
        with path.open(encoding="utf-8", errors="surrogateescape", newline="") as file:
            reader = csv.reader(file)
            if next(reader, None) != columns:
                raise ValueError("other columns")
            seen = set()
            for (subject, name), rows in itertools.groupby(reader, key=lambda row: (row[0], row[1])):
                if (subject, name) in seen:
                    raise ValueError(f"the rows of {name} do not stand together")
                seen.add((subject, name))
                table = np.fromiter((tuple(map(float, row[2:])) for row in rows), (float, len(columns) - 2))
                subject = subject.removeprefix("'")
                name = name.removeprefix("'")
                place = Place(subject, *places[name]) if name in places else None
                yield subject, _timeline(name, table, place, metrics)
    except (OSError, ValueError, IndexError, csv.Error) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Run its job again.") from None


def fold_folder(number: int | None) -> str:
    """Returns the name of a fold's folder, for a run of all folds."""
    return f"fold-{number}"


def split_folder(index: int) -> str:
    """Returns the name of the folder for one of a patient's inner splits."""
    return f"split-{index}"


def fit_name(fold: int | None, split: int) -> str:
    """Returns what the logs and the unfinished checkpoints of one fit are called."""
    return fold_folder(fold).lower() + (f"-{split_folder(split)}" if split else "")


def picture_name(subject: str) -> str:
    """Returns the name of a held-out subject's picture."""
    return re.sub(r"[^\w@.-]", "_", subject) + ".png"


def read_yaml(path: Path) -> dict[str, Any]:
    """Returns the mapping in a YAML file that a run or a sweep wrote."""
    text = checked_yaml(path)
    try:
        return dict(yaml.safe_load(text))
    except (yaml.YAMLError, TypeError, ValueError):
        raise InputError(f"{path} is damaged. Run its job again.") from None


def held_out_timelines(folder: Path, metrics: Mapping[str, Any], store: DiskList | None = None) -> dict[str, DiskList]:
    """Returns each held-out subject's timelines, given a finished run's metrics. They wait in the file of `store`."""
    store = DiskList() if store is None else store
    timelines: dict[str, DiskList] = {}
    for name in dict.fromkeys(entry["scores"] for entry in metrics["folds"]):
        for subject, timeline in each_timeline(folder / name, metrics):
            timelines.setdefault(subject, store.part([])).append(timeline)
    return timelines


def model_files(folder: Path) -> list[Path]:
    """Returns a run's checkpoints, in the order of their folds and splits."""
    paths = [part / MODEL for part in _result_folders(folder) if (part / MODEL).is_file()]
    return sorted(paths, key=lambda path: [int(number) for number in re.findall(r"\d+", str(path.relative_to(folder)))])


def _result_folders(folder: Path) -> list[Path]:
    below = [*folder.glob("fold-*"), *folder.glob("split-*"), *folder.glob("fold-*/split-*")]
    numbered = [
        path for path in below if re.fullmatch(r"(fold-\d+/?)?(split-\d+)?", path.relative_to(folder).as_posix())
    ]
    return [folder, *numbered]


class RunFolder:
    """The folder of a run that is under way. Use it through `open_run`.

    If the folder holds a finished result, that stays whole until the new one is. Otherwise each fold's files appear
    as soon as the fold is done.

    Attributes:
        path: The folder.
        work: Where this run keeps what it needs to go on after a stop.
    """

    def __init__(self, path: Path, work: Path, outputs: Outputs | None) -> None:
        self.path = path
        self.work = work
        self._losses: dict[tuple[str, ...], float] = {}
        self._outputs = outputs
        self._aliases: dict[str, str] = {}
        self._replaces_a_result = outputs is not None and outputs.is_ours(METRICS)

    @property
    def writes(self) -> bool:
        """Whether this process writes the results. Under DDP, only the first does."""
        return self._outputs is not None

    def new_file(self, name: str) -> Path:
        """Returns where to write the result `name`, a path relative to the folder."""
        assert self._outputs is not None
        return self._outputs.path(name)

    def latest(self, name: str) -> Path:
        """Returns where this run's result `name` is now."""
        assert self._outputs is not None
        return self._outputs.latest(name)

    def begin(self, config_yaml: str) -> None:
        """Writes the config, drops what other unfinished runs left, and takes up this run's own."""
        if self._outputs is None:
            return
        for other in (self.path / UNFINISHED).glob("*/started"):
            if other.parent != self.work:
                shutil.rmtree(other.parent, ignore_errors=True)
        if (self.work / "started").exists():
            earlier = self.latest(LOSSES)
            is_this_runs = earlier.parent != self.path or not self._replaces_a_result
            if is_this_runs and earlier.is_file():
                _, *rows = csv.reader(earlier.read_text(encoding="utf-8").splitlines())
                self._losses = {tuple(key): float(value) for *key, value in rows}
        self._outputs.require_free([methods.FILE])  # which is written last
        write_text(self.work / "started", "")
        write_text(self.new_file(CONFIG), config_yaml)
        if self._replaces_a_result:
            say(f"{self.path} holds a finished result. This run replaces it, once its own is whole.")
        self.flush()

    def write_aliases(self, aliases: Mapping[str, str]) -> None:
        """Adds names with their aliases to the one file that resolves them, which must not be shared."""
        self._aliases |= aliases
        if self._aliases and self.writes:
            write_csv(self.new_file(ALIASES), ALIAS_COLUMNS, self._aliases.items())

    def add_losses(self, fold: int | None, split: int, stage: str, epoch: int, logged: Mapping[str, float]) -> None:
        """Adds an epoch's values to `losses.csv`, where `train/loss` is called `loss`, and `val/loss` `val_loss`."""
        for key, value in logged.items():
            name = key.removeprefix("train/").removeprefix(f"{stage}/").replace("val/", "val_")
            self._losses[str(fold), str(split), stage, str(epoch), name] = value

    def flush(self) -> None:
        """Writes the losses so far, and publishes what is done unless an earlier result has to stay whole."""
        if self._outputs is None:
            return
        if self._losses:
            write_csv(self.new_file(LOSSES), _LOSS_COLUMNS, ([*key, value] for key, value in self._losses.items()))
        if not self._replaces_a_result:
            self._outputs.publish()

    @contextlib.contextmanager
    def flushing(self) -> Iterator[None]:
        """Flushes after the block, even if that is stopped."""
        try:
            yield
        finally:
            self.flush()

    def finished_fold(self, number: int | None) -> list[dict[str, Any]] | None:
        """Returns the metrics of a fold's subjects if an earlier try has finished that fold, and None otherwise."""
        return peek_json(self.work / f"{fold_folder(number)}.json").get("subjects")

    def finish_fold(self, number: int | None, subjects: list[dict[str, Any]]) -> None:
        """Notes that a fold is done, with the metrics of its subjects."""
        self.flush()
        if self.writes:
            write_json(self.work / f"{fold_folder(number)}.json", {"subjects": subjects})

    def finish(self, metrics: Mapping[str, Any]) -> None:
        """Publishes the whole result."""
        assert self._outputs is not None
        self.flush()
        write_json(self.new_file(METRICS), metrics)
        self._outputs.publish(last=METRICS)
        shutil.rmtree(self.work, ignore_errors=True)
        with contextlib.suppress(OSError):
            self.work.parent.rmdir()


@contextlib.contextmanager
def open_run(path: Path, fingerprint: str, writes: bool) -> Iterator[RunFolder]:
    """Yields a run's folder, and keeps other runs out of it meanwhile.

    Args:
        path: The folder.
        fingerprint: What tells this run from others.
        writes: False for the further processes of DDP, which only read.
    """
    work = path / UNFINISHED / fingerprint[:8]
    with writing(path, "train", staging=work / "new", job=fingerprint) if writes else contextlib.nullcontext() as files:
        yield RunFolder(path, work, files)


def record_failure(path: Path, message: str | None) -> None:
    """Writes why a sweep's job failed or, given None, removes that note."""
    if message is None and not (path / FAILED).exists():
        return
    with writing(path, "failure") as outputs:
        if message is not None:
            write_text(outputs.path(FAILED), f"{message}\n")


def _event_file_name(entry: Entry) -> Path:
    """Returns where a recording's events lie in either folder. The evaluator takes each `sub-` folder as a person."""
    path = events_path(Path(entry.name))
    folder = "sub-" + re.sub(r"[^\w@.-]", "_", entry.subject.removeprefix("sub-"))
    below = path.parts.index(folder) + 1 if folder in path.parts[:-1] else 0
    return Path(folder, *path.parts[below:])


def _within(events: list[Event], start: float, stop: float) -> list[Event]:
    """Returns the parts of events from `start` to `stop`, with times that count from `start`."""
    inside = [(max(event.onset, start), min(event.end, stop)) for event in events]
    return [Event(onset - start, end - onset) for onset, end in inside if end > onset]


def write_event_files(path_of: Callable[[str], Path], entry: Entry, timeline: Timeline) -> None:
    """Writes both files of one held-out recording, each where `path_of` puts its name.

    The evaluator counts every second of a file. So if only some of the recording was held out, each stretch of that
    gets a pair of files of its own, which is named by its first second and counts from it.
    """
    recording = entry.recording
    name = _event_file_name(entry)
    is_whole = timeline.spans == recording.runs()
    tested_spans = [(0, recording.duration)] if is_whole else timeline.spans
    for start, stop in tested_spans:
        file = name if is_whole else name.with_name(name.name.replace("_events.tsv", f"_from-{start}_events.tsv"))
        began = recording.start and recording.start + timedelta(seconds=start)
        for folder, events in [(REFERENCE, entry.events or []), (HYPOTHESIS, events_of(timeline))]:
            write_events(path_of(f"{folder}/{file.as_posix()}"), _within(events, start, stop), began, stop - start)
