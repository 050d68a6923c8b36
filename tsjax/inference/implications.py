"""What a model says at given parameters, for one set of them or for each of many draws.

All but `replicate` give NumPy arrays, and compile only where `Program.once` finds that quicker.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.filters import simulate_smoothed, smooth
from tsjax.filters.once import Data, Once
from tsjax.filters.problem import Observations
from tsjax.filters.routes import Route
from tsjax.linalg.least_squares import least_squares
from tsjax.models import Model
from tsjax.models.blueprint import Blueprint
from tsjax.models.calls import operands, unpadded
from tsjax.models.model import Regressors, StationaryPart
from tsjax.models.parameters import Params, Vector
from tsjax.programs import Program, repeating, run_once
from tsjax.programs.padding import extended, padded_horizon, padded_length, padded_periods
from tsjax.statespace import Initial, Paths, StateSpace, impulse_responses, simulate
from tsjax.statespace.conversion import System
from tsjax.statespace.declared_shocks import DeclaredShocks
from tsjax.statespace.enumerable import Enumerable
from tsjax.statespace.first_state import first_state
from tsjax.statespace.simulation import start_effects
from tsjax.statespace.system import with_periods

Part = Literal["states", "series", "shocks"]
Stacked = Mapping[str, Float[np.ndarray, "draw ..."]]

# Draws are taken in chunks, whose largest array holds about so many numbers.
_NUMBERS_IN_A_CHUNK = 2**21
_DRAWS_IN_A_CHUNK = 64  # where a model is only solved


def full_system(model: Model, params: Params, x: Any) -> System:
    return unpadded(model, _full_system.once(*operands(model, params, x)), x)


def full_shape(model: Model, params: Params, x: Any) -> Any:
    """A system with the structure of `full_system`, but no numbers, and perhaps more periods."""
    return _full_system.eval_shape(*operands(model, params, x))


def stationary_part(model: Model, params: Params, x: Any) -> StationaryPart:
    return _stationary_part.once(model._blueprint, model._parameters.operand(params), x)


def declared_shocks(model: Model, params: Params) -> DeclaredShocks | None:
    return _declared_shocks.once(model._blueprint, model._parameters.operand(params))


def shocks_by_draw(
    model: Model, draws: Stacked, paths: Paths
) -> Float[np.ndarray, "draw time shock"]:
    """The model's declared shocks along the paths of `paths_by_draw`."""
    vectors = _vectors(model, draws)
    if _declared_shocks.eval_shape(model._blueprint, vectors[0]) is None:
        return np.asarray(paths.shocks)
    count, size = len(vectors), _DRAWS_IN_A_CHUNK
    with repeating(len(chunks := _chunks(count, size))):
        found = [_mixings.once(model._blueprint, vectors[own]) for own in chunks]
    declared = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)
    return declared.path(paths.states, paths.shocks)


def replicate(model: Model, ssm: System, y: Observations, key: PRNGKeyArray) -> Observations:
    """A new sample as long as `y`. States that have no real prior start where `y` puts them."""
    return _replicate(ssm, y, key, starts_artificially=model._starts_artificially)


def replicate_once(model: Model, ssm: System, y: Data, key: PRNGKeyArray) -> Data:
    options = {"starts_artificially": model._starts_artificially}
    if isinstance(ssm, StateSpace | Enumerable):
        periods = padded_periods(len(y))
        series = run_once(
            _replicate, with_periods(ssm, periods), extended(y, np.nan), key, **options
        )
        if np.isfinite(series[: len(y)]).all():  # Or the padding may be what overflows.
            return series[: len(y)]
    return run_once(_replicate, ssm, y, key, **options)


def responses_by_draw(
    model: Model, horizon: int, draws: Stacked, x: Any, parts: Sequence[Part]
) -> list[Float[np.ndarray, "draw horizon variable shock"]]:
    """The responses to one standard deviation, of the series or the states or both."""
    padded = padded_horizon(horizon)

    def respond(systems: System, _: np.ndarray) -> list[np.ndarray]:
        each = (run_once(_responses, systems, horizon=padded, states=x == "states") for x in parts)
        return [own[:, : horizon + 1].copy() for own in each]

    return _by_chunk(respond, model, draws, x, lambda n, shocks: n * (n + padded * shocks))


