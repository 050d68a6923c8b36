"""The factorisations that tsjax needs, with derivatives made of matrix products.

Every LAPACK call goes through here, for safety under `vmap`. On CPU, jaxlib splits a batched call
over XLA's thread pool and blocks a thread of that pool to wait. When as many independent calls run
at once as there are cores, none is left to work and the program hangs. So on CPU a batch is taken
one member at a time, by LAPACK or by a native kernel.

They are JAX primitives because `custom_vmap` can't be differentiated twice inside a scan.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.scipy.linalg import lu_factor, lu_solve, solve_triangular
from jaxtyping import Array, Float

from tsjax import native
from tsjax.host import register_host_rule
from tsjax.kernels import register_stand_in
from tsjax.linalg import elimination, host_factors
from tsjax.linalg.elimination import Factors, Square

# These have native kernels, which beat LAPACK's blocked routines up to this size.
_NATIVE, _LARGEST_NATIVE = ("invert", "whiten"), 96


def invert(matrix: Square) -> tuple[Square, Float[Array, ""]]:
    """The inverse, and the log of the absolute determinant."""
    if len(matrix) == 1:  # A LAPACK call would keep XLA from fusing a loop, and from vectorising.
        return 1 / matrix, jnp.log(jnp.abs(matrix[0, 0]))
    inverse, log_pivots = _INVERT.bind(matrix)
    return inverse, jnp.sum(log_pivots)


def whiten(cov: Square) -> Factors:
    """L^-1 and diag(L) for the Cholesky factor L of `cov`; NaN unless it is positive definite.

    `cov` may have a leading time axis.
    """
    if cov.shape[-1] == 1:
        std = jnp.sqrt(jnp.where(cov > 0, cov, jnp.nan))
        return 1 / std, std[..., 0]
    whitener, stds = _WHITEN.bind(cov)
    return whitener, stds


def cholesky(cov: Square) -> Square:
    """L itself."""
    return jnp.tril(cov @ whiten(cov)[0].T)


def triangularize(factor: Float[Array, "n m"]) -> Square:
    """The lower triangular L with L L' = factor factor' and diag(L) >= 0; not differentiated."""
    rows, columns = factor.shape
    padded = jnp.pad(lax.stop_gradient(factor), ((0, 0), (0, max(0, rows - columns))))
    return _TRIANGULARIZE.bind(padded)[0]


def principal_axes(matrix: Square) -> Factors:
    """A symmetric matrix's eigenvectors and eigenvalues, the largest first. Has no derivative."""
    axes, values = _DIAGONALIZE.bind(matrix)
    return axes, values


def pseudo_invert(matrix: Square) -> Square:
    """The Moore-Penrose inverse, without the directions that are only rounding. No derivative."""
    return _PSEUDO_INVERT.bind(matrix)[0]


def semidefinite_factor(cov: Square, patience: float = 1) -> Square:
    """Some F with F F' = cov, by Cholesky's method without the steps that are only rounding.

    The pivot is the first variable with a share of variance left that is `patience` times the
    largest. One is the most accurate. With less the order seldom changes, so F is smooth in `cov`.
    """
    variances = jnp.diagonal(lax.stop_gradient(cov))

    def eliminate(rest: Square, _: None) -> tuple[Square, Array]:
        shares = jnp.where(variances > 0, jnp.diagonal(lax.stop_gradient(rest)) / variances, 0)
        pivot = jnp.argmax(shares >= patience * shares.max())
        significant = shares[pivot] > 8 * len(cov) * jnp.finfo(cov.dtype).eps
        std = jnp.sqrt(jnp.where(significant, rest[pivot, pivot], 1))
        column = jnp.where(significant, rest[pivot] / std, 0)
        return rest - jnp.outer(column, column), column

    return lax.scan(eliminate, cov, length=len(cov))[1].T if len(cov) else cov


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


