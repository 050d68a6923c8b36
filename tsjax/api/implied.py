"""Tables of what a model implies at given parameters, with or without data."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax import statespace
from tsjax.errors import ModelError, require_count
from tsjax.models.model import StationaryPart
from tsjax.programs import run_once
from tsjax.programs.padding import padded_horizon
from tsjax.report.bands import by_cause
from tsjax.report.spectrum import Spectrum, checked_frequencies
from tsjax.report.tables import correlation_table, moments_table
from tsjax.statespace import Moments, StateSpace
from tsjax.statespace.cycles import Filter
from tsjax.status import Status

Band = tuple[float, float] | None


class Implied(NamedTuple):
    """For the first states of a system, or for its series, which have these `names`.

    The systems are made only if they are needed. A variable that a unit root moves has NaN for its
    moments, unless they are filtered.
    """

    system: Callable[[], StateSpace]
    stationary: Callable[[], StationaryPart]
    states: bool
    names: Sequence
    shocks: Sequence

    def impulse_responses(self, horizon: int) -> pd.DataFrame:
        require_count("horizon", horizon, least=0)
        values = self._by_horizon(statespace.impulse_responses, horizon)[: horizon + 1]
        return self.by_horizon(values, 0, self.shocks)

    def forecast_error_decomposition(self, horizon: int) -> pd.DataFrame:
        require_count("horizon", horizon, least=1)
        shares = self._by_horizon(statespace.forecast_error_decomposition, horizon)[:horizon]
        return self.by_horizon(shares, 1, self.causes)

    def variance_decomposition(self, hp_filter: float | None, band: Band) -> pd.DataFrame:
        self._moments(0, hp_filter, band)
        ssm, exists = self._system_for(hp_filter, band)
        shares = run_once(statespace.variance_decomposition, ssm, **self._options(hp_filter, band))
        values = np.where(exists[:, None], shares[: len(exists)], np.nan)
        return pd.DataFrame(values, self.names, self.causes)

    def moments(self, lags: int, hp_filter: float | None, band: Band) -> pd.DataFrame:
        autocovariances = self.autocovariances(lags, hp_filter, band)
        return moments_table(self._mean(), autocovariances, self.names)

    def correlations(self, hp_filter: float | None, band: Band) -> pd.DataFrame:
        return correlation_table(self.autocovariances(0, hp_filter, band)[0], self.names)

    def autocovariances(self, lags: int, hp_filter: float | None, band: Band) -> np.ndarray:
        require_count("lags", lags, least=0, most=500)
        return np.asarray(self._moments(lags, hp_filter, band).autocovariances)

    def spectrum(self, frequencies: Any) -> Spectrum:
        points, own = checked_frequencies(frequencies), slice(len(self.names))
        values = run_once(statespace.spectral_density, self.system(), points, states=self.states)
        return Spectrum(points, values[:, own, own], tuple(self.names))

    @property
    def causes(self) -> list:
        return [*self.shocks, "measurement error"]

    def by_horizon(self, values: np.ndarray, first: int, causes: Sequence) -> pd.DataFrame:
        index = pd.RangeIndex(first, first + len(values), name="horizon")
        return by_cause(values, index, self.names, causes)

    def _by_horizon(self, function: Callable, horizon: int) -> np.ndarray:
        """To that horizon at least."""
        padded = padded_horizon(horizon)
        return run_once(function, self.system(), horizon=padded, states=self.states)

    def _options(self, hp_filter: float | None, band: Band) -> dict[str, Any]:
        kind = Filter.of(hp_filter, band)
        return {"states": self.states} | (kind._asdict() if kind else {})

    def _system_for(self, hp_filter: float | None, band: Band) -> tuple[StateSpace, np.ndarray]:
        """The system to take moments of, and which variables have them."""
        if Filter.of(hp_filter, band):
            return self.system(), np.ones(len(self.names), bool)
        part = self.stationary()
        if part.system.initial.n_free:
            raise ModelError(
                "The model has no stationary variance. Give an hp_filter, or use "
                "forecast_error_decomposition."
            )
        return part.system, np.asarray(part.states if self.states else part.series)[
            : len(self.names)
        ]

    def _moments(self, lags: int, hp_filter: float | None, band: Band) -> Moments:
        ssm, exists = self._system_for(hp_filter, band)
        options = self._options(hp_filter, band)
        mean, autocovariances, status = run_once(_moments, ssm, lags=lags, **options)
        if status:
            raise ModelError(Status(int(status)).advice)
        own = slice(len(exists))
        autocovariances = np.where(np.outer(exists, exists), autocovariances[:, own, own], np.nan)
        return Moments(np.where(exists, mean[own], np.nan), autocovariances, status)  # type: ignore[arg-type]

    def _mean(self) -> np.ndarray:
        ssm = self.stationary().system
        if ssm.initial.n_free or ssm.varying:
            return np.full(len(self.names), np.nan)
        return np.asarray(self._moments(0, None, None).mean)


def _moments(ssm: StateSpace, **options: Any) -> Moments:
    """Regressors move the mean alone."""
    return statespace.moments(ssm.at(0) if ssm.has_constant_matrices else ssm, **options)
