"""A model's equations as numerical functions, and their form when they come from expressions."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tsjax.models.dsge.calculus import gradients
from tsjax.models.dsge.expressions import (
    Expression,
    Parameter,
    Variable,
    parameters_in,
    substitute,
    variables_in,
)
from tsjax.models.dsge.listing import Listing
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.tape import INDEX, Tape

Levels = Float[Any, " name"]  # The steady state of each variable, and then of each shock.


class Equations(abc.ABC):
    """Residuals whose expectation is zero.

    Attributes:
        labels: How a message refers to each equation.
        occurrences: The variables and shocks that appear, at each of their dates.
        owners: The place of each occurrence's name among the levels.
        rows, columns: The equation and the occurrence of each slope that may not be zero.
        is_linear: Whether the slopes are known not to depend on the levels.
    """

    labels: tuple[str, ...]
    occurrences: tuple[Variable, ...]
    owners: Int[np.ndarray, " occurrence"]
    rows: Int[np.ndarray, " slope"]
    columns: Int[np.ndarray, " slope"]
    is_linear: bool

    @abc.abstractmethod
    def residuals(self, values: Float[Array, " occurrence"], params: Scalars) -> Array: ...

    @abc.abstractmethod
    def linearize(
        self, levels: Levels, params: Scalars
    ) -> tuple[Float[Any, " equation"], Float[Any, " slope"]]:
        """The residuals and the slopes, with everything at its level. NumPy stays NumPy."""


class SymbolicEquations(Equations):
    """`names` are those of the levels."""

    def __init__(
        self, residuals: list[Expression], labels: Sequence[str], names: Sequence[str]
    ) -> None:
        self.labels, self.occurrences = tuple(labels), tuple(variables_in(residuals))
        self._arguments = {
            "residuals": Listing.of(residuals),
            "labels": list(labels),
            "names": list(names),
        }
        self.parameters = parameters_in(residuals)
        place, column = ({x: i for i, x in enumerate(kind)} for kind in (names, self.occurrences))
        self.owners = np.array([place[x.name] for x in self.occurrences], INDEX)
        slopes = {
            (row, column[x]): slope
            for row, gradient in enumerate(gradients(residuals))
            for x, slope in gradient.items()
        }
        self.rows, self.columns = np.array(list(slopes), INDEX).reshape(-1, 2).T
        self.is_linear = not variables_in(slopes.values())

        parameters = list(map(Parameter, self.parameters))
        self._residuals = Tape([*self.occurrences, *parameters], residuals)
        # At rest all the dates of a variable are one, and much of the work is shared.
        at_rest = substitute(
            [*residuals, *slopes.values()],
            lambda x: Variable(x.name) if isinstance(x, Variable) else x,
        )
        self._at_rest = Tape([*map(Variable, names), *parameters], at_rest)

    @classmethod
    def from_listing(cls, residuals: Listing, labels: Sequence[str], names: Sequence[str]) -> Self:
        return cls(residuals.expressions(), labels, names)

    def residuals(self, values: Float[Array, " occurrence"], params: Scalars) -> Array:
        return self._residuals(jnp.concatenate([values, params.take(self.parameters)]))

    def linearize(self, levels: Levels, params: Scalars) -> tuple:
        values = self._at_rest(params.numpy.concatenate([levels, params.take(self.parameters)]))
        return values[: len(self.labels)], values[len(self.labels) :]


class Formulas(abc.ABC):
    """Named numbers that follow from the parameters."""

    names: tuple[str, ...]

    @abc.abstractmethod
    def __call__(self, params: Scalars) -> Float[Any, " name"]: ...


class SymbolicFormulas(Formulas):
    def __init__(self, expressions: Mapping[str, Expression]) -> None:
        self.names, self.parameters = tuple(expressions), parameters_in(expressions.values())
        self._tape = Tape(list(map(Parameter, self.parameters)), list(expressions.values()))
        self._arguments = {"names": self.names, "values": Listing.of(list(expressions.values()))}

    @classmethod
    def from_listing(cls, names: Sequence[str], values: Listing) -> Self:
        return cls(dict(zip(names, values.expressions(), strict=True)))

    def __call__(self, params: Scalars) -> Float[Any, " name"]:
        return self._tape(params.take(self.parameters))
