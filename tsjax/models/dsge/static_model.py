"""The equations at rest, as a function of the variables' levels."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from tsjax.models.dsge.equations import Equations, Levels
from tsjax.models.dsge.scalars import Scalars

Unknowns = Float[Any, " unknown"]

# A model may hold rounded numbers, which Dynare accepts to about this error.
ROUNDED = 1e-5


class AtRest(NamedTuple):
    """`sizes` are about those of each equation's terms, so that `errors` don't depend on units."""

    residuals: Float[Any, " equation"]
    jacobian: Float[Any, "equation unknown"]
    sizes: Float[Any, " equation"]
    terms: Float[Any, " equation"]  # the part of `sizes` that is from levels other than zero

    @property
    def errors(self) -> Float[Any, " equation"]:
        return abs(self.residuals) / self.sizes

    def is_within_rounding(self, residuals: Float[Any, " equation"]) -> Bool[Any, ""]:
        """Large terms allow no more, or a level that is left open would hide a true drift."""
        return ((abs(residuals) <= ROUNDED) & (abs(residuals) <= ROUNDED * self.sizes)).all()


class StaticModel:
    def __init__(self, equations: Equations, shock_levels: Float[np.ndarray, " shock"]) -> None:
        self.equations, self._shock_levels = equations, shock_levels
        self._owners = equations.owners[equations.columns]

    def levels(self, x: Unknowns) -> Levels:
        numpy: Any = np if isinstance(x, np.ndarray) else jnp
        return numpy.concatenate([x, self._shock_levels.astype(x.dtype)])

    def at(self, x: Unknowns, params: Scalars) -> AtRest:
        levels, rows, numpy = self.levels(x), self.equations.rows, params.numpy
        residuals, slopes = self.equations.linearize(levels, params)
        # The slopes stand in for the terms of a variable whose level is zero. They are capped, or
        # a point where a slope is nearly infinite, such as zero capital, would pass for a solution.
        terms = numpy.stack([abs(slopes * levels[self._owners]), abs(slopes)], axis=1)
        sums = _add_at(numpy.zeros((len(x), 2), x.dtype), rows, terms)
        sizes = sums[:, 0] + numpy.minimum(sums[:, 1], 100)
        jacobian = _add_at(
            numpy.zeros((len(x), len(levels)), x.dtype), (rows, self._owners), slopes
        )
        is_usable = (sizes > 0) & numpy.isfinite(sizes)
        return AtRest(
            residuals,
            jacobian[:, : len(x)],
            *(numpy.where(is_usable, x, 1) for x in (sizes, sums[:, 0])),
        )

    @property
    def incidence(self) -> np.ndarray:
        """Whether each equation has each unknown."""
        count = len(self.equations.labels)
        blank = np.zeros((count, count + len(self._shock_levels)), bool)
        return _add_at(blank, (self.equations.rows, self._owners), True)[:, :count]


def _add_at(array: Any, places: Any, values: Any) -> Any:
    if not isinstance(array, np.ndarray):
        return array.at[places].add(values)
    np.add.at(array, places, values)
    return array
