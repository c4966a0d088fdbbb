"""The training crops of `scalp`, each with its background, and the search for the hardest background to draw."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from seizure_lightning.data.recording_features import RecordingFeatures, Recordings, by_subject, seconds_in, stretches
from seizure_lightning.data.sampling import Detail, Draw, Place, RandomCrops, read_padded
from seizure_lightning.features.cache import Rows
from seizure_lightning.features.scalp.columns import PLANTED, background_of
from seizure_lightning.intervals import SECONDS_PER_HOUR, Interval, cut_up, intersect, intervals_of

NO_GROUP = -1  #: stands for a subject whom every member of an ensemble learns from
_NEARLY_ALL = 0.85  # of the background
_SHARING = 600  # seconds whose crops share a background

_MOST_SECONDS = 30 * SECONDS_PER_HOUR  # that are searched in one round, drawn at random
_PIECE = 600  # seconds that are scored at once
_STRETCH = 20  # seconds that give one candidate
_SMOOTH = 7  # seconds; briefer evidence makes no alarm
_BESIDE_A_MARK = 10  # seconds beside a seizure that are not searched, since marks are not exact
_HARD_SHARE = 0.04  # of the candidates
_FEWEST_HARD = 8


class HardPlace(NamedTuple):
    """A second of background that a model took for a seizure."""

    recording: int  #: `key_of` its recording
    version: int  #: as numbered by `RecordingFeatures.versions`
    second: int


def key_of(recording: RecordingFeatures) -> int:
    """Returns a number for a recording, which a checkpoint can hold without naming anyone."""
    return zlib.crc32(recording.name.encode(errors="replace"))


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


@lru_cache(maxsize=8192)
def _background_in(rows: Rows, stretches: tuple[Interval, ...]) -> Tensor:
    read = torch.cat([rows.read(*stretch) for stretch in stretches] or [torch.empty(0, *rows.shape)])
    return background_of(read[read[..., PLANTED].amax(1) == 0])


def background_near(recording: RecordingFeatures, second: int) -> Tensor:
    """Returns the background (slots, compared columns) of the ten minutes in which a second lies."""
    start = max(0, min(second // _SHARING * _SHARING, recording.seconds - _SHARING))
    free = [(start + low, start + high) for low, high in intervals_of(~recording.seizure[start : start + _SHARING])]
    return _background_in(recording.rows, tuple(intersect(recording.runs, free)))


@dataclass(frozen=True)
class ScalpCrops(RandomCrops):
    """Batches that end with the subjects' groups (batch,), and with backgrounds (batch, 1, slots, compared columns).

    Attributes:
        hard: The background that the model has found hardest.
        hard_share: The share of the crops that is drawn from around those places, once there are any.
        groups: The number of groups for `subject_groups`.
    """

    seizure_share: float = 0.4
    by_person: bool = True
    patient_share: float | None = 0.15
    tells_patients: bool = True
    hard: Sequence[HardPlace] = ()
    hard_share: float = 0.25
    groups: int = 1

    def sources(self, recordings: Recordings) -> list[tuple[list[Draw], float]]:
        """Returns the sources of all crops, and a draw for each hard place that lies in these recordings."""
        by_key = {key_of(recording): recording.versions() for recording in recordings}
        hard: list[Draw] = [
            partial(self._near, recording, run, second)
            for key, version, second in self.hard
            for recording in by_key.get(key, [])[version : version + 1]
            for run in recording.runs
            if run[0] <= second < run[1]
        ]
        return [*super().sources(recordings), (hard, self.hard_share)]

    def _near(self, recording: RecordingFeatures, run: Interval, second: int, rng: np.random.Generator) -> Place:
        """Returns the place of a crop that has this second in its middle half."""
        return self.within(recording, run, second - int(rng.integers(self.length // 4, self.length - self.length // 4)))

    def details(self, recordings: Recordings, seed: int) -> list[Detail]:
        """Returns whether a crop's person has seizures, their group, and the crop's background."""
        group_of = subject_groups(recordings, self.groups, seed)
        return [
            *super().details(recordings, seed),
            lambda places: torch.tensor([group_of[place.recording.subject] for place in places]),
            lambda places: torch.stack([background_near(place.recording, place.first) for place in places])[:, None],
        ]


def hardest_places(
    recordings: Sequence[RecordingFeatures], evidence_of: Callable[[Tensor], np.ndarray], rng: np.random.Generator
) -> list[HardPlace]:
    """Returns the places in the background, and in its copies with artefacts, where the evidence is highest.

    Those of rejected detections come with them.

    Args:
        recordings: The training recordings.
        evidence_of: Returns the evidence (seconds,) for rows (seconds, ...).
        rng: Chooses the part to search, if there is too much.
    """
    pieces = []
    for recording in recordings:
        background = recording.without(recording.seizures(), _BESIDE_A_MARK)
        for number, version in enumerate(background.versions()):
            pieces += [(version, number, start, stop) for start, stop in cut_up(version.runs, _PIECE)]

    candidates = []
    searched = 0
    for index in rng.permutation(len(pieces)):
        version, number, start, stop = pieces[index]
        evidence = uniform_filter1d(evidence_of(version.rows.read(start, stop)), _SMOOTH)
        for low, high in cut_up([(0, stop - start)], _STRETCH):
            top = low + int(evidence[low:high].argmax())
            candidates.append((float(evidence[top]), HardPlace(key_of(version), number, start + top)))
        searched += stop - start
        if searched >= _MOST_SECONDS:
            break
    candidates.sort(reverse=True)
    hardest = [place for _, place in candidates[: max(_FEWEST_HARD, int(_HARD_SHARE * len(candidates)))]]
    for recording, _, rejected in stretches(recordings, "hard"):
        hardest += [HardPlace(key_of(recording), 0, (start + stop) // 2) for start, stop in cut_up([rejected], _SMOOTH)]
    return hardest


def crop_around(recording: RecordingFeatures, second: int, length: int) -> Tensor:
    """Returns `length` rows with this second in their middle."""
    run = next((start, stop) for start, stop in recording.runs if start <= second < stop)
    return read_padded(recording, run, second - length // 2, length)
