"""A table's numbers in a form that compiled code can index by name."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import DataError, suggest


class Table(eqx.Module):
    """`table["y"]` and `table[["x", "z"]]` give columns; any other index is an array's."""

    values: Float[Array, "time column"]
    columns: tuple[str, ...] = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Array:
        if isinstance(index, str):
            return self.values[:, self._place(index)]
        if isinstance(index, list | tuple) and all(isinstance(name, str) for name in index):
            return self.values[:, np.array(list(map(self._place, index)), int)]
        return self.values[index]

    def __getattr__(self, name: str) -> Array:
        if name not in vars(self).get("columns", ()):
            raise AttributeError(f"The data have no column '{name}'.")
        return self[name]

    def _place(self, name: str) -> int:
        if name not in self.columns:
            raise DataError(f"The data have no column '{name}'.{suggest(name, self.columns)}")
        return self.columns.index(name)
