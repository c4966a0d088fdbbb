"""What `model=unet` reads: the EEG of any 10-20 channels, each beside its place and its usual spectrum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.errors import InputError, require_count, require_number, warn
from seizure_lightning.features.background import low_quantile, rolling
from seizure_lightning.features.base import Extractor, FeatureChunk
from seizure_lightning.features.block import Block
from seizure_lightning.features.causal import AgainstThePast, Step
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import parse
from seizure_lightning.io.montage import Derivation
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.ops.bands import LEAST_POWER, band_matrices, has_signal, log_band_power
from seizure_lightning.ops.filters import Band, band_edges

RATE = 64  #: Hz
EDGES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 29)  #: of the background's bands, in Hz
#: A row has a slot for each of these pairs. The second half lies opposite the first.
SLOTS = (
    *("Fp1-F7", "F7-T7", "T7-P7", "P7-O1", "Fp1-F3", "F3-C3", "C3-P3", "P3-O1", "Fz-Cz"),
    *("Fp2-F8", "F8-T8", "T8-P8", "P8-O2", "Fp2-F4", "F4-C4", "C4-P4", "P4-O2", "Cz-Pz"),
)
_PLACE = ("lateral", "front", "back")
_COLUMNS = (RATE, len(_PLACE), len(EDGES) - 1)
SHAPE = (len(SLOTS), sum(_COLUMNS))
_BANDS = slice(RATE + len(_PLACE), None)
_FEWEST_PAIRS = 4


class Parts(NamedTuple):
    """What some rows hold. A slot without a signal has only zeros in `eeg`.

    Attributes:
        eeg: In µV, shaped (batch, slots, samples).
        place: How far each channel lies to a side, the front and the back, shaped (batch, slots, 3).
        background: Each band's usual log power in µV², shaped (batch, slots, seconds, bands).
    """

    eeg: Tensor
    place: Tensor
    background: Tensor


def parts_of(rows: Tensor) -> Parts:
    """Returns what rows (batch, seconds, slots, columns) hold."""
    eeg, place, background = rows.transpose(1, 2).split(list(_COLUMNS), dim=3)
    return Parts(eeg.flatten(2), place.select(2, 0), background)


@lru_cache(maxsize=16)
def _slots_of(channels: tuple[str, ...]) -> list[int]:
    """Returns each channel's slot. One that is no pair of the double banana takes the nearest that is free."""
    free = [name for name in SLOTS if name not in channels]
    slots = []
    for name in channels:
        slot = name
        if name not in SLOTS:
            distances = [math.dist(positions.centre(parse(name)), positions.centre(parse(pair))) for pair in free]
            slot = free.pop(int(np.argmin(distances)))
        slots.append(SLOTS.index(slot))
    return slots


def _place_of(name: str) -> list[float]:
    right, front = positions.centre(parse(name))
    return [abs(right), max(front, 0), max(-front, 0)]


def _with_background(rows: Tensor, background: Tensor) -> Tensor:
    """Returns rows with the background in place of their own spectrum. A channel that has none keeps its own."""
    return torch.cat([rows[..., : _BANDS.start], background.where(background.isfinite(), rows[..., _BANDS])], dim=2)


