"""The summary of a fit, with checks on its residuals."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from tsjax.inference.covariances import HypothesisTest
from tsjax.report.result import Result
from tsjax.report.tables import interval_ends

Residuals = Float[np.ndarray, " time"]
_CHECKS = [
    "n",
    "lags",
    "ljung_box",
    "ljung_box_p",
    "jarque_bera",
    "jarque_bera_p",
    "skewness",
    "kurtosis",
    "variance_ratio",
    "variance_ratio_p",
]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Summary(Result):
    """The report of a fit.

    Attributes:
        parameters: A row for each estimated entry.
        statistics: The log-likelihood, the information criteria and the like.
        diagnostics: A row for each series, with tests on its standardised residuals for
            autocorrelation, normality and a change in variance. For an estimate by moments, a row
            for each moment.
        problems: Reasons to doubt the fit.
    """

    parameters: pd.DataFrame
    statistics: pd.Series
    diagnostics: pd.DataFrame
    problems: tuple[str, ...]
    _heading: str = "Standardised residuals"

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "parameters": self.parameters,
            "statistics": self.statistics.to_frame("value"),
            "diagnostics": self.diagnostics,
        }

    def _sections(self) -> list:
        checks = self.diagnostics
        # The checks are many, so a few series read better as columns.
        checks = checks.T if len(checks) < 8 < checks.shape[1] else checks
        return [("", self.statistics), ("", self.parameters), (self._heading, checks)]

    def _notes(self) -> tuple[str, ...]:
        return self.problems


class Summarized(Result):
    """A result whose tables and display are those of its `Summary`."""

    summary: Callable[..., Summary]

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.summary().tables()

    def _sections(self) -> list:
        return self.summary()._sections()

    def _notes(self) -> tuple[str, ...]:
        return self.summary().problems


def estimates_table(estimates: pd.Series, errors: pd.Series, level: float) -> pd.DataFrame:
    """Each estimate with its standard error, a test that it is zero, and a normal interval."""
    z = estimates / errors
    columns = {
        "estimate": estimates,
        "std_error": errors,
        "z": z,
        "p_value": 2 * scipy.special.ndtr(-abs(z)),
    }
    ends = {x: estimates + scipy.special.ndtri(p) * errors for x, p in interval_ends(level).items()}
    return pd.DataFrame(columns | ends)


def autocorrelations(residuals: Residuals, lags: int) -> pd.DataFrame:
    """The `value` and the count of `pairs` at the first so many lags that gaps leave a pair."""
    z = (residuals - np.nanmean(residuals)) / np.nanstd(residuals)
    rows, count = {}, np.isfinite(z).sum()
    for lag in range(1, len(z)):
        products = z[lag:] * z[:-lag]
        if pairs := np.isfinite(products).sum():
            rows[lag] = np.nansum(products) / count, pairs
        if len(rows) == lags:
            break
    return pd.DataFrame(list(rows.values()), list(rows), ["value", "pairs"])


def residual_checks(residuals: pd.DataFrame, lags: int | None) -> pd.DataFrame:
    rows = [_check(column.to_numpy(), lags) for _, column in residuals.items()]
    return pd.DataFrame(rows, residuals.columns, _CHECKS)


def _check(residuals: Residuals, lags: int | None) -> tuple:
    n = int(np.isfinite(residuals).sum())
    if n < 3 or np.nanstd(residuals) == 0:
        return n, 0, *[np.nan] * (len(_CHECKS) - 2)
    z = (residuals - np.nanmean(residuals)) / np.nanstd(residuals)
    skewness, kurtosis = np.nanmean(z**3), np.nanmean(z**4)
    normality, _, normality_p = HypothesisTest.of(
        n * (skewness**2 + (kurtosis - 3) ** 2 / 4) / 6, 2
    )
    statistic, df, p_value = _ljung_box(z, n, lags or max(1, min(10, n // 5)))
    breaks = _variance_ratio(residuals[np.isfinite(residuals)])
    return n, df, statistic, p_value, normality, normality_p, skewness, kurtosis, *breaks


def _variance_ratio(residuals: Residuals) -> tuple[float, float]:
    """Of the last third to the first, with its two-sided p-value."""
    third = round(len(residuals) / 3)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.sum(residuals[-third:] ** 2) / np.sum(residuals[:third] ** 2)
    return ratio, 2 * min(
        scipy.special.fdtr(third, third, ratio), scipy.special.fdtrc(third, third, ratio)
    )


def _ljung_box(z: Residuals, n: int, lags: int) -> HypothesisTest:
    """With gaps, each lag is weighted by its number of pairs."""
    found = autocorrelations(z, lags)
    return HypothesisTest.of(n * (n + 2) * (found["value"] ** 2 / found["pairs"]).sum(), len(found))
