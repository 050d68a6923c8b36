"""Regressions of several series on their own lags: a VAR's estimate, and a VARMA's first stage."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tsjax.linalg.factors import Square, whiten
from tsjax.linalg.least_squares import DISTINCT, LeastSquares, least_squares
from tsjax.precision import epsilon
from tsjax.programs.padding import extended

Series = Float[Array, "time k"]
Deterministic = Float[Array, "time deterministic"]  # the constant, if any, and the regressors
Seen = Bool[Array, "time 1"]  # false in the periods that only pad a sample, at its end


class PaddedSample(NamedTuple):
    """Data whose periods are zero where they are not `seen`, so that lengths share programs."""

    y: Series
    x: Float[Array, "time regressor"] | None
    seen: Seen

    @classmethod
    def of(cls, y: Float[Any, "time k"], x: Float[Any, "time regressor"] | None) -> "PaddedSample":
        """Traced data stay as long as they are."""
        periods = len(y)
        if not any(isinstance(table, jax.core.Tracer) for table in (y, x)):
            y, x = jax.tree.map(lambda table: extended(np.asarray(table), 0), (y, x))
        seen: Any = np.arange(len(y))[:, None] < periods
        return cls(y, x, seen)

    @classmethod
    def ending_in_gaps(cls, y: Series, x: Float[Array, "time regressor"] | None) -> "PaddedSample":
        """From an estimator's data, whose padding is the missing periods at the end."""
        periods = jnp.arange(len(y))[:, None]
        seen = periods <= jnp.where(jnp.isnan(y), -1, periods).max()
        return cls(jnp.where(seen, y, 0), x, seen)


class Autoregression(NamedTuple):
    """The fit to the periods after the first lags. The deterministic terms come first."""

    fit: LeastSquares
    cov: Square  # with no allowance for the coefficients
    is_regular: Bool[Array, ""]  # neither the regressors nor the residuals are collinear


def with_lags(y: Series, count: int) -> Float[Array, "time count*k"]:
    """y[t-1], ..., y[t-count] side by side, with zeros before the sample."""
    padded = jnp.pad(y, ((count, 0), (0, 0)))
    return jnp.hstack([y[:, :0], *(padded[count - lag : -lag] for lag in range(1, count + 1))])


def lag_matrix(y: Series, deterministic: Deterministic, lags: int) -> Float[Array, "later column"]:
    return jnp.hstack([deterministic, with_lags(y, lags)])[lags:]


def autoregress(
    y: Series, deterministic: Deterministic, lags: int, seen: Seen | None = None
) -> Autoregression:
    """Periods that are not `seen` have residuals of zero, and don't count."""
    kept = jnp.ones((len(y) - lags, 1), bool) if seen is None else seen[lags:]
    fit = least_squares(kept * lag_matrix(y, deterministic, lags), kept * y[lags:])
    cov = mean_square(fit.residuals, kept)
    stds, eps = whiten(cov)[1], epsilon(y)
    rounding = eps**DISTINCT * jnp.abs(y).max(axis=0) + eps**0.4 * jnp.sqrt(jnp.diagonal(cov))
    return Autoregression(fit, cov, fit.regressors.is_full_rank & (stds > rounding).all())


def log_dets_by_lag(y: Series, deterministic: Deterministic, most: int) -> Float[Array, " most+1"]:
    """Of the residuals' covariance with 0 to `most` lags, all on the same periods."""
    (fit, cov, _), k = autoregress(y, deterministic, most), y.shape[1]
    effects = (fit.regressors.basis.T @ y[most:])[deterministic.shape[1] :].reshape(most, k, k)
    forgone = jnp.cumsum((effects.mT @ effects)[::-1], axis=0)[::-1] / len(fit.residuals)
    return log_det(cov + jnp.pad(forgone, ((0, 1), (0, 0), (0, 0))))


def mean_square(residuals: Series, seen: Seen | None = None) -> Square:
    """Over the periods that are `seen`; the others' residuals must be zero."""
    return residuals.T @ residuals / (len(residuals) if seen is None else seen.sum())


def log_det(cov: Float[Array, "*batch k k"]) -> Float[Array, " *batch"]:
    return 2 * jnp.log(whiten(cov)[1]).sum(axis=-1)
