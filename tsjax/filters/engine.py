"""A system with its data and its filter. Each kind of filter is a subclass."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tsjax.errors import TsjaxError
from tsjax.filters.problem import Observations
from tsjax.filters.results import Filtered, Forecast, Smoothed
from tsjax.filters.summaries import equal_moments
from tsjax.statespace import Paths
from tsjax.status import Checked, StatusCode, first_failure, guard_log_density


class Engine(eqx.Module):
    """`n_draws` is None for a filter's own default. The first `presample` periods add no terms."""

    ssm: Any
    y: Observations
    key: PRNGKeyArray | None

    def loglik(self, presample: int = 0) -> Checked:
        return summed(self.terms(presample))

    @abc.abstractmethod
    def terms(self, presample: int = 0) -> Checked: ...

    @abc.abstractmethod
    def filter(self, n_draws: int | None) -> Filtered: ...

    @abc.abstractmethod
    def smooth(self, n_draws: int | None) -> Smoothed: ...

    @abc.abstractmethod
    def forecast(self, horizon: int, n_draws: int | None) -> Forecast: ...

    @abc.abstractmethod
    def draw(self) -> Paths:
        """One path through the sample, given the data."""

    @abc.abstractmethod
    def draw_ahead(self, horizon: int) -> Paths:
        """One path of the periods after it."""

    def require_key(self) -> PRNGKeyArray:
        if self.key is None:
            raise TsjaxError("This takes random draws. Pass a key, such as key=jax.random.key(0).")
        return self.key


class ProcessEngine(Engine):
    """For a `Process`, whose future is simulated from draws of its last state."""

    @abc.abstractmethod
    def last_states(self, count: int) -> tuple[Float[Array, "draw whole"], StatusCode]: ...

    @property
    def n_periods(self) -> Int[Any, ""]:
        """The length of the sample, which a forecast follows."""
        return len(self.y)

    def forecast(self, horizon: int, n_draws: int | None) -> Forecast:
        self.require_key()
        return _forecast(self, horizon, n_draws or 10_000)

    def draw(self) -> Paths:
        return jax.tree.map(lambda x: x[0], self.smooth(1).draws)

    def draw_ahead(self, horizon: int) -> Paths:
        return jax.tree.map(lambda x: x[0], self.forecast(horizon, 1).draws)

    def _closed_forms(self, periods: Int[Array, " horizon"]) -> tuple[Array | float, ...]:
        """The four moments of a `Forecast`, with NaN where there is none."""
        return (jnp.nan,) * 4


@jax.jit(static_argnums=(1, 2))
def _forecast(engine: ProcessEngine, horizon: int, count: int) -> Forecast:
    ssm, periods = engine.ssm, engine.n_periods + jnp.arange(horizon)
    starts, status = engine.last_states(count)

    def path(start: Array, key: PRNGKeyArray) -> Paths:
        keys = jax.random.split(key, 3)
        shocks = ssm.draw_shocks(keys[0], (horizon,))
        states = ssm.follow(start, shocks, keys[1], periods)
        series = ssm.observe_each(states, keys[2], periods)
        return Paths.checked(series, states[:, : ssm.n_states], shocks, status)

    # Apart from the keys that the filter folds in, which count the periods from zero.
    key = jax.random.fold_in(engine.require_key(), 2**31 - 1)
    draws = jax.vmap(path)(starts, jax.random.split(key, count))
    simulated = *equal_moments(draws.series), *equal_moments(draws.states)
    pairs = zip(engine._closed_forms(periods), simulated, strict=True)
    moments = [jnp.where(jnp.isnan(exact), rough, exact) for exact, rough in pairs]
    status = first_failure(status, draws.status.max())
    return Forecast.checked(moments, status)._replace(draws=draws)


@jax.jit(static_argnums=(0, 2))
def guarded_terms(every_term: Callable[[Any], Checked], engine: Engine, presample: int) -> Checked:
    """An engine's log densities by period, guarded against failure, with none for the presample."""

    @guard_log_density
    def run(engine: Engine) -> Checked:
        terms, status = every_term(engine)
        return Checked(terms.at[:presample].set(0), status)

    return run(engine)


def require_no_draws(n_draws: int | None, for_paths: str) -> None:
    if n_draws is not None:
        raise TsjaxError(
            "n_draws is not for normal distributions, which their moments describe. For paths, "
            f"use {for_paths}."
        )


def summed(terms: Checked) -> Checked:
    return Checked(terms.value.sum(), terms.status)
