"""The two factorisations that tsjax needs, each with a derivative made of matrix products.

Every LAPACK call goes through here, for safety under `vmap`. On CPU, jaxlib splits a batched call
over XLA's thread pool and blocks a thread of that pool to wait. When as many independent calls run
at once as there are cores, none is left to work and the program hangs. So batches are taken one
member at a time there.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve, solve_triangular
from jaxtyping import Array, Float

Square = Float[Array, "n n"]
Factorisation = Callable[[Square], tuple[Square, Array]]


def _unbatched_on_cpu(function: Factorisation) -> Factorisation:
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def _(size: int, batched: list[bool], matrices: Array) -> tuple:
        results = lax.platform_dependent(
            matrices, cpu=lambda batch: lax.map(wrapped, batch), default=jax.vmap(function)
        )
        return results, (True, True)

    return wrapped


@_unbatched_on_cpu
def _invert(matrix: Square) -> tuple[Square, Float[Array, ""]]:
    lu, pivots = lu_factor(matrix)
    inverse = lu_solve((lu, pivots), jnp.eye(len(matrix), dtype=matrix.dtype))
    return inverse, jnp.sum(jnp.log(jnp.abs(jnp.diagonal(lu))))


@_unbatched_on_cpu
def _whiten(cov: Square) -> tuple[Square, Float[Array, " n"]]:
    factor = jnp.linalg.cholesky(cov)
    identity = jnp.eye(len(cov), dtype=cov.dtype)
    return solve_triangular(factor, identity, lower=True), jnp.diagonal(factor)


@jax.custom_jvp
def invert(matrix: Square) -> tuple[Square, Float[Array, ""]]:
    """The inverse, and the log of the absolute determinant."""
    return _invert(matrix)


@invert.defjvp
def _(primals: tuple[Square], tangents: tuple[Square]) -> tuple:
    inverse, log_det = invert(*primals)
    (change,) = tangents
    return (inverse, log_det), (-inverse @ change @ inverse, jnp.sum(inverse.T * change))


@jax.custom_jvp
def whiten(cov: Square) -> tuple[Square, Float[Array, " n"]]:
    """L^-1 and diag(L) for the Cholesky factor L of `cov`; NaN unless it is positive definite."""
    return _whiten(cov)


@whiten.defjvp
def _(primals: tuple[Square], tangents: tuple[Square]) -> tuple:
    # L^-1 dL is lower triangular, and with its transpose sums to L^-1 d(cov) L^-T.
    whitener, stds = whiten(*primals)
    relative = whitener @ (tangents[0] + tangents[0].T) @ whitener.T / 2
    relative = jnp.tril(relative) * (1 - jnp.eye(len(stds), dtype=stds.dtype) / 2)
    return (whitener, stds), (-relative @ whitener, stds * jnp.diagonal(relative))
