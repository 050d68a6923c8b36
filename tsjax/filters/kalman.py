"""The standard Kalman filter, for any pattern of gaps."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.filters.problem import LOG_SQRT_2PI, Problem
from tsjax.linalg.factors import Square, whiten
from tsjax.linalg.matrices import deviations
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, all_finite, first_failure, require

# The largest estimated relative error that passes, as a power of machine epsilon: 1e-4 in float64.
_ACCEPTABLE = 0.25


def kalman_terms(problem: Problem) -> Checked:
    """log p(y[t] | y[:t]) for each period.

    A missing value is replaced by a zero that loads on no state and has unit variance, which
    keeps shapes fixed and adds nothing to the likelihood.
    """
    equation, eps = problem.riccati, epsilon(problem.y)

    def period(carry: tuple, y: Float[Array, " series"]) -> tuple[tuple, tuple]:
        mean, cov, last_scale, peak_scale = carry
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

        # A variance that should be zero keeps the rounding error of the largest value it has had.
        # One that shouldn't soon forgets it, so its error is judged by recent values.
        scale = deviations(cov)
        peak_scale = jnp.maximum(peak_scale, scale)
        resolved = observed.is_resolved(step, peak_scale).all()
        cancellation = observed.series_scale(jnp.maximum(scale, last_scale)) / step.innovation_std
        error = eps * jnp.sum(cancellation**2 * (1 + innovation**2))
        return (mean, step.next_cov, scale, peak_scale), (term, resolved, lax.stop_gradient(error))

    scale = deviations(problem.initial_cov)
    start = problem.initial_mean, problem.initial_cov, scale, scale
    _, (terms, resolved, errors) = lax.scan(period, start, problem.y)
    accurate = errors.sum() <= eps**_ACCEPTABLE * (jnp.abs(terms).sum() + problem.y.size)
    status = first_failure(
        require(resolved.all() | _has_full_rank(equation.obs_cov), Status.STOCHASTIC_SINGULARITY),
        require(resolved.all() & accurate & all_finite(terms), Status.ILL_CONDITIONED),
    )
    return Checked(terms, status)


def _has_full_rank(cov: Square) -> Bool[Array, ""]:
    _, stds = whiten(lax.stop_gradient(cov))
    return (stds > epsilon(cov) ** 0.25 * deviations(cov)).all()