def paths_by_draw(
    model: Model, route: Route, horizon: int, draws: Stacked, y: Data, x: Any, key: PRNGKeyArray
) -> Paths:
    """For each draw of the parameters, one path given the data: through them, or else after."""
    periods = padded_periods(len(y) + horizon)

    def draw(systems: System, members: np.ndarray) -> Paths:
        keys = run_once(_keys_of, key, members)
        filters = Once(route, systems, y, keys)
        return filters.draw_ahead(horizon) if horizon else filters.draw()

    return _by_chunk(draw, model, draws, x, lambda n, shocks: (n + shocks) * (n + shocks + periods))


def _by_chunk(
    function: Callable[[System, np.ndarray], Any],
    model: Model,
    draws: Stacked,
    x: Any,
    numbers_each: Callable[[int, int], int],
) -> Any:
    """`function(systems, their positions)`, joined. The last chunk repeats a draw.

    Args:
        numbers_each: How many a draw needs, from the count of states or series and that of shocks.
    """
    count = len(vectors := _vectors(model, draws))
    shape, (blueprint, _, padded) = full_shape(model, {}, x), operands(model, {}, x)
    needed = numbers_each(max(shape.n_states, shape.n_series), shape.n_shocks)
    # A repeated draw of any other system would cost a whole filter, and spare no compilation.
    whole = padded_length(count, 16) if isinstance(shape, StateSpace | Enumerable) else count
    size = min(whole, padded_length(_NUMBERS_IN_A_CHUNK // needed, 1))
    chunks = _chunks(count, size)
    with repeating(len(chunks)):
        built = (
            unpadded(model, _systems.once(blueprint, vectors[own], padded), x) for own in chunks
        )
        found = list(map(function, built, chunks))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)


def _vectors(model: Model, draws: Stacked) -> Float[np.ndarray, "draw parameter"]:
    count = len(next(iter(draws.values())))
    return np.hstack([np.reshape(draws[name], (count, -1)) for name in model._parameters.values])


def _chunks(count: int, size: int) -> list[np.ndarray]:
    return [np.arange(first, first + size).clip(0, count - 1) for first in range(0, count, size)]


@Program
def _declared_shocks(blueprint: Blueprint, vector: Vector) -> DeclaredShocks | None:
    model = blueprint.model
    return model._declared_shocks(model._parameters.unpack(vector))


@Program
def _mixings(blueprint: Blueprint, vectors: Float[Array, "draw parameter"]) -> DeclaredShocks:
    each = jax.vmap(_declared_shocks, (None, 0))(blueprint, vectors)
    return DeclaredShocks(each.mixing, None, each.in_state)


@Program
def _full_system(blueprint: Blueprint, vector: Vector, x: Regressors) -> System:
    model = blueprint.model
    return model._full_system(model._parameters.unpack(vector), x)


@Program
def _systems(
    blueprint: Blueprint, vectors: Float[Array, "draw parameter"], x: Regressors
) -> System:
    return jax.vmap(_full_system, (None, 0, None))(blueprint, vectors, x)


@Program
def _stationary_part(blueprint: Blueprint, vector: Vector, x: Regressors) -> StationaryPart:
    model = blueprint.model
    return model._stationary_part(model._parameters.unpack(vector), x)


def _responses(systems: StateSpace, *, horizon: int, states: bool) -> Array:
    return jax.vmap(lambda ssm: impulse_responses(ssm, horizon, states=states))(systems)


def _keys_of(key: PRNGKeyArray, members: Array) -> PRNGKeyArray:
    return jax.vmap(jax.random.fold_in, (None, 0))(key, members)


@jax.jit(static_argnames="starts_artificially")
def _replicate(
    ssm: System, y: Observations, key: PRNGKeyArray, *, starts_artificially: bool
) -> Observations:
    if starts_artificially and isinstance(ssm, StateSpace):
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
