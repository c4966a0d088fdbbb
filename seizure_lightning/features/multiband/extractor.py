"""The features of `model=multiband`: each bipolar channel in several bands, against the recording's own background."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.errors import require_count, require_number, warn
from seizure_lightning.features.background import rolling
from seizure_lightning.features.base import Extractor, FeatureChunk
from seizure_lightning.features.block import Block
from seizure_lightning.features.causal import AgainstThePast, Step
from seizure_lightning.features.multiband.artefacts import with_artefacts
from seizure_lightning.features.multiband.measures import (
    BAND_POWERS,
    COLUMNS,
    EDGES,
    FITS,
    LOOKBACK,
    SLOTS,
    WIDE,
    less_background,
    rhythm_features,
    with_distances,
)
from seizure_lightning.io import montage as montages
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.ops.filters import Band
from seizure_lightning.ops.smm import SMMFit, fit_smm
from seizure_lightning.ops.smm.together import fit_together

_FEWEST = 4  # channels that training leaves a crop with, as a rule
_FEWEST_PAST_SECONDS = 5  # for a causal background
_FIT_SETTINGS: dict[str, Any] = {"tol": 1e-3, "max_iter": 30}
_DITHER = 0.05  # of a band's usual SD: keeps a fit whole where channels are flat or copies of each other


class _Band(NamedTuple):
    """One band of one block, ready for the SMM."""

    signal: Tensor  # (rank, samples), in the montage's subspace
    window: int  # seconds
    window_of_second: Tensor  # (seconds,)


def _levels(block: Block, wide: Tensor) -> list[Tensor]:
    """Returns the log band powers over 2 s, and the log line length over 1 s, each shaped (channels, seconds)."""
    cut, window_of_second = block.centred(wide, 2)
    windows = cut.unfold(1, 2 * block.sfreq, block.sfreq)
    power = torch.fft.rfft(windows * torch.hann_window(windows.shape[2], device=wide.device)).abs().square()
    unit = 0.75 * block.sfreq**2  # of all levels: the bins then sum to the variance
    power = power / unit
    bands = [power[..., 2 * low : 2 * high].sum(2)[:, window_of_second] for low, high in pairwise(EDGES)]
    line_length = block.by_second(pad(wide.diff().abs(), (1, 0))).mean(2).T.square() / unit
    return [(level + 1e-12).log() for level in (*bands, line_length)]


def _local(block: Block, filtered: Tensor) -> Tensor:
    """Returns each channel's spectrum and rhythm (seconds, channels, n), given the EEG in the extractor's bands."""
    wide, low, high = filtered[:3]
    return torch.stack(_levels(block, wide) + rhythm_features(block, wide, low, high), dim=2).transpose(0, 1)


def _bands(block: Block, narrow: Tensor) -> list[_Band]:
    """Returns each band of the EEG (fits, channels, samples) with a little noise, and cut for its windows."""
    signals = block.basis.T @ narrow
    power = signals.unflatten(2, (block.seconds, -1)).square().mean((1, 3))
    usual = power.quantile(0.2, dim=1).sqrt().view(-1, 1, 1)
    signals = signals + _DITHER * usual * block.noise(signals[0])
    bands = []
    for signal, window in zip(signals, FITS.values()):
        cut, window_of_second = block.centred(signal, window)
        bands.append(_Band(cut, window, window_of_second))
    return bands


def _by_second(block: Block, bands: Sequence[_Band], fits: Sequence[SMMFit]) -> tuple[Tensor, Tensor]:
    """Returns the scales (seconds, fits, rank, rank) and the ν (seconds, fits) of a block's wanted seconds."""
    scales = []
    nus = []
    for band, fit in zip(bands, fits):
        plain = block.covariances(band.signal, band.window)  # stands in where a fit is flagged
        scales.append(fit.scale.where(fit.scale.isfinite(), plain)[band.window_of_second])
        nus.append(fit.nu[band.window_of_second])
    return torch.stack(scales, dim=1), torch.stack(nus, dim=1)


def _causal_fits(block: Block, narrow: Tensor) -> tuple[Tensor, Tensor]:
    """Returns what `_by_second` does. Each window is dithered and fitted alone, so that no other has a say in it."""
    scales = []
    nus = []
    for signal, window in zip(block.basis.T @ narrow, FITS.values()):
        windows = block.windows(signal, window)
        usual = windows.unflatten(2, (window, -1)).square().mean((1, 3)).amin(1).sqrt().view(-1, 1, 1)
        windows = windows + _DITHER * usual * block.noise(windows[0])
        fit = fit_smm(windows, **_FIT_SETTINGS)
        scale = fit.scale.squeeze(1)
        scales.append(scale.where(scale.isfinite(), windows @ windows.mT / windows.shape[2]))
        nus.append(fit.nu.squeeze(1))
    return torch.stack(scales, dim=1), torch.stack(nus, dim=1)


def _rows(block: Block, local: Tensor, scales: Tensor, nu: Tensor) -> Tensor:
    """Returns a block's rows (seconds, slots, n), from its `local` columns (seconds, channels, n) and its fits."""
    robust_power = ((block.basis @ scales) * block.basis).sum(3).clamp(min=1e-12).log().mT
    tails = -nu.nan_to_num(1).clamp(1, 100).log().unsqueeze(1).expand_as(robust_power)

    valid = ~block.flat[:, block.keep.start : block.keep.stop].T
    of_channels = torch.cat([valid.unsqueeze(2), local, robust_power, tails], dim=2)
    channels, rank = block.basis.shape
    scales = pad(scales, (0, SLOTS - rank, 0, SLOTS - rank)).transpose(1, 2).flatten(2)
    return torch.cat([pad(of_channels, (0, 0, 0, SLOTS - channels)), scales], dim=2)


