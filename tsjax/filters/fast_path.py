"""A fast filter as a differentiable function, with the Kalman filter behind it.

The value and the gradient are the fast filter's. Higher derivatives are those of the Kalman filter,
which computes the same function. The Kalman filter also takes what the fast one's error check
refuses: gaps that only show at run time, singular systems, and repeated roots on the unit circle.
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


@functools.partial(Differentiable, static=1)
def fast_loglik(fast: Filter, problem: Problem, valid: Bool[Array, ""]) -> Checked:
    """The exact log-likelihood. A problem that is not `valid` is not worth a second try."""
    result = fast.loglik(problem)
    refused = valid & (result.status != Status.OK)
    return where_needed(refused, lambda: _KALMAN.loglik(problem), result)


@fast_loglik.defjvp
def _(fast: Filter, primals: tuple, tangents: tuple) -> tuple:
    result, score = _with_score(fast, *primals)
    change = jax.tree.reduce(jnp.add, jax.tree.map(jnp.vdot, score, tangents[0]))
    return result, (change, None)


# Falling back here, on finished gradients, spares the fast path the Kalman filter's residuals,
# which reverse mode would otherwise allocate and zero for the branch not taken.
@functools.partial(Differentiable, static=1)
def _with_score(fast: Filter, problem: Problem, valid: Bool[Array, ""]) -> tuple[Checked, Problem]:
    result = fast.score(problem)
    refused = valid & (result[0].status != Status.OK)
    return where_needed(refused, lambda: _KALMAN.score(problem), result)


@_with_score.defjvp
def _(fast: Filter, primals: tuple, tangents: tuple) -> tuple:
    result, (change, d_score) = jax.jvp(_KALMAN.score, primals[:1], tangents[:1])
    return result, ((change.value, None), d_score)
