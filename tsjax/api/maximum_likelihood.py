"""`fit`: maximum likelihood on one sample."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import pandas as pd

from tsjax.api.fit_result import Fit
from tsjax.api.inputs import Sample, params_at, prepare, warn_of_levels
from tsjax.api.labelled import labelled
from tsjax.api.least_squares import VARFit
from tsjax.api.threshold import ThresholdFit, edge_problems
from tsjax.errors import TsjaxError, require_choice, require_count, warn
from tsjax.filters import Method, Whittle
from tsjax.inference import grid_search, least_squares
from tsjax.inference.batch import MaximumLikelihood
from tsjax.inference.centring import original_params, uncentred
from tsjax.inference.em import run_em
from tsjax.inference.noisy import with_particles
from tsjax.inference.optimize.maximum import Maximum, examine, list_problems
from tsjax.inference.optimize.objective import Objective
from tsjax.inference.optimize.settings import Search
from tsjax.inference.progress import Progress
from tsjax.inference.starting import likelihood_target
from tsjax.inference.target import Target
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
    search = Search(starts, seed, max_evaluations, n_particles).checked()
    sample = prepare(model, data, regressors)
    model = model._for_sample(sample.data)
    options = MaximumLikelihood(
        model, fixed=fixed, start=start, method=method, max_evaluations=max_evaluations
    )
    find = _own_way(model) or (_by_em if optimizer == "em" else _by_search)
    if optimizer == "em" and find is not _by_em:
        raise TsjaxError("A VAR or a threshold model has no use for EM. Drop optimizer=.")
    with show_progress(progress) as report:
        result = find(_Task(options, sample, search, report))
    for problem in (*result.problems, *result._collapses):
        warn(problem)
    return result


class _Task(NamedTuple):
    """What each way to the maximum begins and ends with."""

    options: MaximumLikelihood
    sample: Sample
    search: Search
    progress: Progress

    def changed(self, **options: Any) -> "_Task":
        return self._replace(options=dataclasses.replace(self.options, **options))

    def target(self) -> Target:
        options, search = self.options, self.search
        target = likelihood_target(
            options.model, *self.sample.arrays, options.method, options.fixed, options.start
        )
        target = with_particles(target, search.n_particles, search.seed)
        warn_of_levels(target, self.sample.data.columns)
        return target

    def result(
        self,
        kind: type[Fit],
        target: Target,
        maximum: Maximum,
        problems: Sequence[str] = (),
        **own: Any,
    ) -> Fit:
        """`problems` are beyond those of the maximum, and `own` are fields to add or replace."""
        maximum = uncentred(target, maximum)
        fields: dict[str, Any] = {"converged": maximum.verdict.converged, "loglik_path": ()} | own
        return kind(
            self.options.model,
            target.model._parameters.assign(original_params(target, maximum.values), {}),
            *self.sample,
            self.options.method,
            maximum.log_density,
            problems=(*list_problems(target, maximum, "likelihood"), *problems),
            estimates=pd.Series(maximum.values, pd.Index(target.names, name="parameter")),
            n_particles=target.n_particles,
            seed=self.search.seed,
            loglik_error=maximum.error,
            _target=target,
            _verdict=maximum.verdict,
            _whittle=Whittle(target.route.band) if target.route.method == "whittle" else None,
            _options=self.options,
            **fields,
        )


def _own_way(model: Model) -> Callable[[_Task], Fit] | None:
    if isinstance(model, VAR):
        return _by_least_squares
    return _on_grid if isinstance(model, Threshold) else None


def _by_search(task: _Task) -> Fit:
    target, maximum = task.search.run(task.target(), task.progress)
    if task.search.starts > 1:
        # A maximum that took many starts to find is where the fits of a bootstrap should begin.
        task = task.changed(start=params_at(target, uncentred(target, maximum).values))
    return task.result(Fit, target, maximum)


def _by_em(task: _Task) -> Fit:
    require_count("starts", task.search.starts, least=1, most=1)
    target = task.target()
    free, path = run_em(
        target.unpadded(), target.firsts[0], task.search.max_evaluations, task.progress
    )
    maximum, fell = (
        examine(Objective.of(target, progress=task.progress), free),
        any(np.diff(path) < -GAIN_TOLERANCE),
    )
    problems = ["The likelihood fell in an iteration of EM. Use optimizer='lbfgs'."] * fell
    converged = maximum.verdict.converged and not fell
    return task.result(Fit, target, maximum, problems, converged=converged, loglik_path=tuple(path))


def _by_least_squares(task: _Task) -> Fit:
    target = task.target()
    return task.result(VARFit, target, least_squares.maximum(target))


def _on_grid(task: _Task) -> Fit:
    model, fixed = cast(Threshold, task.options.model), task.options.fixed
    if task.options.start is not None or task.search.starts > 1:
        raise TsjaxError("A threshold model is searched on its grid, and needs no start.")
    model._parameters.require_finite(fixed=fixed)
    held = model._parameters.assign({}, model._parameters.known({} if fixed is None else fixed))
    best, grid = grid_search.search(model, task.sample.arrays[0], held)
    task = task.changed(start=best, fixed={name: best[name] for name in model._searched})
    target = task.target()
    maximum = examine(Objective.of(target, progress=task.progress), target.firsts[0])
    return task.result(ThresholdFit, target, maximum, edge_problems(grid), _grid=grid, _held=held)
