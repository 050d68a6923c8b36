"""Estimates over time with their uncertainty, and the labels of other results."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from tsjax.errors import require_probability


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bands:
    """Tables with a row a period and a column a variable.

    Attributes:
        lower, upper: The ends of the central interval of probability `level`.
    """

    mean: pd.DataFrame
    std: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    level: float

    def table(self) -> pd.DataFrame:
        """All four side by side, grouped by variable."""
        parts = {name: getattr(self, name) for name in ("mean", "std", "lower", "upper")}
        return pd.concat(parts, axis=1).swaplevel(axis=1)[list(self.mean.columns)]

    def __repr__(self) -> str:
        return f"{self.table()!r}\n\nThe intervals have probability {self.level:g}."


def normal_bands(
    mean: Float[Any, "time n"],
    cov: Float[Any, "time n n"],
    level: float,
    index: pd.Index,
    names: Sequence,
) -> Bands:
    require_probability("level", level)
    std = np.sqrt(np.maximum(np.diagonal(cov, axis1=1, axis2=2), 0))
    reach = special.ndtri((1 + level) / 2) * std
    return _bands((mean, std, mean - reach, mean + reach), level, index, names)


def sampled_bands(
    draws: Float[np.ndarray, "draw time n"], level: float, index: pd.Index, names: Sequence
) -> Bands:
    require_probability("level", level)
    ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return _bands((draws.mean(axis=0), draws.std(axis=0, ddof=1), *ends), level, index, names)


def by_cause(
    values: Float[np.ndarray, "row variable cause"],
    index: pd.Index,
    names: Sequence,
    causes: Sequence,
) -> pd.DataFrame:
    """A table whose columns are pairs of a variable and a shock."""
    columns = pd.MultiIndex.from_product([names, causes], names=["variable", "shock"])
    return pd.DataFrame(values[:, : len(names)].reshape(len(values), -1), index, columns)


def _bands(arrays: tuple, level: float, index: pd.Index, names: Sequence) -> Bands:
    # A state may end with auxiliary entries, which have no name.
    mean, std, lower, upper = (pd.DataFrame(x[:, : len(names)], index, list(names)) for x in arrays)
    return Bands(mean, std, lower, upper, level)
