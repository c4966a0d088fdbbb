"""One chunk of windows: screen them, find their rank, whiten them, and fit them in the cheapest precise way."""

from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor

from seizure_lightning.ops.linalg import RANK_TOLERANCE, inverse_factor, trace, whitening
from seizure_lightning.ops.smm.samples import Workspace
from seizure_lightning.ops.smm.solver import Settings, Solver, Whitened

_DROPOUT = 1e-6  # a stretch is flat below this share of the channel's largest swing in the window
_CELLS = 64  # a window is searched for dropouts in about this many stretches
_FLOAT32_TOL = 1e-5  # the finest `tol` that float32 can serve
_OWN_WINDOWS = 8  # windows that hold their own samples take this many times the memory


class Flag(IntEnum):
    """Why a window has no trustworthy fit."""

    OK = 0
    NON_FINITE = 1
    FLAT = 2
    DROPOUT = 3
    UNCONVERGED = 4


class SMMFit(NamedTuple):
    """A fit for each window. All but an unconverged flagged window have NaN for `nu`, `scale` and `log_likelihood`."""

    nu: Tensor  #: (..., windows) degrees of freedom, in [0.05, 1000]
    scale: Tensor  #: (..., windows, D, D) in the signal's unit squared
    log_likelihood: Tensor  #: (..., windows) summed over the window, in the subspace that holds its data
    rank: Tensor  #: (..., windows)
    converged: Tensor  #: (..., windows) False wherever `flag` is not OK
    flag: Tensor  #: (..., windows) a `Flag`
    iterations: Tensor  #: (..., windows)


