"""What `scalp` and `unet` share: rows of evidence, extent, reasons and channels become scores by `Episodes`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.errors import InputError, require_choice, require_positive
from seizure_lightning.models.scalp.episodes import Episodes, Past

T = TypeVar("T", bound=Any)


def changed(key: str, defaults: T, changes: Mapping[str, Any] | None) -> T:
    """Returns a dataclass with the fields replaced that the config's `key` names."""
    for name in changes or {}:
        require_choice(key, name, dataclasses.asdict(defaults))
    return dataclasses.replace(defaults, **(changes or {}))


def store_whole(arguments: dict[str, Any], **settings: Any) -> None:
    """Puts all fields of some dataclasses among a model's `arguments`, so that no later default alters its scores.

    A subclass that does not take such an argument could not be built again with it, and so is not given it.
    """
    arguments.update({name: dataclasses.asdict(value) for name, value in settings.items() if name in arguments})


@dataclasses.dataclass(frozen=True)
class Decoding:
    """Replaces the first two columns of what `encode` gives, the evidence and the extent, by the score."""

    episodes: Episodes
    calibration: Sequence[float]

    def __post_init__(self) -> None:
        if np.shape(self.calibration) != (2,):
            raise InputError(
                f"model.calibration={self.calibration} cannot be used. Give a slope and an offset, as in [1,0]."
            )
        require_positive("model.calibration's slope", self.calibration[0])

    def of_a_run(self, encoded: Tensor) -> Tensor:
        """Returns the decoded rows of a whole run."""
        evidence, extent = encoded[:, :2].double().cpu().numpy().T
        return _with_scores(encoded, self.episodes.scores(evidence, extent, self.calibration))

    def onwards(self, encoded: Tensor, past: Past | None) -> tuple[Tensor, Past]:
        """Returns those of a run's next seconds from the past alone, and the state to go on with."""
        evidence, extent = encoded[:, :2].double().cpu().numpy().T
        scores, past = self.episodes.causal_scores(evidence, extent, self.calibration, past)
        return _with_scores(encoded, scores), past


def _with_scores(encoded: Tensor, scores: np.ndarray) -> Tensor:
    return torch.column_stack([torch.from_numpy(scores).to(encoded.device), encoded[:, 2:].double()])
