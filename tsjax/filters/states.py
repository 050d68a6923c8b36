"""A linear system's filtered states, one-step predictions and forecasts."""

import functools
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array

from tsjax.filters.augmented import regress
from tsjax.filters.kalman import History, Prediction, advance, covariance_step, kalman
from tsjax.filters.parallel import parallel
from tsjax.filters.problem import Observations, Period, Problem, pose
from tsjax.filters.recursive import Knowledge, recurse
from tsjax.filters.results import Filtered, Forecast
from tsjax.filters.square_root import factor_step, square_root
from tsjax.linalg.matrices import symmetrize
from tsjax.statespace import StateSpace
from tsjax.status import StatusCode, first_failure

StateMethod = Literal["auto", "kalman", "square_root", "parallel"]

HISTORIES: dict[str, Callable[[Problem], History]] = {
    "auto": kalman,
    "kalman": kalman,
    "square_root": square_root,
    "parallel": parallel,
}


def run_filter(
    method: StateMethod, ssm: StateSpace, y: Observations
) -> tuple[Problem, History, StatusCode]:
    """A filter's history on a state that begins with x[t]."""
    problem, status = pose(ssm, y, smallest=False, factors=method == "square_root")
    return problem, HISTORIES[method](problem), status


@functools.partial(jax.jit, static_argnums=0)
def filter_linear(method: StateMethod, ssm: StateSpace, y: Observations) -> Filtered:
    problem, history, posed = run_filter(method, ssm, y)
    whole = regress(problem, history.innovations)
    knowledge, residuals, _, recursed = recurse(problem, history.innovations, whole)
    n = ssm.n_states

    def moments(
        period: Period, predicted: Prediction, before: Knowledge, after: Knowledge
    ) -> tuple:
        filtered = _update(period, predicted)
        now = after.resolve(filtered.means[:n], filtered.cov[:n, :n])
        return *now, *_predict(period, predicted, before, n)

    before = jax.tree.map(lambda x: x[:-1], knowledge)
    after = jax.tree.map(lambda x: x[1:], knowledge)
    *states, series_mean, series_cov = problem.map(moments, history.predictions, before, after)
    arrays = *states, series_mean + ssm.obs_intercept, series_cov, residuals
    return Filtered.checked(arrays, whole.loglik, first_failure(posed, recursed))


@functools.partial(jax.jit, static_argnums=(0, 1))
def forecast_linear(
    method: StateMethod, horizon: int, ssm: StateSpace, y: Observations
) -> Forecast:
    problem, history, posed = run_filter(method, ssm, with_future(y, horizon))
    whole = regress(problem, history.innovations)
    predict = functools.partial(_predict, known=Knowledge.complete(whole.estimate), n=ssm.n_states)
    *states, mean, cov = problem.map(predict, history.predictions)
    ahead = [x[len(y) :] for x in (mean + ssm.obs_intercept, cov, *states)]
    return Forecast.checked(ahead, first_failure(posed, whole.status))


def with_future(y: Observations, horizon: int) -> Observations:
    """The data, and then so many periods that are missing."""
    return jnp.pad(y, ((0, horizon), (0, 0)), constant_values=jnp.nan)


def _predict(period: Period, predicted: Prediction, known: Knowledge, n: int) -> tuple[Array, ...]:
    """The mean and variance of the first n states, and then of the series less their intercept."""
    design = period.riccati.design
    series_cov = symmetrize(design @ predicted.cov @ design.T) + period.riccati.obs_cov
    states = known.resolve(predicted.means[:n], predicted.cov[:n, :n])
    return *states, *known.resolve(design @ predicted.means, series_cov)


def _update(period: Period, predicted: Prediction) -> Prediction:
    """The filtered state, as the filter's own step in a system whose state stands still."""
    zero, factor = jnp.zeros_like(predicted.cov), period.noise_factor
    still = period._replace(
        riccati=period.riccati._replace(
            transition=jnp.eye(len(zero), dtype=zero.dtype), state_cov=zero
        ),
        noise_factor=None if factor is None else factor.at[len(period.y) :].set(0),
        state_intercept=jnp.zeros_like(period.state_intercept),
    )
    return advance(still, predicted, covariance_step if factor is None else factor_step)[0]
