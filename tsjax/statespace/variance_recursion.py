"""A series whose variance is a function of its own past errors."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tsjax.linalg.least_squares import least_squares
from tsjax.linalg.normal import LOG_SQRT_2PI
from tsjax.statespace.enumerable import Branches, Enumerable, Outlook
from tsjax.statespace.process import Period, Shock, Sizes, State, in_period, lengthened, time_length
from tsjax.status import Status, StatusCode, all_finite, first_failure, require

Scalar = Float[Array, ""]
Lags = Float[Array, "3*lag"]  # of the two kinds of news and of v, the latest first

# The power of the variance that enters the mean; zero is for its logarithm.
IN_MEAN = {"variance": 1.0, "std": 0.5, "log_variance": 0.0}
# Before the sample, the variance is a mean of so many first squared residuals, with this decay.
_BACKCAST_PERIODS, _BACKCAST_DECAY = 75, 0.94


class Mean(NamedTuple):
    design: Float[Any, "#time regressor"]
    coefficients: Float[Array, " regressor"]
    premium: Scalar


class VarianceRecursion(Enumerable):
    """With e[t] of unit variance, normal or else Student with `df` degrees of freedom::

        y[t] = design[t] @ coefficients + premium f(h[t]) + sqrt(h[t]) e[t]
        v[t] = omega + the sum over lags of weights @ (first news, second news, v)

    v is h, and the news are the squares of a rise and of a fall in the error. If `exponential`, v
    is log h, and they are |e| - sqrt(2 / pi) and e. The state is h, then y, then those lags.
    """

    mean: Mean
    omega: Scalar
    weights: Float[Array, "lag 3"]
    df: Scalar | None
    exponential: bool = eqx.field(static=True)
    in_mean: str | None = eqx.field(static=True)

    def __init__(
        self,
        mean: Mean,
        omega: Scalar,
        weights: Array,
        df: Scalar | None,
        exponential: bool,
        in_mean: str | None,
    ) -> None:
        self.mean, self.omega, self.weights, self.df = mean, omega, weights, df
        self.exponential, self.in_mean = exponential, in_mean
        self.sizes = Sizes(1, 1, 1, time_length(mean.design))

    @property
    def anchor(self) -> State:
        shares = self._typical_news(jnp.ones((), self.omega.dtype))
        persistence = jnp.sum(self.weights * shares, axis=(-2, -1))
        v = self.omega / jnp.maximum(1 - persistence, 1e-3)
        return v[..., None] * jnp.pad(jnp.tile(shares, self.weights.shape[-2]), (2, 0))

    def status(self) -> StatusCode:
        is_inside = self.exponential or (self.weights >= 0).all() & (self.omega >= 0)
        return first_failure(
            require(all_finite(self), Status.NOT_FINITE),
            require(is_inside & (self.df is None or self.df > 2), Status.OUTSIDE_CONSTRAINT),
        )

    def draw_shocks(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "... shock"]:
        if self.df is None:
            return super().draw_shocks(key, shape)
        return jax.random.t(key, self.df, (*shape, 1), self.df.dtype) * jnp.sqrt(1 - 2 / self.df)

    def advance(self, state: State, shock: Shock, key: PRNGKeyArray, period: Period) -> State:
        v, std, mean = self._predict(state[2:], self._level(period))
        now = jnp.stack([std**2, mean + std * shock[0]])
        return jnp.concatenate([now, self._after(state[2:], self._news(v, std, shock[0]))])

    def branches(self, y: Float[Array, " time"], length: Period) -> Branches:
        """A gap is a day without trading, which the recursion passes over."""
        seen, levels = ~jnp.isnan(y), self.mean.design[: len(y)] @ self.mean.coefficients
        levels, y = jnp.broadcast_to(levels, y.shape), jnp.where(seen, y, 0)

        def step(lags: Lags, now: tuple) -> tuple[Lags, tuple]:
            level, value, is_seen = now
            v, std, mean = self._predict(lags, level)
            shock = jnp.where(is_seen, (value - mean) / std, 0)
            lags = jnp.where(is_seen, self._after(lags, self._news(v, std, shock)), lags)
            return lags, (mean, std, shock, lags)

        before = self._backcast(y, seen)
        news = self._typical_news(jnp.log(before) if self.exponential else before)
        _, (mean, std, shocks, lags) = lax.scan(
            step, jnp.tile(news, len(self.weights)), (levels, y, seen)
        )
        density = jnp.where(seen, self._log_density(shocks) - jnp.log(std), 0)
        states = jnp.column_stack([std**2, jnp.where(seen, y, mean), lags])
        return Branches._make(
            [
                jnp.zeros((1, 1, 1), y.dtype),
                *(x[:, None] for x in (mean, std**2, density, states, shocks)),
                jnp.zeros(len(y), bool),
                jnp.int32(Status.OK),
            ]
        )

    def outlook(
        self,
        probabilities: Float[Array, " history"],
        states: Float[Array, "history whole"],
        periods: Int[Array, " horizon"],
    ) -> Outlook:
        """The recursion holds for expectations too, as far as all is linear in the variance."""

        def step(lags: Lags, period: Array) -> tuple[Lags, tuple]:
            v, std, mean = self._predict(lags, self._level(period))
            return self._after(lags, self._typical_news(v)), (mean, std**2)

        mean, variance = lax.scan(step, states[0, 2:], periods)[1]

        def known(values: Array, always: bool) -> Array:
            return jnp.where(always | (periods == periods[0]), values, jnp.nan)[:, None]

        is_linear, is_plain = not self.exponential, self.in_mean is None
        return Outlook(
            known(mean, is_plain or (is_linear and self.in_mean == "variance")),
            known(variance, is_linear and is_plain)[..., None],
            known(variance, is_linear),
            known(0 * variance, always=False)[..., None],
        )

    def _lengthened(self, periods: int) -> dict[str, Any]:
        return {"mean": self.mean._replace(design=lengthened(self.mean.design, -2, periods))}

    def _level(self, period: Period) -> Scalar:
        return in_period(self.mean.design, period) @ self.mean.coefficients

    def _predict(self, lags: Lags, level: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """v, and the standard deviation and mean of y."""
        v = self.omega + jnp.sum(self.weights.ravel() * lags)
        std = jnp.exp(v / 2) if self.exponential else jnp.sqrt(v)
        if self.in_mean is None:
            return v, std, level
        power = IN_MEAN[self.in_mean]
        return (
            v,
            std,
            level + self.mean.premium * (std ** (2 * power) if power else 2 * jnp.log(std)),
        )

    def _news(self, v: Scalar, std: Scalar, shock: Scalar) -> Float[Array, "3"]:
        if self.exponential:
            return jnp.stack([jnp.abs(shock) - math.sqrt(2 / math.pi), shock, v])
        square = (std * shock) ** 2
        return jnp.stack([jnp.where(shock < 0, 0, square), jnp.where(shock < 0, square, 0), v])

    def _typical_news(self, v: Scalar) -> Float[Array, "3"]:
        return v * jnp.array([0, 0, 1] if self.exponential else [0.5, 0.5, 1], v.dtype)

    def _after(self, lags: Lags, news: Float[Array, "3"]) -> Lags:
        return jnp.concatenate([news, lags[:-3]])

    def _backcast(self, y: Float[Array, " time"], seen: Array) -> Scalar:
        """From least-squares residuals as in the `arch` package, so that no parameter moves it."""
        design = lax.stop_gradient(self.mean.design[: len(y)]) * seen[:, None]
        residuals = y if not design.shape[1] else least_squares(design, y[:, None]).residuals[:, 0]
        age = jnp.cumsum(seen, dtype=y.dtype) - 1
        weights = jnp.where(seen & (age < _BACKCAST_PERIODS), _BACKCAST_DECAY**age, 0)
        return weights @ residuals**2 / weights.sum()

    def _log_density(self, shocks: Float[Array, " time"]) -> Float[Array, " time"]:
        if (df := self.df) is None:
            return -(shocks**2) / 2 - LOG_SQRT_2PI
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(math.pi * (df - 2)) / 2
        return constant - (df + 1) / 2 * jnp.log1p(shocks**2 / (df - 2))
