"""`gmm`, `simulated_moments`, `match_moments` and `match_responses`."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from tsjax.api.inputs import Sample, prepare, require_model
from tsjax.api.labelled import labelled
from tsjax.api.moment_result import MomentFit, estimate
from tsjax.api.structural import Structural
from tsjax.data.observations import observations
from tsjax.errors import DataError, ModelError, TsjaxError, require_choice, require_count
from tsjax.inference.covariances import newey_west_lags
from tsjax.inference.moments import matching
from tsjax.inference.moments.estimators import GMM, Options, SimulatedMoments
from tsjax.inference.moments.solver import Weighting
from tsjax.inference.moments.table import Table
from tsjax.inference.starting import first_guess
from tsjax.models import Model
from tsjax.models.columns import distinct_names
from tsjax.models.model import Constraint
from tsjax.models.parameters import Params
from tsjax.statespace.system import require_system


@labelled
def gmm(
    moments: Callable[[dict[str, Any], Any], Any],
    start: Params,
    data: Any,
    *,
    hac_lags: int | None = None,
    weighting: Weighting = "two_step",
    weight: Any = None,
    fixed: Params | None = None,
    constraints: Mapping[str, Constraint] | None = None,
    max_evaluations: int = 2000,
) -> MomentFit:
    """The generalised method of moments (Hansen, 1982), with exact slopes.

    Args:
        moments: Maps (params, data) to [time, moment], or to a dict of such columns, using JAX
            operations. Each has mean zero at the truth.
        start: A number or an array for each parameter.
        data: Arrays, in any dict or tuple. A DataFrame's columns are `data["y"]` and
            `data[["x", "z"]]`, and all its numbers `data.values`.
        hac_lags: Of the Newey-West covariance; 0 if the terms are not autocorrelated. By default
            4 (periods / 100)^(2/9).
        weighting: "one_step" keeps `weight`. "two_step" then weighs by the inverse of the moments'
            covariance, "iterated" repeats that until it settles, and "continuous" lets those
            weights move with the parameters.
        weight: The first step's matrix, or its diagonal. By default the identity.
        fixed, constraints: As for `ts.fit` and `ts.Model`.

    Warns:
        TsjaxWarning: The search didn't converge or ended on a bound, or a moment is not smooth.
    """
    estimator = GMM(
        moments,
        start,
        hac_lags=hac_lags,
        constraints=constraints,
        weighting=weighting,
        weight=weight,
        fixed=fixed,
        max_evaluations=max_evaluations,
    )
    frame, data = estimator.start_frame({}), jax.tree.map(_as_arrays, data, is_leaf=_is_column)
    terms, labels = estimator.terms(jax.tree.map(jnp.asarray, frame.start), data)

    def explain() -> None:
        for row, column in np.argwhere(~np.isfinite(terms))[:1]:
            raise DataError(
                f"'{labels[column]}' is not finite in row {row} at the starting values. Drop any "
                "rows with gaps, as lags leave them, or start elsewhere."
            )

    lags = newey_west_lags(hac_lags, len(terms), len(terms))
    about = {"Estimator": "GMM", "Periods": len(terms), "Newey-West lags": lags}
    return estimate(estimator, frame, estimator.problem(frame, data), about, explain)


@labelled
def simulated_moments(
    model: Any,
    statistics: Any,
    data: Any = None,
    regressors: Any = None,
    *,
    simulations: int = 20,
    weight_draws: int = 1000,
    seed: int = 0,
    start: Params | None = None,
    constraints: Mapping[str, Constraint] | None = None,
    weighting: Weighting = "two_step",
    weight: Any = None,
    fixed: Params | None = None,
    max_evaluations: int = 2000,
) -> MomentFit:
    """Make statistics of simulated samples match those of the data; indirect inference too.

    The draws stay fixed as the parameters move, and slopes go through the simulation. Diffuse
    states, such as a level, start where the data put them.

    Args:
        model: A model; or a pure function from (params, key) to a sample like the data, with
            `start` and any `constraints`.
        statistics: Maps a sample, as a [time, series] array, to some numbers or a dict of them. Or
            a `VAR` or `VARMA`, whose `estimate` is then the auxiliary model.
        simulations: How many samples the model's statistics are averaged over. With S of them, the
            covariance has the factor 1 + 1 / S.
        weight_draws: How many more give the statistics' covariance, at each step's estimate.
        weighting, weight, fixed: As in `gmm`. The first weights are by default one over the
            statistics' variances.
    """
    is_model = isinstance(model, Model)
    if regressors is not None and not is_model:
        raise ModelError("regressors are for a model. Let your function hold its own.")
    sample = prepare(model, data, regressors) if is_model else Sample(observations(data, ()), None)
    y, x = sample.arrays
    model = model._for_sample(sample.data) if isinstance(model, Model) else model
    estimator = SimulatedMoments(
        model,
        statistics,
        start=start,
        constraints=constraints,
        regressors=x,
        simulations=simulations,
        weight_draws=weight_draws,
        seed=seed,
        observables=tuple(map(str, sample.data.columns)),
        weighting=weighting,
        weight=weight,
        fixed=fixed,
        max_evaluations=max_evaluations,
    )
    frame = estimator.start_frame(first_guess(model, y, x) if is_model else {})
    problem = estimator.problem(frame, y, jax.random.key(seed))
    if not (is_finite := np.isfinite(np.asarray(problem.observed))).all():
        raise DataError(
            f"'{problem.labels[is_finite.argmin()]}' is not finite in the data. With gaps, use "
            "jnp.nanmean and the like, or a stretch without any."
        )
    about = {"Estimator": "Simulated moments", "Periods": len(y), "Simulations": simulations}
    return estimate(
        estimator,
        frame,
        problem,
        about,
        lambda: model.check(frame.start, None, x) if is_model else None,
    )


@labelled
def match_moments(
    model: Model,
    data: Any = None,
    *,
    lags: int = 1,
    moments: Sequence[str] | None = None,
    hp_filter: float | None = None,
    bandpass_filter: tuple[float, float] | None = None,
    hac_lags: int | None = None,
    start: Params | None = None,
    weighting: Weighting = "two_step",
    weight: Any = None,
    fixed: Params | None = None,
    max_evaluations: int = 2000,
) -> MomentFit:
    """Make a linear model's stationary moments match the data's.

    Args:
        moments: Labels such as "mean(y)", "var(y)", "cov(y, c)" and "cov(y, c(-1))". By default the
            means, the covariances, and each series' own autocovariances up to `lags`.
        hp_filter, bandpass_filter: Says that the data are cycles from this filter, so that the
            model's moments are filtered likewise. There are then no means.
        hac_lags, weighting, weight, fixed: As in `gmm` and `simulated_moments`.
    """
    require_model(model)
    if model.regressors:
        raise ModelError(
            "A model with regressors has no stationary moments. Use simulated_moments."
        )
    table, settings = (
        prepare(model, data).data,
        Options(weighting=weighting, weight=weight, fixed=fixed, max_evaluations=max_evaluations),
    )
    model = model._for_sample(table)
    chosen = None if moments is None else distinct_names("moments", moments)
    if chosen is not None:
        lags = max((int(x) for x in re.findall(r"\(-(\d+)\)\)", " ".join(chosen))), default=0)
    require_count("lags", lags, least=0, most=min(500, max(len(table) - 2, 0)))
    if np.isnan(y := table.to_numpy()).any():
        raise DataError("Sample moments can't take gaps. Use a stretch without any.")
    frame = settings.frame(model, start, first_guess(model, y, None))
    require_system(shape := model._shape(frame.start, None))
    if shape.n_series != y.shape[1]:
        raise DataError(f"The model has {shape.n_series} series, but the data {y.shape[1]}.")
    filters = {"hp_filter": hp_filter, "bandpass_filter": bandpass_filter}
    names = list(map(str, table.columns))
    problem = matching.second_moments(model, y, names, lags, chosen, hac_lags, filters)
    about = {"Estimator": "Theoretical moments", "Periods": len(y) - lags}
    about["Newey-West lags"] = newey_west_lags(hac_lags, len(y) - lags, len(y) - lags)
    return estimate(settings, frame, problem, about, lambda: model.check(frame.start))


@labelled
def match_responses(
    model: Model,
    responses: Structural | pd.DataFrame,
    response_draws: Any = None,
    *,
    horizon: int = 12,
    shocks: Mapping[str, str] | None = None,
    cumulative: Sequence[str] = (),
    start: Params | None = None,
    weighting: Weighting = "one_step",
    weight: Any = None,
    fixed: Params | None = None,
    max_evaluations: int = 2000,
) -> MomentFit:
    """Make a linear model's responses to one standard deviation match estimated ones.

    Args:
        responses: `ts.identify` of a bootstrap or a posterior, up to `horizon`. Or a table from
            horizon 0, with a column for each (variable, shock), NaN for what is to be left out, and
            its `response_draws` as [draw, horizon, column]. Variables are the model's series or
            states.
        shocks: The model's name for each shock that is to be matched; by default all, by their own.
        cumulative: Variables whose estimated responses are, or are to be, summed over the horizons.
        weighting, weight, fixed: As in `gmm`. By default there is one step, with weights one over
            the variances, since the responses' covariance is nearly singular.
    """
    require_model(model)
    settings = Options(
        weighting=weighting, weight=weight, fixed=fixed, max_evaluations=max_evaluations
    )
    summed = distinct_names("cumulative", cumulative)
    table, draws = _responses(responses, response_draws, horizon, summed)
    for name in shocks or ():
        require_choice("estimated shock", name, table.columns.unique(1))
    for name in summed:
        require_choice("variable", name, map(str, table.columns.unique(0)))
    names = {name: name for name in table.columns.unique(1)} if shocks is None else shocks
    is_kept = table.columns.get_level_values(1).isin(list(names))
    columns = [(str(variable), names[shock]) for variable, shock in table.columns[is_kept]]
    series = model.observables or tuple(map(str, table.columns.unique(0)))
    frame, sums = settings.frame(model, start, {}), [variable in summed for variable, _ in columns]
    values = table.to_numpy(float)[:, is_kept]
    problem = matching.responses(model, values, draws[..., is_kept], columns, series, sums)
    about = {"Estimator": "Impulse responses", "Horizon": len(table) - 1, "Draws": len(draws)}
    return estimate(settings, frame, problem, about, lambda: model.check(frame.start))


def _responses(
    source: Any, draws: Any, horizon: int, cumulative: Sequence[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    if isinstance(source, Structural):
        draws = source.response_draws(horizon, cumulative=list(cumulative))
        source = source.impulse_responses(horizon, cumulative=list(cumulative)).mean
        draws = draws.reshape(len(draws), *source.shape)
    if not isinstance(source, pd.DataFrame) or source.columns.nlevels != 2:
        raise TsjaxError(
            "Give the result of ts.identify, or a table with (variable, shock) columns."
        )
    if np.shape(draws)[1:] != source.shape or len(draws) < 20:
        raise TsjaxError(
            f"The weights and errors need at least 20 draws of the responses, of shape "
            f"{source.shape}. Identify a ts.bootstrap or a posterior, or give response_draws."
        )
    return source, np.asarray(draws, float)


def _is_column(data: Any) -> bool:
    return isinstance(data, list) and all(np.isscalar(x) for x in data)


def _as_arrays(data: Any) -> Any:
    if isinstance(data, pd.DataFrame):
        numbers = data.select_dtypes(["number", "bool"])
        values = jnp.asarray(numbers.to_numpy(float, na_value=np.nan))
        return Table(values, distinct_names("columns", numbers.columns))
    if isinstance(data, pd.Series):
        return jnp.asarray(data.to_numpy(float, na_value=np.nan))
    return jnp.asarray(np.array(data)) if isinstance(data, np.ndarray | list) else data
