"""`evaluate`: what a model says about its data at given parameters, with names and dates."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar, get_args

import jax
import numpy as np
import pandas as pd

from tsjax import filters
from tsjax.api.implied import Band, Implied
from tsjax.api.inputs import Sample, prepare
from tsjax.api.labelled import labelled
from tsjax.api.particles import collapses, disagreements
from tsjax.errors import ModelError, TsjaxError, TsjaxWarning, require_choice, require_seed
from tsjax.filters import Method
from tsjax.filters.beveridge_nelson import beveridge_nelson
from tsjax.filters.choice import NO_PARTICLES, choose, direct, is_gaussian, takes_particles
from tsjax.filters.particle.settings import Particles
from tsjax.filters.routes import request
from tsjax.filters.states import HISTORIES
from tsjax.inference.implications import Part, full_system, replicate, stationary_part
from tsjax.inference.particle_count import Pilot
from tsjax.models import Model
from tsjax.models.columns import positions
from tsjax.models.parameters import Params, Values
from tsjax.report.bands import Bands, by_cause, moment_bands
from tsjax.report.spectrum import Spectrum
from tsjax.statespace import StateSpace, generalized_responses
from tsjax.statespace.conversion import System
from tsjax.statespace.system import require_constant, require_system
from tsjax.status import Status

Of = Literal["series", "states"]
Result = TypeVar("Result")

# Intervals that aren't normal come from as many draws as hold about so many numbers, within limits.
_NUMBERS_IN_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 10_000_000, 500, 20_000
# And states from as many particles as a smoother could keep in so many numbers, up to a limit.
_NUMBERS_IN_PARTICLES, _PARTICLES_FOR_STATES = 30_000_000, 50_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A model, its data and its parameters. Intervals take the parameters as known.

    Attributes:
        params: Every parameter.
        data, regressors: The columns that the model uses.
        method: The filter.
        n_particles, seed: For a likelihood that takes particles, and for simulated intervals.
        loglik_error: The Monte Carlo standard error of `loglik`; zero if it is exact.
    """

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

    def __repr__(self) -> str:
        return f"<Evaluation of {len(self.data)} periods, with log-likelihood {self.loglik:.6f}>"

    @property
    @labelled
    def state_space(self) -> Any:
        """The system for the pure functions, whose first states are those that the model names."""
        return full_system(self.model, self.params, self._sample.arrays[1])

    @property
    def residuals(self) -> pd.DataFrame:
        """The errors in predicting each period from those before it."""
        return self.data - self._filtered.series_mean

    @property
    def standardized_residuals(self) -> pd.DataFrame:
        """Each given the series before it too; NaN if it is spent on a diffuse start."""
        return pd.DataFrame(
            self._filtered.standardized_residuals, self.data.index, self.data.columns
        )

    @labelled
    def filter(self, of: Of = "states", *, level: float = 0.95) -> Bands:
        """The states given the data so far, or the series as predicted a period before."""
        if (count := self._n_draws(len(self.data))) is None:
            run = self._filtered
        else:
            run = self._confirmed(filters.filter, self.state_space, n_draws=count)
        mean, cov, draws = run.mean, run.cov, run.state_draws
        if not _is_states(of):
            mean, cov, draws = run.series_mean, run.series_cov, run.series_draws
        return moment_bands(mean, cov, level, self.data.index, self._names(of), draws)

    @labelled
    def smooth(self, of: Part = "states", *, level: float = 0.95) -> Bands:
        """Given all the data: the states, the series with their gaps filled, or the shocks.

        Shocks are in standard deviations.
        """
        require_choice("part", of, get_args(Part))
        count = self._n_draws(5 * len(self.data))
        run = self._confirmed(filters.smooth, self.state_space, n_draws=count)
        for problem in collapses(run.effective_size, self.data.index, smoothed=True):
            warnings.warn(problem, TsjaxWarning, stacklevel=3)
        moments = {
            "states": (run.mean, run.cov),
            "series": (run.series, run.series_cov),
            "shocks": (run.shocks, run.shock_cov),
        }
        draws = getattr(run.draws, of, None)
        return moment_bands(*moments[of], level, self.data.index, self._names(of), draws)

    @labelled
    def forecast(
        self, horizon: int, regressors: Any = None, *, of: Of = "series", level: float = 0.95
    ) -> Bands:
        """The next `horizon` periods. `regressors` holds the values of those periods."""
        longer = self._sample.extended(self.model, horizon, regressors)
        ssm = full_system(self.model, self.params, longer.arrays[1])
        count = self._n_draws(horizon)
        run = self._confirmed(filters.forecast, ssm, horizon, n_draws=count)
        moments = (run.state_mean, run.state_cov) if _is_states(of) else (run.mean, run.cov)
        index, draws = longer.data.index[-horizon:], getattr(run.draws, of, None)
        return moment_bands(*moments, level, index, self._names(of), draws)

    @labelled
    def simulate(
        self, horizon: int | None = None, regressors: Any = None, *, seed: int = 0
    ) -> pd.DataFrame:
        """One path of the next `horizon` periods, given the data; or else a whole new sample.

        In a new sample, diffuse states start at their smoothed values.
        """
        require_seed(seed)
        key = jax.random.key(seed)
        if horizon is not None:
            longer = self._sample.extended(self.model, horizon, regressors)
            ssm = full_system(self.model, self.params, longer.arrays[1])
            route = request(self._filter["method"], None, (0, 0), n_particles=self._for_states)
            paths = _checked(choose(route, ssm, self.data, key, horizon).draw_ahead(horizon))
            return self._like_data(paths.series, longer.data.index[-horizon:])
        series = np.asarray(replicate(self.model, self.state_space, self._sample.arrays[0], key))
        if np.isnan(series).any():
            self.smooth()  # It says why, if the data are the cause.
            raise ModelError("The simulation overflows, so the model is explosive.")
        return self._like_data(series, self.data.index)

    @labelled
    def impulse_responses(self, horizon: int = 20, *, of: Of = "series") -> pd.DataFrame:
        """To one standard deviation: a row a horizon, and a column a variable and shock."""
        return self._implied(of).impulse_responses(horizon)

    @labelled
    def generalized_responses(
        self,
        horizon: int = 20,
        *,
        size: float = 1.0,
        of: Of = "series",
        n_draws: int = 2000,
        at_end: bool = False,
    ) -> pd.DataFrame:
        """`ts.generalized_responses`, laid out like `impulse_responses`.

        They are averaged over the model's usual states or, with `at_end`, are for news in the
        period after the data.
        """
        ssm, keys, history = self.state_space, jax.random.split(jax.random.key(self.seed)), None
        if at_end and not isinstance(ssm, StateSpace):
            route = request("auto", None, (0, 0), n_particles=self._for_states)
            history, _ = choose(route, ssm, self.data, keys[0]).last_states(n_draws)  # type: ignore[attr-defined]
        run = generalized_responses(
            ssm,
            horizon,
            key=keys[1],
            size=size,
            history=history,
            states=_is_states(of),
            n_draws=n_draws,
        )
        index = pd.RangeIndex(horizon + 1, name="horizon")
        return by_cause(
            np.asarray(_checked(run).mean), index, self._names(of), self._names("shocks")
        )

    @labelled
    def moments(
        self,
        lags: int = 5,
        *,
        of: Of = "series",
        hp_filter: float | None = None,
        bandpass_filter: Band = None,
    ) -> pd.DataFrame:
        """Each variable's stationary mean, standard deviation and autocorrelations.

        The filters are those of `ts.moments`, and leave the mean as it is.
        """
        return self._implied(of).moments(lags, hp_filter, bandpass_filter)

    @labelled
    def correlations(
        self, *, of: Of = "series", hp_filter: float | None = None, bandpass_filter: Band = None
    ) -> pd.DataFrame:
        return self._implied(of).correlations(hp_filter, bandpass_filter)

    @labelled
    def variance_decomposition(
        self, *, of: Of = "series", hp_filter: float | None = None, bandpass_filter: Band = None
    ) -> pd.DataFrame:
        """Each shock's share in the stationary variance of each variable."""
        return self._implied(of).variance_decomposition(hp_filter, bandpass_filter)

    @labelled
    def forecast_error_decomposition(self, horizon: int = 20, *, of: Of = "series") -> pd.DataFrame:
        """Each shock's share in the error of a forecast from a known state; a row a horizon."""
        return self._implied(of).forecast_error_decomposition(horizon)

    @labelled
    def historical_decomposition(self, *, of: Of = "series") -> pd.DataFrame:
        """What each smoothed shock adds to each variable. The baseline is the path without them."""
        run = filters.historical_decomposition(self.state_space, self.data, states=_is_states(of))
        shocks, baseline, errors, _ = _checked(run)
        causes = [*self._implied(of).causes, "baseline"]
        return by_cause(
            np.dstack([shocks, errors, baseline]), self.data.index, self._names(of), causes
        )

    @labelled
    def spectrum(self, frequencies: Any = None, *, of: Of = "series") -> Spectrum:
        """The model's own, to set beside `ts.spectrum` of the data. It leaves out regressors."""
        names, states = self._names(of), _is_states(of)
        return Implied(lambda: self.state_space, None, states, names, ()).spectrum(frequencies)  # type: ignore[arg-type]

    @labelled
    def beveridge_nelson(self, differenced: bool | Sequence[str] = False) -> pd.DataFrame:
        """Each series' "trend" and "cycle", and its "seasonal" if it has such unit roots.

        The trend is the distant forecast from the data so far, less the drift to come.

        Args:
            differenced: Whether the series, or those named, are growth rates. Their levels are then
                decomposed, starting from zero.
        """
        require_constant(ssm := self.state_space, "Beveridge-Nelson trends")
        names = list(self.data.columns)
        is_growth = np.full(len(names), differenced is True)
        if not isinstance(differenced, bool):
            is_growth[positions(differenced, list(map(str, names)))] = True
        found = beveridge_nelson(
            ssm, self._sample.arrays[0], np.asarray(self._filtered.mean), is_growth
        )
        parts = {name: x for name, x in found._asdict().items() if x is not None}
        table = by_cause(np.dstack(list(parts.values())), self.data.index, names, list(parts))
        return table.rename_axis(columns=["variable", "part"])

    @property
    def _sample(self) -> Sample:
        return Sample(self.data, self.regressors)

    @property
    def _filter(self) -> dict[str, Any]:
        """The options of the pure functions."""
        has_states = self.method in (*HISTORIES, "particle", "extended", "unscented")
        method = self.method if has_states else "auto"
        return {"method": method, "key": jax.random.key(self.seed), "n_particles": self._for_states}

    @property
    def _for_states(self) -> int | None:
        """The particles for states and forecasts, which need far more than a likelihood does."""
        if self.n_particles is None:
            return None
        ssm = self.state_space
        fitting = _NUMBERS_IN_PARTICLES // (len(self.data) * (ssm.n_states + ssm.n_shocks))
        return max(self.n_particles, min(fitting, _PARTICLES_FOR_STATES))

    def _confirmed(
        self, call: Callable[..., Any], ssm: System, *more: int, n_draws: int | None
    ) -> Any:
        """A result that takes particles is computed twice, and is warned of if the two differ."""
        run = functools.partial(call, ssm, self.data, *more, n_draws=n_draws)
        first = _checked(run(**self._filter))
        if self.n_particles is not None:
            other = _checked(
                run(**self._filter | {"key": jax.random.fold_in(self._filter["key"], 2**31 - 3)})
            )
            for problem in disagreements(first, other, self._for_states, self._names("states")):
                warnings.warn(problem, TsjaxWarning, stacklevel=4)
        return first

    def _n_draws(self, periods: int) -> int | None:
        if is_gaussian(self.method, ssm := self.state_space):
            return None
        fitting = _NUMBERS_IN_DRAWS // (periods * (ssm.n_states + ssm.n_series))
        return int(np.clip(fitting, _FEWEST_DRAWS, _MOST_DRAWS))

    @property
    def _collapses(self) -> list[str]:
        if self.n_particles is None:
            return []
        return collapses(self._filtered.effective_size, self.data.index)

    def _implied(self, of: Of) -> Implied:
        stationary = functools.partial(
            stationary_part, self.model, self.params, self._sample.arrays[1]
        )
        ssm, states = self.state_space, _is_states(of)
        require_system(ssm)
        names, shocks = (names_of(part, self.model, self.data, ssm) for part in (of, "shocks"))
        return Implied(lambda: ssm, functools.cache(stationary), states, names, shocks)

    def _like_data(self, series: Any, index: pd.Index) -> pd.DataFrame:
        table = pd.DataFrame(series, index, self.data.columns)
        table.attrs = self.data.attrs
        return table

    @functools.cached_property
    @labelled
    def _filtered(self) -> filters.Filtered:
        return _checked(filters.filter(self.state_space, self.data, **self._filter))

    def _names(self, of: Part) -> list:
        return names_of(of, self.model, self.data, self.state_space)


