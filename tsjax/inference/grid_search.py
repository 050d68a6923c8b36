"""A threshold model's concentrated likelihood on a grid, and the bootstrap test of linearity."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tsjax.errors import DataError, ModelError
from tsjax.inference.spread import batched, chunk_size, in_chunks
from tsjax.linalg.normal import Normal
from tsjax.models.autoregression import Series
from tsjax.models.model import HostData
from tsjax.models.parameters import Params, Values
from tsjax.models.threshold import Threshold
from tsjax.models.threshold.model import Axis, Regression, Searched
from tsjax.programs import Static, run_once
from tsjax.statespace.autoregression import windows
from tsjax.status import Status

Thresholds = Float[Array, " threshold"]

_NUMBERS_AT_ONCE = 500_000


class Grid(NamedTuple):
    """Each searched parameter and the log-likelihood, with an axis for each. -inf is barred."""

    points: dict[str, np.ndarray]
    loglik: np.ndarray

    @property
    def best(self) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(self.loglik.argmax(), self.loglik.shape)))


def search(model: Threshold, y: HostData, held: Params) -> tuple[Values, Grid]:
    """The best parameters, and the grid."""
    if unknown := [name for name in held if name not in model._searched]:
        raise ModelError(f"Only {', '.join(model._searched)} can be fixed, not '{unknown[0]}'.")
    _require_periods(model, y)
    if "threshold" in model._searched:
        others = model._others(y, held)
        shape = np.broadcast_shapes(*(x.shape for x in others.values()))
        members = {name: x.ravel() for name, x in others.items()}, np.zeros(math.prod(shape))
        axis = _axis(model, held, len(y))
        run = functools.partial(
            _scan_each, Static((model, isinstance(axis, int) and axis)), y, axis
        )
        found = in_chunks(run, chunk_size(len(members[1]), 8 * _NUMBERS_AT_ONCE), members)
        thresholds, loglik = (x.reshape(*shape, -1) for x in found)
        points = {name: x[..., None] + 0 * thresholds for name, x in others.items()}
        grid = Grid(points | {"threshold": thresholds}, loglik)
        if not np.isfinite(loglik).any():
            raise DataError(_no_split(model, y, {n: x[grid.best] for n, x in grid.points.items()}))
    else:
        others, as_var = jax.device_get(model._compiled_linear(y, held))
        grid = Grid(others, np.asarray(_loglik(len(y) - model._presample, as_var["cov"])))
    searched = {name: float(x[grid.best]) for name, x in grid.points.items()}
    params, is_regular = run_once(_regression, searched, y, model=model)
    if not is_regular:
        raise DataError(Status.COLLINEAR.advice)
    return searched | params, grid


def linearity_statistics(
    model: Threshold, samples: Float[np.ndarray, "sample time series"], held: Params
) -> Float[np.ndarray, " sample"]:
    """The likelihood ratio of the best threshold, at each sample's linear estimate."""
    axis = _axis(model, held, samples.shape[1])
    static = Static((model, isinstance(axis, int) and axis))
    run = functools.partial(_statistics, static, dict(held), axis)
    return in_chunks(run, chunk_size(len(samples), 8 * _NUMBERS_AT_ONCE), samples)


def is_above(model: Threshold, params: Searched, y: HostData) -> np.ndarray:
    """For the periods that have all their lags."""
    return run_once(_is_above, dict(params), y, model=model)


def _is_above(params: Searched, y: Series, *, model: Threshold) -> Bool[Array, " later"]:
    signal = jax.vmap(model._signal, (None, 0))(params, windows(y, model._presample))
    return signal > params["threshold"]


def _regression(searched: Searched, y: Series, *, model: Threshold) -> Regression:
    return model._regression(searched, y)


def _axis(model: Threshold, held: Params, periods: int) -> Axis:
    axis = np.array([held["threshold"]], float) if "threshold" in held else model._grid["threshold"]
    return min(axis, periods) if isinstance(axis, int) else axis


