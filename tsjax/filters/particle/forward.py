"""The particle filter's pass through the data.

Weights carry over between resamplings, so the likelihood estimate is unbiased at any threshold.

Which ancestors are drawn depends on the parameters, and plain differentiation would leave that out.
As in Scibior and Wood (2021), a resampled particle gets the log weight w - stop_gradient(w) of its
ancestor. That is zero, but makes the gradient the consistent score of Poyiadjis, Doucet and Singh
(2011).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int32, PRNGKeyArray

from tsjax.filters.particle.proposals import Move, move_all
from tsjax.filters.particle.resampling import resample
from tsjax.filters.particle.settings import Particles
from tsjax.filters.problem import Observations
from tsjax.statespace import NonlinearStateSpace
from tsjax.statespace.markov_chain import LOG_ZERO

Scalar = Float[Array, ""]


class Cloud(NamedTuple):
    states: Float[Array, "particle whole"]
    log_weights: Float[Array, " particle"]  # of weights that sum to one
    effective_size: Scalar


class Step(NamedTuple):
    """All that happened in a period. `key` is for whatever else is drawn in it."""

    move: Move
    before: Cloud  # after any resampling
    ancestors: Int32[Array, " particle"]
    shocks: Float[Array, "particle shock"]
    after: Cloud
    term: Scalar
    key: PRNGKeyArray


class Pass(NamedTuple):
    ssm: NonlinearStateSpace
    y: Observations
    key: PRNGKeyArray
    settings: Particles

    def run(self, report: Callable[[Step], Any]) -> tuple[Cloud, Any]:
        """The last cloud, and each period's report. Nothing else is kept."""
        first = self._first()
        last, later = lax.scan(self._stepper(report), first.after, jnp.arange(1, len(self.y)))
        return last, jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), report(first), later)

    def terms(self) -> Float[Array, " time"]:
        """In blocks, which a gradient redoes, so that its memory is of the order of root time."""
        first, count = self._first(), len(self.y) - 1
        size = math.isqrt(count) + 1
        periods = 1 + jnp.arange(-(-count // size) * size).reshape(-1, size)

        @jax.checkpoint
        def block(cloud: Cloud, periods: Array) -> tuple[Cloud, Array]:
            return lax.scan(self._stepper(lambda step: step.term), cloud, periods)

        return jnp.append(first.term, lax.scan(block, first.after, periods)[1].ravel()[:count])

    def _first(self) -> Step:
        count, anchor = self.settings.n_particles, self.ssm.anchor
        cloud = _equal(jnp.zeros((count, len(anchor)), anchor.dtype), 0)
        return self._step(cloud, 0, self._stand_in(), is_first=True)

    def _stepper(self, report: Callable[[Step], Any]) -> Callable:
        stand_in = self._stand_in()

        def advance(cloud: Cloud, period: Array) -> tuple[Cloud, Any]:
            step = self._step(cloud, period, stand_in, is_first=False)
            return step.after, report(step)

        return advance

    def _stand_in(self) -> Float[Array, " series"]:
        """The most complete observation."""
        return lax.stop_gradient(self.y[jnp.argmin(jnp.isnan(self.y).sum(axis=1))])

    def _step(self, cloud: Cloud, period: Any, stand_in: Array, is_first: bool) -> Step:
        count, scheme, threshold, proposal = self.settings
        keys = jax.random.split(jax.random.fold_in(self.key, period), 3)
        # The last block of `terms` may run past the end, and then repeats the last period.
        period = jnp.minimum(period, len(self.y) - 1)
        is_seen = ~jnp.isnan(self.y[period]).all()
        y = jnp.where(is_seen, self.y[period], stand_in)
        move = Move(self.ssm, y, is_seen, period, proposal or self.ssm.proposal, is_first)

        def resampled() -> tuple[Cloud, Array]:
            ancestors = resample(scheme, keys[0], jnp.exp(cloud.log_weights), count)
            return _equal(
                cloud.states[ancestors], _only_slope(cloud.log_weights)[ancestors]
            ), ancestors

        before, ancestors = cloud, jnp.arange(count, dtype=jnp.int32)
        if threshold and not is_first:
            is_due = cloud.effective_size < threshold * count
            before, ancestors = lax.cond(is_due, resampled, lambda: (cloud, ancestors))
        noise = mirrored_normals(keys[1], count, move.n_normals, y.dtype)
        moved = move_all(move, before.states, noise)
        after, term = _normalized(moved.state, before.log_weights + moved.log_weight)
        return Step(move, before, ancestors, moved.shock, after, term, keys[2])


def mirrored_normals(
    key: PRNGKeyArray, count: int, width: int, dtype: Any
) -> Float[Array, "count width"]:
    """Neighbours, which resampling makes twins, get opposite draws.

    Drawing is most of a simple filter's time. Pairs halve that, and single precision halves it
    again; all that is lost is the tails past 5.2, of probability 1e-7.
    """
    half = jax.random.normal(key, (-(-count // 2), width), jnp.float32).astype(dtype)
    return jnp.stack([half, -half], axis=1).reshape(2 * len(half), width)[:count]


@jax.custom_jvp
def _only_slope(x: Array) -> Array:
    """x - stop_gradient(x), at no cost unless it is differentiated."""
    return jnp.zeros_like(x)


_only_slope.defjvps(lambda tangent, _, __: tangent)


def _equal(states: Array, slope: Array | float) -> Cloud:
    size = jnp.asarray(len(states), states.dtype)
    return Cloud(states, jnp.full(len(states), -jnp.log(size)) + slope, size)


def _normalized(states: Array, log_weights: Array) -> tuple[Cloud, Scalar]:
    """If no weight is left the term says so, and the cloud goes on as if the weights were equal."""
    top = lax.stop_gradient(log_weights.max())
    is_usable = jnp.isfinite(top)
    relative = jnp.where(is_usable, jnp.maximum(log_weights - top, LOG_ZERO), 0)
    weights = jnp.exp(relative)
    total = weights.sum()
    size = jnp.where(is_usable, lax.stop_gradient(total**2 / (weights @ weights)), 0)
    return Cloud(states, relative - jnp.log(total), size), top + jnp.log(total)
