"""`posterior_mode` and its result."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from tsjax.api.evaluation import Evaluation
from tsjax.api.inputs import Sample, params_at, prepare, warn_of_levels
from tsjax.api.labelled import labelled
from tsjax.errors import ModelError, warn
from tsjax.filters import Method
from tsjax.inference import bayesian_var, least_squares
from tsjax.inference.noisy import with_particles
from tsjax.inference.optimize.maximum import list_problems
from tsjax.inference.optimize.settings import Search
from tsjax.inference.starting import posterior_target
from tsjax.models import BVAR, VAR, Model
from tsjax.models.joint_prior import JointPrior
from tsjax.models.parameters import Params, Values
from tsjax.programs import Program
from tsjax.report.progress import show_progress
from tsjax.report.tables import prior_table


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PosteriorMode(Evaluation):
    """The peak of the posterior density in the model's own parameters, as in Dynare.

    Attributes:
        log_posterior: `loglik` plus the log prior.
        log_data_density: The Laplace approximation, like a `DataDensity`'s `unscaled`.
        converged: Whether the exact gradient and Hessian confirm a local maximum.
        problems: Why not, or why a figure is NaN.
        priors, estimates: Those of each estimated entry.
    """

    log_posterior: float
    log_data_density: float
    converged: bool
    problems: tuple[str, ...]
    priors: dict[str, Any]
    estimates: pd.Series
    _cov: np.ndarray

    def cov(self) -> pd.DataFrame:
        """The inverse of minus the exact Hessian, over the estimated entries."""
        return pd.DataFrame(self._cov, self.estimates.index, self.estimates.index, copy=True)

    def standard_errors(self) -> pd.Series:
        """The posterior standard deviations that the curvature implies."""
        return pd.Series(np.sqrt(np.diag(self._cov)), self.estimates.index)

    def summary(self) -> pd.DataFrame:
        """A row for each estimated parameter: its prior, mode and standard deviation."""
        table = prior_table(self.priors)
        return table.assign(mode=self.estimates, std=self.standard_errors())

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"parameters": self.summary(), "cov": self.cov()}

    def _notes(self) -> list[str]:
        return [
            str(Sample(self.data, self.regressors)),
            f"Converged: {'yes' if self.converged else 'NO'}",
            f"Log-likelihood: {self.loglik:.6f}",
            f"Log posterior: {self.log_posterior:.6f}",
            f"Log data density (Laplace): {self.log_data_density:.4f}",
            *self.problems,
        ]


@labelled
def posterior_mode(
    model: Model,
    data: Any = None,
    regressors: Any = None,
    *,
    fixed: Params | None = None,
    start: Params | None = None,
    starts: int = 1,
    seed: int = 0,
    method: Method = "auto",
    n_particles: int | None = None,
    max_evaluations: int = 10_000,
    progress: bool = False,
) -> PosteriorMode:
    """Maximise the posterior density with the search of `fit`.

    For a `BVAR` the search is over the hyperparameters that have a prior, with the rest integrated
    out. `loglik` is then the data density given those, and the coefficients are posterior means.

    Args:
        data: A DataFrame, or an array that is [time, series]. NaN means missing. By default a model
            file's `datafile`; its `estimation` options apply either way.
        regressors: Their values, unless they are columns of `data`.
        fixed: Values at which to hold some parameters, or entries such as "ar[L2]".
        start: Starting values in place of the model's own, named likewise.
        starts: With more than one, searches also start from random points, by `seed`.
        method: The filter, as in `loglik`.
        n_particles: For a likelihood that takes particles. By default `choose_particles` decides.
        max_evaluations: The most gradients or particle likelihoods that the search may take.
        progress: Whether to show the stages on standard error.

    Warns:
        TsjaxWarning: The search didn't converge, or ended on a bound.
    """
    search = Search(starts, seed, max_evaluations, n_particles).checked()
    sample = prepare(model, data, regressors)
    model = model._for_sample(sample.data)
    if isinstance(model, VAR):
        if not isinstance(model, BVAR):
            raise ModelError("A VAR's prior is flat. Use ts.fit, or give it a prior with ts.BVAR.")
        least_squares.require_exact(method)
        params, has_free = bayesian_var.check_call(model, *sample.arrays, fixed, start)
        if not has_free:
            return _without_search(model, params, sample, method)
    target, priors = posterior_target(model, *sample.arrays, method, fixed, start)
    target = with_particles(target, n_particles, seed)
    warn_of_levels(target, sample.data.columns)
    with show_progress(progress) as report:
        target, maximum = search.run(target, report)
    values, height, verdict, *_ = maximum
    problems = tuple(list_problems(target, maximum, "posterior"))
    for problem in problems:
        warn(problem)
    cov = verdict.cov()
    laplace = (
        math.nan if np.isnan(cov).any() else height + np.linalg.slogdet(2 * np.pi * cov)[1] / 2
    )
    assert target.prior is not None
    params = params_at(target, values)
    return PosteriorMode(
        model,
        bayesian_var.mean_given(model, params, *sample.arrays)
        if isinstance(model, BVAR)
        else params,
        *sample,
        method,
        height - float(_log_prior.once(target.prior, values)),
        log_posterior=height,
        log_data_density=float(laplace),
        _cov=cov,
        converged=verdict.converged,
        problems=problems,
        priors=priors,
        estimates=pd.Series(values, pd.Index(list(priors), name="parameter")),
        n_particles=target.n_particles,
        seed=seed,
        loglik_error=maximum.error,
    )


def _without_search(model: BVAR, params: Values, sample: Sample, method: Method) -> PosteriorMode:
    """With every hyperparameter given, the data density is exact."""
    density = float(model.log_data_density(params, *sample.arrays))
    if not math.isfinite(density):
        raise ModelError("The prior is improper at these hyperparameters. Raise their weights.")
    return PosteriorMode(
        model,
        bayesian_var.mean_given(model, params, *sample.arrays),
        *sample,
        method,
        density,
        log_posterior=density,
        log_data_density=density,
        converged=True,
        problems=(),
        priors={},
        estimates=pd.Series(dtype=float),
        _cov=np.zeros((0, 0)),
    )


_log_prior = Program(JointPrior.log_density)