def _least(model: Threshold, periods: int) -> int:
    """The periods that a regime needs: its share, and more than it has coefficients."""
    columns = model._design_shape[0]
    return max(math.ceil(model.trim * periods), (columns + 1) // 2 + 2)


def _require_periods(model: Threshold, y: HostData) -> None:
    periods, series = len(y) - model._presample, model._design_shape[1]
    if y.shape[1] != series:
        raise DataError(f"The model is for {series} series, but the data have {y.shape[1]}.")
    if periods < 2 * (least := _least(model, periods)):
        raise DataError(
            f"A regime would have too few observations: the lags leave {max(periods, 0)} periods, "
            f"and each of two needs {least}. Add data, or use fewer lags."
        )


def _no_split(model: Threshold, y: HostData, point: Searched) -> str:
    above = is_above(model, point, y)
    fewer, least = min(above.sum(), (~above).sum()), _least(model, len(above))
    # Collinear data may leave no linear estimate to centre the grid on.
    if fewer >= least or np.isnan(point["threshold"]):
        return Status.COLLINEAR.advice
    return (
        f"A regime has too few observations at every threshold: at {point['threshold']:.4g} one "
        f"has {fewer} of {len(above)}, and needs {least}. Lower trim, or move the threshold."
    )


def _scan(model: Threshold, count: int, y: Array, axis: Array, others: Searched) -> tuple:
    """The thresholds, which are `count` quantiles or else `axis`, and the likelihood at each."""
    lags = windows(y, model._presample)
    signal, periods = jax.vmap(model._signal, (None, 0))(others, lags), len(lags)
    least, later = _least(model, periods), y[model._presample :] - jax.vmap(model._baseline)(lags)
    thresholds = _quantiles(signal, least, count) if count else axis
    level = y[0, 0] if model._follow_level else 0  # Its square would swamp the cross products.

    def loglik(threshold: Array) -> Array:
        searched = {**others, "threshold": threshold - level}
        x = jax.vmap(model._regressors_at, (None, 0), 1)(searched, lags - level)
        both = jnp.vstack([x, later.T - level])
        # Elimination leaves the residuals' variances last, whose product is their determinant.
        variances = Normal.of(both @ both.T / periods).variances
        above = jnp.sum(signal > threshold)
        is_allowed = (jnp.minimum(above, periods - above) >= least) & (variances > 0).all()
        return jnp.where(is_allowed, _loglik(periods, jnp.diag(variances[len(x) :])), -jnp.inf)

    width = model._design_shape[0] + y.shape[1]
    size = max(1, _NUMBERS_AT_ONCE // (periods * width))
    return thresholds, jax.lax.map(loglik, thresholds, batch_size=size)


def _quantiles(signal: Float[Array, " time"], least: int, count: int) -> Thresholds:
    """Each is halfway to the next distinct value, so that rounding moves no period across it."""
    ordered = jnp.sort(signal)
    lower = ordered[np.linspace(least - 1, len(signal) - least - 1, count).round().astype(int)]
    tie = 1e-9 * (ordered[-1] - ordered[0])
    return (lower + ordered[jnp.searchsorted(ordered, lower + tie).clip(max=len(signal) - 1)]) / 2


def _loglik(periods: int, cov: Array) -> Array:
    constant = len(cov) * math.log(2 * math.pi * math.e)
    return -periods * (constant + jnp.log(Normal.of(cov).variances).sum()) / 2


def _scan_member(static: Static, y: Array, axis: Array, member: tuple) -> tuple:
    model, count = static.value
    return _scan(model, count, y, axis, member[0])


def _statistic(static: Static, held: Searched, axis: Array, y: Array) -> Array:
    model, count = static.value
    others, as_var = model._linear(y, held)
    linear = _loglik(len(y) - model._presample, as_var["cov"])
    return 2 * (_scan(model, count, y, axis, others)[1].max() - linear)


_scan_each = batched(_scan_member, shared=3, in_turn=True)
_statistics = batched(_statistic, shared=3, in_turn=True)
