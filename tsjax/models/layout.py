"""The entries that are estimated, as one vector, and the map onto them from free coordinates."""

import functools
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tsjax.errors import ModelError
from tsjax.linalg.factors import invert
from tsjax.models.constraints import Box, Interval, Positive
from tsjax.models.joint_prior import AnyPrior, JointPrior, priors_by_entry
from tsjax.models.matrix_constraints import Covariance, JointConstraint, Region
from tsjax.models.parameters import Parameters, Values
from tsjax.models.priors import Prior
from tsjax.programs import Program, Static

Point = Float[Array, " estimated"]
HostPoint = Float[np.ndarray, " estimated"]
Constraints = Mapping[str, Interval | JointConstraint | Region]
# Many points are mapped so many at a time, so that their number traces nothing new.
_FEW_POINTS, _MANY_POINTS = 16, 256


class Block(NamedTuple):
    """A jointly constrained parameter whose entries are all estimated."""

    name: str
    constraint: JointConstraint
    places: np.ndarray  # of each entry in the vector; a symmetric matrix repeats them

    @property
    def distinct(self) -> np.ndarray:
        return self.flatten(self.places)

    def flatten(self, array: Any) -> Any:
        """The distinct entries of an array of the parameter's shape."""
        if isinstance(self.constraint, Covariance):
            return array[..., *np.tril_indices(len(self.places))]
        return array.reshape(*array.shape[: array.ndim - self.places.ndim], -1)

    def constrain(self, free: Float[Array, " distinct"]) -> Float[Array, " distinct"]:
        return self.flatten(self.constraint.constrain(free[self._spread]))

    def values_at(self, free: Float[np.ndarray, "point distinct"]) -> np.ndarray:
        """`constrain` for several points, outside compiled code."""
        constrain = functools.partial(_constrain_each.once, Static(self.constraint))
        return self.flatten(at_each_point(constrain, free[:, self._spread]))

    @property
    def _spread(self) -> np.ndarray:
        return np.argmax(self.places[..., None] == self.distinct, axis=-1)


class Layout:
    """Hashable, so that compiled code is reused whenever the same entries are estimated.

    A joint constraint with some entries fixed, or bounded by their priors, has no map of its own.
    It is then a wall, outside which `contains` is false.
    """

    def __init__(
        self,
        parameters: Parameters,
        constraints: Constraints,
        names: Sequence[str],
        priors: Mapping[str, Any],
    ) -> None:
        """`priors` is by entry, and confines each to its support."""
        self.parameters, self.names = parameters, tuple(names)
        self.positions = parameters.positions(names)
        self.blocks: list[Block] = []
        self.walls: dict[str, JointConstraint | Region] = {
            name: kind for name, kind in constraints.items() if isinstance(kind, Region)
        }
        intervals = [Interval()] * len(names)
        for name, places in self.positions.items():
            constraint = constraints.get(name, Interval())
            is_whole = (places >= 0).all() and all(
                _support(priors.get(names[i])) == Interval() for i in places.flat
            )
            if isinstance(constraint, JointConstraint) and is_whole:
                self.blocks.append(Block(name, constraint, places))
                continue
            if isinstance(constraint, JointConstraint):
                self.walls[name] = constraint
            for index, place in np.ndenumerate(places):
                if place >= 0:
                    own = _entry_interval(constraint, index)
                    intervals[place] = _within_support(names[place], own, priors.get(names[place]))
        self.intervals, self.box = tuple(intervals), Box(intervals)
        self.joint = self.walls | {block.name: block.constraint for block in self.blocks}

    @classmethod
    def with_priors(
        cls,
        parameters: Parameters,
        constraints: Constraints,
        by_entry: Mapping[str, Any],
    ) -> tuple["Layout", JointPrior]:
        """The layout of the entries that have these priors, and their joint prior."""
        layout = cls(parameters, constraints, list(by_entry), by_entry)
        return layout, JointPrior(by_entry, layout.positions, layout.box)

    def __hash__(self) -> int:
        return hash((self.parameters, self.names))

    def __eq__(self, other: object) -> bool:
        fields = "parameters", "names", "intervals", "joint"
        return self is other or all(getattr(self, x) == getattr(other, x, None) for x in fields)

    @functools.cached_property
    def is_bounded(self) -> Bool[np.ndarray, " estimated"]:
        """Which free coordinates have a natural unit, because they are logarithms or the like."""
        bounded = np.isfinite(self.box.lower) | np.isfinite(self.box.upper)
        for _, constraint, places in self.blocks:
            bounded[places] = np.isfinite(constraint.extremes(np.zeros(places.shape))[0])
        return bounded

    def params(self, values: Any, held: Mapping[str, Any]) -> dict[str, Any]:
        """All the parameters, with `values` for the estimated entries. NumPy stays NumPy.

        Like `values` and `unconstrain`, this allows leading axes.
        """
        where = np.where if isinstance(values, np.ndarray) else jnp.where
        params = {name: held[name] for name in self.parameters.values}
        for name, places in self.positions.items():
            own = values[..., places if places.ndim else int(places)]
            params[name] = own if (places >= 0).all() else where(places >= 0, own, held[name])
        return params if self.parameters.ties is None else self.parameters.ties.apply(params)

    def values(self, params: Values) -> HostPoint:
        parts = [np.asarray(params[name])[..., x >= 0] for name, x in self.positions.items()]
        values = np.empty((*np.broadcast_shapes(*(x.shape[:-1] for x in parts)), len(self.names)))
        for part, places in zip(parts, self.positions.values(), strict=True):
            values[..., places[places >= 0]] = part
        return values

    def contains(self, values: Point, params: Mapping[str, Array]) -> Bool[Array, ""]:
        inside = self.box.contains(values).all() & self.within_walls(params)
        for name, constraint, _ in self.blocks:
            inside &= constraint.contains(params[name])
        return inside

    def within_walls(self, params: Mapping[str, Array]) -> Bool[Array, ""]:
        return jnp.array([admits(kind, name, params) for name, kind in self.walls.items()]).all()

    def constrain(self, free: Point, with_jacobian: bool) -> tuple[Point, Float[Array, ""]]:
        """The values and, if it is wanted, the log of the map's Jacobian determinant."""
        values, log_jacobian = self.box.constrain(free)
        for block in self.blocks:
            own = free[block.distinct]
            values = values.at[block.distinct].set(block.constrain(own), unique_indices=True)
            if with_jacobian:
                log_jacobian += invert(jax.jacfwd(block.constrain)(own))[1]
        return values, log_jacobian

    def unconstrain(self, values: HostPoint) -> HostPoint:
        """The inverse of `constrain`; not finite for what is not strictly inside."""
        free = self.box.unconstrain(values)
        for block in self.blocks:
            unconstrain = functools.partial(_unconstrain_each.once, Static(block.constraint))
            own = values[..., block.places].reshape(-1, *block.places.shape)
            own = block.flatten(at_each_point(unconstrain, own))
            free[..., block.distinct] = own.reshape(*free.shape[:-1], -1)
        return free


