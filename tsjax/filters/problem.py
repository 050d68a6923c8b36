"""What every linear filter starts from: an equivalent system, its start, and the data."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tsjax.errors import DataError
from tsjax.linalg.factors import Square, semidefinite_factor
from tsjax.linalg.matrices import hstack, vstack
from tsjax.linalg.riccati import Riccati
from tsjax.linalg.stein import lyapunov_factor
from tsjax.precision import as_operand
from tsjax.statespace import StateSpace, forms
from tsjax.statespace.conversion import System
from tsjax.statespace.first_state import first_state, stationary_moments, system_status
from tsjax.statespace.system import require_periods, require_system
from tsjax.status import Status, StatusCode, first_failure, require

# Above this many periods times (states + series)^2, a gradient redoes steps to save memory.
_LONG = 1e7
_CHIRP_PERIODS = 1009

Observations = Float[Array, "time series"]
# Filters carry several means at once. The first belongs to the data, and those of FREE are its
# derivatives in the free first states. The last is a probe, which shows how a disturbance grows.
Means = Float[Array, "state column"]
FREE = slice(1, -1)


class Period(NamedTuple):
    """The parts of a `Problem` that may change over time."""

    riccati: Riccati
    noise_factor: Float[Array, "*time series+state noise"] | None  # of (v[t], w[t])
    state_intercept: Float[Array, "*time state"]
    y: Float[Array, "*time series"]  # zero where missing
    seen: Float[Array, "*time series"]  # 1 or 0; floats, so that a problem has a gradient
    probe: Float[Array, "*time state"] | None = None  # filled in by `scan` and `map`

    def observed(self) -> Riccati:
        """One period's equation, where a missing value is a unit noise that loads on nothing.

        That keeps shapes fixed, and adds nothing to the likelihood.
        """
        seen, equation = self.seen > 0, self.riccati
        unit = jnp.eye(len(seen), dtype=self.y.dtype)
        return equation._replace(
            design=jnp.where(seen[:, None], equation.design, 0),
            obs_cov=jnp.where(jnp.outer(seen, seen), equation.obs_cov, unit),
            cross_cov=jnp.where(seen, equation.cross_cov, 0),
        )

    def errors(self, means: Means) -> Float[Array, "series column"]:
        """The errors in predicting one period's data from `means`."""
        return _place(self.y, 0, means) - self.observed().design @ means

    def predict(self, means: Means) -> Means:
        assert self.probe is not None
        drive = _place(self.state_intercept, 0, means) + _place(self.probe, -1, means)
        return self.riccati.transition @ means + drive


