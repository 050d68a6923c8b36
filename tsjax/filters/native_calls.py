"""A linear system's likelihood, states and forecasts as single calls of native kernels.

A kernel takes the system's arrays as they are. It checks them, finds the start and the gaps, and
chooses its filter, all at run time.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax import native
from tsjax.filters.problem import Observations
from tsjax.filters.results import Filtered, Forecast, Smoothed
from tsjax.filters.routes import Route
from tsjax.filters.smoother import smooth_linear
from tsjax.filters.states import filter_linear, forecast_linear
from tsjax.statespace import StateSpace
from tsjax.statespace.forms import with_independent_noises
from tsjax.status import Checked, Status

Definition = Callable[[StateSpace, Observations], Any]

# In the order of `Method` and `StartKind` in the kernels' source.
_METHODS = ("auto", "kalman", "augmented_steady_state")
_STARTS = ("stationary", "known", "diffuse", "unknown")
_ABSENT = np.zeros((0, 0))


def serves(route: Route, ssm: StateSpace, y: Observations) -> bool:
    """Whether the kernels have the likelihood by this route."""
    return would_serve(route) and native.accepts(ssm, y)


def would_serve(route: Route) -> bool:
    """The same for any linear system of the default floating-point type."""
    return route.method in _METHODS and not route.revealed and native.is_active()


def serves_states(method: str, ssm: StateSpace, y: Observations) -> bool:
    """Whether they have the filtered, smoothed and forecast states by this method."""
    return method in ("auto", "kalman") and native.accepts(ssm, y)


def loglik(
    route: Route, ssm: StateSpace, y: Observations, presample: int, definition: Definition
) -> Checked:
    """With a native gradient, which has native derivatives too."""
    packed, own = _Packed(_for_likelihood(ssm), y), (_METHODS.index(route.method), presample)

    def portable_score(ssm: StateSpace, y: Observations) -> list:
        (value, status), gradient = jax.value_and_grad(definition, (0, 1), has_aux=True)(ssm, y)
        return [value, *_Packed(*gradient).operands, status]

    shapes = [(), *(x.shape for x in packed.operands)]
    score = packed.kernel("score", portable_score, shapes, own, has_tangent=True)

    def by_score(primals: Sequence[Array], tangents: Sequence[Array | None]) -> tuple:
        value, *gradient, status = score(*primals)
        *of_system, of_data = tangents
        if of_data is not None:  # That of a missing value may be NaN too.
            of_data = jnp.where(jnp.isnan(primals[-1]), 0, of_data)
        pairs = zip(gradient, [*of_system, of_data], strict=True)
        change = functools.reduce(jnp.add, [jnp.vdot(x, dx) for x, dx in pairs if dx is not None])
        return (value, status), [jnp.where(status == Status.OK, change, 0)]

    return Checked(*packed.kernel("loglik", definition, [()], own, jvp=by_score)(*packed.operands))


def terms(route: Route, ssm: StateSpace, y: Observations, definition: Definition) -> Checked:
    """With native derivatives in forward mode."""
    packed, own = _Packed(_for_likelihood(ssm), y), (_METHODS.index(route.method), 0)
    kernel = packed.kernel("terms", definition, [(len(y),)], own, has_tangent=True)
    return Checked(*kernel(*packed.operands))


def filter(ssm: StateSpace, y: Observations) -> Filtered:
    states, series = (_moments(len(y), size) for size in (ssm.n_states, ssm.n_series))
    packed, shapes = _Packed(ssm, y), [*states, *states, *series, y.shape, ()]
    kernel = packed.kernel("filter", functools.partial(filter_linear, "kalman"), shapes)
    return Filtered(*kernel(*packed.operands))


def forecast(ssm: StateSpace, y: Observations, horizon: int) -> Forecast:
    shapes = [*_moments(horizon, ssm.n_series), *_moments(horizon, ssm.n_states)]
    packed, definition = _Packed(ssm, y), functools.partial(forecast_linear, "kalman", horizon)
    return Forecast(*packed.kernel("forecast", definition, shapes, (horizon, 0))(*packed.operands))


def smooth(ssm: StateSpace, y: Observations) -> Smoothed:
    n, series = ssm.n_states, _moments(len(y), ssm.n_series)
    shapes = [*_moments(len(y), n), (len(y) - 1, n, n), *_moments(len(y), ssm.n_shocks)]
    packed, definition = _Packed(ssm, y), functools.partial(smooth_linear, "kalman")
    kernel = packed.kernel("smooth", definition, [*shapes, *series, *series])
    return Smoothed(*kernel(*packed.operands))


class _Packed:
    """A system and its data, as `read_system` in the kernels' source takes them."""

    def __init__(self, ssm: StateSpace, y: Observations) -> None:
        leaves, self._structure = jax.tree.flatten((ssm, y), is_leaf=lambda x: x is None)
        self._is_given = [x is not None for x in leaves]
        self.operands = [_ABSENT if x is None else x for x in leaves]
        self._options = (
            _STARTS.index(ssm.initial.kind),
            ssm.n_lagged,
            ssm.independent_errors,
            ssm.obs_shock_loading is not None,
            ssm.initial.mean is not None,
            *(ssm.initial.states or ()),
        )

    def kernel(
        self,
        name: str,
        definition: Definition,
        shapes: Sequence[tuple[int, ...]],
        own_options: tuple[int, int] = (0, 0),
        **derivatives: Any,
    ) -> native.Kernel:
        # A kernel outlives the trace, and so must not hold its operands.
        unpacked = functools.partial(_unpacked, definition, self._structure, self._is_given)
        return native.Kernel(name, unpacked, shapes, own_options + self._options, **derivatives)


def _unpacked(definition: Definition, structure: Any, is_given: list[bool], *operands: Any) -> Any:
    pairs = zip(operands, is_given, strict=True)
    return definition(*structure.unflatten(jnp.asarray(x) if given else None for x, given in pairs))


def _for_likelihood(ssm: StateSpace) -> StateSpace:
    return ssm if ssm.initial.kind == "stationary" else with_independent_noises(ssm)


def _moments(periods: int, size: int) -> list[tuple[int, ...]]:
    """The shapes of a mean and a covariance."""
    return [(periods, size), (periods, size, size)]
