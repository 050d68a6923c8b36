"""The two factorisations that tsjax needs, each with a derivative made of matrix products.

Every LAPACK call goes through here, for safety under `vmap`. On CPU, jaxlib splits a batched call
over XLA's thread pool and blocks a thread of that pool to wait. When as many independent calls run
at once as there are cores, none is left to work and the program hangs. So on CPU a batch is taken
one member at a time.

They are JAX primitives because `custom_vmap` can't be differentiated twice inside a scan.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.scipy.linalg import lu_factor, lu_solve, solve_triangular
from jaxtyping import Array, Float

Square = Float[Array, "n n"]
Factors = tuple[Square, Float[Array, " n"]]


def invert(matrix: Square) -> tuple[Square, Float[Array, ""]]:
    """The inverse, and the log of the absolute determinant."""
    inverse, log_pivots = _INVERT.bind(matrix)
    return inverse, jnp.sum(log_pivots)


def whiten(cov: Square) -> Factors:
    """L^-1 and diag(L) for the Cholesky factor L of `cov`; NaN unless it is positive definite."""
    whitener, stds = _WHITEN.bind(cov)
    return whitener, stds


def _invert(matrix: Square) -> Factors:
    lu, pivots = lu_factor(matrix)
    inverse = lu_solve((lu, pivots), jnp.eye(len(matrix), dtype=matrix.dtype))
    return inverse, jnp.log(jnp.abs(jnp.diagonal(lu)))


def _invert_tangent(inverse: Square, _: Array, change: Square) -> Factors:
    # Only the sum of the second result is used, and the trace is that sum's derivative.
    relative = inverse @ change
    return -relative @ inverse, jnp.diagonal(relative, axis1=-2, axis2=-1)


def _whiten(cov: Square) -> Factors:
    factor = jnp.linalg.cholesky(cov)
    identity = jnp.eye(len(cov), dtype=cov.dtype)
    return solve_triangular(factor, identity, lower=True), jnp.diagonal(factor)


def _whiten_tangent(whitener: Square, stds: Float[Array, " n"], change: Square) -> Factors:
    # L^-1 dL is lower triangular, and with its transpose sums to L^-1 d(cov) L^-T.
    relative = whitener @ (change + change.mT) @ whitener.mT / 2
    relative = jnp.tril(relative) * (1 - jnp.eye(stds.shape[-1], dtype=stds.dtype) / 2)
    return -relative @ whitener, stds * jnp.diagonal(relative, axis1=-2, axis2=-1)


def _define(name: str, function: Callable[[Square], Factors], tangent: Callable) -> Primitive:
    """A primitive that applies `function` over any leading axes."""
    primitive = Primitive(f"tsjax_{name}")
    primitive.multiple_results = True

    def in_turn(matrices: Array) -> Factors:
        return function(matrices) if matrices.ndim == 2 else lax.map(in_turn, matrices)

    def differentiate(primals: tuple, tangents: tuple) -> tuple:
        results = primitive.bind(*primals)
        return results, tangent(*results, *tangents)

    def batch(arguments: tuple, axes: tuple) -> tuple:
        return primitive.bind(jnp.moveaxis(arguments[0], axes[0], 0)), (0, 0)

    at_once = jnp.vectorize(function, signature="(n,n)->(n,n),(n)")
    primitive.def_impl(jax.jit(in_turn))
    primitive.def_abstract_eval(lambda x: (x, jax.core.ShapedArray(x.shape[:-1], x.dtype)))
    ad.primitive_jvps[primitive] = differentiate
    batching.primitive_batchers[primitive] = batch
    mlir.register_lowering(primitive, mlir.lower_fun(at_once))
    mlir.register_lowering(primitive, mlir.lower_fun(in_turn), platform="cpu")
    return primitive


_INVERT = _define("invert", _invert, _invert_tangent)
_WHITEN = _define("whiten", _whiten, _whiten_tangent)
