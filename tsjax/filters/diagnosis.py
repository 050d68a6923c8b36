"""After a failure: which series are to blame. For concrete values, not for compiled code."""

from typing import Any

import jax
import jax.numpy as jnp

from tsjax.filters.kalman import kalman_terms
from tsjax.filters.likelihood import conform
from tsjax.filters.problem import pose
from tsjax.statespace import StateSpace
from tsjax.status import Status


def singular_series(ssm: StateSpace, y: Any) -> list[int]:
    """A set of series that is stochastically singular, and is not once any of them is dropped."""
    problem, _ = pose(*conform(ssm, y))
    run = jax.jit(kalman_terms)
    culprits = []
    for series in reversed(range(ssm.n_series)):
        without = problem._replace(y=problem.y.at[:, series].set(jnp.nan))
        if run(without).status == Status.STOCHASTIC_SINGULARITY:
            problem = without
        else:
            culprits.append(series)
    return culprits[::-1]
