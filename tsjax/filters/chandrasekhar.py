"""The Chandrasekhar recursions: update the change in the state's variance, not the variance.

With constant matrices and no gaps, P[t+1] - P[t] = W M W' keeps its rank. From a stationary start
that is the number of series, so a period costs n^2 for n states. From any other it may be n.
"""

import jax.numpy as jnp

from tsjax.filters.innovations import Innovations, appraise
from tsjax.filters.problem import Period, Problem
from tsjax.linalg.factors import whiten
from tsjax.linalg.matrices import deviations


def chandrasekhar(problem: Problem) -> Innovations:
    equation, cov = problem.periods.riccati, problem.initial_cov
    transition, design = equation.transition, equation.design

    def one_period(carry: tuple, period: Period) -> tuple[tuple, tuple]:
        # `variance` is that of the innovation, and `cross` its covariance with the next state.
        means, variance, cross, whitener, stds, basis, weights = carry
        innovation = whitener @ period.errors(means)
        means = period.predict(means) + cross @ (whitener.T @ innovation)
        seen, moved = design @ basis, transition @ basis
        weighted = weights @ seen.T
        variance, cross = variance + seen @ weighted, cross + moved @ weighted
        whitened = weighted @ whitener.T
        weights += whitened @ whitened.T
        whitener, next_stds = whiten(variance)
        basis = moved - cross @ (whitener.T @ (whitener @ seen))
        return (means, variance, cross, whitener, next_stds, basis, weights), (innovation, stds)

    step = equation.step(cov)
    if problem.start == "stationary":
        change = step.gain, -jnp.eye(len(design), dtype=cov.dtype)
    else:
        change = jnp.eye(len(cov), dtype=cov.dtype), step.next_cov - cov
    variance = design @ cov @ design.T + equation.obs_cov
    cross = transition @ cov @ design.T + equation.cross_cov
    start = problem.initial_means, variance, cross, step.whitener, step.innovation_std, *change
    # Later variances are sums of changes, so the first one's rounding error never fades.
    scale = jnp.maximum(deviations(cov), jnp.sqrt(equation.typical_variances()))
    _, (values, stds) = problem.replace(rounded_scale=scale).scan(one_period, start)
    return appraise(problem, values, stds, jnp.broadcast_to(scale, (len(stds), len(scale))))
