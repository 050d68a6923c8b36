"""`evaluate`: what a model says about its data at given parameters, with names and dates."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, get_args

import jax
import numpy as np
import pandas as pd

from tsjax.api.figures import Figures, Names
from tsjax.api.implied import Band, Implied
from tsjax.api.inputs import prepare
from tsjax.api.labelled import labelled
from tsjax.api.states import Of, States, checked, is_states, names_of
from tsjax.errors import (
    TsjaxError,
    require_count,
    require_seed,
    warn,
)
from tsjax.filters import Method
from tsjax.filters.beveridge_nelson import beveridge_nelson
from tsjax.filters.choice import NO_PARTICLES, choose, direct, takes_particles
from tsjax.filters.particle.settings import Particles
from tsjax.filters.routes import request
from tsjax.inference.implications import declared_shocks, stationary_part
from tsjax.inference.particle_count import Pilot
from tsjax.models import Model
from tsjax.models.calls import required_loglik
from tsjax.models.columns import chosen_names, positions
from tsjax.models.parameters import Params
from tsjax.report import plots
from tsjax.report.bands import Sampled, by_cause
from tsjax.report.spectrum import Spectrum
from tsjax.statespace import StateSpace, generalized_responses
from tsjax.statespace.system import require_constant, require_system


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Evaluation(States, Figures):
    """A model, its data and its parameters. Intervals take the parameters as known.

    Attributes:
        params: Every parameter.
        data, regressors: The columns that the model uses.
        method: The filter.
        n_particles, seed: For a likelihood that takes particles, and for simulated intervals.
        loglik_error: The Monte Carlo standard error of `loglik`; zero if it is exact.
    """

    def tables(self) -> dict[str, pd.DataFrame]:
        values = pd.Series(self.model._parameters.by_entry(self.params), dtype=float)
        return {"parameters": values.rename_axis("parameter").to_frame("value")}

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
        draws: int = 2000,
        at_end: bool = False,
    ) -> pd.DataFrame:
        """`ts.generalized_responses`, laid out like `impulse_responses`.

        They are averaged over the model's usual states or, with `at_end`, are for news in the
        period after the data.
        """
        ssm, keys, history = self.state_space, jax.random.split(jax.random.key(self.seed)), None
        if at_end and not isinstance(ssm, StateSpace):
            route = request("auto", None, (0, 0), n_particles=self._for_states)
            history, _ = choose(route, ssm, self.data, keys[0]).last_states(draws)  # type: ignore[attr-defined]
        run = generalized_responses(
            ssm,
            horizon,
            key=keys[1],
            size=size,
            history=history,
            states=is_states(of),
            n_draws=draws,
        )
        index = pd.RangeIndex(horizon + 1, name="horizon")
        return by_cause(
            np.asarray(checked(run).mean), index, self._names(of), self._names("shocks")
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
        table = self._implied(of).moments(lags, hp_filter, bandpass_filter)
        return table.assign(mean=table["mean"] + self._units(of).means)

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
        """What each smoothed shock adds to each variable. The baseline is the path without them.

        Under a DSGE model's `loglinear`, the parts add up to logarithms.
        """
        declared = declared_shocks(self.model, self.params)
        run = self._filters(self._system).decompose(is_states(of), declared)
        shocks, baseline, errors, _ = checked(run)
        names, causes = self._names(of), [*self._implied(of).causes, "baseline"]
        parts = np.dstack([shocks, errors, baseline])[:, : len(names)]
        parts[..., -1] += self._units(of).means
        return by_cause(parts, self.data.index, names, causes)

    @labelled
    def spectrum(self, frequencies: Any = None, *, of: Of = "series") -> Spectrum:
        """The model's own, to set beside `ts.spectrum` of the data. It leaves out regressors."""
        names, states = self._names(of), is_states(of)
        return Implied(lambda: self._system, None, states, names, ()).spectrum(frequencies)  # type: ignore[arg-type]

    @labelled
    def beveridge_nelson(self, differenced: bool | Sequence[str] = False) -> pd.DataFrame:
        """Each series' "trend" and "cycle", and its "seasonal" if it has such unit roots.

        The trend is the distant forecast from the data so far, less the drift to come.

        Args:
            differenced: Whether the series, or those named, are growth rates. Their levels are then
                decomposed, starting from zero.
        """
        require_constant(ssm := self._system, "Beveridge-Nelson trends")
        names = list(self.data.columns)
        is_growth = np.full(len(names), differenced is True)
        if not isinstance(differenced, bool):
            is_growth[positions(differenced, list(map(str, names)))] = True
        found = beveridge_nelson(
            ssm, self._sample.arrays[0], np.asarray(self._filtered.mean), is_growth
        )
        # The mean of a growth rate adds up in its level.
        multiples = np.where(is_growth, np.arange(1, len(self.data) + 1)[:, None], 1)
        found = found._replace(trend=found.trend + multiples * self._units("series").means)
        parts = {name: x for name, x in found._asdict().items() if x is not None}
        table = by_cause(np.dstack(list(parts.values())), self.data.index, names, list(parts))
        return table.rename_axis(columns=["variable", "part"])

    def plot_residuals(self, *, variables: Names = None, lags: int = 12) -> "plots.Figure":
        """A row a series: its standardised residuals, their distribution and their memory."""
        require_count("lags", lags, least=1, most=1000)
        table = self.standardized_residuals.rename(columns=str)
        return plots.plot_residuals(table[chosen_names("variable", variables, list(table))], lags)

    def _notes(self) -> Sequence[str]:
        error = f", with Monte Carlo error {self.loglik_error:.2g}" * bool(self.n_particles)
        return [f"Log-likelihood of {len(self.data)} periods: {self.loglik:.6f}{error}"]

    def _responses(self, horizon: int) -> Sampled:
        tables = (self.impulse_responses(horizon, of=of) for of in get_args(Of))
        shape = horizon + 1, -1, len(self._names("shocks"))
        return Sampled(np.hstack([x.to_numpy() for x in tables]).reshape(shape), None)

    def _history(self, of: Of) -> pd.DataFrame:
        return self.historical_decomposition(of=of)

    def _implied(self, of: Of) -> Implied:
        stationary = functools.partial(
            stationary_part, self.model, self.params, self._sample.arrays[1]
        )
        ssm, states = self._system, is_states(of)
        require_system(ssm)
        names, shocks = (names_of(part, self.model, self.data, ssm) for part in (of, "shocks"))
        return Implied(lambda: ssm, functools.cache(stationary), states, names, shocks)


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
    model, params = model._for_sample(sample.data), model._parameters.assign(model.params, params)
    shape = model._shape(params, sample.arrays[1])
    if not takes_particles(method, shape):
        if n_particles is not None:
            raise TsjaxError(NO_PARTICLES)
        loglik = required_loglik(model, params, *sample.arrays, method=direct(method, shape))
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
        loglik_error=found.loglik_error,
    )
    for problem in result._collapses:
        warn(problem)
    return result