def screen(blocks: Tensor, members: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Flags (windows,), the blocks in float64 without non-finite values, and each block's covariance."""
    length = blocks.shape[2]
    cell = min(length, max(16, length * members.shape[1] // _CELLS))
    cells = blocks.unfold(2, cell, cell)
    swing = cells.amax(3) - cells.amin(3)
    largest, least = (_of_windows(part, members) for part in (swing.amax(2), swing.amin(2)))
    largest, least = largest.amax(1), least.amin(1)
    blocks = blocks.double()
    covariance = blocks @ blocks.mT / length
    finite = trace(covariance).isfinite()
    alive = largest > RANK_TOLERANCE**0.5 * largest.amax(1, keepdim=True)
    flag = torch.zeros(len(members), dtype=torch.int64, device=blocks.device)
    flag = flag.masked_fill((alive & (least <= _DROPOUT * largest)).any(1), Flag.DROPOUT)
    flag = flag.masked_fill(~alive.any(1), Flag.FLAT)
    flag = flag.masked_fill(~_of_windows(finite, members).all(1), Flag.NON_FINITE)
    return flag, blocks, covariance.masked_fill_(~finite.view(-1, 1, 1), 0)


def _of_windows(by_block: Tensor, members: Tensor) -> Tensor:
    return by_block.index_select(0, members.flatten()).unflatten(0, members.shape)


def _window_mean(by_block: Tensor, members: Tensor) -> Tensor:
    flat = torch.nn.functional.embedding_bag(members, by_block.flatten(1), mode="mean")
    return flat.view(-1, *by_block.shape[1:])


def _ranks(covariance: Tensor, tolerance: float) -> Tensor:
    """Counts eigenvalues above `tolerance` of the largest. A Cholesky bound spares most windows the eigenvalues."""
    factor, log_det = inverse_factor(covariance)
    surely_full = (trace(covariance) * factor.square().sum((1, 2)) < 1 / tolerance) & log_det.isfinite()
    rank = torch.full_like(surely_full, covariance.shape[1], dtype=torch.int64)
    doubtful = (~surely_full).nonzero().flatten()
    values = torch.linalg.eigvalsh(covariance[doubtful])
    return rank.index_copy_(0, doubtful, (values > tolerance * values[:, -1:]).sum(1))


class Chunk:
    """Windows given as `members` (windows, parts) of `blocks` (blocks, D, length), from the signals `source`."""

    def __init__(
        self, blocks: Tensor, members: Tensor, source: Tensor, workspace: Workspace, tolerance: float, solver: Solver
    ) -> None:
        self.solver = solver
        self.members, self.source, self.workspace = members, source, workspace
        flag, self.blocks, by_block = screen(blocks, members)
        self.covariance = _window_mean(by_block, members)
        # Giving each block the same weight keeps a burst of artefact from ruling the whitening and the start.
        self.shape = _window_mean(by_block / trace(by_block).clamp(min=1e-300).view(-1, 1, 1), members)
        blank = torch.full_like(self.covariance[:, 0, 0], torch.nan)
        flag = flag.masked_fill(flag == Flag.OK, Flag.UNCONVERGED)
        scale = torch.full_like(self.covariance, torch.nan)
        rank = _ranks(self.covariance, tolerance)
        self.fit = SMMFit(blank, scale, blank.clone(), rank, flag == Flag.OK, flag, torch.zeros_like(flag))

    def run(self, settings: Settings) -> SMMFit:
        """Returns the fits. Windows for which float32 is not precise enough are fitted again in float64."""
        pending = (self.fit.flag == Flag.UNCONVERGED).nonzero().flatten()
        dtypes = [torch.float32, torch.float64] if settings.tol >= _FLOAT32_TOL else [torch.float64]
        for dtype in dtypes:
            if len(pending):
                fit = self._fit_shared if self.members.shape[1] > 1 else self._fit_own
                pending = fit(pending, dtype, settings)
        if len(pending) and self.members.shape[1] > 1:
            for windows in pending.split(max(1, len(self.members) // _OWN_WINDOWS)):
                self._fit_own(windows, torch.float64, settings)
        return self.fit._replace(converged=self.fit.flag == Flag.OK)

    def _fit_own(self, windows: Tensor, dtype: torch.dtype, settings: Settings) -> Tensor:
        forward, back, kept = whitening(self.covariance[windows], self.fit.rank[windows])
        x = self.blocks[self.members[windows]].transpose(1, 2).flatten(2)
        own_block = torch.arange(len(windows), device=windows.device).unsqueeze(1)
        whitened = Whitened(forward @ x, own_block, torch.diag_embed(kept.double()), kept)
        return self._solve(whitened, dtype, windows, back, settings)

    def _fit_shared(self, windows: Tensor, dtype: torch.dtype, settings: Settings) -> Tensor:
        """Windows of one signal and one rank share a whitening, and with it their blocks' products."""
        dim, block_count = self.blocks.shape[1], len(self.blocks)
        keys, group = (self.source[windows] * (dim + 1) + self.fit.rank[windows]).unique(return_inverse=True)
        belongs = (group == torch.arange(len(keys), device=group.device).unsqueeze(1)).double()
        shape = self.shape[windows]
        covariance = self.covariance[windows]
        forward, back, kept = whitening((belongs @ shape.flatten(1)).view(-1, dim, dim), keys % (dim + 1))
        # The group's subspace must be the window's own: what it leaves out is nothing beside the weakest direction.
        projector = (back @ forward)[group]
        left_out = trace(covariance) - (projector * covariance).sum((1, 2))
        fits = kept.all(1)[group] | (left_out < 1e-3 * RANK_TOLERANCE * trace(covariance))
        others = windows[~fits]
        inside = fits.nonzero().flatten()
        if len(inside) == 0:
            return others
        windows, group, shape, covariance = windows[inside], group[inside], shape[inside], covariance[inside]
        # One gain for each group brings its samples near 1, whatever their unit.
        level = (trace(covariance).log() @ belongs[:, inside].mT / belongs[:, inside].sum(1).clamp(min=1) / 2).exp()
        gain = (belongs.sum(1).sqrt() / level).view(-1, 1, 1)
        forward, back = forward * gain, back / gain
        used, members = (group.unsqueeze(1) * block_count + self.members[windows]).unique(return_inverse=True)
        raw = self.blocks
        if len(keys) > 1 or len(used) < block_count:
            raw = self.workspace.get("raw", self.blocks, len(used), *self.blocks.shape[1:])
            torch.index_select(self.blocks, 0, used % block_count, out=raw)
        white = torch.bmm(forward[used // block_count], raw, out=self.workspace.get("white", raw, *raw.shape))
        rough = forward[group] @ (shape * level[group].square().view(-1, 1, 1)) @ forward[group].mT
        whitened = Whitened(white, members, rough, kept[group])
        return torch.cat([others, self._solve(whitened, dtype, windows, back[group], settings)])

    def _solve(
        self, whitened: Whitened, dtype: torch.dtype, windows: Tensor, back: Tensor, settings: Settings
    ) -> Tensor:
        """Fits and stores `windows`. Returns those that need more precision."""
        found = self.solver(whitened, dtype, settings, self.workspace)
        log_volume = back.square().sum(1).masked_fill(~whitened.kept, 1).log().sum(1) / 2
        count = self.members.shape[1] * self.blocks.shape[2]
        precise = found.precise.flatten()
        self.fit.nu[windows] = found.nu.flatten()
        self.fit.scale[windows] = back @ found.scale @ back.mT
        self.fit.log_likelihood[windows] = count * (found.log_likelihood.flatten() - log_volume)
        self.fit.flag[windows] = torch.where(found.converged.flatten() & precise, Flag.OK, Flag.UNCONVERGED)
        self.fit.iterations[windows] += found.iterations.flatten().long()
        return windows[~precise]
