"""The forward and backward passes of `ops/hmm.py` as a fused CPU kernel, without gradients.

A message says how likely each state is, given the steps on one side of the present one. While none of its entries is
tiny, it is held in plain numbers, and a step needs no logarithm. Otherwise it is held in logs, which lose nothing.

The two passes start at opposite ends, each on a thread. They leave their messages in the result until they meet in the
middle, and from there on each replaces what the other has left by the posterior.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from seizure_lightning.ops.jit import in_shares, inlined, kernel
from seizure_lightning.ops.scan import NEVER

_TINY = 1e-30  # the least entry of a plain message; float32 can store it, and what underflows is nothing beside it
_IN_LOGS = -1.0  # stands in the result where a message has gone to `Chains.spare`
_MOST_UNROLLED = 4  # states
_AHEAD = 256  # steps whose emissions are turned into plain numbers at once, which vectors can do
_LEAST_LOG = -600.0  # products of larger numbers with a message stay clear of the slow subnormal ones
_HALVES = 0.5 ** np.arange(-_LEAST_LOG / math.log(2) + 2)
_TAYLOR = tuple(1 / math.factorial(power) for power in reversed(range(13)))
_FORWARD, _BACKWARD = range(2)
#: What a pass does at each step: leave its message, join it to the other pass's, or give its own belief.
_LEAVE, _JOIN, _FILTER = range(3)


class Chains(NamedTuple):
    """Some sequences, and the state of the passes through them."""

    log_moves: ndarray  #: (sequences, passes, K, K), the transitions that each pass takes, with a largest entry of 0
    moves: ndarray  #: their exponentials
    emissions: ndarray  #: (sequences, time, K) in logs
    lengths: ndarray  #: (sequences,)
    messages: ndarray  #: (sequences, passes, K) in logs, where each pass stands
    totals: ndarray  #: (sequences, passes), the log of all that each pass has divided its messages by
    out: ndarray  #: (sequences, time, K)
    spare: ndarray  #: (sequences, time, K) in float64, which takes no memory until it is written to
    wants_logs: bool
    #: K zeros, or one if K is large. A tuple's length is part of its type, so the compiler can unroll the loops over K.
    unrolled: tuple[int, ...]


@inlined
def _exp(x: float) -> float:
    """Returns exp(x) for x ≤ 0, and 0 below `_LEAST_LOG`. Unlike a call to the C library, this has no branch."""
    halvings = (x if x > _LEAST_LOG else _LEAST_LOG) * (-1 / math.log(2))
    whole = int(halvings + 0.5)
    rest = (whole - halvings) * math.log(2)
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    otherwise = math.nan if math.isnan(x) else 0.0
    return series * _HALVES[whole] if x > _LEAST_LOG else otherwise


@inlined
def _normalise_logs(logs: ndarray) -> float:
    """Shifts logs so that their exponentials sum to 1, and returns the log of the sum before."""
    top = logs[0]
    for state in range(len(logs)):
        top = max(top, logs[state])
    total = 0.0
    for state in range(len(logs)):
        total += _exp(logs[state] - top)
    log_total = math.log(total)
    for state in range(len(logs)):
        logs[state] -= top
    for state in range(len(logs)):  # a second loop, or a huge `top` could be added to `log_total` and swallow it
        logs[state] -= log_total
    return top + log_total


@inlined
def _log_belief(message: ndarray, is_plain: bool, emission: ndarray, belief: ndarray) -> None:
    """Writes the log of the message times the emission to `belief`."""
    for state in range(len(message)):
        log_message = math.log(message[state]) if is_plain else message[state]
        belief[state] = log_message + (NEVER if emission[state] < NEVER else emission[state])


@inlined
def _log_move(belief: ndarray, log_moves: ndarray, moved: ndarray) -> bool:
    """Writes the next message to `moved`, given a belief in logs. Returns whether the message could be made plain."""
    can_be_plain = True
    for to in range(len(belief)):
        top = -math.inf
        for state in range(len(belief)):
            top = max(top, belief[state] + log_moves[state, to])
        total = 0.0
        for state in range(len(belief)):
            total += _exp(belief[state] + log_moves[state, to] - top)
        moved[to] = top + math.log(total)
        can_be_plain &= moved[to] > math.log(_TINY)
    if can_be_plain:
        for state in range(len(moved)):
            moved[state] = math.exp(moved[state])
    return can_be_plain


@inlined
def _write_from_logs(belief: ndarray, job: int, wants_logs: bool, spare: ndarray, out: ndarray) -> None:
    """Writes a posterior to `out` from a log `belief`, which it changes, and for `_JOIN` the message left there."""
    if job == _JOIN:
        for state in range(len(out)):
            belief[state] += spare[state] if out[0] == _IN_LOGS else math.log(np.float64(out[state]))
    _normalise_logs(belief)
    for state in range(len(out)):
        out[state] = belief[state] if wants_logs else _exp(belief[state])


@inlined
def _plain_emissions(emissions: ndarray, states: int, tops: ndarray, plain: ndarray) -> None:
    """Writes each step's largest log emission to `tops`, and its emissions as shares of that to the flat `plain`."""
    for time in range(len(emissions)):
        top = np.float64(emissions[time, 0])
        for state in range(1, states):
            top = max(top, emissions[time, state])
        tops[time] = top
        for state in range(states):
            plain[time * states + state] = emissions[time, state] - top
    for index in range(len(emissions) * states):
        plain[index] = _exp(plain[index])


