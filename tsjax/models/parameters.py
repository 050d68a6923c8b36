"""Named parameters, each a number or an array, and the labels of their entries."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError, suggest
from tsjax.models.ties import Ties
from tsjax.precision import as_float, as_operand
from tsjax.programs import ByContent

Params = Mapping[str, Any]
Values = dict[str, Any]  # Floats and NumPy arrays.
Vector = Float[Array, " parameter"]


class Parameters(ByContent):
    """An entry of an array has a label such as "beta[2]", or "loadings[gdp,factor1]".

    Args:
        axes: For a vector, a name for each entry; for other arrays, such a list for each axis.
        symmetric: Matrices whose entries above the diagonal are those below it.
        ties: Entries that estimation sets from others.
    """

    def __init__(
        self,
        values: Params,
        axes: Mapping[str, Sequence],
        symmetric: Collection[str],
        ties: Ties | None = None,
    ) -> None:
        self.values = {name: _numbers(name, value) for name, value in _as_dict(values).items()}
        self.symmetric, self.ties, axes = list(symmetric), ties, self.known(axes)
        self.labels = {
            name: entry_labels(name, np.shape(value), axes.get(name), name in symmetric)
            for name, value in self.values.items()
        }
        self.axes = {
            name: [list(map(str, x)) if self.labels[name].ndim > 1 else str(x) for x in given]
            for name, given in axes.items()
        }
        self._owners = {label: name for name, x in self.labels.items() for label in x.flat}
        # An entry above the diagonal of a symmetric matrix goes by the label of its twin.
        self._twins: dict[str, str] = {}
        for name in self.labels.keys() & symmetric:
            own = entry_labels(name, self.labels[name].shape, axes.get(name), False)
            self._twins |= dict(zip(own.flat, self.labels[name].flat, strict=True))

    def axis_labels(self, name: str) -> Sequence[Sequence]:
        """Along each axis of a parameter, the names or else the numbers of its entries."""
        shape = self.labels[name].shape
        if name not in self.axes or not shape:
            return list(map(range, shape))
        return self.axes[name] if len(shape) > 1 else [self.axes[name]]

    def known(self, named: Params) -> dict[str, Any]:
        """`named` as a dict, if every key is a parameter."""
        named = _as_dict(named)
        for name in named:
            if name not in self.values:
                raise ModelError(f"Unknown parameter '{name}'.{suggest(str(name), self.values)}")
        return named

    def owner(self, label: str) -> str:
        """The parameter that a name or an entry's label refers to."""
        label = self._twins.get(label, label)
        if label not in self.values and label not in self._owners:
            near = suggest(str(label), [*self.values, *self._owners])
            raise ModelError(f"Unknown parameter '{label}'.{near}")
        return self._owners.get(label, label)

    def entries(self, names: Iterable[str]) -> list[str]:
        """The labels of the distinct entries of some parameters, or of single entries."""
        labels = (
            self.labels[x].flat if self.owner(x) == x else [self._twins.get(x, x)] for x in names
        )
        return list(dict.fromkeys(itertools.chain.from_iterable(labels)))

    def assign(self, base: Values, changes: Params) -> Values:
        """A copy of `base` with new values for some parameters, or for single entries.

        The arrays in `base` may have leading axes.
        """
        values = {name: _numbers(name, value) for name, value in base.items()}
        for label, value in _as_dict(changes).items():
            name, value = self.owner(label), _numbers(label, value)
            if name == label:
                self._require_shape(name, np.shape(value))
                values[name] = value
            elif np.ndim(value):
                raise ModelError(f"'{label}' is one entry, so give it one number.")
            else:
                values[name][..., self.labels[name] == self._twins.get(label, label)] = value
        return values

    def require_finite(self, **arguments: Params | None) -> None:
        """Refuse NaN or infinity in these arguments of a call, by the entry's name."""
        for argument, given in arguments.items():
            if given is None or not hasattr(given, "keys"):  # The wrong type is refused later.
                continue
            values = self.by_entry(self.assign(self.values, given))
            for label in self.entries(given.keys()):
                if not np.isfinite(values[label]):
                    raise ModelError(
                        f"{argument}= gives '{label}' the value {values[label]}. Give it a finite "
                        "number, or leave it out; single entries go by their labels."
                    )

    def by_entry(self, values: Values) -> dict[str, float]:
        pairs = (
            zip(self.labels[name].flat, np.ravel(x), strict=True) for name, x in values.items()
        )
        return dict(itertools.chain.from_iterable(pairs))

    def positions(self, labels: Sequence[str]) -> dict[str, np.ndarray]:
        """For each parameter with an entry in `labels`: each entry's place there, or -1."""
        place = {label: i for i, label in enumerate(labels)}
        find = np.vectorize(lambda label: place.get(label, -1), otypes=[int])
        return {name: find(self.labels[name]) for name in dict.fromkeys(map(self.owner, labels))}

    def pack(self, params: Params) -> Vector:
        """Every parameter in one vector, which is far cheaper than a dict to pass to XLA."""
        return as_float(self.operand(params), "Each parameter")

    def operand(self, params: Params) -> Vector:
        """`pack` for a program's argument: in NumPy, unless some value is in JAX."""
        values = self.values | (given := self.known(params))
        if all(isinstance(x, float) for x in (*values.values(), *self.values.values())):
            return as_operand(list(values.values()), "The parameter values", given)
        arrays = jnp if any(isinstance(x, jax.Array) for x in jax.tree.leaves(values)) else np
        parts = {name: arrays.asarray(value) for name, value in values.items()}
        for name, part in parts.items():
            self._require_shape(name, part.shape)
        vector = arrays.concatenate([x.ravel() for x in parts.values()])
        return as_operand(vector, "Each parameter", given)

    def unpack(self, vector: Vector) -> dict[str, Array]:
        ends = np.cumsum([labels.size for labels in self.labels.values()], dtype=int)
        # The gradient of one split is one concatenation; that of many slices is as many sums.
        parts = (np if isinstance(vector, np.ndarray) else jnp).split(vector, ends[:-1])
        pairs = zip(self.labels.items(), parts, strict=False)
        return {name: part.reshape(labels.shape) for (name, labels), part in pairs}

    def _require_shape(self, name: str, shape: tuple[int, ...]) -> None:
        if shape != (expected := self.labels[name].shape):
            wanted = f"have shape {expected}" if expected else "be a scalar"
            raise ModelError(
                f"Parameter '{name}' must {wanted}, but has shape {shape}. To evaluate many "
                "values, use jax.vmap."
            )


def _as_dict(named: Params) -> dict[str, Any]:
    if not hasattr(named, "keys"):
        raise ModelError(f"Expected a dict keyed by parameter, not {type(named).__name__}.")
    return dict(named)


def _numbers(name: str, value: Any) -> Any:
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, float)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"Parameter '{name}' must be a number or an array of them, not {value!r}."
        ) from error
    return array if array.ndim else float(array)


def entry_labels(
    name: str, shape: tuple[int, ...], axes: Sequence | None, symmetric: bool
) -> np.ndarray:
    if not shape:
        return np.array(name, object)
    axes = [range(n) for n in shape] if axes is None else [axes] if len(shape) == 1 else axes
    if tuple(len(set(map(str, axis))) for axis in axes) != shape:
        raise ModelError(f"The labels of '{name}' must be distinct, and fit its shape {shape}.")
    labels = [f"{name}[{','.join(map(str, entry))}]" for entry in itertools.product(*axes)]
    array = np.array(labels, object).reshape(shape)
    is_square = len(shape) == 2 and shape[0] == shape[1]
    return (
        np.where(np.tri(shape[0], dtype=bool), array, array.T) if symmetric and is_square else array
    )