@labelled
def evaluate(
    model: Model,
    params: Params,
    data: Any = None,
    regressors: Any = None,
    *,
    method: Method = "auto",
    n_particles: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """Smooth, forecast and decompose at given parameters, such as a fit's on newer data.

    Args:
        params: Names left out keep their values in `model.params`.
        data: A DataFrame, or an array that is [time, series]. NaN means missing. By default a model
            file's `datafile`; its `estimation` options apply either way.
        regressors: Their values, unless they are columns of `data`.
        n_particles: For a likelihood that takes particles; 1,000 by default. `loglik` is then from
            the mean of 32 runs.

    Warns:
        TsjaxWarning: The particles' weights collapse in some period.
    """
    require_seed(seed)
    sample = prepare(model, data, regressors)
    params = model._parameters.assign(model.params, params)
    shape = model._shape(params, sample.arrays[1])
    if not takes_particles(method, shape):
        if n_particles is not None:
            raise TsjaxError(NO_PARTICLES)
        model.check(params, *sample.arrays, method=direct(method, shape))
        loglik = float(model.loglik(params, *sample.arrays, method=direct(method, shape)))
        return Evaluation(model, params, *sample, method, loglik, seed=seed)
    count = Particles.of({} if n_particles is None else {"n_particles": n_particles}).n_particles
    found = Pilot(model, params, *sample.arrays, seed).measure(count)
    result = Evaluation(
        model,
        params,
        *sample,
        method,
        found.loglik,
        n_particles=count,
        seed=seed,
        loglik_error=found.error,
    )
    for problem in result._collapses:
        warnings.warn(problem, TsjaxWarning, stacklevel=3)
    return result


def names_of(of: Part, model: Model, data: pd.DataFrame, ssm: System) -> list:
    """The model's names for the states or the shocks, else numbers; the data's for the series."""
    if of == "series":
        return list(data.columns)
    given, count = (model.states, ssm.n_states) if of == "states" else (model.shocks, ssm.n_shocks)
    if len(given) > count:
        raise ModelError(f"The model names {len(given)} {of}, but its system has {count}.")
    return list(given) or [f"{of[:-1]} {i}" for i in range(count)]


def _is_states(of: Of) -> bool:
    require_choice("part", of, get_args(Of))
    return of == "states"


def _checked(result: Result) -> Result:
    if status := Status(int(result.status)):  # type: ignore[attr-defined]
        raise ModelError(status.advice)
    return jax.device_get(result)
