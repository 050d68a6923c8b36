"""The steady state in compiled code, by Newton's method, with its implicit derivative.

A unit root leaves some levels open and the Jacobian singular. Steps then keep to the directions
that the equations determine at the calibration. So those levels stay near their guesses, and the
steady state is one function of the parameters, whatever path the search takes. If the model's
numbers are rounded, it may have no exact one, and the nearest within Dynare's tolerance stands.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.derivatives import Differentiable
from tsjax.linalg.factors import Square, invert, pseudo_invert
from tsjax.linalg.matrices import is_inverse_reliable, max_abs
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.static_model import ROUNDED, AtRest, StaticModel, Unknowns
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, require, select, where_needed

MAX_EVALUATIONS, MAX_STAGES = 40, 40
_SHORTEST_STEP, _NO_SLOPE = 1e-4, 1e-12


class _Search(NamedTuple):
    x: Unknowns
    inverse: Square
    step: Unknowns
    length: Float[Array, ""]
    error: Float[Array, ""]
    done: Bool[Array, ""]


class _Path(NamedTuple):
    x: Unknowns
    share: Float[Array, ""]  # of the way to the parameters
    stride: Float[Array, ""]
    stages: Array


class Directions(NamedTuple):
    """Those that the equations determine, with a column of zeros for each that they leave open.

    A direction is also open if its scaled slope is under `least_slope`.
    """

    basis: Float[Any, "unknown unknown"]
    least_slope: Float[Any, ""]

    @classmethod
    def find(cls, at: AtRest, x: Unknowns, least_slope: float) -> "Directions":
        """From NumPy arrays."""
        units = np.maximum(np.abs(x), 1)
        if not np.isfinite(scaled := at.jacobian * units / at.sizes[:, None]).all():
            return cls(np.diag(units), np.array(least_slope))
        _, strengths, axes = np.linalg.svd(scaled)
        is_determined = strengths > max(_NO_SLOPE * max(strengths[0], 1), least_slope)
        return cls(units[:, None] * axes.T * is_determined, np.array(least_slope))

    @property
    def leave_some_open(self) -> Bool[Any, ""]:
        return (self.basis == 0).all(axis=0).any()


def solve_linear(
    model: StaticModel, directions: Directions, guess: Unknowns, params: Scalars
) -> Unknowns:
    """One step is exact, and is differentiated as it stands."""
    at_guess = model.at(guess, params)
    return guess - _solve(at_guess, directions, guess, at_guess.residuals)


@functools.partial(Differentiable, static=1)
def solve_nonlinear(
    model: StaticModel,
    directions: Directions,
    anchor: Unknowns,
    known: Float[Array, " parameter"],
    params: Scalars,
) -> Checked:
    """From the `anchor` that solves the model at the `known` parameters.

    If one search doesn't get there, the parameters move over in stages.
    """

    def stage(path: _Path) -> _Path:
        share = jnp.minimum(1, path.share + path.stride)
        values = params.values + (1 - share) * (known - params.values)
        end = _search(model, directions, path.x, Scalars(values, params.names))
        onward = _Path(end.x, share, 2 * path.stride, path.stages + 1)
        back = path._replace(stride=(share - path.share) / 4, stages=path.stages + 1)
        is_exact = end.error <= epsilon(anchor) ** 0.6
        is_rounded = functools.partial(
            _is_rounded, model, end, anchor, Scalars(values, params.names)
        )
        is_solved = where_needed(directions.leave_some_open & ~is_exact, is_rounded, is_exact)
        return select(is_solved, onward, back)

    def is_unfinished(path: _Path) -> Bool[Array, ""]:
        return (path.share < 1) & (path.stride > _SHORTEST_STEP) & (path.stages < MAX_STAGES)

    one = jnp.ones((), anchor.dtype)
    end = lax.while_loop(is_unfinished, stage, _Path(anchor, 0 * one, one, jnp.int32(0)))
    return Checked(end.x, require(end.share == 1, Status.NO_STEADY_STATE))


@solve_nonlinear.defjvp
def _(model: StaticModel, primals: tuple, tangents: tuple) -> tuple:
    found, params = solve_nonlinear(model, *primals), primals[-1]
    values = model.levels(found.value)[model.equations.owners]
    _, change = jax.jvp(
        functools.partial(model.equations.residuals, values), (params,), tangents[-1:]
    )
    return found, (-_solve(model.at(found.value, params), primals[0], found.value, change), None)


def _search(
    model: StaticModel, directions: Directions, guess: Unknowns, params: Scalars
) -> _Search:
    """Damped by Deuflhard's (2004) test, which no scaling of the equations affects."""
    eps = epsilon(guess)

    def attempt(search: _Search) -> _Search:
        x = search.x + search.length * search.step
        now, units = model.at(x, params), jnp.maximum(jnp.abs(search.x), 1)
        left, before = (
            jnp.linalg.norm(v / units) for v in (search.inverse @ now.residuals, search.step)
        )
        is_better = (left <= (1 - search.length / 4) * before) & jnp.isfinite(now.jacobian.sum())
        inverse = where_needed(is_better, lambda: _inverse(now, directions, x), search.inverse)
        error, is_near = now.errors.max(), search.error < eps**0.6
        length, done = jnp.minimum(1, 3 * search.length), is_near | (error < 4 * eps)
        advanced = _Search(x, inverse, -inverse @ now.residuals, length, error, done)
        is_stuck = is_near | (search.length < _SHORTEST_STEP) | (before == 0)
        return select(is_better, advanced, search._replace(length=search.length / 3, done=is_stuck))

    one = jnp.ones((), guess.dtype)
    start = _Search(guess, 0 * jnp.diag(guess), 0 * guess, one, one * jnp.inf, jnp.array(False))
    _, end = lax.while_loop(
        lambda carry: (carry[0] < MAX_EVALUATIONS) & ~carry[1].done,
        lambda carry: (carry[0] + 1, attempt(carry[1])),
        (0, start),
    )
    return end


