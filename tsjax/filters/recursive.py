"""What was known of the free first states in each period: recursive least squares, by rotations.

Each observation's row is rotated into a triangle. Where it meets an empty row of that triangle, it
reveals a diffuse direction and is spent. Otherwise what is left of it is the recursive residual.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tsjax.filters.augmented import Regression, Start, log_densities, regress
from tsjax.filters.innovations import Innovations
from tsjax.filters.problem import FREE, Observations, Problem
from tsjax.linalg.factors import Square, invert
from tsjax.linalg.matrices import deviations
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, StatusCode, first_failure, require

# Below this power of machine epsilon of its column so far, 2e-12 in float64, an entry is rounding.
_NOISE = 0.75
# The last estimate may miss the whole sample's by this power of it: 7e-4 standard errors.
_DRIFT = 0.2
# Beyond this power of it as the condition number of the regressors so far, 4e8, rounding may move
# an estimate by a few millionths of its standard error.
_WORST_CONDITION = -0.55

Triangle = Float[Array, "free free+1"]  # of the regressors, and then the data
Order = Int[Array, " free"]  # The columns as they were revealed, in which order that is a triangle.


class Knowledge(NamedTuple):
    """An estimate that may leave some directions diffuse."""

    estimate: Start
    unseen: Square  # Each column that is not zero is such a direction.
    norms: Float[Array, " free"]  # of the regressors so far
    is_lost: Bool[Array, ""]  # to rounding

    @classmethod
    def complete(cls, estimate: Start) -> "Knowledge":
        return cls(
            estimate, jnp.zeros_like(estimate.root), jnp.zeros_like(estimate.mean), jnp.array(False)
        )

    def resolve(self, means: Float[Array, "n column"], cov: Square) -> tuple[Array, Square]:
        """From moments given the free states.

        What is undetermined has NaN for its mean, and an infinite variance. What is lost to
        rounding has NaN for both.
        """
        mean, spread = self.estimate.apply(means)
        loadings, eps = means[:, FREE], epsilon(cov)
        size = jnp.abs(loadings) @ jnp.where(self.norms > 0, 1 / self.norms, 0) + deviations(cov)
        is_exposed = jnp.abs(loadings @ self.unseen) > eps**_NOISE * jnp.outer(size, self.norms)
        undefined = is_exposed.any(axis=1) | (self.is_lost & loadings.any(axis=1))
        blank = jnp.where(jnp.eye(len(cov), dtype=bool) & ~self.is_lost, jnp.inf, jnp.nan).astype(
            cov.dtype
        )
        cov = jnp.where(undefined[:, None] | undefined, blank, cov + spread @ spread.T)
        return jnp.where(undefined, jnp.nan, mean), cov


class Recursion(NamedTuple):
    knowledge: Knowledge  # before each period, and after the last
    residuals: Observations  # NaN where missing, spent or lost to rounding
    terms: Float[Array, " time"]
    status: StatusCode


def recurse(problem: Problem, innovations: Innovations, whole: Regression) -> Recursion:
    """The estimates, residuals and terms of each period.

    A spent observation has no density. Only the sum of such terms has a limit that doesn't depend
    on the units of d, and it goes to the period that completes them.
    """
    seen, stds, final = problem.periods.seen > 0, innovations.stds, whole.estimate
    if problem.start != "diffuse":
        known = Knowledge.complete(final)
        known = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(stds) + 1, *x.shape)), known)
        terms = log_densities(problem, stds, whole.residuals).sum(axis=1)
        return Recursion(known, jnp.where(seen, whole.residuals, jnp.nan), terms, whole.status)

    def one_period(carry: tuple[Triangle, Order], rows: Array) -> tuple[tuple, tuple]:
        following, results = lax.scan(_observe, carry, rows)
        return following, (carry[0], *results)

    # Starting from the final residuals spares a large level from cancelling.
    rows = jnp.concatenate([-innovations.values[..., FREE], whole.residuals[..., None]], axis=-1)
    empty = jnp.zeros((len(final.mean), len(final.mean) + 1), stds.dtype)
    start = empty, jnp.arange(len(empty))
    (last, _), (earlier, residuals, spreads, spent) = lax.scan(one_period, start, rows)
    known = jax.vmap(_solve, (0, None))(jnp.concatenate([earlier, last[None]]), final.mean)

    terms = log_densities(problem, jnp.where(spent, 1, stds * spreads), residuals).sum(axis=1)
    completed = jnp.max(jnp.arange(len(terms)) * spent.any(axis=1))
    terms = terms.at[completed].add(-jnp.sum(jnp.where(spent, jnp.log(stds * spreads), 0)))
    # Where any change would reveal a direction sooner, only the terms' sum has a derivative.
    rest = whole.loglik - terms.sum()
    terms = terms.at[completed].add(rest - lax.stop_gradient(rest))
    # If what was taken for rounding was not, the recursion ends away from the whole regression.
    agrees = (spent.sum() == len(last)) & (jnp.abs(last[:, -1]) <= epsilon(last) ** _DRIFT).all()
    status = first_failure(whole.status, require(agrees, Status.COLLINEAR_START))
    is_lost = (known.is_lost[:-1] | known.is_lost[1:])[:, None] & rows[..., :-1].any(axis=-1)
    return Recursion(known, jnp.where(seen & ~spent & ~is_lost, residuals, jnp.nan), terms, status)


def by_period(problem: Problem, innovations: Innovations) -> Checked:
    """log p(y[t] | y[:t]) for each period."""
    *_, terms, status = recurse(problem, innovations, regress(problem, innovations))
    return Checked(terms, status)


def _observe(carry: tuple[Triangle, Order], row: Float[Array, " free+1"]) -> tuple[tuple, tuple]:
    """The new triangle; then the residual, the factor by which d widens it, and if it is spent."""
    triangle, order = carry
    norms = jnp.linalg.norm(lax.stop_gradient(jnp.vstack([triangle, row])), axis=0)[:-1]

    def rotate(carry: tuple, pivot: tuple) -> tuple[tuple, tuple]:
        (row, spread), (j, old, noise) = carry, pivot
        is_empty = old[j] == 0
        is_new = is_empty & (jnp.abs(row[j]) > noise)
        is_idle = is_empty & ~is_new
        length = jnp.sqrt(jnp.where(is_idle, 1, old[j] ** 2 + row[j] ** 2))
        cos, sin = jnp.where(is_idle, 1, old[j] / length), jnp.where(is_idle, 0, row[j] / length)
        spread *= length / jnp.where(is_empty, 1, old[j])
        # An entry that is rounding goes, but its derivative need not be rounding.
        left = jnp.where(is_idle, row[j] - lax.stop_gradient(row[j]), 0)
        rest = jnp.where(jnp.arange(len(row)) == j, left, cos * row - sin * old)
        return (rest, spread), (cos * old + sin * row, is_new)

    pivots = order, triangle[order], epsilon(row) ** _NOISE * norms[order]
    (row, spread), (rotated, is_new) = lax.scan(rotate, (row, jnp.ones_like(row[0])), pivots)
    spent, first_empty = is_new.any(), jnp.sum(jnp.diagonal(triangle) != 0)
    is_first_empty = spent & (jnp.arange(len(order)) == first_empty)
    revealed, displaced = jnp.sum(is_new * order), jnp.sum(is_first_empty * order)
    following = jnp.where(is_first_empty, revealed, jnp.where(is_new, displaced, order))
    return (triangle.at[order].set(rotated), following), (row[-1], spread, spent)


def _solve(triangle: Triangle, centre: Float[Array, " free"]) -> Knowledge:
    upper, is_unseen = triangle[:, :-1], jnp.diagonal(triangle) == 0
    inverse, _ = invert(upper + jnp.diag(is_unseen))
    estimate = Start(centre + inverse @ triangle[:, -1], jnp.where(is_unseen, 0, inverse))
    norms = jnp.linalg.norm(lax.stop_gradient(upper), axis=0)
    condition = jnp.linalg.norm(lax.stop_gradient(norms[:, None] * estimate.root))
    is_lost = ~(condition <= epsilon(upper) ** _WORST_CONDITION)
    return Knowledge(estimate, jnp.where(is_unseen, inverse, 0), norms, is_lost)
