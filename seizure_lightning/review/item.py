"""One recording under review, with its labels, its detections and its trends."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.cohort.cohort import Entry
from seizure_lightning.cohort.options import Options
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.saved_detections import SavedDetections
from seizure_lightning.inference.report.pages import notes_of, scored_stretches
from seizure_lightning.intervals import intersect, total_length
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.events import PATTERNS, UNLISTED, UNREAD, Event, merge
from seizure_lightning.io.annotations.reviews import Labels, Mark
from seizure_lightning.io.files import default_cache, digest, readable
from seizure_lightning.io.recordings.readers import is_folder
from seizure_lightning.review import jobs, trends
from seizure_lightning.review.edits import LabelFile, last_to_undo
from seizure_lightning.review.traces import Traces
from seizure_lightning.study.readers import Reader

#: The folder in the cache that holds the jobs' folders.
CACHE = "review"
_LONGEST_STEM = 120  # bytes of a recording's name that go into that of its labels


@dataclass(frozen=True)
class Settings:
    """What the command was given.

    Attributes:
        source: A recording, or a cohort's folder.
        labels: The folder for the labels.
        reader: The name that goes with each edit.
        model: The detector that the page can run: a shipped model's name, or a checkpoint.
        model_digest: What tells that detector from others in the cache.
        found: What `detect` wrote for the source, or a run's folder, if anything.
        options: How to read the recordings and their own marks.
        cache: Where trends and scores are kept. By default that is the user's cache.
        plugin: The file of the model's class, if that is a user's own.
        other: A second reader's marks, as `agree` takes a reader.
        is_blind: Whether to hide every detector, and the marks and notes that came with the recordings.
    """

    source: Path
    labels: Path
    reader: str
    model: str
    model_digest: str
    found: Path | None = None
    options: Options = dataclasses.field(default_factory=Options)
    cache: Path | None = None
    plugin: Path | None = None
    other: str | None = None
    is_blind: bool = False


def _undecided(labels: Labels) -> list[Event]:
    return [Event(start, stop - start) for start, stop in labels.undecided()]


def describe_labels(labels: Labels) -> dict[str, Any]:
    """Returns labels as the page takes them: without their history, but with the edit that an undo would take back."""
    number = last_to_undo(labels)
    return {
        "revision": len(labels.edits),
        "marks": {key: mark._asdict() for key, mark in labels.marks.items()},
        "reviewed": labels.reviewed,
        "undecided": labels.undecided(),
        "undo": None if number is None else {"number": number, **labels.edits[number]},
    }


def _is_open(candidate: Event, marks: Sequence[Mark]) -> bool:
    return not any(mark.onset < candidate.end and candidate.onset < mark.end for mark in marks)


class Item:
    """One recording under review.

    Args:
        entry: The recording with its own marks, which count as accepted until a reader says otherwise.
        settings: What the command was given.
        label_path: The file of its labels, if it has one already.
        found: The results that were given for it.
        other: The second reader.
        alias: What the page calls its patient and it, if their names must stay hidden.

    Attributes:
        subject: What the page calls its patient.
        name: What the page calls it.
        labels: Its labels.
    """

    def __init__(
        self,
        entry: Entry,
        settings: Settings,
        label_path: Path | None,
        found: SavedDetections | None,
        other: Reader | None,
        alias: tuple[str, str] | None = None,
    ) -> None:
        self.entry = entry
        self.subject, self.name = alias or (entry.subject, readable(entry.name))
        self._settings = settings
        self._path = settings.source / entry.name if is_folder(settings.source) else settings.source

        fingerprint = reviews.fingerprint(entry.recording)
        initial = Labels(readable(entry.name), entry.subject, entry.recording.duration, fingerprint)
        stem = Path(initial.recording).name.encode()[:_LONGEST_STEM].decode(errors="ignore")
        new_path = (settings.labels / entry.name).with_name(f"{stem}.{fingerprint[:8]}{reviews.SUFFIX}")
        self.labels = LabelFile(label_path or new_path, settings.labels, initial, settings.reader)
        is_named = settings.options.labels is not None
        own = [mark for mark in entry.marks if mark.type not in (UNREAD, UNLISTED)]
        if settings.is_blind:
            self._require_unused()
        elif own or (is_named and entry.events is not None):
            self.labels.take_marks(own, is_named)

        self._found = found
        self._other = other

    def _require_unused(self) -> None:
        """Refuses labels that would show a blind reader what somebody else, or a detector, has made of the EEG."""
        labels = self.labels.read()
        readers = {mark.by for mark in labels.marks.values()} | {edit.get("by") for edit in labels.edits}
        saw_a_detector = labels.passed or any(key.startswith("found-") for key in labels.marks)
        if readers - {self._settings.reader} or saw_a_detector:
            raise InputError(
                f"{self._settings.labels} holds another reading, which a blind reader must not see. Give a new "
                "folder as --labels or, to go on with your own, your name as --reader."
            )

    @cached_property
    def traces(self) -> Traces:
        """What reads its pages."""
        return Traces(self.entry.recording)

    def _job_folder(self, *purpose: object) -> Path:
        recording = self.entry.recording
        files = [(file.resolve(), file.stat().st_size, file.stat().st_mtime_ns) for file in recording.files]
        key = digest([files, recording.identity(), recording.labels, self._settings.options.unit, *purpose])
        return (self._settings.cache or default_cache()) / CACHE / key

    @property
    def found(self) -> SavedDetections | None:
        """Its detections: those that were given, or else those of the model if that has run."""
        if self._found is None and not self._settings.is_blind:
            folder = self._job_folder(self._settings.model_digest)
            if jobs.finished_state(folder) and (folder / jobs.EVENTS).is_file():
                self._found = SavedDetections(folder / jobs.EVENTS, self.entry.recording)
        return self._found

    def set_read(self, start: float, stop: float, is_read: bool, threshold: float | None = None) -> Labels:
        """Records that some seconds have been read, with the candidates that the page shows at its `threshold`."""
        candidates = self.found.candidates(threshold and float(threshold)) if self.found else []
        return self.labels.set_read(start, stop, is_read, candidates)

    def trends(self, running: jobs.Jobs) -> dict[str, Any]:
        """Returns the state of its trends, which this starts if need be."""
        return running.state(jobs.trends, self._job_folder(trends.VERSION), self._path, self._settings.options)

    def detect(self, running: jobs.Jobs) -> dict[str, Any]:
        """Returns the state of the model's run on it, which this starts if need be."""
        settings = self._settings
        if settings.is_blind:
            raise InputError("This is a blind reading. Start review without --blind to run a detector.")
        folder = self._job_folder(settings.model_digest)
        return running.state(jobs.detection, folder, self._path, settings.options, settings.model, settings.plugin)

    def describe(self) -> dict[str, Any]:
        """Returns what the page needs before it shows any EEG."""
        recording = self.entry.recording
        is_blind = self._settings.is_blind
        seizures = [(event.onset, event.end) for event in self.others_reading.events or []]
        return {
            "name": self.name,
            "subject": self.subject,
            "start": recording.start and recording.start.isoformat(timespec="milliseconds"),
            "duration": recording.duration,
            "segments": recording.segments,
            "recorded": recording.runs(),
            "rate": recording.sfreq,
            "montages": list(self.traces.montages),
            "notes": [] if is_blind else notes_of(recording),
            "warnings": [
                note for note in recording.notes if not (is_blind and re.search(r"seizure|\w\.[a-z]{3}", note))
            ],
            "dropped": recording.dropped,
            "types": reviews.TYPES,
            "patterns": PATTERNS,
            "reader": self._settings.reader,
            "runnable": None if is_blind else Path(self._settings.model).name,
            "has_results": self._settings.found is not None and not is_blind,
            "other": self._other and {"name": self._other.name, "seizures": seizures},
        }

    @property
    def others_reading(self) -> Entry:
        """The recording with the second reader's marks."""
        unread = self.entry._replace(events=None, others=())
        return self._other.readings.get(self.entry.name, unread) if self._other else unread

    def describe_scores(self) -> dict[str, Any] | None:
        """Returns the detector's name, its threshold, its scores and their reasons, or None if there are no scores."""
        found = self.found
        if found is None or found.scores is None or not np.isfinite(found.scores).any():
            return None
        described = {"model": found.model, "threshold": found.post.threshold, "scored": scored_stretches(found.scores)}
        return described | {"reasons": reasons.for_page() if (reasons := found.reasons) else None}

    def progress(self) -> dict[str, Any]:
        """Returns its row in the cohort's list."""
        recorded = self.entry.recording.runs()
        row = {"name": self.name, "subject": self.subject, "seconds": total_length(recorded)}
        try:
            labels = self.labels.read()
            marks = list(labels.marks.values())
            candidates = merge([*(self.found.events if self.found else []), *_undecided(labels)])
            undecided = (
                sum(_is_open(candidate, marks) for candidate in candidates) if candidates or self.found else None
            )
        except InputError as error:
            return row | {"error": str(error)}
        counts = {verdict: len(labels.with_verdict(verdict)) for verdict in reviews.VERDICTS}
        return row | counts | {"read": total_length(intersect(labels.reviewed, recorded)), "undecided": undecided}
