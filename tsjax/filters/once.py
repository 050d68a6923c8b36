"""The filters for work that is done once: NumPy arrays in and out, and no program for each length.

A sample is padded with missing periods to one of a few lengths, which changes nothing that is said
of its own periods. A padded run that fails is repeated without padding, since an explosive system
may overflow in the padding alone.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tsjax.filters import native_calls
from tsjax.filters.choice import choose, takes_particles
from tsjax.filters.decomposition import HistoricalDecomposition, decompose
from tsjax.filters.native_draws import draw_natively
from tsjax.filters.problem import Observations, conform
from tsjax.filters.results import Filtered, Forecast, Smoothed
from tsjax.filters.routes import Route
from tsjax.filters.states import HISTORIES
from tsjax.programs import run_once
from tsjax.programs.padding import extended, padded_horizon, padded_length, padded_periods
from tsjax.statespace import Paths, StateSpace
from tsjax.statespace.conversion import System
from tsjax.statespace.declared_shocks import DeclaredShocks
from tsjax.statespace.enumerable import Enumerable
from tsjax.statespace.system import require_periods, require_system, with_periods
from tsjax.status import Checked

Data = Float[np.ndarray, "time series"]

# Draws go side by side if their covariances hold no more numbers than this, for so many at least.
_NUMBERS_AT_ONCE, _FEWEST_AT_ONCE = 2**21, 16
# The fields that don't begin with time: those that have none, and those with a draw first.
_TIMELESS, _BY_DRAW = ("loglik", "status", "value"), ("draws", "state_draws", "series_draws")


@dataclasses.dataclass(frozen=True)
class Once:
    """The calls of an `Engine`. What varies over time must cover the data and any horizon.

    For `draw` and `draw_ahead` the system and the key have a leading axis, with a path for each.
    """

    route: Route
    ssm: Any
    y: Float[Any, "time series"]
    key: Any = None

    def loglik(self, presample: int = 0) -> Checked:
        return self._through_sample(_call, name="loglik", arguments=(presample,))

    def filter(self, n_draws: int | None = None) -> Filtered:
        if self._is_native(0, n_draws):
            return jax.device_get(native_calls.filter(self.ssm, self.y))
        return self._through_sample(_call, name="filter", arguments=(n_draws,))

    def smooth(self, n_draws: int | None = None) -> Smoothed:
        if self._is_native(0, n_draws):
            return jax.device_get(native_calls.smooth(self.ssm, self.y))
        return self._through_sample(_call, name="smooth", arguments=(n_draws,))

    def draw(self) -> Paths:
        if self._is_native(0, None) and (paths := draw_natively(self.ssm, self.y, self.key, 0)):
            return paths
        return self._through_sample(_call_each, 1, name="draw", arguments=())

    def forecast(self, horizon: int, n_draws: int | None = None) -> Forecast:
        if self._is_native(horizon, n_draws):
            return jax.device_get(native_calls.forecast(self.ssm, self.y, horizon))
        if not (self._is_linear and self._allows_padding):
            return self._ahead(_call, horizon, 0, "forecast", n_draws)
        run = self._with_future(horizon).filter(n_draws)
        if run.status:
            return self._unpadded(
                _call, horizon=horizon, name="forecast", arguments=(horizon, None)
            )
        moments = run.series_mean, run.series_cov, run.predicted_mean, run.predicted_cov
        return Forecast._make([*(x[-horizon:] for x in moments), run.status, None])

    def draw_ahead(self, horizon: int) -> Paths:
        if self._is_native(horizon, None) and (
            paths := draw_natively(self.ssm, self.y, self.key, horizon)
        ):
            return paths
        if self._is_linear:
            return _cut(self._with_future(horizon).draw(), slice(-horizon, None), 1)
        return self._ahead(_call_each, horizon, 1, "draw_ahead")

    def decompose(self, states: bool, declared: DeclaredShocks | None) -> HistoricalDecomposition:
        require_system(self.ssm)
        # Nothing is drawn, so the key's place is free to carry these arrays into the program.
        return dataclasses.replace(self, key=declared)._through_sample(_decompose, states=states)

    @property
    def _is_linear(self) -> bool:
        return isinstance(self.ssm, StateSpace) and self.route.method != "particle"

    @property
    def _allows_padding(self) -> bool:
        """Of the linear filters, only these take gaps anywhere."""
        if not self.y.size or self.y.shape[1:] != (self.ssm.n_series,):
            return False  # So that any complaint is of the data as they were given.
        is_general = self.route.method in HISTORIES and self.route.edges is None
        return isinstance(self.ssm, Enumerable) or (self._is_linear and is_general)

    def _is_native(self, horizon: int, n_draws: int | None) -> bool:
        """Whether a kernel has the states as they are asked for. It takes any length untraced."""
        is_plain = self._is_linear and self._allows_padding and n_draws is None
        if not is_plain or self.ssm.n_periods not in (None, len(self.y) + horizon):
            return False
        return native_calls.serves_states(self.route.method, self.ssm, self.y)

    def _with_future(self, horizon: int) -> "Once":
        return dataclasses.replace(self, y=extended(self.y, np.nan, len(self.y) + horizon))

    def _through_sample(self, function: Callable, batch_axes: int = 0, **options: Any) -> Any:
        if self._allows_padding:
            run = self._padded(function, 0, 0, **options)
            if not run.status.any():
                return _cut(run, slice(len(self.y)), batch_axes)
        return self._unpadded(function, **options)

    def _ahead(
        self, function: Callable, horizon: int, batch_axes: int, name: str, *more: Any
    ) -> Any:
        if self._allows_padding:
            padded = padded_horizon(horizon)
            run = self._padded(function, horizon, padded, name=name, arguments=(padded, *more))
            if not run.status.any():
                return _cut(run, slice(horizon), batch_axes)
        return self._unpadded(function, horizon=horizon, name=name, arguments=(horizon, *more))

    def _padded(self, function: Callable, horizon: int, steps: int, **options: Any) -> Any:
        y, route = self.y, self.route._replace(edges=None)
        require_periods(self.ssm, len(y) + horizon)
        periods = padded_periods(len(y))
        arrays = (
            with_periods(self.ssm, periods + steps),
            extended(y, np.nan),
            self.key,
            len(y),
        )
        return run_once(function, *arrays, route=route, horizon=steps, **options)

    def _unpadded(self, function: Callable, horizon: int = 0, **options: Any) -> Any:
        options |= {"route": self.route, "horizon": horizon}
        if takes_particles(self.route.method, self.ssm):
            # Resampling would turn another order of rounding into other particles.
            function = _compiled_each if function is _call_each else function
            return jax.device_get(
                function(jax.device_put(self.ssm), self.y, self.key, None, **options)
            )
        return run_once(function, self.ssm, self.y, self.key, None, **options)


def _call(
    ssm: System,
    y: Observations,
    key: PRNGKeyArray | None,
    length: Int[Array, ""] | None,
    *,
    route: Route,
    horizon: int,
    name: str,
    arguments: tuple,
) -> Any:
    return getattr(choose(route, ssm, y, key, horizon, length), name)(*arguments)


def _call_each(
    systems: System, y: Observations, keys: PRNGKeyArray, length: Any, **options: Any
) -> Any:
    def call(member: tuple[System, PRNGKeyArray]) -> Any:
        return _call(member[0], y, member[1], length, **options)

    each = len(y) * (systems.n_states + systems.n_shocks) ** 2
    size = math.gcd(len(keys), padded_length(_NUMBERS_AT_ONCE // each, 1))
    if size < _FEWEST_AT_ONCE or takes_particles(options["route"].method, systems):
        return lax.map(call, (systems, keys))
    # By hand, since `batch_size` fails on a result that is empty.
    groups = jax.tree.map(lambda x: x.reshape(len(x) // size, size, *x.shape[1:]), (systems, keys))
    found = lax.map(jax.vmap(call), groups)
    return jax.tree.map(lambda x: x.reshape(len(keys), *x.shape[2:]), found)


_compiled_each = jax.jit(_call_each, static_argnames=("route", "horizon", "name", "arguments"))


def _decompose(
    ssm: StateSpace, y: Observations, declared: Any, length: Any, *, states: bool, **unused: Any
) -> HistoricalDecomposition:
    return decompose(states, *conform(ssm, y), length, declared)


def _cut(result: Any, periods: slice, batch_axes: int) -> Any:
    """Some periods of a result, each of whose arrays has so many axes of a batch first."""
    changes: dict[str, Any] = {}
    for name in result._fields:
        value = getattr(result, name)
        if isinstance(value, Paths):
            changes[name] = _cut(value, periods, batch_axes + 1)
        elif value is not None and name not in _TIMELESS:
            own = slice(periods.stop - 1) if name == "lag_cov" else periods
            changes[name] = value[(*[slice(None)] * (batch_axes + (name in _BY_DRAW)), own)]
    return result._replace(**changes)
