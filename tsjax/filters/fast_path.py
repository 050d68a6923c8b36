"""A filter as one differentiable function, perhaps with the Kalman filter behind it.

The value and the gradient are each one piece, whose loops can become kernels. Behind a fast filter,
the Kalman filter gives the higher derivatives of the same function. It also takes what the fast
one's error check refuses: gaps that only show at run time, singular systems, and repeated roots on
the unit circle.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from tsjax.derivatives import Differentiable
from tsjax.filters.augmented import total
from tsjax.filters.kalman import kalman
from tsjax.filters.problem import Problem
from tsjax.status import Checked, Status, where_needed


class Filter(NamedTuple):
    loglik: Callable[[Problem], Checked]
    score: Callable[[Problem], tuple[Checked, Problem]]

    @classmethod
    def by_autodiff(cls, loglik: Callable[[Problem], Checked]) -> "Filter":
        def score(problem: Problem) -> tuple[Checked, Problem]:
            result, gradient = jax.value_and_grad(loglik, has_aux=True)(problem)
            return Checked(*result), gradient

        return cls(loglik, score)


_KALMAN = Filter.by_autodiff(lambda problem: total(problem, kalman(problem).innovations))


@functools.partial(Differentiable, static=2)
def filter_loglik(first: Filter, backed: bool, problem: Problem, valid: Bool[Array, ""]) -> Checked:
    """The log-likelihood. A problem that is not `valid` is not worth a second try."""
    result = first.loglik(problem)
    refused = valid & (result.status != Status.OK)
    return where_needed(refused, lambda: _KALMAN.loglik(problem), result) if backed else result


@filter_loglik.defjvp
def _(first: Filter, backed: bool, primals: tuple, tangents: tuple) -> tuple:
    result, score = _with_score(first, backed, *primals)
    change = jax.tree.reduce(jnp.add, jax.tree.map(jnp.vdot, score, tangents[0]))
    return result, (change, None)


# Falling back here, on finished gradients, spares the fast path the Kalman filter's residuals,
# which reverse mode would otherwise allocate and zero for the branch not taken.
@functools.partial(Differentiable, static=2)
def _with_score(
    first: Filter, backed: bool, problem: Problem, valid: Bool[Array, ""]
) -> tuple[Checked, Problem]:
    result = first.score(problem)
    refused = valid & (result[0].status != Status.OK)
    return where_needed(refused, lambda: _KALMAN.score(problem), result) if backed else result


@_with_score.defjvp
def _(first: Filter, backed: bool, primals: tuple, tangents: tuple) -> tuple:
    score = (_KALMAN if backed else first).score
    result, (change, d_score) = jax.jvp(score, primals[:1], tangents[:1])
    return result, ((change.value, None), d_score)
