"""What the filters give. The last fields are for systems that aren't linear, and otherwise None."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import scipy
from jaxtyping import Array, Float

from tsjax.errors import require_probability
from tsjax.filters.problem import Observations
from tsjax.statespace import Paths
from tsjax.status import StatusCode, fill_on_failure


class Filtered(NamedTuple):
    """What is known in each period. Unless `status` is `Status.OK`, the arrays are NaN.

    While a diffuse start leaves something undetermined, its mean is NaN and its variance infinite.

    Attributes:
        mean, cov: Of x[t] given y[:t+1].
        predicted_mean, predicted_cov: Of x[t] given y[:t].
        series_mean, series_cov: Of y[t] given y[:t].
        standardized_residuals: Each value's error, given the past and the series before it. NaN
            where the value is missing, or is spent on a diffuse start.
        state_draws, series_draws: From the distributions of `mean` and of `series_mean`, each
            period on its own, if `n_draws` asks for them.
        effective_size: How many equal particles the weights are worth. It is kept on failure, and
            is zero where every weight vanished.
    """

    mean: Float[Array, "time state"]
    cov: Float[Array, "time state state"]
    predicted_mean: Float[Array, "time state"]
    predicted_cov: Float[Array, "time state state"]
    series_mean: Observations
    series_cov: Float[Array, "time series series"]
    standardized_residuals: Observations
    loglik: Float[Array, ""]
    status: StatusCode
    state_draws: Float[Array, "draw time state"] | None = None
    series_draws: Float[Array, "draw time series"] | None = None
    effective_size: Float[Array, " time"] | None = None

    @classmethod
    def checked(
        cls, arrays: Sequence[Array], loglik: Float[Array, ""], status: StatusCode
    ) -> "Filtered":
        """From the fields before `loglik`, in order."""
        loglik = fill_on_failure(loglik, status, -jnp.inf)
        return cls._make([*fill_on_failure(arrays, status, jnp.nan), loglik, status, *[None] * 3])


class Forecast(NamedTuple):
    """The series and the states 1 to `horizon` periods past the data, at given parameters.

    Attributes:
        draws: Whole paths. They give the intervals, and any moment that has no closed form.
    """

    mean: Float[Array, "horizon series"]
    cov: Float[Array, "horizon series series"]
    state_mean: Float[Array, "horizon state"]
    state_cov: Float[Array, "horizon state state"]
    status: StatusCode
    draws: Paths | None = None

    @classmethod
    def checked(cls, arrays: Sequence[Array], status: StatusCode) -> "Forecast":
        """From the fields before `status`, in order."""
        return cls._make([*fill_on_failure(arrays, status, jnp.nan), status, None])

    def interval(self, level: float = 0.95) -> tuple[Observations, Observations]:
        """The lower and the upper ends of each series' central interval."""
        require_probability("level", level)
        if self.draws is not None:
            ends = jnp.array([1 - level, 1 + level], self.mean.dtype) / 2
            lower, upper = jnp.quantile(self.draws.series, ends, axis=-3)
            return lower, upper
        variances = jnp.maximum(jnp.diagonal(self.cov, axis1=-2, axis2=-1), 0)
        reach = float(scipy.special.ndtri((1 + level) / 2)) * jnp.sqrt(variances)
        return self.mean - reach, self.mean + reach


class Smoothed(NamedTuple):
    """Moments given all the data. Unless `status` is `Status.OK`, the arrays are NaN.

    Attributes:
        mean, cov: Of x[t].
        lag_cov: cov(x[t+1], x[t]), for all but the last t.
        shocks, shock_cov: Of e[t], whose prior is N(0, I).
        errors, error_cov: Of u[t].
        series, series_cov: Of y[t]: the data, with what is missing filled in.
        draws: Whole paths, with a leading axis.
        effective_size: How many distinct particles those paths are worth in each period.
    """

    mean: Float[Array, "time state"]
    cov: Float[Array, "time state state"]
    lag_cov: Float[Array, "time-1 state state"]
    shocks: Float[Array, "time shock"]
    shock_cov: Float[Array, "time shock shock"]
    errors: Observations
    error_cov: Float[Array, "time series series"]
    series: Observations
    series_cov: Float[Array, "time series series"]
    status: StatusCode
    draws: Paths | None = None
    effective_size: Float[Array, " time"] | None = None

    @classmethod
    def checked(cls, arrays: Sequence[Array], status: StatusCode) -> "Smoothed":
        """From the fields before `status`, in order."""
        return cls._make([*fill_on_failure(arrays, status, jnp.nan), status, None, None])
