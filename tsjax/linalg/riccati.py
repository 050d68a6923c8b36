"""The Kalman filter's Riccati equation: one step of it, and its strong fixed point.

    P = T P T' - (T P Z' + S) (Z P Z' + H)^-1 (T P Z' + S)' + Q

for x[t+1] = T x[t] + w[t] and y[t] = Z x[t] + v[t], with var(w) = Q, var(v) = H and cov(w, v) = S.
Neither Q nor H need be invertible.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax import native
from tsjax.derivatives import Differentiable
from tsjax.linalg.doubling import double_to_fixed_point
from tsjax.linalg.factors import whiten
from tsjax.linalg.matrices import Square, deviations, is_stable, symmetrize, times
from tsjax.linalg.stein import stein_series
from tsjax.precision import epsilon
from tsjax.status import (
    Checked,
    Status,
    all_finite,
    fill_on_failure,
    first_failure,
    require,
)

MAX_RESTARTS = 4
# A variance is lost below so many roundings of the terms that make it up.
RESOLUTION = 64

Scale = Float[Array, " n"]


class RiccatiStep(NamedTuple):
    """One step from P, in units where the innovation has unit variance: Z P Z' + H = L L'."""

    innovation_std: Float[Array, " series"]  # diag(L): each series given the ones before it
    whitener: Float[Array, "series series"]  # L^-1
    design: Float[Array, "series n"]  # W = L^-1 Z
    gain: Float[Array, "n series"]  # K = (T P Z' + S) L^-T
    closed_loop: Square  # J = T - K W
    next_cov: Square


class Riccati(NamedTuple):
    """The coefficients of the equation. For the scales, each may have a leading time axis."""

    transition: Square
    design: Float[Array, "series n"]
    state_cov: Square
    obs_cov: Float[Array, "series series"]
    cross_cov: Float[Array, "n series"]

    def step(self, cov: Square) -> RiccatiStep:
        """Observe one period and predict the next."""
        seen = self.design @ cov
        whitener, stds = whiten(seen @ self.design.T + self.obs_cov)
        design = whitener @ self.design
        gain = (self.transition @ seen.T + self.cross_cov) @ whitener.T
        predicted = self.transition @ cov @ self.transition.T + self.state_cov
        next_cov = symmetrize(predicted - gain @ gain.T)
        closed_loop = self.transition - gain @ design
        return RiccatiStep(stds, whitener, design, gain, closed_loop, next_cov)

    def series_scale(self, state_scale: Scale) -> Float[Array, " series"]:
        """The size of each series before any cancellation, given the size of each state."""
        return times(jnp.abs(self.design), state_scale) + deviations(self.obs_cov)

    def typical_variances(self) -> Scale:
        """State variances once shocks have spread for n periods: a scale in each state's units."""
        transition, state_cov = (
            x.mean(axis=0) if x.ndim == 3 else x
            for x in lax.stop_gradient((self.transition, self.state_cov))
        )
        doublings = (len(transition) - 1).bit_length()
        return jnp.abs(jnp.diagonal(stein_series(transition, None, state_cov, doublings)))

    def is_resolved(self, step: RiccatiStep, state_scale: Scale) -> Bool[Array, " series"]:
        """Which innovation variances stand clear of the rounding error in computing them."""
        noise = math.sqrt(RESOLUTION * epsilon(state_scale)) * self.series_scale(state_scale)
        return step.innovation_std > noise


@jax.jit
def solve_riccati(
    transition: Square,
    design: Float[Array, "series n"],
    state_cov: Square,
    obs_cov: Float[Array, "series series"],
    cross_cov: Float[Array, "n series"] | None = None,
    *,
    guess: Square | None = None,
) -> Checked:
    """The strong solution: the one whose closed loop has no root outside the unit circle.

    With a root on the circle the solution is accurate to half the digits, and has a derivative
    only in directions that leave the root there. `guess`, by default Q, is returned if it is right.
    """
    cross_cov = jnp.zeros_like(design.T) if cross_cov is None else cross_cov
    equation = Riccati(transition, design, symmetrize(state_cov), symmetrize(obs_cov), cross_cov)
    arguments = equation, equation.state_cov if guess is None else guess
    dtype = jnp.result_type(float, *equation)
    return _solve(*jax.tree.map(lambda matrix: matrix.astype(dtype), arguments))


@Differentiable
def _solve(equation: Riccati, guess: Square) -> Checked:
    return find_fixed_point(equation, guess, margin=math.sqrt(epsilon(guess)) / 4)


