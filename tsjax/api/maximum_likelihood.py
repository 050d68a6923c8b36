"""`fit`: maximum likelihood on one sample."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd

from tsjax.api.fit_result import Fit
from tsjax.api.inputs import params_at, prepare, warn_of_levels
from tsjax.api.labelled import labelled
from tsjax.api.least_squares import VARFit
from tsjax.api.threshold import ThresholdFit, edge_problems
from tsjax.errors import (
    TsjaxError,
    TsjaxWarning,
    require_choice,
    require_count,
    require_seed,
)
from tsjax.filters import Method, Whittle
from tsjax.inference import grid_search, least_squares
from tsjax.inference.batch import MaximumLikelihood
from tsjax.inference.em import run_em
from tsjax.inference.noisy import noisy_peak, with_particles
from tsjax.inference.peak import examine, list_problems
from tsjax.inference.search import find_peak, with_random_starts
from tsjax.inference.starting import likelihood_target
from tsjax.inference.verdict import GAIN_TOLERANCE
from tsjax.models import VAR, Model
from tsjax.models.parameters import Params
from tsjax.models.threshold import Threshold
from tsjax.report.progress import show_progress


@labelled
def fit(
    model: Model,
    data: Any = None,
    regressors: Any = None,
    *,
    fixed: Params | None = None,
    start: Params | None = None,
    starts: int = 1,
    seed: int = 0,
    optimizer: Literal["lbfgs", "em"] = "lbfgs",
    method: Method = "auto",
    n_particles: int | None = None,
    max_evaluations: int = 10_000,
    progress: bool = False,
) -> Fit:
    """Estimate a model by maximum likelihood. Priors only bound their parameters.

    For a `VAR` that is least squares, which needs no search and gives a `VARFit`. A threshold
    model is searched on its grid, and gives a `ThresholdFit`.

    Args:
        data: A DataFrame, or an array that is [time, series]. NaN means missing. By default a model
            file's `datafile`; its `estimation` options apply either way.
        regressors: Their values, unless they are columns of `data`.
        fixed: Values at which to hold some parameters, or entries such as "ar[L2]".
        start: Starting values in place of the model's own, named likewise.
        starts: With more than one, searches also start from random points, by `seed`.
        optimizer: "em" is slower, and can't move a parameter of an equation without noise.
        method: The filter, as in `loglik`.
        n_particles: For a likelihood that takes particles. By default `choose_particles` decides.
        max_evaluations: The most gradients or particle likelihoods that a search may take, or the
            most iterations of EM.
        progress: Whether to show the stages on standard error.

    Warns:
        TsjaxWarning: The search didn't converge or ended on a bound, or a series is far from its
            mean in the model.
    """
    require_choice("optimizer", optimizer, ["lbfgs", "em"])
    require_count("max_evaluations", max_evaluations, least=1)
    require_count("starts", starts, least=1, most=1 if optimizer == "em" else 1000)
    require_seed(seed)
    sample = prepare(model, data, regressors)
    extra: dict[str, Any] = {}
    if isinstance(model, Threshold):
        if start is not None or starts > 1:
            raise TsjaxError("A threshold model is searched on its grid, and needs no start.")
        held = model._parameters.assign({}, model._parameters.known({} if fixed is None else fixed))
        start, grid = grid_search.search(model, sample.arrays[0], held)
        fixed, extra = (
            {name: start[name] for name in model._searched},
            {"_grid": grid, "_held": held},
        )
    target = likelihood_target(model, *sample.arrays, method, fixed, start)
    target = with_particles(target, n_particles, seed)
    if target.is_noisy and starts > 1:
        raise TsjaxError("A particle likelihood has one search. For another, give start=.")
    warn_of_levels(target, sample.data.columns)
    points, path = target.firsts, list[float]()
    with show_progress(progress) as report:
        if isinstance(model, VAR):
            peak = least_squares.peak(target)
        elif optimizer == "em":
            free, path = run_em(target, points[0], max_evaluations, report)
            peak = examine(target, free, report)
        elif extra:
            peak = examine(target, points[0], report)
        elif target.is_noisy:
            target, peak = noisy_peak(target, n_particles is None, max_evaluations, report)
        else:
            if starts > 1:
                points = with_random_starts(target, starts - 1, seed)
            peak = find_peak(target, points, max_evaluations, report)
    problems = list_problems(target, peak, "likelihood") + (edge_problems(grid) if extra else [])
    if fell := (np.diff(path) < -GAIN_TOLERANCE).any():
        problems.append("The likelihood fell in an iteration of EM. Use optimizer='lbfgs'.")
    params = params_at(target, peak.values)
    # A maximum that took many starts to find is where the fits of a bootstrap should begin.
    start = params if starts > 1 and not isinstance(model, VAR) else start
    options = MaximumLikelihood(
        model, fixed=fixed, start=start, method=method, max_evaluations=max_evaluations
    )
    result = (VARFit if isinstance(model, VAR) else ThresholdFit if extra else Fit)(
        model,  # type: ignore[arg-type]
        params,
        *sample,
        method,
        peak.height,
        converged=peak.verdict.converged and not fell,
        problems=tuple(problems),
        loglik_path=tuple(path),
        _target=target,
        estimates=pd.Series(peak.values, pd.Index(target.names, name="parameter")),
        _verdict=peak.verdict,
        _whittle=Whittle(target.route.band) if target.route.method == "whittle" else None,
        _options=options,
        n_particles=target.n_particles,
        seed=seed,
        loglik_error=peak.error,
        **extra,
    )
    for problem in (*problems, *result._collapses):
        warnings.warn(problem, TsjaxWarning, stacklevel=3)
    return result
