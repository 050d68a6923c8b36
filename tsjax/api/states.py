"""A model's states, forecasts and simulations at given parameters, with names and dates."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from tsjax import filters
from tsjax.api.inputs import Sample
from tsjax.api.labelled import labelled
from tsjax.api.particles import collapses, disagreements
from tsjax.api.units import Units
from tsjax.api.witness import witness
from tsjax.errors import ModelError, require_choice, require_seed, warn
from tsjax.filters import Method
from tsjax.filters.choice import is_gaussian
from tsjax.filters.once import Once
from tsjax.filters.routes import Route, request
from tsjax.filters.states import HISTORIES
from tsjax.inference.implications import Part, declared_shocks, full_system, replicate_once
from tsjax.models import Model
from tsjax.models.dsge.preparation import LOGGED, ROWS_ONLY
from tsjax.models.parameters import Values
from tsjax.programs import random_key, run_once
from tsjax.programs.padding import padded_horizon, padded_periods
from tsjax.report.bands import Bands, moment_bands
from tsjax.report.result import Result
from tsjax.statespace.conversion import System
from tsjax.status import Status

Of = Literal["series", "states"]
Checked = TypeVar("Checked")

# Intervals that aren't normal come from as many draws as hold about so many numbers, within limits.
_NUMBERS_IN_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 10_000_000, 500, 20_000
# And states from as many particles as a smoother could keep in so many numbers, up to a limit.
_NUMBERS_IN_PARTICLES, _PARTICLES_FOR_STATES = 30_000_000, 50_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class States(Result):
    """The part of `Evaluation` that runs a filter."""

    model: Model
    params: Values
    data: pd.DataFrame
    regressors: pd.DataFrame | None
    method: Method
    loglik: float
    _: dataclasses.KW_ONLY
    n_particles: int | None = None
    seed: int = 0
    loglik_error: float = 0.0

    @property
    @labelled
    def state_space(self) -> Any:
        """The system of `data`, for the pure functions. Its first states are the named ones."""
        return jax.device_put(self._system)

    @property
    def residuals(self) -> pd.DataFrame:
        """The errors in predicting each period from those before it."""
        return pd.DataFrame(self._errors[0], self.data.index, self.data.columns, copy=True)

    @property
    def standardized_residuals(self) -> pd.DataFrame:
        """Each given the series before it too; NaN if it is spent on a diffuse start."""
        return pd.DataFrame(self._errors[1], self.data.index, self.data.columns, copy=True)

    @labelled
    def filter(self, of: Of = "states", *, level: float = 0.95) -> Bands:
        """The states given the data so far, or the series as predicted a period before."""
        if (count := self._n_draws(padded_periods(len(self.data)))) is None:
            run = self._filtered
        else:
            run = self._confirmed(Once.filter, self._system, count)
        mean, cov, draws = run.mean, run.cov, run.state_draws
        if not is_states(of):
            mean, cov, draws = run.series_mean, run.series_cov, run.series_draws
        return self._bands(of, mean, cov, level, self.data.index, draws)

    @labelled
    def smooth(self, of: Part = "states", *, level: float = 0.95) -> Bands:
        """Given all the data: the states, the series with their gaps filled, or the shocks.

        Shocks are in standard deviations. A DSGE model's are the declared ones, even if correlated.
        """
        require_choice("part", of, get_args(Part))
        count = self._n_draws(5 * padded_periods(len(self.data)))
        run = self._confirmed(Once.smooth, self._system, count)
        for problem in collapses(run.effective_size, self.data.index, smoothed=True):
            warn(problem)
        moments = {
            "states": (run.mean, run.cov),
            "series": (run.series, run.series_cov),
            "shocks": (run.shocks, run.shock_cov),
        }
        draws = getattr(run.draws, of, None)
        if of == "shocks" and (declared := declared_shocks(self.model, self.params)):
            moments[of] = declared.path(run.mean, run.shocks), declared.cov(run.cov, run.shock_cov)
            draws = run.draws and declared.path(run.draws.states, run.draws.shocks)
        return self._bands(of, *moments[of], level, self.data.index, draws)

    @labelled
    def forecast(
        self, horizon: int, regressors: Any = None, *, of: Of = "series", level: float = 0.95
    ) -> Bands:
        """The next `horizon` periods. `regressors` holds the values of those periods."""
        index, ssm = self._ahead(horizon, regressors)
        count = self._n_draws(padded_horizon(horizon))
        run = self._confirmed(Once.forecast, ssm, horizon, count)
        moments = (run.state_mean, run.state_cov) if is_states(of) else (run.mean, run.cov)
        draws = getattr(run.draws, of, None)
        return self._bands(of, *moments, level, index, draws)

    @labelled
    def simulate(
        self, *, horizon: int | None = None, regressors: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """One path of the next `horizon` periods, given the data; or else a whole new sample.

        In a new sample, diffuse states start at their smoothed values.
        """
        require_seed(seed)
        key = random_key(seed)
        if horizon is not None:
            index, ssm = self._ahead(horizon, regressors)
            systems = jax.tree.map(lambda x: x[None], ssm)
            batch = self._filters(systems, run_once(jnp.ravel, key))
            paths = jax.tree.map(lambda x: x[0], batch.draw_ahead(horizon))
            return self._like_data(checked(paths).series, index)
        series = replicate_once(self.model, self._system, self._sample.arrays[0], key)
        if np.isnan(series).any():
            self.smooth()  # It says why, if the data are the cause.
            raise ModelError("The simulation overflows, so the model is explosive.")
        return self._like_data(series, self.data.index)

    @property
    def _sample(self) -> Sample:
        return Sample(self.data, self.regressors)

    @functools.cached_property
    @labelled
    def _system(self) -> Any:
        """`state_space` in NumPy arrays."""
        return full_system(self.model, self.params, self._sample.arrays[1])

    def _ahead(self, horizon: int, regressors: Any) -> tuple[pd.Index, System]:
        """The next periods, and a system that covers them too."""
        longer = self._sample.extended(self.model, horizon, regressors)
        x = longer.arrays[1] if self.model.regressors else None
        ssm = self._system if x is None else full_system(self.model, self.params, x)
        return longer.data.index[-horizon:], ssm

    @property
    def _route(self) -> Route:
        """The filter for states and forecasts."""
        has_states = self.method in (*HISTORIES, "particle", "extended", "unscented")
        method = self.method if has_states else "auto"
        return request(method, None, (0, 0), n_particles=self._for_states)._replace(edges=None)

    def _filters(self, ssm: System, key: jax.Array | None = None) -> Once:
        if key is None and not is_gaussian(self.method, ssm):
            key = random_key(self.seed)
        return Once(self._route, ssm, self.data.to_numpy(), key)

    @property
    def _for_states(self) -> int | None:
        """The particles for states and forecasts, which need far more than a likelihood does."""
        if self.n_particles is None:
            return None
        ssm = self._system
        fitting = _NUMBERS_IN_PARTICLES // (len(self.data) * (ssm.n_states + ssm.n_shocks))
        return max(self.n_particles, min(fitting, _PARTICLES_FOR_STATES))

    def _confirmed(self, call: Callable[..., Any], ssm: System, *arguments: int | None) -> Any:
        """A result that takes particles is computed twice, and is warned of if the two differ."""
        first = checked(call(self._filters(ssm), *arguments))
        if self.n_particles is not None:
            key = jax.random.fold_in(random_key(self.seed), 2**31 - 3)
            other = checked(call(self._filters(ssm, key), *arguments))
            for problem in disagreements(first, other, self._for_states, self._names("states")):
                warn(problem)
        return first

    def _n_draws(self, periods: int) -> int | None:
        if is_gaussian(self.method, ssm := self._system):
            return None
        fitting = _NUMBERS_IN_DRAWS // (periods * (ssm.n_states + ssm.n_series))
        return int(np.clip(fitting, _FEWEST_DRAWS, _MOST_DRAWS))

    @functools.cached_property
    def _collapses(self) -> list[str]:
        if self.n_particles is None:
            return []
        return collapses(self._filtered.effective_size, self.data.index)

    def _like_data(self, series: Any, index: pd.Index) -> pd.DataFrame:
        """In the data's own units, and marked so that no more rows are cut if it is passed in."""
        units = self._units("series")
        table = pd.DataFrame(units.values(series), index, self.data.columns)
        is_restored = units.logged or LOGGED in self.data.attrs
        flags = {name: x for name, x in self.data.attrs.items() if isinstance(x, bool)}
        table.attrs = flags | (ROWS_ONLY if is_restored else {})
        return table

    def _units(self, of: Part) -> Units:
        return Units.of(self.model, self.data, of, self._names(of))

    def _bands(
        self, of: Part, mean: Any, cov: Any, level: float, index: pd.Index, draws: Any
    ) -> Bands:
        return self._units(of).bands(moment_bands(mean, cov, level, index, self._names(of), draws))

    @functools.cached_property
    @labelled
    def _filtered(self) -> filters.Filtered:
        run = checked(self._filters(self._system).filter())
        if (is_lost := np.isnan(np.diagonal(run.cov, axis1=1, axis2=2)).any(axis=1)).any():
            warn(
                f"In {is_lost.sum()} periods, up to {self.data.index[is_lost][-1]}, the data so "
                "far barely tell the diffuse states apart, so rounding would spoil the residuals, "
                "predictions and filtered states. They are NaN there. The likelihood, smoothed "
                "states and forecasts use the whole sample, and are not affected."
            )
        return run

    def _names(self, of: Part) -> list:
        return names_of(of, self.model, self.data, self._system)

    @functools.cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and the standardised ones."""
        run = self._filtered
        return self.data.to_numpy() - run.series_mean, np.asarray(run.standardized_residuals)

    def _take_witness(self) -> np.ndarray:
        return witness(self.model, self.params, *self._sample.arrays, self.method)


def names_of(of: Part, model: Model, data: pd.DataFrame, ssm: System) -> list:
    """The model's names for the states or the shocks, else numbers; the data's for the series."""
    if of == "series":
        return list(data.columns)
    given, count = (model.states, ssm.n_states) if of == "states" else (model.shocks, ssm.n_shocks)
    if len(given) > count:
        raise ModelError(f"The model names {len(given)} {of}, but its system has {count}.")
    return list(given) or [f"{of[:-1]} {i}" for i in range(count)]


def is_states(of: Of) -> bool:
    require_choice("part", of, get_args(Of))
    return of == "states"


def checked(result: Checked) -> Checked:
    if status := Status(int(result.status)):  # type: ignore[attr-defined]
        raise ModelError(status.advice)
    return jax.device_get(result)
