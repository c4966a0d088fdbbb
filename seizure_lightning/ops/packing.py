"""Symmetric matrices as vectors of their P = D(D+1)/2 upper entries.

With each sample's products x_i x_j formed once, every quadratic form and every weighted scatter is a matrix product.
"""

import torch
from torch import Tensor


def products(x: Tensor, out: Tensor | None = None) -> Tensor:
    """Returns the products x_i x_j for i ≤ j of samples (..., D, samples), shaped (..., P, samples)."""
    dim = x.shape[-2]
    if out is None:
        out = x.new_empty(*x.shape[:-2], dim * (dim + 1) // 2, x.shape[-1])
    for i, rows in enumerate(out.split(list(range(dim, 0, -1)), dim=-2)):
        torch.mul(x.narrow(-2, i, 1), x.narrow(-2, i, dim - i), out=rows)
    return out


class Packing:
    """Converts between symmetric matrices (..., D, D) and vectors (..., P) of their upper entries."""

    def __init__(self, dim: int, device: torch.device) -> None:
        row, column = torch.triu_indices(dim, dim, device=device)
        self.dim = dim
        self._upper = row * dim + column
        self._count = torch.where(row == column, 1, 2)  # how often each entry stands in the matrix
        index = torch.arange(dim, device=device)
        low = torch.minimum(index.unsqueeze(1), index)
        high = torch.maximum(index.unsqueeze(1), index)
        self._full = (low * dim - low * (low + 1) // 2 + high).flatten()

    def triangle(self, matrix: Tensor) -> Tensor:
        """Returns the upper entries, row by row."""
        return matrix.flatten(-2).gather(-1, self._upper.expand(*matrix.shape[:-2], -1))

    def form(self, matrix: Tensor) -> Tensor:
        """Returns the vector whose dot product with `products(x)` is xᵀ matrix x."""
        return self.triangle(matrix) * self._count

    def matrix(self, packed: Tensor) -> Tensor:
        """Returns the symmetric matrix that has these upper entries."""
        return packed.gather(-1, self._full.expand(*packed.shape[:-1], -1)).unflatten(-1, (self.dim, self.dim))
