"""Small facts about one matrix, found with primitives that every platform has."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax import native
from tsjax.linalg.factors import Square, whiten
from tsjax.precision import epsilon


def symmetrize(matrix: Square) -> Square:
    return (matrix + matrix.mT) / 2


def times(matrix: Float[Array, "*#time m n"], vector: Float[Array, "*#time n"]) -> Array:
    """The product of a matrix and a vector, either of which may have a time axis."""
    return vector @ matrix.T if matrix.ndim == 2 else jnp.sum(matrix * vector[..., None, :], -1)


def hstack(left: Float[Array, "*#time m a"], right: Float[Array, "*#time m b"]) -> Array:
    """Two matrices side by side, either of which may have a time axis."""
    time = jnp.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    return jnp.concatenate([jnp.broadcast_to(x, time + x.shape[-2:]) for x in (left, right)], -1)


def vstack(top: Float[Array, "*#time a n"], bottom: Float[Array, "*#time b n"]) -> Array:
    return hstack(top.mT, bottom.mT).mT


def side_by_side(lags: Float[Array, "lag k k"]) -> Float[Array, "k lag*k"]:
    return lags.swapaxes(0, 1).reshape(lags.shape[1], len(lags) * lags.shape[1])


def companion(lags: Float[Array, "lag k k"]) -> Square:
    """The transition of a VAR whose state stacks y[t], y[t-1], ...."""
    count, k, _ = lags.shape
    shift = jnp.eye((count - 1) * k, count * k, dtype=lags.dtype)
    return jnp.vstack([side_by_side(lags), shift])


def add_to_columns(matrix: Square, indices: Sequence[int], columns: Float[Array, "n k"]) -> Square:
    return matrix.at[:, np.array(indices, int)].add(columns, unique_indices=True)


def max_abs(array: Float[Array, "..."]) -> Float[Array, ""]:
    """NaN if any entry is: from 4,096 entries on, XLA's maximum on a CPU passes over them."""
    largest = jnp.max(jnp.abs(array), initial=0)
    return largest if array.size < 1024 else jnp.where(jnp.isnan(array).any(), jnp.nan, largest)


def deviations(cov: Square) -> Float[Array, " n"]:
    """Standard deviations for use as a scale: not differentiated, and safe below zero."""
    return jnp.sqrt(jnp.abs(jnp.diagonal(lax.stop_gradient(cov), axis1=-2, axis2=-1)))


def max_doublings(matrix: Square) -> int:
    """How often a power series may double its length: 39 in float64, 17 in float32.

    More would let a unit root that rounding moved just inside the circle pass for a stable one.
    """
    return round(-0.75 * math.log2(epsilon(matrix)))


def unit_root_margin(matrix: Float[Any, "n n"]) -> float:
    """How far outside the unit circle a root still counts as on it. Dynare's value in float64."""
    return max(1e-6, 1e3 * epsilon(matrix))


def is_stable(matrix: Square) -> Bool[Array, ""]:
    """Whether every eigenvalue lies inside the unit circle.

    Squares the matrix until its Frobenius norm falls below one, which proves it, or overflows.
    """
    matrix = lax.stop_gradient(matrix)
    if native.accepts(matrix):
        return native.Kernel("is_stable", lambda x: jnp.int32(is_stable(x)), [])(matrix)[0] > 0

    def undecided(carry: tuple) -> Bool[Array, ""]:
        count, _, size = carry
        return (count < max_doublings(matrix)) & (size >= 0.5) & jnp.isfinite(size)

    def square(carry: tuple) -> tuple:
        count, power, _ = carry
        power = power @ power
        return count + 1, power, jnp.sum(power**2)

    return lax.while_loop(undecided, square, (0, matrix, jnp.sum(matrix**2)))[2] < 0.5


def is_covariance(matrix: Square) -> Bool[Array, ""]:
    """Whether a matrix is symmetric and positive semi-definite, up to rounding and in any units."""
    matrix = lax.stop_gradient(matrix)
    slack = math.sqrt(epsilon(matrix))
    # A variance that is zero but for rounding is judged on the scale of the largest one.
    scale = deviations(matrix) + slack**0.75 * max_abs(deviations(matrix))
    scale = jnp.where(scale > 0, scale, jnp.finfo(matrix.dtype).tiny ** 0.25)
    correlation = matrix / jnp.outer(scale, scale)
    _, stds = whiten(correlation + slack * jnp.eye(len(matrix), dtype=matrix.dtype))
    return jnp.isfinite(stds).all() & (max_abs(correlation - correlation.T) <= slack)


def is_inverse_reliable(matrix: Square, inverse: Square) -> Bool[Array, ""]:
    """Whether a matrix is far enough from singular for its computed inverse to mean something.

    The measure is the relative change in the determinant when every entry is rounded, which no
    scaling of rows or columns alters.
    """
    return jnp.sum(jnp.abs(matrix * inverse.T)) < epsilon(matrix) ** -0.75


def determinant_condition(left: Square, right: Square, inverse: Square) -> Float[Array, ""]:
    """By how many roundings det(I + left @ right) may be off, given that matrix's `inverse`."""
    summands = jnp.eye(len(left), dtype=left.dtype) + jnp.abs(left) @ jnp.abs(right)
    return lax.stop_gradient(jnp.sum(summands * jnp.abs(inverse.T)))


def balance(
    left: Float[Array, "m m"], right: Square, times: int = 1
) -> tuple[Float[Array, "m m"], Square]:
    """Trade scale in a product of `left` and so many `right`, so that neither overflows alone."""
    left_size, right_size = max_abs(left), max_abs(right)
    usable = (left_size > 0) & (right_size > 0)
    root = jnp.sqrt if times == 1 else lambda size: size ** (1 / (times + 1))
    shift = jnp.where(usable, root(right_size) / root(left_size), 0)
    return left * shift**times, right * jnp.where(usable, 1 / shift, 0)
