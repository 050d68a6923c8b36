"""A search that finds its own scale: a pure state machine that asks for one gradient a step.

Each round first probes the curvature along random directions, and rescales the coordinates until
the Hessian's rows are of one size. That costs the same few gradients for any number of parameters.
L-BFGS then runs in those coordinates. Rounds repeat until one gains nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32

from tsjax.inference import optimizer
from tsjax.inference.optimizer import Point, Scalar
from tsjax.status import select

_PROBES, _PROBE_LENGTH = 12, 1e-3
_MAX_ROUNDS = 6
# A round that gains less than this began so near the peak that its scale was right.
_SETTLED = 0.1
_SAME_HEIGHT = 1e-8
# How far a line search may open in a bounded coordinate, whose map is flat further out.
_REACH = 3.0
# Without a limit, a parameter of no effect would be scaled up until rounding gave it one.
_WIDEST = 1e6


class Climb(NamedTuple):
    """The search is in steps of `scale` from `origin`, where the round began."""

    origin: Point
    value: Scalar  # at the origin
    gradient: Point
    scale: Point
    is_bounded: Bool[Array, " n"]
    probe: Int32[Array, ""]  # -1 for the origin itself, and _PROBES once L-BFGS runs
    search: optimizer.Search
    rounds_left: Int32[Array, ""]
    evaluations: Int32[Array, ""]

    @property
    def finished(self) -> Bool[Array, ""]:
        return self.rounds_left == 0

    @property
    def point(self) -> Point:
        """The best so far."""
        return self.origin + self.scale * jnp.where(self.probe < _PROBES, 0, self.search.point)

    @property
    def height(self) -> Scalar:
        return jnp.where(self.probe < _PROBES, self.value, -self.search.value)

    @property
    def trial(self) -> Point:
        """Where to evaluate the objective next."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(self.origin)))
        probing = _PROBE_LENGTH * jnp.asarray(signs)[self.probe] * (self.probe >= 0)
        return self.origin + self.scale * jnp.where(
            self.probe < _PROBES, probing, self.search.trial
        )


@jax.jit
def begin(point: Point, is_bounded: Bool[Array, " n"]) -> Climb:
    """Start maximising. Bounded coordinates are logarithms or the like, with a natural unit."""
    value, zero = jnp.full((), -jnp.inf, point.dtype), jnp.zeros_like(point)
    counts = jnp.array([-1, _MAX_ROUNDS, 0], jnp.int32)
    idle = optimizer.begin(zero, value, zero)
    return Climb(point, value, zero, zero + 1, is_bounded, counts[0], idle, *counts[1:])


@jax.jit
def advance(climb: Climb, value: Scalar, gradient: Point) -> tuple[Climb, Point]:
    """Take in the objective at `climb.trial`; also return the next trial."""
    is_finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    climb = climb._replace(evaluations=climb.evaluations + 1)

    opened = climb._replace(
        value=jnp.where(is_finite, value, -jnp.inf),
        gradient=gradient,
        probe=climb.probe + 1,
        rounds_left=climb.rounds_left * is_finite,
    )

    # One probe is a noisy measure of a row's size, so later ones count for less.
    row_sizes = jnp.abs(climb.scale * (gradient - climb.gradient)) / _PROBE_LENGTH
    weight = jnp.where(climb.probe < _PROBES - 4, 1 / 2, 1 / 6)
    factor = jnp.where(row_sizes > 0, jnp.clip(row_sizes**-weight, 1e-4, 1e3), 1)
    scale = climb.scale * jnp.where(is_finite, factor, 0.1)
    widest = jnp.where(climb.is_bounded, 1, _WIDEST * jnp.maximum(1, jnp.abs(climb.origin)))
    scale = jnp.minimum(scale, widest)
    reach = jnp.where(climb.is_bounded, _REACH / scale, jnp.inf)
    search = optimizer.begin(0 * scale, -climb.value, -scale * climb.gradient, reach)
    probed = climb._replace(scale=scale, probe=climb.probe + 1, search=search)

    climbed = climb._replace(
        search=optimizer.advance(climb.search, -value, -climb.scale * gradient)
    )
    climb = select(climb.probe < 0, opened, select(climb.probe < _PROBES, probed, climbed))

    ended = climb._replace(
        origin=climb.point,
        value=climb.height,
        probe=jnp.int32(-1),
        rounds_left=(climb.rounds_left - 1) * (climb.height - climb.value > _SETTLED),
    )
    climb = select((climb.probe == _PROBES) & climb.search.finished, ended, climb)
    return climb, climb.trial


def maximize(
    evaluate: Callable[[Point], tuple[Scalar, Point]],
    climb: Climb,
    max_evaluations: Int32[Array, ""] | int,
    known: Scalar | float = jnp.inf,
) -> tuple[Climb, tuple[Scalar, Point]]:
    """The whole search as one compiled loop; also the last value and gradient that it took in.

    A round that ends at the `known` height of another search's peak needs no round to confirm it.
    """

    def step(carry: tuple) -> tuple:
        found = evaluate(carry[0].trial)
        climb, _ = advance(carry[0], *found)
        is_repeat = (climb.probe < 0) & (jnp.abs(climb.value - known) < _SAME_HEIGHT)
        return climb._replace(rounds_left=climb.rounds_left * ~is_repeat), found

    return lax.while_loop(
        lambda carry: ~carry[0].finished & (carry[0].evaluations < max_evaluations),
        step,
        (climb, (climb.value, climb.gradient)),
    )
