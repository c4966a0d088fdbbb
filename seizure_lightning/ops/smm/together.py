"""Fitting several signals of different lengths in one call, which a GPU needs to be kept busy."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from seizure_lightning.ops.smm.op import fit_smm
from seizure_lightning.ops.smm.result import SMMFit


def fit_together(signals: Sequence[Tensor], window: int, stride: int, **settings: Any) -> list[SMMFit]:
    """Returns what `fit_smm` gives for each of the `signals` (channels, samples), with one call for each shape."""
    by_shape: dict[torch.Size, list[int]] = {}
    for index, signal in enumerate(signals):
        by_shape.setdefault(signal.shape, []).append(index)
    fits = {}
    for indices in by_shape.values():
        alike = [signals[index] for index in indices]
        stacked = torch.stack(alike) if len(alike) > 1 else alike[0].unsqueeze(0)
        fields = fit_smm(stacked, window, stride, **settings)
        for place, index in enumerate(indices):
            fits[index] = SMMFit(*(field[place] for field in fields))
    return [fits[index] for index in range(len(signals))]