class Problem(eqx.Module):
    """x[t+1] = state_intercept + T x[t] + w[t] and y[t] = Z x[t] + v[t], as in `Riccati`.

    x[0] is `free @ d` plus a normal vector, where d is diffuse or unknown, as `start` says.
    """

    periods: Period
    initial_mean: Float[Array, " state"]
    initial_cov: Square
    initial_factor: Square | None
    free: Float[Array, "state free"]
    revealed_cov: Square  # var(x[t]) if y[:t] revealed every past shock
    may_reveal: Float[Array, ""]  # 1 if it might, else 0
    start: str = eqx.field(static=True)
    independent_errors: bool = eqx.field(static=True)
    # For a filter that rounds at some size in every period, even where the states are smaller.
    rounded_scale: Float[Array, " state"] | None = None

    @property
    def initial_means(self) -> Means:
        return jnp.column_stack([self.initial_mean, self.free, jnp.zeros_like(self.initial_mean)])

    def replace(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    def starting_at(self, mean: Float[Array, " state"], cov: Square) -> "Problem":
        return self.replace(
            initial_mean=mean, initial_cov=cov, free=self.free[:, :0], start="known"
        )

    def stretch(self, periods: slice) -> "Problem":
        varying, constant = _split(self.periods)
        return self.replace(
            periods=eqx.combine(jax.tree.map(lambda x: x[periods], varying), constant)
        )

    def scan(self, body: Callable[[Any, Period], tuple], carry: Any) -> tuple:
        """`lax.scan` over the periods."""
        varying, constant = _split(self._probed())

        def step(carry: Any, now: Period) -> tuple:
            return body(carry, eqx.combine(now, constant))

        is_long = len(self.periods.y) * sum(self.periods.riccati.cross_cov.shape[-2:]) ** 2 > _LONG
        return lax.scan(
            jax.checkpoint(step, prevent_cse=False) if is_long else step, carry, varying
        )

    def map(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """`function(period, *entries of arrays)` for all periods at once."""
        varying, constant = _split(self._probed())
        return jax.vmap(lambda now, *x: function(eqx.combine(now, constant), *x))(varying, *arrays)

    def _probed(self) -> Period:
        """With a chirp, which is as good as white noise and needs no key."""
        scale, y = jnp.sqrt(self.periods.riccati.typical_variances()), self.periods.y
        scale = scale if self.rounded_scale is None else jnp.maximum(scale, self.rounded_scale)
        # A stretch of it, as a constant that repeats: cosines would cost as much as a small filter.
        times = np.arange(min(len(y), _CHIRP_PERIODS))
        chirp = np.cos(np.outer(times**2, np.sqrt(np.arange(len(scale)) + math.e))).astype(y.dtype)
        waves = jnp.tile(chirp, (-(-len(y) // len(times)), 1))[: len(y)]
        return self.periods._replace(probe=scale * waves)


def conform(ssm: StateSpace, y: Any, horizon: int = 0) -> tuple[StateSpace, Observations]:
    """Check shapes, and bring everything to one floating-point type."""
    require_system(ssm)
    y = observations_of(ssm, y, horizon)
    dtype = jnp.result_type(y, *jax.tree.leaves(ssm))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), (ssm, y))


def observations_of(ssm: System, y: Any, horizon: int) -> Observations:
    y = as_operand(y, "y")  # In NumPy, adding an axis compiles nothing.
    if y.ndim == 1 and ssm.n_series == 1:
        y = y[:, None]
    if y.ndim != 2 or y.shape[1] != ssm.n_series or len(y) == 0:
        transposed = y.ndim == 2 and len(y) == ssm.n_series
        raise DataError(
            f"y must be [time, series] with {ssm.n_series} series and at least one period, but "
            f"has shape {y.shape}.{' Transpose it.' if transposed else ''}"
        )
    require_periods(ssm, len(y) + horizon)
    return jnp.asarray(y, y.dtype)


def pose(
    ssm: StateSpace, y: Observations, *, smallest: bool = True, factors: bool = False
) -> tuple[Problem, StatusCode]:
    """The filtering problem, and whether its inputs are valid.

    Args:
        smallest: Whether any state will do. If not, it begins with x[t], and cov(w, v) = 0.
        factors: Whether to add square roots of the covariances.
    """
    on_lagged = smallest and ssm.initial.kind == "stationary"
    problem, started = (_on_lagged_state if on_lagged else _on_current_state)(ssm, y, factors)
    finite_data = require(~jnp.isinf(y).any(), Status.INFINITE_DATA)
    return problem, first_failure(system_status(ssm), finite_data, started)


def _on_lagged_state(ssm: StateSpace, y: Observations, factors: bool) -> tuple[Problem, StatusCode]:
    lagged, first = slice(ssm.n_lagged), ssm.at(0)
    equation, level = forms.on_lagged_state(ssm)
    transition, loading = first.transition[lagged, lagged], first.shock_loading[lagged]
    mean, cov, status = stationary_moments(transition, loading, first.state_intercept[lagged])
    on_state = ssm.shock_loading[..., lagged, :]
    noise_factor = _noise_factor(ssm, forms.impact(ssm), on_state) if factors else None
    problem = Problem(
        _periods(equation, noise_factor, ssm.state_intercept[..., lagged], y, level),
        mean,
        cov,
        lyapunov_factor(transition, loading) if factors else None,
        free=cov[:, :0],
        revealed_cov=jnp.zeros_like(cov),
        may_reveal=_may_reveal_shocks(ssm),
        start="stationary",
        independent_errors=False,
    )
    return problem, status


def _on_current_state(
    ssm: StateSpace, y: Observations, factors: bool
) -> tuple[Problem, StatusCode]:
    ssm = forms.with_independent_noises(ssm)

    def next_period(name: str) -> Array:
        array = getattr(ssm, name)
        return jnp.concatenate([array[1:], array[-1:]]) if name in ssm.varying else array

    loading, (mean, cov, status) = next_period("shock_loading"), first_state(ssm)
    equation = Riccati(
        transition=next_period("transition").at[..., ssm.n_lagged :].set(0),
        design=ssm.design,
        state_cov=loading @ loading.mT,
        obs_cov=forms.obs_cov(ssm),
        cross_cov=jnp.zeros((ssm.n_states, ssm.n_series), y.dtype),
    )
    free = jnp.asarray(ssm.initial.free(ssm.n_states), y.dtype)
    if ssm.initial.kind == "diffuse":
        # A finite variance on top of an infinite one changes nothing. But without it, a series
        # that has no noise would be known exactly once d is given, and the filter would fail.
        cov += free * _typical_along(free, equation.typical_variances()) @ free.T
    no_impact = jnp.zeros((ssm.n_series, ssm.n_shocks), y.dtype)
    noise_factor = _noise_factor(ssm, no_impact, loading) if factors else None
    problem = Problem(
        _periods(equation, noise_factor, next_period("state_intercept"), y, ssm.obs_intercept),
        mean,
        cov,
        semidefinite_factor(lax.stop_gradient(cov)) if factors else None,
        free=free,
        revealed_cov=equation.state_cov,
        may_reveal=_may_reveal_shocks(ssm),
        start=ssm.initial.kind,
        independent_errors=ssm.independent_errors,
    )
    return problem, status


def _typical_along(free: Float[Array, "state free"], variances: Float[Array, " state"]) -> Array:
    """For each direction, the variance that moves no state by more than is typical of it."""
    squares = lax.stop_gradient(free) ** 2
    is_moved = squares > 1e-6 * squares.max(axis=0)
    return jnp.min(jnp.where(is_moved, variances[:, None] / squares, jnp.inf), axis=0)


def _split(periods: Period) -> tuple[Period, Period]:
    """The arrays that have a time axis, and those that don't."""
    matrices = jax.tree.map(lambda x: x.ndim == 3, periods[:2])
    vectors = jax.tree.map(lambda x: x.ndim == 2, periods[2:])
    return eqx.partition(periods, Period(*matrices, *vectors))


def _periods(
    equation: Riccati, noise_factor: Array | None, intercept: Array, y: Observations, level: Array
) -> Period:
    seen = ~jnp.isnan(y)
    centred = jnp.where(seen, y - level, 0)
    return Period(equation, noise_factor, intercept, centred, seen.astype(y.dtype))


def _noise_factor(ssm: StateSpace, on_series: Array, on_state: Array) -> Array:
    root = jnp.vectorize(semidefinite_factor, signature="(n,n)->(n,n)")
    errors = root(lax.stop_gradient(forms.obs_cov(ssm)))
    unaffected = jnp.zeros((on_state.shape[-2], ssm.n_series), errors.dtype)
    return lax.stop_gradient(vstack(hstack(on_series, errors), hstack(on_state, unaffected)))


def _may_reveal_shocks(ssm: StateSpace) -> Float[Array, ""]:
    noiseless = (ssm.obs_cov == 0).all()
    return (noiseless & (ssm.n_shocks == ssm.n_series)).astype(ssm.obs_cov.dtype)


def _place(vector: Float[Array, " n"], column: int, like: Means) -> Float[Array, "n column"]:
    others = like.shape[1] - 1
    return jnp.pad(vector[:, None], ((0, 0), (others, 0) if column else (0, others)))
