"""The engines whose distributions are normal: of a linear system, and of one made linear."""

from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp

from tsjax.errors import require_choice
from tsjax.filters import native_calls
from tsjax.filters.engine import Engine, guarded_terms, require_no_draws
from tsjax.filters.likelihood import route_loglik, route_terms
from tsjax.filters.linearization import linearize
from tsjax.filters.results import Filtered, Forecast, Smoothed
from tsjax.filters.routes import Route
from tsjax.filters.simulation_smoother import draw_linear
from tsjax.filters.smoother import smooth_linear
from tsjax.filters.states import HISTORIES, filter_linear, forecast_linear, with_future
from tsjax.filters.whittle import whittle_terms
from tsjax.statespace import Paths
from tsjax.status import Checked, Status, StatusCode, fill_on_failure, first_failure

Result = TypeVar("Result", Filtered, Forecast, Smoothed, Paths)

# How many axes of each field, after time, are for states; and how many for shocks.
_STATE_AXES = {"mean": 1, "cov": 2, "predicted_mean": 1, "predicted_cov": 2, "lag_cov": 2}
_STATE_AXES_AHEAD = {"state_mean": 1, "state_cov": 2, "states": 1}
_SHOCK_AXES = {"shocks": 1, "shock_cov": 2}


class Linear(Engine):
    route: Route = eqx.field(static=True)

    def loglik(self, presample: int = 0) -> Checked:
        if self.route.method == "whittle":
            return super().loglik(presample)
        return route_loglik(self.route, self.ssm, self.y, presample)

    def terms(self, presample: int = 0) -> Checked:
        if self.route.method == "whittle":
            return whittle_terms(self.ssm, self.y, self.route.band, presample)
        return route_terms(self.route, self.ssm, self.y, presample)

    def filter(self, n_draws: int | None) -> Filtered:
        if native_calls.serves_states(method := self._state_method(n_draws), self.ssm, self.y):
            return native_calls.filter(self.ssm, self.y)
        return filter_linear(method, self.ssm, self.y)

    def smooth(self, n_draws: int | None) -> Smoothed:
        if native_calls.serves_states(method := self._state_method(n_draws), self.ssm, self.y):
            return native_calls.smooth(self.ssm, self.y)
        return smooth_linear(method, self.ssm, self.y)

    def forecast(self, horizon: int, n_draws: int | None) -> Forecast:
        if native_calls.serves_states(method := self._state_method(n_draws), self.ssm, self.y):
            return native_calls.forecast(self.ssm, self.y, horizon)
        return forecast_linear(method, horizon, self.ssm, self.y)

    def draw(self) -> Paths:
        return draw_linear(self.ssm, self.y, self.require_key())

    def draw_ahead(self, horizon: int) -> Paths:
        *arrays, status = draw_linear(self.ssm, with_future(self.y, horizon), self.require_key())
        return Paths._make([*(x[-horizon:] for x in arrays), status])

    def _state_method(self, n_draws: int | None) -> Any:
        require_no_draws(n_draws, "simulate_smoothed")
        require_choice("method for states", self.route.method, HISTORIES)
        return self.route.method


class Linearized(Engine):
    """The extended or the unscented filter."""

    unscented: bool = eqx.field(static=True)

    def terms(self, presample: int = 0) -> Checked:
        return guarded_terms(_terms, self, presample)

    def filter(self, n_draws: int | None) -> Filtered:
        return self._trimmed(self._linear(0).filter(n_draws), _STATE_AXES)

    def smooth(self, n_draws: int | None) -> Smoothed:
        return self._trimmed(self._linear(0).smooth(n_draws), _STATE_AXES)

    def forecast(self, horizon: int, n_draws: int | None) -> Forecast:
        return self._trimmed(self._linear(horizon).forecast(horizon, n_draws), _STATE_AXES_AHEAD)

    def draw(self) -> Paths:
        return self._trimmed(self._linear(0).draw(), _STATE_AXES_AHEAD)

    def draw_ahead(self, horizon: int) -> Paths:
        return self._trimmed(self._linear(horizon).draw_ahead(horizon), _STATE_AXES_AHEAD)

    def _linear(self, horizon: int) -> Linear:
        ssm = linearize(self.ssm, with_future(self.y, horizon), self.unscented)
        ssm = fill_on_failure(ssm, self._status(Status.OK), jnp.nan)
        return Linear(ssm, self.y, self.key, Route("kalman", None))

    def _status(self, later: Any) -> StatusCode:
        return first_failure(self.ssm.status(), jnp.int32(later))

    def _trimmed(self, result: Result, state_axes: dict[str, int]) -> Result:
        """Without the states that aren't reported, and the shocks that stand for curvature."""
        changes: dict[str, Any] = {"status": self._status(result.status)}
        for name in result._fields:
            cuts: list[slice] = [slice(self.ssm.n_states)] * state_axes.get(name, 0)
            cuts += [slice(self.ssm.n_shocks)] * _SHOCK_AXES.get(name, 0)
            if cuts:
                changes[name] = getattr(result, name)[(slice(None), *cuts)]
        return result._replace(**changes)


def _terms(engine: Linearized) -> Checked:
    terms, status = engine._linear(0).terms()
    return Checked(terms, engine._status(status))