def _is_rounded(
    model: StaticModel, end: _Search, anchor: Unknowns, params: Scalars
) -> Bool[Array, ""]:
    """Whether a search ended as near to a solution as there is, and rounding explains the rest.

    Least squares moves a miss to the equation with the largest terms, so the anchor may show it.
    """
    is_nearest = max_abs(end.step / jnp.maximum(jnp.abs(end.x), 1)) <= epsilon(anchor) ** 0.5
    at = jax.vmap(model.at, (0, None))(jnp.stack([end.x, anchor]), params)
    is_near = jax.vmap(AtRest.is_within_rounding)(at, at.residuals).any()
    return is_nearest & is_near & (end.error <= ROUNDED)


def _solve(at: AtRest, directions: Directions, x: Unknowns, constant: Unknowns) -> Unknowns:
    """The Jacobian's inverse times `constant`; NaN if a singular one leaves no solution."""
    fixed = lax.stop_gradient(at)
    inverse = _inverse(fixed, *lax.stop_gradient((directions, x)))

    def solve(multiply: Callable, b: Unknowns) -> Unknowns:
        solution = inverse @ b
        missed = multiply(solution) - b
        # Ill-conditioning needs room, which beside a unit root would hide a drift.
        share = jnp.where(directions.leave_some_open, epsilon(b) ** 0.4, epsilon(b) ** 0.25)
        allowed = share * max_abs(b / fixed.sizes) + epsilon(b) ** 0.6
        is_rounded = fixed.is_within_rounding(missed) | fixed.is_within_rounding(b)
        return jnp.where((max_abs(missed / fixed.sizes) <= allowed) | is_rounded, solution, jnp.nan)

    return lax.custom_linear_solve(
        lambda v: at.jacobian @ v, constant, solve, lambda _, b: b @ inverse
    )


def _inverse(at: AtRest, directions: Directions, x: Unknowns) -> Square:
    units, weights = jnp.maximum(jnp.abs(x), 1), 1 / at.sizes
    scaled = weights[:, None] * at.jacobian * units
    inverse, _ = invert(scaled)
    # Slopes that cancel, as in x - x(-1), leave a row of rounding, which only its size reveals.
    is_regular = is_inverse_reliable(scaled, inverse) & (max_abs(inverse) < epsilon(x) ** -0.85)
    is_regular &= directions.least_slope * jnp.linalg.norm(inverse) < 1
    is_singular = ~is_regular & jnp.isfinite(scaled.sum())

    def along_directions() -> Square:
        return directions.basis @ pseudo_invert(
            jnp.nan_to_num(weights[:, None] * at.jacobian @ directions.basis)
        )

    return where_needed(is_singular, along_directions, units[:, None] * inverse) * weights
