"""`evaluate`: what a model says about its data at given parameters, with names and dates."""

import dataclasses
import functools
from typing import Any, Literal, TypeVar, get_args

import jax
import numpy as np
import pandas as pd

from tsjax import filters
from tsjax.api.implied import Band, Implied
from tsjax.api.inputs import Sample, prepare
from tsjax.api.labelled import labelled
from tsjax.errors import ModelError, require_choice, require_seed
from tsjax.filters import Method
from tsjax.filters.states import HISTORIES
from tsjax.inference.implications import Part, full_system, replicate, stationary_part
from tsjax.models import Model
from tsjax.models.parameters import Params, Values
from tsjax.report.bands import Bands, by_cause, normal_bands
from tsjax.statespace import StateSpace
from tsjax.status import Status

Of = Literal["series", "states"]
Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A model, its data and its parameters. Intervals take the parameters as known.

    Attributes:
        params: Every parameter.
        data, regressors: The columns that the model uses.
        method: The filter.
    """

    model: Model
    params: Values
    data: pd.DataFrame
    regressors: pd.DataFrame | None
    method: Method
    loglik: float

    def __repr__(self) -> str:
        return f"<Evaluation of {len(self.data)} periods, with log-likelihood {self.loglik:.6f}>"

    @property
    @labelled
    def state_space(self) -> StateSpace:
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

    def filter(self, of: Of = "states", *, level: float = 0.95) -> Bands:
        """The states given the data so far, or the series as predicted a period before."""
        run = self._filtered
        moments = (run.mean, run.cov) if _is_states(of) else (run.series_mean, run.series_cov)
        return normal_bands(*moments, level, self.data.index, self._names(of))

    @labelled
    def smooth(self, of: Part = "states", *, level: float = 0.95) -> Bands:
        """Given all the data: the states, the series with their gaps filled, or the shocks.

        Shocks are in standard deviations.
        """
        require_choice("part", of, get_args(Part))
        run = _checked(filters.smooth(self.state_space, self.data, method=self._state_method))
        moments = {
            "states": (run.mean, run.cov),
            "series": (run.series, run.series_cov),
            "shocks": (run.shocks, run.shock_cov),
        }
        return normal_bands(*moments[of], level, self.data.index, self._names(of))

    @labelled
    def forecast(
        self, horizon: int, regressors: Any = None, *, of: Of = "series", level: float = 0.95
    ) -> Bands:
        """The next `horizon` periods. `regressors` holds the values of those periods."""
        longer = self._sample.extended(self.model, horizon, regressors)
        ssm = full_system(self.model, self.params, longer.arrays[1])
        run = _checked(filters.forecast(ssm, self.data, horizon, method=self._state_method))
        moments = (run.state_mean, run.state_cov) if _is_states(of) else (run.mean, run.cov)
        return normal_bands(*moments, level, longer.data.index[-horizon:], self._names(of))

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
            paths = _checked(filters.simulate_smoothed(ssm, longer.data, key=key))
            return self._like_data(paths.series, longer.data.index).tail(horizon)
        series = np.asarray(replicate(self.state_space, self._sample.arrays[0], key))
        if np.isnan(series).any():
            self.smooth()  # It says why.
        return self._like_data(series, self.data.index)

    @labelled
    def impulse_responses(self, horizon: int = 20, *, of: Of = "series") -> pd.DataFrame:
        """To one standard deviation: a row a horizon, and a column a variable and shock."""
        return self._implied(of).impulse_responses(horizon)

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

    @property
    def _sample(self) -> Sample:
        return Sample(self.data, self.regressors)

    @property
    def _state_method(self) -> Any:
        return self.method if self.method in HISTORIES else "auto"

    def _implied(self, of: Of) -> Implied:
        stationary = functools.partial(
            stationary_part, self.model, self.params, self._sample.arrays[1]
        )
        ssm, states = self.state_space, _is_states(of)
        names, shocks = (names_of(part, self.model, self.data, ssm) for part in (of, "shocks"))
        return Implied(lambda: ssm, functools.cache(stationary), states, names, shocks)

    def _like_data(self, series: Any, index: pd.Index) -> pd.DataFrame:
        table = pd.DataFrame(series, index, self.data.columns)
        table.attrs = self.data.attrs
        return table

    @functools.cached_property
    @labelled
    def _filtered(self) -> filters.Filtered:
        return _checked(filters.filter(self.state_space, self.data, method=self._state_method))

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
) -> Evaluation:
    """Smooth, forecast and decompose at given parameters, such as a fit's on newer data.

    Args:
        params: Names left out keep their values in `model.params`.
        data: A DataFrame, or an array that is [time, series]. NaN means missing. By default a model
            file's `datafile`; its `estimation` options apply either way.
        regressors: Their values, unless they are columns of `data`.
    """
    sample = prepare(model, data, regressors)
    params = model._parameters.assign(model.params, params)
    # One evaluation doesn't repay the fast path's compilation.
    direct = "kalman" if method == "auto" else method
    model.check(params, *sample.arrays, method=direct)
    loglik = float(model.loglik(params, *sample.arrays, method=direct))
    return Evaluation(model, params, *sample, method, loglik)


def names_of(of: Part, model: Model, data: pd.DataFrame, ssm: StateSpace) -> list:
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
