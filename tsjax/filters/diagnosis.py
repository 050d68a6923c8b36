"""After a failure: which series are to blame. For concrete values, not for compiled code."""

from typing import Any

import jax.numpy as jnp

from tsjax.filters.likelihood import checked_loglik
from tsjax.filters.problem import conform
from tsjax.statespace import StateSpace
from tsjax.status import Status


def singular_series(ssm: StateSpace, y: Any) -> list[int]:
    """A set of series that is stochastically singular, and is not once any of them is dropped."""
    ssm, y = conform(ssm, y)
    culprits = []
    for series in reversed(range(ssm.n_series)):
        without = y.at[:, series].set(jnp.nan)
        if checked_loglik(ssm, without, method="kalman").status == Status.STOCHASTIC_SINGULARITY:
            y = without
        else:
            culprits.append(series)
    return culprits[::-1]
