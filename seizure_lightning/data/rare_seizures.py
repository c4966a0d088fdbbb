"""Drawing training crops when seizures are rare, and most people in a cohort have none."""

import dataclasses
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.data.recording_features import RecordingFeatures, by_subject, seconds_in
from seizure_lightning.data.sampling import Batches, Draw, Place, RandomCrops, Recordings

NO_GROUP = -1  #: stands for a subject whom every member of an ensemble learns from
_NEARLY_ALL = 0.85  # of the background


class HardPlace(NamedTuple):
    """A second of background that a model took for a seizure."""

    recording: int  #: `key_of` its recording
    version: int  #: as numbered by `versions`
    second: int


def key_of(recording: RecordingFeatures) -> int:
    """Returns a number for a recording, which a checkpoint can hold without naming anyone."""
    return zlib.crc32(recording.name.encode(errors="replace"))


def versions(recording: RecordingFeatures) -> list[RecordingFeatures]:
    """Returns the recording as it was recorded, and then its copies with artefacts."""
    return [dataclasses.replace(recording, rows=rows) for rows in (recording.rows, *recording.copies)]


def subject_groups(recordings: Recordings, count: int, seed: int) -> dict[str, int]:
    """Deals the subjects into `count` groups, those with seizures first, so that each group gets its share of them.

    Seizures are too scarce to withhold without need. So patients are given `NO_GROUP` if people without seizures supply
    nearly all the background, and so is a cohort's only patient. With fewer subjects than groups, everyone is.
    """
    grouped = by_subject(recordings)
    if count < 2 or len(grouped) < count:
        return dict.fromkeys(grouped, NO_GROUP)
    shuffled = np.random.default_rng(seed).permutation(sorted(grouped)).tolist()
    patients = [subject for subject in shuffled if seconds_in(grouped[subject], seizure=True)]
    others = [subject for subject in shuffled if subject not in patients]
    groups = {subject: place % count for place, subject in enumerate(patients + others)}

    of_others = sum(seconds_in(grouped[subject], seizure=False) for subject in others)
    others_suffice = len(others) >= count and of_others >= _NEARLY_ALL * seconds_in(recordings, seizure=False)
    if others_suffice or len(patients) == 1:
        groups |= dict.fromkeys(patients, NO_GROUP)
    return groups


def _any_of(draws: Sequence[Draw]) -> Draw:
    return lambda rng: draws[int(rng.integers(len(draws)))](rng)


@dataclass(frozen=True)
class RareSeizureCrops(RandomCrops):
    """Crops from four sources, within each of which all subjects count alike.

    A batch is crops (batch, length, ...), their labels (batch, length), their subjects' groups (batch,), and whether
    those subjects have seizures (batch,).

    Attributes:
        seizure_share: The share of the crops from around a seizure.
        patient_share: That from anywhere in the recordings of people with seizures. With None they have no share of
            their own, and count among the rest.
        hard_share: That from around the `hard` places, once there are any. The rest is from people without seizures.
        hard: The background that a model found hardest.
        groups: The number of groups for `subject_groups`.
    """

    seizure_share: float = 0.35
    patient_share: float | None = 0.2
    hard_share: float = 0.25
    hard: Sequence[HardPlace] = ()
    groups: int = 1

    def places(self, recordings: Recordings) -> Draw:
        """Returns a function that draws the place of one crop."""
        anywhere = RandomCrops(self.length, self.batch_size)
        around_seizures = RandomCrops(self.length, self.batch_size, seizure_share=1)
        seizures = []
        patients: list[Draw] = []
        others: list[Draw] = []
        for of_subject in by_subject([recording for recording in recordings if recording.runs]).values():
            all_versions = [version for recording in of_subject for version in versions(recording)]
            if seconds_in(of_subject, seizure=True):
                seizures.append(around_seizures.places(all_versions))
            has_own_share = self.patient_share is not None and seconds_in(of_subject, seizure=True)
            (patients if has_own_share else others).append(anywhere.places(all_versions))

        hard = self._hard_draws(recordings)
        hard_share = self.hard_share if hard else 0
        patient_share = self.patient_share or 0
        other_share = 1 - self.seizure_share - patient_share - hard_share
        sources = [
            (seizures, self.seizure_share),
            (patients, patient_share),
            (hard, hard_share),
            (others or patients, other_share),
        ]
        draws = [_any_of(draws) for draws, _ in sources if draws]
        limits = np.cumsum([share for draws, share in sources if draws])
        return lambda rng: draws[np.searchsorted(limits, rng.random() * limits[-1])](rng)

    def _hard_draws(self, recordings: Recordings) -> list[Draw]:
        """Returns a draw for each hard place that lies in these recordings."""
        by_key = {key_of(recording): versions(recording) for recording in recordings}

        def around(recording: RecordingFeatures, run: tuple[int, int], second: int) -> Draw:
            def draw(rng: np.random.Generator) -> Place:
                first = second - int(rng.integers(self.length // 4, self.length - self.length // 4))
                return Place(recording, run, max(run[0], min(first, run[1] - self.length)))

            return draw

        draws = []
        for key, version, second in self.hard:
            for recording in by_key.get(key, [])[version : version + 1]:
                draws += [around(recording, run, second) for run in recording.runs if run[0] <= second < run[1]]
        return draws

    def more_about(self, places: Sequence[Place]) -> list[Tensor]:
        """Returns what a subclass adds to the batch of these places."""
        return []

    def batches(self, recordings: Recordings, seed: int) -> Batches:
        """Returns batches whose crops are drawn anew in each epoch."""
        draw = self.places(recordings)
        group_of = subject_groups(recordings, self.groups, seed)
        patients = {recording.subject for recording in recordings if recording.seizures()}

        def get(epoch: int, index: int) -> tuple[Tensor, ...]:
            places, crops, labels = self.drawn(draw, seed, epoch, index)
            subjects = [place.recording.subject for place in places]
            groups = torch.tensor([group_of[subject] for subject in subjects])
            of_patient = torch.tensor([subject in patients for subject in subjects])
            return crops, labels, groups, of_patient, *self.more_about(places)

        return Batches(self.count(recordings), get)


@dataclass(frozen=True)
class LoopedCrops(RareSeizureCrops):
    """Crops of raw EEG. A run that is shorter than a crop is repeated whole, since one repeated second is a rhythm."""

    def drawn(self, draw: Draw, *seeds: int) -> tuple[list[Place], Tensor, Tensor]:
        """Returns the places, the crops and the labels of one batch."""
        places, crops, labels = super().drawn(draw, *seeds)
        for index, (_, run, first) in enumerate(places):
            if run[1] - first < self.length:
                looped = torch.arange(self.length) % (run[1] - first)
                crops[index], labels[index] = crops[index, looped], labels[index, looped]
        return places, crops, labels
