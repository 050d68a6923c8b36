"""Generalised impulse responses (Koop, Pesaran and Potter, 1996)."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.errors import ModelError, require_count
from tsjax.precision import as_float
from tsjax.statespace.conversion import System, as_process, as_system
from tsjax.statespace.process import State
from tsjax.status import Status, StatusCode, all_finite, fill_on_failure, first_failure, require

Responses = Float[Array, "horizon+1 variable shock"]

_PAIRS_AT_ONCE = 256


class GeneralizedResponses(NamedTuple):
    """The responses with their Monte Carlo standard errors; NaN unless `status` is `Status.OK`."""

    mean: Responses
    error: Responses
    status: StatusCode


def generalized_responses(
    ssm: System,
    horizon: int,
    *,
    key: PRNGKeyArray,
    size: Any = 1.0,
    history: Any = None,
    states: bool = False,
    n_draws: int = 2000,
) -> GeneralizedResponses:
    """How the expected path changes on the news that a shock is `size` standard deviations. Pure.

    Paths with and without the news share all other random numbers, and come in mirrored pairs. So
    for a linear system this is exactly `impulse_responses`. What varies over time is held as it is
    in the last period.

    Args:
        history: The state in the period before, or [draw, state] to average over several. By
            default the average is over the states that a long simulation reaches.
        states: Whether the variables are the states, and not the series.
    """
    require_count("horizon", horizon, least=0, most=100_000)
    require_count("n_draws", n_draws, least=4)
    process, status = as_process(as_system(ssm))
    anchor, size = process.anchor, as_float(size, "size")
    if size.ndim:
        raise ModelError("size must be one number. For several, map over them with jax.vmap.")
    if history is not None:
        history = jnp.atleast_2d(as_float(history, "history")).astype(anchor.dtype)
        if history.shape[1:] != anchor.shape or not len(history):
            raise ModelError(
                f"history must be [state] or [draw, state], with all {len(anchor)} states, but has "
                f"shape {history.shape}."
            )
    mean, error = _respond(horizon, bool(states), n_draws // 2, process, size, history, key)
    status = first_failure(status, process.status(), require(all_finite(mean), Status.NOT_FINITE))
    return GeneralizedResponses._make([*fill_on_failure((mean, error), status, jnp.nan), status])


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _respond(
    horizon: int, states: bool, pairs: int, ssm: Any, size: Array, history: Any, key: PRNGKeyArray
) -> tuple[Responses, Responses]:
    period = (ssm.n_periods or 1) - 1

    def one_pair(key: PRNGKeyArray) -> Responses:
        start_key, shock_key, key = jax.random.split(key, 3)
        start = (
            ssm.typical(start_key, period)
            if history is None
            else jax.random.choice(start_key, history)
        )

        def path(shocks: Array) -> Float[Array, "horizon+1 variable"]:
            return jax.vmap(shown)(ssm.follow(start, shocks, key, jnp.full(horizon + 1, period)))

        def gaps(shocks: Array) -> Responses:
            told = jax.vmap(lambda j: path(shocks.at[0, j].set(size.astype(shocks.dtype))), 0, 2)
            return told(jnp.arange(ssm.n_shocks)) - path(shocks)[..., None]

        shocks = ssm.draw_shocks(shock_key, (horizon + 1,))
        return jax.vmap(gaps)(jnp.stack([shocks, -shocks])).mean(axis=0)

    def shown(state: State) -> Array:
        return state[: ssm.n_states] if states else ssm.expected(state, period)

    draws = jax.lax.map(one_pair, jax.random.split(key, pairs), batch_size=_PAIRS_AT_ONCE)
    return draws.mean(axis=0), draws.std(axis=0, ddof=1) / pairs**0.5
