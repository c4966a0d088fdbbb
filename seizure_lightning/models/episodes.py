"""From a network's two outputs to scores, in the way of a reader: first where an episode lies, then what it is.

One bar for both questions would be too low to keep normal EEG quiet, or so high that it cuts off a seizure's ends.
An episode's *strength* is its highest sustained evidence. Its length adds nothing to that.
`scalp` and `unet` share this.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import expit
from torch import Tensor

from seizure_lightning.errors import InputError, require_choice, require_count, require_positive
from seizure_lightning.intervals import Interval, intervals_of
from seizure_lightning.ops.hmm import filter_onwards, forward_backward

T = TypeVar("T", bound=Any)


def chain(log_odds: np.ndarray, switching: float) -> tuple[torch.Tensor, torch.Tensor]:
    """Returns the log transitions and emissions of an HMM whose second state is an episode. Both last equally long."""
    transition = torch.from_numpy(switching * (1 - np.eye(2))).log_softmax(1)
    return transition, torch.from_numpy(np.stack([np.zeros_like(log_odds), log_odds], axis=1))


def in_an_episode(log_odds: np.ndarray, switching: float) -> np.ndarray:
    """Returns each second's probability of lying in an episode, given what it says by itself."""
    transition, emission = chain(log_odds, switching)
    return forward_backward(torch.zeros_like(transition[0]), transition, emission).posterior[:, 1].numpy()


class Past(NamedTuple):
    """What `causal_scores` carries from one piece of a run to the next. Its times count from the next second."""

    prediction: torch.Tensor  #: the HMM's log-probabilities for the next second
    evidence: np.ndarray  #: that of the last few seconds
    sustained: list[float]  #: the sustained evidence in the latest seconds of the seizure that is under way
    onset: float = -math.inf  #: of the latest seizure
    end: float = -math.inf  #: of its latest episode


