"""Running a detector on a file or a folder, and writing its events, scores and review pages."""

import contextlib
import dataclasses
import hashlib
import itertools
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from seizure_lightning import __version__, workers
from seizure_lightning.cohort.cohort import Entry
from seizure_lightning.cohort.identity import are_twins
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.options import Options
from seizure_lightning.cohort.subjects import ALIAS_COLUMNS, ALIASES
from seizure_lightning.console import say
from seizure_lightning.devices import pick_device
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import methods
from seizure_lightning.inference.cluster import Cluster
from seizure_lightning.inference.detector import TrainedDetector
from seizure_lightning.inference.report import pages
from seizure_lightning.intervals import SECONDS_PER_HOUR
from seizure_lightning.io.annotations.detect_files import (
    REASONS,
    REPLACING,
    SCORES_HEADER,
    beside,
    is_detection,
    owner_of,
)
from seizure_lightning.io.annotations.event_files import events_path, write_annotations, write_events
from seizure_lightning.io.files import digest, peek_json, score_cell, write_csv, write_json, write_text
from seizure_lightning.io.outputs import HIDDEN_FOLDER, Outputs, scratch_folder, writing
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.finding import find_files, recordings_among
from seizure_lightning.io.recordings.readers import is_folder, open_file
from seizure_lightning.models.detection import Detection
from seizure_lightning.models.sequence import SequenceClassifier
from seizure_lightning.source_code import code_digest

# What follows an event file's stem in the names of the files that go with it.
SCORES = "_scores.csv"
ANNOTATIONS = "_annotations.edf"
PAGE = ".html"

_INDEX = "index.html"
_ROOM_TO_PUBLISH = 1 << 18  # bytes; publishing links the files, and writes only their records
_UNFINISHED = Path(HIDDEN_FOLDER, "detecting")


class Pending:
    """The files of one recording, which wait in `folder` until they are published as `target` and beside it."""

    def __init__(self, target: Path, folder: Path) -> None:
        self.target = target
        self._files = folder / "files"
        self._state_file = folder / "state.json"

    @property
    def state(self) -> dict[str, Any]:
        """Once the files are whole: the `key` of their input, their `settings`, and whatever else was noted."""
        return peek_json(self._state_file)

    def holds(self, key: str) -> bool:
        """Returns whether the results of the input with this key are whole, here or in the output."""
        state = self.state
        return state.get("key") == key and (self.target.exists() or not state.get("published"))

    def begin(self, endings: list[str]) -> Path:
        """Returns where to write the event file, having checked that it and those with the `endings` may replace."""
        shutil.rmtree(self._files.parent, ignore_errors=True)
        names = [self.target.name, *(beside(self.target, ending).name for ending in endings)]
        earlier = Outputs(self.target.parent, owner_of(self.target), self._files, "")
        earlier.require_free(names)
        return self._files / self.target.name

    def note(self, **state: Any) -> None:
        """Adds to the state. The first call says that the files are whole."""
        write_json(self._state_file, self.state | state)

    def publish(self) -> None:
        """Replaces the recording's earlier results, unless that has been done."""
        state = self.state
        if state.get("published"):
            return
        with writing(self.target.parent, owner_of(self.target)) as outputs:
            outputs.settings = state["settings"]
            for file in self._files.iterdir():
                staged = outputs.path(file.name)
                staged.parent.mkdir(parents=True, exist_ok=True)
                try:
                    os.link(file, staged)  # which takes no room
                except OSError:
                    shutil.copyfile(file, staged)
        self.note(published=True)
        shutil.rmtree(self._files)


def event_files_for(source: Path, output: Path) -> dict[Path, Path]:
    """Returns the event file that each recording in `source`, a file or a folder, gets below `output`."""
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    names_a_tsv = output.suffix.lower() == ".tsv"
    if not is_folder(source):
        if output.suffix and not names_a_tsv and not output.is_dir():
            raise InputError(f"The output {output} must be a .tsv file or a folder.")
        return {source: output if names_a_tsv else events_path(output / source.name)}
    if output.is_file() or names_a_tsv:
        raise InputError(f"{source} is a folder, so the output must be one too, not {output}.")
    return {
        path: events_path(output / path.relative_to(source)) for path in recordings_among(find_files(source), source)
    }


