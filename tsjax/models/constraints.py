"""The sets that parameters live in, and smooth maps onto them from the real line."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tsjax.errors import ModelError


@dataclasses.dataclass(frozen=True)
class Interval:
    """lower <= parameter <= upper. Either end may be infinite."""

    lower: float = -math.inf
    upper: float = math.inf

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise ModelError(
                f"The interval from {self.lower:g} to {self.upper:g} is empty. Put the lower "
                "bound below the upper one."
            )

    def __and__(self, other: "Interval") -> "Interval":
        return Interval(max(self.lower, other.lower), min(self.upper, other.upper))

    def __str__(self) -> str:
        return f"[{self.lower:g}, {self.upper:g}]"


class Positive(Interval):
    """For a variance or a standard deviation."""

    def __init__(self) -> None:
        super().__init__(0.0, math.inf)


class Box:
    """An interval for each entry of a vector, handled in a few array operations.

    Two bounds map through the logistic function, one through the exponential, none as it is.
    """

    def __init__(self, intervals: list[Interval]) -> None:
        self.lower = np.array([interval.lower for interval in intervals], float)
        self.upper = np.array([interval.upper for interval in intervals], float)
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        self._two_sided, self._one_sided = has_lower & has_upper, has_lower ^ has_upper
        self._origin = np.select([has_lower, has_upper], [self.lower, self.upper], 0.0)
        self._width = np.select([self._two_sided, has_upper], [self.upper - self.lower, -1.0], 1.0)

    def contains(self, values: Float[Array, " n"]) -> Bool[Array, " n"]:
        return (values >= self.lower) & (values <= self.upper)

    def constrain(self, free: Float[Array, " n"]) -> tuple[Float[Array, " n"], Float[Array, ""]]:
        """The point in the box, and the log of the map's Jacobian determinant."""
        log_share = jax.nn.log_sigmoid(free)
        log_offset = jnp.select([self._two_sided, self._one_sided], [log_share, free], 0)
        offset = jnp.where(self._two_sided | self._one_sided, jnp.exp(log_offset), free)
        log_slope = log_offset + jnp.where(self._two_sided, log_share - free, 0)
        log_jacobian = jnp.sum(log_slope) + np.log(np.abs(self._width)).sum()
        return self._origin + self._width * offset, log_jacobian

    def distance(self, values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """How far each value is from its nearer bound; negative outside."""
        return np.minimum(values - self.lower, self.upper - values)

    def unconstrain(self, values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """The inverse of `constrain`, for values strictly inside."""
        offset = (values - self._origin) / self._width
        with np.errstate(divide="ignore", invalid="ignore"):
            choices = [np.log(offset) - np.log1p(-offset), np.log(offset)]
        return np.select([self._two_sided, self._one_sided], choices, offset)
