"""The factorisations of `factors.py` for one NumPy matrix. As in JAX, a failure gives NaN."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

Matrix = Float[np.ndarray, "n m"]
Factors = tuple[Float[np.ndarray, "*batch n n"], Float[np.ndarray, "*batch n"]]


def in_turn(
    function: Callable[[Matrix], Factors], matrices: Float[np.ndarray, "*batch n m"]
) -> Factors:
    """Apply `function` over any leading axes."""
    *batch, n, _ = matrices.shape
    squares = np.empty((*batch, n, n), matrices.dtype)
    vectors = np.empty((*batch, n), matrices.dtype)
    for index in np.ndindex(*batch) if n else ():
        try:
            squares[index], vectors[index] = function(matrices[index])
        except np.linalg.LinAlgError:
            squares[index], vectors[index] = np.nan, np.nan
    return squares, vectors


def invert(matrix: Matrix) -> Factors:
    from scipy.linalg import get_lapack_funcs  # Slow to import. NumPy doesn't give the pivots.

    factorize, solve = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    lu, pivots, _ = factorize(matrix)
    inverse, _ = solve(lu, pivots, np.eye(len(matrix), dtype=matrix.dtype))
    return inverse, np.log(np.abs(np.diagonal(lu)))


def whiten(cov: Matrix) -> Factors:
    from scipy.linalg import get_blas_funcs

    factor = np.linalg.cholesky((cov + cov.T) / 2)
    solve = get_blas_funcs("trsm", (factor,))
    return solve(1, factor, np.eye(len(cov), dtype=cov.dtype), lower=True), np.diagonal(factor)


def triangularize(factor: Matrix) -> Factors:
    lower = np.transpose(np.linalg.qr(factor.T, mode="r"))
    lower = lower * np.where(np.diagonal(lower) < 0, -1, 1)
    return lower, np.diagonal(lower)


def diagonalize(matrix: Matrix) -> Factors:
    values, axes = np.linalg.eigh(_finite((matrix + matrix.T) / 2))
    return axes[:, ::-1], values[::-1]


def pseudo_invert(matrix: Matrix) -> Factors:
    left, values, right = np.linalg.svd(_finite(matrix))
    is_kept = values > np.finfo(matrix.dtype).eps ** 0.75 * values[0]
    return right.T * np.where(is_kept, 1 / values, 0) @ left.T, values


def _finite(matrix: Matrix) -> Matrix:
    """LAPACK's iterations may not end otherwise."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError
    return matrix