@dataclass(frozen=True, kw_only=True)
class Waves(Extractor):
    """Rows shaped (18, 81): for each bipolar channel a second's 64 samples, its place, and its background in 14 bands.

    The background is a low quantile of each band's power before the second or after it, whichever is higher. So a
    change that lasts is its own background. A causal one has only what came before.

    Attributes:
        band: The edges in Hz of the band that is kept.
        reach: The seconds on either side that a background is taken from.
        quantile: The share of those that lie below it.
        shortest: The seconds to which a side may shrink at a recording's ends.
        step: The seconds that share a background in a file.
        most_compared: Of more seconds on a side, so many are taken evenly.
    """

    montage: str = "bipolar"
    sfreq: int | None = RATE
    band: Sequence[float] = (1, 28)
    reach: int = 300
    quantile: float = 0.15
    shortest: int = 60
    step: int = 30
    most_compared: int = 150

    any_channels = True
    can_be_causal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sfreq != RATE:
            raise InputError(f"The features waves are at {RATE} Hz whatever the files are. Unset features.sfreq.")
        for key in ("shortest", "step", "most_compared"):
            require_count(f"features.{key}", getattr(self, key))
        require_count("features.reach", self.reach, low=self.shortest)
        require_number("features.quantile", self.quantile, 0, 0.9)

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return [*(f"sample_{n}" for n in range(RATE)), *_PLACE, *(f"background_{low}" for low in EDGES[:-1])]

    @property
    def bands(self) -> list[Band]:
        """The one band, in Hz."""
        return [band_edges(self.band)]

    @property
    def span(self) -> int:
        """The fewest seconds that are read as EEG. Amid hiss, a single one may pass for it by chance."""
        return 3

    def channels_in_rows(self, channels: Sequence[str]) -> list[str]:
        """Returns the name of the channel in each slot."""
        by_slot = dict(zip(_slots_of(tuple(channels)), channels))
        return [by_slot.get(slot, "") for slot in range(len(SLOTS))]

    def compute(self, block: Block) -> Tensor:
        """Returns the rows, each with its own spectrum where `stream` puts the background."""
        device = block.x.device
        is_left_out = block.flat[:, block.keep.start : block.keep.stop].T
        eeg = block.by_second(self.filtered(block)[0]).masked_fill(is_left_out.unsqueeze(2), 0)
        place = torch.tensor([_place_of(name) for name in block.channels]).to(device, non_blocking=True)
        spectrum = log_band_power(eeg, *band_matrices(RATE, EDGES, device))
        rows = eeg.new_zeros(len(eeg), *SHAPE)
        rows[..., _BANDS] = math.log(LEAST_POWER)
        rows[:, _slots_of(tuple(block.channels))] = torch.cat([eeg, place.expand(len(eeg), -1, -1), spectrum], dim=2)
        return rows

    def _usual(self, spectra: Tensor) -> Tensor:
        """Returns the background (1, slots, bands) of some spectra, which is -inf for a channel without a signal."""
        spectra = spectra[:: math.ceil(len(spectra) / self.most_compared)].contiguous()
        return low_quantile(spectra, has_signal(spectra).unsqueeze(2), self.quantile)

    def _between(self, rows: Tensor, before: Tensor, after: Tensor) -> Tensor:
        return _with_background(rows, torch.maximum(self._usual(before[..., _BANDS]), self._usual(after[..., _BANDS])))

    def causal_steps(self, channels: Sequence[str]) -> list[Step]:
        """Returns the step that gives rows the background of their past. The first few are their own."""

        def spectra_of(rows: Tensor) -> Tensor:
            return rows[..., _BANDS].clone()

        return [AgainstThePast(self.reach, 1, self._usual, _with_background, torch.clone, spectra_of)]

    def derive(self, recording: Recording) -> Derivation:
        """Returns how to get the channels from `recording`, and warns if they are too few."""
        derivation = super().derive(recording)
        is_bipolar = parse(derivation.channels[0]).bipolar
        pairs = len(derivation.channels) if is_bipolar else len(derivation.channels) - 1
        if pairs < _FEWEST_PAIRS:
            warn(f"{recording.name} gives only {pairs} bipolar channels, too few to tell a seizure by its field.")
        return derivation

    def stream(self, recording: Recording, device: torch.device) -> Iterator[FeatureChunk]:
        """Yields the rows."""
        chunks = super().stream(recording, device)
        return chunks if self.causal else rolling(chunks, self.reach, self._between, self.step, self.shortest)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns each band's change from the background, as a map of the mean over the channels."""
        spectrum = log_band_power(rows[..., :RATE], *band_matrices(RATE, EDGES))
        present = has_signal(spectrum).unsqueeze(2)
        change = ((spectrum - rows[..., _BANDS]) * present).sum(1) / present.sum(1).clamp(min=1)
        return {"Change of power,\n28 to 1 Hz": (change.flip(1) / 2 - 1).numpy()}