@_solve.defjvp
def _(primals: tuple, tangents: tuple) -> tuple:
    # dP = J dP J' + (the change in one step with P held fixed).
    cov, status = _solve(*primals)
    step, change = jax.jvp(lambda equation: equation.step(cov), primals[:1], tangents[:1])
    # A root on the circle is known to about sqrt(eps); a longer series would only sum rounding.
    doublings = 4 - round(math.log2(epsilon(cov)) / 2)
    tangent = stein_series(step.closed_loop, None, change.next_cov, doublings)
    return Checked(cov, status), (tangent, None)


def find_fixed_point(equation: Riccati, guess: Square, margin: float) -> Checked:
    """A solution whose closed-loop roots are at most 1 + margin in modulus; not differentiated.

    Unless `guess` is one, the recursion is doubled from a positive definite start, from which it
    tends to the strong solution, and restarted until the residual is down to rounding.
    """
    equation, guess = lax.stop_gradient((equation, guess))
    if native.accepts(equation, guess):
        kernel = native.Kernel(
            "riccati", lambda *x: find_fixed_point(Riccati(*x[:5]), x[5], margin), [guess.shape]
        )
        return Checked(*kernel(*equation, guess, np.array([margin])))

    def judge(cov: Square, scale: Scale) -> tuple[Bool[Array, ""], Bool[Array, ""]]:
        step = equation.step(cov)
        usable = equation.is_resolved(step, scale).all()
        usable &= is_stable(step.closed_loop / (1 + margin))
        return usable, (jnp.abs(step.next_cov - cov) <= _rounding(equation, step, scale)).all()

    def restart(carry: tuple) -> tuple:
        count, cov, usable, _ = carry
        # Tied to the counter, or XLA would hoist this out and run it for a good guess too.
        variances = lax.optimization_barrier((equation, count))[0].typical_variances()
        # States that no shock reaches stay at zero, unless that has failed: they may explode.
        wide_start = jnp.diag(jnp.where((variances > 0) | (count == 0), variances, 1))
        start = jnp.where(usable & (count > 0), cov, wide_start)
        cov = _double_from(start, equation, jnp.sqrt(variances), lean=count > 0)
        return count + 1, cov, *judge(cov, jnp.maximum(jnp.sqrt(variances), deviations(cov)))

    def unfinished(carry: tuple) -> Bool[Array, ""]:
        count, _, usable, solved = carry
        return finite & (count < MAX_RESTARTS) & ~(usable & solved)

    finite = all_finite(equation)
    start = (
        0,
        guess,
        *judge(guess, jnp.maximum(deviations(guess), deviations(equation.state_cov))),
    )
    _, cov, usable, solved = lax.while_loop(unfinished, restart, start)
    status = first_failure(
        require(finite, Status.NOT_FINITE), require(usable & solved, Status.NO_STEADY_FILTER)
    )
    return Checked(fill_on_failure(cov, status, jnp.nan), status)


def _double_from(
    start: Square, equation: Riccati, least_scale: Scale, lean: Bool[Array, ""]
) -> Square:
    """The recursion's limit from `start`.

    The gap X = P - start obeys X <- R + J (I + X W'W)^-1 X J', with R the residual at `start`.
    This form inverts the innovation covariance at `start`, never H.

    With a root on the circle, rounding of the wrong sign in R leaves no solution at all. `lean`
    then aims just to the safe side, by less than the rounding error of the equation itself.
    """
    step = equation.step(start)

    def settled(gap: Square, increment: Square, periods: Float[Array, ""]) -> Bool[Array, ""]:
        # Judge the change per period: with a root on the circle the increments only halve.
        scale = jnp.maximum(least_scale, jnp.maximum(deviations(start), deviations(gap)))
        return (jnp.abs(increment) <= periods * _rounding(equation, step, scale) / 4).all()

    rounding = _rounding(equation, step, jnp.maximum(least_scale, deviations(start)))
    residual = step.next_cov - start + lean * jnp.diag(jnp.diagonal(rounding)) / 32
    loop, information = step.closed_loop, step.design.T @ step.design
    gap, _ = double_to_fixed_point(residual, loop, -information, loop.T, settled)
    return symmetrize(start + gap)


def _rounding(equation: Riccati, step: RiccatiStep, scale: Scale) -> Square:
    """A bound on the rounding error in each entry of `step.next_cov`."""
    through_gain = jnp.abs(step.gain @ step.whitener) @ equation.series_scale(scale)
    size = scale + jnp.abs(equation.transition) @ scale + through_gain
    return 4 * epsilon(scale) * jnp.outer(size, size)