def admits(
    constraint: JointConstraint | Region, name: str, params: Mapping[str, Array]
) -> Bool[Array, ""]:
    return constraint.contains(params if isinstance(constraint, Region) else params[name])  # type: ignore[arg-type]


def at_each_point(function: Callable[[Any], Array], points: Any) -> np.ndarray:
    """Run a batched program over any number of points, on one of two batch sizes."""
    count = len(jax.tree.leaves(points)[0])
    size = _FEW_POINTS if count <= _FEW_POINTS else _MANY_POINTS
    chunks = (np.arange(first, first + size) % count for first in range(0, count, size))
    results = [function(jax.tree.map(operator.itemgetter(rows), points)) for rows in chunks]
    return np.concatenate(results)[:count]


def entry_priors(
    parameters: Parameters, priors: Mapping[str, AnyPrior], fixed: Collection[str]
) -> dict[str, Any]:
    """The prior of each entry that has one and isn't fixed."""
    by_entry: dict[str, Any] = {}
    # An entry's own prior goes on top of its parameter's.
    for name, prior in sorted(priors.items(), key=lambda item: item[0] not in parameters.labels):
        is_whole = parameters.owner(name) == name
        labels = (
            parameters.labels[name] if is_whole else np.array(parameters.entries([name])[0], object)
        )
        by_entry |= priors_by_entry(name, prior, labels)
    return {label: prior for label, prior in by_entry.items() if label not in fixed}


def _entry_interval(
    constraint: Interval | JointConstraint | Region, index: tuple[int, ...]
) -> Interval:
    if isinstance(constraint, Interval):
        return constraint
    return Positive() if isinstance(constraint, Covariance) and index[0] == index[1] else Interval()


def _support(prior: Any) -> Interval:
    return Interval(prior.lower, prior.upper) if isinstance(prior, Prior) else Interval()


def _within_support(label: str, interval: Interval, prior: Any) -> Interval:
    support = _support(prior)
    try:
        return interval & support
    except ModelError:
        raise ModelError(
            f"The bounds of '{label}', {interval}, leave nothing of its prior's support, "
            f"{support}. Widen them."
        ) from None


@Program
def _constrain_each(constraint: Static, free: Array) -> Array:
    return jax.vmap(constraint.value.constrain)(free)


@Program
def _unconstrain_each(constraint: Static, values: Array) -> Array:
    return jax.vmap(constraint.value.unconstrain)(values)
