"""The stable solution of A X^2 + B X + C = 0, with proof that it is the only one.

With M = B + A X the matrix polynomial factors as (A z + M)(z - X). Its roots are the eigenvalues
of X and the reciprocal eigenvalues of -M^-1 A. So X is the unique stable solution exactly when
both X and M^-1 A are stable, which is checked on the result and not inferred from convergence.

A has non-zero columns only for forward variables, and C and X only for lagged ones. The unknown
is then just G = X[forward], of size forward by lagged.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax import native
from tsjax.derivatives import Differentiable
from tsjax.linalg.doubling import double_to_fixed_point
from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import (
    Square,
    add_to_columns,
    is_inverse_reliable,
    is_stable,
    max_abs,
    unit_root_margin,
)
from tsjax.linalg.stein import stein_series
from tsjax.precision import epsilon
from tsjax.status import (
    Status,
    StatusCode,
    all_finite,
    fill_on_failure,
    first_failure,
    require,
)

MAX_ATTEMPTS = 4
# The largest relative errors, as powers of machine epsilon, at which a solution stands (4e-10 in
# float64), and at which it is not refined further (3e-13).
_ACCEPTABLE, _REFINED = 0.6, 0.8

Lead = Float[Array, "n forward"]
Lag = Float[Array, "n lagged"]
Rule = Float[Array, "forward lagged"]


class QuadraticSolution(NamedTuple):
    """The lagged columns of X, and (B + A X)^-1, which gives the impact of any forcing term."""

    value: Lag
    inverse: Square
    status: StatusCode


class _Timing(NamedTuple):
    forward: tuple[int, ...]
    lagged: tuple[int, ...]

    def forward_rows(self, matrix: Float[Array, "n k"]) -> Float[Array, "forward k"]:
        return matrix[np.array(self.forward, dtype=int)]

    def lagged_rows(self, matrix: Float[Array, "n k"]) -> Float[Array, "lagged k"]:
        return matrix[np.array(self.lagged, dtype=int)]

    def generic_rule(self) -> Float[np.ndarray, "forward lagged"]:
        return np.random.default_rng(0).uniform(-1, 1, (len(self.forward), len(self.lagged)))


def solve_quadratic(
    lead: Lead,
    current: Square,
    lag: Lag,
    *,
    forward: Sequence[int] | None = None,
    lagged: Sequence[int] | None = None,
    stable_below: float | None = None,
) -> QuadraticSolution:
    """Solve lead @ X @ X + current @ X + lag = 0 for its unique stable solution.

    `lead` holds only the columns listed in `forward`, and `lag` those in `lagged`; by default all.
    Roots count as stable if their modulus is under `stable_below`; by default 1 + 1e-6, as in
    Dynare.
    """
    every = range(len(current))
    timing = _Timing(*(tuple(map(int, every if x is None else x)) for x in (forward, lagged)))
    dtype = jnp.result_type(float, lead, current, lag)
    lead, current, lag = (jnp.asarray(matrix, dtype) for matrix in (lead, current, lag))
    if stable_below is None:
        return _solve(timing, lead, current, lag)
    # X / c solves the equation in c A, B and C / c, and has the same M.
    c = stable_below / (1 + unit_root_margin(current))
    scaled = _solve(timing, c * lead, current, lag / c)
    return scaled._replace(value=c * scaled.value)


@functools.partial(Differentiable, static=1)
def _solve(timing: _Timing, lead: Lead, current: Square, lag: Lag) -> QuadraticSolution:
    if native.accepts(lead, current, lag):
        kernel = native.Kernel(
            "quadratic",
            lambda *operands: _solve(timing, *operands[:3]),
            [lag.shape, current.shape],
            timing.forward + timing.lagged,
        )
        return QuadraticSolution(*kernel(lead, current, lag, timing.generic_rule()))
    finite = all_finite((lead, current, lag))
    rows, units = _equilibrate(timing, lead, current, lag)
    value, inverse, status = _search(
        timing,
        rows * lead * timing.forward_rows(units).T,
        rows * current * units.T,
        rows * lag * timing.lagged_rows(units).T,
    )
    status = first_failure(require(finite, Status.NOT_FINITE), status)
    unscaled = units * value / timing.lagged_rows(units).T, units * inverse * rows.T
    value, inverse = fill_on_failure(unscaled, status, jnp.nan)
    return QuadraticSolution(value, inverse, status)


@_solve.defjvp
def _(timing: _Timing, primals: tuple, tangents: tuple) -> tuple:
    value, inverse, _ = solution = _solve(timing, *primals)
    change: Callable = functools.partial(_change, timing)
    if native.accepts(primals, tangents):
        shapes, places = [value.shape, inverse.shape], timing.forward + timing.lagged
        change = native.of_linear_map("quadratic_change", change, shapes, places, linear=3)
    return solution, (*change(primals[0], value, inverse, *tangents), None)


def _change(
    timing: _Timing,
    lead: Lead,
    value: Lag,
    inverse: Square,
    d_lead: Lead,
    d_current: Square,
    d_lag: Lag,
) -> tuple[Lag, Square]:
    """M dX + A dX X = -(dA X^2 + dB X + dC), whose forward rows are a Stein equation in dG."""
    rule, transition = timing.forward_rows(value), timing.lagged_rows(value)
    d_direct = add_to_columns(d_current, timing.lagged, d_lead @ rule)
    forcing = -inverse @ (d_direct @ value + d_lag)
    response = -inverse @ lead
    d_rule = stein_series(timing.forward_rows(response), transition, timing.forward_rows(forcing))
    d_value = forcing + response @ (d_rule @ transition)
    d_inverse = -inverse @ add_to_columns(d_direct, timing.lagged, lead @ d_rule) @ inverse
    return d_value, d_inverse


def _equilibrate(
    timing: _Timing, lead: Lead, current: Square, lag: Lag
) -> tuple[Float[Array, "n 1"], Float[Array, "n 1"]]:
    """Scales for equations and variables that bring the largest coefficients of each to one."""

    def reciprocal(sizes: Float[Array, " n"]) -> Float[Array, "n 1"]:
        return 1 / jnp.where(sizes > 0, sizes, 1)[:, None]

    sizes = add_to_columns(jnp.abs(current), timing.lagged, jnp.abs(lag))
    sizes = add_to_columns(sizes, timing.forward, jnp.abs(lead))
    rows = reciprocal(sizes.max(axis=1))
    return rows, reciprocal((rows * sizes).max(axis=0))


def _search(timing: _Timing, lead: Lead, current: Square, lag: Lag) -> QuadraticSolution:
    """Double from G = 0, which keeps structural zeros exact, and again if that settles nothing.

    An inaccurate solution is refined from itself. A generic start cures the two ways in which
    zero can fail: a singular B, and an unstable solution that zero never leaves, as when a jump
    variable must hold down an explosive state.
    """
    eps, margin = epsilon(current), 1 + unit_root_margin(current)
    generic = jnp.asarray(timing.generic_rule(), current.dtype)

    def attempt(carry: tuple) -> tuple:
        count, start, *_ = carry
        rule, capped = _double_from(start, timing, lead, current, lag)
        factor = add_to_columns(current, timing.lagged, lead @ rule)
        inverse, _ = invert(factor)
        value = -inverse @ lag
        error = max_abs(timing.forward_rows(value) - rule) / (1 + max_abs(rule))
        solved = (error <= eps**_ACCEPTABLE) & is_inverse_reliable(factor, inverse)
        stable = is_stable(timing.lagged_rows(value) / margin)
        unique = is_stable(timing.forward_rows(inverse) @ lead * margin)
        status = first_failure(
            require(solved & (stable | unique), Status.NO_UNIQUE_SOLUTION),
            require(stable, Status.EXPLOSIVE),
            require(unique, Status.INDETERMINATE),
        )
        # The cap is reached when stable and unstable roots tie, and then no start helps.
        done = capped | (solved & (stable | unique) & (error <= eps**_REFINED))
        refine = (error < 1e-2) & (stable | unique)
        following = jnp.where(refine, rule, generic / (count + 1))
        return count + 1, following, done, QuadraticSolution(value, inverse, status)

    blank = QuadraticSolution(jnp.zeros_like(lag), jnp.zeros_like(current), jnp.int32(Status.OK))
    start = (0, jnp.zeros_like(generic), False, blank)
    return lax.while_loop(lambda c: (c[0] < MAX_ATTEMPTS) & ~c[2], attempt, start)[-1]


def _double_from(
    start: Rule, timing: _Timing, lead: Lead, current: Square, lag: Lag
) -> tuple[Rule, Bool[Array, ""]]:
    """Iterate the forward rule backwards in time from `start`, with static variables solved out."""
    factor = add_to_columns(current, timing.lagged, lead @ start)
    reduced = -invert(factor)[0] @ jnp.hstack([lead, lag])
    f, g = jnp.split(timing.forward_rows(reduced), [len(start)], axis=1)
    y, e = jnp.split(timing.lagged_rows(reduced), [len(start)], axis=1)

    def settled(gap: Rule, increment: Rule, _: Float[Array, ""]) -> Bool[Array, ""]:
        return max_abs(increment) <= epsilon(gap) ** _ACCEPTABLE * max_abs(gap)

    gap, capped = double_to_fixed_point(g - start, f, y, e, settled)
    return start + gap, capped
