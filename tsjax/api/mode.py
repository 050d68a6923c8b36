"""`posterior_mode` and its result."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from tsjax.api.inputs import prepare
from tsjax.errors import TsjaxWarning, require_count
from tsjax.inference.mode import find_mode
from tsjax.inference.target import Target
from tsjax.models import Model
from tsjax.precision import in_float64
from tsjax.report.progress import show_progress
from tsjax.report.tables import as_text, prior_table


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PosteriorMode:
    """The peak of the posterior density in the model's own parameters, as in Dynare.

    Attributes:
        params: Every parameter, with the estimated ones at the mode.
        log_posterior: `loglik` plus the log prior.
        log_data_density: The Laplace approximation to the log marginal likelihood.
        cov: The inverse of minus the exact Hessian, over the estimated parameters.
        converged: Whether the exact gradient and Hessian confirm a local maximum.
        problems: Why not, or why a figure is NaN.
    """

    model: Model
    params: dict[str, float]
    loglik: float
    log_posterior: float
    log_data_density: float
    cov: pd.DataFrame
    converged: bool
    problems: tuple[str, ...]

    def standard_errors(self) -> pd.Series:
        """The posterior standard deviations that the curvature implies."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.cov.index)

    def summary(self) -> pd.DataFrame:
        """A row for each estimated parameter: its prior, mode and standard deviation."""
        table = prior_table(self.model.priors)
        return table.assign(mode=pd.Series(self.params), std=self.standard_errors())

    def __repr__(self) -> str:
        return (
            f"{as_text(self.summary())}\n\n"
            f"Converged: {'yes' if self.converged else 'NO'}\n"
            f"Log-likelihood: {self.loglik:.6f}\n"
            f"Log posterior: {self.log_posterior:.6f}\n"
            f"Log data density (Laplace): {self.log_data_density:.4f}"
        )


@in_float64
def posterior_mode(
    model: Model, data: Any, *, max_evaluations: int = 10_000, progress: bool = True
) -> PosteriorMode:
    """Maximise the posterior density by L-BFGS, from `model.start`.

    Args:
        data: A DataFrame, or an array that is [time, series]. NaN means missing.
        max_evaluations: The most gradients that the search may take.
        progress: Whether to show the stages on standard error.

    Warns:
        TsjaxWarning: The search didn't converge, or ended on a bound.
    """
    require_count("max_evaluations", max_evaluations, least=1)
    y = prepare(model, data).to_numpy()
    target = Target(model, y)
    with show_progress(progress) as report:
        mode = find_mode(target, max_evaluations, report)
    for problem in mode.problems:
        warnings.warn(problem, TsjaxWarning, stacklevel=3)
    params = {name: float(value) for name, value in target.params(mode.values).items()}
    return PosteriorMode(
        model=model,
        params=params,
        loglik=mode.log_posterior - float(model.log_prior(params)),
        log_posterior=mode.log_posterior,
        log_data_density=mode.log_data_density,
        cov=pd.DataFrame(mode.cov, list(target.names), list(target.names)),
        converged=mode.converged,
        problems=tuple(mode.problems),
    )
