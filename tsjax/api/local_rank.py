"""`identifiability`: which parameters the data could never tell apart."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from tsjax.api.inputs import require_model
from tsjax.api.labelled import labelled
from tsjax.errors import ModelError
from tsjax.inference.identifiability import local_rank
from tsjax.inference.starting import estimated_entries
from tsjax.models import BVAR, DSGE, Model
from tsjax.models.layout import Layout
from tsjax.models.parameters import Params
from tsjax.report.result import Result


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Identifiability(Result):
    """A local verdict, for a sample of any length.

    Attributes:
        groups: In each, the parameters can offset one another. One that stands alone has no effect.
        distinctness: The share of each parameter's effect that the others can't copy, from 0 to 1.
        singular_values: Of the Jacobian with columns of unit length. Below 1e-7 counts as zero.
    """

    groups: tuple[tuple[str, ...], ...]
    distinctness: pd.Series
    singular_values: np.ndarray

    @property
    def identified(self) -> bool:
        return not self.groups

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"parameters": self.distinctness.rename_axis("parameter").to_frame("distinctness")}

    def _notes(self) -> list[str]:
        if self.identified:
            weakest = self.distinctness.idxmin()
            return [
                f"All {len(self.distinctness)} parameters are locally identified. The least "
                f"distinct is {weakest}, at {self.distinctness[weakest]:.2g}."
            ]
        return [
            f"{', '.join(group)} can't be told apart. Fix some of them, or observe more series."
            if len(group) > 1
            else f"{group[0]} has no effect on the observed series. Fix it, or observe more series."
            for group in self.groups
        ]


@labelled
def identifiability(
    model: Model,
    params: Params | None = None,
    regressors: Any = None,
    *,
    fixed: Params | None = None,
) -> Identifiability:
    """Check whether the series' means and spectra pin down the estimated parameters near a point.

    A DSGE model that estimates nothing is checked in all its parameters.

    Args:
        params: The point; names left out keep their values in `model.params`. Zeros are often
            special cases, so choose typical values, such as a fit's.
        regressors: Their values, if the model has any.
        fixed: Values at which to hold some parameters, as in `fit`.
    """
    require_model(model)
    table, fixed = model._parameters, {} if fixed is None else fixed
    values = table.assign(table.assign(model.params, {} if params is None else params), fixed)
    if isinstance(model, DSGE) and not model.estimated:
        names = [name for name in model.params if name not in fixed]
    else:
        hyperparameters = model.prior.hyperparameters if isinstance(model, BVAR) else ()
        names = [name for name in estimated_entries(model, fixed) if name not in hyperparameters]
    if not names:
        raise ModelError("Every parameter is fixed, so none is left to check. Free some.")
    x = model._regressors(regressors)
    model._check_estimated(names)
    model.check(values, None, x)
    groups, strengths, distinctness = local_rank(model, Layout(table, {}, names, {}), values, x)  # type: ignore[arg-type]
    named = tuple(tuple(names[i] for i in group) for group in groups)
    return Identifiability(named, pd.Series(distinctness, names), strengths)
