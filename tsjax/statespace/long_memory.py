"""A fractionally integrated series, which no finite state describes."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jax.scipy.signal import fftconvolve
from jax.scipy.special import gammaln
from jaxtyping import Array, Complex, Float

from tsjax.errors import DataError
from tsjax.statespace.process import time_length
from tsjax.statespace.second_moments import moments, spectral_density
from tsjax.statespace.system import StateSpace
from tsjax.status import Status, StatusCode, all_finite, first_failure, require

Path = Float[Array, " time"]

MOST_PERIODS = 50_000
# The short-memory part's autocovariances must have died out by this lag.
_SHORT_LAGS, _NEGLIGIBLE = 4096, 1e-7


class LongMemory(eqx.Module):
    """y[t] = mean[t] + (1 - L)^-memory z[t], where z is the one series of `short`, of mean zero."""

    short: StateSpace
    memory: Float[Array, ""]
    mean: Float[Array, " #time"]

    n_states: ClassVar = 0
    n_series: ClassVar = 1
    n_shocks: ClassVar = 1

    @property
    def n_periods(self) -> int | None:
        return time_length(self.mean)

    def status(self) -> StatusCode:
        return first_failure(
            require(all_finite(self), Status.NOT_FINITE),
            require(jnp.abs(self.memory) < 0.5, Status.OUTSIDE_CONSTRAINT),
        )

    def spectral_density(self, frequencies: Array) -> Complex[Array, "frequency 1 1"]:
        gain = (2 * jnp.abs(jnp.sin(jnp.asarray(frequencies) / 2))) ** (-2 * self.memory)
        return gain[:, None, None] * spectral_density(self.short, frequencies)

    def autocovariances(self, count: int) -> tuple[Path, StatusCode]:
        """Those of fractional noise (Hosking, 1981), convolved with the short-memory part's."""
        _, own, status = moments(self.short, _SHORT_LAGS)
        own, d = own[:, 0, 0], self.memory
        lags = jnp.arange(1, count + _SHORT_LAGS, dtype=own.dtype)
        ratios = jnp.pad((lags - 1 + d) / (lags - d), (1, 0), constant_values=1)
        noise = jnp.exp(gammaln(1 - 2 * d) - 2 * gammaln(1 - d)) * jnp.cumprod(ratios)
        long, short = (jnp.concatenate([x[_SHORT_LAGS:0:-1], x]) for x in (noise, own))
        has_ended = jnp.abs(own[-100:]).max() <= _NEGLIGIBLE * own[0]
        status = first_failure(self.status(), status, require(has_ended, Status.NONSTATIONARY))
        return fftconvolve(long, short, mode="valid"), status

    def predict(self, y: Path, shocks: Path) -> tuple[Path, Path, Path, StatusCode]:
        """The Durbin-Levinson recursion: each period's value, prediction and variance.

        Where y is NaN, the value is the prediction plus so many standard deviations as `shocks`.
        """
        if (count := len(y)) > MOST_PERIODS:
            raise DataError(
                f"Exact long-memory predictions are limited to {MOST_PERIODS:,} periods, since "
                "their cost is quadratic. Use a shorter stretch."
            )
        autocovariances, status = self.autocovariances(count + 1)
        is_seen, mean = ~jnp.isnan(y), self.mean[:count]

        def step(carry: tuple, now: tuple) -> tuple[tuple, tuple]:
            # The same coefficients, in the order of the lags and in the order of the periods.
            (by_lag, by_period, variance, past), (period, seen, value, shock) = carry, now
            ahead = by_period @ past
            past = past.at[period].set(jnp.where(seen, value, ahead + jnp.sqrt(variance) * shock))
            partial = (autocovariances[period + 1] - by_period @ autocovariances[1:]) / variance
            longer = (
                (by_lag - partial * by_period).at[period].set(partial),
                jnp.append(partial, (by_period - partial * by_lag)[:-1]),
            )
            return (*longer, variance * (1 - partial**2), past), (ahead, variance)

        zero, steps = (
            jnp.zeros_like(y),
            (jnp.arange(count), is_seen, jnp.where(is_seen, y, 0) - mean, shocks),
        )
        (*_, values), (ahead, variances) = lax.scan(
            step, (zero, zero, autocovariances[0], zero), steps
        )
        return values + mean, ahead + mean, variances, status
