"""Least squares that is as accurate as a QR factorisation, and has derivatives."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tsjax.linalg.factors import Square, invert, triangularize, whiten
from tsjax.precision import epsilon

# A column is distinct if this power of machine epsilon of it, 7e-11 in float64, is its own.
DISTINCT = 0.65


class Orthonormal(NamedTuple):
    """An orthonormal basis X B, whose first columns span the first columns of X."""

    basis: Float[Array, "row column"]
    root: Square  # B, so that B B' is the inverse of X'X
    log_root: Float[Array, ""]  # log det(X'X) / 2
    is_full_rank: Bool[Array, ""]


class LeastSquares(NamedTuple):
    coefficients: Float[Array, "column series"]
    residuals: Float[Array, "row series"]
    regressors: Orthonormal


def orthonormalize(x: Float[Array, "row column"]) -> Orthonormal:
    """A QR factor, held constant, does nearly all the work without squaring X's condition number.

    The Cholesky factor of what is left carries the derivatives.
    """
    if not x.shape[1]:
        return Orthonormal(x, x.T @ x, x.sum(), jnp.array(True))
    lower = triangularize(x.T)
    rough, log_root = invert(lower.T)
    nearly = x @ rough
    whitener, stds = whiten(nearly.T @ nearly)
    is_distinct = jnp.diagonal(lower) > epsilon(lower) ** DISTINCT * jnp.linalg.norm(lower, axis=1)
    log_root += jnp.log(stds).sum()
    return Orthonormal(nearly @ whitener.T, rough @ whitener.T, log_root, is_distinct.all())


def least_squares(x: Float[Array, "row column"], y: Float[Array, "row series"]) -> LeastSquares:
    regressors = orthonormalize(x)
    effects = regressors.basis.T @ y
    return LeastSquares(regressors.root @ effects, y - regressors.basis @ effects, regressors)


def solve_normal(
    gram: Square, moments: Float[Array, " n"]
) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """Solve normal equations, and say if they are well posed. Units don't matter."""
    if not len(gram):
        return moments, jnp.array(True)
    whitener, stds = whiten(gram)
    is_distinct = stds**2 > epsilon(gram) ** 0.8 * jnp.diagonal(gram)
    return (whitener @ moments) @ whitener, is_distinct.all()
