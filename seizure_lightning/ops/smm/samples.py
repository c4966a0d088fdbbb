"""Two ways to hold the whitened samples of many windows. Both give the two products that an EM iteration needs."""

import copy
import math
from typing import Protocol, Self

import torch
from torch import Tensor

from seizure_lightning.ops.linalg import Packing, products


class Samples(Protocol):
    """The whitened samples of some windows."""

    def distances(self, inverse_factor: Tensor) -> Tensor:
        """‖L⁻¹x‖² of every sample, (windows, samples), for L⁻¹ (windows, D, D)."""

    def scatter(self, weights: Tensor) -> Tensor:
        """Σ w x xᵀ in float64, (windows, D, D), for weights (windows, samples)."""

    def select(self, windows: Tensor) -> Self:
        """The same for some of the windows."""


class Workspace:
    """Buffers that outlive a chunk. On a CPU, touching fresh pages costs more than the arithmetic done in them."""

    def __init__(self) -> None:
        self._buffers: dict[tuple[str, torch.dtype], Tensor] = {}

    def get(self, name: str, like: Tensor, *shape: int) -> Tensor:
        """Returns the buffer `name` in this shape, with the dtype and device of `like` and with any content."""
        size, key = math.prod(shape), (name, like.dtype)
        if key not in self._buffers or self._buffers[key].numel() < size:
            self._buffers[key] = like.new_empty(size)
        return self._buffers[key].narrow(0, 0, size).view(shape)


class OwnSamples:
    """Each window holds its own samples, (windows, D, samples). For windows that share nothing."""

    def __init__(self, x: Tensor, workspace: Workspace) -> None:
        self._x, self._workspace = x, workspace

    def _scratch(self) -> Tensor:
        return self._workspace.get("own", self._x, *self._x.shape)

    def distances(self, inverse_factor: Tensor) -> Tensor:
        """Returns each sample's squared distance, as `Samples` describes."""
        return torch.bmm(inverse_factor.to(self._x.dtype), self._x, out=self._scratch()).square_().sum(1)

    def scatter(self, weights: Tensor) -> Tensor:
        """Returns each window's weighted scatter, as `Samples` describes."""
        return (torch.mul(self._x, weights.unsqueeze(1), out=self._scratch()) @ self._x.mT).double()

    def select(self, windows: Tensor) -> Self:
        """Returns the samples of some of the windows."""
        return type(self)(self._x.index_select(0, windows), self._workspace)


class SharedBlocks:
    """Overlapping windows made of common blocks (blocks, D, length), whose sample products are formed once.

    `members` (windows, parts) names each window's blocks. A block is the j-th part of at most one window, so it has
    `parts` slots, and one `bmm` over blocks serves all the windows.
    """

    def __init__(self, blocks: Tensor, members: Tensor, workspace: Workspace) -> None:
        count, dim, length = blocks.shape
        self._workspace = workspace
        self._packing = Packing(dim, blocks.device)
        self._products = products(blocks, workspace.get("products", blocks, count, dim * (dim + 1) // 2, length))
        self._seat(members)

    def _seat(self, members: Tensor) -> None:
        self._members, self._parts = members, members.shape[1]
        self._slots = (members * self._parts + torch.arange(self._parts, device=members.device)).flatten()
        # The inverse map. An empty slot computes with the first window's values, and nobody reads its result.
        order = torch.arange(len(self._slots), device=members.device)
        self._sitter = order.new_zeros(len(self._products) * self._parts).scatter_(0, self._slots, order)

    def _pick(self, name: str, rows: Tensor, index: Tensor) -> Tensor:
        return torch.index_select(rows, 0, index, out=self._workspace.get(name, rows, len(index), rows.shape[1]))

    def _multiply(self, name: str, slots: Tensor, right: Tensor) -> Tensor:
        out = self._workspace.get(name, right, len(right), self._parts, right.shape[2])
        return torch.bmm(slots.view(len(right), self._parts, -1), right, out=out).flatten(0, 1)

    def distances(self, inverse_factor: Tensor) -> Tensor:
        """Returns each sample's squared distance, as `Samples` describes."""
        forms = self._packing.form(inverse_factor.mT @ inverse_factor).to(self._products.dtype)
        by_slot = self._multiply("slots", self._pick("forms", forms, self._sitter // self._parts), self._products)
        return self._pick("windows", by_slot, self._slots).view(len(self._members), -1).abs_()

    def scatter(self, weights: Tensor) -> Tensor:
        """Returns each window's weighted scatter, as `Samples` describes."""
        by_slot = self._pick("slots", weights.view(len(self._slots), -1), self._sitter)
        sums = self._pick("sums", self._multiply("forms", by_slot, self._products.mT), self._slots)
        return self._packing.matrix(sums.view(*self._members.shape, -1).sum(1).double())

    def select(self, windows: Tensor) -> Self:
        """Returns the samples of some of the windows."""
        chosen = copy.copy(self)
        members = self._members.index_select(0, windows)
        used, renumbered = members.unique(return_inverse=True)
        if 2 * len(used) <= len(self._products):  # otherwise the copy costs more than the idle blocks
            chosen._products = self._products.index_select(0, used)
            members = renumbered
        chosen._seat(members)
        return chosen
