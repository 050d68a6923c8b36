"""How a system starts."""

import numbers
from collections.abc import Iterable
from typing import Any, Literal

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.precision import as_float

HOW_TO_START = (
    "Make a start with Initial.stationary(), Initial.known(mean, cov), Initial.diffuse() or "
    "Initial.unknown()."
)


class Initial(eqx.Module):
    """The distribution of the first period's state, before its observation is seen."""

    kind: Literal["stationary", "known", "diffuse", "unknown"] = eqx.field(static=True)
    mean: Float[Array, " state"] | None = None
    cov: Float[Array, "state state"] | None = None
    states: tuple[int, ...] | None = eqx.field(static=True, default=())
    directions: Float[Array, "state free"] | None = None

    def __check_init__(self) -> None:
        allowed = {"stationary": [0], "known": [2], "diffuse": [0, 2], "unknown": [0, 2]}
        if (self.mean is not None) + (self.cov is not None) not in allowed.get(self.kind, []):
            raise ModelError(f"{HOW_TO_START} A mean and a cov go together.")

    @property
    def n_free(self) -> int:
        """How many dimensions of a system's first state are diffuse or unknown."""
        return len(self.states or ()) if self.directions is None else self.directions.shape[-1]

    def free(self, size: int) -> Float[Any, "state free"]:
        """What each of those dimensions adds to a state of this size."""
        if self.directions is None:
            return np.eye(size, dtype=bool)[:, list(self.states or ())]
        return self.directions

    @classmethod
    def stationary(cls) -> "Initial":
        """The unconditional distribution that the first period's matrices imply."""
        return cls("stationary")

    @classmethod
    def known(cls, mean: Any, cov: Any) -> "Initial":
        """A normal distribution; `cov` may be singular."""
        return cls("known", *_moments(mean, cov))

    @classmethod
    def diffuse(
        cls, states: Iterable[int] | None = None, *, mean: Any = None, cov: Any = None
    ) -> "Initial":
        """The states at the given positions, by default all, have infinite variance.

        The others are stationary, unless `mean` and `cov` are given. Those cover the whole state,
        and their entries for the diffuse states don't matter.
        """
        return cls("diffuse", *_moments(mean, cov), _positions(states))

    @classmethod
    def diffuse_along(cls, directions: Any, *, mean: Any, cov: Any) -> "Initial":
        """A normal vector, plus `directions` [state, free] times one of infinite variance.

        This suits common trends, which move several states together.
        """
        return cls("diffuse", *_moments(mean, cov), (), as_float(directions, "directions"))

    @classmethod
    def unknown(
        cls, states: Iterable[int] | None = None, *, mean: Any = None, cov: Any = None
    ) -> "Initial":
        """Like `diffuse`, but the states are fixed numbers, which filters set to their best fit."""
        return cls("unknown", *_moments(mean, cov), _positions(states))


def _moments(mean: Any, cov: Any) -> tuple[Array | None, Array | None]:
    return (
        None if mean is None else as_float(mean, "The initial mean"),
        None if cov is None else as_float(cov, "The initial cov"),
    )


def _positions(states: Iterable[int] | None) -> tuple[int, ...] | None:
    if states is None:
        return None
    listed = list(states) if isinstance(states, Iterable) else [None]
    if not all(isinstance(i, numbers.Integral) and not isinstance(i, bool) for i in listed):
        raise ModelError(f"states must be a list of positions, such as [0, 1], not {states!r}.")
    return tuple(sorted({int(i) for i in listed}))
