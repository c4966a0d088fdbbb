"""Several extractors' features side by side."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.errors import InputError, advice
from seizure_lightning.features.base import Extractor, from_settings
from seizure_lightning.features.chunk import FeatureChunk, require_same_axes, whole_runs
from seizure_lightning.intervals import intersect
from seizure_lightning.io.montage import Derivation
from seizure_lightning.io.recordings.base import Recording

_SHARED = {"channels": None, "montage": "auto", "sfreq": None, "notch": None}  # with the values that leave them open


def share_out(settings: Mapping[str, Any], parts: Sequence[Collection[str]]) -> list[dict[str, Any]]:
    """Returns what each part of a list of features takes of some settings, given the keys that each part has."""
    known = sorted({key for keys in parts for key in keys} - {"_target_", "kind"})
    for key in settings:
        if key not in known:
            guess = advice(f"features.{key}", [f"features.{name}" for name in known])
            raise InputError(f"These features have no setting {key}. {guess}")
    return [{key: value for key, value in settings.items() if key in keys} for keys in parts]


@dataclass(frozen=True, kw_only=True)
class Combined(Extractor):
    """Joins the rows of some extractors along their last axis. A second is scored if each of them has a row for it.

    Attributes:
        of: The extractors, or their `settings()`. Each takes this one's channels, montage, rate and notch where it has
            left them open.
    """

    of: Sequence[Any] = ()

    def __post_init__(self) -> None:
        if not self.of:
            raise InputError("The list of features is empty. Name some, as in [smm,bandpower].")
        parts = [part if isinstance(part, Extractor) else from_settings(part) for part in self.of]
        if self.causal or any(part.causal for part in parts):
            raise InputError("A list of features cannot be causal. Unset causal, or choose one kind of features.")
        super().__post_init__()
        for part in parts:
            part.require_only_fields()
            if part.any_channels or part.adapts:
                lack = "have a row for each channel" if part.any_channels else "need focal channels to be named"
                raise InputError(f"The features {type(part).__name__} {lack}, so they cannot be in a list like this.")
        object.__setattr__(self, "of", parts)

    @property
    def names(self) -> list[str] | None:
        """The names of all parts, if each has some."""
        by_part = [part.names for part in self.of]
        return [name for names in by_part for name in names] if all(by_part) else None

    @property
    def span(self) -> int:
        """The longest of the parts'."""
        return max(part.span for part in self.of)

    @property
    def guard(self) -> int:
        """The widest of the parts'."""
        return max(part.guard for part in self.of)

    def settings(self) -> dict[str, Any]:
        """Returns the settings, with those of each part."""
        return {**super().settings(), "of": [part.settings() for part in self.of]}

    def resolve_for(self, recordings: Sequence[Recording]) -> Self:
        """Resolves each part. The channels, the montage and the rate of the whole are then the first part's."""
        parts = []
        for part in self.of:
            shared = {key: getattr(self, key) for key, is_open in _SHARED.items() if getattr(part, key) == is_open}
            parts.append(dataclasses.replace(part, **shared).resolve_for(recordings))
        first = parts[0]
        return dataclasses.replace(self, of=parts, channels=first.channels, montage=first.montage, sfreq=first.sfreq)

    def derive(self, recording: Recording) -> Derivation:
        """Returns the first part's derivation, having checked that the recording suits all."""
        derivations = [part.derive(recording) for part in self.of]
        return derivations[0]

    def parts(self) -> Sequence[Extractor]:
        """Returns the parts, which share the cache with runs that use them alone."""
        return [smaller for part in self.of for smaller in part.parts()]

    def stream(self, recording: Recording, device: torch.device) -> Iterator[FeatureChunk]:
        """Yields the joined rows of each interval that all parts can score."""
        by_part = [whole_runs(part.stream(recording, device)) for part in self.of]
        scored = ([(first, first + len(rows)) for first, rows in runs.items()] for runs in by_part)
        for start, stop in reduce(intersect, scored):
            firsts = [max(first for first in runs if first <= start) for runs in by_part]
            rows = [runs[first][start - first : stop - first] for runs, first in zip(by_part, firsts)]
            require_same_axes([part.shape[1:] for part in rows])
            yield FeatureChunk(start, start, torch.cat(rows, dim=-1))

    def outline(self, rows: Tensor) -> dict[str, np.ndarray]:
        """Returns what the parts show, if their names tell where each one's columns lie."""
        if self.names is None or rows.dim() != 2:
            return {}
        by_part = zip(self.of, rows.split([len(part.names) for part in self.of], dim=1))
        return {title: values for part, columns in by_part for title, values in part.outline(columns).items()}
