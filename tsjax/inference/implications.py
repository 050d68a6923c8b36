"""What a model says at given parameters, for one set of them or for each of many draws."""

import functools
from collections.abc import Mapping
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.filters import simulate_smoothed, smooth
from tsjax.filters.choice import choose
from tsjax.filters.problem import Observations
from tsjax.filters.routes import Route
from tsjax.linalg.least_squares import least_squares
from tsjax.models import Model
from tsjax.models.model import Regressors, StationaryPart
from tsjax.statespace import Initial, Paths, StateSpace, impulse_responses, simulate
from tsjax.statespace.conversion import System
from tsjax.statespace.first_state import first_state
from tsjax.statespace.simulation import start_effects

Part = Literal["states", "series", "shocks"]
Stacked = Mapping[str, Float[Array, "draw ..."]]


@functools.partial(jax.jit, static_argnums=0)
def full_system(model: Model, params: dict[str, Array], x: Regressors) -> System:
    return model._full_system(params, x)


@functools.partial(jax.jit, static_argnums=0)
def stationary_part(model: Model, params: dict[str, Array], x: Regressors) -> StationaryPart:
    return model._stationary_part(params, x)


@functools.partial(jax.jit, static_argnums=0)
def replicate(model: Model, ssm: System, y: Observations, key: PRNGKeyArray) -> Observations:
    """A new sample as long as `y`. States that have no real prior start where `y` puts them."""
    if model._starts_artificially and isinstance(ssm, StateSpace):
        first_key, key = jax.random.split(key)
        first = simulate_smoothed(ssm, y, key=first_key).states[0]
        ssm = ssm.replace(initial=Initial.known(first, 0 * jnp.diag(first)))
    series = simulate(ssm, len(y), key=key)
    if not isinstance(ssm, StateSpace) or not ssm.initial.n_free:
        return series
    free = jnp.asarray(ssm.initial.free(ssm.n_states), y.dtype)
    gap = smooth(ssm, y).mean[0] - first_state(ssm)[0]
    return (
        series + start_effects(ssm, len(y)) @ least_squares(free, gap[:, None]).coefficients[:, 0]
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
def responses_by_draw(
    model: Model, horizon: int, draws: Stacked, x: Regressors
) -> tuple[Float[Array, "draw horizon series shock"], Float[Array, "draw horizon state shock"]]:
    """The responses of the series, and of the states, to one standard deviation."""

    def respond(params: dict[str, Array]) -> tuple[Array, Array]:
        ssm = model._full_system(params, x)
        return impulse_responses(ssm, horizon), impulse_responses(ssm, horizon, states=True)

    return lax.map(respond, dict(draws))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def paths_by_draw(
    model: Model,
    route: Route,
    horizon: int,
    draws: Stacked,
    y: Observations,
    x: Regressors,
    key: PRNGKeyArray,
) -> Paths:
    """For each draw of the parameters, one path given the data: through them, or else after."""

    def draw(inputs: tuple) -> Paths:
        engine = choose(route, model._full_system(inputs[0], x), y, inputs[1], horizon)
        return engine.draw_ahead(horizon) if horizon else engine.draw()

    return lax.map(draw, (dict(draws), jax.random.split(key, len(next(iter(draws.values()))))))
