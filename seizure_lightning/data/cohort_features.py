"""A cohort with its features, and the splits of its folds."""

import dataclasses
from collections.abc import Mapping, Sequence

import torch

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.identity import identities, twins
from seizure_lightning.cohort.in_time import in_order
from seizure_lightning.cohort.selection import usable_part
from seizure_lightning.cohort.timeline import places_on, timelines_of
from seizure_lightning.cohort.verdicts import unmeasured
from seizure_lightning.console import say, track
from seizure_lightning.data.folds import Fold
from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.data.sampling import stacked
from seizure_lightning.data.splits import SZCORE_STEPS, Split, by_seizure, by_steps, by_time
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.features.cache_upkeep import require_room
from seizure_lightning.intervals import SECONDS_PER_HOUR, Interval, subtract
from seizure_lightning.io.annotations.events import PATTERNS, SEIZURE, Event, first_second, seconds_of, seizure_seconds
from seizure_lightning.io.annotations.words import Words
from seizure_lightning.io.recordings.base import Recording


def _is_of(mark: Event, name: str) -> bool:
    """Returns whether a mark has this type, or one below it, as `sz_foc_ia` lies below `sz_foc`."""
    return f"{mark.type.casefold()}_".startswith(f"{name}_")


def _known_classes(names: Sequence[str], cohort: Cohort) -> tuple[str, ...]:
    """Returns the types of mark that some names mean, or raises an `InputError` for one that no mark has."""
    marks = [mark for entry in cohort.entries for mark in entry.marks if mark.is_seizure or mark.type in PATTERNS]
    classes = []
    for name in names:
        pattern = Words().type_of(name, is_free_text=False)
        classes.append(pattern if pattern in PATTERNS else name.casefold())
        if classes[-1] == SEIZURE or not any(_is_of(mark, classes[-1]) for mark in marks):
            types = sorted({mark.type for mark in marks} - {SEIZURE})
            raise InputError(
                f"data.classes names {name}, which is no further type of mark in {cohort.name}. It has: "
                f"{listing(types)}. A class is a type of seizure or a pattern ({', '.join(PATTERNS)})."
            )
    return tuple(dict.fromkeys(classes))


def _refuse_twins(entries: Sequence[Entry], contents: Mapping[str, str]) -> None:
    """Refuses a recording that stands under two subjects, given the digest of each one's samples by its name."""
    first_with: dict[str, Entry] = {}
    copies = [(first_with.setdefault(contents[entry.name], entry), entry) for entry in entries]
    for twin, entry in [*copies, *twins(entries)]:
        if twin.subject != entry.subject:
            raise InputError(
                f"{twin.name} and {entry.name} are the same recording under two subjects, so a fold would leak. "
                "Remove one."
            )