@dataclass
class DetectJob:
    """One `detect` command.

    Attributes:
        detector: The trained detector.
        source: A recording, or a folder of them.
        output: An event file, or a folder.
        options: How to read the recordings, and the marks that the review pages show.
        report: Whether to write review pages.
        edf: Whether to write the events as EDF+ annotations too.
        settings: Further arguments of `detector.detect`.
        notes: Whether the review pages show the recordings' annotations.
        cluster: Where a folder's recordings are scored, if not on this machine.
    """

    detector: TrainedDetector
    source: Path
    output: Path
    options: Options = field(default_factory=Options)
    report: bool = False
    edf: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    notes: bool = False
    cluster: Cluster | None = None
    _entries: dict[str, Entry] = field(default_factory=dict)
    _aliases: dict[str, str] = field(default_factory=dict)

    def run(self) -> int:
        """Goes through the recordings, and returns how many of a folder's failed. A single file's error is raised."""
        targets = event_files_for(self.source, self.output)
        if self.report:
            self._read_marks()
        if is_folder(self.source):
            with writing(self.output, "detect index") as outputs:
                return self._run_folder(targets, outputs)
        if self.cluster is not None:
            raise InputError(f"{self.source} is one recording, and --launcher spreads those of a folder. Drop it.")
        with scratch_folder() as folder:
            pending = Pending(targets[self.source], folder / "pending")
            count = self._worker_count([self.source])
            print(*workers.side_by_side(lambda path: self._detect(path, pending), [self.source], "Recording", count))
            pending.publish()
        return 0

    def _run_folder(self, targets: dict[Path, Path], outputs: Outputs) -> int:
        """Publishes each result at once or, if the output holds an earlier one, all of them when all are whole."""
        outputs.require_free([methods.FILE])
        work = self._work_folder()
        first_with_target = {target: path for path, target in reversed(targets.items())}
        pending = {
            target: Pending(target, work / digest(str(target.relative_to(self.output)))) for target in first_with_target
        }
        replaces = any(target.exists() and not one.state.get("published") for target, one in pending.items())
        if replaces:
            say(f"{self.output} holds earlier results. They are replaced once all the new ones are whole.")

        firsts = [path for path, target in targets.items() if first_with_target[target] == path]
        outcomes = self._detect_all({path: pending[targets[path]] for path in firsts}, work / "logs")
        finished = []
        failures = []
        outdated = []  # the earlier results of recordings that have failed now
        for outcome, path in zip(outcomes, firsts):
            target = targets[path]
            try:
                if isinstance(outcome, InputError):
                    raise outcome
                print(outcome)
                if not replaces:
                    pending[target].publish()
                finished.append(pending[target])
            except InputError as error:
                say(f"error: {error}")
                failures.append(str(error))
                outdated += [target] if target.is_file() and is_detection(target) else []
        failures += self._clashes(targets, first_with_target)

        if replaces and outdated:
            say(
                f"Nothing in {self.output} is replaced, since {listing(outdated, 3)} would stay beside new results. "
                "Mend the cause, or remove those files, and run the command again. It goes on from here."
            )
            raise InputError(f"{len(failures)} of {len(targets)} recordings failed, and the earlier results are kept.")
        if replaces:
            write_text(work / "room", " " * _ROOM_TO_PUBLISH)  # a disk that is full says so before anything is replaced
            (work / "room").unlink()
            write_text(self.output / REPLACING, "")
        outputs.publish()  # nothing is staged yet, so this removes the earlier index before its pages go
        for one in finished:
            one.publish()
        (self.output / REPLACING).unlink(missing_ok=True)
        if finished:
            paragraph = methods.of_detection([one.state["settings"] for one in finished])
            write_text(outputs.path(methods.FILE), methods.page([paragraph]))
        if self.report:
            self._write_index(outputs, finished, failures)
        shutil.rmtree(work.parent, ignore_errors=True)
        if failures:
            say(f"{len(failures)} of {len(targets)} recordings failed. The others are in {self.output}.")
        return len(failures)

    def _detect_all(self, pending: dict[Path, Pending], logs: Path) -> Iterator[str | InputError]:
        """Yields a line about each recording, or its error, from this machine's cores or from the cluster's."""

        def attempt(path: Path) -> str | InputError:
            try:
                return self._detect(path, pending[path])
            except InputError as error:
                return error

        def attempt_all(paths: Sequence[Path]) -> Iterator[str | InputError]:
            if self.cluster is not None:  # only a job knows whether its node has a GPU
                self.detector.model.to(pick_device(self.cluster.device))
            return workers.side_by_side(attempt, paths, "Recordings", self._worker_count(paths))

        return self.cluster.spread(attempt_all, list(pending), logs) if self.cluster else attempt_all(list(pending))

    def _worker_count(self, paths: Sequence[Path]) -> int:
        """Returns how many recordings to score at once, judged by the largest file."""
        samples_a_second = 0.0
        with contextlib.suppress(InputError, OSError), warnings.catch_warnings(action="ignore"):  # said in its turn
            largest = self._open(max(paths, key=lambda path: path.stat().st_size))
            samples_a_second = len(largest.channels) * largest.sfreq
        model = self.detector.model
        count = workers.worker_count(model.device, samples_a_second)
        # A network on raw windows takes far longer than their filters, so spare cores serve it better as threads.
        reads_raw_windows = isinstance(model, SequenceClassifier) and len(model.shape) > 1
        return 1 if reads_raw_windows and len(paths) == 1 else count

    def _work_folder(self) -> Path:
        """Returns where this command keeps its unfinished work, and removes that of others."""
        model = self.detector.model
        weights = [
            value.double().cpu().numpy().tobytes() for value in model.state_dict().values() if torch.is_tensor(value)
        ]
        asked = [
            self.source.resolve(),
            dataclasses.asdict(self.options),
            self.report,
            self.edf,
            self._recorded(),
            self.notes,
        ]
        key = digest([__version__, code_digest(type(model)), self.detector.extractor.settings(), asked])
        key = hashlib.sha256(b"".join([key.encode(), *weights])).hexdigest()
        work = self.output / _UNFINISHED / key[:8]
        for other in work.parent.glob("*"):
            if other != work:
                shutil.rmtree(other, ignore_errors=True)
        return work

    def _recorded(self) -> dict[str, Any]:
        """Returns the settings that are recorded with each recording's files."""
        return {
            "model": self.detector.title,
            "post": dataclasses.asdict(dataclasses.replace(self.detector.post, **self.settings)),
        }

    def _read_marks(self) -> None:
        try:
            cohort = read_cohort(self.source, dataclasses.replace(self.options, detections_as_marks=False))
        except InputError as error:
            warn(f"The pages show no marks and no patients: {error}")
            return
        self._entries = {entry.name: entry for entry in cohort.entries}
        self._aliases = cohort.aliases

    def _open(self, path: Path) -> Recording:
        return open_file(path, self.options.for_files())

    def _clashes(self, targets: dict[Path, Path], first_with_target: dict[Path, Path]) -> list[str]:
        """Says and returns an error for each recording whose event file is another's, unless it is that one's copy."""
        errors = []
        for path, target in targets.items():
            if (first := first_with_target[target]) == path:
                continue
            try:
                if not are_twins(self._open(first), self._open(path)):
                    raise InputError(f"{path} and {first.name} would both write {target}. Rename one.")
                warn(f"{path} is the same recording as {first.name}, so it is left out and counts once.")
            except InputError as error:
                say(f"error: {error}")
                errors.append(str(error))
        return errors

    def _detect(self, path: Path, pending: Pending) -> str:
        """Writes a recording's files where they wait, unless an earlier try has, and returns a line about them."""
        recording = self._open(path)
        name = path.relative_to(self.source).as_posix() if is_folder(self.source) else path.name
        entry = self._entries.get(name)
        files = [(file.stat().st_size, file.stat().st_mtime_ns) for file in recording.files]
        key = digest([files, recording.identity(), entry and (entry.subject, entry.events)])
        if pending.holds(key):
            return f"{path}: {pending.state['events']} events in {pending.target}, from the earlier try"

        wanted = {SCORES: True, REASONS: self.detector.model.reasons, ANNOTATIONS: self.edf, PAGE: self.report}
        events_file = pending.begin([ending for ending, is_wanted in wanted.items() if is_wanted])
        found = self.detector.detect(recording, **self.settings)
        columns = (map(score_cell, scores) for scores in [found.scores, *found.classes.values()])
        write_csv(beside(events_file, SCORES), [*SCORES_HEADER, *found.classes], zip(itertools.count(), *columns))
        write_events(events_file, found.events, recording.start, recording.duration)
        if found.reasons:
            found.reasons.write(beside(events_file, REASONS))
        if self.edf:
            write_annotations(beside(events_file, ANNOTATIONS), found.events, recording.start)
        row = self._write_page(beside(events_file, PAGE), name, recording, found) if self.report else None
        settings = self._recorded() | {"seen_in_training": found.seen_in_training}
        pending.note(key=key, settings=settings, row=row, events=len(found.events))
        return f"{path}: {len(found.events)} events in {pending.target}"

    def _write_page(self, file: Path, name: str, recording: Recording, found: Detection) -> dict[str, Any]:
        """Writes a recording's review page, and returns its row in the index."""
        entry = self._entries.get(name)
        if self._entries and not entry:
            warn(f"The page of {name} shows no marks. `seizure-lightning inspect` says why.")
        subject = entry.subject if entry else ""
        marks = entry.events if entry else None
        content = pages.Review(
            name,
            subject,
            self.detector.title,
            found.scores,
            found.threshold,
            found.events,
            marks or [],
            found.reasons,
            self.notes,
        )
        pages.write_page(file, recording, content)
        return {
            "Patient": subject or "unknown",
            "Recording": name,
            "Hours": f"{recording.duration / SECONDS_PER_HOUR:.2f}",
            "Unscored (s)": int(np.isnan(found.scores).sum()),
            "Detected": len(found.events),
            "Highest confidence": max((f"{event.confidence:.2f}" for event in found.events), default=""),
            "Marked": "unknown" if marks is None else len(marks),
        }

    def _write_index(self, outputs: Outputs, finished: list[Pending], failures: list[str]) -> None:
        links = [(beside(one.target, PAGE).relative_to(self.output), one.state["row"]) for one in finished]
        pages.write_index(outputs.path(_INDEX), links, failures)
        if self._aliases:
            write_csv(outputs.path(ALIASES), ALIAS_COLUMNS, self._aliases.items())
        print(f"Review: {self.output / _INDEX}")
