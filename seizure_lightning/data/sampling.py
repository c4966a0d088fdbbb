"""Ways to draw batches from recordings' features. Every batch follows from the seed and the epoch alone."""

import bisect
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.data.recording_features import (
    RecordingFeatures,
    Recordings,
    Stretch,
    by_subject,
    seconds_in,
    stretches,
)
from seizure_lightning.errors import InputError
from seizure_lightning.intervals import Interval, cut_up, mask_of, total_length

#: The share of the background that is drawn from detections which a reader rejected, if there are any.
REJECTED_SHARE = 0.25
_MOST_VALUES_IN_MEMORY = 8_000_000  # of a sampling's examples; more are read from disk for each batch


class Batches(NamedTuple):
    """The batches of a sampling.

    Attributes:
        size: The number of batches in an epoch.
        get: Returns a batch, given the epoch and the batch's index within it.
    """

    size: int
    get: Callable[[int, int], Any]


class Sampling(Protocol):
    """Anything that makes batches of recordings. A detector's `sampling` is the one that it learns from."""

    def batches(self, recordings: Recordings, seed: int, /) -> Batches:
        """Returns the batches of these recordings."""


class Place(NamedTuple):
    """Where a sequence begins: at the second `first`, in or just before the unbroken interval `run`."""

    recording: RecordingFeatures
    run: Interval
    first: int


Draw = Callable[[np.random.Generator], Place]
Detail = Callable[[Sequence[Place]], Tensor]  #: says something of each crop in a batch


def read_padded(recording: RecordingFeatures, run: Interval, first: int, length: int) -> Tensor:
    """Returns `length` rows from the second `first`. Beyond the ends of `run`, the nearest row is repeated."""
    start = max(first, run[0])
    stop = min(first + length, run[1])
    rows = recording.rows.read(start, stop)
    if len(rows) == length:
        return rows
    nearest = (torch.arange(first, first + length) - start).clamp(0, len(rows) - 1)
    return rows[nearest]


class _OnDisk:
    """Sequences that are read only when they are indexed, like a tensor (n, length, ...)."""

    def __init__(self, places: Sequence[Place], length: int) -> None:
        self._places = places
        self._length = length

    @property
    def fitting_in_memory(self) -> int:
        """How many of the sequences may be held at once."""
        return max(2, _MOST_VALUES_IN_MEMORY // self[torch.tensor([0])].numel())

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, chosen: Tensor) -> Tensor:
        places: list[Place] = [self._places[index] for index in chosen.tolist()]
        return torch.stack([read_padded(*place, self._length) for place in places])


def _shuffled(inputs: Tensor | _OnDisk, labels: Tensor, batch_size: int, seed: int) -> Batches:
    """Returns batches of some examples, in a new order each epoch."""
    orders: dict[int, Sequence[Tensor]] = {}

    def get(epoch: int, index: int) -> tuple[Tensor, Tensor]:
        if epoch not in orders:
            orders.clear()
            permutation = np.random.default_rng([seed, epoch]).permutation(len(inputs))
            orders[epoch] = torch.from_numpy(permutation).split(int(batch_size))
        chosen = orders[epoch][index]
        return inputs[chosen], labels[chosen]

    return Batches(math.ceil(len(inputs) / batch_size), get)


class _Places:
    """Numbers some places, which are given as stretches of the seconds at which they begin."""

    def __init__(self, starts: Sequence[Stretch]) -> None:
        self._starts = starts
        self._places_before = [0, *itertools.accumulate(stop - start for _, _, (start, stop) in starts)]
        self.size = self._places_before[-1]
        if self.size == 0:
            raise InputError("The training data has no usable background. Add recordings, or relax data.subjects.")

    @classmethod
    def fitting(cls, recordings: Recordings, length: int) -> Self:
        """Returns every place at which `length` seconds fit into a run. If no run is so long, each has one place."""
        runs = [(recording, run) for recording in recordings for run in recording.runs]
        starts = [Stretch(one, run, (run[0], run[1] - length + 1)) for one, run in runs if run[1] - run[0] >= length]
        return cls(starts or [Stretch(one, run, (run[0], run[0] + 1)) for one, run in runs])

    @classmethod
    def before(cls, wanted: Sequence[Stretch], seconds: int) -> Self:
        """Returns the places that begin so many seconds before any second of some stretches."""
        return cls([Stretch(one, run, (start - seconds, stop - seconds)) for one, run, (start, stop) in wanted])

    def draw(self, rng: np.random.Generator) -> Place:
        """Returns any of the places."""
        return self[int(rng.integers(self.size))]

    def __getitem__(self, number: int) -> Place:
        index = bisect.bisect_right(self._places_before, number) - 1
        recording, run, (first, _) = self._starts[index]
        return Place(recording, run, first + int(number - self._places_before[index]))


