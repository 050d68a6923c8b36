"""The linear Gaussian state-space system."""

import copy
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.errors import ModelError, require_count
from tsjax.precision import as_float
from tsjax.statespace.initial import HOW_TO_START, Initial
from tsjax.statespace.process import Process, lengthened

# Each array's axes in one period. The first three set the sizes.
_AXES = {
    "transition": ("state", "state"),
    "shock_loading": ("state", "shock"),
    "design": ("series", "state"),
    "obs_cov": ("series", "series"),
    "obs_shock_loading": ("series", "shock"),
    "state_intercept": ("state",),
    "obs_intercept": ("series",),
}


class StateSpace(eqx.Module):
    """A linear Gaussian system, and a pytree of arrays::

        x[t] = state_intercept + transition @ x[t-1] + shock_loading @ e[t],   e[t] ~ N(0, I)
        y[t] = obs_intercept + design @ x[t] + u[t],                           u[t] ~ N(0, obs_cov)

    `obs_cov` and the intercepts default to zero, and `initial` to `Initial.stationary()`. Any array
    may have a leading time axis, whose entry t is for period t. A regressor is such an intercept.

    Args:
        obs_cov: A vector gives the variances of independent errors, which some filters exploit.
        obs_shock_loading: Adds `obs_shock_loading @ e[t]` to y[t], which correlates the two noises.
        n_lagged: Only so many states, the first, carry over to the next period. The other columns
            of `transition` are then taken as zero, and the filters work on smaller matrices.
    """

    transition: Float[Array, "*time state state"]
    shock_loading: Float[Array, "*time state shock"]
    design: Float[Array, "*time series state"]
    obs_cov: Float[Array, "*time series series"]
    obs_shock_loading: Float[Array, "*time series shock"] | None
    state_intercept: Float[Array, "*time state"]
    obs_intercept: Float[Array, "*time series"]
    initial: Initial
    n_lagged: int = eqx.field(static=True)
    independent_errors: bool = eqx.field(static=True)
    # By name, since shapes can't tell a time axis from the batch axis that vmap returns.
    varying: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        *,
        transition: Any,
        shock_loading: Any,
        design: Any,
        obs_cov: Any = None,
        obs_shock_loading: Any = None,
        state_intercept: Any = None,
        obs_intercept: Any = None,
        initial: Initial | None = None,
        n_lagged: int | None = None,
    ) -> None:
        sizes: dict[str, tuple[int, str]] = {}
        varying = []

        def shaped(name: str, values: Any) -> Array:
            axes = _AXES[name]
            if values is None and all(axis in sizes for axis in axes):
                return jnp.zeros([sizes[axis][0] for axis in axes], self.transition.dtype)
            array = as_float(values, name)
            if array.ndim == len(axes) + 1:
                varying.append(name)
                axes = ("time", *axes)
            return _check_shape(name, array, axes, sizes)

        self.transition = shaped("transition", transition)
        self.shock_loading = shaped("shock_loading", shock_loading)
        self.design = shaped("design", design)
        noise = None if obs_cov is None else as_float(obs_cov, "obs_cov")
        self.independent_errors = noise is not None and noise.ndim == 1
        if noise is not None and self.independent_errors:
            noise = jnp.diag(_check_shape("obs_cov", noise, ("series",), sizes))
        elif noise is not None and noise.ndim == 2 and noise.shape[0] != noise.shape[1]:
            raise ModelError(
                "obs_cov must be [series], [series, series] or [time, series, series], but has "
                f"shape {noise.shape}. For variances that vary, give a diagonal matrix a period."
            )
        self.obs_cov = shaped("obs_cov", noise)
        self.obs_shock_loading = (
            None if obs_shock_loading is None else shaped("obs_shock_loading", obs_shock_loading)
        )
        self.state_intercept = shaped("state_intercept", state_intercept)
        self.obs_intercept = shaped("obs_intercept", obs_intercept)
        self.varying = tuple(varying)
        self.n_lagged = self.n_states if n_lagged is None else n_lagged
        require_count("n_lagged", self.n_lagged, least=0, most=self.n_states)
        if self.n_lagged < self.n_states:
            self.transition = self.transition.at[..., self.n_lagged :].set(0)
        self.initial = _check_start(Initial.stationary() if initial is None else initial, sizes)

    @property
    def n_states(self) -> int:
        return self.transition.shape[-1]

    @property
    def n_shocks(self) -> int:
        return self.shock_loading.shape[-1]

    @property
    def n_series(self) -> int:
        return self.design.shape[-2]

    @property
    def n_periods(self) -> int | None:
        """The length of the time axis, if any array has one."""
        if not self.varying:
            return None
        return getattr(self, self.varying[0]).shape[-1 - len(_AXES[self.varying[0]])]

    @property
    def has_constant_matrices(self) -> bool:
        """Whether nothing varies over time, except perhaps the intercepts."""
        return all(name.endswith("intercept") for name in self.varying)

    def replace(self, **changes: Any) -> "StateSpace":
        """A copy with some of the constructor's arguments changed."""
        arguments = {name: getattr(self, name) for name in (*_AXES, "initial")}
        arguments["n_lagged"] = self.n_lagged if self.n_lagged < self.n_states else None
        if self.independent_errors:
            arguments["obs_cov"] = jnp.diagonal(self.obs_cov)
        return StateSpace(**arguments | changes)

    def at(self, period: int | slice) -> "StateSpace":
        """The constant system of one period, or the system of a stretch. The start is kept."""
        if not self.varying:
            return self
        return self.replace(**{name: getattr(self, name)[period] for name in self.varying})