class CohortFeatures:
    """Checks that an extractor suits every recording of a cohort, and computes their features through the cache.

    Args:
        cohort: The recordings.
        extractor: Its channels and rate are resolved for the whole cohort.
        cache: Where the features are kept.
        device: Where they are computed.
        skip_bad: Whether to go on without the files that cannot be used, instead of raising an error.
        with_copies: Whether to compute the extractor's copies with artefacts too.
        classes: Further types of mark, whose intervals each recording is given.
    """

    def __init__(
        self,
        cohort: Cohort,
        extractor: Extractor,
        cache: FeatureCache,
        device: torch.device,
        skip_bad: bool = False,
        with_copies: bool = True,
        classes: Sequence[str] = (),
    ) -> None:
        if cohort.entries:
            extractor = extractor.resolve_for([entry.recording for entry in cohort.entries])
        self.cohort = usable_part(cohort, extractor.derive, skip_bad)
        self.places = {name: place for one in timelines_of(self.cohort) for name, place in places_on(one).items()}
        self.extractor = extractor
        self.classes = _known_classes(classes, self.cohort)
        self.cache = cache
        self.device = device
        self._copies = extractor.copies() if with_copies else []
        self._entries = {entry.name: entry for entry in self.cohort.entries}
        self._contents: dict[str, str] = {}
        self._computed: dict[str, RecordingFeatures] = {}

    def entries_of(self, folds: Sequence[Fold]) -> list[Entry]:
        """Returns the recordings on either side of some folds."""
        subjects = {subject for fold in folds for subject in fold.train + fold.test}
        return [entry for entry in self.cohort.entries if entry.subject in subjects]

    def entry(self, name: str) -> Entry:
        """Returns the recording called `name`."""
        return self._entries[name]

    def by_content(self, entries: Sequence[Entry]) -> dict[str, Entry]:
        """Returns the entries by their samples' digest, and refuses a recording that stands under two subjects."""
        if new := [entry for entry in entries if entry.name not in self._contents]:
            contents = {entry.name: self.cache.content(entry.recording) for entry in track(new, "Checksums")}
            _refuse_twins(entries, self._contents | contents)
            self._contents |= contents
        return {self._contents[entry.name]: entry for entry in reversed(entries)}

    def compute(self, entries: Sequence[Entry]) -> None:
        """Opens the features of these recordings, and computes those that the cache lacks."""
        entries = [entry for entry in entries if entry.name not in self._computed]
        if not entries:
            return
        hours = sum(entry.recording.recorded_seconds for entry in entries) / SECONDS_PER_HOUR
        say(f"Features of {len(entries)} recordings ({hours:.1f} h) of {self.cohort.name}, on {self.device}")
        self._fill_cache([entry.recording for entry in entries])
        for entry in track(entries, "Opening the features"):
            self._computed[entry.name] = self._features_of(entry)

    def _fill_cache(self, recordings: Sequence[Recording]) -> None:
        """Computes the features that the cache lacks, having said how much disk they take, or stops for lack of it."""
        extractors = [self.extractor, *self._copies]
        needed = self.cache.bytes_to_add(extractors, recordings, self.device)
        if needed > 0:
            require_room(self.cache.folder, needed)
            self.cache.fill(extractors, recordings, self.device)

    def _features_of(self, entry: Entry) -> RecordingFeatures:
        recording = entry.recording
        events = entry.events or []
        rows = self.cache.get(self.extractor, recording, self.device)
        if not rows.runs:
            warn(f"{recording.name} cannot be scored: it has no {self.extractor.min_seconds} s of good EEG in a row.")
        known, hard, _ = self.cohort.extent(entry)
        return RecordingFeatures(
            name=entry.name,
            subject=entry.subject,
            rows=rows,
            seizure=seizure_seconds(events, recording.seconds),
            spans=known,
            labelled=entry.events is not None,
            clips=recording.clips,
            onsets=[first_second(event.onset) for event in events],
            copies=[self.cache.get(copy, recording, self.device) for copy in self._copies],
            unknown=subtract(recording.runs(), known),
            hard=hard,
            place=self.places.get(entry.name),
            unmeasured=unmeasured(entry),
            identities=identities(recording),
            classes=self.classes_of(entry),
        )

    def classes_of(self, entry: Entry) -> dict[str, list[Interval]]:
        """Returns the seconds of a recording that each of the `classes` is marked in."""
        return {name: seconds_of(mark for mark in entry.marks if _is_of(mark, name)) for name in self.classes}

    def of_subjects(self, subjects: Sequence[str]) -> list[RecordingFeatures]:
        """Returns the features of these subjects' recordings, subject by subject."""
        place = {subject: index for index, subject in enumerate(subjects)}
        entries = [entry for entry in self.cohort.entries if entry.subject in place]
        entries.sort(key=lambda entry: place[entry.subject])
        self.compute(entries)
        return [self._computed[entry.name] for entry in entries]

    def _in_time(self, recordings: list[RecordingFeatures], protocol: str) -> list[RecordingFeatures]:
        """Returns one person's recordings from the earliest on. A protocol that trains on the past must know that."""
        ordered = in_order([self.entry(features.name) for features in recordings])
        if ordered is not None:
            return [self._computed[entry.name] for entry in ordered]
        if protocol == "patient_specific":
            return recordings
        raise InputError(
            f"Neither the start times nor the names of {listing((features.name for features in recordings), 4)} give "
            f"their order, so protocol={protocol} could train on the future. Number the files, as in rec-1 and rec-2."
        )

    def splits(
        self, fold: Fold, protocol: str, train_share: float, needs_labels: bool, steps: tuple[int, int] = SZCORE_STEPS
    ) -> list[Split]:
        """Returns a fold's one split or, for "patient_specific" and "time_series", the patient's several.

        Args:
            fold: The subjects on both sides.
            protocol: How a patient's time is divided, if the fold lies within one.
            train_share: The share of the background that "patient_time" trains on.
            needs_labels: Whether the model learns from marked seizures.
            steps: The seconds that "time_series" first trains on, and those that it tests on at a time.
        """
        recordings = self.of_subjects(fold.train)
        if protocol == "time_series":
            return by_steps(self._in_time(recordings, protocol), *steps, self.extractor.guard)
        if protocol == "patient_specific":
            return by_seizure(self._in_time(recordings, protocol), self.extractor.guard)
        if protocol == "patient_time":
            return [by_time(self._in_time(recordings, protocol), train_share, self.extractor.guard, needs_labels)]
        return [Split(recordings, self.of_subjects(fold.test))]

    def adapt(self, split: Split, seed: int) -> tuple[Extractor, Split]:
        """Returns the extractor with its open settings chosen on the training side, and the split with its rows."""
        if not self.extractor.adapts:
            return self.extractor, split
        extractor = self.extractor.adapted(*stacked(split.train, seed))

        def with_new_rows(features: RecordingFeatures) -> RecordingFeatures:
            rows = self.cache.get(extractor, self.entry(features.name).recording, self.device)
            return dataclasses.replace(features, rows=rows)

        return extractor, Split(list(map(with_new_rows, split.train)), list(map(with_new_rows, split.test)))
