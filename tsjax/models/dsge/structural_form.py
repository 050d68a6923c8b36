"""From the slopes of equations with any leads and lags to the matrices of

    lead @ E x[t+1] + current @ x[t] + lag @ x[t-1] + shock @ e[t] = 0.

x is in deviations from the steady state: the model's variables, then carriers of longer leads and
lags. `lead` and `lag` have columns only for the variables that appear with one.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.models.dsge.expressions import Variable
from tsjax.models.dsge.specification import Specification
from tsjax.models.dsge.tape import INDEX

MAX_VARIABLES = 3000
MAX_SHIFT = 500


class Matrices(NamedTuple):
    lead: Float[Array, "x forward"]
    current: Float[Array, "x x"]
    lag: Float[Array, "x lagged"]
    shock: Float[Array, "x shock"]


class StructuralForm:
    """The layout of the matrices, side by side.

    Attributes:
        meanings: What each entry of x stands for.
        places: The column of each occurrence; -1 for one that is known to be at its level.
    """

    def __init__(self, specification: Specification) -> None:
        equations, self._shocks = specification.equations, specification.shocks
        self._meanings = {name: Variable(name) for name in specification.unknowns}
        self._sources: dict[str, Variable] = {}
        require_size(len(self._meanings))
        short = [self._shorten(occurrence) for occurrence in equations.occurrences]
        self.names, self.meanings = tuple(self._meanings), tuple(self._meanings.values())
        used = {*short, *self._sources.values()}
        self.forward, self.lagged = (
            tuple(i for i, name in enumerate(self.names) if Variable(name, shift) in used)
            for shift in (1, -1)
        )
        lags = [self.meanings[i].later(-1) for i in self.lagged]
        self.lag_labels = tuple(f"{x.name}({x.shift:+d})" for x in lags)
        blocks = [
            [Variable(self.names[i], 1) for i in self.forward],
            [Variable(name) for name in self.names],
            [Variable(self.names[i], -1) for i in self.lagged],
            [Variable(name) for name in self._shocks],
        ]
        self._splits = np.cumsum([len(block) for block in blocks])[:-1]
        column = {key: i for i, key in enumerate(key for block in blocks for key in block)}
        self.places = np.array([-1 if x is None else column[x] for x in short], INDEX)

        self._carriers = np.zeros((len(self.names), len(column)), np.int8)
        for row, (name, source) in enumerate(self._sources.items(), len(equations.labels)):
            self._carriers[row, [column[Variable(name)], column[source]]] = 1, -1
        self._kept = np.flatnonzero(self.places[equations.columns] >= 0).astype(INDEX)
        self._entries = equations.rows[self._kept], self.places[equations.columns[self._kept]]

    def matrices(self, slopes: Float[Any, " slope"]) -> Matrices:
        """NumPy stays NumPy."""
        numpy: Any = np if isinstance(slopes, np.ndarray) else jnp
        joined = numpy.array(self._carriers, slopes.dtype)
        if numpy is np:
            joined[self._entries] = slopes[self._kept]
        else:
            joined = joined.at[self._entries].add(slopes[self._kept], unique_indices=True)
        return Matrices(*numpy.split(joined, self._splits, axis=1))

    def _shorten(self, variable: Variable) -> Variable | None:
        """x(-3) is the lag of a carrier that equals x(-2), and so on down to x."""
        is_shock = variable.name in self._shocks
        if variable.shift is None or (is_shock and variable.shift > 0):
            return None
        step = 1 if variable.shift > 0 else -1
        source = Variable(variable.name)
        for shift in range(0, variable.shift, step):
            name = f"{variable.name}({shift:+d})" if shift or is_shock else variable.name
            if name != variable.name:
                self._meanings[name], self._sources[name] = Variable(variable.name, shift), source
            source = Variable(name, step)
        require_size(len(self._meanings))
        return source


def require_size(variables: int) -> None:
    if variables > MAX_VARIABLES:
        raise ModelError(
            f"The model is over the limit of {MAX_VARIABLES:,} variables, counting one for each "
            "period of a long lead or lag. Substitute some out, or shorten those."
        )