@kernel
def _sweep(chains: Chains, sequence: int, way: int, start: int, stop: int, job: int, scratch: ndarray) -> None:
    """Takes one pass from the step `start` up to `stop`. `scratch` is shaped (5, `_AHEAD` × K)."""
    states = len(chains.unrolled) if len(chains.unrolled) > 1 else chains.emissions.shape[2]
    message, belief, moved = scratch[0, :states], scratch[1, :states], scratch[2, :states]
    tops, plain = scratch[3], scratch[4]
    plain_from = -_AHEAD  # the first step that those two hold
    emissions, out, spare = chains.emissions[sequence], chains.out[sequence], chains.spare[sequence]
    moves = chains.moves[sequence, way]
    for state in range(states):
        message[state] = chains.messages[sequence, way, state]
    is_plain = False
    log_total = 0.0
    product = 1.0  # of the totals whose logarithm is still to be taken

    for time in range(start, stop, 1 if way == _FORWARD else -1):
        if job == _LEAVE and is_plain:
            for state in range(states):
                out[time, state] = message[state]
        elif job == _LEAVE:
            out[time, 0] = _IN_LOGS
            for state in range(states):
                spare[time, state] = message[state]

        # The step in plain numbers, which counts only if the next message is plain too.
        stays_plain = is_plain
        if is_plain:
            if not plain_from <= time < plain_from + _AHEAD:
                plain_from = time - time % _AHEAD
                _plain_emissions(emissions[plain_from : plain_from + _AHEAD], states, tops, plain)
            total = 0.0
            for state in range(states):
                belief[state] = message[state] * plain[(time - plain_from) * states + state]
                total += belief[state]
            for to in range(states):
                arriving = 0.0
                for state in range(states):
                    arriving += belief[state] * moves[state, to]
                moved[to] = arriving / total
                stays_plain &= moved[to] > _TINY
            if stays_plain:
                log_total += tops[time - plain_from]
                product *= total
                if not _TINY < product < 1 / _TINY:
                    log_total += math.log(product)
                    product = 1.0

        if job != _LEAVE:
            if stays_plain and not chains.wants_logs and (job == _FILTER or out[time, 0] != _IN_LOGS):
                total = 0.0
                for state in range(states):
                    belief[state] *= out[time, state] if job == _JOIN else 1.0
                    total += belief[state]
                for state in range(states):
                    out[time, state] = belief[state] / total
            else:
                _log_belief(message, is_plain, emissions[time], belief)
                _write_from_logs(belief, job, chains.wants_logs, spare[time], out[time])

        if not stays_plain:
            _log_belief(message, is_plain, emissions[time], belief)
            log_total += _normalise_logs(belief)
            is_plain = _log_move(belief, chains.log_moves[sequence, way], moved)
        message, moved = moved, message

    chains.totals[sequence, way] += log_total + math.log(product)
    for state in range(states):
        chains.messages[sequence, way, state] = math.log(message[state]) if is_plain else message[state]


def _run(chains: Chains, job: int) -> None:
    """Lets every pass do a job: `_LEAVE` up to the middle, `_JOIN` from there on, or `_FILTER` all the way."""
    ways = 1 if job == _FILTER else 2

    def work(first: int, stop: int) -> None:
        scratch = np.empty((5, _AHEAD * chains.emissions.shape[2]))
        for lane in range(first, stop):
            sequence, way = divmod(lane, ways)
            length = int(chains.lengths[sequence])
            middle = length // 2
            begin, meeting, end = (0, middle, length) if way == _FORWARD else (length - 1, middle - 1, -1)
            start = meeting if job == _JOIN else begin
            _sweep(chains, sequence, way, start, meeting if job == _LEAVE else end, job, scratch)

    in_shares(work, ways * len(chains.lengths))


def posterior(
    initial: Tensor, transition: Tensor, emission: Tensor, lengths: Tensor, smooth: bool, log: bool
) -> tuple[Tensor, Tensor]:
    """Returns the states' probabilities (sequences, time, K) and the log-likelihoods (sequences,) in float64.

    Args:
        initial: Shaped (sequences, K), in float64 and at least `NEVER`.
        transition: Shaped (sequences, K, K), likewise.
        emission: Shaped (sequences, time, K), in float32 or float64, which the probabilities will have too.
        lengths: Shaped (sequences,).
        smooth: Whether a step's probabilities are given the whole sequence, or only the part up to it.
        log: Whether to return their logarithms.
    """
    states = emission.shape[2]
    largest = transition.amax((1, 2))
    log_moves = torch.stack([transition, transition.mT], dim=1) - largest.view(-1, 1, 1, 1)
    emissions = emission.contiguous().numpy()
    chains = Chains(
        log_moves=log_moves.contiguous().numpy(),
        moves=log_moves.exp().contiguous().numpy(),
        emissions=emissions,
        lengths=lengths.long().contiguous().numpy(),
        messages=torch.stack([initial, torch.zeros_like(initial)], dim=1).contiguous().numpy(),
        totals=np.zeros((len(emission), 2)),
        out=np.empty_like(emissions),
        spare=np.empty(emissions.shape),
        wants_logs=bool(log),
        unrolled=(0,) * (states if states <= _MOST_UNROLLED else 1),
    )
    for job in (_LEAVE, _JOIN) if smooth else (_FILTER,):
        _run(chains, job)

    likelihood = torch.from_numpy(chains.totals[:, _FORWARD]) + (lengths - 1) * largest
    for out, length, is_possible in zip(chains.out, chains.lengths, likelihood > NEVER / 2):
        if not is_possible:
            out[:length] = np.nan
        out[length:] = -np.inf if log else 0
    return torch.from_numpy(chains.out), likelihood
