"""Running a detector on a file or a folder, and writing its events, scores and review pages."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.console import say, track
from seizure_lightning.datasets.cohort import Entry
from seizure_lightning.datasets.layouts import read_cohort
from seizure_lightning.datasets.options import Options
from seizure_lightning.errors import InputError, warn
from seizure_lightning.inference.detection import Detection
from seizure_lightning.inference.detector import TrainedDetector
from seizure_lightning.intervals import SECONDS_PER_HOUR
from seizure_lightning.io.annotations.detections import SCORES_HEADER, beside, follows_from_its_scores, owner_of
from seizure_lightning.io.annotations.event_files import events_path, write_annotations, write_events
from seizure_lightning.io.files import first_line, score_cell, write_csv
from seizure_lightning.io.outputs import writing
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.finding import find_files, is_recording, recordings_among
from seizure_lightning.io.recordings.readers import open_file, read_options
from seizure_lightning.report import review

_INDEX = "index.html"
# What follows an event file's stem in the names of the files that go with it.
_SCORES, _ANNOTATIONS, _PAGE = "_scores.csv", "_annotations.edf", ".html"


def event_files_for(source: Path, output: Path) -> dict[Path, Path]:
    """Returns the event file that each recording in `source`, a file or a folder, gets below `output`."""
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    names_a_tsv = output.suffix.lower() == ".tsv"
    if not source.is_dir():
        if output.suffix and not names_a_tsv and not output.is_dir():
            raise InputError(f"The output {output} must be a .tsv file or a folder.")
        return {source: output if names_a_tsv else events_path(output / source.name)}
    if output.is_file() or names_a_tsv:
        raise InputError(f"{source} is a folder, so the output must be one too, not {output}.")
    return {
        path: events_path(output / path.relative_to(source)) for path in recordings_among(find_files(source), source)
    }


def _released_files(events: Path) -> Iterator[Path]:
    """Yields what release 0.1.0 wrote for one recording, as far as it is recognisably unchanged."""
    if first_line(beside(events, _SCORES)) != ",".join(SCORES_HEADER):
        return
    yield beside(events, _SCORES)
    if follows_from_its_scores(events):
        yield events
    if beside(events, _ANNOTATIONS).is_file() and not is_recording(beside(events, _ANNOTATIONS)):
        yield beside(events, _ANNOTATIONS)
    if review.is_our_page(beside(events, _PAGE)):
        yield beside(events, _PAGE)


def _released_index(folder: Path) -> list[Path]:
    return [folder / _INDEX] if review.is_our_page(folder / _INDEX) else []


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
    """

    detector: TrainedDetector
    source: Path
    output: Path
    options: Options = field(default_factory=Options)
    report: bool = False
    edf: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    _entries: dict[str, Entry] = field(default_factory=dict)
    _pages: list[tuple[Path, dict[str, Any]]] = field(default_factory=list)

    def run(self) -> int:
        """Goes through the recordings, and returns how many of a folder's failed. A single file's error is raised."""
        targets = event_files_for(self.source, self.output)
        if self.report:
            self._read_marks()
        if not self.source.is_dir():
            self._detect(self.source, targets[self.source])
            return 0

        failures = []
        first_with_target: dict[Path, Path] = {}
        for path, target in track(targets.items(), "Recordings"):
            try:
                if first_with_target.setdefault(target, path) != path:
                    raise InputError(
                        f"{path} and {first_with_target[target].name} would both write {target}. Rename one."
                    )
                self._detect(path, target)
            except InputError as error:
                say(f"error: {error}")
                failures.append(str(error))
        if self.report or (self.output / _INDEX).exists():  # an index from an earlier run would be stale
            self._write_index(failures)
        if failures:
            say(f"{len(failures)} of {len(targets)} recordings failed. The others are in {self.output}.")
        return len(failures)

    def _read_marks(self) -> None:
        try:
            options = dataclasses.replace(self.options, detections_as_marks=False)
            self._entries = {entry.name: entry for entry in read_cohort(self.source, options).entries}
        except InputError as error:
            warn(f"The pages show no marks and no patients: {error}")

    def _detect(self, path: Path, target: Path) -> None:
        with writing(target.parent, owner_of(target), lambda folder: _released_files(target)) as outputs:
            events_file = outputs.path(target.name)
            scores_file = outputs.path(beside(target, _SCORES).name)
            annotations_file = outputs.path(beside(target, _ANNOTATIONS).name) if self.edf else None
            page_file = outputs.path(beside(target, _PAGE).name) if self.report else None

            recording = open_file(
                path, read_options(self.options.unit, self.options.channel_map, self.options.encoding)
            )
            found = self.detector.detect(recording, **self.settings)
            steps = {key: value for key, value in self.settings.items() if key != "piece"}
            post = dataclasses.replace(self.detector.post, **steps)
            outputs.settings = {"model": self.detector.title, "post": dataclasses.asdict(post)}
            write_csv(scores_file, SCORES_HEADER, enumerate(map(score_cell, found.scores)))
            write_events(events_file, found.events, recording.start, recording.duration)
            if annotations_file:
                write_annotations(annotations_file, found.events, recording.start)
            if page_file:
                self._pages.append((beside(target, _PAGE), self._write_page(page_file, path, recording, found)))
        print(f"{path}: {len(found.events)} events in {target}")

    def _write_page(self, file: Path, path: Path, recording: Recording, found: Detection) -> dict[str, Any]:
        """Writes a recording's review page, and returns its row in the index."""
        name = path.relative_to(self.source).as_posix() if self.source.is_dir() else path.name
        entry = self._entries.get(name)
        if self._entries and not entry:
            warn(f"The marks of {name} cannot be read, so its page shows none. `seizure-lightning inspect` says why.")
        subject = entry.subject if entry else ""
        marks = entry.events if entry else None
        content = review.Review(
            name, subject, self.detector.title, found.scores, found.threshold, found.events, marks or []
        )
        review.write_page(file, recording, content)
        return {
            "Patient": subject or "unknown",
            "Recording": name,
            "Hours": f"{recording.duration / SECONDS_PER_HOUR:.2f}",
            "Unscored (s)": int(np.isnan(found.scores).sum()),
            "Detected": len(found.events),
            "Highest confidence": max((f"{event.confidence:.2f}" for event in found.events), default=""),
            "Marked": "unknown" if marks is None else len(marks),
        }

    def _write_index(self, failures: list[str]) -> None:
        with writing(self.output, "detect index", _released_index) as outputs:
            if self.report:
                links = [(page.relative_to(self.output), cells) for page, cells in self._pages]
                review.write_index(outputs.path(_INDEX), links, failures)
                print(f"Review: {self.output / _INDEX}")
