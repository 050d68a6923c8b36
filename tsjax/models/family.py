"""What the time-series families share: rough estimates to start from, and priors on their scale."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import DataError, ModelError, require_flags
from tsjax.models import priors
from tsjax.models.columns import distinct_names
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.model import HostData
from tsjax.models.parameters import Values
from tsjax.status import Status

Host = np.ndarray
MAX_STATES = 2000
# The priors of means and regression coefficients are this many times as wide as the data suggest.
_VAGUE = 10
# Variation below this share of a regressor's size is rounding, as in the differences of a trend.
_ROUNDING = 1e-9
_LARGEST = 1e150


def std(variance: Float[Array, "..."]) -> Float[Array, "..."]:
    """The square root, with a finite derivative at zero so that a variance can be fixed there."""
    is_zero = variance == 0
    return jnp.where(is_zero, 0, jnp.sqrt(jnp.where(is_zero, 1, variance)))


def require_states(count: int) -> None:
    if count > MAX_STATES:
        raise ModelError(
            f"The model would have {count:,} states, and the limit is {MAX_STATES:,}. Use fewer "
            "lags or, for a long season, a few harmonics."
        )


def require_effects(names: Sequence[str], x: HostData, left: HostData) -> None:
    """Refuse a regressor of which only rounding is `left`, once diffuse states take their part."""
    for name, column, rest in zip(names, x.T, left.T, strict=True):
        if np.abs(rest).max() <= _ROUNDING / 100 * np.abs(column).max():
            raise DataError(
                f"Regressor '{name}' has no effect of its own: it is zero, or the model's level, "
                "trend, season or differences absorb it. Leave it out."
            )


def require_no_gaps(y: HostData) -> None:
    """For a model that predicts from the series' own lags."""
    if np.isnan(y).any():
        raise DataError(Status.GAP_IN_LAGS.advice)


def require_squares(y: HostData) -> None:
    """Refuse a series whose variance would overflow or underflow."""
    for i, size in enumerate(np.fmax.reduce(np.abs(y), axis=0)):
        if size > _LARGEST or 0 < size < 1 / _LARGEST:
            raise DataError(
                f"Series {i + 1} of {y.shape[1]} is of the size {size:.0e}, and floating point "
                "can't hold its variance. Change its units."
            )


def lag_names(count: int, step: int = 1) -> list[str]:
    return [f"L{step * (lag + 1)}" for lag in range(count)]


def with_lags(name: str, count: int) -> list[str]:
    """The names of a state that holds a variable and then its lags."""
    return [name, *(f"{name}.{lag}" for lag in lag_names(count - 1))][:count]


def filled(y: HostData, series: int) -> HostData:
    """The data with straight lines across their gaps."""
    if y.shape[1] != series:
        raise DataError(
            f"The model is for {series} series, but the data have {y.shape[1]}. Pass only those "
            "and any regressors, or name them with observables=."
        )
    if (constant := np.nanmax(y, axis=0) == np.nanmin(y, axis=0)).any():
        raise DataError(
            f"Series {constant.argmax() + 1} of {series} never changes, so it has no variance to "
            "estimate. Leave it out."
        )
    require_squares(y)
    time = np.arange(len(y))
    return np.column_stack([np.interp(time, time[~np.isnan(x)], x[~np.isnan(x)]) for x in y.T])


def least_squares(regressors: Sequence[Host], y: Host) -> tuple[Host, Host]:
    """Coefficients and residuals; the columns' units don't matter."""
    x = np.column_stack([np.empty((len(y), 0)), *regressors])
    scale = np.where((norms := np.linalg.norm(x, axis=0)) > 0, norms, 1)
    coefficients = (np.linalg.lstsq(x / scale, y, rcond=1e-10)[0].T / scale).T
    return coefficients, y - x @ coefficients


def declare_mean(
    intercept: bool, regressors: Iterable[str]
) -> tuple[tuple[str, ...], Values, dict[str, Sequence]]:
    """The regressors' names, then any "intercept" and "beta" of one series, and their labels."""
    require_flags(intercept=intercept)
    names = distinct_names("regressors", regressors)
    params: Values = {"intercept": 0.0} if intercept else {}
    if not names:
        return names, params, {}
    return names, params | {"beta": np.zeros(len(names))}, {"beta": names}


