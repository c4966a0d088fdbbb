"""Finding the background that a model most nearly takes for a seizure."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from seizure_lightning.data.recording_features import RecordingFeatures, stretches
from seizure_lightning.data.sampling import read_padded
from seizure_lightning.intervals import SECONDS_PER_HOUR, cut_up
from seizure_lightning.models.scalp.crops import HardPlace, key_of

_MOST_SECONDS = 30 * SECONDS_PER_HOUR  # that are searched in one round, drawn at random
_PIECE = 600  # seconds that are scored at once
_STRETCH = 20  # seconds that give one candidate
_SMOOTH = 7  # seconds; briefer evidence makes no alarm
_BESIDE_A_MARK = 10  # seconds beside a seizure that are not searched, since marks are not exact
_HARD_SHARE = 0.04  # of the candidates
_FEWEST_HARD = 8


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
