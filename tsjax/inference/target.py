"""The posterior density, in the model's parameters and in unconstrained coordinates."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.filters import Method
from tsjax.filters.likelihood import choose_method
from tsjax.models import Interval, Model
from tsjax.models.constraints import Box

Point = Float[Array, " estimated"]
HostPoint = Float[np.ndarray, " estimated"]


class Target(eqx.Module):
    """Prior times likelihood, over the parameters that have a prior.

    A pytree whose one array is the data, so new data of the same shape reuse compiled code.
    *Free* coordinates cover the real line, are zero at the start, and are scaled so that a unit
    step is about one prior standard deviation there. Optimisers then needn't know the units.
    """

    model: Model = eqx.field(static=True)
    method: Method = eqx.field(static=True)
    y: Float[Array, "time series"]

    def __init__(self, model: Model, y: Float[np.ndarray, "time series"]) -> None:
        self.model, self.method, self.y = model, choose_method("auto", y), jnp.asarray(y)
        if not model.priors:
            raise ModelError(
                "No parameter has a prior. Give priors in the model file's estimated_params "
                "block, or with ts.Model(priors=...)."
            )
        if lacking := [name for name in model.estimated if name not in model.priors]:
            raise ModelError(
                f"No prior for the estimated {', '.join(lacking)}. Add a prior for each, or stop "
                "estimating it."
            )
        for name, interval in self._intervals().items():
            if not interval.lower < model.start[name] < interval.upper:
                raise ModelError(
                    f"'{name}' starts at {model.start[name]:g}, which is not strictly inside its "
                    f"prior's support and its bounds, {interval}. Give it a starting value inside."
                )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.model.priors)

    @property
    def box(self) -> Box:
        return Box(list(self._intervals().values()))

    def params(self, values: Point | HostPoint) -> dict:
        """All the model's parameters, with the estimated ones at `values`."""
        return self.model.start | dict(zip(self.names, values, strict=True))

    def log_density(self, values: Point) -> Float[Array, ""]:
        """In the model's own parameters; -inf where it fails."""
        params = self.params(values)
        return self.model.loglik(params, self.y, method=self.method) + self.model.log_prior(params)

    def constrain(self, free: Point) -> tuple[Point, Float[Array, ""]]:
        """The parameter values, and the log Jacobian determinant up to a constant."""
        box, start = self.box, np.array([self.model.start[name] for name in self.names])
        stds = np.array([prior.std for prior in self.model.priors.values()])
        # Near a bound, a unit step of the box's map covers about the distance to that bound.
        distance = box.distance(start)
        bounded = np.isfinite(distance)
        scale = np.where(bounded, np.minimum(1, stds / np.where(bounded, distance, 1)), stds)
        return box.constrain(box.unconstrain(start) + scale * free)

    def free_log_density(self, free: Point, jacobian: Float[Array, ""] | float) -> Float[Array, ""]:
        """With `jacobian` 1, the density of the free coordinates; with 0, `log_density`."""
        values, log_jacobian = self.constrain(free)
        return self.log_density(values) + jacobian * log_jacobian

    def _intervals(self) -> dict[str, Interval]:
        intervals, constraints = {}, self.model.constraints
        for name, prior in self.model.priors.items():
            support = Interval(prior.lower, prior.upper)
            try:
                intervals[name] = support & constraints.get(name, support)
            except ModelError:
                raise ModelError(
                    f"The bounds of '{name}', {constraints[name]}, leave nothing of its prior's "
                    f"support, {support}. Widen them."
                ) from None
        return intervals


@jax.jit
def free_value_and_gradient(
    target: Target, free: Point, jacobian: Float[Array, ""] | float
) -> tuple[Float[Array, ""], Point]:
    """The one compiled gradient that mode finding, preconditioning and starting a chain share."""
    return jax.value_and_grad(target.free_log_density)(free, jacobian)
