"""The ASKF on a complete stretch of data, with the Kalman filter before it and after it.

The periods before also resolve a diffuse start, so the ASKF only ever meets a proper one.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.filters.augmented import regress, total
from tsjax.filters.augmented_steady_state import Moments, askf_loglik, askf_score
from tsjax.filters.kalman import kalman
from tsjax.filters.problem import Problem
from tsjax.status import Checked, Status, StatusCode, first_failure, require

Edges = tuple[int, int]  # How many periods at the start, and at the end, are the Kalman filter's.


def ragged_loglik(edges: Edges, problem: Problem) -> Checked:
    """The log-likelihood. Not for autodiff: see `ragged_score`."""
    (head, middle), entered = _enter(edges, problem)
    (value, status), end = askf_loglik(middle)
    tail, left = _leave(edges, problem, end)
    return Checked(head + value + tail, first_failure(entered, status, left))


def ragged_score(edges: Edges, problem: Problem) -> tuple[Checked, Problem]:
    """The log-likelihood and its gradient."""

    enter: Callable[..., Any] = functools.partial(_enter, edges)

    def later(end: Moments) -> tuple[tuple, Moments]:
        slopes = jax.value_and_grad(_leave, (1, 2), has_aux=True)
        tail, (by_problem, by_end) = slopes(edges, problem, end)
        return (tail, by_problem), by_end

    (head, middle), pull_back, entered = jax.vjp(enter, problem, has_aux=True)
    (value, status), by_middle, after = askf_score(middle, later if edges[1] else None)
    result = Checked(head + value, first_failure(entered, status))
    (score,) = pull_back((jnp.ones_like(head), by_middle))
    if after is None:
        return result, score
    (tail, left), by_tail = after
    result = Checked(result.value + tail, first_failure(result.status, left))
    return result, jax.tree.map(jnp.add, score, by_tail)


def _enter(edges: Edges, problem: Problem) -> tuple[tuple[Float[Array, ""], Problem], StatusCode]:
    """The head's likelihood, and the problem that it leaves for the ASKF."""
    middle = problem.stretch(slice(edges[0], len(problem.periods.y) - edges[1]))
    complete = require(middle.periods.seen.all(), Status.MISSING_DATA)
    if not edges[0]:
        return (jnp.zeros_like(problem.may_reveal), middle), complete
    head = problem.stretch(slice(edges[0]))
    history = kalman(head)
    estimate, _, value, status = regress(head, history.innovations)
    mean, spread = estimate.apply(history.last.means)
    middle = middle.starting_at(mean, history.last.cov + spread @ spread.T)
    return (value, middle), first_failure(status, complete)


def _leave(edges: Edges, problem: Problem, end: Moments) -> tuple[Float[Array, ""], StatusCode]:
    if not edges[1]:
        return jnp.zeros_like(problem.may_reveal), jnp.int32(Status.OK)
    tail = problem.stretch(slice(-edges[1], None)).starting_at(*end)
    value, status = total(tail, kalman(tail).innovations)
    return value, status
