"""What every linear filter starts from: the smallest equivalent system, its start, and data."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from tsjax.linalg import solve_lyapunov
from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import is_covariance, symmetrize
from tsjax.linalg.riccati import Riccati
from tsjax.statespace import StateSpace
from tsjax.status import Status, StatusCode, all_finite, first_failure, require, where_needed

LOG_SQRT_2PI = math.log(2 * math.pi) / 2

Observations = Float[Array, "time series"]


class Problem(NamedTuple):
    """x[t+1] = state_intercept + T x[t] + w[t] and y[t] = Z x[t] + v[t], as in `Riccati`."""

    riccati: Riccati
    state_intercept: Float[Array, " state"]
    initial_mean: Float[Array, " state"]
    initial_cov: Float[Array, "state state"]
    revealed_cov: Float[Array, "state state"]  # var(x[t]) if y[:t] revealed every past shock
    may_reveal: Float[Array, ""]  # 1 if it might, else 0; a float, so that a problem has a gradient
    y: Observations


def pose(ssm: StateSpace, y: Observations) -> tuple[Problem, StatusCode]:
    """The filtering problem, and whether its inputs are valid."""
    mean, cov = ssm.initial.mean, ssm.initial.cov
    if mean is None or cov is None:
        problem, started = _on_lagged_state(ssm, y)
    else:
        problem = _on_current_state(ssm, mean, cov, y)
        started = require(is_covariance(cov), Status.INVALID_COVARIANCE)
    noisy = (ssm.obs_cov != 0).any()
    valid_noise = where_needed(noisy, lambda: is_covariance(ssm.obs_cov), jnp.array(True))
    return problem, first_failure(
        require(all_finite(ssm), Status.NOT_FINITE),
        require(~jnp.isinf(y).any(), Status.INFINITE_DATA),
        require(valid_noise, Status.INVALID_COVARIANCE),
        started,
    )


def _on_lagged_state(ssm: StateSpace, y: Observations) -> tuple[Problem, StatusCode]:
    """Filter last period's lagged states, which are stationary too and may be far fewer.

    This period's shocks then enter both equations, so the two noises are correlated.
    """
    lagged = slice(ssm.n_lagged)
    transition, intercept = ssm.transition[lagged, lagged], ssm.state_intercept[lagged]
    on_state, on_series = ssm.shock_loading[lagged], ssm.design @ ssm.shock_loading
    riccati = Riccati(
        transition=transition,
        design=ssm.design @ ssm.transition[:, lagged],
        state_cov=on_state @ on_state.T,
        obs_cov=on_series @ on_series.T + symmetrize(ssm.obs_cov),
        cross_cov=on_state @ on_series.T,
    )
    cov, status = solve_lyapunov(transition, riccati.state_cov)
    mean = _stationary_mean(transition, intercept)
    centred = y - (ssm.obs_intercept + ssm.design @ ssm.state_intercept)
    revealed = jnp.zeros_like(cov), _may_reveal_shocks(ssm)
    return Problem(riccati, intercept, mean, cov, *revealed, centred), status


def _on_current_state(
    ssm: StateSpace, mean: Float[Array, " state"], cov: Float[Array, "state state"], y: Observations
) -> Problem:
    transition = ssm.transition.at[:, ssm.n_lagged :].set(0)
    state_cov = ssm.shock_loading @ ssm.shock_loading.T
    uncorrelated = jnp.zeros_like(ssm.design.T)
    riccati = Riccati(transition, ssm.design, state_cov, symmetrize(ssm.obs_cov), uncorrelated)
    centred = y - ssm.obs_intercept
    revealed = state_cov, _may_reveal_shocks(ssm)
    return Problem(riccati, ssm.state_intercept, mean, symmetrize(cov), *revealed, centred)


def _stationary_mean(
    transition: Float[Array, "state state"], intercept: Float[Array, " state"]
) -> Float[Array, " state"]:
    """Solve m = T m + c. Most models have c = 0, and are spared the factorisation."""
    matrix = jnp.eye(len(transition), dtype=transition.dtype) - transition

    def solver(a: Array) -> Callable:
        return lambda _, b: where_needed((b != 0).any(), lambda: invert(a)[0] @ b, b)

    return lax.custom_linear_solve(
        lambda m: matrix @ m, intercept, solver(matrix), solver(matrix.T)
    )


def _may_reveal_shocks(ssm: StateSpace) -> Float[Array, ""]:
    noiseless = (ssm.obs_cov == 0).all()
    return (noiseless & (ssm.n_shocks == ssm.n_series)).astype(ssm.obs_cov.dtype)
