"""Priors with a pole at a bound, which may hold most of their mass where no float can go.

Half of a gamma of shape 0.001 lies below 1e-300. So beyond an *edge* next to the bound, the
parameter stays at that edge, and the density of its position decays exponentially, as it must.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.models.constraints import Box
from tsjax.models.priors import Prior

Positions = Float[np.ndarray, "draw estimated"]

# An edge's distance from its bound: this share of the mean's, or of the bound itself if more.
_OF_THE_MEAN, _OF_THE_BOUND = 1e-50, 1e-12
_ROUNDING = 1e-3  # of an edge's position, when it is read back from its value


class Poles(NamedTuple):
    """For the lower and upper bounds, in the box's coordinates. With no pole there is no edge."""

    edges: Float[Any, "2 estimated"]
    rates: Float[Any, "2 estimated"]

    @classmethod
    def of(cls, priors: Sequence[Any], box: Box) -> "Poles":
        values, rates = np.full((2, len(priors)), np.nan), np.ones((2, len(priors)))
        for i, prior in enumerate(priors):
            if not isinstance(prior, Prior):
                continue
            for side, bound in enumerate((prior.lower, prior.upper)):
                if (power := prior._powers[side]) < 1 and bound == (box.lower, box.upper)[side][i]:
                    inwards = prior.mean - bound
                    distance = max(_OF_THE_MEAN * abs(inwards), _OF_THE_BOUND * abs(bound))
                    values[side, i], rates[side, i] = bound + np.copysign(distance, inwards), power
        edges = box.unconstrain(values)
        return cls(np.where(np.isfinite(edges), edges, [[-np.inf], [np.inf]]), rates)

    def clip(self, position: Float[Array, " estimated"]) -> tuple[Array, Float[Array, ""]]:
        """The position within the edges, and the log density that it loses by being beyond."""
        is_low, is_high = position < self.edges[0], position > self.edges[1]
        inner = jnp.where(is_low, self.edges[0], jnp.where(is_high, self.edges[1], position))
        return inner, jnp.sum(jnp.where(is_low, self.rates[0], -self.rates[1]) * (position - inner))

    def spread(self, positions: Positions, random: np.random.Generator) -> Positions:
        """Draw anew those on or past an edge. No likelihood tells them apart, so that is exact."""
        positions = positions.copy()
        for sign, edges, rates in zip((-1, 1), self.edges, self.rates, strict=True):
            for i in np.flatnonzero(np.isfinite(edges)):
                is_past = sign * (positions[:, i] - edges[i]) > -_ROUNDING
                positions[is_past, i] = edges[i] + sign * random.exponential(
                    1 / rates[i], is_past.sum()
                )
        return positions
