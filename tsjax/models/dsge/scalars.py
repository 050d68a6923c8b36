"""A model's parameters as one vector that knows their names."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float


class Scalars(eqx.Module):
    """With a separate array for each of hundreds of parameters, XLA would compile for minutes."""

    values: Float[Any, " name"]
    names: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, named: Mapping[str, Any], numpy: ModuleType = jnp) -> "Scalars":
        dtype = float if numpy is np else jnp.result_type(float, *named.values())
        return cls(numpy.array(list(named.values()), dtype), tuple(named))

    @property
    def numpy(self) -> ModuleType:
        return np if isinstance(self.values, np.ndarray) else jnp

    def take(self, names: Sequence[str]) -> Float[Any, " name"]:
        """Zero for a name that is absent; the last value of one that was added again."""
        place = {name: i for i, name in enumerate(self.names)}
        places = np.array([place.get(name, len(self.names)) for name in names], int)
        return self.numpy.pad(self.values, (0, 1))[places]

    def plus(self, names: Sequence[str], values: Float[Any, " name"]) -> "Scalars":
        return Scalars(self.numpy.concatenate([self.values, values]), (*self.names, *names))

    def as_dict(self) -> dict[str, Any]:
        return dict(zip(self.names, self.numpy.unstack(self.values), strict=True))