@dataclass(frozen=True, kw_only=True)
class Multiband(Extractor):
    """Rows (18, columns), which depend on neither the gain nor the order of the channels. See `COLUMNS`.

    A column's background is a low quantile of the `reach` seconds before a minute, or of those after it, whichever is
    higher. So it follows a lasting change of state, and holds through a seizure that is well shorter than `reach`.
    An opening that is all but flat or swamped by noise, as before the electrodes are on, takes no part in it.

    Attributes:
        reach: The seconds on either side.
        quantile: The share of them that lies below the background.
        augment: The copies with synthetic artefacts to train on.
        copy: Which of those this is. The EEG as it was recorded is 0.
    """

    montage: str = "bipolar"
    sfreq: int | None = 128
    notch: Any = (50, 60)
    reach: int = 600
    quantile: float = 0.2
    augment: int = 2
    copy: int = 0

    any_channels = True
    can_be_causal = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("features.sfreq", self.sfreq, 100)
        require_count("features.reach", self.reach, 60)
        require_number("features.quantile", self.quantile, 0, 0.5)
        require_count("features.augment", self.augment, low=0)

    @property
    def names(self) -> list[str]:
        """Each column's group in `COLUMNS`, and its number within the group."""
        return [f"{group}_{number}" for group, count in COLUMNS.items() for number in range(count)]

    @property
    def bands(self) -> list[Band]:
        """The wide band, and then the bands of the SMM's fits, in Hz."""
        return [WIDE, *FITS]

    @property
    def span(self) -> int:
        """The longest window in seconds."""
        return max(FITS.values())

    def copies(self) -> Sequence[Extractor]:
        """Returns the `augment` extractors that add synthetic artefacts."""
        # A background that is half seizure has another quantile than one without, so the copies vary that too.
        return [
            dataclasses.replace(self, copy=i + 1, quantile=self.quantile / (1 + i % 2)) for i in range(self.augment)
        ]

    def compute(self, block: Block) -> Tensor:
        """Returns each second's levels and scales, shaped (seconds, 18, n), which `stream` makes relative."""
        if not block.causal:
            return Multiband.compute_many(self, [block])[0]
        filtered = self.filtered(block)
        local = _local(block.widened(LOOKBACK, 0, earliest=self.span), filtered)[-len(block.keep) :]
        return _rows(block, local, *_causal_fits(block, filtered[1:]))

    @property
    def lookback(self) -> int:
        """The seconds before a row's own that a causal `compute` is given."""
        return self.span + LOOKBACK

    def altered(self, block: Block) -> Block:
        """Returns the block with this copy's artefacts."""
        return with_artefacts(block, self.copy) if self.copy else block

    def causal_steps(self, channels: Sequence[str]) -> list[Step]:
        """Returns the steps of `stream`, with the past on both sides."""
        rank = montages.subspace(channels, self.montage).shape[1]

        def distances(rows: Tensor, past: Tensor) -> Tensor:
            return with_distances(rows, past, past, rank)

        def relative(rows: Tensor, past: Tensor) -> Tensor:
            return less_background(rows, past, past, self.quantile)

        return [AgainstThePast(self.reach, _FEWEST_PAST_SECONDS, torch.detach, step) for step in (distances, relative)]

    def compute_many(self, blocks: Sequence[Block]) -> list[Tensor]:
        """Returns what `compute` does for each block. The SMM is fitted to all their bands at once."""
        blocks = [self.altered(block) for block in blocks]
        local = []
        bands = []
        for block in blocks:
            filtered = self.filtered(block)
            local.append(_local(block, filtered))
            bands += _bands(block, filtered[1:])
        windows = [band.window * self.rate for band in bands]
        fits = fit_together([band.signal for band in bands], windows, self.rate, **_FIT_SETTINGS)

        rows = []
        for index, block in enumerate(blocks):
            its = slice(index * len(FITS), (index + 1) * len(FITS))
            rows.append(_rows(block, local[index], *_by_second(block, bands[its], fits[its])))
        return rows

    def stream(self, recording: Recording, device: torch.device) -> Iterator[FeatureChunk]:
        """Yields the rows, shaped (seconds, 18, columns), relative to the background around them."""
        channels = self.derive(recording).channels
        if len(channels) < _FEWEST:
            warn(f"{recording.name} has only {len(channels)} usable EEG channels, so expect many false alarms.")
        rows = super().stream(recording, device)
        if self.causal:
            return rows
        rank = montages.subspace(channels, self.montage).shape[1]
        rows = rolling(rows, self.reach, partial(with_distances, rank=rank))
        return rolling(rows, self.reach, partial(less_background, share=self.quantile))

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns the mean level of each band over the channels as a map."""
        mean = rows.sum(1) / rows[..., :1].sum(1)
        return {"Log power over\nbackground,\n40 to 1 Hz": mean[:, BAND_POWERS].flip(1).numpy()}
