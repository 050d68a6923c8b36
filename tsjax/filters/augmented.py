"""de Jong's (1991) augmented filter, for first states d that are diffuse or unknown.

Any filter whitens the data and, beside them, their derivatives in d. What is left is the regression
v = X d + N(0, I). An unknown d is set to its estimate. A diffuse one is integrated out, which adds
-log det(X'X) / 2: the limit of the likelihood for d ~ N(0, k I), once rank * log(k) / 2 is added.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tsjax.filters.innovations import Innovations, judge
from tsjax.filters.problem import FREE, Observations, Problem
from tsjax.linalg.factors import Square
from tsjax.linalg.least_squares import DISTINCT, orthonormalize
from tsjax.linalg.normal import LOG_SQRT_2PI
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, StatusCode, first_failure, require


class Start(NamedTuple):
    """What some data say about d."""

    mean: Float[Array, " free"]
    root: Square  # of the covariance; zero if d is not random

    def apply(self, columns: Float[Array, "... column"]) -> tuple[Array, Float[Array, "... free"]]:
        """The mean of something that is linear in d, and a factor of the variance that d adds."""
        return columns[..., 0] + columns[..., FREE] @ self.mean, columns[..., FREE] @ self.root


class Regression(NamedTuple):
    estimate: Start
    residuals: Observations
    loglik: Float[Array, ""]
    status: StatusCode


def regress(problem: Problem, innovations: Innovations) -> Regression:
    """Estimate d from the whole sample."""
    values = innovations.values
    residuals, size = values[..., 0], problem.free.shape[1]
    zero = jnp.zeros((size, size), values.dtype)
    estimate, log_det = Start(jnp.diagonal(zero), zero), zero.sum()
    identified = jnp.array(True)
    if size:
        regressors = -values[..., FREE].reshape(-1, size)
        basis, to_free, log_root, identified = orthonormalize(regressors)
        identified &= ~_is_seen_through_rounding(problem, regressors).any()
        coefficients = residuals.ravel() @ basis
        residuals = residuals - (basis @ coefficients).reshape(residuals.shape)
        estimate = estimate._replace(mean=to_free @ coefficients)
        if problem.start == "diffuse":
            estimate, log_det = estimate._replace(root=to_free), log_root
    status = first_failure(
        require(identified | ~innovations.resolved, Status.UNIDENTIFIED_START),
        judge(problem, innovations, residuals),
    )
    loglik = log_densities(problem, innovations.stds, residuals).sum() - log_det
    return Regression(estimate, residuals, loglik, status)


def total(problem: Problem, innovations: Innovations) -> Checked:
    """The log-likelihood."""
    whole = regress(problem, innovations)
    return Checked(whole.loglik, whole.status)


def log_densities(problem: Problem, stds: Observations, residuals: Observations) -> Observations:
    return -(problem.periods.seen * LOG_SQRT_2PI + jnp.log(stds) + residuals**2 / 2)


def _is_seen_through_rounding(
    problem: Problem, regressors: Float[Array, "row free"]
) -> Bool[Array, " free"]:
    """Which states the data barely see, and whose transition has an entry such as sin(pi)."""
    onward = jnp.abs(problem.periods.riccati.transition @ problem.free)
    eps, sizes = epsilon(onward), jnp.abs(regressors).max(axis=0)
    is_dust = (onward > 0) & (onward < 16 * eps * onward.max(axis=-2, keepdims=True))
    return is_dust.reshape(-1, len(sizes)).any(axis=0) & (sizes < eps**DISTINCT * sizes.max())
