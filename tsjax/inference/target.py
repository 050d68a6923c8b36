"""What estimators climb or sample: a likelihood, perhaps times a prior."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from tsjax.filters.choice import choose
from tsjax.filters.engine import Engine
from tsjax.filters.problem import Observations, conform
from tsjax.filters.routes import Route
from tsjax.inference.spread import take
from tsjax.models import Model
from tsjax.models.joint_prior import JointPrior
from tsjax.models.layout import HostPoint, Layout, Point
from tsjax.programs import Program, Static
from tsjax.statespace import StateSpace
from tsjax.statespace.conversion import System
from tsjax.status import Checked, Status, StatusCode, first_failure, guard_log_density, require

Scalar = Float[Array, ""]
_STATIC = {"static": True}


# Not an Equinox module, whose checks on each copy and method took half of a small model's fit.
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """A pytree whose arrays are all that depends on the data, so new data reuse compiled code.

    *Free* coordinates cover the real line, and are zero at the start. A unit step is about a prior
    standard deviation there or, with no prior, the size of the starting value.

    In a batch of targets, every array has a leading axis.
    """

    model: Model = dataclasses.field(metadata=_STATIC)
    layout: Layout = dataclasses.field(metadata=_STATIC)
    route: Route = dataclasses.field(metadata=_STATIC)
    # NumPy arrays outside compiled code, so that making a target costs no transfer.
    y: Float[Any, "time series"]
    x: Float[Any, "time regressor"] | None
    length: Int[Any, ""]  # of the sample. Any later rows of y and x are padding.
    start: dict[str, Any]  # Every parameter. What is not estimated stays here.
    origin: Float[Any, " estimated"]
    unit: Float[Any, " estimated"]
    prior: JointPrior | None
    firsts: Float[Any, "start estimated"]  # free points to search from; zero, then any others
    # Whether a search may end at a mirror image; or, if it fails, begin again elsewhere.
    reflects: bool = dataclasses.field(metadata=_STATIC)
    may_restart: bool = dataclasses.field(metadata=_STATIC)
    key: UInt32[Any, " word"] | None = None  # its raw data, if the likelihood takes particles
    numbers: Any = None  # Those of the model's `Blueprint`, once it is `uncalibrated`.
    levels: Any = None  # What was taken from each column of y and x: see `centring`.

    @property
    def is_noisy(self) -> bool:
        return self.key is not None

    @property
    def n_particles(self) -> int | None:
        return None if self.route.particles is None else self.route.particles.n_particles

    @property
    def names(self) -> tuple[str, ...]:
        return self.layout.names

    @property
    def n_periods(self) -> int:
        """How many periods of the likelihood have an observation; not for compiled code."""
        return int(np.isfinite(self.y[self.model._presample :]).any(axis=1).sum())

    @property
    def starts_close(self) -> bool:
        """Whether the start is a consistent estimate, so that a search needn't find its scale."""
        return self.model._close_guess is not None

    def by(self, route: Route) -> "Target":
        return dataclasses.replace(self, route=route)

    def uncalibrated(self) -> "Target":
        """For a program, which then serves every calibration. Its model only builds systems."""
        if self.numbers is not None or (blueprint := self.model._blueprint).numbers is None:
            return self
        layout, batch = copy.copy(self.layout), self.origin.shape[:-1]
        layout.parameters = blueprint.structure._parameters
        numbers = jax.tree.map(lambda x: np.broadcast_to(x, (*batch, *x.shape)), blueprint.numbers)
        return dataclasses.replace(self, model=blueprint.structure, layout=layout, numbers=numbers)

    def unpadded(self) -> "Target":
        """For one target, outside compiled code."""
        y, x = take((self.y, self.x), slice(self.length))
        return dataclasses.replace(self, y=y, x=x)

    def params(self, values: Point | HostPoint) -> dict[str, Any]:
        """All the model's parameters, with the estimated entries at `values`."""
        return self.layout.params(values, self.start)

    def build(self, values: Point) -> tuple[System, StatusCode]:
        """The system, and whether the parameters are admissible."""
        # With symbolic zeros for tangents, a parameter may be fixed where it has no derivative.
        params = self.layout.params(values, lax.stop_gradient(self.start))
        model = self.model
        if self.numbers is not None:
            model = model._with_numbers(lax.stop_gradient(self.numbers))
        ssm, built = model._system(params, lax.stop_gradient(self.x))
        inside = require(self.layout.within_walls(params), Status.OUTSIDE_CONSTRAINT)
        return ssm, first_failure(inside, built)

    def system(self, values: Point) -> tuple[StateSpace, Observations, StatusCode]:
        """For an algorithm that needs a linear one."""
        ssm, status = self.build(values)
        return *conform(ssm, lax.stop_gradient(self.y)), status  # type: ignore[arg-type]

    def loglik(self, values: Point) -> Checked:
        if self.model._integrated_loglik is not None:
            integrated = guard_log_density(self.model._integrated_loglik)
            return integrated(self.params(values), self.y, self.x)
        return self._filter(lambda engine: engine.loglik(self.model._presample), values)

    def terms(self, values: Point) -> Float[Array, " time"]:
        return self._filter(lambda engine: engine.terms(self.model._presample), values).value

    def log_density(self, values: Point) -> Scalar:
        """In the model's own parameters; -inf where it fails."""
        value = self.loglik(values).value
        return value if self.prior is None else value + self.prior.log_density(values)

    def constrain(self, free: Point) -> tuple[Point, Scalar]:
        """The values and, with a prior, the log Jacobian determinant up to a constant."""
        position = self.origin + self.unit * free
        if self.prior is None:
            return self.layout.constrain(position, False)
        position, log_decay = self.prior.poles.clip(position)
        values, log_jacobian = self.layout.constrain(position, True)
        return values, log_jacobian + log_decay

    def unconstrain(self, values: HostPoint) -> HostPoint:
        return self.free_at(self.layout.unconstrain(values))

    def unconstrain_draws(self, values: HostPoint, random: np.random.Generator) -> HostPoint:
        """Likewise for draws of the prior or the posterior, which may have rounded onto a pole."""
        assert self.prior is not None
        return self.free_at(self.prior.poles.spread(self.layout.unconstrain(values), random))

    def position(self, free: HostPoint) -> HostPoint:
        """A point in the layout's own coordinates, which don't depend on the start."""
        return np.asarray(self.origin) + np.asarray(self.unit) * free

    def free_at(self, position: HostPoint) -> HostPoint:
        return (position - np.asarray(self.origin)) / np.asarray(self.unit)

    def reflect(self, free: HostPoint, values: HostPoint) -> HostPoint:
        """For a batch that `reflects`, each at a point: `free`, or its admissible mirror image."""
        images = self.layout.values(self.model._reflect(self.params(values)))
        moved = (images != values).any(axis=1)
        if moved.any():
            free = free.copy()
            free[moved] = take(self, moved).unconstrain(images[moved])
        return free

    def free_log_density(self, free: Point, jacobian: Scalar | float) -> Scalar:
        """With `jacobian` 1, the density of the free coordinates; with 0, `log_density`."""
        values, log_jacobian = self.constrain(free)
        if self.prior is None:
            return self.log_density(values)
        return self.log_density(values) + jacobian * log_jacobian

    def _filter(self, run: Callable[[Engine], Checked], values: Point) -> Checked:
        @guard_log_density
        def evaluate(target: Target, values: Point) -> Checked:
            (ssm, built), y = target.build(values), lax.stop_gradient(target.y)
            key = target._key_at(values)
            value, status = run(choose(target.route, ssm, y, key, length=target.length))
            return Checked(value, first_failure(built, status))

        return evaluate(dataclasses.replace(self, prior=None), values)

    def _key_at(self, values: Point) -> PRNGKeyArray | None:
        """Each point has particles of its own, by a hash of its digits.

        The estimate is then a fixed function with independent, unbiased noise. A Metropolis chain
        never proposes a point twice, so on that function it is exactly the particle-marginal chain
        of Andrieu, Doucet and Holenstein (2010), and needs no state beyond its position.
        """
        if self.key is None:
            return None
        digits = jnp.frexp(lax.stop_gradient(values))[0].astype(jnp.float32)
        words, key = (
            lax.bitcast_convert_type(digits, jnp.uint32),
            jax.random.wrap_key_data(self.key),
        )
        return lax.scan(lambda key, word: (jax.random.fold_in(key, word), None), key, words)[0]


def values_at(target: Target, free: HostPoint) -> HostPoint:
    """`Target.constrain` in NumPy, without compiling."""
    return _values.once(Static(target.layout), target.position(free))


@Program
def _values(layout: Static, position: Point) -> Point:
    return layout.value.constrain(position, False)[0]
