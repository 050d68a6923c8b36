"""The extended and the unscented Kalman filter, as the linear systems that they amount to.

Each replaces a function, near the current estimate, by a line and a remainder. The extended filter
takes the tangent. The unscented one regresses the function on its sigma points (Lefebvre,
Bruyninckx and De Schutter, 2002), and treats the residual as more noise. The Kalman filter and
smoother of those lines are then exactly the filter and its smoother.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from tsjax.filters.problem import Observations
from tsjax.linalg.factors import Square
from tsjax.linalg.matrices import symmetrize
from tsjax.linalg.normal import Normal, Vector
from tsjax.statespace import Initial, NonlinearStateSpace, StateSpace


class _Line(NamedTuple):
    """A function of x is `value + slope @ (x - mean)`, plus `remainder` times standard noise."""

    value: Float[Array, " out"]
    slope: Float[Array, "out n"]
    remainder: Float[Array, "out noise"]


@functools.partial(jax.jit, static_argnums=2)
def linearize(ssm: NonlinearStateSpace, y: Observations, unscented: bool) -> StateSpace:
    fit, size = _regression if unscented else _tangent, len(ssm.anchor)
    unit = jnp.eye(ssm.n_shocks, dtype=y.dtype)

    def step(predicted: tuple, now: tuple) -> tuple[tuple, Any]:
        (mean, cov), (observed, period) = predicted, now
        value, design, remainder = fit(lambda x: ssm.expected(x, period), mean, cov)
        noise = ssm.noise_cov(mean, period) + remainder @ remainder.T
        seen = {"design": design, "obs_cov": noise, "obs_intercept": value - design @ mean}

        error = Normal.of(design @ cov @ design.T + noise, ~jnp.isnan(observed))
        gain = cov @ design.T @ error.whitener.T
        mean = mean + cov @ design.T @ error.solve(observed - value)
        cov = symmetrize(cov - gain @ gain.T)

        # The move out of the last period is not used, but must be finite.
        following = jnp.minimum(period + 1, len(y) - 1)
        value, slope, remainder = fit(
            lambda z: ssm.advance(z[:size], z[size:], None, following),
            jnp.pad(mean, (0, ssm.n_shocks)),
            block_diag(cov, unit),
        )
        transition, loading = slope[:, :size], jnp.hstack([slope[:, size:], remainder])
        moved = {
            "transition": transition,
            "shock_loading": loading,
            "state_intercept": value - transition @ mean,
        }
        return (value, transition @ cov @ transition.T + loading @ loading.T), (seen, moved)

    first = ssm.anchor, jnp.asarray(ssm.initial.cov)
    _, (seen, moved) = lax.scan(step, first, (y, jnp.arange(len(y))))
    entering = {name: jnp.concatenate([jnp.zeros_like(x[:1]), x[:-1]]) for name, x in moved.items()}
    return StateSpace(**seen | entering, initial=Initial.known(*first))


def _tangent(function: Callable[[Vector], Array], mean: Vector, cov: Square) -> _Line:
    slope = jax.jacfwd(function)(mean)
    return _Line(function(mean), slope, slope[:, :0])


def _regression(function: Callable[[Vector], Array], mean: Vector, cov: Square) -> _Line:
    """Julier and Uhlmann's points, with kappa = max(3 - n, 0) so that no weight is negative."""
    normal, reach = Normal.of(cov), math.sqrt(max(3, len(mean)))
    steps, centre = reach * normal.factor.T, function(mean)
    above, below = (jax.vmap(function)(mean + side * steps) for side in (1, -1))
    bends = (above + below) / 2 - centre
    shift = bends.sum(axis=0) / reach**2
    at_centre = math.sqrt(max(0, 1 - len(mean) / 3)) * shift
    remainder = jnp.vstack([(bends - shift) / reach, at_centre]).T
    return _Line(centre + shift, (above - below).T / (2 * reach) @ normal.whitener, remainder)
