"""The linear Gaussian state-space system."""

from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.errors import ModelError, require_count
from tsjax.precision import as_float


class Initial(eqx.Module):
    """The distribution of the first period's state, before its observation is seen."""

    kind: Literal["stationary", "known"] = eqx.field(static=True)
    mean: Float[Array, " state"] | None = None
    cov: Float[Array, "state state"] | None = None

    def __check_init__(self) -> None:
        given = [self.mean is not None, self.cov is not None]
        if (self.kind, given) not in (("stationary", [False, False]), ("known", [True, True])):
            raise ModelError("Make a start with Initial.stationary() or Initial.known(mean, cov).")

    @classmethod
    def stationary(cls) -> "Initial":
        """The unconditional distribution that the system itself implies."""
        return cls("stationary")

    @classmethod
    def known(cls, mean: Any, cov: Any) -> "Initial":
        """A normal distribution; `cov` may be singular."""
        return cls("known", as_float(mean, "The initial mean"), as_float(cov, "The initial cov"))


class StateSpace(eqx.Module):
    """A linear Gaussian system, and a pytree of arrays::

        x[t] = state_intercept + transition @ x[t-1] + shock_loading @ e[t],   e[t] ~ N(0, I)
        y[t] = obs_intercept + design @ x[t] + u[t],                           u[t] ~ N(0, obs_cov)

    `obs_cov` and the intercepts default to zero, and `initial` to `Initial.stationary()`.

    `n_lagged` says that only so many states, the first, carry over to the next period. The other
    columns of `transition` are then taken as zero, and the filters work on smaller matrices.
    """

    transition: Float[Array, "state state"]
    shock_loading: Float[Array, "state shock"]
    design: Float[Array, "series state"]
    obs_cov: Float[Array, "series series"]
    state_intercept: Float[Array, " state"]
    obs_intercept: Float[Array, " series"]
    initial: Initial
    n_lagged: int = eqx.field(static=True)

    def __init__(
        self,
        *,
        transition: Any,
        shock_loading: Any,
        design: Any,
        obs_cov: Any = None,
        state_intercept: Any = None,
        obs_intercept: Any = None,
        initial: Initial | None = None,
        n_lagged: int | None = None,
    ) -> None:
        sizes: dict[str, tuple[int, str]] = {}

        def shaped(name: str, values: Any, *axes: str) -> Array:
            if values is None and all(axis in sizes for axis in axes):
                return jnp.zeros([sizes[axis][0] for axis in axes], self.transition.dtype)
            return _check_shape(name, as_float(values, name), axes, sizes)

        self.transition = shaped("transition", transition, "state", "state")
        self.shock_loading = shaped("shock_loading", shock_loading, "state", "shock")
        self.design = shaped("design", design, "series", "state")
        self.obs_cov = shaped("obs_cov", obs_cov, "series", "series")
        self.state_intercept = shaped("state_intercept", state_intercept, "state")
        self.obs_intercept = shaped("obs_intercept", obs_intercept, "series")
        self.n_lagged = self.n_states if n_lagged is None else n_lagged
        require_count("n_lagged", self.n_lagged, least=0, most=self.n_states)
        if self.n_lagged < self.n_states:
            self.transition = self.transition.at[:, self.n_lagged :].set(0)
        self.initial = Initial.stationary() if initial is None else initial
        if not isinstance(self.initial, Initial):
            raise ModelError("initial must be Initial.stationary() or Initial.known(mean, cov).")
        if self.initial.kind == "known":
            shaped("The initial mean", self.initial.mean, "state")
            shaped("The initial cov", self.initial.cov, "state", "state")

    @property
    def n_states(self) -> int:
        return self.transition.shape[-1]

    @property
    def n_shocks(self) -> int:
        return self.shock_loading.shape[-1]

    @property
    def n_series(self) -> int:
        return self.design.shape[-2]


def _check_shape(
    name: str, array: Array, axes: tuple[str, ...], sizes: dict[str, tuple[int, str]]
) -> Array:
    """Hold an array to the axis sizes seen so far, and record in `sizes` those it sets."""
    layout = f"{name} must be [{', '.join(axes)}], but has shape {array.shape}"
    if array.ndim != len(axes):
        fix = "To batch systems, build them under jax.vmap." if array.ndim > len(axes) else ""
        raise ModelError(f"{layout}. {fix or 'Add the missing axis.'}")
    for axis, size in zip(axes, array.shape, strict=True):
        expected, source = sizes.setdefault(axis, (size, name))
        if size != expected:
            raise ModelError(f"{layout}; {source} gives the {axis} axis length {expected}.")
    return array
