"""Linear restrictions on parameters, solved for as many entries as there are restrictions."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from tsjax.errors import ModelError
from tsjax.precision import in_float64

_ROUNDING = 1e-10


class Ties(NamedTuple):
    """With the entries of some parameters in one vector v, the restricted ones are A v + b."""

    shapes: dict[str, tuple[int, ...]]
    matrix: Float[np.ndarray, "entry entry"]
    offset: Float[np.ndarray, " entry"]
    dependent: tuple[str, ...]  # the labels of the entries that follow from the others
    involved: frozenset[str]  # those, and the entries that they follow

    def apply(self, params: dict[str, Any]) -> dict[str, Any]:
        """NumPy stays NumPy, and may have leading axes."""
        arrays = jnp if any(isinstance(x, jax.Array) for x in params.values()) else np
        rows = [
            params[name].reshape(*params[name].shape[: -len(shape)], -1)
            for name, shape in self.shapes.items()
        ]
        batch = np.broadcast_shapes(*(row.shape[:-1] for row in rows))
        rows = [arrays.broadcast_to(row, (*batch, row.shape[-1])) for row in rows]
        # Copies, because JAX would reuse its conversion of these arrays in another precision.
        vector = arrays.concatenate(rows, axis=-1) @ self.matrix.T.copy() + self.offset.copy()
        return params | _unpack(vector, self.shapes)


@in_float64
def solve_restrictions(
    function: Callable[[dict[str, Any]], Any],
    values: Mapping[str, np.ndarray],
    labels: Mapping[str, np.ndarray],
    fixed: frozenset[str],
) -> Ties:
    """Solve `function(values) = 0` for the last entries that it involves, never the `fixed`."""
    shapes = {name: value.shape for name, value in values.items()}
    base = np.concatenate([value.ravel() for value in values.values()])
    names = np.concatenate([labels[name].ravel() for name in values])

    def gaps(vector: np.ndarray) -> np.ndarray:
        try:
            parts = jax.tree.leaves(function(_unpack(vector.copy(), shapes)))
        except KeyError as error:
            raise ModelError(f"Restrictions are on {', '.join(values)}, not {error}.") from None
        return np.concatenate([[], *(np.ravel(part) for part in parts)])

    constant = gaps(0 * base)
    slopes = np.array([gaps(unit) - constant for unit in np.eye(len(base))]).T
    probe = np.random.default_rng(0).normal(size=len(base))
    size = np.abs(slopes) @ np.abs(probe) + np.abs(constant)
    if not (np.abs(gaps(probe) - constant - slopes @ probe) <= 1e-8 * size).all():
        raise ModelError("The restrictions must be linear in the parameters.")
    is_fixed = np.isin(names, list(fixed))
    rows = np.column_stack([slopes * ~is_fixed, constant + slopes @ (base * is_fixed)])

    matrix, offset, pivots = np.eye(len(base)), np.zeros(len(base)), _eliminate(rows)
    for column, row in pivots.items():
        matrix[column] -= rows[row, :-1]
        offset[column] = -rows[row, -1]
    involved = names[rows[list(pivots.values()), :-1].any(axis=0)]
    return Ties(shapes, matrix, offset, tuple(names[sorted(pivots)]), frozenset(involved))


def _eliminate(rows: Float[np.ndarray, "restriction entry+1"]) -> dict[int, int]:
    """Gauss-Jordan in place, from the last entry back; the row that solves for each entry."""
    pivots: dict[int, int] = {}
    for row in range(len(rows)):
        if not len(columns := np.flatnonzero(rows[row, :-1])):
            if rows[row, -1]:
                raise ModelError(
                    f"Restriction {row + 1} contradicts the others or the model's form. Drop it."
                )
            continue
        pivots[columns[-1]] = row
        rows[row] /= rows[row, columns[-1]]
        change = np.outer(rows[:, columns[-1]] * (np.arange(len(rows)) != row), rows[row])
        rows[:] = np.where(np.abs(rows - change) > _ROUNDING * np.abs(rows), rows - change, 0)
    return pivots


def _unpack(vector: Any, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
    return {
        name: vector[..., end - np.prod(shape, dtype=int) : end].reshape(*vector.shape[:-1], *shape)
        for (name, shape), end in zip(shapes.items(), ends, strict=True)
    }
