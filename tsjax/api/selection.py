"""Choosing a VAR's lags, a VARMA's order or its Kronecker indices, by information criteria."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from tsjax.api.inputs import Sample, prepare
from tsjax.api.labelled import labelled
from tsjax.data.observations import observations
from tsjax.errors import DataError, ModelError, require_choice, require_count, warn
from tsjax.models import VAR, VARMA, Model
from tsjax.models.autoregression import log_dets_by_lag
from tsjax.models.columns import distinct_names
from tsjax.models.varma import selection
from tsjax.models.varma.specification import Kind
from tsjax.report.result import Result

Criterion = Literal["aic", "bic", "hqic"]
# Up to so many sets of Kronecker indices are all tried.
_EXHAUSTIVE = 256


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """Candidates that were all judged on the same periods.

    Attributes:
        criteria: A row a candidate, and a column a criterion: the log determinant of the residuals'
            covariance, plus a penalty for each coefficient. NaN where there was no estimate.
        best: What each criterion picks.
        model: The pick of the chosen `criterion`, ready to fit.
    """

    criteria: pd.DataFrame
    best: dict[str, Any]
    criterion: str
    model: Model

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"criteria": self.criteria}

    def _sections(self) -> list:
        table = self.criteria
        return [("", table if len(table) <= 30 else table.nsmallest(30, self.criterion))]

    def _notes(self) -> list[str]:
        return [f"Best: {', '.join(f'{name.upper()} {x}' for name, x in self.best.items())}."]


@labelled
def select_lags(
    data: Any,
    max_lags: int | None = None,
    *,
    criterion: Criterion | Literal["fpe"] = "bic",
    intercept: bool = True,
    regressors: Iterable[str] = (),
) -> Selection:
    """Compare VARs of 0 to `max_lags` lags, with the criteria of statsmodels.

    Args:
        max_lags: By default 12 (periods / 100)^(1/4), or as many as leave half the sample spare.
        regressors: The columns of `data` that are not series.
    """
    build, sample = _start(VAR, data, criterion, intercept, regressors)
    (y, x), smallest = sample.arrays, build(1)
    if max_lags is None:
        affordable = (len(y) // 2 - smallest._periods_needed(0)) // (smallest.n_series + 1)
        max_lags = max(1, min(round(12 * (len(y) / 100) ** 0.25), affordable))
    (largest := build(max_lags))._require_usable(y, x)
    deterministic, k = largest._deterministic(x, len(y)), largest.n_series
    log_dets = np.asarray(log_dets_by_lag(y, deterministic, max_lags))  # type: ignore[arg-type]
    index, periods = pd.RangeIndex(max_lags + 1, name="lags"), len(y) - max_lags
    each = k * index.to_numpy() + deterministic.shape[1]
    table = _criteria(log_dets, k * each, periods, index)
    table["fpe"] = ((periods + each) / (periods - each)) ** k * np.exp(log_dets)
    white_noise = VARMA(build.args[0], (0, 0), **build.keywords)
    return _choose(table, criterion, lambda lags: build(lags) if lags else white_noise, max_lags)


@labelled
def select_order(
    data: Any,
    max_order: Sequence[int] = (2, 2),
    *,
    form: Kind = "unrestricted",
    criterion: Criterion = "bic",
    intercept: bool = True,
    regressors: Iterable[str] = (),
) -> Selection:
    """Compare VARMAs of one form, at all orders up to `max_order`, by conditional likelihood.

    Args:
        regressors: The columns of `data` that are not series.
    """
    if form == "echelon":
        raise ModelError("The echelon form has Kronecker indices. Use ts.select_kronecker.")
    build, sample = _start(VARMA, data, criterion, intercept, regressors)
    largest = build(max_order, form=form)
    orders = list(itertools.product(*(range(most + 1) for most in largest.order)))
    table = _compare(
        largest, {order: build(order, form=form) for order in orders}, sample, ["p", "q"]
    )
    return _choose(table, criterion, lambda order: build(order, form=form), largest.order)


@labelled
def select_kronecker(
    data: Any,
    max_index: int = 3,
    *,
    criterion: Criterion = "bic",
    intercept: bool = True,
    regressors: Iterable[str] = (),
) -> Selection:
    """Compare echelon forms by conditional likelihood.

    Up to 256 sets of indices are all tried. Beyond that, the search starts from the best equal
    indices, and changes one at a time while the criterion falls (Hannan and Kavalieris, 1984).

    Args:
        regressors: The columns of `data` that are not series.
    """
    require_count("max_index", max_index, least=1)
    build, sample = _start(VARMA, data, criterion, intercept, regressors)
    k, choices = sample.data.shape[1], range(max_index + 1)
    largest, table = build(kronecker=[max_index] * k), pd.DataFrame()
    is_small = len(choices) ** k <= _EXHAUSTIVE
    untried = (
        list(itertools.product(choices, repeat=k)) if is_small else [(i,) * k for i in choices]
    )
    while untried:
        models = {indices: build(kronecker=indices) for indices in untried}
        scored = _compare(largest, models, sample, list(map(str, sample.data.columns)))
        table = pd.concat([table, scored]).sort_index() if len(table) else scored
        best = _best(table, criterion)
        near = {(*best[:i], index, *best[i + 1 :]) for i in range(k) for index in choices}
        untried = sorted(near - set(table.index))
    return _choose(table, criterion, lambda indices: build(kronecker=indices), max_index)


def _start(
    family: type, data: Any, criterion: str, intercept: bool, regressors: Iterable[str]
) -> tuple[functools.partial, Sample]:
    require_choice("criterion", criterion, [*get_args(Criterion), *["fpe"] * (family is VAR)])
    regressors = distinct_names("regressors", regressors)
    table = observations(data, (), regressors)
    has_names = all(isinstance(name, str) for name in table.columns)
    series = list(table.columns) if has_names else table.shape[1]
    build = functools.partial(family, series, intercept=intercept, regressors=regressors)
    sample = prepare(VAR(series, intercept=intercept, regressors=regressors), data)
    if sample.data.isna().any(axis=None):
        raise DataError(
            f"Selection needs complete data, and row {sample.data.isna().any(axis=1).idxmax()} has "
            "a gap. Drop incomplete rows at the ends, or compare the criteria of ts.fit."
        )
    return build, sample


def _compare(
    largest: VARMA, models: dict[tuple, VARMA], sample: Sample, names: list[str]
) -> pd.DataFrame:
    log_dets = selection.log_dets(largest, list(models.values()), *sample.arrays)
    counts = np.array([len(model._coefficients) for model in models.values()])
    index = pd.MultiIndex.from_tuples(list(models), names=names)
    return _criteria(log_dets, counts, len(sample.data) - largest.order[0], index)


def _criteria(
    log_dets: np.ndarray, counts: np.ndarray, periods: int, index: pd.Index
) -> pd.DataFrame:
    penalties = {"aic": 2, "bic": math.log(periods), "hqic": 2 * math.log(math.log(periods))}
    return pd.DataFrame(
        {name: log_dets + each * counts / periods for name, each in penalties.items()}, index
    )


def _best(table: pd.DataFrame, criterion: str) -> Any:
    if table[criterion].isna().all():
        raise DataError("No candidate could be estimated. Lower the largest order, or add data.")
    best = table[criterion].idxmin()
    return tuple(map(int, best)) if isinstance(best, tuple) else int(best)


def _choose(
    table: pd.DataFrame, criterion: str, build: Callable[[Any], Model], most: Any
) -> Selection:
    best = {name: _best(table, name) for name in table}
    if np.any((np.array(best[criterion]) == most) & (np.array(most) > 0)):
        warn(
            f"{criterion.upper()} picks {best[criterion]}, which is at the limit of the search. A "
            "larger one may be better still."
        )
    return Selection(table, best, criterion, build(best[criterion]))
