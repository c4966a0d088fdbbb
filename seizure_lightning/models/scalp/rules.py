"""What the detector is told instead of learning it. Each function takes rows shaped (seconds, slots, columns)."""

import math

import torch
from torch import Tensor

from seizure_lightning.features.scalp.columns import EDGES, HAS_BACKGROUND, NAMES, VALID, span

_SLOW_BANDS = EDGES.index(13)  # the bands below this many hertz hold a discharge, and little muscle
_FIELD = 3  # channels that must reach an amplitude, since one electrode shows in two
_FAINT_WEIGHT = 2.0  # of the log of the power that is lacking
_CLIP_BONUS = 1.5


def faintness(rows: Tensor, microvolts: float) -> Tensor:
    """Returns the evidence (seconds, 1) that a second loses because its waves are smaller than `microvolts` RMS.

    The networks are not shown the amplitude, by which they would learn to tell one cohort's equipment from another's.
    """
    if microvolts == 0:
        return rows.new_zeros(len(rows), 1)
    present = rows[..., VALID] > 0
    log_power = rows[..., span("level")].narrow(2, 0, _SLOW_BANDS).logsumexp(2)
    largest = log_power.masked_fill(~present, -torch.inf).topk(_FIELD, dim=1).values
    of_field = largest.nan_to_num(neginf=torch.inf).amin(1, keepdim=True)  # with fewer channels, the last of them
    return _FAINT_WEIGHT * (2 * math.log(microvolts) - of_field).clamp(min=0)


def for_clips(rows: Tensor) -> Tensor:
    """Returns the evidence (seconds, 1) that is added without a background. A clip was cut out for a reason."""
    return _CLIP_BONUS * (1 - rows[..., HAS_BACKGROUND].amax(1, keepdim=True))


def parts(rows: Tensor, votes: Tensor) -> Tensor:
    """Returns how far each channel (seconds, slots) stands out as a seizure's place: voted for, one-sided, rhythmic."""

    def column(name: str) -> Tensor:
        return rows[..., NAMES.index(name)]

    rhythmic = (column("slow_periodic") + column("steady_peaks")) / 2
    standing = votes / 2 + 2 * column("relative_asymmetry") + rhythmic
    present = rows[..., VALID]
    usual = (standing * present).sum(1, keepdim=True) / present.sum(1, keepdim=True).clamp(min=1)
    return (standing - usual).clamp(min=0) * present
