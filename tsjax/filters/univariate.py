"""The univariate filter (Koopman and Durbin, 2000): one series at a time, with no factorisation.

Errors that may be correlated join the state for the length of their period. Unlike a Cholesky
transformation of the series, that stays differentiable where their covariance is singular.
"""

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array

from tsjax.filters.innovations import Innovations, appraise
from tsjax.filters.problem import Period, Problem
from tsjax.linalg.matrices import deviations, symmetrize


def univariate(problem: Problem) -> Innovations:
    """The problem's two noises must be independent."""
    n_states = len(problem.initial_cov)

    def one_series(carry: tuple, series: tuple) -> tuple[tuple, tuple]:
        (shift, cov), (row, noise, error) = carry, series
        with_row = jnp.sum(cov * row, axis=1)
        std = jnp.sqrt(jnp.sum(with_row * row) + noise)
        gain, innovation = with_row / std, (error - jnp.sum(row[:, None] * shift, axis=0)) / std
        return (shift + jnp.outer(gain, innovation), cov - jnp.outer(gain, gain)), (innovation, std)

    def one_period(carry: tuple[Array, Array], period: Period) -> tuple[tuple, tuple]:
        (means, cov), equation = carry, period.observed()
        rows, joint, noises = equation.design, cov, jnp.diagonal(equation.obs_cov)
        if not problem.independent_errors:
            rows = jnp.hstack([rows, jnp.eye(len(rows), dtype=rows.dtype)])
            joint, noises = block_diag(cov, equation.obs_cov), jnp.zeros_like(noises)
        start = jnp.zeros((len(joint), means.shape[1]), means.dtype), joint
        (shift, joint), seen = lax.scan(one_series, start, (rows, noises, period.errors(means)))
        moved = equation.transition @ joint[:n_states, :n_states] @ equation.transition.T
        following = period.predict(means + shift[:n_states]), symmetrize(moved + equation.state_cov)
        return following, (*seen, deviations(cov))

    _, history = problem.scan(one_period, (problem.initial_means, problem.initial_cov))
    return appraise(problem, *history)