@dataclass(frozen=True)
class Episodes:
    """Every number that lies between a network and a score. Lengths are in seconds, and the rest in log odds.

    Attributes:
        switching: The log odds that a second's state, in an episode or not, is not the last one's.
        extent_weight: How much a second's extent above the bar says for an episode.
        margin: In a file, the bar lies so far above the extent of the run's quietest seconds.
        quietest_share: The share of the run that those make up.
        quietest_seconds: The extent is averaged over so many for that.
        lowest_bar: The bar is never below this. It also stands in for the evidence before a stream began.
        highest_bar: Nor above this, so that a file that is all seizure has episodes too. A stream has this bar.
        sustained_seconds: The evidence is averaged over so many.
        vouches_for: A peak gives its strength to so many on either side, so that one moment cannot flag hours.
        long_seizure: A seizure of this length keeps a pause of `longest_pause`, and one of half that a quarter.
        longest_pause: See `long_seizure`.
        least_joined: The strength from which an episode counts for that.
        least_score: That of any episode. All other seconds score less.
    """

    switching: float = -3.5
    extent_weight: float = 1.5
    margin: float = 1.3
    quietest_share: float = 0.2
    quietest_seconds: int = 5
    lowest_bar: float = -1.0
    highest_bar: float = 1.5
    sustained_seconds: int = 9
    vouches_for: int = 120
    long_seizure: int = 480
    longest_pause: int = 60
    least_joined: float = -0.5
    least_score: float = 0.02

    def __post_init__(self) -> None:
        for key in ("quietest_seconds", "sustained_seconds", "vouches_for", "long_seizure"):
            require_count(f"model.episodes.{key}", getattr(self, key))

    def _allowed_pause(self, seconds: float) -> float:
        return self.longest_pause * min(1, seconds / self.long_seizure) ** 2

    def _seizures(self, episodes: Sequence[Interval]) -> list[Sequence[Interval]]:
        """Groups episodes into seizures, by cutting at every pause that is too long for the group that it lies in."""
        waiting = [episodes] if episodes else []
        groups = []
        while waiting:
            group = waiting.pop()
            allowed = self._allowed_pause(group[-1][1] - group[0][0])
            cuts = [index + 1 for index, (one, after) in enumerate(pairwise(group)) if after[0] - one[1] > allowed]
            if cuts:
                waiting += [group[first:stop] for first, stop in pairwise([0, *cuts, len(group)])]
            else:
                groups.append(group)
        return groups

    def _as_scores(self, strength: np.ndarray, probability: np.ndarray, calibration: Sequence[float]) -> np.ndarray:
        slope, offset = calibration
        of_episodes = expit(slope * strength + offset).clip(min=self.least_score)
        return np.where(np.isfinite(strength), of_episodes, self.least_score * probability)

    def scores(self, evidence: np.ndarray, extent: np.ndarray, calibration: Sequence[float]) -> np.ndarray:
        """Returns the scores (seconds,) of an unbroken run. In an episode, they are the chance that it is a seizure.

        Args:
            evidence: The log odds of a seizure rather than any other EEG, shaped (seconds,).
            extent: Those of a seizure rather than the same patient's background.
            calibration: The slope and the offset that turn a strength into log odds.
        """
        quiet = np.quantile(uniform_filter1d(extent, self.quietest_seconds), self.quietest_share)
        bar = np.clip(quiet + self.margin, self.lowest_bar, self.highest_bar)
        probability = in_an_episode(self.extent_weight * (extent - bar), self.switching)
        sustained = uniform_filter1d(evidence, self.sustained_seconds)
        strength = np.full(len(evidence), -math.inf)
        for start, stop in intervals_of(probability > 0.5):
            strength[start:stop] = maximum_filter1d(sustained[start:stop], 2 * self.vouches_for + 1, mode="nearest")

        for group in self._seizures(intervals_of(strength > self.least_joined)):
            if len(group) > 1:
                typical = np.median(np.concatenate([strength[start:stop] for start, stop in group]))
                whole = strength[group[0][0] : group[-1][1]]
                np.maximum(whole, typical, out=whole)
        return self._as_scores(strength, probability, calibration)

    def causal_scores(
        self, evidence: np.ndarray, extent: np.ndarray, calibration: Sequence[float], past: Past | None
    ) -> tuple[np.ndarray, Past]:
        """Returns `scores` as they stand at each second, and the state to go on with.

        They rise within an episode, and are held after it in case its seizure has only paused.
        """
        transition, emission = chain(self.extent_weight * (extent - self.highest_bar), self.switching)
        if past is None:
            past = Past(transition[0], np.full(self.sustained_seconds - 1, self.lowest_bar), [])
        known, prediction = filter_onwards(past.prediction, transition, emission)
        probability = known[:, 1].exp().numpy()
        recent = np.concatenate([past.evidence, evidence])
        sustained = np.convolve(recent, np.ones(self.sustained_seconds), "valid") / self.sustained_seconds

        _, _, latest, onset, end = past
        strength = np.empty(len(evidence))
        for second, is_episode in enumerate(probability > 0.5):
            is_paused = math.isfinite(end) and second - end < self._allowed_pause(end - onset)
            latest = [*latest[-self.vouches_for :], sustained[second]] if is_episode or is_paused else []
            strength[second] = max(latest, default=-math.inf)
            if is_episode and strength[second] > self.least_joined:
                onset = onset if second - end < self.longest_pause else second
                end = second + 1
        count = len(evidence)
        state = Past(prediction, recent[count:].copy(), latest, onset - count, end - count)
        return self._as_scores(strength, probability, calibration), state


#: From the past alone, each second of an average is a delay, and an alarm is also held past a seizure's end.
CAUSAL_EPISODES = Episodes(extent_weight=2.0, highest_bar=0.35, sustained_seconds=5, long_seizure=720)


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
    decoded = encoded[:, 1:].to(torch.float64, copy=True)  # one copy, since a run may last for days
    decoded[:, 0] = torch.from_numpy(scores)
    return decoded
