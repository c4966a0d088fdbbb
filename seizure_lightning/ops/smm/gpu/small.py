"""Linear algebra in float64 on one matrix (SIZE, SIZE) held in registers, whose first `rank` rows carry data."""

import triton
import triton.language as tl


@triton.jit
def product(left: tl.tensor, right: tl.tensor) -> tl.tensor:
    """Returns the product of two matrices, with all the digits of their dtype."""
    return tl.dot(left, right, input_precision="ieee", out_dtype=left.dtype)


@triton.jit
def transform(factor: tl.tensor, matrix: tl.tensor) -> tl.tensor:
    """Returns F M Fᵀ."""
    return product(product(factor, matrix), tl.trans(factor))


@triton.jit
def inner(left: tl.tensor, right: tl.tensor) -> tl.tensor:
    """Returns the sum of the products of two matrices' entries."""
    return tl.sum(tl.sum(left * right, 1), 0)


@triton.jit
def identity(rank: tl.tensor, SIZE: tl.constexpr) -> tl.tensor:
    """Returns the identity on the first `rank` directions."""
    index = tl.arange(0, SIZE)
    return ((index[:, None] == index[None, :]) & (index[:, None] < rank)).to(tl.float64)


@triton.jit
def cholesky(matrix: tl.tensor, rank: tl.tensor, SIZE: tl.constexpr) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Returns the Cholesky factor L, its inverse, and the log determinant, which is NaN unless it is positive definite.

    Registers cannot be indexed, so a row or a column is picked by a mask and a sum.
    """
    index = tl.arange(0, SIZE)
    rows = index[:, None]
    columns = index[None, :]
    inverse = identity(rank, SIZE)
    pivots = tl.full([SIZE], 1, tl.float64)
    for k in range(rank):
        column = tl.sum(tl.where(columns == k, matrix, 0), 1)
        pivot = tl.sum(tl.where(index == k, column, 0), 0)
        pivots = tl.where(index == k, pivot, pivots)
        below = tl.where(index > k, column, 0)
        multiples = (below / pivot)[:, None]
        matrix -= multiples * below[None, :]
        inverse -= multiples * tl.sum(tl.where(rows == k, inverse, 0), 0)[None, :]
    roots = tl.sqrt(pivots)
    lower = tl.where(rows >= columns, matrix, 0) / roots[None, :]
    return lower, inverse / roots[:, None], tl.sum(tl.log(pivots), 0)
