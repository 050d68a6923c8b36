"""What every labelled call does first."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy

from tsjax.data.calendar import is_dated, months
from tsjax.data.datafile import read_datafile, take_sample
from tsjax.data.observations import (
    MOVED,
    following_rows,
    forecast_index,
    in_order,
    observations,
    regressor_table,
)
from tsjax.errors import DataError, ModelError, require_count, warn
from tsjax.inference.curvature import system_at, system_shape
from tsjax.inference.target import Target
from tsjax.models import DSGE, Model
from tsjax.models.dsge.preparation import PREPARED, Record
from tsjax.models.layout import HostPoint
from tsjax.models.model import HostData
from tsjax.models.parameters import Values
from tsjax.statespace import StateSpace

_MAX_HORIZON = 100_000


class Sample(NamedTuple):
    """The model's series and regressors, checked and in its order."""

    data: pd.DataFrame
    regressors: pd.DataFrame | None

    @property
    def arrays(self) -> tuple[HostData, HostData | None]:
        return self.data.to_numpy(), None if self.regressors is None else self.regressors.to_numpy()

    def __str__(self) -> str:
        index, gaps = self.data.index, int(self.data.isna().to_numpy().sum())
        span = f"{index[0]} to {index[-1]}" if is_dated(index) else "no dates, oldest taken first"
        return f"Sample: {len(index)} periods, {span}{f'; {gaps} missing' * bool(gaps)}."

    def tail(self, count: int) -> "Sample":
        return Sample(
            self.data.tail(count), None if self.regressors is None else self.regressors.tail(count)
        )

    def extended(self, model: Model, horizon: int, regressors: Any) -> "Sample":
        """With so many more periods, in which the series are missing."""
        require_count("horizon", horizon, least=1, most=_MAX_HORIZON)
        index = forecast_index(self.data.index, horizon, regressors)
        blank = pd.DataFrame(np.nan, index, self.data.columns)
        later = _regressors(model, regressors, index, "for the periods of the forecast")
        both = None if later is None else pd.concat([self.regressors, later], ignore_index=True)
        return Sample(pd.concat([self.data, blank]), both)


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ModelError(
            f"Expected a model, not {type(model).__name__}. Make one with ts.SARIMAX(order), "
            "ts.DSGE.from_mod(path) or ts.Model(build, params)."
        )


def prepare(model: Model, data: Any, regressors: Any = None, *, as_is: bool = False) -> Sample:
    """With `as_is`, a model file's options don't choose or transform the rows."""
    require_model(model)
    if isinstance(data, jax.core.Tracer):
        raise DataError(
            "The labelled calls can't run inside jit or vmap. For many samples use ts.fit_many, or "
            "pass the model itself to ts.monte_carlo."
        )
    has_moved, record = False, {PREPARED: as_is}
    if isinstance(data, pd.DataFrame | pd.Series):
        record |= data.attrs
        ordered = in_order(data, (*model.observables, *model.regressors))
        if regressors is not None and model.regressors:
            regressors = following_rows(regressors, model.regressors, data.index, ordered)
        has_moved = ordered.rows is not None
        data = ordered.table if isinstance(data, pd.DataFrame) else ordered.table.iloc[:, 0]
    if isinstance(model, DSGE):
        table = _estimation_sample(model, data, record)
    else:
        table = observations(data, model.observables, model.regressors)
    if regressors is None and model.regressors and isinstance(data, pd.DataFrame):
        regressors = data
    table.attrs |= {MOVED: True} if has_moved else {}
    model._check_data(table.to_numpy(), months(table.index))
    return Sample(table, _regressors(model, regressors, table.index, "or put them in the data"))


def _estimation_sample(model: DSGE, data: Any, record: Record) -> pd.DataFrame:
    """Data stand in for the model file's own, so its options apply to them."""
    model._require_estimable()
    data = read_datafile(model.estimation, model.observables) if data is None else data
    table = take_sample(observations(data, model.observables), model.estimation, record)
    model._require_beyond_presample(len(table))
    return table


def params_at(target: Target, values: HostPoint) -> Values:
    """Every parameter, as floats and NumPy arrays."""
    return target.model._parameters.assign(target.params(np.asarray(values)), {})


def warn_of_levels(target: Target, names: pd.Index) -> None:
    """Warn of a series that is far from its mean in the model, if no parameter can move that."""
    shape = system_shape(target)
    if not isinstance(shape, StateSpace) or shape.varying or shape.initial.kind != "stationary":
        return
    with np.errstate(all="ignore"):
        (mean, std), level = _stationary_levels(target, 0), np.nanmean(target.y, axis=0)
        is_far = np.abs(level - mean) > np.maximum(5 * std, 2 * np.nanstd(target.y, axis=0))
        if is_far.any():
            is_far &= np.abs(_stationary_levels(target, 0.01)[0] - mean) <= 1e-10 * np.abs(mean)
    for i in np.flatnonzero(is_far):
        warn(
            f"Series '{names[i]}' has mean {level[i]:.4g}, but the model gives it mean "
            f"{mean[i]:.4g} and standard deviation {std[i]:.4g}, and estimates nothing that moves "
            "that mean. Check the units, and demean the data or add an intercept."
        )


def _stationary_levels(target: Target, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """Each series' mean and standard deviation at some distance from the start. Compiles little."""
    free = distance * np.random.default_rng(0).normal(size=len(target.names))
    ssm: Any = system_at(target, free)
    transition, loading, design = ssm.transition, ssm.shock_loading, ssm.design
    if (
        not np.isfinite(transition.sum() + loading.sum())
        or max(abs(np.linalg.eigvals(transition))) >= 1
    ):
        return np.full((2, ssm.n_series), np.nan)  # type: ignore[return-value]
    state = np.linalg.solve(np.eye(ssm.n_states) - transition, ssm.state_intercept)
    cov = design @ scipy.linalg.solve_discrete_lyapunov(transition, loading @ loading.T) @ design.T
    direct = 0 if ssm.obs_shock_loading is None else np.linalg.norm(ssm.obs_shock_loading, axis=1)
    return ssm.obs_intercept + design @ state, np.sqrt(np.diag(cov + ssm.obs_cov)) + direct


def _regressors(model: Model, values: Any, index: pd.Index, hint: str) -> pd.DataFrame | None:
    if not model.regressors:
        if values is not None:
            raise ModelError("The model has no regressors. Name them when you make it.")
        return None
    if values is None:
        raise DataError(f"Pass regressors= with {', '.join(model.regressors)}, {hint}.")
    return regressor_table(values, model.regressors, index)
