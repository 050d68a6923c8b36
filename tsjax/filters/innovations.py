"""What a filter makes of the data: whitened prediction errors, and how far to trust them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.filters.problem import Observations, Problem
from tsjax.linalg.factors import whiten
from tsjax.linalg.matrices import deviations
from tsjax.linalg.riccati import RESOLUTION
from tsjax.precision import epsilon
from tsjax.status import Status, StatusCode, all_finite, first_failure, require

# The largest estimated relative error that passes, as a power of machine epsilon: 1e-4 in float64.
_ACCEPTABLE = 0.25
# The probe has the states' typical size, and the terms that are rounded may be much larger.
_PROBE_MARGIN = 256


class Innovations(NamedTuple):
    """Each series given the past and the series before it, with the free first states at zero."""

    values: Float[Array, "time series column"]  # of unit variance; zero where missing
    stds: Observations  # one where missing
    rounding: Observations  # the estimated relative error in each variance
    resolved: Bool[Array, ""]  # whether every variance stands clear of zero


def appraise(
    problem: Problem,
    values: Float[Array, "time series column"],
    stds: Observations,
    state_stds: Float[Array, "time state"],
    squared: bool = True,
) -> Innovations:
    """Add the rounding error of a recursion on covariances or, if not `squared`, on their roots.

    A variance that should be zero keeps the rounding error of the largest value it has had. One
    that shouldn't is judged by recent values, and by the probe: with an explosive closed loop, as
    in a non-invertible model with an exactly known start, old errors grow instead of fading.
    """
    equation, seen, eps = (
        lax.stop_gradient(problem.periods.riccati),
        problem.periods.seen,
        epsilon(stds),
    )
    state_stds, power = lax.stop_gradient(state_stds), 2 if squared else 1

    def cancellation(scale: Array) -> Observations:
        return lax.stop_gradient(seen * equation.series_scale(scale) / stds) ** power

    recent = jnp.maximum(state_stds, jnp.concatenate([state_stds[:1], state_stds[:-1]]))
    resolved = (RESOLUTION * eps * cancellation(lax.cummax(state_stds)) < 1).all()
    growth = _PROBE_MARGIN * jnp.abs(lax.stop_gradient(values[..., -1])) ** power
    return Innovations(values, stds, eps * (cancellation(recent) + growth), resolved)


def judge(problem: Problem, innovations: Innovations, residuals: Observations) -> StatusCode:
    """Whether the likelihood exists, and is more than rounding error."""
    squares = lax.stop_gradient(residuals) ** 2
    size = jnp.sum(1 + jnp.abs(jnp.log(innovations.stds) + squares / 2))
    error = jnp.sum(innovations.rounding * (1 + squares))
    accurate = all_finite(size) & (error <= epsilon(size) ** _ACCEPTABLE * size)
    return first_failure(
        require(innovations.resolved | has_full_noise(problem), Status.STOCHASTIC_SINGULARITY),
        require(innovations.resolved & accurate, Status.ILL_CONDITIONED),
    )


def has_full_noise(problem: Problem) -> Bool[Array, ""]:
    """Whether the measurement noise is far from singular in every period."""
    cov = lax.stop_gradient(problem.periods.riccati.obs_cov)
    return (whiten(cov)[1] > epsilon(cov) ** 0.25 * deviations(cov)).all()
