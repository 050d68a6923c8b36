"""Moments of the state that follow from the system alone."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.linalg import solve_lyapunov
from tsjax.linalg.matrices import is_covariance, symmetrize
from tsjax.statespace.system import StateSpace
from tsjax.status import Status, StatusCode, require


class StateMoments(NamedTuple):
    mean: Float[Array, " state"]
    cov: Float[Array, "state state"]
    status: StatusCode


def stationary_moments(ssm: StateSpace) -> StateMoments:
    """The state's unconditional mean and covariance."""
    cov, status = solve_lyapunov(ssm.transition, ssm.shock_loading @ ssm.shock_loading.T)
    identity = jnp.eye(ssm.n_states, dtype=cov.dtype)
    mean = jnp.linalg.solve(identity - ssm.transition, ssm.state_intercept)
    return StateMoments(mean, cov, status)


def initial_moments(ssm: StateSpace) -> StateMoments:
    """The mean and covariance that `ssm.initial` stands for."""
    mean, cov = ssm.initial.mean, ssm.initial.cov
    if mean is None or cov is None:
        return stationary_moments(ssm)
    status = require(is_covariance(cov), Status.INVALID_COVARIANCE)
    return StateMoments(mean, symmetrize(cov), status)