def with_periods(ssm: Any, periods: int) -> Any:
    """A linear or `Enumerable` system cut short, or with its last period repeated. On the host."""
    if not isinstance(ssm, StateSpace):
        return ssm.with_periods(periods)
    other = copy.copy(ssm)  # The constructor would move every array to a device.
    for name in ssm.varying:
        vars(other)[name] = lengthened(getattr(ssm, name), -1 - len(_AXES[name]), periods)
    return other


def require_system(ssm: Any) -> None:
    """Refuse anything but one linear system."""
    if isinstance(ssm, Process) or hasattr(ssm, "nonlinear_state_space"):
        raise ModelError(
            "This is for linear systems only. A nonlinear one has likelihoods, states, forecasts "
            "and generalized_responses; for anything else, simulate it."
        )
    if hasattr(ssm, "memory"):
        raise ModelError(
            "This needs a finite state, and a long-memory model has none. It has likelihoods, "
            "residuals, forecasts, simulations and a spectrum."
        )
    if not isinstance(ssm, StateSpace):
        raise ModelError(
            f"Expected a StateSpace, not {type(ssm).__name__}. For a model, pass "
            "model.state_space(params), or use ts.evaluate(model, params, data)."
        )
    if ssm.transition.ndim != 2 + ("transition" in ssm.varying):
        raise ModelError("The system is a batch. Map over it with jax.vmap.")


def require_periods(ssm: Any, periods: int) -> None:
    if ssm.n_periods not in (None, periods):
        part = ssm.varying[0] if isinstance(ssm, StateSpace) else "time axis"
        raise ModelError(
            f"The system's {part} covers {ssm.n_periods} periods, but {periods} are needed. Give "
            "one entry for each period of the data and of any forecast."
        )


def require_constant(ssm: Any, purpose: str, *, intercepts_too: bool = False) -> None:
    require_system(ssm)
    if ssm.varying if intercepts_too else not ssm.has_constant_matrices:
        raise ModelError(
            f"{purpose} need a system that doesn't change, but its {', '.join(ssm.varying)} "
            "can vary over time. Take one period's system with ssm.at(period)."
        )


def _check_start(initial: Initial, sizes: dict[str, tuple[int, str]]) -> Initial:
    """The start, with its states spelled out."""
    if not isinstance(initial, Initial):
        raise ModelError(f"initial must be an Initial. {HOW_TO_START}")
    if initial.mean is not None and initial.cov is not None:
        _check_shape("The initial mean", initial.mean, ("state",), sizes)
        _check_shape("The initial cov", initial.cov, ("state", "state"), sizes)
    count = sizes["state"][0]
    if initial.directions is not None:
        if initial.mean is None:
            raise ModelError("A start that is diffuse along directions needs a mean and a cov.")
        _check_shape("directions", initial.directions, ("state", "free"), sizes)
        return initial if initial.n_free else Initial("known", initial.mean, initial.cov)
    states = tuple(range(count)) if initial.states is None else initial.states
    if not all(0 <= state < count for state in states):
        raise ModelError(
            f"The {initial.kind} states must be positions from 0 to {count - 1}, not {states}."
        )
    proper = "stationary" if initial.mean is None else "known"
    return Initial(initial.kind if states else proper, initial.mean, initial.cov, states)  # type: ignore[arg-type]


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
