"""What every linear filter starts from: plain matrices, a numeric start, and data."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.linalg.matrices import is_covariance, symmetrize
from tsjax.linalg.riccati import Riccati
from tsjax.statespace import StateSpace
from tsjax.statespace.moments import initial_moments
from tsjax.status import Status, StatusCode, all_finite, first_failure, require

LOG_SQRT_2PI = math.log(2 * math.pi) / 2

Observations = Float[Array, "time series"]


class Problem(NamedTuple):
    """A system and its data, with the observation intercept already taken off the data."""

    riccati: Riccati
    state_intercept: Float[Array, " state"]
    initial_mean: Float[Array, " state"]
    initial_cov: Float[Array, "state state"]
    y: Observations


def pose(ssm: StateSpace, y: Observations) -> tuple[Problem, StatusCode]:
    """The filtering problem, and whether its inputs are valid."""
    start = initial_moments(ssm)
    state_cov = ssm.shock_loading @ ssm.shock_loading.T
    riccati = Riccati(ssm.transition, ssm.design, state_cov, symmetrize(ssm.obs_cov))
    status = first_failure(
        require(all_finite(ssm), Status.NOT_FINITE),
        require(~jnp.isinf(y).any(), Status.INFINITE_DATA),
        require(is_covariance(ssm.obs_cov), Status.INVALID_COVARIANCE),
        start.status,
    )
    centred = y - ssm.obs_intercept
    return Problem(riccati, ssm.state_intercept, start.mean, start.cov, centred), status
