"""The result of `identify`."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.api.figures import Names, responses_figure
from tsjax.api.inputs import Sample
from tsjax.api.labelled import labelled
from tsjax.api.units import Units
from tsjax.api.witness import witness
from tsjax.errors import DataError, ModelError, TsjaxError, require_choice, require_count
from tsjax.inference.spread import take
from tsjax.inference.structural import effects
from tsjax.inference.structural.effects import Draws
from tsjax.inference.structural.reading import MAX_HORIZON
from tsjax.inference.structural.scheme import BASELINE, OTHER
from tsjax.models import Model
from tsjax.models.columns import chosen_names, positions
from tsjax.report import plots
from tsjax.report.bands import Bands, Sampled, cause_columns
from tsjax.report.result import Result

Cumulative = bool | str | Sequence[str]
_NEAR_ZERO = 0.05


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Structural(Result):
    """Identified shocks, each of unit variance, and what they do.

    In its `Bands`, `mean` is the estimate if there is one, and else the mean of the draws. With
    nothing drawn, the rest is NaN. Bands hold for one point at a time.

    Attributes:
        shock_names: The shocks that the restrictions name. Decompositions sum the rest as "other".
        acceptance_rate: The share of rotations, or of draws, that met the restrictions.
        first_stage: For each instrument, the robust F statistic of its series' innovation on it.
    """

    model: Model
    data: pd.DataFrame
    regressors: pd.DataFrame | None
    shock_names: tuple[str, ...]
    first_stage: pd.Series
    acceptance_rate: float
    _estimate: Draws | None
    _draws: Draws | None

    @property
    def impact(self) -> pd.DataFrame:
        """The response on impact: a row a series, and a column a shock."""
        centre = self._sampled(lambda draws: draws.impacts).centre[:, : len(self.shock_names)]
        return pd.DataFrame(centre, self.data.columns, pd.Index(self.shock_names, name="shock"))

    def response_draws(
        self,
        horizon: int = 20,
        *,
        cumulative: Cumulative = False,
        normalize: Mapping[str, str] | None = None,
    ) -> Float[np.ndarray, "draw horizon series shock"]:
        """Each draw of `impulse_responses`, or just the estimate, for statistics of your own."""
        estimate, draws = self._responses(horizon, cumulative, normalize)
        return np.asarray(estimate)[None] if draws is None else draws

    def impulse_responses(
        self,
        horizon: int = 20,
        *,
        cumulative: Cumulative = False,
        normalize: Mapping[str, str] | None = None,
        level: float = 0.95,
    ) -> Bands:
        """To one standard deviation: a row a horizon, and a column a series and shock.

        Args:
            cumulative: Whether to sum the responses: of all series, or of those that it lists.
            normalize: For some shocks, a series. The shock is scaled to raise that by one on
                impact. If draws of that impact come near zero, the ratio has no mean: use the
                `median`.
        """
        responses = self._responses(horizon, cumulative, normalize)
        index = pd.RangeIndex(horizon + 1, name="horizon")
        bands = responses.bands(level, index, cause_columns(self.data.columns, self.shock_names))
        if self._estimate is None and self._draws is not None:
            for name, series in (normalize or {}).items():
                (row,), column = positions(series, self._series), self.shock_names.index(name)
                sizes = np.abs(self._draws.impacts[:, row, column])
                if sizes.min() < _NEAR_ZERO * np.median(sizes):
                    is_own = bands.mean.columns.get_level_values("shock") == name
                    bands.mean.loc[:, is_own] = bands.std.loc[:, is_own] = np.nan
        return bands

    def forecast_error_decomposition(
        self, horizon: int = 20, *, cumulative: Cumulative = False, level: float = 0.95
    ) -> Bands:
        """Each shock's share in the error of a forecast; a row for 1 to `horizon` periods ahead."""
        shares, index = (
            self._shares(horizon, cumulative),
            pd.RangeIndex(1, horizon + 1, name="horizon"),
        )
        return shares.bands(level, index, cause_columns(self.data.columns, self._causes))

    def historical_decomposition(self, *, level: float = 0.95) -> Bands:
        """What each shock has added to each series. The baseline is the path without them."""
        columns = cause_columns(self.data.columns, [*self._causes, BASELINE])
        return self._history[1].bands(level, self.data.index, columns)

    def shocks(self, *, level: float = 0.95) -> Bands:
        """In standard deviations; NaN in first periods that only serve as lags."""
        return self._history[0].bands(
            level, self.data.index, pd.Index(self.shock_names, name="shock")
        )

    def plot_impulse_responses(
        self,
        horizon: int = 20,
        *,
        variables: Names = None,
        shocks: Names = None,
        cumulative: Cumulative = False,
        normalize: Mapping[str, str] | None = None,
    ) -> "plots.Figure":
        """A row a series and a column a shock, with 68% and 90% bands."""
        draw = functools.partial(plots.plot_responses, label="response" if normalize else None)
        responses = self._responses(horizon, cumulative, normalize)
        return responses_figure(responses, self._series, self.shock_names, variables, shocks, draw)

    def plot_forecast_error_decomposition(
        self,
        horizon: int = 20,
        *,
        variables: Names = None,
        shocks: Names = None,
        cumulative: Cumulative = False,
    ) -> "plots.Figure":
        """A row a series and a column a shock, with 68% and 90% bands."""
        shares, names = self._shares(horizon, cumulative), (self._series, self._causes)
        return responses_figure(shares, *names, variables, shocks, plots.plot_shares)

    def plot_historical_decomposition(self, *, variables: Names = None) -> "plots.Figure":
        """A panel a series: its distance from the baseline, as the shocks' stacked parts."""
        names = chosen_names("variable", variables, self._series)
        parts = self._history[1].centre[:, list(map(self._series.index, names)), :-1]
        return plots.plot_history(parts, self.data.index, names, self._causes)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"impact": self.impact}

    def _sections(self) -> list:
        kind = "Mean responses" if self._estimate is None else "Responses"
        return [(f"{kind} on impact", self.impact)]

    def _notes(self) -> list[str]:
        if self._draws is None:
            return []
        count = len(self._draws.impacts)
        return [f"{count:,} draws; {self.acceptance_rate:.1%} of those tried met the restrictions."]

    def _take_witness(self) -> np.ndarray:
        params = take(self._estimate or self._draws, 0).params  # type: ignore[union-attr]
        return witness(self.model, params, *Sample(self.data, self.regressors).arrays)

    @property
    def _series(self) -> list[str]:
        return list(map(str, self.data.columns))

    @property
    def _causes(self) -> list[str]:
        return [*self.shock_names, OTHER][: len(self._series)]

    @labelled
    def _sampled(self, compute: Callable[[Draws], np.ndarray]) -> Sampled:
        estimate = None if self._estimate is None else compute(self._estimate)[0]
        return Sampled(estimate, None if self._draws is None else compute(self._draws))

    def _summed(self, draws: Draws, horizon: int, cumulative: Cumulative) -> np.ndarray:
        """The responses to all the shocks."""
        is_summed = np.zeros(len(self._series), bool)
        if isinstance(cumulative, bool | np.bool_):
            is_summed[:] = cumulative
        else:
            is_summed[positions(cumulative, self._series)] = True
        responses = effects.responses(
            self.model, draws, Sample(self.data, self.regressors).arrays[1], horizon
        )
        return np.where(is_summed[:, None], responses.cumsum(axis=1), responses)

    def _responses(self, horizon: int, cumulative: Cumulative, normalize: Any) -> Sampled:
        require_count("horizon", horizon, least=0, most=MAX_HORIZON)
        if not isinstance(normalize := normalize or {}, Mapping):
            raise TsjaxError(
                "normalize must give a series for each shock to scale: {'policy': 'rate'}."
            )
        for name in normalize:
            require_choice("shock", name, self.shock_names)
        places = list(
            zip(
                positions(normalize.values(), self._series),
                map(self.shock_names.index, normalize),
                strict=True,
            )
        )

        def compute(draws: Draws) -> np.ndarray:
            responses = self._summed(draws, horizon, cumulative)[..., : len(self.shock_names)]
            for series, shock in places:
                if not (size := draws.impacts[:, series, shock]).all():
                    raise ModelError(
                        f"'{self.shock_names[shock]}' doesn't move '{self._series[series]}' on "
                        "impact, so that can't be its unit. Choose another series."
                    )
                responses[..., shock] /= size[:, None, None]
            return responses

        return self._sampled(compute)

    def _shares(self, horizon: int, cumulative: Cumulative) -> Sampled:
        require_count("horizon", horizon, least=1, most=MAX_HORIZON)

        def compute(draws: Draws) -> np.ndarray:
            variances = np.cumsum(self._summed(draws, horizon - 1, cumulative) ** 2, axis=1)
            by_cause = np.add.reduceat(variances, np.arange(len(self._causes)), axis=-1)
            return by_cause / by_cause.sum(axis=-1, keepdims=True)

        return self._sampled(compute)

    @functools.cached_property
    @labelled
    def _history(self) -> tuple[Sampled, Sampled]:
        y, x = Sample(self.data, self.regressors).arrays
        if np.isnan(y).any():
            raise DataError(
                "A period with a gap has no innovations to split among the shocks. Use the periods "
                "without gaps, with ts.evaluate(model, fit.params, complete)."
            )

        means = Units.of(self.model, self.data, "series", list(self.data.columns)).means

        def compute(draws: Draws | None) -> tuple:
            if draws is None:
                return None, None
            shocks, parts = effects.history(self.model, draws, y, x, len(self.shock_names))
            parts = np.concatenate([parts, (y + means - parts.sum(axis=-1))[..., None]], axis=-1)
            return shocks[..., : len(self.shock_names)], parts

        estimates = [None if x is None else x[0] for x in compute(self._estimate)]
        shocks, parts = map(Sampled, estimates, compute(self._draws))
        return shocks, parts
