"""What a DSGE model means, whatever language it was written in."""

import dataclasses

from tsjax.models.constraints import Interval
from tsjax.models.dsge.linear_form import LinearForm
from tsjax.models.priors import Prior


@dataclasses.dataclass(frozen=True)
class Specification:
    """Names in declared order, and equations that each sum to zero.

    `params` holds the standard deviation of every shock, and of every observable that has
    measurement error, under the name that `stderr_name` gives.
    """

    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    observables: tuple[str, ...]
    equations: tuple[LinearForm, ...]
    params: dict[str, float]
    priors: dict[str, Prior]
    constraints: dict[str, Interval]
    start: dict[str, float]


def stderr_name(shock_or_observable: str) -> str:
    return f"stderr_{shock_or_observable}"
