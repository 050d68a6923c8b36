"""After a failure: which series or period is to blame. Not for compiled code."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from tsjax.filters.calls import filter
from tsjax.filters.once import Once
from tsjax.filters.routes import Route
from tsjax.statespace import StateSpace
from tsjax.status import Status


def explain(
    status: Status, ssm: Any, y: Any, names: Sequence[str], options: Mapping[str, Any]
) -> str:
    """The status's advice, with the culprit if it can be found. `options` are those of `filter`."""
    if status == Status.STOCHASTIC_SINGULARITY and isinstance(ssm, StateSpace):
        culprits = (names[i] if names else str(i) for i in _singular_series(ssm, y))
        return f"{status.advice} The series involved: {', '.join(culprits)}."
    if status == Status.WEIGHTS_VANISH:
        sizes = np.asarray(filter(jax.device_put(ssm), y, **options).effective_size)
        return f"In period {np.argmin(sizes) + 1} of {len(sizes)}: {status.advice}"
    return status.advice


def _singular_series(ssm: StateSpace, y: Any) -> list[int]:
    """A set of series that is stochastically singular, and is not once any of them is dropped."""
    y, culprits = np.array(y, float).reshape(-1, ssm.n_series), []
    for series in reversed(range(ssm.n_series)):
        without = np.where(np.arange(ssm.n_series) == series, np.nan, y)
        if (
            Once(Route("kalman", None), ssm, without).loglik().status
            == Status.STOCHASTIC_SINGULARITY
        ):
            y = without
        else:
            culprits.append(series)
    return culprits[::-1]
