"""The historical decomposition: how much each smoothed shock moved each series."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from tsjax.filters.calls import smooth
from tsjax.filters.problem import Observations, conform
from tsjax.linalg.matrices import times
from tsjax.precision import epsilon
from tsjax.statespace import StateSpace
from tsjax.statespace.declared_shocks import DeclaredShocks
from tsjax.statespace.forms import with_shocks_as_states
from tsjax.statespace.simulation import propagate
from tsjax.status import Status, StatusCode, fill_on_failure, first_failure, require


class HistoricalDecomposition(NamedTuple):
    """Parts that add up to the data, and to their smoothed values where they are missing.

    Attributes:
        shocks: What each shock has added since the first period.
        baseline: The path without those shocks: the start's effect, and the intercepts.
        errors: The measurement errors.
    """

    shocks: Float[Array, "time series shock"]
    baseline: Observations
    errors: Observations
    status: StatusCode


def historical_decomposition(
    ssm: StateSpace, y: Any, *, states: bool = False
) -> HistoricalDecomposition:
    """Split the series, or the smoothed states, by their causes. Pure."""
    return decompose(states, *conform(ssm, y), None)


@functools.partial(jax.jit, static_argnums=0)
def decompose(
    of_states: bool,
    ssm: StateSpace,
    y: Observations,
    length: Int[Array, ""] | None,
    declared: DeclaredShocks | None = None,
) -> HistoricalDecomposition:
    """With a `length`, the periods after so many are padding.

    The causes are any `declared` shocks, and otherwise the system's own.
    """
    n, smoothed = ssm.n_states, smooth(ssm, y)
    causes = smoothed.shocks
    if declared is not None:
        causes, ssm = (
            declared.path(smoothed.mean, causes),
            ssm.replace(shock_loading=declared.loading),
        )
    extended = with_shocks_as_states(ssm)
    undriven = extended.replace(state_intercept=None)
    # In the first period, a shock moves only the states that start from their own equations.
    has_equations = ssm.initial.mean is None or (declared is not None and declared.in_state)
    is_driven = [
        state >= n or (has_equations and state not in (ssm.initial.states or ()))
        for state in range(extended.n_states)
    ]
    first_loading = jnp.array(is_driven)[:, None] * extended.at(0).shock_loading

    def view(path: Float[Array, "time state"]) -> Observations:
        return path[:, :n] if of_states else times(extended.design, path)

    def effect(only: Float[Array, " shock"]) -> Observations:
        shocks = only * causes
        return view(propagate(undriven, first_loading @ shocks[0], shocks))

    effects = jax.vmap(effect, out_axes=-1)(jnp.eye(ssm.n_shocks, dtype=y.dtype))
    total = view(jnp.hstack([smoothed.mean, smoothed.shocks]))
    if length is not None:
        is_sample = (jnp.arange(len(y)) < length)[:, None]
        effects, total = jnp.where(is_sample[..., None], effects, 0), jnp.where(is_sample, total, 0)
    baseline, errors = total - effects.sum(axis=-1), jnp.zeros_like(total)
    if not of_states:
        baseline, errors = baseline + ssm.obs_intercept, smoothed.errors
    # Parts that grow far beyond both their sum and their own early size have cancelled.
    size = jnp.maximum(
        jnp.abs(total).max(axis=0), jnp.abs(effects[: 1 + n]).max(axis=(0, 2), initial=0)
    )
    survives = jnp.abs(effects) * epsilon(y) ** 0.5 <= size[:, None]
    status = first_failure(smoothed.status, require(survives.all(), Status.EXPLOSIVE_PATH))
    parts = fill_on_failure((effects, baseline, errors), status, jnp.nan)
    return HistoricalDecomposition._make([*parts, status])
