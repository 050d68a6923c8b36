"""The filter for wide panels, on an observation vector collapsed to the state's length.

With white measurement noise, Z'y holds all that the series say about the state (Jungbacker and
Koopman, 2015). Its design and its noise covariance are both Z'Z, which cancels from the update. So
the design needs no rank, and gaps and zero loadings are no special case.
"""

import jax.numpy as jnp
from jaxtyping import Array

from tsjax.filters.problem import LOG_SQRT_2PI, Period, Problem
from tsjax.linalg.factors import invert, whiten
from tsjax.linalg.matrices import determinant_condition, deviations, symmetrize, times
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, first_failure, require

# The largest estimated relative error that passes, as a power of machine epsilon: 1e-8 in float64.
_ACCEPTABLE = 0.5
# The gradient's error grows with the square of a series' ratio of signal to noise, so that
# may be at most this power of machine epsilon: 6e5 in float64.
_LOUDEST = -0.37


def collapsed_terms(problem: Problem, complete: bool = False) -> Checked:
    """log p(y[t] | y[:t]) for each period; the problem's two noises must be independent.

    Correlated errors are whitened anew in each period, unless the data are known to be `complete`.
    """
    seen, identity = (
        problem.periods.seen,
        jnp.eye(len(problem.initial_cov), dtype=problem.free.dtype),
    )

    def whitened(period: Period) -> tuple[Array, ...]:
        equation = period.riccati if complete else period.observed()
        if problem.independent_errors:
            stds = jnp.sqrt(jnp.diagonal(equation.obs_cov))
            return equation.design / stds[:, None], period.y / stds, stds, jnp.ones_like(stds)
        whitener, stds = whiten(equation.obs_cov)
        cancellation = deviations(equation.obs_cov) / stds
        return whitener @ equation.design, whitener @ period.y, stds, cancellation**2

    def one_period(carry: tuple[Array, Array], period: Period) -> tuple[tuple, tuple]:
        (mean, cov), (transition, gram, state_cov, *_) = carry, period.riccati
        inverse, log_det = invert(identity + cov @ gram)
        pull = (period.y - gram @ mean) @ inverse
        shift = cov @ pull
        moved = symmetrize(transition @ inverse @ cov @ transition.T + state_cov)
        following = period.state_intercept + transition @ (mean + shift), moved
        condition = determinant_condition(cov, gram, inverse)
        return following, (mean + shift, pull @ shift, log_det, condition, deviations(cov))

    design, y, stds, noise_condition = problem.map(whitened)
    equation = problem.periods.riccati._replace(design=design.mT @ design)
    small = problem.replace(
        periods=problem.periods._replace(riccati=equation, y=times(design.mT, y))
    )
    start = problem.initial_mean, problem.initial_cov
    _, (filtered, state_squares, log_dets, condition, state_stds) = small.scan(one_period, start)

    # The two sums of squares add up to the innovation's, and neither cancels when noise is small.
    squares = state_squares + jnp.sum((y - times(design, filtered)) ** 2, axis=1)
    terms = -jnp.sum(seen * LOG_SQRT_2PI + jnp.log(stds), axis=1) - (log_dets + squares) / 2

    eps, size = epsilon(terms), jnp.abs(terms).sum() + seen.size
    error = eps * jnp.sum((condition + noise_condition.max(axis=1)) * (1 + squares))
    is_quiet = (times(jnp.abs(design), state_stds) ** 2 <= eps**_LOUDEST).all()
    accurate = jnp.isfinite(size) & (error <= eps**_ACCEPTABLE * size) & is_quiet
    status = first_failure(
        require(seen.all() | (not complete), Status.MISSING_DATA),
        require(accurate, Status.NOT_COLLAPSIBLE),
    )
    return Checked(terms, status)
