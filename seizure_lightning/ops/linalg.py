"""Batched linear algebra on symmetric matrices (..., D, D)."""

import torch
from torch import Tensor

RANK_TOLERANCE = 1e-10


def eye_like(matrix: Tensor) -> Tensor:
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def trace(matrix: Tensor) -> Tensor:
    return matrix.diagonal(dim1=-2, dim2=-1).sum(-1)


def inverse_factor(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """L⁻¹ of the Cholesky factor L, and the log determinant, which is NaN unless `matrix` is positive definite."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    log_det = 2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    inverse = torch.linalg.solve_triangular(factor, eye_like(matrix).expand_as(factor), upper=False)
    return inverse, log_det.masked_fill(failed > 0, torch.nan)


def whitening(covariance: Tensor, rank: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
    """W with W C Wᵀ = I on the leading `rank` directions and zero rows elsewhere, its pseudo-inverse, and which rows.

    Without `rank`, the directions are those whose eigenvalue is above 1e-10 of the largest.
    """
    values, vectors = torch.linalg.eigh(covariance)
    dim = values.shape[-1]
    if rank is None:
        kept = values > RANK_TOLERANCE * values.amax(-1, keepdim=True)
    else:
        kept = torch.arange(dim, device=values.device) >= dim - rank.unsqueeze(-1)
    root = values.masked_fill(~kept, 1).sqrt()
    return (vectors * (kept / root).unsqueeze(-2)).mT, vectors * (kept * root).unsqueeze(-2), kept


def logm(matrix: Tensor, floor: float = 1e-30) -> Tensor:
    """The matrix logarithm, with eigenvalues raised to `floor`."""
    values, vectors = torch.linalg.eigh(matrix)
    return (vectors * values.clamp(min=floor).log().unsqueeze(-2)) @ vectors.mT
