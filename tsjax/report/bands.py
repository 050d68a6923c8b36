"""Estimates over time with their uncertainty, and the labels of other results."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from tsjax.errors import require_probability
from tsjax.report.result import CORNERS, Result

_PARTS = "mean", "std", "median", "lower", "upper"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bands(Result):
    """Tables with a row a period and a column a variable.

    Attributes:
        lower, upper: The ends of the central interval of probability `level`.
    """

    mean: pd.DataFrame
    std: pd.DataFrame
    median: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    level: float

    _digits, _limits = 6, CORNERS

    def table(self) -> pd.DataFrame:
        """All five side by side, grouped by variable."""
        parts = {name: getattr(self, name) for name in _PARTS}
        table = pd.concat(parts, axis=1)
        table = table.reorder_levels(list(np.roll(range(table.columns.nlevels), -1)), axis=1)
        return table.iloc[:, np.arange(table.shape[1]).reshape(len(parts), -1).T.ravel()]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table()} | {name: getattr(self, name) for name in _PARTS}

    def _sections(self) -> list:
        return [("", self.table() if self._has_intervals else self.mean)]

    def _notes(self) -> list[str]:
        return [f"The intervals have probability {self.level:g}."] * self._has_intervals

    @property
    def _has_intervals(self) -> bool:
        return bool(self.lower.notna().any(axis=None))


class Sampled(NamedTuple):
    """A result at the estimate, or in each of some draws, or both."""

    estimate: Float[np.ndarray, "row ..."] | None
    draws: Float[np.ndarray, "draw row ..."] | None

    @property
    def centre(self) -> Float[np.ndarray, "row ..."]:
        return np.mean(self.draws, axis=0) if self.estimate is None else self.estimate  # type: ignore[arg-type]

    def bands(self, level: float, index: pd.Index, columns: pd.Index) -> Bands:
        require_probability("level", level)
        spread = [np.nan * self.centre] * 4
        if self.draws is not None and len(self.draws) > 1:
            ends = np.quantile(self.draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
            spread = [self.draws.std(axis=0, ddof=1), *ends]
        mean, std, median, lower, upper = (
            pd.DataFrame(x.reshape(len(index), -1), index, columns) for x in (self.centre, *spread)
        )
        return Bands(mean, std, median, lower, upper, level)


def moment_bands(
    mean: Float[Any, "time n"],
    cov: Float[Any, "time n n"],
    level: float,
    index: pd.Index,
    names: Sequence,
    draws: Float[Any, "draw time n"] | None = None,
) -> Bands:
    """The quantiles are those of the draws or, without any, of a normal distribution."""
    require_probability("level", level)
    std = np.sqrt(np.maximum(np.diagonal(cov, axis1=1, axis2=2), 0))
    reach = scipy.special.ndtri((1 + level) / 2) * std
    ends: Any = mean, mean - reach, mean + reach
    if draws is not None:
        ends = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
    # A state may end with auxiliary entries, which have no name.
    columns = pd.Index(list(names), tupleize_cols=False)
    mean, std, median, lower, upper = (
        pd.DataFrame(x[:, : len(names)], index, columns.view()) for x in (mean, std, *ends)
    )
    return Bands(mean, std, median, lower, upper, level)


def by_cause(
    values: Float[np.ndarray, "row variable cause"],
    index: pd.Index,
    names: Sequence,
    causes: Sequence,
) -> pd.DataFrame:
    """A table whose columns are pairs of a variable and a shock."""
    columns = cause_columns(names, causes)
    return pd.DataFrame(values[:, : len(names)].reshape(len(values), -1), index, columns)


def cause_columns(names: Sequence, causes: Sequence) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([names, causes], names=["variable", "shock"])
