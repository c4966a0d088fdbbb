"""Inference in hidden Markov models from log-probabilities: batched, parallel over time, and differentiable.

Time is cut into blocks. The transfer matrices of all blocks are formed at once, a tree over them gives the messages
at the blocks' borders, and one more pass runs inside all blocks at once. All of it is in logs and in float64.
On a CPU, where no gradient is wanted, the kernel of `hmm_cpu.py` takes its place.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from seizure_lightning.errors import InputError
from seizure_lightning.ops import scan
from seizure_lightning.ops.inputs import as_tensor, has_tangent
from seizure_lightning.ops.scan import NEVER, Add

_LONGEST_BLOCK = 64
_COLUMNS = {"cpu": 1 << 14, "cuda": 1 << 18}  # blocks worked on at once, which bounds the memory
_LEAST_FOR_KERNEL = 200_000  # emissions; fewer take less time than loading the kernel, let alone compiling it
Lengths = Tensor | Sequence[int] | None


class Posterior(NamedTuple):
    """The states' probabilities, and how likely the sequences are.

    Attributes:
        posterior: Shaped (..., time, states). It is 0 past a sequence's length, and NaN for an impossible sequence.
        log_likelihood: Shaped (...,).
    """

    posterior: Tensor
    log_likelihood: Tensor


class Path(NamedTuple):
    """The most probable states.

    Attributes:
        states: Shaped (..., time). It is -1 past a sequence's length.
        log_probability: That of the path and the data together, shaped (...,).
    """

    states: Tensor
    log_probability: Tensor


class _Piece(NamedTuple):
    """Some blocks of every sequence, as one tensor for each step in a block."""

    first: int  # the first block
    emissions: Sequence[Tensor]  # (K, sequences, blocks), less their largest
    moves: Sequence[Tensor | None]  # (sequences, blocks): whether a transition follows; None if all do
    level: Tensor  # (sequences,): the sum of what was taken off the emissions


class _Sequences(NamedTuple):
    """The checked arguments, with one leading axis of sequences."""

    initial: Tensor  # (sequences, K) in float64, and at least `NEVER`
    transition: Tensor  # (sequences, K, K), likewise
    emission: Tensor  # (sequences, time, K)
    lengths: Tensor | None  # (sequences,)
    batch: torch.Size  # the leading axes that the arguments had

    @property
    def dtype(self) -> torch.dtype:
        """That of the results."""
        return torch.promote_types(self.emission.dtype, torch.float32)

    def likelihood(self, total: Tensor) -> Tensor:
        """Returns log-likelihoods (sequences,) in the shape and the dtype of a result, with -inf for `NEVER`."""
        return total.masked_fill(total < NEVER / 2, -torch.inf).to(self.dtype).view(self.batch)


def _sequences(initial: Tensor, transition: Tensor, emission: Tensor, lengths: Lengths) -> _Sequences:
    initial, transition, emission = map(as_tensor, (initial, transition, emission))
    lengths = None if lengths is None else as_tensor(lengths)
    batch = _batch_shape(initial, transition, emission, lengths)

    def flat(tensor: Tensor, axes: int) -> Tensor:
        """Returns a tensor with one axis of sequences before its last `axes`."""
        shape = tensor.shape[tensor.dim() - axes :]
        return tensor.to(emission.device).expand((*batch, *shape)).reshape(batch.numel(), *shape)

    return _Sequences(
        initial=flat(initial, 1).double().clamp(min=NEVER),
        transition=flat(transition, 2).double().clamp(min=NEVER),
        emission=flat(emission, 2),
        lengths=None if lengths is None else flat(lengths, 0),
        batch=batch,
    )


class _Chain:
    """A step is an emission and then a transition. From a sequence's last sample on, steps change no state."""

    def __init__(self, given: _Sequences, add: Add) -> None:
        self.given = given
        self.add = add
        self.emission = given.emission
        self.time, self.states = given.emission.shape[1:]
        self.initial = given.initial.T.unsqueeze(-1)
        self.transition = given.transition.permute(1, 2, 0).unsqueeze(-1)
        self.lengths = None if given.lengths is None else given.lengths.unsqueeze(1)
        sequences = max(len(self.emission), 1)
        columns = _COLUMNS.get(self.emission.device.type, _COLUMNS["cuda"])
        self.block = max(1, min(_LONGEST_BLOCK, self.time, sequences * self.time // (4 * columns)))  # its steps
        self.starts = range(0, math.ceil(self.time / self.block), max(1, columns // sequences))  # of the pieces
        levels, matrices = zip(*(self._transfer(self._piece(first)) for first in self.starts))
        self.before, self.after, total = scan.messages(self.initial, torch.cat(matrices, -1), add)
        self.total = total + sum(levels)
        self.before = self.before.masked_fill(self.total.unsqueeze(1) < NEVER / 2, torch.nan)  # an impossible sequence

    def _piece(self, first: int) -> _Piece:
        """Returns the piece that begins with the block `first`."""
        start = first * self.block
        stop = min(first + self.starts.step, self.starts.stop) * self.block
        part = self.emission.narrow(1, start, min(stop, self.time) - start)
        moves = None
        if self.lengths is not None or stop >= self.time:
            time = torch.arange(start, stop, device=part.device).expand(len(part), -1)
            lengths = self.time if self.lengths is None else self.lengths
            part = torch.nn.functional.pad(part, (0, 0, 0, stop - start - part.shape[1]))
            part = part if self.lengths is None else part.masked_fill((time >= lengths).unsqueeze(2), 0)
            moves = (time + 1 < lengths).unflatten(1, (-1, self.block)).permute(2, 0, 1).contiguous()
        part = part.unflatten(1, (-1, self.block)).permute(2, 3, 0, 1)
        part = part.to(torch.float64, copy=True, memory_format=torch.contiguous_format).clamp_(min=NEVER)
        level = part.detach().amax(1, keepdim=True)
        steps = [None] * self.block if moves is None else moves.unbind(0)
        return _Piece(first, part.sub_(level).unbind(0), steps, level.sum((0, 1, 3)))

    def _move(self, vectors: Tensor, transition: Tensor, moves: Tensor | None) -> Tensor:
        moved = scan.push(vectors, transition, self.add)
        return moved if moves is None else torch.where(moves, moved, vectors)

    def _transfer(self, piece: _Piece) -> tuple[Tensor, Tensor]:
        """Returns a piece's level, and the product of each block's steps, shaped (K, K, sequences, blocks)."""
        moves = piece.moves[0]
        first = self.transition if moves is None else self.transition.where(moves, scan.identity(self.transition))
        matrices = piece.emissions[0].unsqueeze(1) + first
        for emission, moves in zip(piece.emissions[1:], piece.moves[1:]):
            matrices = self._move(matrices + emission, self.transition, moves)
        return piece.level, matrices

    def sweep(self, smooth: bool) -> Iterator[tuple[int, Tensor]]:
        """Yields, from the end backwards, each piece's start and its raw log beliefs (block, K, sequences, blocks)."""
        for piece in map(self._piece, reversed(self.starts)):
            count = piece.emissions[0].shape[-1]
            beliefs = [self.before.narrow(-1, piece.first, count) + piece.emissions[0]]
            for emission, moves in zip(piece.emissions[1:], piece.moves):
                beliefs.append(self._move(beliefs[-1], self.transition, moves) + emission)
            future = self.after.narrow(-1, piece.first, count)
            for step in reversed(range(self.block if smooth else 0)):
                future = self._move(future, self.transition.transpose(0, 1), piece.moves[step])
                beliefs[step] = beliefs[step] + future
                future = future + piece.emissions[step]
            yield piece.first * self.block, torch.stack(beliefs)

    def in_time(self, by_block: Tensor, start: int) -> Tensor:
        """Returns values (block, K, sequences, blocks) as (sequences, time, K), without the padding."""
        values = by_block.permute(2, 3, 0, 1).flatten(1, 2)
        return values.narrow(1, 0, min(values.shape[1], self.time - start))

    def beyond(self, start: int, count: int, margin: int = 0) -> Tensor:
        """Returns whether each of `count` steps from `start` lies within `margin` of its sequence's end, or past it."""
        time = torch.arange(start + margin, start + margin + count, device=self.emission.device).unsqueeze(0)
        return time >= (self.time if self.lengths is None else self.lengths)

    def posterior(self, smooth: bool, log: bool) -> Posterior:
        out = self.emission.new_empty(self.emission.shape, dtype=self.given.dtype)
        for start, beliefs in self.sweep(smooth):
            part = self.in_time(beliefs.log_softmax(1) if log else beliefs.softmax(1), start)
            if self.lengths is not None:
                part = part.masked_fill(self.beyond(start, part.shape[1]).unsqueeze(2), -torch.inf if log else 0)
            out.narrow(1, start, part.shape[1]).copy_(part)
        return Posterior(out.view(*self.given.batch, self.time, self.states), self.given.likelihood(self.total))


def _batch_shape(initial: Tensor, transition: Tensor, emission: Tensor, lengths: Lengths) -> torch.Size:
    states = emission.shape[-1:]
    wrong = InputError(
        "An HMM needs log-probabilities shaped (..., states), (..., states, states) and (..., time, states), with "
        f"lengths (...,), not {tuple(initial.shape)}, {tuple(transition.shape)} and {tuple(emission.shape)}."
    )
    if (
        emission.dim() < 2
        or 0 in emission.shape[-2:]
        or initial.shape[-1:] != states
        or transition.shape[-2:] != states * 2
    ):
        raise wrong
    given = torch.as_tensor(1 if lengths is None else lengths)
    # Lengths that are already on a GPU are not checked, which would make the host wait.
    if lengths is not None and given.is_cpu and not ((given >= 1) & (given <= emission.shape[-2])).all():
        raise InputError(f"lengths must lie from 1 to {emission.shape[-2]}, the emissions' time axis.")
    try:
        return torch.broadcast_shapes(initial.shape[:-1], transition.shape[:-2], emission.shape[:-2], given.shape)
    except RuntimeError:
        raise wrong from None


def _suits_the_kernel(given: _Sequences) -> bool:
    """Returns whether the arguments are many plain numbers on the CPU, of which no derivative or trace is wanted."""
    if torch.compiler.is_compiling() or given.emission.numel() < _LEAST_FOR_KERNEL:
        return False
    for tensor in (given.initial, given.transition, given.emission):
        if type(tensor) is not Tensor or not tensor.is_cpu or torch.func.debug_unwrap(tensor) is not tensor:
            return False
        if tensor.requires_grad and torch.is_grad_enabled():
            return False
        if has_tangent(tensor):
            return False
    return True


def _posterior(given: _Sequences, smooth: bool, log: bool) -> Posterior:
    if not _suits_the_kernel(given):
        return _Chain(given, torch.logaddexp).posterior(smooth, log)
    from seizure_lightning.ops import hmm_cpu  # only now, since importing Numba takes a moment

    sequences, time, states = given.emission.shape
    lengths = torch.full((sequences,), time, device="cpu") if given.lengths is None else given.lengths
    emission = given.emission.detach().to(given.dtype)
    out, total = hmm_cpu.posterior(given.initial, given.transition, emission, lengths, smooth, log)
    return Posterior(out.view(*given.batch, time, states), given.likelihood(total))


def forward_backward(
    log_initial: Tensor, log_transition: Tensor, log_emission: Tensor, lengths: Lengths = None, *, log: bool = False
) -> Posterior:
    """Returns P(state at t | the whole sequence) and the log-likelihood, with gradients for the three inputs.

    Without gradients it needs little memory beside the result, and on a CPU a long sequence takes a fused kernel.

    Args:
        log_initial: The first state's log-probabilities, shaped (..., states).
        log_transition: Shaped (..., from, to). A forbidden transition is -inf.
        log_emission: Shaped (..., time, states). Leading dimensions broadcast.
        lengths: Shaped (...,), where sequences are shorter than the time axis. What lies beyond is ignored.
        log: Whether to return the posterior's logarithm, which stays exact where the posterior underflows.

    Examples:
        >>> even = torch.full((2, 2), 0.5).log()
        >>> forward_backward(even[0], even, torch.tensor([[0.9, 0.1]]).log()).posterior
        tensor([[0.9000, 0.1000]])
    """
    return _posterior(_sequences(log_initial, log_transition, log_emission, lengths), smooth=True, log=log)


def forward_filter(
    log_initial: Tensor, log_transition: Tensor, log_emission: Tensor, lengths: Lengths = None, *, log: bool = False
) -> Posterior:
    """Returns P(state at t | the sequence up to t). The arguments are those of `forward_backward`."""
    return _posterior(_sequences(log_initial, log_transition, log_emission, lengths), smooth=False, log=log)


def filter_onwards(log_initial: Tensor, log_transition: Tensor, log_emission: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the logs of `forward_filter` for one piece of a sequence, and the `log_initial` for the next piece."""
    known = forward_filter(log_initial, log_transition, log_emission, log=True).posterior
    return known, (known.select(-2, -1).unsqueeze(-1) + log_transition).logsumexp(-2)


@torch.no_grad()
def viterbi(log_initial: Tensor, log_transition: Tensor, log_emission: Tensor, lengths: Lengths = None) -> Path:
    """Returns the most probable path of states. The arguments are those of `forward_backward`."""
    chain = _Chain(_sequences(log_initial, log_transition, log_emission, lengths), torch.maximum)
    path = chain.emission.new_empty(chain.emission.shape[:2], dtype=torch.int64)
    last = path.new_zeros(len(path), 1)
    for start, beliefs in chain.sweep(smooth=False):
        best = chain.in_time(beliefs, start).permute(2, 0, 1)
        count = best.shape[-1]
        ways = best.unsqueeze(1) + chain.transition.where(~chain.beyond(start, count, margin=1), 0)
        part = scan.follow(ways.max(0).indices, last)
        last = part.narrow(1, 0, 1)
        path.narrow(1, start, count).copy_(part.masked_fill(chain.beyond(start, count), -1))
    return Path(path.view(*chain.given.batch, chain.time), chain.given.likelihood(chain.total))
