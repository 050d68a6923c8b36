"""Draws of the states given the data, by mean correction (Durbin and Koopman, 2002).

Simulate the system, then move the simulated states by the smoother's response to the gap between
the real data and the simulated. No conditional covariance is factorised, so all may be singular.
"""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from tsjax.filters.augmented import regress
from tsjax.filters.kalman import kalman
from tsjax.filters.problem import Observations, pose
from tsjax.filters.smoother import smoothed_means
from tsjax.linalg.matrices import times
from tsjax.precision import epsilon
from tsjax.statespace import StateSpace
from tsjax.statespace.forms import with_shocks_as_states
from tsjax.statespace.simulation import Paths, draw_states, split_shocks
from tsjax.status import Status, StatusCode, fill_on_failure, first_failure, require


def draw_smoothed_states(
    ssm: StateSpace, y: Observations, key: PRNGKeyArray
) -> tuple[jax.Array, Observations, StatusCode]:
    """The states and the completed series, for a system whose noises are independent."""
    problem, posed = pose(ssm, y, smallest=False)
    if problem.start == "unknown":
        best = regress(problem, kalman(problem).innovations)
        pinned, posed = problem.free @ best.estimate.mean, first_failure(posed, best.status)
        problem = problem.starting_at(problem.initial_mean + pinned, problem.initial_cov)
    else:
        pinned = jnp.zeros_like(problem.initial_mean)
    states, series, _ = draw_states(ssm, len(y), key)
    # The gap has mean zero, and the data's pattern of missing values, which no key changes.
    seen = problem.periods.seen
    periods = problem.periods._replace(
        y=jnp.where(seen > 0, y - series, 0), state_intercept=jnp.zeros_like(pinned)
    )
    gap = problem.replace(periods=periods, initial_mean=pinned)
    history = kalman(gap)
    whole = regress(gap, history.innovations)
    shift, error_shift = (whole.estimate.apply(x)[0] for x in smoothed_means(gap, history))
    series = jnp.where(seen > 0, y, series + times(ssm.design, shift) + error_shift)
    # An explosive simulation leaves nothing of the data in the gap.
    rounding = epsilon(y) * jnp.abs(periods.y) / history.innovations.stds
    survives = require((rounding <= epsilon(y) ** 0.25).all(), Status.EXPLOSIVE_PATH)
    status = first_failure(posed, whole.status, survives)
    states, series = fill_on_failure((states + shift, series), status, jnp.nan)
    return states, series, status


@jax.jit
def draw_linear(ssm: StateSpace, y: Observations, key: PRNGKeyArray) -> Paths:
    return split_shocks(ssm, *draw_smoothed_states(with_shocks_as_states(ssm), y, key))