def mean_guess(
    y: HostData, x: HostData | None, intercept: bool, regressors: Sequence[str]
) -> tuple[dict[str, Host], Host]:
    """One series' "intercept" and "beta" by least squares, and the residuals where it is seen."""
    series, seen = filled(y, 1)[:, 0], ~np.isnan(y[:, 0])
    columns = [*[np.ones(len(y))] * intercept, *([] if x is None else x.T)]
    columns = [column[seen] for column in columns]
    if regressors:
        own = columns[intercept:]
        left = [least_squares(columns[: intercept + i], x)[1] for i, x in enumerate(own)]
        for name, column, rest in zip(regressors, own, left, strict=True):
            if np.abs(rest).max() <= _ROUNDING * np.abs(column).max():
                raise DataError(
                    f"Regressor '{name}' is zero, or repeats the intercept or other regressors. "
                    "Leave it out."
                )
    found, residuals = least_squares(columns, series[seen])
    guess = {"intercept": found[0]} if intercept else {}
    return guess | ({"beta": found[intercept:]} if regressors else {}), residuals


def mean_priors(y: HostData, x: HostData | None, guess: Collection[str]) -> dict[str, AnyPrior]:
    """For those of `mean_guess`."""
    columns = [] if x is None else list(x.T)
    both = {"intercept": intercept_prior(y, columns), "beta": [effect_prior(y, c) for c in columns]}
    return {name: prior for name, prior in both.items() if name in guess}  # type: ignore[misc]


def mean_terms(
    params: Mapping[str, Array], x: Array | None, like: Array
) -> tuple[Float[Array, "#time term"], Float[Array, " term"]]:
    """The columns and the coefficients of a mean that has any "intercept" and "beta"."""
    design = jnp.zeros((1, 0), like.dtype) if x is None else x.astype(like.dtype)
    beta = params.get("beta", jnp.zeros(0, like.dtype))
    if "intercept" not in params:
        return design, beta
    return jnp.pad(design, ((0, 0), (1, 0)), constant_values=1), jnp.append(
        params["intercept"], beta
    )


def mean_shift(params: Values, y: Host, x: Host) -> Host:
    """What the mean of one series gains beyond `beta`'s part, when y and x gain these constants."""
    return y[..., 0] - (np.vecdot(params["beta"], x) if "beta" in params else 0)


def lagged(x: Host, lag: int) -> Host:
    """x[t - lag], with zeros before the start."""
    return np.concatenate([np.zeros_like(x[:lag]), x[: max(0, len(x) - lag)]])


def made_stable(lags: Host, radius: float = 0.98) -> Host:
    """Autoregressive coefficients, a vector or [lag, k, k], with their roots pulled inside."""
    if not lags.size:
        return lags
    k = lags.shape[-1] if lags.ndim == 3 else 1
    top = np.hstack(list(lags.reshape(-1, k, k)))
    largest = np.abs(
        np.linalg.eigvals(np.vstack([top, np.eye(top.shape[1] - k, top.shape[1])]))
    ).max()
    return (lags.T * (radius / max(largest, radius)) ** np.arange(1, len(lags) + 1)).T


def autoregression(x: Host, order: int) -> tuple[Host, float]:
    """Stationary coefficients, and the variance of the errors."""
    coefficients, errors = least_squares([lagged(x, lag + 1) for lag in range(order)], x)
    return made_stable(coefficients), float(np.mean(errors**2))


def positive(variance: float, y: HostData) -> float:
    """A variance to start from, even if a regression fits exactly."""
    return float(max(variance, 1e-14 * np.nanvar(y)))


def variance_prior(guess: float | Host) -> AnyPrior:
    """For one variance or a vector: the mean is the guess, and the tail as heavy as can be."""
    if np.ndim(guess):
        return [priors.InverseGamma2(mean, math.inf) for mean in np.asarray(guess)]
    return priors.InverseGamma2(float(guess), math.inf)


def coefficient_prior() -> priors.Prior:
    """For autoregressive and moving-average coefficients, which their constraints then cut off."""
    return priors.Normal(0, 1)


def effect_prior(y: Host, x: Host | float = 1.0) -> priors.Prior:
    """For the effect of x on y: centred on zero, and wide enough for x to explain all of y."""
    size = float(np.nanmax(np.abs(x))) or 1.0
    spread = float(np.nanstd(x)) if np.nanstd(x) > _ROUNDING * size else size
    return priors.Normal(0, _VAGUE * math.sqrt(np.nanmean(y**2)) / spread)


def intercept_prior(y: Host, regressors: Sequence[Host]) -> priors.Prior:
    """Wide enough to offset what the regressors' means add; else it would shrink their effects."""
    offsets = [effect_prior(y, x).std * abs(np.nanmean(x)) for x in regressors]
    return priors.Normal(0, effect_prior(y).std + sum(offsets))
