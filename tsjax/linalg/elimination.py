"""The factorisations as plain loops, which stand in for LAPACK's inside a kernel."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from tsjax.kernels.stand_ins import entry

Square = Float[Array, "n n"]
Factors = tuple[Square, Float[Array, " n"]]


def invert(matrix: Square) -> Factors:
    """Gauss and Jordan's elimination with partial pivoting, in place and without moving rows."""
    places = jnp.arange(len(matrix), dtype="int32")

    def eliminate(carry: tuple[Square, Array], k: Array) -> tuple[tuple, tuple]:
        (rest, is_free), column = carry, entry(carry[0], k, axis=1)
        chosen = lax.argmax(jnp.where(is_free, jnp.abs(column), -1), 0, places.dtype)
        pivot = entry(column, chosen)
        row = jnp.where(places == k, 1, entry(rest, chosen)) / pivot
        others = jnp.where(places == k, 0, rest) - column[:, None] * row
        is_chosen = places == chosen
        return (jnp.where(is_chosen[:, None], row, others), is_free & ~is_chosen), (chosen, pivot)

    (shuffled, _), (rows, pivots) = lax.scan(eliminate, (matrix, places >= 0), places)
    columns = jnp.argmax(rows == places[:, None], axis=1)
    inverse = shuffled.at[rows[:, None], columns].get(mode="promise_in_bounds")
    return inverse, jnp.log(jnp.abs(pivots))


def whiten(cov: Square) -> Factors:
    """The row operations that make `cov` triangular turn the identity into L^-1, but for scale."""
    size = len(cov)
    places = jnp.arange(size, dtype="int32")

    def eliminate(both: Array, k: Array) -> tuple[Array, Array]:
        row = entry(both, k)
        variance = jnp.where(entry(row, k) > 0, entry(row, k), jnp.nan)
        slopes = jnp.where(places > k, row[:size] / variance, 0)
        return both - slopes[:, None] * row, variance

    both = jnp.hstack([(cov + cov.T) / 2, jnp.eye(size, dtype=cov.dtype)])
    both, variances = lax.scan(eliminate, both, places)
    # A failure spreads to every later variance, and like LAPACK's should spoil them all.
    stds = jnp.where(jnp.isnan(variances[-1]), jnp.nan, jnp.sqrt(variances))
    return both[:, size:] / stds[:, None], stds


def triangularize(factor: Float[Array, "n m"]) -> Factors:
    """Modified Gram-Schmidt, whose triangle is as accurate as that of Householder's reflections."""
    places = jnp.arange(len(factor), dtype="int32")

    def project(rest: Array, k: Array) -> tuple[Array, Array]:
        row = entry(rest, k)
        # Scaled first, so that the squares neither overflow nor vanish.
        size = jnp.max(jnp.abs(row))
        row /= jnp.where(size == 0, 1, size)
        row /= jnp.where(size == 0, 1, jnp.linalg.norm(row))
        column = jnp.where(places >= k, rest @ row, 0)
        return rest - column[:, None] * row, column

    lower = lax.scan(project, factor, places)[1].T
    return lower, jnp.diagonal(lower)