def _triangularize(factor: Float[Array, "n m"]) -> Factors:
    lower = jnp.linalg.qr(factor.T, mode="r").T
    lower = lower * jnp.where(jnp.diagonal(lower) < 0, -1, 1)
    return lower, jnp.diagonal(lower)


def _diagonalize(matrix: Square) -> Factors:
    values, axes = jnp.linalg.eigh(matrix)
    return axes[:, ::-1], values[::-1]


def _pseudo_invert(matrix: Square) -> Factors:
    left, values, right = jnp.linalg.svd(matrix)
    is_kept = values > jnp.finfo(matrix.dtype).eps ** 0.75 * values[0]
    return right.T * jnp.where(is_kept, 1 / values, 0) @ left.T, values


def _in_turn(function: Callable[[Array], Factors]) -> Callable[[Array], Factors]:
    def each(matrices: Array) -> Factors:
        return function(matrices) if matrices.ndim == 2 else lax.map(each, matrices)

    return each


def _empty(matrices: Array) -> Factors:
    *batch, n, _ = matrices.shape
    return jnp.zeros((*batch, n, n), matrices.dtype), jnp.zeros((*batch, n), matrices.dtype)


def _define(
    name: str,
    function: Callable[[Array], Factors],
    tangent: Callable | None = None,
    plain: Callable[[Array], Factors] | None = None,
) -> Primitive:
    """A primitive that applies `function` over any leading axes; in a kernel, `plain`."""
    primitive = Primitive(f"tsjax_{name}")
    primitive.multiple_results = True

    def differentiate(rule: Callable, primals: tuple, tangents: tuple) -> tuple:
        results = primitive.bind(*primals)
        return results, rule(*results, *tangents)

    def shapes(matrices: jax.core.ShapedArray) -> tuple:
        *batch, n, _ = matrices.shape
        return matrices.update(shape=(*batch, n, n)), matrices.update(shape=(*batch, n))

    def batch(arguments: tuple, axes: tuple) -> tuple:
        return primitive.bind(jnp.moveaxis(arguments[0], axes[0], 0)), (0, 0)

    def kernel_for(matrices: Any) -> native.Kernel | None:
        n = matrices.shape[-1]
        if name in _NATIVE and n <= _LARGEST_NATIVE and native.accepts(matrices):
            return native.Kernel(name, function, [(n, n), (n,)], has_status=False)
        return None

    def on_cpu(matrices: Array) -> Sequence[Array]:
        if kernel := kernel_for(matrices):
            return kernel.on_cpu(matrices, batch=matrices.shape[:-2])
        return _in_turn(function)(matrices)

    def on_host(matrices: np.ndarray) -> Sequence[np.ndarray]:
        if kernel := kernel_for(matrices):
            return kernel.on_host(matrices, batch=matrices.shape[:-2])
        return host_factors.in_turn(getattr(host_factors, name), matrices)

    at_once = jnp.vectorize(function, signature="(n,m)->(n,n),(n)")
    primitive.def_impl(jax.jit(_in_turn(function)))
    primitive.def_abstract_eval(shapes)
    if tangent:
        ad.primitive_jvps[primitive] = functools.partial(differentiate, tangent)
    batching.primitive_batchers[primitive] = batch
    mlir.register_lowering(primitive, mlir.lower_fun(at_once))
    native.lower_for_cpu(primitive, on_cpu, _in_turn(function))
    register_host_rule(primitive, on_host)
    if plain:
        register_stand_in(primitive, lambda x: (_in_turn(plain) if x.size else _empty)(x))
    return primitive


_INVERT = _define("invert", _invert, _invert_tangent, elimination.invert)
_WHITEN = _define("whiten", _whiten, _whiten_tangent, elimination.whiten)
_TRIANGULARIZE = _define("triangularize", _triangularize, plain=elimination.triangularize)
_DIAGONALIZE = _define("diagonalize", _diagonalize)
_PSEUDO_INVERT = _define("pseudo_invert", _pseudo_invert)
