"""Stein and discrete Lyapunov equations by doubling (Smith, 1968)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax import native
from tsjax.derivatives import Differentiable
from tsjax.linalg.factors import invert, triangularize
from tsjax.linalg.matrices import Square, balance, max_doublings, symmetrize
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, all_finite, fill_on_failure, first_failure, require

MAX_PASSES = 4

Unknown = Float[Array, "m n"] | Float[Array, "m n n"]


@jax.jit
def solve_stein(left: Float[Array, "m m"], right: Square, constant: Unknown) -> Checked:
    """Solve X = left @ X @ right + constant.

    The spectral radii of `left` and `right` must multiply to less than one.
    """
    return _check(stein_series(left, right, constant), inputs=(left, right, constant))


@jax.jit
def solve_lyapunov(transition: Square, cov: Square) -> Checked:
    """Solve P = transition @ P @ transition.T + cov, for the variance of a stable VAR(1)."""
    return _check(symmetrize(stein_series(transition, None, cov)), inputs=(transition, cov))


def lyapunov_factor(transition: Square, loading: Float[Array, "n k"]) -> Square:
    """A factor of the variance of a stable VAR(1), never forming the variance; not differentiated.

    With clustered roots the powers of `transition` first grow, and squaring them loses many digits.
    So a first answer only serves as a basis, in which the powers shrink from the start.
    """
    if not len(transition):
        return transition
    transition, loading = lax.stop_gradient((transition, loading))
    rough = _double_factor(transition, loading)
    stds = jnp.linalg.norm(rough, axis=1)
    floor = jnp.where(stds > 0, epsilon(stds) ** 0.5 * stds, 1)
    basis = triangularize(jnp.hstack([rough, jnp.diag(floor)]))
    inverse = invert(basis.T)[0].T
    return basis @ _double_factor(inverse @ (transition @ basis), inverse @ loading)


def stein_series(
    left: Float[Array, "m m"], right: Square | None, constant: Unknown, cut_after: int | None = None
) -> Unknown:
    """The sum of left^j @ constant @ right^j; NaN unless it converges, or is cut at 2^cut_after.

    `right=None` stands for `left.T` and saves a product a step. If `constant` has three axes,
    `right` acts on the last two, as its Kronecker square would. Derivatives of any order solve the
    same equation, or its transpose, with another constant; the loop is never differentiated.
    """
    dtype = jnp.result_type(float, left, constant, left if right is None else right)
    left, right, constant = jax.tree.map(lambda x: x.astype(dtype), (left, right, constant))

    def operator(x: Unknown) -> Unknown:
        return x - _between(left, x, left.T if right is None else right)

    def solver(a: Array, b: Array | None) -> Callable:
        return lambda _, rhs: _sum_series(a, b, rhs, cut_after)

    transposed = solver(left.T, None if right is None else right.T)
    return lax.custom_linear_solve(operator, constant, solver(left, right), transposed)


def _sum_series(
    left: Float[Array, "m m"], right: Square | None, constant: Unknown, cut_after: int | None
) -> Unknown:
    def definition(left: Array, constant: Unknown, right: Square | None = None) -> Unknown:
        if cut_after is None:
            return _refine(left, right, constant)
        return _double(left, right, constant, cut_after)[0]

    operands = [left, constant] if right is None else [left, constant, right]
    if constant.ndim > 2 or not native.accepts(operands):
        return definition(*operands)
    options = cut_after is not None, cut_after or 0
    kernel = native.Kernel("stein", definition, [constant.shape], options, has_status=False)
    return kernel(*operands)[0]


def _between(left: Float[Array, "m m"], x: Unknown, right: Square) -> Unknown:
    return left @ x @ right if x.ndim == 2 else right.T @ jnp.tensordot(left, x, 1) @ right


@Differentiable
def _refine(left: Float[Array, "m m"], right: Square | None, constant: Unknown) -> Unknown:
    """Solve, then solve for the residual while it is above rounding.

    One pass is enough unless roots cluster near the circle, where squaring loses many digits.
    """
    eps, other = epsilon(constant), left.T if right is None else right

    def correct(carry: tuple) -> tuple:
        count, total, residual, _ = carry
        correction, converged = _double(left, right, residual, max_doublings(constant))
        total = jnp.where(converged, total + correction, jnp.nan)
        residual = constant + _between(left, total, other) - total
        size = _between(jnp.abs(left), jnp.abs(total), jnp.abs(other)) + jnp.abs(total)
        return count + 1, total, residual, jnp.any(jnp.abs(residual) > 1e3 * eps * size)

    start = (0, jnp.zeros_like(constant), constant, True)
    return lax.while_loop(lambda carry: (carry[0] < MAX_PASSES) & carry[3], correct, start)[1]


def _double(
    left: Float[Array, "m m"], right: Square | None, constant: Unknown, doublings: int
) -> tuple[Unknown, Bool[Array, ""]]:
    eps = epsilon(constant)

    def unfinished(carry: tuple) -> Bool[Array, ""]:
        count, *_, error = carry
        return (count < doublings) & (error > eps) & jnp.isfinite(error)

    def step(carry: tuple) -> tuple:
        count, a, b, total, _ = carry
        increment = _between(a, total, a.T if b is None else b)
        total = total + increment
        a, b = (a @ a, None) if b is None else balance(a @ a, b @ b, total.ndim - 1)
        # Small powers alone prove nothing when units differ widely; the sum must settle too.
        unsettled = jnp.abs(increment) > eps**0.25 * jnp.abs(total)
        return count + 1, a, b, total, jnp.sum(a**2) + jnp.sum(unsettled, dtype=a.dtype)

    start = (0, left, right, constant, jnp.ones((), constant.dtype))
    *_, total, error = lax.while_loop(unfinished, step, start)
    return total, error <= eps


def _double_factor(transition: Square, loading: Float[Array, "n k"]) -> Square:
    def unfinished(carry: tuple) -> Bool[Array, ""]:
        count, power, factor = carry
        rest, total = jnp.sum((power @ factor) ** 2, axis=1), jnp.sum(factor**2, axis=1)
        unsettled = (jnp.sum(power**2) >= 0.5) | (rest > epsilon(power) ** 2 * total).any()
        return (count < max_doublings(power)) & unsettled

    def double(carry: tuple) -> tuple:
        count, power, factor = carry
        return count + 1, power @ power, triangularize(jnp.hstack([factor, power @ factor]))

    return lax.while_loop(unfinished, double, (0, transition, triangularize(loading)))[2]


def _check(solution: Unknown, inputs: tuple) -> Checked:
    status = first_failure(
        require(all_finite(inputs), Status.NOT_FINITE),
        require(all_finite(solution), Status.NONSTATIONARY),
    )
    return Checked(fill_on_failure(solution, status, jnp.nan), status)
