"""From the units in which a model sees its sample, back to those in which the data were given."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.errors import warn
from tsjax.models import DSGE, Model
from tsjax.models.dsge.preparation import MEANS, takes_logs
from tsjax.report.bands import Bands

if TYPE_CHECKING:  # `tsjax solve` loads this file, and none of the estimators.
    from tsjax.inference.implications import Part

Values = Float[np.ndarray, "*row variable"]


class Units(NamedTuple):
    """Of the series, the states or the shocks: add `means`, then undo any logarithms."""

    means: Float[np.ndarray, " variable"]
    logged: bool

    @classmethod
    def of(cls, model: Model, data: pd.DataFrame, part: "Part", names: Sequence) -> "Units":
        """As in Dynare, an observed variable gets its series' mean, and stays in logarithms."""
        if part == "shocks" or not isinstance(model, DSGE):
            return cls(np.zeros(len(names)), False)
        options, means = model.estimation, data.attrs.get(MEANS, {})
        if options.prefilter and not means:
            warn(
                "prefilter demeaned these data, and the means were not kept, as in a result that "
                "an earlier release saved. So the observed variables are given as deviations from "
                f"their means{', in logarithms' * options.loglinear}. For levels, call "
                "ts.evaluate(result.model, params, data) with the original data."
            )
            return cls(np.zeros(len(names)), False)
        logged = part == "series" and takes_logs(options)
        return cls(np.array([means.get(name, 0.0) for name in names]), logged)

    def values(self, values: Values) -> Values:
        if self.means.any():
            values = values + self.means
        with np.errstate(over="ignore"):
            return np.exp(values) if self.logged else values

    def bands(self, bands: Bands) -> Bands:
        """Of variables whose logarithms, if they are `logged`, are normal."""
        if not (self.logged or self.means.any()):
            return bands
        parts = "mean", "median", "lower", "upper"
        tables = {name: self.values(getattr(bands, name)) for name in parts}
        if self.logged:
            with np.errstate(all="ignore"):
                mean = tables["mean"] * np.exp(bands.std**2 / 2)
                tables |= {"mean": mean, "std": mean * np.sqrt(np.expm1(bands.std**2))}
        return dataclasses.replace(bands, **tables)  # type: ignore[arg-type]


def as_given(model: Model, data: pd.DataFrame) -> pd.DataFrame:
    """A result's data in the units in which they were given."""
    values = Units.of(model, data, "series", list(data.columns)).values(data.to_numpy())
    return pd.DataFrame(values, data.index, data.columns)
