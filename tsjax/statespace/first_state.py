"""The moments of the first state, whatever kind of start a system has."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tsjax.linalg import solve_lyapunov
from tsjax.linalg.factors import Square, invert
from tsjax.linalg.matrices import is_covariance, symmetrize
from tsjax.statespace.system import StateSpace
from tsjax.status import Status, StatusCode, all_finite, first_failure, require, where_needed


def first_state(ssm: StateSpace) -> tuple[Float[Array, " state"], Square, StatusCode]:
    """The mean and variance of x[0], with its diffuse or unknown entries held at zero."""
    first, initial = ssm.at(0), ssm.initial
    proper = np.isin(np.arange(ssm.n_states), initial.states or (), invert=True)
    if initial.mean is not None and initial.cov is not None:
        mean = jnp.where(proper, initial.mean, 0)
        cov = jnp.where(np.outer(proper, proper), initial.cov, 0)
        valid = require(is_covariance(cov), Status.INVALID_COVARIANCE)
        return mean, symmetrize(cov), valid

    loading = jnp.where(proper[:, None], first.shock_loading, 0)
    intercept = jnp.where(proper, first.state_intercept, 0)
    transition = jnp.where(proper[:, None], first.transition, 0)
    lagged = np.flatnonzero(proper[: ssm.n_lagged])
    onward = transition[:, lagged]
    mean, cov, status = stationary_moments(onward[lagged], loading[lagged], intercept[lagged])
    cov = symmetrize(onward @ cov @ onward.T + loading @ loading.T)
    # A state that is fed by a diffuse one has no stationary distribution.
    closed = require((transition[:, ~proper] == 0).all(), Status.NONSTATIONARY)
    return intercept + onward @ mean, cov, first_failure(status, closed)


def stationary_moments(
    transition: Square, loading: Float[Array, "n shock"], intercept: Float[Array, " n"]
) -> tuple[Float[Array, " n"], Square, StatusCode]:
    """The mean and variance of a VAR(1). Most have no intercept, and are spared a factorisation."""
    matrix = jnp.eye(len(transition), dtype=transition.dtype) - transition

    def solver(a: Array) -> Callable:
        return lambda _, b: where_needed((b != 0).any(), lambda: invert(a)[0] @ b, b)

    mean = lax.custom_linear_solve(
        lambda m: matrix @ m, intercept, solver(matrix), solver(matrix.T)
    )
    return mean, *solve_lyapunov(transition, loading @ loading.T)


def system_status(ssm: StateSpace) -> StatusCode:
    """Whether the arrays are finite, and `obs_cov` is a covariance in every period."""
    if ssm.independent_errors:
        valid = (jnp.diagonal(ssm.obs_cov) >= 0).all()
    else:
        check = jnp.vectorize(is_covariance, signature="(n,n)->()")
        noisy = (ssm.obs_cov != 0).any()
        valid = where_needed(noisy, lambda: check(ssm.obs_cov).all(), jnp.array(True))
    return first_failure(
        require(all_finite(ssm), Status.NOT_FINITE), require(valid, Status.INVALID_COVARIANCE)
    )