@dataclass(frozen=True)
class BalancedSequences:
    """The sampling of Furui et al. (2024): seizures cut into sequences, and as many sequences of random background.

    A batch is sequences (batch, length, ...) and their labels (batch,). Each patient gives the background for their
    own seizures, as far as they have any. A seizure shorter than `length` seconds gives one sequence, centred on it.
    """

    length: int
    batch_size: int = 32

    def draw(self, recordings: Recordings, seed: int) -> tuple[Tensor, Tensor]:
        """Returns all sequences (n, length, ...) and their labels (n,). Without a seizure, one batch is drawn."""
        sequences, labels = self._on_disk(recordings, seed)
        return sequences[torch.arange(len(labels))], labels

    def sample(self, recordings: Recordings, seed: int) -> tuple[Tensor, Tensor]:
        """Returns what `draw` does or, if that would be too much for the memory, an even selection of it."""
        sequences, labels = self._on_disk(recordings, seed)
        count = min(len(sequences), sequences.fitting_in_memory)
        chosen = torch.linspace(0, len(sequences) - 1, count, dtype=torch.float64).round().long()
        return sequences[chosen], labels[chosen]

    def _on_disk(self, recordings: Recordings, seed: int) -> tuple[_OnDisk, Tensor]:
        rng = np.random.default_rng(seed)
        seizures: list[Place] = []
        background: list[Place] = []
        for of_subject in by_subject(recordings).values():
            found = [place for seizure in stretches(of_subject, "seizure") for place in self._cut_up(seizure)]
            seizures += found
            free = [run for recording in of_subject for run in recording.background().runs]
            if any(stop - start >= self.length for start, stop in free):
                background += self._background_sequences(of_subject, len(found), rng)
        if seconds_in(recordings, seizure=False):
            wanted = len(seizures) or self.batch_size
            background += self._background_sequences(recordings, wanted - len(background), rng)
        labels = torch.tensor([1] * len(seizures) + [0] * len(background))
        return _OnDisk(seizures + background, self.length), labels

    def _cut_up(self, seizure: Stretch) -> list[Place]:
        onset, end = seizure.seconds
        centred = (onset + end - self.length) // 2
        starts = range(onset, end - self.length + 1, self.length) or [centred]
        return [Place(seizure.recording, seizure.run, start) for start in starts]

    def _background_sequences(self, recordings: Recordings, count: int, rng: np.random.Generator) -> list[Place]:
        if count == 0:
            return []
        places = _Places.fitting([recording.background() for recording in recordings], self.length)
        chosen = rng.choice(places.size, count, replace=count > places.size)
        drawn = [places[number] for number in chosen]
        if rejected := stretches(recordings, "hard"):
            for index in range(math.ceil(REJECTED_SHARE * count)):
                recording, _, (start, stop) = rejected[rng.integers(len(rejected))]
                first = int(rng.integers(start, max(start, stop - self.length) + 1))
                drawn[index] = Place(recording, (start, stop), first)
        return drawn

    def batches(self, recordings: Recordings, seed: int) -> Batches:
        """Returns one draw, shuffled in each epoch. It is held in memory only if it is small."""
        sequences, labels = self._on_disk(recordings, seed)
        is_small = len(sequences) <= sequences.fitting_in_memory
        return _shuffled(sequences[torch.arange(len(labels))] if is_small else sequences, labels, self.batch_size, seed)


@dataclass(frozen=True)
class AllSeconds:
    """Single rows (batch, 1, ...) and their labels (batch,), in the proportions that the recordings have."""

    batch_size: int

    def batches(self, recordings: Recordings, seed: int) -> Batches:
        """Returns the rows of `stacked`, held in memory and shuffled in each epoch."""
        rows, seizure = stacked(recordings, seed)
        return _shuffled(rows.unsqueeze(1), torch.from_numpy(seizure).long(), self.batch_size, seed)


def _any_of(draws: Sequence[Draw]) -> Draw:
    return lambda rng: draws[int(rng.integers(len(draws)))](rng)


