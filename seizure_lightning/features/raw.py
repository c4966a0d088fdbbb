"""The EEG as networks on raw windows take it: band-passed, slowed down, and on the recording's own scale."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from torch import Tensor

from seizure_lightning.features.block import Block
from seizure_lightning.features.samples import BandSamples
from seizure_lightning.io.recordings.base import Recording

_USUAL_BAND = (0.5, 40.0)  # Hz
_HIGHEST_SHARE = 0.4  # of the rate, up to which the default band reaches


@dataclass(frozen=True, kw_only=True)
class Raw(BandSamples):
    """Samples of every channel, divided by one deviation for the recording. A row is (channels, samples in a second).

    Attributes:
        band: The edges of the band in Hz. By default they are 0.5 and 40, or as high as the rate allows.
    """

    band: Any = None
    scale: str = "robust"

    max_sfreq = 100
    can_be_causal = True

    def resolve_for(self, recordings: Sequence[Recording]) -> Self:
        """Returns the extractor with its channels, its rate and its band filled in."""
        resolved = super().resolve_for(recordings)
        if self.band is not None:
            return resolved
        low, high = _USUAL_BAND
        rate = min(resolved.rate, *(recording.sfreq for recording in recordings))
        return dataclasses.replace(resolved, band=[low, min(high, _HIGHEST_SHARE * rate)])

    def _filtered(self, block: Block) -> Tensor:
        return self.filtered(block)

    def compute(self, block: Block) -> Tensor:
        """Returns the rows in µV, shaped (seconds, channels, samples in a second)."""
        return super().compute(block).select(1, 0)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns the root mean square."""
        return super().outline(rows.unsqueeze(1))
