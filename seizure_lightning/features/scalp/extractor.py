"""The features of `model=scalp`: what a reader looks at in each channel. No row depends on the rest of the file."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.errors import require_count, require_number, warn
from seizure_lightning.features.base import Extractor, FeatureChunk
from seizure_lightning.features.block import Block
from seizure_lightning.features.scalp import columns, copies, rhythm, waves
from seizure_lightning.features.scalp.discharges import discharges
from seizure_lightning.features.scalp.field import field, layout_of
from seizure_lightning.io.channels.names import parse
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.ops.filters import Band

_FEWEST_CHANNELS = 4
_WIDE = (1.0, 34.0)  # Hz
_FAST = (13.0, 34.0)


@dataclass(frozen=True, kw_only=True)
class ScalpChannels(Extractor):
    """Rows shaped (18, columns), which `columns.py` describes, from any 10-20 channels.

    Attributes:
        augment: The copies with synthetic artefacts, patterns and seizures to train on.
        copy: Which of those this is. The EEG as it was recorded is 0.
        prefers_fundamental: Whether the rate of sharp discharges is kept from sliding to one of its harmonics.
    """

    montage: str = "bipolar"
    sfreq: int | None = 128
    notch: Any = (50, 60)
    augment: int = 2
    copy: int = 0
    prefers_fundamental: bool = True

    any_channels = True
    can_be_causal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("features.sfreq", self.sfreq, 100)
        require_count("features.augment", self.augment, low=0)

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return columns.NAMES

    @property
    def bands(self) -> list[Band]:
        """The whole band, and its fast part, in Hz."""
        return [_WIDE, _FAST]

    @property
    def span(self) -> int:
        """The longest window in seconds."""
        return rhythm.WINDOW

    @property
    def guard(self) -> int:
        """The seconds between two rows that share no sample. The columns of evolution look beyond their window."""
        return super().guard + 2 * waves.DRIFT

    @property
    def lookback(self) -> int:
        """The seconds before a row's own that a causal `compute` is given."""
        return self.span + 2 * waves.DRIFT

    def altered(self, block: Block) -> Block:
        """Returns the block as this copy has it."""
        return copies.altered(block, self.copy) if self.copy > 0 else block

    def copies(self) -> Sequence[Extractor]:
        """Returns the `augment` extractors that add synthetic material."""
        return [dataclasses.replace(self, copy=number + 1, augment=0) for number in range(self.augment)]

    def compute(self, block: Block) -> Tensor:
        """Returns the rows, shaped (seconds, 18, columns)."""
        wanted = block.keep
        if block.causal:
            block = block.widened(*waves.drift_span(causal=True), earliest=self.span)
        else:
            block = self.altered(block).widened(*waves.drift_span(causal=False))
        wider = block.keep

        eeg, fast = self.filtered(block)
        layout = layout_of(block)
        valid = ~block.flat[:, wider.start : wider.stop]
        level = waves.levels(block, eeg)
        power = rhythm.spectrum(block, eeg)
        rhythms = rhythm.rhythm(block, power, fast)
        fixed = torch.cat([pad(layout.electrodes, (1, 1), value=1), layout.place], dim=1)
        groups = [
            fixed.unsqueeze(1).expand(-1, len(wider), -1),
            level,
            rhythms,
            waves.shapes(block, eeg),
            field(block, eeg, level, valid, layout),
            discharges(block, eeg, fast, power, self.prefers_fundamental),
            waves.evolution(level, rhythms, block.causal),
        ]
        rows = torch.cat(groups, dim=2).nan_to_num(0, 0, 0) * valid.unsqueeze(2)
        rows[..., columns.PLANTED] *= 0 if block.planted is None else block.planted[wider.start : wider.stop]
        rows = rows.transpose(0, 1).narrow(0, wanted.start - wider.start, len(wanted))
        return pad(rows, (0, 0, 0, columns.SLOTS - len(block.channels)))

    def stream(self, recording: Recording, device: torch.device) -> Iterator[FeatureChunk]:
        """Yields the rows, and warns if the recording has too few channels."""
        channels = self.derive(recording).channels
        count = len(channels) if parse(channels[0]).bipolar else len(channels) - 1
        if count < _FEWEST_CHANNELS and self.copy == 0:
            warn(f"{recording.name} gives only {count} bipolar channels, too few to tell a seizure by its field.")
        return super().stream(recording, device)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns each band's power, as a map of the mean over the channels."""
        bands = rows[..., columns.span("level")][..., :-1]
        mean = bands.sum(1) / rows[..., columns.VALID, None].sum(1)
        return {"Log power,\n34 to 1 Hz": (mean.flip(1) / 2 - 1).numpy()}
