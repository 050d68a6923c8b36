"""Impulse responses of a linear system, and each shock's share in its variance."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from tsjax.errors import require_count
from tsjax.linalg import solve_lyapunov
from tsjax.statespace import forms
from tsjax.statespace.cycles import Filter, filtered_moments
from tsjax.statespace.first_state import system_status
from tsjax.statespace.system import StateSpace, require_constant
from tsjax.status import fill_on_failure


def impulse_responses(
    ssm: StateSpace, horizon: int, *, states: bool = False
) -> Float[Array, "horizon+1 series shock"]:
    """The response of each series, or state, to each e[0] = 1, at horizons 0 to `horizon`. Pure."""
    require_count("horizon", horizon, least=0)
    require_constant(ssm, "Impulse responses")
    return _responses(forms.observing_states(ssm) if states else ssm, horizon)


def forecast_error_decomposition(
    ssm: StateSpace, horizon: int, *, states: bool = False
) -> Float[Array, "horizon series shock+1"]:
    """Each shock's share in the error of a forecast 1 to `horizon` periods from a known state.

    The last share is that of the measurement error. With no error to share, all are NaN.
    """
    require_count("horizon", horizon, least=1)
    require_constant(ssm, "Decompositions")
    ssm = forms.observing_states(ssm) if states else ssm
    return _shares(ssm, jnp.cumsum(_responses(ssm, horizon - 1) ** 2, axis=0))


def variance_decomposition(
    ssm: StateSpace,
    *,
    states: bool = False,
    hp_filter: float | None = None,
    bandpass_filter: tuple[float, float] | None = None,
) -> Float[Array, "series shock+1"]:
    """Each shock's share in the stationary variance of each series, or state. Pure.

    The last share is that of the measurement error. All are NaN unless the transition is stable.
    The filters are those of `moments`.
    """
    require_constant(ssm, "Decompositions")
    ssm = forms.observing_states(ssm) if states else ssm
    if (kind := Filter.of(hp_filter, bandpass_filter)) is None:
        return _variance_shares(ssm)
    variances = filtered_moments(ssm, kind, 0).variances
    return variances / variances.sum(axis=1, keepdims=True)


@functools.partial(jax.jit, static_argnums=1)
def _responses(ssm: StateSpace, horizon: int) -> Float[Array, "horizon+1 series shock"]:
    def step(state: Float[Array, "state shock"], _: None) -> tuple[Array, Array]:
        return ssm.transition @ state, ssm.design @ state

    return lax.scan(step, ssm.shock_loading, length=horizon + 1)[1].at[0].set(forms.impact(ssm))


@jax.jit
def _variance_shares(ssm: StateSpace) -> Float[Array, "series shock+1"]:
    equation, _ = forms.on_lagged_state(ssm)

    def from_the_past(loading: Float[Array, " state"]) -> Float[Array, " series"]:
        cov = solve_lyapunov(equation.transition, jnp.outer(loading, loading)).value
        return jnp.sum(equation.design @ cov * equation.design, axis=1)

    past = lax.map(from_the_past, ssm.shock_loading[: ssm.n_lagged].T).T
    return _shares(ssm, past + forms.impact(ssm) ** 2)


def _shares(ssm: StateSpace, variances: Float[Array, "*horizon series shock"]) -> Array:
    noise = jnp.broadcast_to(jnp.diagonal(ssm.obs_cov)[:, None], (*variances.shape[:-1], 1))
    parts = jnp.concatenate([variances, noise], axis=-1)
    return fill_on_failure(parts / parts.sum(axis=-1, keepdims=True), system_status(ssm), jnp.nan)
