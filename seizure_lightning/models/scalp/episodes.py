"""From a network's two outputs to scores, in the way of a reader: first where an episode lies, then what it is.

One bar for both questions would be too low to keep normal EEG quiet, or so high that it cuts off a seizure's ends.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from seizure_lightning.features.scalp.extractor import SHORTEST_BACKGROUND
from seizure_lightning.intervals import intervals_of
from seizure_lightning.ops.hmm import filter_onwards, forward_backward

_SWITCHING = -3.5  # the log odds that a second's state is not the last one's
_EXTENT_WEIGHT = 1.5
_SUSTAINED = 9  # seconds over which an episode's strongest evidence is averaged
_CAUSAL_SUSTAINED = 5  # the same from the past alone, where each second more is a delay
_CAUSAL_EXTENT_WEIGHT = 1.0
_EVIDENCE_SCALE = 2.0  # in a score
_LEAST_EPISODE_SCORE = 0.25

# An episode that lasts needs less evidence, since bursts in normal EEG are short.
_LONG_EPISODE = 35  # seconds
_LENGTH_WEIGHT = 3.0  # of the log of the length over that
_MOST_FOR_LENGTH = 1.5

# An episode must stand out from its run. A rhythm that never stops or changes is the equipment's.
_SHORTEST_TO_COMPARE = 120  # seconds in a run
_CALM_SHARE = 0.1
_LEAST_CONTRAST = 2.0  # over the evidence below which that share of the run lies

# The bar for the extent follows a recording's own quiet seconds part of the way.
_QUIET_SHARE = 0.2
_USUAL_QUIET = -1.7  # the extent in such seconds at which the bar is zero
_FOLLOWING = 0.7
_LOWEST_BAR, _HIGHEST_BAR = -2.0, 0.7


def _bar(extent: np.ndarray) -> float:
    """Returns the extent from which a second of this run leans towards an episode."""
    if len(extent) < SHORTEST_BACKGROUND:
        return 0.0
    quiet = np.quantile(uniform_filter1d(extent, 5), _QUIET_SHARE)
    return float(np.clip(_FOLLOWING * (quiet - _USUAL_QUIET), _LOWEST_BAR, _HIGHEST_BAR))


def _chain(log_odds: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    """Returns the log transitions and emissions of the HMM whose second state is an episode."""
    transition = torch.from_numpy(_SWITCHING * (1 - np.eye(2))).log_softmax(1)
    return transition, torch.from_numpy(np.stack([np.zeros_like(log_odds), log_odds], axis=1))


def _episode_score(strength: float) -> float:
    return max(float(expit(strength / _EVIDENCE_SCALE)), _LEAST_EPISODE_SCORE)


def _evidence_of_length(seconds: int) -> float:
    return float(np.clip(_LENGTH_WEIGHT * math.log(seconds / _LONG_EPISODE), 0, _MOST_FOR_LENGTH))


def _in_an_episode(extent: np.ndarray) -> np.ndarray:
    """Returns each second's probability under a two-state HMM whose states last equally long."""
    transition, emission = _chain(_EXTENT_WEIGHT * (extent - _bar(extent)))
    return forward_backward(torch.zeros_like(transition[0]), transition, emission).posterior[:, 1].numpy()


def scores(evidence: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """Returns the scores (seconds,) of an unbroken run, given the fields of its `Reading`, each shaped (seconds,).

    All seconds of an episode get one score, from 0.25 to 1. It is above 0.5 if the episode's strongest sustained
    evidence, with that of its length, is positive and stands out from the run's. Other seconds score below 0.25. So
    any higher threshold keeps or drops whole episodes.
    """
    probability = _in_an_episode(extent)
    result = 2 * _LEAST_EPISODE_SCORE * probability
    sustained = uniform_filter1d(evidence, _SUSTAINED)
    calm = np.quantile(sustained, _CALM_SHARE) if len(evidence) >= _SHORTEST_TO_COMPARE else -math.inf
    for start, stop in intervals_of(probability > 0.5):
        peak = sustained[start:stop].max()
        strength = min(peak + _evidence_of_length(stop - start), peak - calm - _LEAST_CONTRAST)
        result[start:stop] = _episode_score(strength)
    return result


class Past(NamedTuple):
    """What `causal_scores` carries from one piece of a run to the next."""

    prediction: torch.Tensor  #: the HMM's log-probabilities for the next second
    evidence: np.ndarray  #: that of the last few seconds
    strength: float  #: the strongest sustained evidence of the episode that is under way, or -inf


def causal_scores(evidence: np.ndarray, extent: np.ndarray, past: Past | None) -> tuple[np.ndarray, Past]:
    """Returns `scores` as they stand at each second, rising within an episode, and the state to go on with."""
    transition, emission = _chain(_CAUSAL_EXTENT_WEIGHT * extent)
    if past is None:
        past = Past(transition[0], np.full(_CAUSAL_SUSTAINED - 1, _USUAL_QUIET), -math.inf)
    known, prediction = filter_onwards(past.prediction, transition, emission)
    probability = known[:, 1].exp().numpy()
    recent = np.concatenate([past.evidence, evidence])
    sustained = np.convolve(recent, np.ones(_CAUSAL_SUSTAINED), "valid") / _CAUSAL_SUSTAINED

    result = 2 * _LEAST_EPISODE_SCORE * probability
    strength = past.strength
    for second in range(len(result)):
        if probability[second] > 0.5:
            strength = max(strength, sustained[second])
            result[second] = _episode_score(strength)
        else:
            strength = -math.inf
    return result, Past(prediction, recent[len(evidence) :].copy(), strength)
