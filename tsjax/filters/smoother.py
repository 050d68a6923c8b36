"""The state and disturbance smoothers, in de Jong's form, which inverts no state covariance.

With the filter's whitened design W, innovation v and closed loop J, run backwards

    r[t] = W'v + J' r[t+1],    N[t] = W'W + J' N[t+1] J.

A state predicted as N(a, P) is then N(a + P r, P - P N P) given all the data.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from tsjax.filters.augmented import regress
from tsjax.filters.kalman import History
from tsjax.filters.problem import Observations, Problem
from tsjax.filters.results import Smoothed
from tsjax.filters.states import StateMethod, run_filter
from tsjax.linalg.matrices import symmetrize
from tsjax.linalg.recursion import recur
from tsjax.statespace import StateSpace
from tsjax.statespace.forms import with_shocks_as_states
from tsjax.status import first_failure

Squares = Float[Array, "time state state"]


def smooth_states(
    ssm: StateSpace, y: Observations, method: StateMethod = "auto"
) -> tuple[Smoothed, Float[Array, ""]]:
    """The smoother of a system whose noises are independent, with no shocks; and the likelihood."""
    problem, history, posed = run_filter(method, ssm, y)
    whole = regress(problem, history.innovations)
    covs, steps = history.predictions.cov, history.steps
    columns, error_columns = smoothed_means(problem, history)
    now_n, later_n = _information(history)

    mean, spread = whole.estimate.apply(columns)
    cov = symmetrize(covs - covs @ now_n @ covs) + spread @ spread.mT
    carried = (steps.closed_loop @ covs)[:-1]
    lag_cov = carried - covs[1:] @ now_n[1:] @ carried + spread[1:] @ spread[:-1].mT

    def observable(design: Array) -> tuple[Observations, Array]:
        """The moments of design @ x[t] + u[t], from its covariances with what the filter sees."""
        direct, with_state = _error_with_innovation(problem, history), design @ covs
        now = with_state @ steps.design.mT + direct
        later = with_state @ steps.closed_loop.mT - direct @ steps.gain.mT
        prior = with_state @ design.mT + problem.periods.riccati.obs_cov
        mean, spread = whole.estimate.apply(design @ columns + error_columns)
        explained = now @ now.mT + later @ later_n @ later.mT
        return mean, symmetrize(prior - explained) + spread @ spread.mT

    errors = observable(jnp.zeros_like(ssm.design))
    series, series_cov = observable(ssm.design)
    seen = problem.periods.seen > 0
    series = jnp.where(seen, y, series + ssm.obs_intercept)
    series_cov = jnp.where(seen[:, None] | seen[..., None], 0, series_cov)
    arrays = mean, cov, lag_cov, mean[:, :0], cov[:, :0, :0], *errors, series, series_cov
    return Smoothed.checked(arrays, first_failure(posed, whole.status)), whole.loglik


def smoothed_means(
    problem: Problem, history: History
) -> tuple[Float[Array, "time state column"], Float[Array, "time series column"]]:
    """The smoothed x[t] and u[t] for each of the filter's columns."""
    steps, values, (means, covs, _) = history.steps, history.innovations.values, history.predictions
    news = steps.design.mT @ values
    first, later = recur(steps.closed_loop.mT, jnp.zeros_like(news[0]), news, reverse=True)
    errors = _error_with_innovation(problem, history) @ (values - steps.gain.mT @ later)
    return means + covs @ jnp.concatenate([first[None], later[:-1]]), errors


@functools.partial(jax.jit, static_argnums=0)
def smooth_linear(method: StateMethod, ssm: StateSpace, y: Observations) -> Smoothed:
    both, _ = smooth_states(with_shocks_as_states(ssm), y, method)
    states, shocks = slice(ssm.n_states), slice(ssm.n_states, None)
    return both._replace(
        mean=both.mean[:, states],
        cov=both.cov[:, states, states],
        lag_cov=both.lag_cov[:, states, states],
        shocks=both.mean[:, shocks],
        shock_cov=both.cov[:, shocks, shocks],
    )


def _information(history: History) -> tuple[Squares, Squares]:
    """N[t] and N[t+1]."""

    def step_back(later: Array, step: tuple) -> tuple[Array, tuple]:
        design, loop = step
        now = symmetrize(design.T @ design + loop.T @ later @ loop)
        return now, (now, later)

    steps = history.steps.design, history.steps.closed_loop
    return lax.scan(step_back, jnp.zeros_like(history.last.cov), steps, reverse=True)[1]


def _error_with_innovation(
    problem: Problem, history: History
) -> Float[Array, "time series series"]:
    """Their covariance. The error of a missing value is known through those of other series."""
    observed = problem.periods.riccati.obs_cov * problem.periods.seen[:, None, :]
    return observed @ history.steps.whitener.mT
