"""The built-in features by name, and `extract_features`, which computes them for one recording."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from seizure_lightning.devices import pick_device
from seizure_lightning.errors import InputError, require_choice
from seizure_lightning.features.bandpower import BandPower
from seizure_lightning.features.base import Extractor
from seizure_lightning.features.combined import Combined, share_out
from seizure_lightning.features.legmm import LogEuclidean
from seizure_lightning.features.multiband import Multiband
from seizure_lightning.features.raw import Raw
from seizure_lightning.features.samples import BandRMS, BandSamples, Segments
from seizure_lightning.features.scalp import ScalpChannels
from seizure_lightning.features.shape import FeatureShape
from seizure_lightning.features.waves import Waves
from seizure_lightning.features.windows import WindowFeatures
from seizure_lightning.io.recordings.readers import read_recording

#: The same choices, with the same settings, as the config's group `features`.
PRESETS: dict[str, Extractor] = {
    "smm": WindowFeatures(),
    "samples": BandSamples(),
    "wide": BandSamples(band=(1, 80), scale="robust", sfreq=200, notch=(50, 60)),
    "rms": BandRMS(),
    "segments": Segments(notch=(50, 60)),
    "raw": Raw(),
    "legmm": LogEuclidean(),
    "lecm": LogEuclidean(use="lecm"),
    "bandpower": BandPower(),
    "multiband": Multiband(),
    "scalp": ScalpChannels(),
    "waves": Waves(),
}


#: A name in `PRESETS`, an extractor, or a list of them.
FeatureChoice = str | Extractor | Sequence[str | Extractor]


def make_extractor(features: FeatureChoice, **settings: Any) -> Extractor:
    """Returns the extractor that `features` names or is. Each of the `settings` goes to the parts that have it."""
    parts = []
    listed = features if isinstance(features, list | tuple) else [features]
    for part in listed:
        if isinstance(part, str):
            require_choice("features", part, PRESETS)
        elif not isinstance(part, Extractor):
            raise InputError(f"features={part!r} is no name, extractor or list. Give a class with (), as in Mine().")
        parts.append(PRESETS[part] if isinstance(part, str) else part)
    for part in parts:
        part.require_only_fields()
    by_part = share_out(settings, [part.settings() for part in parts])
    parts = [dataclasses.replace(part, **own) for part, own in zip(parts, by_part)]
    return parts[0] if len(parts) == 1 else Combined(of=parts)


@dataclass(frozen=True)
class Features:
    """The features of one recording.

    Attributes:
        values: One row for each second, shaped (seconds, ...). A second that cannot be scored is NaN.
        names: The name of each entry along the last axis of `values`.
        channels: The EEG channels that they were computed from.
        sfreq: The rate in Hz at which the EEG was read.
    """

    values: np.ndarray
    names: list[str]
    channels: list[str]
    sfreq: int


def extract_features(
    recording: Any, features: FeatureChoice = "smm", *, device: str = "auto", **settings: Any
) -> Features:
    """Computes one row of features for each second of a recording.

    Args:
        recording: A recording, a path, or an `mne.io.Raw`.
        features: A name in `PRESETS`, such as "smm", "bandpower" or "scalp", an extractor, or a list of them.
        device: "cpu", "cuda" or "auto".
        **settings: The keys under `features` in the config, such as `band="theta"`.
    """
    recording = read_recording(recording)
    extractor = make_extractor(features, **settings).resolve_for([recording])
    if extractor.adapts:
        raise InputError("These features need focal channels. Name them, as in focal=['F3', 'C3', 'Cz'].")
    values = None
    for chunk in extractor.stream(recording, pick_device(device)):
        if values is None:
            values = np.full((recording.seconds, *chunk.rows.shape[1:]), np.nan, np.float32)
        values[chunk.first : chunk.first + len(chunk.rows)] = chunk.rows.cpu().numpy()
    if values is None:
        raise InputError(
            f"{recording.name} is flat, or has no {extractor.min_seconds} s of unbroken EEG. Give a longer recording."
        )
    names = FeatureShape(values.shape[1:], extractor).names
    return Features(values, names, extractor.derive(recording).channels, extractor.rate)
