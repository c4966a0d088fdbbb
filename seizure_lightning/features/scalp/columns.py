"""What a row (`SLOTS`, `WIDTH`) of the scalp features holds, and what each channel is like outside seizures."""

import itertools
import math

import torch
from torch import Tensor

from seizure_lightning.features.background import low_quantile

SLOTS = 18  #: those that a recording does not fill are all zero
#: Of the bands, in Hz. They end below the low-pass of most equipment, which a model could otherwise learn.
EDGES = (1, 2.5, 4, 6, 8, 10.5, 13, 18, 25, 34)

#: The groups of columns, with the name of each column.
GROUPS = {
    # Whether the channel has a signal, the numbers of its two electrodes, and whether a synthetic seizure was planted
    # in this copy for training. A network is shown none of them.
    "wiring": ["valid", "first_electrode", "second_electrode", "planted"],
    "place": ["lateral", "front", "back"],
    # Logs of power in µV².
    "level": [*(f"power_{low:g}_{high:g}" for low, high in itertools.pairwise(EDGES)), "line_length"],
    "rhythm": [
        *("peak_frequency", "peak_height", "periodic", "slow_periodic", "spikes_periodic"),
        *("narrow", "steady_peaks", "centroid", "harmonics"),
    ],
    "shape": ["skew", "kurtosis", "sawtooth", "sharpness"],
    "field": ["distant_correlation", "mirroring", "above_others", "slow_asymmetry", "asymmetry", "fast_asymmetry"],
    "discharges": ["wave_rate", "wave_share", "spike_rate", "spike_share", "pauses", "fast_pauses"],
    "evolution": ["frequency_drift", "amplitude_drift"],
}
NAMES = [name for names in GROUPS.values() for name in names]
WIDTH = len(NAMES)
VALID, FIRST_ELECTRODE, SECOND_ELECTRODE, PLANTED = range(4)

FEWEST_SECONDS = 20  #: that make a background
_MOST_ROWS = 100  # of more, an even selection is taken
_QUANTILE = 0.2
_HISS = 1.5  # µV RMS, below which a second is no EEG


def span(first: str, last: str | None = None) -> slice:
    """Returns the columns of the group `first`, or of all groups from it to `last`."""
    return slice(NAMES.index(GROUPS[first][0]), NAMES.index(GROUPS[last or first][-1]) + 1)


COMPARED = span("level", "discharges")  #: the columns that a background has
BACKGROUND_WIDTH = COMPARED.stop - COMPARED.start


def background_of(rows: Tensor) -> Tensor:
    """Returns a low quantile (slots, compared columns) of seizure-free rows (seconds, slots, columns).

    It is NaN for a channel without a signal, and for all if the rows are too few.
    """
    if len(rows) < FEWEST_SECONDS:
        return rows.new_full((SLOTS, BACKGROUND_WIDTH), torch.nan)
    rows = rows[:: math.ceil(len(rows) / _MOST_ROWS)]
    log_power = rows[..., span("level")].logsumexp(2, keepdim=True)
    alive = (rows[..., VALID, None] > 0) & (log_power > 2 * math.log(_HISS))
    return low_quantile(rows[..., COMPARED], alive, _QUANTILE)[0].nan_to_num(neginf=torch.nan)
