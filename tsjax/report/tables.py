"""Labelled tables of estimates and solutions."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.errors import require_probability
from tsjax.models import DSGE, DSGESolution, SecondOrderSolution
from tsjax.models.priors import ArrayPrior, Prior


def prior_table(priors: Mapping[str, Prior | ArrayPrior]) -> pd.DataFrame:
    """A row an entry. One that is part of a matrix prior has no moments of its own."""
    rows = [
        (p.family, getattr(p, "mean", np.nan), getattr(p, "std", np.nan)) for p in priors.values()
    ]
    index = pd.Index(list(priors), name="parameter")
    return pd.DataFrame(rows, index, ["prior", "prior_mean", "prior_std"])


def draws_table(draws: Mapping[str, np.ndarray], level: float) -> pd.DataFrame:
    """Each entry's mean, standard deviation and central interval."""
    ends = interval_ends(level)
    rows = [(x.mean(), x.std(ddof=1), *np.quantile(x, list(ends.values()))) for x in draws.values()]
    return pd.DataFrame(rows, list(draws), ["mean", "std", *ends])


def interval_ends(level: float) -> dict[str, float]:
    """The probabilities below the two ends of a central interval, by their labels."""
    require_probability("level", level)
    return {f"{100 * x:g}%": x for x in ((1 - level) / 2, (1 + level) / 2)}


def moments_table(
    mean: Float[np.ndarray, " name"],
    autocovariances: Float[np.ndarray, "lags+1 name name"],
    names: Sequence,
) -> pd.DataFrame:
    """A row a variable: its mean, standard deviation and autocorrelations."""
    variances, *later = np.diagonal(autocovariances, 0, 1, 2)
    with np.errstate(all="ignore"):
        columns = {"mean": mean, "std": np.sqrt(np.abs(variances))}
        columns |= {f"autocorrelation {j}": x / variances for j, x in enumerate(later, 1)}
    return pd.DataFrame(columns, names)


def correlation_table(cov: Float[np.ndarray, "name name"], names: Sequence) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        stds = np.sqrt(np.abs(np.diag(cov)))
        return pd.DataFrame(cov / np.outer(stds, stds), names, names)


def solution_table(model: DSGE, solution: DSGESolution) -> pd.DataFrame:
    """A row a variable: its steady state, and its coefficient on each unit shock and each lag."""
    declared = slice(len(model.variables))
    columns = solution.steady_state[:, None], solution.impact[declared], solution.policy[declared]
    return pd.DataFrame(
        np.hstack(columns), list(model.variables), ["steady state", *model.shocks, *model.lag_names]
    )


def second_order_table(model: DSGE, solution: SecondOrderSolution) -> pd.DataFrame:
    """A row a variable: the constant that risk adds, and the coefficient on each product."""
    names, declared = [*model.lag_names, *model.shocks], slice(len(model.variables))
    first, second = np.triu_indices(len(names))
    products = np.asarray(solution.hessian)[declared, first, second] / (1 + (first == second))
    labels = [f"{names[i]}*{names[j]}" for i, j in zip(first, second, strict=True)]
    values = np.column_stack([solution.risk[declared] / 2, products])
    return pd.DataFrame(values, list(model.variables), ["(risk)", *labels])
