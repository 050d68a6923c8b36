"""The CCA subspace estimator (Larimore, 1983): the state is what in the past predicts best."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.errors import DataError, require_count
from tsjax.linalg.factors import principal_axes, whiten
from tsjax.linalg.least_squares import least_squares
from tsjax.linalg.matrices import is_stable
from tsjax.models.autoregression import Series, log_dets_by_lag, with_lags
from tsjax.precision import as_float
from tsjax.statespace import InnovationsForm
from tsjax.status import Status, all_finite, first_failure, require


def subspace(y: Any, n_states: int, *, window: int | None = None) -> InnovationsForm:
    """Estimate an innovations form from series of mean zero, by canonical correlations. Pure.

    An estimate that is not invertible or not stationary keeps its numbers, and `status` flags it.

    Args:
        y: Complete data, as [time, series].
        window: How many periods count as the past, and as the future. By default it is twice the
            lags that AIC picks for a VAR, from up to half the square root of the sample's length.
    """
    y = as_float(y, "y")
    y = y[:, None] if y.ndim == 1 else y
    if y.ndim != 2:
        raise DataError(f"y must be [time, series], but has shape {y.shape}.")
    require_count("n_states", n_states, least=1)
    (periods, k), shortest = y.shape, math.ceil(n_states / y.shape[1])
    if window is not None:
        require_count(f"For {n_states} states, window", window, least=shortest)
    # Any longer, and some canonical correlations would be one by construction.
    longest = periods // (2 * k + 2)
    if longest < (least := window or max(2, shortest)):
        raise DataError(
            f"There are too few observations: {periods} periods, and a window of {least} on {k} "
            f"series needs {least * (2 * k + 2)}. Add data, or use fewer states."
        )
    longest = min(longest, max(shortest, 2 * round(math.sqrt(periods) / 2)))
    return _subspace(y, n_states, *((window, window) if window else (shortest, longest)))


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _subspace(y: Series, n_states: int, shortest: int, longest: int) -> InnovationsForm:
    """The window is data, so the arrays are as wide as the longest, and masked."""
    (periods, k), time = y.shape, jnp.arange(len(y))[:, None]
    window = (
        shortest if shortest == longest else jnp.maximum(shortest, 2 * _aic_lags(y, longest // 2))
    )
    used = jnp.arange(longest * k) < window * k
    past = with_lags(y, longest) * used * (time >= window)
    future = jnp.hstack([y, with_lags(y[::-1], longest - 1)[::-1]]) * used
    whole = (time >= window) & (time <= periods - window)

    def whitener(columns: Float[Array, "time column"]) -> Array:
        return whiten(columns.T @ (columns * whole) + jnp.diag(~used))[0]

    white_past = past @ whitener(past).T
    correlations = whitener(future) @ (future * whole).T @ white_past
    state = white_past @ principal_axes(correlations.T @ correlations)[0][:, :n_states]

    design, errors, first = least_squares(state, y * (time >= window))
    both, _, second = least_squares(jnp.hstack([state, errors])[:-1], state[1:])
    transition, gain = both[:n_states].T, both[n_states:].T
    has_var = is_stable(transition - gain @ design.T)
    status = first_failure(
        require(all_finite(y), Status.MISSING_DATA),
        require(first.is_full_rank & second.is_full_rank, Status.COLLINEAR),
        require(has_var, Status.NOT_INVERTIBLE),
        require(is_stable(transition), Status.NONSTATIONARY),
    )
    cov = errors.T @ errors / (periods - window)
    hidden = jnp.where(has_var, jnp.zeros_like(y[0]), jnp.nan)
    return InnovationsForm(transition, gain, design.T, cov, hidden, has_var, status)


def _aic_lags(y: Series, most: int) -> Array:
    penalty = 2 * y.shape[1] ** 2 * jnp.arange(most + 1) / (len(y) - most)
    return 1 + jnp.argmin((log_dets_by_lag(y, y[:, :0], most) + penalty)[1:])
