"""The features that `scalp` had in release 0.2.0, which checkpoints of that release need in order to score."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.features.background import low_quantile, rolling
from seizure_lightning.features.base import FeatureChunk
from seizure_lightning.features.block import Block
from seizure_lightning.features.causal import AgainstThePast, Step
from seizure_lightning.features.scalp.columns import GROUPS, VALID, span
from seizure_lightning.features.scalp.extractor import ScalpChannels
from seizure_lightning.io.recordings.base import Recording

_COMPARED_NAMES = [name for group in ("level", "rhythm", "shape", "field") for name in GROUPS[group]]
NAMES = [*GROUPS["wiring"], "has_background", *GROUPS["place"], *_COMPARED_NAMES, *GROUPS["evolution"]]
NAMES += [f"relative_{name}" for name in _COMPARED_NAMES]
HAS_BACKGROUND = NAMES.index("has_background")
LEVEL = slice(8, 18)
SHORTEST_BACKGROUND = 60  # seconds
_COMPARED = slice(8, 37)
_FEWEST_PAST_SECONDS = 10
_HISS = 1.5  # µV RMS
_BACKGROUND_ROWS = 200


def _against(rows: Tensor, background: Tensor) -> Tensor:
    relative = (rows[..., _COMPARED] - background).nan_to_num(0, 0, 0) * rows[..., VALID, None]
    return torch.cat([rows, relative], dim=2)


def _without_background(rows: Tensor) -> Tensor:
    rows = pad(rows, (0, len(_COMPARED_NAMES)))
    rows[..., HAS_BACKGROUND] = 0
    return rows


@dataclass(frozen=True, kw_only=True)
class Scalp(ScalpChannels):
    """Some of today's columns, and those again less a low `quantile` of the `reach` seconds on either side."""

    reach: int = 1500
    quantile: float = 0.2

    can_be_causal = True

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return NAMES

    def compute(self, block: Block) -> Tensor:
        """Returns the rows without the relative columns, which `stream` adds."""
        rows = super().compute(block)
        kept = [span("wiring"), slice(VALID, VALID + 1), span("place", "field"), span("evolution")]
        return torch.cat([rows[..., part] for part in kept], dim=2)

    def _background(self, side: Tensor) -> Tensor:
        side = side[:: math.ceil(len(side) / _BACKGROUND_ROWS)]
        valid = side[..., VALID, None] > 0
        alive = valid & (side[..., LEVEL].logsumexp(2, keepdim=True) > 2 * math.log(_HISS))
        return low_quantile(side[..., _COMPARED], alive.where(alive.any(0), valid), self.quantile)

    def _with_relative(self, rows: Tensor, before: Tensor, after: Tensor) -> Tensor:
        if len(before) < SHORTEST_BACKGROUND:
            return _without_background(rows)
        return _against(rows, torch.maximum(self._background(before), self._background(after)))

    def causal_steps(self, channels: Sequence[str]) -> list[Step]:
        """Returns the step that adds the relative columns, with a background from the past alone."""
        return [AgainstThePast(self.reach, _FEWEST_PAST_SECONDS, self._background, _against, _without_background)]

    def stream(self, recording: Recording, device: torch.device) -> Iterator[FeatureChunk]:
        """Yields the rows."""
        chunks = super().stream(recording, device)
        return chunks if self.causal else rolling(chunks, self.reach, self._with_relative)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns nothing to draw."""
        return {}
