"""Simulation of a system."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.errors import ModelError, require_count
from tsjax.linalg.factors import semidefinite_factor
from tsjax.linalg.matrices import times
from tsjax.linalg.recursion import recur
from tsjax.precision import as_float
from tsjax.statespace import forms
from tsjax.statespace.conversion import System, as_system
from tsjax.statespace.first_state import first_state, system_status
from tsjax.statespace.long_memory import LongMemory
from tsjax.statespace.process import Process
from tsjax.statespace.system import StateSpace, require_periods
from tsjax.status import Status, StatusCode, all_finite, fill_on_failure, first_failure, require

States = Float[Array, "time state"]
Series = Float[Array, "time series"]
Shocks = Float[Array, "time shock"]

# In a steady order, so that for a fixed key a draw is a smooth function of the covariance.
_root = jnp.vectorize(lambda cov: semidefinite_factor(cov, 1e-3), signature="(n,n)->(n,n)")


class Paths(NamedTuple):
    """One draw of y, x and e. Unless `status` is `Status.OK`, the arrays are NaN."""

    series: Series
    states: States
    shocks: Shocks
    status: StatusCode

    @classmethod
    def checked(cls, series: Array, states: Array, shocks: Array, status: StatusCode) -> "Paths":
        status = first_failure(status, require(all_finite((series, states)), Status.NOT_FINITE))
        return cls._make([*fill_on_failure((series, states, shocks), status, jnp.nan), status])


def simulate(ssm: System, n: int, *, key: PRNGKeyArray, shocks: Any = None) -> Series:
    """Draw `n` periods of the series; NaN if the system has no valid start. Pure.

    Diffuse and unknown first states start at zero.

    Args:
        shocks: e[t] as [time, shock], in place of normal draws: fat tails, say, or a scenario.
    """
    return simulate_paths(ssm, n, key=key, shocks=shocks).series


def simulate_paths(ssm: System, n: int, *, key: PRNGKeyArray, shocks: Any = None) -> Paths:
    """`simulate`, with the states and the shocks too."""
    require_count("n", n, least=1, most=10**9)
    require_periods(ssm := as_system(ssm), n)
    if shocks is not None and (shocks := as_float(shocks, "shocks")).shape != (n, ssm.n_shocks):
        raise ModelError(
            f"shocks must be [time, shock], of shape {(n, ssm.n_shocks)}, not {shocks.shape}."
        )
    if isinstance(ssm, LongMemory):
        return _simulate_long_memory(ssm, n, key, shocks)
    run = _simulate_process if isinstance(ssm, Process) else _simulate
    return run(ssm, n, key, shocks)


def draw_states(
    ssm: StateSpace, n: int, key: PRNGKeyArray, shocks: Shocks | None = None
) -> tuple[States, Series, StatusCode]:
    """Simulate a system whose noises are independent. With `shocks`, its state ends with e[t]."""
    dtype = ssm.transition.dtype
    first_key, shock_key, error_key = jax.random.split(key, 3)
    mean, cov, started = first_state(ssm)
    # In reverse order, the last entries of the state are its first draws, as they are.
    draws = jax.random.normal(first_key, mean.shape, dtype)
    if shocks is None:
        shocks = jax.random.normal(shock_key, (n, ssm.n_shocks), dtype)
    else:
        shocks = shocks.astype(dtype)
        draws = draws.at[: ssm.n_shocks].set(shocks[0, ::-1])
    states = propagate(ssm, mean + (_root(cov[::-1, ::-1]) @ draws)[::-1], shocks)
    errors = times(
        _root(forms.obs_cov(ssm)), jax.random.normal(error_key, (n, ssm.n_series), dtype)
    )
    series = ssm.obs_intercept + times(ssm.design, states) + errors
    finite = require(all_finite(shocks), Status.NOT_FINITE)
    return states, series, first_failure(system_status(ssm), finite, started)


def propagate(ssm: StateSpace, first: Float[Array, " state"], shocks: Shocks) -> States:
    """The states that follow from x[0] and the later shocks."""
    drive = ssm.state_intercept + times(ssm.shock_loading, shocks)
    transition = ssm.transition[1:] if "transition" in ssm.varying else ssm.transition
    last, earlier = recur(transition, first.astype(drive.dtype), drive[1:])
    return jnp.concatenate([earlier, last[None]])


def start_effects(ssm: StateSpace, periods: int) -> Float[Array, "time series free"]:
    """What a unit of each diffuse or unknown dimension of the first state adds to the series."""
    quiet, dtype = ssm.replace(state_intercept=None), ssm.transition.dtype

    def effect(first: Float[Array, " state"]) -> Series:
        return times(ssm.design, propagate(quiet, first, jnp.zeros((periods, ssm.n_shocks), dtype)))

    return jax.vmap(effect, 1, 2)(jnp.asarray(ssm.initial.free(ssm.n_states), dtype))


def split_shocks(ssm: StateSpace, extended: States, series: Series, status: StatusCode) -> Paths:
    """From a path of `with_shocks_as_states(ssm)`."""
    series, extended = fill_on_failure((series, extended), status, jnp.nan)
    return Paths(series, extended[:, : ssm.n_states], extended[:, ssm.n_states :], status)


@functools.partial(jax.jit, static_argnums=1)
def _simulate(ssm: StateSpace, n: int, key: PRNGKeyArray, shocks: Shocks | None) -> Paths:
    return split_shocks(ssm, *draw_states(forms.with_shocks_as_states(ssm), n, key, shocks))


@functools.partial(jax.jit, static_argnums=1)
def _simulate_process(ssm: Process, n: int, key: PRNGKeyArray, shocks: Shocks | None) -> Paths:
    keys, periods = jax.random.split(key, 4), jnp.arange(n)
    shocks = ssm.draw_shocks(keys[0], (n,)) if shocks is None else shocks.astype(ssm.anchor.dtype)
    first = ssm.first(shocks[0], keys[1])
    states = jnp.concatenate([first[None], ssm.follow(first, shocks[1:], keys[2], periods[1:])])
    series = ssm.observe_each(states, keys[3], periods)
    return Paths.checked(series, states[:, : ssm.n_states], shocks, ssm.status())


@functools.partial(jax.jit, static_argnums=1)
def _simulate_long_memory(
    ssm: LongMemory, n: int, key: PRNGKeyArray, shocks: Shocks | None
) -> Paths:
    """Its shocks are the standardised errors of prediction from the sample's own past."""
    blank = jnp.full(n, jnp.nan, ssm.mean.dtype)
    shocks = jax.random.normal(key, (n, 1), blank.dtype) if shocks is None else shocks
    series, *_, status = ssm.predict(blank, shocks[:, 0].astype(blank.dtype))
    return Paths.checked(series[:, None], shocks[:, :0], shocks, status)
