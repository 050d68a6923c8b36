"""From equations with any leads and lags to JAX code for the matrices of

    lead @ E x[t+1] + current @ x[t] + lag @ x[t-1] + shock @ e[t] + constant = 0.

x is the declared variables, then auxiliary ones that carry longer leads and lags. `lead` and `lag`
have columns only for the variables that appear with one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.models.dsge.expressions import Expression, Variable, evaluate
from tsjax.models.dsge.linear_form import LinearForm
from tsjax.models.dsge.specification import Specification

MAX_VARIABLES = 3000


class Matrices(NamedTuple):
    lead: Float[Array, "x forward"]
    current: Float[Array, "x x"]
    lag: Float[Array, "x lagged"]
    shock: Float[Array, "x shock"]
    constant: Float[Array, "x 1"]


class StructuralForm:
    """The layout of the matrices, and the expression for each entry that is not zero."""

    def __init__(self, specification: Specification) -> None:
        meanings, equations = _limit_shifts(specification)
        self.names = tuple(meanings)
        used = {key for equation in equations for key in equation}
        self.forward, self.lagged = (
            tuple(i for i, name in enumerate(self.names) if Variable(name, shift) in used)
            for shift in (1, -1)
        )
        lagged = [meanings[self.names[i]] for i in self.lagged]
        self.lag_labels = tuple(f"{x.name}({x.shift - 1:+d})" for x in lagged)
        blocks: list[list[Variable | None]] = [
            [Variable(self.names[i], 1) for i in self.forward],
            [Variable(name) for name in self.names],
            [Variable(self.names[i], -1) for i in self.lagged],
            [Variable(name) for name in specification.shocks],
            [None],
        ]
        self._splits = np.cumsum([len(block) for block in blocks])[:-1]
        column = {key: i for i, key in enumerate(key for block in blocks for key in block)}

        self._numbers = np.zeros((len(equations), len(column)))
        self._entries: dict[tuple[int, int], Expression] = {}
        for row, equation in enumerate(equations):
            for key, coefficient in equation.items():
                if isinstance(coefficient, float):
                    self._numbers[row, column[key]] = coefficient
                else:
                    self._entries[row, column[key]] = coefficient

    def matrices(self, params: Mapping[str, Array], dtype: np.dtype) -> Matrices:
        joined = jnp.asarray(self._numbers, dtype)
        if self._entries:
            values = jnp.stack(evaluate(list(self._entries.values()), params, jnp))
            rows, columns = np.array(list(self._entries)).T
            joined = joined.at[rows, columns].add(values, unique_indices=True)
        return Matrices(*jnp.split(joined, self._splits, axis=1))


def _limit_shifts(specification: Specification) -> tuple[dict[str, Variable], list[LinearForm]]:
    """Rewrite the model so that variables shift by one period at most, and shocks not at all.

    Returns what each variable of the new model stands for, and its equations.
    """
    meanings = {name: Variable(name) for name in specification.variables}
    shocks = set(specification.shocks)
    definitions: dict[str, LinearForm] = {}

    def require_room() -> None:
        if len(meanings) > MAX_VARIABLES:
            raise ModelError(
                f"The model is over the limit of {MAX_VARIABLES:,} variables, counting one for "
                "each period of a long lead or lag. Substitute some out, or shorten those."
            )

    def carrier(variable: Variable) -> str:
        name = f"{variable.name}({variable.shift:+d})"
        return name if variable.shift or variable.name in shocks else variable.name

    def shorten(variable: Variable) -> Variable:
        """x(-3) is the lag of an auxiliary that equals x(-2), and so on down to x."""
        if variable.shift == 0:
            return variable
        step = 1 if variable.shift > 0 else -1
        source = Variable(variable.name)
        for shift in range(0, variable.shift, step):
            name = carrier(Variable(variable.name, shift))
            if name != variable.name:
                meanings[name] = Variable(variable.name, shift)
                definitions[name] = {Variable(name): 1.0, source: -1.0}
            source = Variable(name, step)
        require_room()
        return source

    require_room()
    equations = [
        {
            key and shorten(key): coefficient
            for key, coefficient in equation.items()
            # A future shock has expectation zero.
            if not (key and key.name in shocks and key.shift > 0)
        }
        for equation in specification.equations
    ]
    return meanings, [*equations, *definitions.values()]
