"""L-BFGS as a pure state machine that asks for one evaluation a step.

optax supplies the direction. The line search is a bisection for the weak Wolfe conditions,
which treats an infinite value as a step too long, so a region where the model fails is a wall to
back away from. Because the objective stays outside, its compiled gradient is reused as it is.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tsjax.precision import epsilon
from tsjax.status import select

Point = Float[Array, " n"]
Scalar = Float[Array, ""]

_SUFFICIENT_DECREASE, _CURVATURE, _MAX_TRIALS = 1e-4, 0.9, 50


class Search(NamedTuple):
    """The best point so far, and the line search that leaves from it."""

    point: Point
    value: Scalar
    slope: Scalar
    direction: Point
    step: Scalar
    too_short: Scalar
    too_long: Scalar
    trials: Array
    memory: Any  # optax's
    reach: Point
    finished: Bool[Array, ""]

    @property
    def trial(self) -> Point:
        """Where to evaluate the objective next."""
        return self.point + self.step * self.direction


@jax.jit
def begin(point: Point, value: Scalar, gradient: Point, reach: Point | float = jnp.inf) -> Search:
    """Start minimising. No line search opens with a step beyond `reach` in any coordinate."""
    reach = jnp.full_like(point, reach)
    return _leave(point, value, gradient, _lbfgs(point).init(point), reach)


@jax.jit
def advance(search: Search, value: Scalar, gradient: Point) -> Search:
    """Take in the objective at `search.trial`."""
    allowed = search.value + _SUFFICIENT_DECREASE * search.step * search.slope
    decreased = (value <= allowed) & jnp.isfinite(gradient).all()
    flattened = gradient @ search.direction >= _CURVATURE * search.slope
    too_short = jnp.where(decreased, search.step, search.too_short)
    too_long = jnp.where(decreased, search.too_long, search.step)
    # Against a wall the slope never flattens. Take the decrease, but forget the curvature.
    cornered = decreased & (too_long < 1.01 * too_short) & ~flattened
    memory = select(cornered, _lbfgs(search.point).init(search.point), search.memory)
    step = jnp.where(jnp.isfinite(too_long), (too_short + too_long) / 2, 2 * too_short)
    # Where the objective is noisier than its gradient, steps shrink until they gain nothing.
    is_futile = jnp.isfinite(too_long) & _is_negligible(-search.slope * step, search.value)
    retry = search._replace(
        step=step,
        too_short=too_short,
        too_long=too_long,
        trials=search.trials + 1,
        finished=is_futile | (search.trials >= _MAX_TRIALS),
    )
    accepted = _leave(search.trial, value, gradient, memory, search.reach)
    stalled = _is_negligible(search.value - value, value)
    accepted = accepted._replace(finished=accepted.finished | stalled)
    return select((decreased & flattened) | cornered, accepted, retry)


def _is_negligible(gain: Scalar, value: Scalar) -> Bool[Array, ""]:
    """Whether a gain is lost in the objective's own rounding."""
    return ~(gain > 100 * epsilon(value) * (1 + jnp.abs(value)))


def _lbfgs(point: Point) -> Any:
    import optax  # Here, so that a search whose code is cached doesn't wait for the import.

    return optax.scale_by_lbfgs(memory_size=min(50, 5 + 2 * len(point)))


def _leave(point: Point, value: Scalar, gradient: Point, memory: Any, reach: Point) -> Search:
    ascent, memory = _lbfgs(point).update(gradient, memory, point)
    slope, one = -gradient @ ascent, jnp.ones_like(value)
    finished = _is_negligible(-slope, value)
    step, trials = jnp.min(reach / jnp.abs(ascent), initial=1), jnp.zeros((), jnp.int32)
    return Search(
        point, value, slope, -ascent, step, 0 * one, jnp.inf * one, trials, memory, reach, finished
    )
