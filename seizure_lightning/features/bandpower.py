"""Band power against the recording's own quiet level: the features of the reference forest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from seizure_lightning.features.base import Extractor, FeatureChunk
from seizure_lightning.features.block import Block
from seizure_lightning.features.causal import AgainstThePast, Step, TrailingMean
from seizure_lightning.features.chunk import whole_runs
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.ops.filters import BANDS, Band

_PERCENTILES = (10, 50, 90)  # over the channels
_SHORT, _LONG = 3, 15  # seconds in the two moving averages
_HIGHEST_EDGE = 0.45  # as a share of the rate
_POWER_FLOOR = 1e-6  # µV²
_LEFT_OUT = -100.0  # stands for the log power of a channel that is left out, since a NaN would unscore the second
_ROWS_AT_ONCE = 3600  # torch.quantile limits the size of its input
_PAST_SECONDS = 600
_FEWEST_PAST_SECONDS = 10


def _moving_average(rows: Tensor, seconds: int) -> Tensor:
    means = avg_pool1d(rows.flatten(1).T, seconds, stride=1, padding=seconds // 2, count_include_pad=False)
    return means.T.reshape(rows.shape)


def _over_channels(levels: Tensor) -> Tensor:
    """Returns the percentiles over channels of levels (seconds, bands, channels), as (seconds, percentiles × bands)."""
    shares = levels.new_tensor([percentile / 100 for percentile in _PERCENTILES])
    parts = [part.nanquantile(shares, dim=2) for part in levels.split(_ROWS_AT_ONCE)]
    return torch.cat(parts, dim=1).transpose(0, 1).flatten(1).nan_to_num(0)


def _quiet_level(power: Tensor) -> Tensor:
    """Returns the 20th percentile of log powers (seconds, bands, channels)."""
    known = (~power.isnan()).sum(0, keepdim=True)
    return power.sort(dim=0).values.gather(0, known // 5)[0]  # NaN is sorted last


def _with_nan(power: Tensor, after_gap: bool = False) -> Tensor:
    """Returns log powers with NaN for the channels that are left out."""
    return power.masked_fill(power == _LEFT_OUT, torch.nan)


@dataclass(frozen=True, kw_only=True)
class BandPower(Extractor):
    """Thirty features of relative power in the five bands.

    A channel's level is its log power over 3 s, less the 20th percentile of that in the whole recording. A row holds
    the 10th, 50th and 90th percentile of the levels over the channels, averaged over 3 s and over 15 s.
    In causal features the averages trail, and the percentile is that of the last 10 minutes.
    """

    can_be_causal = True

    @property
    def names(self) -> list[str]:
        """A name for each average, percentile and band, such as `theta_p90_15s`."""
        return [f"{band}_p{rank}_{length}s" for length in (_SHORT, _LONG) for rank in _PERCENTILES for band in BANDS]

    @property
    def bands(self) -> list[Band]:
        """The five bands in Hz, of which the highest ends below the Nyquist frequency."""
        return [(low, min(high, _HIGHEST_EDGE * self.rate)) for low, high in BANDS.values()]

    @property
    def guard(self) -> int:
        """The seconds that the two averages reach together."""
        return 2 * (_SHORT // 2 + _LONG // 2)

    def compute(self, block: Block) -> Tensor:
        """Returns the log power of each second, shaped (seconds, bands, channels), from which `stream` goes on."""
        filtered = self.filtered(block)
        power = (block.by_second(filtered).square().mean(3) + _POWER_FLOOR).log()
        left_out = block.flat[:, block.keep.start : block.keep.stop].T
        return power.masked_fill(left_out.unsqueeze(1), _LEFT_OUT)

    def causal_steps(self, channels: Sequence[str]) -> list[Step]:
        """Returns the steps of `stream`, each with the past alone."""
        averages = [TrailingMean(_SHORT), TrailingMean(_LONG)]

        def percentiles(power: Tensor, quiet_level: Tensor) -> Tensor:
            return _over_channels(power - quiet_level)

        def averaged(rows: Tensor, after_gap: bool) -> Tensor:
            return torch.cat([average(rows, after_gap) for average in averages], dim=1)

        relative = AgainstThePast(_PAST_SECONDS, _FEWEST_PAST_SECONDS, _quiet_level, percentiles)
        return [_with_nan, TrailingMean(_SHORT), relative, averaged]

    def stream(self, recording: Recording, device: torch.device) -> Iterator[FeatureChunk]:
        """Yields the rows, shaped (seconds, 30), of each unbroken interval."""
        if self.causal:
            yield from super().stream(recording, device)
            return
        runs = whole_runs(super().stream(recording, device))
        powers = {start: _moving_average(_with_nan(rows), _SHORT) for start, rows in runs.items()}
        if not powers:
            return
        quiet_level = _quiet_level(torch.cat(list(powers.values())))
        for start, power in powers.items():
            percentiles = _over_channels(power - quiet_level)
            rows = torch.cat([_moving_average(percentiles, _SHORT), _moving_average(percentiles, _LONG)], dim=1)
            yield FeatureChunk(start, start, rows)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns the median level of each band as a map."""
        medians = [self.names.index(f"{band}_p50_{_SHORT}s") for band in reversed(BANDS)]
        return {"Log power over\nbackground,\nγ to δ": rows[:, medians].numpy()}
