"""The priors of many parameters as one density."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.models.constraints import Box
from tsjax.models.poles import Poles
from tsjax.models.priors import ArrayPrior, Dirichlet, InverseWishart, Prior

AnyPrior = Prior | Sequence[Prior] | ArrayPrior


def priors_by_entry(name: str, prior: Any, labels: np.ndarray) -> dict[str, Prior | ArrayPrior]:
    """The prior that covers each entry of a parameter. One prior serves them all."""
    priors = np.empty(labels.shape, object)
    if isinstance(prior, Prior | ArrayPrior):
        priors.fill(prior)
    elif isinstance(prior, list | tuple) and np.array(prior, object).shape == labels.shape:
        priors[...] = np.array(prior, object)
    if isinstance(prior, Dirichlet):
        if prior.concentration[..., 1:].shape != labels.shape:
            raise ModelError(f"A Dirichlet prior needs one more column than '{name}' has.")
    elif isinstance(prior, InverseWishart):
        if prior.scale.shape != labels.shape or (labels != labels.T).any():
            raise ModelError(
                f"For an inverse Wishart prior, '{name}' needs the shape of its scale and the "
                "constraint ts.Covariance()."
            )
    elif not all(isinstance(entry, Prior) for entry in priors.flat):
        raise ModelError(
            f"For '{name}', expected something like ts.priors.Normal(0, 1), or a list with one "
            f"for each entry, not {prior!r}."
        )
    return dict(zip(labels.flat, priors.flat, strict=True))


class JointPrior(eqx.Module):
    """Independent priors on the entries of a vector, stacked so that a family is one operation.

    A pytree, so that compiled code serves priors that differ only in their numbers.
    """

    parts: tuple[Prior | ArrayPrior, ...]
    positions: tuple[Any, ...]
    poles: Poles

    def __init__(
        self,
        priors: Mapping[str, Prior | ArrayPrior],
        positions: Mapping[str, np.ndarray],
        box: Box,
    ) -> None:
        """`priors` follows the vector's entries, and `positions` says where each parameter is."""
        listed = list(priors.values())
        families: dict[type, list[int]] = {}
        for i, prior in enumerate(listed):
            if isinstance(prior, Prior):
                families.setdefault(type(prior), []).append(i)
        parts = [
            (jax.tree.map(lambda *x: np.array(x), *(listed[i] for i in members)), np.array(members))
            for members in families.values()
        ]
        for name, places in positions.items():
            if isinstance(prior := listed[places.max()], ArrayPrior):
                if (places < 0).any():
                    raise ModelError(
                        f"Its prior covers the whole of '{name}', so fix all of it or none."
                    )
                parts.append((prior, places))
        self.poles = Poles.of(listed, box)
        self.parts = tuple(prior for prior, _ in parts)
        self.positions = tuple(places for _, places in parts)

    def log_density(self, values: Float[Array, " entry"]) -> Float[Array, ""]:
        pairs = zip(self.parts, self.positions, strict=True)
        start = jnp.zeros((), values.dtype)
        return sum((prior.log_density(values[places]).sum() for prior, places in pairs), start)
