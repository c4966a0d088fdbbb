"""How training varies its crops, so that the networks learn seizures and not people or equipment."""

import math

import torch
from torch import Tensor

from seizure_lightning.features.scalp import columns

# The chance, for a crop, of each change.
_WITHHELD = 0.25  # it has no background
_SPOILT = 0.2  # its background is partly or wholly the crop itself, as amid a seizure that was not recognised
_NO_OCCIPUT = 0.4  # many recordings of seizures lack O1 and O2, which must not tell them apart
_FEWER_CHANNELS = 0.4

_OCCIPUT = 1.25  # the column "back" is above this in the channels that reach O1 or O2
_FEWEST_CHANNELS = 5
_MOST_SWAPPED = 0.5  # of the way from a crop's person to another
_MOST_LOUDER = 5.0  # times the amplitude
_LEVELS = len(columns.GROUPS["level"])  # which come first among the compared columns


def _chance(rows: Tensor, slots: int = 1) -> Tensor:
    return torch.rand(len(rows), 1, slots, 1, device=rows.device)


def _normal(rows: Tensor) -> Tensor:
    return torch.randn(len(rows), 1, 1, 1, device=rows.device)


def _kept_channels(rows: Tensor) -> Tensor:
    """Returns which channels (batch, 1, slots, 1) stay, as if some electrodes had not been put on."""
    back = rows[..., columns.NAMES.index("back"), None].amax(1, keepdim=True)
    dropped = (back > _OCCIPUT) & (_chance(rows) < _NO_OCCIPUT)
    dropped |= (_chance(rows, columns.SLOTS) < 0.7 * _chance(rows)) & (_chance(rows) < _FEWER_CHANNELS)
    left = (rows[..., columns.VALID, None].amax(1, keepdim=True) * ~dropped).sum(2, keepdim=True)
    return ~dropped | (left < _FEWEST_CHANNELS)


def _spoilt_or_withheld(rows: Tensor, background: Tensor) -> Tensor:
    compared = rows[..., columns.COMPARED]
    of_the_crop = compared.sort(1).values.narrow(1, rows.shape[1] // 5, 1)
    share = (0.3 + 1.2 * _chance(rows)).clamp(max=1)
    spoilt = torch.where(background.isnan(), of_the_crop, background + share * (of_the_crop - background))
    lot = _chance(rows)
    return torch.where(lot < _SPOILT, spoilt, background).masked_fill(lot > 1 - _WITHHELD, torch.nan)


def louder(rows: Tensor, background: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
    """Returns crops and their backgrounds, of which half of the `chosen` (batch,) have a higher gain.

    Normal EEG is mostly smaller than that of patients. Size may speak against a seizure, but must not speak for one.
    """
    log_power = 2 * math.log(_MOST_LOUDER) * (2 * _chance(rows) - 1).clamp(min=0) * chosen.view(-1, 1, 1, 1)
    rows = rows.clone()
    background = background.clone()
    rows[..., columns.span("level")] += log_power
    background[..., :_LEVELS] += log_power
    return rows, background


def varied(rows: Tensor, background: Tensor, jitter: float) -> tuple[Tensor, Tensor]:
    """Returns crops as another person and other equipment might give them, and their change from the background.

    Args:
        rows: Shaped (batch, seconds, slots, columns).
        background: Shaped (batch, 1, slots, compared columns), and NaN where there is none.
        jitter: How far the gain, the filters and the size of a change vary.
    """
    change = rows[..., columns.COMPARED] - _spoilt_or_withheld(rows, background)
    change[..., :_LEVELS] += jitter * _normal(rows)
    change *= (jitter * _normal(rows) / 2).exp()

    # People with seizures come from other hospitals than people without, which their usual EEG must not give away.
    usual = background.nanmean(2, keepdim=True)
    shift = (_MOST_SWAPPED * _chance(rows) * (usual.roll(1, dims=0) - usual)).nan_to_num(0)
    tilt = torch.linspace(-1, 1, _LEVELS, device=rows.device)
    shift[..., :_LEVELS] += jitter * (2 * _normal(rows) * tilt + 3.5 * _normal(rows))

    rows = rows.clone()
    rows[..., columns.COMPARED] += shift
    rows[..., columns.VALID, None] *= _kept_channels(rows)
    return rows, change
