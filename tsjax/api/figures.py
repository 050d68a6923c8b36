"""The figures of a model and its data, whether at one set of parameters or over a posterior."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tsjax.api.labelled import labelled
from tsjax.api.units import as_given
from tsjax.errors import require_count
from tsjax.models import Model
from tsjax.models.columns import chosen_names
from tsjax.report import plots
from tsjax.report.bands import Bands, Sampled

Names = str | Sequence[str] | None

_SMOOTHED_LEVELS, _FORECAST_LEVELS = (0.68, 0.9), (0.5, 0.68, 0.9)


class Figures(abc.ABC):
    """Each returns a matplotlib figure. Its `variables` may name series and states alike."""

    model: Model
    data: pd.DataFrame
    smooth: Callable[..., Bands]
    forecast: Callable[..., Bands]

    @labelled
    def plot_smoothed(self, *, variables: Names = None) -> "plots.Figure":
        """Given all the data, with 68% and 90% bands: by default the states. Shocks will do too."""
        parts = self._parts(variables, "states", "series", "shocks")
        fans = {}
        for of in dict.fromkeys(parts.values()):
            found = {level: self.smooth(of, level=level) for level in _SMOOTHED_LEVELS}
            past = as_given(self.model, self.data) if of == "series" else None
            fans[of] = _fans(found, "mean", past)
        return plots.plot_smoothed({name: fans[of][name] for name, of in parts.items()})

    @labelled
    def plot_forecast(
        self,
        horizon: int,
        regressors: Any = None,
        *,
        variables: Names = None,
        history: int | None = None,
    ) -> "plots.Figure":
        """A fan of 50%, 68% and 90% bands: by default of the series.

        Args:
            history: How many periods of the past to show; by default four horizons, or 20.
        """
        require_count("horizon", horizon, least=1)
        history = max(20, 4 * horizon) if history is None else history
        require_count("history", history, least=1)
        parts, fans = self._parts(variables, "series", "states"), {}
        for of in dict.fromkeys(parts.values()):
            found = {
                x: self.forecast(horizon, regressors, of=of, level=x) for x in _FORECAST_LEVELS
            }
            past = as_given(self.model, self.data) if of == "series" else self.smooth().mean
            fans[of] = _fans(found, "median", past.tail(history))
        label = "data or smoothed mean" if "states" in fans else "data"
        return plots.plot_forecast({name: fans[of][name] for name, of in parts.items()}, label)

    @labelled
    def plot_impulse_responses(
        self, horizon: int = 20, *, variables: Names = None, shocks: Names = None
    ) -> "plots.Figure":
        """To one standard deviation: by default of the series. A posterior's have bands."""
        require_count("horizon", horizon, least=1, most=1000)
        chosen = list(self._parts(variables, "series", "states"))
        series, states, causes = map(self._labels, ("series", "states", "shocks"))
        return responses_figure(self._responses(horizon), series + states, causes, chosen, shocks)

    @labelled
    def plot_historical_decomposition(self, *, variables: Names = None) -> "plots.Figure":
        """Each one's distance from its baseline, as the shocks' parts: by default of the series."""
        parts = self._parts(variables, "series", "states")
        tables = {of: self._history(of).rename(columns=str) for of in dict.fromkeys(parts.values())}
        values = np.stack([tables[of][name].iloc[:, :-1] for name, of in parts.items()], axis=1)
        causes = [*self._labels("shocks"), "measurement error"]
        if np.abs(values[..., -1]).max() <= 1e-8 * np.abs(values).max():
            values, causes = values[..., :-1], causes[:-1]
        return plots.plot_history(values, self.data.index, list(parts), causes)

    @abc.abstractmethod
    def _names(self, of: Any) -> list: ...

    @abc.abstractmethod
    def _responses(self, horizon: int) -> Sampled:
        """As [horizon, variable, shock], of the series and then the states."""

    @abc.abstractmethod
    def _history(self, of: Any) -> pd.DataFrame:
        """The historical decomposition, or its mean."""

    def _labels(self, of: str) -> list[str]:
        return list(map(str, self._names(of)))

    def _parts(self, variables: Names, *kinds: str) -> dict[str, str]:
        """For each variable, the first of these kinds that has its name."""
        owners: dict[str, str] = {}
        for of in kinds:
            owners = dict.fromkeys(self._labels(of), of) | owners
        wanted = self._labels(kinds[0]) if variables is None else variables
        return {name: owners[name] for name in chosen_names("variable", wanted, list(owners))}


def responses_figure(
    responses: Sampled,
    all_variables: Sequence[str],
    all_shocks: Sequence[str],
    variables: Names,
    shocks: Names,
    draw: Callable[..., "plots.Figure"] | None = None,
) -> "plots.Figure":
    """Some panels of values that are [horizon, variable, shock]."""
    rows = chosen_names("variable", variables, all_variables)
    columns = chosen_names("shock", shocks, all_shocks)
    places: Any = np.ix_(list(map(all_variables.index, rows)), list(map(all_shocks.index, columns)))
    some = Sampled(*(None if x is None else x[..., *places] for x in responses))
    return (draw or plots.plot_responses)(some, rows, columns)


def _fans(
    by_level: dict[float, Bands], centre: str, past: pd.DataFrame | None
) -> dict[str, "plots.Fan"]:
    any_level, fans = next(iter(by_level.values())), {}
    for name, mean in any_level.mean.items():
        ends = {level: (x.lower[name], x.upper[name]) for level, x in by_level.items()}
        # The bands of a regime's indicator are empty or full, and its mean says all.
        is_indicator = np.isin(list(ends.values()), [0, 1]).all() and not mean.isin([0, 1]).all()
        shown = (mean, {}) if is_indicator else (getattr(any_level, centre)[name], ends)
        fans[str(name)] = plots.Fan(*shown, None if past is None else past[name])
    return fans
