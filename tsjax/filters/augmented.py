"""de Jong's (1991) augmented filter, for first states d that are diffuse or unknown.

Any filter whitens the data and, beside them, their derivatives in d. What is left is the regression
v = X d + N(0, I). An unknown d is set to its estimate. A diffuse one is integrated out, which adds
-log det(X'X) / 2: the limit of the likelihood for d ~ N(0, k I), once rank * log(k) / 2 is added.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.filters.innovations import Innovations, judge
from tsjax.filters.problem import FREE, LOG_SQRT_2PI, Observations, Problem
from tsjax.linalg.factors import Square, invert, triangularize, whiten
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, StatusCode, first_failure, require

# A direction counts as seen above this power of machine epsilon, 7e-11 in float64, of its column.
_VISIBLE = 0.65


class Estimate(NamedTuple):
    """What some data say about d."""

    mean: Float[Array, " free"]
    root: Square  # of the covariance; zero if d is not random
    unseen: Square  # spans the directions that are still diffuse

    def apply(self, columns: Float[Array, "... column"]) -> tuple[Array, Float[Array, "... free"]]:
        """The mean of something that is linear in d, and a factor of the variance that d adds."""
        return columns[..., 0] + columns[..., FREE] @ self.mean, columns[..., FREE] @ self.root


class Regression(NamedTuple):
    estimate: Estimate
    residuals: Observations
    loglik: Float[Array, ""]
    status: StatusCode


class Recursion(NamedTuple):
    """The regression, one observation at a time."""

    estimates: Estimate  # before each period, and after the last
    residuals: Observations  # NaN where missing, or spent on a diffuse direction
    terms: Float[Array, " time"]


def regress(problem: Problem, innovations: Innovations) -> Regression:
    """Estimate d from the whole sample."""
    values = innovations.values
    residuals, size = values[..., 0], problem.free.shape[1]
    zero = jnp.zeros((size, size), values.dtype)
    estimate, log_det, identified = (
        Estimate(jnp.diagonal(zero), zero, zero),
        zero.sum(),
        jnp.array(True),
    )
    if size:
        regressors = -values[..., FREE].reshape(-1, size)
        basis, to_free, log_root, identified = _orthonormalize(regressors)
        coefficients = residuals.ravel() @ basis
        residuals = residuals - (basis @ coefficients).reshape(residuals.shape)
        estimate = estimate._replace(mean=to_free @ coefficients)
        if problem.start == "diffuse":
            estimate, log_det = estimate._replace(root=to_free), log_root
    status = first_failure(
        require(identified | ~innovations.resolved, Status.UNIDENTIFIED_START),
        judge(problem, innovations, residuals),
    )
    loglik = _log_densities(problem, innovations.stds, residuals).sum() - log_det
    return Regression(estimate, residuals, loglik, status)


def recurse(problem: Problem, innovations: Innovations, whole: Regression) -> Recursion:
    """What was known when.

    An observation that reveals a diffuse direction has no density. Only the sum of such terms has a
    limit that doesn't depend on the units of d, and it goes to the period that completes them.
    """
    seen, stds, final = problem.periods.seen > 0, innovations.stds, whole.estimate
    if problem.start != "diffuse":
        estimates = Estimate(*(jnp.broadcast_to(x, (len(stds) + 1, *x.shape)) for x in final))
        terms = _log_densities(problem, stds, whole.residuals).sum(axis=1)
        return Recursion(estimates, jnp.where(seen, whole.residuals, jnp.nan), terms)

    regressors = -innovations.values[..., FREE]
    scale = jnp.linalg.norm(lax.stop_gradient(regressors), axis=(0, 1))
    unit = jnp.eye(len(scale), dtype=scale.dtype)
    first = Estimate(0 * scale, 0 * unit, unit)

    def one_period(estimate: Estimate, rows: tuple) -> tuple[Estimate, tuple]:
        estimate, results = lax.scan(_observe, estimate, rows)
        return estimate, (estimate, *results)

    # Starting from the final residuals spares a large level from cancelling.
    _, (scaled, residuals, spreads, spent) = lax.scan(
        one_period, first, (regressors / scale, whole.residuals)
    )
    scaled = Estimate(*(jnp.concatenate([a[None], b]) for a, b in zip(first, scaled, strict=True)))
    estimates = Estimate(
        final.mean + scaled.mean / scale,
        scaled.root / scale[:, None],
        scaled.unseen / scale[:, None],
    )
    terms = _log_densities(problem, jnp.where(spent, 1, stds * spreads), residuals).sum(axis=1)
    completed = jnp.max(jnp.arange(len(terms)) * spent.any(axis=1))
    log_det = jnp.sum(jnp.where(spent, jnp.log(stds * spreads), 0)) + jnp.log(scale).sum()
    residuals = jnp.where(seen & ~spent, residuals, jnp.nan)
    return Recursion(estimates, residuals, terms.at[completed].add(-log_det))


def total(problem: Problem, innovations: Innovations) -> Checked:
    """The log-likelihood."""
    whole = regress(problem, innovations)
    return Checked(whole.loglik, whole.status)


def by_period(problem: Problem, innovations: Innovations) -> Checked:
    """log p(y[t] | y[:t]) for each period."""
    whole = regress(problem, innovations)
    return Checked(recurse(problem, innovations, whole).terms, whole.status)


def _log_densities(problem: Problem, stds: Observations, residuals: Observations) -> Observations:
    return -(problem.periods.seen * LOG_SQRT_2PI + jnp.log(stds) + residuals**2 / 2)


def _orthonormalize(
    regressors: Float[Array, "row free"],
) -> tuple[Float[Array, "row free"], Square, Float[Array, ""], Bool[Array, ""]]:
    """An orthonormal X B, B itself, log det(X'X) / 2, and whether X has full rank.

    A QR factor, held constant, does nearly all the work without squaring X's condition number. The
    Cholesky factor of what is left carries the derivatives.
    """
    lower = triangularize(regressors.T)
    rough, log_root = invert(lower.T)
    nearly = regressors @ rough
    whitener, stds = whiten(nearly.T @ nearly)
    visible = jnp.diagonal(lower) > epsilon(lower) ** _VISIBLE * jnp.linalg.norm(lower, axis=1)
    return nearly @ whitener.T, rough @ whitener.T, log_root + jnp.log(stds).sum(), visible.all()


def _observe(estimate: Estimate, observation: tuple) -> tuple[Estimate, tuple]:
    """One row of the regression: Potter's update of the root, or a step out of the diffuse part.

    `unseen` is an orthogonal projector here, and `root @ unseen` stays zero.
    """
    (mean, root, unseen), (row, value) = estimate, observation
    error, spread = value - row @ mean, row @ root
    new = unseen @ (unseen @ row)  # The second product removes the projector's own rounding.
    is_new = new @ new > epsilon(row) ** (2 * _VISIBLE)
    std = jnp.sqrt(jnp.where(is_new, new @ new, 1 + spread @ spread))
    direction = jnp.where(is_new, new / std, 0)
    gain = jnp.where(is_new, new, root @ spread) / std**2
    root += jnp.outer(gain, jnp.where(is_new, direction - spread, -spread * std / (std + 1)))
    following = Estimate(mean + gain * error, root, unseen - jnp.outer(direction, direction))
    return following, (jnp.where(is_new, 0, error / std), std, is_new)
