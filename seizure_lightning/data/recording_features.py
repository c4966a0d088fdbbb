"""A recording's features beside its labels, which is what models are trained and tested on."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from seizure_lightning.cohort.timeline import Place
from seizure_lightning.evaluation.timeline import ClassScores, Timeline
from seizure_lightning.features.base import FeatureChunk
from seizure_lightning.features.cache import Rows
from seizure_lightning.intervals import Interval, cut_up, intersect, intervals_of, join_close, mask_of


@dataclass(frozen=True)
class RecordingFeatures:
    """One recording, or the part of it that one side of a split may use.

    Attributes:
        name: The recording's path below its cohort's folder.
        subject: Whose it is.
        rows: Its features, which `rows.read(start, stop)` returns for seconds within one of `runs`.
        seizure: Whether each second of the whole recording is marked as a seizure, shaped (seconds,).
        spans: The recorded intervals that this side of the split may use.
        labelled: False if nobody has said whether the recording holds a seizure.
        clips: Whether the seconds are unrelated clips.
        onsets: The seconds at which a seizure begins. They tell apart two seizures that touch.
        copies: The features again, from the same EEG with added artefacts.
        unknown: The recorded intervals that a review has left without a label. Scoring reads them, and nothing else.
        hard: The intervals in which a reader rejected a detection.
        place: Where it lies among its patient's recordings.
        unmeasured: The intervals that can show no rate of false alarms, as in a `Timeline`.
        identities: What a checkpoint keeps in order to know it again.
        classes: The intervals of each further type of mark that is to be scored, by its name.
    """

    name: str
    subject: str
    rows: Rows
    seizure: np.ndarray
    spans: list[Interval]
    labelled: bool = True
    clips: bool = False
    onsets: Sequence[int] = ()
    copies: Sequence[Rows] = ()
    unknown: Sequence[Interval] = ()
    hard: Sequence[Interval] = ()
    place: Place | None = None
    unmeasured: Sequence[Interval] = ()
    identities: Sequence[str] = ()
    classes: Mapping[str, Sequence[Interval]] = field(default_factory=dict)

    @property
    def seconds(self) -> int:
        """The length of the whole recording."""
        return len(self.seizure)

    @cached_property
    def runs(self) -> list[Interval]:
        """The unbroken intervals within `spans` that have features."""
        return intersect(self.rows.runs, self.spans)

    def within(self, runs: Sequence[Interval]) -> Self:
        """Returns the part that lies within some sorted intervals."""
        return dataclasses.replace(self, spans=intersect(self.spans, runs))

    def without(self, runs: Sequence[Interval], guard: int = 0) -> Self:
        """Returns the part that lies more than `guard` seconds outside some intervals."""
        excluded = mask_of([(start - guard, stop + guard) for start, stop in runs], self.seconds)
        return self.within(intervals_of(~excluded))

    def in_classes(self, seconds: np.ndarray) -> np.ndarray:
        """Returns whether some seconds (n,) lie in a mark of each of the `classes`, shaped (n, classes)."""
        edges = [np.ravel(intervals) for intervals in self.classes.values()]
        return np.array([np.searchsorted(own, seconds, "right") % 2 == 1 for own in edges]).reshape(-1, len(seconds)).T

    def unlabelled(self) -> Self:
        """Returns all of the recording's EEG on this side of the split, as if nobody had marked any of it."""
        nothing = np.zeros_like(self.seizure)
        return dataclasses.replace(self.in_context(), seizure=nothing, onsets=(), unknown=(), hard=(), classes={})

    def versions(self) -> list[Self]:
        """Returns the recording as it was recorded, and then its copies with artefacts."""
        return [dataclasses.replace(self, rows=rows) for rows in (self.rows, *self.copies)]

    def background(self) -> Self:
        """Returns the part that is not marked as a seizure."""
        return self.within(intervals_of(~self.seizure))

    def seizures(self) -> list[Interval]:
        """Returns the interval of each seizure, as far as it lies within `spans`."""
        seizures: list[Interval] = []
        for start, stop in intervals_of(self.seizure & mask_of(self.spans, self.seconds)):
            later_onsets = [onset for onset in self.onsets if start < onset < stop]
            seizures += itertools.pairwise([start, *later_onsets, stop])
        return seizures

    def in_context(self) -> Self:
        """Returns the part with the `unknown` time around it, so that it is scored as `detect` would score it."""
        if not self.unknown:
            return self
        return dataclasses.replace(self, spans=join_close(sorted([*self.spans, *self.unknown]), gap=0))

    def chunks(self, size: int = 300) -> Iterator[FeatureChunk]:
        """Yields all rows in order, at most `size` seconds at a time."""
        for run in self.runs:
            for start, stop in cut_up([run], size):
                yield FeatureChunk(run[0], start, self.rows.read(start, stop))

    def timeline(self, scores: np.ndarray, class_scores: Mapping[str, np.ndarray] | None = None) -> Timeline:
        """Returns scores for the whole recording, shaped (seconds,), beside its labels and with no decision made."""
        classes = {
            name: ClassScores(own, mask_of(self.classes.get(name, []), self.seconds))
            for name, own in (class_scores or {}).items()
        }
        if self.unknown:
            scores = np.where(mask_of(self.unknown, self.seconds), np.nan, scores)
        undecided = np.zeros_like(self.seizure)
        about = (self.name, self.clips, self.place, self.unmeasured)
        return Timeline(scores, self.seizure, self.spans, undecided, *about, classes)


Recordings = Sequence[RecordingFeatures]


def seconds_in(recordings: Sequence[RecordingFeatures], seizure: bool) -> int:
    """Returns how many seconds with features lie in seizures or, with `seizure=False`, in the background."""
    total = 0
    for recording in recordings:
        total += sum(int((recording.seizure[start:stop] == seizure).sum()) for start, stop in recording.runs)
    return total


def by_subject(recordings: Sequence[RecordingFeatures]) -> dict[str, list[RecordingFeatures]]:
    """Returns each subject's recordings, in the order in which they come."""
    grouped: dict[str, list[RecordingFeatures]] = {}
    for recording in recordings:
        grouped.setdefault(recording.subject, []).append(recording)
    return grouped


def identities_of(recordings: Sequence[RecordingFeatures]) -> set[str]:
    """Returns what a model notes of the recordings that it learns from, so as to know them again."""
    return {identity for recording in recordings for identity in recording.identities}


class Stretch(NamedTuple):
    """Some seconds, after their recording and the unbroken run that they lie in."""

    recording: RecordingFeatures
    run: Interval
    seconds: Interval


def stretches(recordings: Sequence[RecordingFeatures], kind: str) -> list[Stretch]:
    """Returns the stretches with features that are "seizure", "background", "hard", or of one of the `classes`."""
    found = []
    for recording in recordings:
        if kind == "background":
            wanted = intervals_of(~recording.seizure)
        elif kind == "seizure":
            wanted = recording.seizures()
        else:
            wanted = list(recording.hard if kind == "hard" else recording.classes.get(kind, []))
        found += [Stretch(recording, run, part) for run in recording.runs for part in intersect(wanted, [run])]
    return found
