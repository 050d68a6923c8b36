"""The standard Kalman filter, for any pattern of gaps."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.filters.problem import LOG_SQRT_2PI, Problem
from tsjax.linalg.matrices import deviations
from tsjax.status import Checked, Status, all_finite, first_failure, require


def kalman_terms(problem: Problem) -> Checked:
    """log p(y[t] | y[:t]) for each period."""
    terms, resolved = kalman_pass(problem)
    status = first_failure(
        require(resolved.all(), Status.STOCHASTIC_SINGULARITY),
        require(all_finite(terms), Status.NOT_FINITE),
    )
    return Checked(terms, status)


def kalman_pass(problem: Problem) -> tuple[Float[Array, " time"], Bool[Array, " time"]]:
    """Each period's log density, and whether its innovation covariance has full rank.

    A missing value is replaced by a zero that loads on no state and has unit variance, which
    keeps shapes fixed and adds nothing to the likelihood.
    """
    equation = problem.riccati

    def period(carry: tuple, y: Float[Array, " series"]) -> tuple[tuple, tuple]:
        mean, cov, scale = carry
        seen = ~jnp.isnan(y)
        observed = equation._replace(
            design=jnp.where(seen[:, None], equation.design, 0),
            obs_cov=jnp.where(
                jnp.outer(seen, seen), equation.obs_cov, jnp.eye(len(y), dtype=y.dtype)
            ),
            cross_cov=jnp.where(seen, equation.cross_cov, 0),
        )
        step = observed.step(cov)
        innovation = step.whitener @ (jnp.where(seen, y, 0) - observed.design @ mean)
        term = -jnp.sum(seen * LOG_SQRT_2PI + jnp.log(step.innovation_std) + innovation**2 / 2)
        mean = problem.state_intercept + equation.transition @ mean + step.gain @ innovation
        # Rounding error left in a variance is relative to the largest value it has had.
        scale = jnp.maximum(scale, deviations(cov))
        return (mean, step.next_cov, scale), (term, observed.is_resolved(step, scale).all())

    start = problem.initial_mean, problem.initial_cov, deviations(problem.initial_cov)
    return lax.scan(period, start, problem.y)[1]
