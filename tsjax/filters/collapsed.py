"""The filter for wide panels, on an observation vector collapsed to the state's length.

With white measurement noise, Z'y holds all that the series say about the state (Jungbacker and
Koopman, 2015). Its design and its noise covariance are both Z'Z, which cancels from the update. So
the design needs no rank, and gaps and zero loadings are no special case.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.filters.problem import Observations, Period, Problem
from tsjax.linalg.factors import invert, whiten
from tsjax.linalg.matrices import determinant_condition, deviations, symmetrize, times
from tsjax.linalg.normal import LOG_SQRT_2PI
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, first_failure, require

# The largest estimated relative error that passes, as a power of machine epsilon: 1e-8 in float64.
_ACCEPTABLE = 0.5
# The gradient's error grows with the square of a series' ratio of signal to noise, so that
# may be at most this power of machine epsilon: 6e5 in float64.
_LOUDEST = -0.37


class _Regression(NamedTuple):
    """y = design @ x + independent noise, in each period."""

    design: Float[Array, "*time series state"]
    y: Observations
    weights: Observations  # the noise's precision; zero where missing
    log_stds: Float[Array, "*time series"]  # of the original noise, each given those before it
    cancellation: Float[Array, "*time"]  # in finding those

    def information(self) -> Float[Array, "time state state"]:
        if self.design.ndim == 3:
            return self.design.mT @ (self.weights[..., None] * self.design)
        return jnp.tensordot(self.weights, self.design[:, :, None] * self.design[:, None], 1)


def collapsed_terms(problem: Problem, complete: bool) -> Checked:
    """log p(y[t] | y[:t]) for each period; the problem's two noises must be independent.

    Correlated errors are whitened anew in each period, unless the data are known to be `complete`.
    """
    identity = jnp.eye(len(problem.initial_cov), dtype=problem.free.dtype)

    def one_period(carry: tuple[Array, Array], period: Period) -> tuple[tuple, tuple]:
        (mean, cov), (transition, gram, state_cov, *_) = carry, period.riccati
        inverse, log_det = invert(identity + cov @ gram)
        pull = (period.y - gram @ mean) @ inverse
        shift = cov @ pull
        moved = symmetrize(transition @ inverse @ cov @ transition.T + state_cov)
        following = period.state_intercept + transition @ (mean + shift), moved
        condition = determinant_condition(cov, gram, inverse)
        return following, (mean + shift, pull @ shift, log_det, condition, deviations(cov))

    design, y, weights, log_stds, cancellation = regression = _decorrelate(problem, complete)
    equation = problem.periods.riccati._replace(design=regression.information())
    small = problem.periods._replace(riccati=equation, y=times(design.mT, weights * y))
    start, seen = (problem.initial_mean, problem.initial_cov), problem.periods.seen
    _, history = problem.replace(periods=small).scan(one_period, start)
    filtered, state_squares, log_dets, condition, state_stds = history

    # The two sums of squares add up to the innovation's, and neither cancels when noise is small.
    squares = state_squares + jnp.sum(weights * (y - times(design, filtered)) ** 2, axis=1)
    terms = -jnp.sum(seen * (LOG_SQRT_2PI + log_stds), axis=1) - (log_dets + squares) / 2

    eps, size = epsilon(terms), jnp.abs(terms).sum() + seen.size
    error = eps * jnp.sum((condition + cancellation) * (1 + squares))
    is_quiet = (weights * times(jnp.abs(design), state_stds) ** 2 <= eps**_LOUDEST).all()
    accurate = jnp.isfinite(size) & (error <= eps**_ACCEPTABLE * size) & is_quiet
    status = first_failure(
        require(seen.all() | (not complete), Status.MISSING_DATA),
        require(accurate, Status.NOT_COLLAPSIBLE),
    )
    return Checked(terms, status)


def _decorrelate(problem: Problem, complete: bool) -> _Regression:
    equation, y, seen = problem.periods.riccati, problem.periods.y, problem.periods.seen
    if problem.independent_errors:
        variances = jnp.diagonal(equation.obs_cov)
        one = jnp.ones((), y.dtype)
        return _Regression(equation.design, y, seen / variances, jnp.log(variances) / 2, one)
    equation = equation if complete else problem.map(Period.observed)
    whitener, stds = whiten(equation.obs_cov)
    cancellation = jnp.max(deviations(equation.obs_cov) / stds, axis=-1) ** 2
    design = whitener @ equation.design
    return _Regression(design, times(whitener, y), seen, jnp.log(stds), cancellation)
