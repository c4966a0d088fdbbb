"""Batched linear algebra on symmetric matrices (..., D, D), and those as vectors of their D(D+1)/2 upper entries.

With each sample's products x_i x_j formed once, every quadratic form and every weighted scatter is a matrix product.
"""

from typing import NamedTuple

import torch
from torch import Tensor

#: A direction whose variance is below this share of the largest does not count towards a covariance's rank.
RANK_TOLERANCE = 1e-10
_MATRICES_AT_ONCE = 2048


def rank_tolerance(dtype: torch.dtype) -> float:
    """Returns `RANK_TOLERANCE`, or for samples of 16 bits the larger share that their rounding alone can reach."""
    return max(RANK_TOLERANCE, torch.finfo(dtype).eps ** 2)


def eye_like(matrix: Tensor) -> Tensor:
    """Returns the identity (D, D) with a matrix's dtype and device."""
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def trace(matrix: Tensor) -> Tensor:
    """Returns each matrix's trace, shaped (...,)."""
    return matrix.diagonal(dim1=-2, dim2=-1).sum(-1)


def eigh(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Returns what `torch.linalg.eigh` does, in parts: cuSOLVER's memory grows with a batch, and a huge one fails."""
    values, vectors = zip(*map(torch.linalg.eigh, matrix.reshape(-1, *matrix.shape[-2:]).split(_MATRICES_AT_ONCE)))
    return torch.cat(values).reshape(matrix.shape[:-1]), torch.cat(vectors).reshape(matrix.shape)


def inverse_factor(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Returns L⁻¹ for the Cholesky factor L, and the log determinant, which is NaN unless it is positive definite."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    log_det = 2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    inverse = torch.linalg.solve_triangular(factor, eye_like(matrix).expand_as(factor), upper=False)
    return inverse, log_det.masked_fill(failed > 0, torch.nan)


class Whitening(NamedTuple):
    """A map W (..., D, D) that gives W C Wᵀ = I in the directions that are `kept` (..., D), and its pseudo-inverse."""

    forward: Tensor
    back: Tensor
    kept: Tensor


def whitening(covariance: Tensor, rank: Tensor | None = None, tolerance: float = RANK_TOLERANCE) -> Whitening:
    """Returns the whitening of each covariance's leading `rank` directions, by default those above `tolerance`."""
    variances, directions = eigh(covariance)  # in rising order
    dim = variances.shape[-1]
    if rank is None:
        kept = variances > tolerance * variances.amax(-1, keepdim=True)
    else:
        kept = torch.arange(dim, device=variances.device) >= dim - rank.unsqueeze(-1)
    deviations = variances.masked_fill(~kept, 1).sqrt()
    forward = (directions * deviations.reciprocal().masked_fill(~kept, 0).unsqueeze(-2)).mT
    back = directions * deviations.masked_fill(~kept, 0).unsqueeze(-2)
    return Whitening(forward, back, kept)


def logm(matrix: Tensor, floor: float = 1e-30) -> Tensor:
    """Returns the matrix logarithm, with the eigenvalues raised to at least `floor`."""
    values, vectors = eigh(matrix)
    return (vectors * values.clamp(min=floor).log().unsqueeze(-2)) @ vectors.mT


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
