"""Linear algebra in float64 on the first `dim` rows and columns of small matrices."""

import math

from numpy import ndarray

from seizure_lightning.ops.jit import inner


@inner
def combine(dim: int, a: float, first: ndarray, b: float, second: ndarray, out: ndarray) -> None:
    """Writes a × `first` + b × `second` to `out`, which may be one of them."""
    for row in range(dim):
        for column in range(dim):
            out[row, column] = a * first[row, column] + b * second[row, column]


@inner
def dot(dim: int, first: ndarray, second: ndarray) -> float:
    """Returns the sum of the products of two matrices' entries."""
    total = 0.0
    for row in range(dim):
        for column in range(dim):
            total += first[row, column] * second[row, column]
    return total


@inner
def inverse_factor(dim: int, matrix: ndarray, lower: ndarray, out: ndarray) -> float:
    """Writes the Cholesky factor L to `lower` and L⁻¹ to `out`. Returns the log determinant, which may be NaN."""
    log_det = 0.0
    for row in range(dim):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= lower[row, k] * lower[column, k]
            lower[row, column] = rest * out[column, column] if column < row else math.sqrt(rest)
        log_det += 2 * math.log(lower[row, row])
        out[row, row] = 1 / lower[row, row]
        for column in range(row):
            total = 0.0
            for k in range(column, row):
                total += lower[row, k] * out[k, column]
            out[row, column] = -total * out[row, row]
        for column in range(row + 1, dim):
            out[row, column] = 0.0
    return log_det


@inner
def whiten(dim: int, factor: ndarray, matrix: ndarray, half: ndarray) -> None:
    """Replaces a symmetric `matrix` M by F M Fᵀ, for a lower triangular `factor` F. `half` is overwritten."""
    for row in range(dim):
        for column in range(row + 1):  # the second product needs only this triangle of F M
            total = 0.0
            for k in range(row + 1):
                total += factor[row, k] * matrix[column, k]
            half[row, column] = total
    for row in range(dim):
        for column in range(row + 1):
            total = 0.0
            for k in range(column + 1):
                total += half[row, k] * factor[column, k]
            matrix[row, column] = matrix[column, row] = total
