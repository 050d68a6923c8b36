"""The ASKF as a differentiable function, with the Kalman filter behind it.

The value and the gradient are the ASKF's closed forms. Higher derivatives are those of the Kalman
filter, which computes the same function. The Kalman filter also takes what the ASKF's error check
refuses: gaps that only show at run time, singular systems, and repeated roots on the unit circle.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from tsjax.filters.augmented_steady_state import askf_loglik, askf_score
from tsjax.filters.kalman import kalman_terms
from tsjax.filters.problem import Problem
from tsjax.status import Checked, Status, no_tangent, where_needed


@jax.custom_jvp
def fast_loglik(problem: Problem, valid: Bool[Array, ""]) -> Checked:
    """The exact log-likelihood. A problem that is not `valid` is not worth a second try."""
    result = askf_loglik(problem)
    refused = valid & (result.status != Status.OK)
    return where_needed(refused, lambda: _kalman_loglik(problem), result)


@fast_loglik.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Checked, Checked]:
    result, score = _with_score(*primals)
    change = jax.tree.reduce(jnp.add, jax.tree.map(jnp.vdot, score, tangents[0]))
    return result, Checked(change, no_tangent(result.status))


# Falling back here, on finished gradients, spares the fast path the Kalman filter's residuals,
# which reverse mode would otherwise allocate and zero for the branch not taken.
@jax.custom_jvp
def _with_score(problem: Problem, valid: Bool[Array, ""]) -> tuple[Checked, Problem]:
    result = askf_score(problem)
    refused = valid & (result[0].status != Status.OK)
    return where_needed(refused, lambda: _kalman_score(problem), result)


@_with_score.defjvp
def _(primals: tuple, tangents: tuple) -> tuple:
    return jax.jvp(_kalman_score, primals[:1], tangents[:1])


def _kalman_loglik(problem: Problem) -> Checked:
    terms, status = kalman_terms(problem)
    return Checked(terms.sum(), status)


def _kalman_score(problem: Problem) -> tuple[Checked, Problem]:
    result, score = jax.value_and_grad(_kalman_loglik, has_aux=True)(problem)
    return Checked(*result), score
