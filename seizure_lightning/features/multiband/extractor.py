"""The features of `model=multiband`: each bipolar channel in several bands, against the recording's own background."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.errors import require_number, warn
from seizure_lightning.features.base import Extractor, FeatureChunk
from seizure_lightning.features.block import Block
from seizure_lightning.features.multiband.artefacts import with_artefacts
from seizure_lightning.features.multiband.background import low_quantile, rolling
from seizure_lightning.features.multiband.rhythm import RHYTHMS, rhythm_features
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.ops.filters import Band, filter_bank
from seizure_lightning.ops.linalg import eye_like, inverse_factor, trace
from seizure_lightning.ops.smm.op import fit_smm

SLOTS = 18  # channels in a row; those that a recording lacks are masked
_FEWEST = 4  # channels that training leaves a crop with, as a rule
_WIDE = (1.0, 40.0)
_EDGES = (1, 3, 5, 8, 13, 20, 30, 41)  # Hz, of the spectrum's bands
#: The SMM's bands in Hz and windows in seconds. A narrow band needs a long window to fill a 16 × 16 scale.
_FITS = {
    (1.0, 12.0): 3,
    (13.0, 40.0): 3,
    (1.0, 3.0): 7,
    (4.0, 7.0): 7,
    (8.0, 12.0): 7,
    (13.0, 24.0): 7,
    (25.0, 40.0): 7,
}
_DITHER = 0.05  # of a band's usual SD: keeps a fit whole where channels are flat or copies of each other
#: The groups of columns in a row, with their widths.
COLUMNS = {
    "valid": 1,
    "spectrum": len(_EDGES),
    "rhythm": RHYTHMS,
    "robust": len(_FITS),
    "nu": len(_FITS),
    "distance": 2 * len(_FITS),
    "shape": len(_EDGES) + RHYTHMS,  # the only group that is not relative to the background
}
_DEAD = 1.5  # µV RMS
_LOUD = math.log(5**2)  # of line length over its usual level
_LASTING = 30  # seconds
_LOCAL = 1 + COLUMNS["spectrum"] + COLUMNS["rhythm"]


def _levels(block: Block, y: Tensor) -> list[Tensor]:
    """Log band powers over 2 s, and log line length over 1 s, each (channels, seconds)."""
    cut, index = block.centred(y, 2)
    windows = cut.unfold(1, 2 * block.sfreq, block.sfreq)
    power = torch.fft.rfft(windows * torch.hann_window(windows.shape[2], device=y.device)).abs().square()
    unit = 0.75 * block.sfreq**2  # of all levels: the bins then sum to the variance
    power = power / unit
    bands = [power[..., 2 * low : 2 * high].sum(2)[:, index] for low, high in pairwise(_EDGES)]
    length = block.by_second(pad(y.diff().abs(), (1, 0))).mean(2).T.square() / unit
    return [(level + 1e-12).log() for level in (*bands, length)]


def _fitted(block: Block, y: Tensor, window: int) -> tuple[Tensor, Tensor, Tensor]:
    """Each channel's robust log power (seconds, channels), log ν, and the scale in the montage's subspace."""
    usual = y.unflatten(1, (block.seconds, -1)).square().mean((0, 2)).quantile(0.2).sqrt()
    cut, index = block.centred(y + _DITHER * usual * block.noise(y), window)
    fit = fit_smm(cut, window * block.sfreq, block.sfreq, tol=1e-3, max_iter=30)
    plain = block.covariances(cut, window)  # stands in where a fit is flagged
    scale = fit.scale.where(fit.scale.isfinite(), plain)[index]
    power = ((block.basis @ scale) * block.basis).sum(2)
    return power.clamp(min=1e-12).log(), fit.nu.nan_to_num(1).clamp(1, 100).log()[index], scale


def _calm(side: Tensor, among: Tensor, share: float) -> Tensor:
    length = side[..., len(_EDGES), None]
    return among & (length < low_quantile(length, among, share) + _LOUD)


def _alive(side: Tensor) -> Tensor:
    """Which rows (seconds, slots, 1) hold EEG: not an amplifier's hiss, nor lasting noise at either end."""
    valid = side[..., :1] > 0
    alive = valid & (side[..., 1 : len(_EDGES)].logsumexp(2, keepdim=True) > 2 * math.log(_DEAD))
    alive = alive.where(alive.any(0), valid)
    swamped = 2 * _calm(side, alive, 0.2).sum(1, keepdim=True) <= alive.sum(1, keepdim=True)
    for end in (swamped.cumprod(0), swamped.flip(0).cumprod(0).flip(0)):
        alive = alive & ~((end > 0) & (end.sum() >= _LASTING) & (end.sum() < len(side)))
    return alive


def _background(side: Tensor, share: float) -> Tensor:
    """A low quantile of each column. Bursts of noise have no rhythm or tails, and must not pull those columns down."""
    side, alive = side[::2], _alive(side)[::2]
    return torch.maximum(*(low_quantile(side[..., 1:], chosen, share) for chosen in (alive, _calm(side, alive, share))))