@dataclass(frozen=True)
class RandomCrops:
    """Crops (batch, length, ...) with a label for each second (batch, length), read from disk as they are needed.

    Attributes:
        length: The seconds in a crop.
        batch_size: The crops in a batch.
        per_epoch: The batches in an epoch. By default there are as many as cover the data once.
        seizure_share: The share of the crops that is drawn from around a seizure, however rare seizures are.
        by_person: Whether every person is drawn equally often, however long their EEG is, and with their copies.
        patient_share: With `by_person`, the share that is drawn from anywhere in the people with seizures, so that a
            network cannot tell the classes apart by their equipment. The rest is then from the other people.
        labelled_second: If set, a crop is drawn for this second of it, and has that second's label alone (batch,).
        looped: Whether a run that is shorter than a crop is repeated whole. In raw EEG, a repeated row is a rhythm.
        tells_patients: Whether the labels are followed by whether each crop's person has seizures, shaped (batch,).
        class_share: If the recordings have `classes`, the share of the crops from around their marks. A batch then
            ends with their labels, which have a last axis of classes.
    """

    length: int
    batch_size: int
    per_epoch: int | None = None
    seizure_share: float = 0.0
    by_person: bool = False
    patient_share: float | None = None
    labelled_second: int | None = None
    looped: bool = False
    tells_patients: bool = False
    class_share: float = 0.0

    def batches(self, recordings: Recordings, seed: int) -> Batches:
        """Returns batches whose crops are drawn anew in each epoch."""
        draw = self._draw(recordings)
        details = self.details(recordings, seed)
        seconds = sum(total_length(recording.runs) for recording in recordings)

        def get(epoch: int, index: int) -> tuple[Tensor, ...]:
            rng = np.random.default_rng([seed, epoch, index])
            places = [draw(rng) for _ in range(min(self.batch_size, seconds))]
            labels = self._of_crops([place.recording.seizure[self._seconds(place)] for place in places])
            return self._read(places), labels, *(detail(places) for detail in details)

        return Batches(self.per_epoch or math.ceil(seconds / self.length / self.batch_size), get)

    def details(self, recordings: Recordings, seed: int) -> list[Detail]:
        """Returns what a batch holds after its labels."""
        patients = {recording.subject for recording in recordings if recording.seizures()}

        def is_patient(places: Sequence[Place]) -> Tensor:
            return torch.tensor([place.recording.subject in patients for place in places])

        def class_labels(places: Sequence[Place]) -> Tensor:
            return self._of_crops([place.recording.in_classes(np.r_[self._seconds(place)]) for place in places])

        wanted = [(is_patient, self.tells_patients), (class_labels, self.class_share > 0 and recordings[0].classes)]
        return [detail for detail, is_wanted in wanted if is_wanted]

    def sources(self, recordings: Recordings) -> list[tuple[list[Draw], float]]:
        """Returns the sources of crops that have a share of their own, each with a draw for each of its people."""
        patients = [own for own in self._people(recordings) if seconds_in(own, seizure=True)]
        sources = [([self._around(stretches(own, "seizure")) for own in patients], self.seizure_share)]
        if self.patient_share is not None:
            sources.append((self._anywhere_in(patients), self.patient_share))
        for name in recordings[0].classes:
            of_people = [marks for own in self._people(recordings) if (marks := stretches(own, name))]
            sources.append((list(map(self._around, of_people)), self.class_share / len(recordings[0].classes)))
        return sources

    def _draw(self, recordings: Recordings) -> Draw:
        """Returns a function that draws the place of one crop."""
        people = self._people(recordings)
        others = [own for own in people if self.patient_share is None or not seconds_in(own, seizure=True)]
        sources = [(draws, share) for draws, share in self.sources(recordings) if draws and share > 0]
        rest = _any_of(self._anywhere_in(others or people))
        if not sources:
            return rest
        by_source = [*(_any_of(draws) for draws, _ in sources), rest]
        limits = list(itertools.accumulate(share for _, share in sources))
        return lambda rng: by_source[bisect.bisect_left(limits, rng.random())](rng)

    def _people(self, recordings: Recordings) -> list[Recordings]:
        """Returns the recordings in groups that are drawn equally often."""
        if not self.by_person:
            return [recordings]
        people = by_subject([recording for recording in recordings if recording.runs]).values()
        return [[version for recording in own for version in recording.versions()] for own in people]

    def _anywhere_in(self, people: Sequence[Recordings]) -> list[Draw]:
        if self.labelled_second is None:
            return [self._anywhere(own) for own in people]
        return [self._anywhere(own) for own in people if seconds_in(own, seizure=False)]

    def _anywhere(self, recordings: Recordings) -> Draw:
        """Returns a draw from all of some recordings or, for a `labelled_second`, from their background."""
        rejected = stretches(recordings, "hard")
        around_rejected = self._around(rejected)
        if self.labelled_second is None:
            places = _Places.fitting(recordings, self.length)
        else:
            places = _Places.before(stretches(recordings, "background"), self.labelled_second)

        def draw(rng: np.random.Generator) -> Place:
            if rejected and rng.random() < REJECTED_SHARE:
                return around_rejected(rng)
            return places.draw(rng)

        return draw

    def _around(self, wanted: Sequence[Stretch]) -> Draw:
        """Returns a draw of crops that overlap one of some stretches, or whose `labelled_second` lies in it."""
        if wanted and self.labelled_second is not None:
            return _Places.before(wanted, self.labelled_second).draw

        def draw(rng: np.random.Generator) -> Place:
            recording, run, (start, stop) = wanted[int(rng.integers(len(wanted)))]
            return self.within(recording, run, int(rng.integers(start - self.length + 1, stop)))

        return draw

    def within(self, recording: RecordingFeatures, run: Interval, first: int) -> Place:
        """Returns the place of the crop that begins nearest to the second `first`, and lies within the run."""
        return Place(recording, run, max(run[0], min(first, run[1] - self.length)))

    def _seconds(self, place: Place) -> slice | np.ndarray:
        """Returns the second of the recording that each row of a crop comes from, as a slice if they lie in a row."""
        _, (start, stop), first = place
        if start <= first <= stop - self.length:
            return slice(first, first + self.length)
        if self.looped:
            return first + np.arange(self.length) % (stop - first)
        return np.arange(first, first + self.length).clip(start, stop - 1)

    def _of_crops(self, labels: Sequence[np.ndarray]) -> Tensor:
        """Returns the labels that crops are given, of those of each one's seconds (length, ...)."""
        by_second = torch.from_numpy(np.array(labels, np.int64))
        return by_second if self.labelled_second is None else by_second[:, self.labelled_second]

    def _read(self, places: Sequence[Place]) -> Tensor:
        """Returns the crops at some places, which are read straight into one tensor."""
        crops = np.empty((len(places), self.length, *places[0].recording.rows.shape), np.float32)
        for crop, place in zip(crops, places):
            seconds = self._seconds(place)
            if isinstance(seconds, slice):
                place.recording.rows.read_into(crop, seconds.start)
            else:
                crop[:] = place.recording.rows.read(seconds.min(), seconds.max() + 1).numpy()[seconds - seconds.min()]
        return torch.from_numpy(crops)


