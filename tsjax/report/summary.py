"""The summary of a fit, with checks on its residuals."""

import dataclasses
import html

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from tsjax.inference.covariances import HypothesisTest
from tsjax.report.tables import as_text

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
class Summary:
    """Prints as a report.

    Attributes:
        parameters: A row for each estimated entry.
        statistics: The log-likelihood, the information criteria and the like.
        residuals: A row for each series, with tests for autocorrelation, normality and a change
            in variance. For an estimate by moments, a row for each moment.
        problems: Reasons to doubt the fit.
    """

    parameters: pd.DataFrame
    statistics: pd.Series
    residuals: pd.DataFrame
    problems: tuple[str, ...]
    _heading: str = "Standardised residuals"

    def __repr__(self) -> str:
        # The checks are many, so a few series read better as columns.
        checks = as_text(
            self.residuals.T
            if len(self.residuals) < 8 < self.residuals.shape[1]
            else self.residuals
        )
        parts = self._statistics().to_string(), as_text(self.parameters)
        return "\n\n".join([*parts, f"{self._heading}\n{checks}", *self.problems])

    def _repr_html_(self) -> str:
        style = {"float_format": "{:.4g}".format}
        return "\n".join(
            [
                self._statistics().to_frame().to_html(header=False),
                self.parameters.to_html(**style),
                self.residuals.rename_axis(columns=self._heading).to_html(**style),
                *(f"<p>{html.escape(problem)}</p>" for problem in self.problems),
            ]
        )

    def _statistics(self) -> pd.Series:
        return self.statistics.map(lambda x: f"{x:.3f}" if isinstance(x, float) else str(x))


def estimates_table(estimates: pd.Series, errors: pd.Series, level: float) -> pd.DataFrame:
    """Each estimate with its standard error, a test that it is zero, and a normal interval."""
    z, reach = estimates / errors, scipy.special.ndtri((1 + level) / 2) * errors
    columns = {
        "estimate": estimates,
        "std_error": errors,
        "z": z,
        "p_value": 2 * scipy.special.ndtr(-abs(z)),
    }
    ends = {f"{50 * (1 + side * level):g}%": estimates + side * reach for side in (-1, 1)}
    return pd.DataFrame(columns | ends)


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
    """With gaps, each lag is weighted by its number of pairs, and one with none is passed over."""
    terms = []
    for lag in range(1, len(z)):
        products = z[lag:] * z[:-lag]
        if pairs := np.isfinite(products).sum():
            terms.append((n + 2) * np.nansum(products) ** 2 / (n * pairs))
        if len(terms) == lags:
            break
    return HypothesisTest.of(sum(terms), len(terms))