def _distances(rows: Tensor, before: Tensor, after: Tensor) -> Tensor:
    """Replaces the scales by the spread and the top of their log eigenvalues against the background's mean scale."""
    width = _LOCAL + 2 * len(_FITS)
    sides = torch.cat([before[::4], after[::4]])
    scales, around = (part[..., width:].unflatten(2, (-1, SLOTS)).transpose(1, 2) for part in (rows, sides))
    size = trace(around)
    channels = torch.cat([_alive(before)[::4], _alive(after)[::4]]).sum(1)
    alive = 2 * channels >= channels.max()
    quiet = (alive & (size <= low_quantile(size, alive, 0.4)))[..., None, None]
    rank = int((scales[0, 0].diagonal() > 0).sum())
    scales, background = (part[..., :rank, :rank].double() for part in (scales, (around * quiet).sum(0) / quiet.sum(0)))
    ridge = 1e-4 * trace(background)[:, None, None] / rank * eye_like(background)
    whiten, _ = inverse_factor(background + ridge)
    logs = torch.linalg.eigvalsh(whiten @ (scales + ridge) @ whiten.mT).clamp(min=1e-6).log().float()
    found = torch.cat([2 * logs.std(2, correction=0), logs[..., -1]], 1)
    return torch.cat([rows[..., :width], found.unsqueeze(1).expand(-1, SLOTS, -1)], 2)


@dataclass(frozen=True, kw_only=True)
class Multiband(Extractor):
    """Rows (18, columns), which depend on neither the gain nor the order of the channels. See `COLUMNS`.

    A column's background is a low quantile of the `reach` seconds before a minute, or of those after it, whichever is
    higher. So it holds while half the time is seizure, and it follows a lasting change of state from its first minute.
    An opening that is all but flat or swamped by noise, as before the electrodes are on, takes no part in it.
    """

    montage: str = "bipolar"
    sfreq: int | None = 128
    notch: Any = (50, 60)
    reach: int = 600
    quantile: float = 0.2
    augment: int = 2  #: copies with synthetic artefacts to train on
    copy: int = 0  #: which of those this is; 0 is the EEG as recorded

    any_channels = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("features.sfreq", self.sfreq, 100)
        require_number("features.reach", self.reach, 60, whole=True)
        require_number("features.quantile", self.quantile, 0, 0.5)
        require_number("features.augment", self.augment, whole=True)

    @property
    def names(self) -> list[str]:
        """Each column's group in `COLUMNS`, and its number within the group."""
        return [f"{group}_{number}" for group, count in COLUMNS.items() for number in range(count)]

    @property
    def bands(self) -> list[Band]:
        """The wide band, and then the bands of the SMM's fits, in Hz."""
        return [_WIDE, *_FITS]

    @property
    def span(self) -> int:
        """The longest window in seconds."""
        return max(_FITS.values())

    def copies(self) -> Sequence[Extractor]:
        """Returns the `augment` extractors that add synthetic artefacts."""
        # A background that is half seizure has another quantile than one without, so the copies vary that too.
        return [
            dataclasses.replace(self, copy=i + 1, quantile=self.quantile / (1 + i % 2)) for i in range(self.augment)
        ]

    def compute(self, block: Block) -> Tensor:
        """Returns each second's levels and scales, shaped (seconds, 18, n), which `stream` makes relative."""
        block = with_artefacts(block, self.copy) if self.copy else block
        wide, *narrow = filter_bank(block.x, self.bands, block.sfreq, self.notches)
        local = torch.stack(_levels(block, wide) + rhythm_features(block, wide, *narrow[:2]), 2).transpose(0, 1)
        powers, nus, scales = zip(
            *(_fitted(block, block.basis.T @ y, window) for y, window in zip(narrow, _FITS.values()))
        )
        valid = ~block.flat[:, block.keep.start : block.keep.stop].T
        columns = [
            valid.unsqueeze(2),
            local,
            torch.stack(powers, 2),
            -torch.stack(nus, 1).unsqueeze(1).expand(-1, valid.shape[1], -1),
        ]
        spare = SLOTS - block.basis.shape[1]
        return torch.cat(
            [
                pad(torch.cat(columns, 2), (0, 0, 0, SLOTS - valid.shape[1])),
                *(pad(scale, (0, spare, 0, spare)) for scale in scales),
            ],
            2,
        )

    def _relative(self, rows: Tensor, before: Tensor, after: Tensor) -> Tensor:
        sides = (_background(side, self.quantile) for side in (before, after))
        relative = (rows[..., 1:] - torch.maximum(*sides)).nan_to_num(0, 0, 0)
        spectrum, rhythm = rows[..., 1:_LOCAL].split([COLUMNS["spectrum"], COLUMNS["rhythm"]], 2)
        shape = (spectrum - spectrum[..., :-1].mean(2, keepdim=True)) / 2
        return torch.cat([torch.ones_like(rows[..., :1]), relative, shape, rhythm], 2).clamp(-6, 10) * rows[..., :1]

    def stream(self, recording: Recording, device: torch.device) -> Iterator[FeatureChunk]:
        """Yields the rows, shaped (seconds, 18, columns), relative to the background around them."""
        if (count := len(self.derive(recording).channels)) < _FEWEST:
            warn(f"{recording.name} has only {count} usable EEG channels, so expect many false alarms.")
        return rolling(rolling(super().stream(recording, device), self.reach, _distances), self.reach, self._relative)

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns the mean level of each band over the channels as a map."""
        mean = rows.sum(1) / rows[..., :1].sum(1)
        return {"Log power over\nbackground,\n40 to 1 Hz": mean[:, 1 : len(_EDGES)].flip(1).numpy()}
