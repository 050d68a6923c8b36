"""Series that are any function of their own lags, plus normal noise."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.linalg.factors import cholesky
from tsjax.statespace.process import Observation, Period, Process, Shock, Sizes, State
from tsjax.status import Status, StatusCode, all_finite, first_failure, require

Lags = Float[Array, "lag series"]  # the latest first


class Autoregression(Process):
    """y[t] = predict(lags) + L e[t], with L the Cholesky factor of `cov`. The state is the lags."""

    predict: Callable[[Lags], Observation]
    cov: Float[Array, "series series"]
    first_lags: Lags

    def __init__(self, predict: Callable[[Lags], Observation], cov: Array, lags: int) -> None:
        self.predict, self.cov = predict, cov
        self.first_lags = jnp.zeros((lags, len(cov)), cov.dtype)
        self.sizes = Sizes(len(cov), len(cov), len(cov), None)

    @property
    def anchor(self) -> State:
        return self.first_lags.reshape(*self.first_lags.shape[:-2], -1)

    def status(self) -> StatusCode:
        return first_failure(
            require(all_finite(self), Status.NOT_FINITE),
            require(all_finite(cholesky(self.cov)), Status.INVALID_COVARIANCE),
        )

    def advance(self, state: State, shock: Shock, key: PRNGKeyArray, period: Period) -> State:
        latest = self.predict(state.reshape(self.first_lags.shape)) + cholesky(self.cov) @ shock
        return jnp.concatenate([latest, state[: -self.n_series]])

    def expected(self, state: State, period: Period) -> Observation:
        return state[: self.n_series]


def windows(y: Float[Array, "time series"], lags: int) -> Float[Array, "time-lags lag series"]:
    """The lags of each period that has them all."""
    return jnp.stack([y[lags - lag : len(y) - lag] for lag in range(1, lags + 1)], axis=1)