@dataclass(frozen=True)
class EveryChunk:
    """One pass over all the data. A batch is consecutive rows (seconds, ...) of one class, and that class's number.

    Attributes:
        classes: Returns the class of each second of a recording, shaped (seconds,). By default, 1 is a seizure.
        size: The most seconds in a batch.
    """

    classes: Callable[[RecordingFeatures], np.ndarray] = operator.attrgetter("seizure")
    size: int = 120

    def batches(self, recordings: Recordings, seed: int) -> Batches:
        """Returns the same batches in every epoch."""
        chunks = []
        for recording in recordings:
            classes = self.classes(recording)
            for run_start, run_stop in recording.runs:
                changes = run_start + 1 + np.flatnonzero(np.diff(classes[run_start:run_stop]))
                of_one_class = itertools.pairwise([run_start, *changes.tolist(), run_stop])
                for start, stop in cut_up(of_one_class, self.size):
                    chunks.append((recording, start, stop, int(classes[start])))

        def get(epoch: int, index: int) -> tuple[Tensor, int]:
            recording, start, stop, number = chunks[index]
            return recording.rows.read(start, stop), number

        return Batches(len(chunks), get)


class NoBatches:
    """One empty batch in each epoch. It keeps Lightning's loop going for a model that was fitted in one call."""

    def batches(self, recordings: Recordings, seed: int) -> Batches:
        """Returns the empty batch."""
        return Batches(1, lambda epoch, index: ())


def stacked(recordings: Recordings, seed: int, most: int = 200_000) -> tuple[Tensor, np.ndarray]:
    """Returns all rows (seconds, ...) and whether each is a seizure (seconds,), for a fit in one call.

    If there are more than `most` seconds of background, about that many are drawn at random, beside those of
    rejected detections. The same holds for the seconds of seizures.
    """
    rng = np.random.default_rng(seed)
    background_share = most / max(seconds_in(recordings, seizure=False), 1)
    seizure_share = most / max(seconds_in(recordings, seizure=True), 1)
    rows = []
    labels = []
    for recording in recordings:
        always_kept = mask_of(recording.hard, recording.seconds)
        for chunk in recording.chunks():
            seconds = slice(chunk.first, chunk.first + len(chunk.rows))
            seizure = recording.seizure[seconds]
            kept = always_kept[seconds] | (
                rng.random(len(seizure)) < np.where(seizure, seizure_share, background_share)
            )
            rows.append(chunk.rows[kept])
            labels.append(seizure[kept])
    return torch.cat(rows), np.concatenate(labels)
