"""Conditions that set a model's theoretical moments, or its responses, against estimates."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError, require_choice
from tsjax.inference.moments.estimators import Problem, mean_cov
from tsjax.inference.moments.solver import Conditions, Gaps
from tsjax.models import Model
from tsjax.models.model import HostData
from tsjax.statespace import impulse_responses, moments


def second_moments(
    model: Model,
    y: HostData,
    names: Sequence[str],
    lags: int,
    chosen: Sequence[str] | None,
    hac_lags: int | None,
    filters: Mapping[str, Any],
) -> Problem:
    """Means, covariances and own autocovariances; or those `chosen`, which may be across series."""
    centred, is_filtered = y - y.mean(axis=0), any(x is not None for x in filters.values())
    # An entry is its lag and its two series; a mean has the lag -1.
    every = {f"mean({a})": (-1, i, i) for i, a in enumerate(names) if not is_filtered}
    usual = list(every)
    for lag, i, j in np.ndindex(lags + 1, len(names), len(names)):
        label = f"cov({names[i]}, {names[j]}{f'(-{lag})' * bool(lag)})"
        every[label := f"var({names[i]})" if i == j and not lag else label] = lag, i, j
        usual += [label] * (i == j if lag else i <= j)
    for label in (labels := usual if chosen is None else list(chosen)):
        require_choice("moment", label, every)
    lag, left, right = np.array([every[label] for label in labels], int).reshape(-1, 3).T
    later = np.arange(lags, len(y))[:, None]
    products = centred[later, left] * centred[later - lag.clip(0), right]
    terms = np.where(lag < 0, y[later, left], products)
    observed, cov = jnp.asarray(terms.mean(axis=0)), mean_cov(jnp.asarray(terms), hac_lags)

    def gaps(params: Mapping[str, Array]) -> Gaps:
        if is_filtered:
            ssm, exists = model._full_system(dict(params), None), jnp.ones(len(names), bool)
        else:
            ssm, _, exists = model._stationary_part(dict(params), None)
        found = moments(ssm, lags, **filters)
        if not is_filtered and ssm.initial.n_free:
            raise ModelError(
                "The model starts diffuse, so it has no stationary moments. Difference it, give a "
                "filter or, for a VAR, use ts.VARMA(observables, order=(lags, 0))."
            )
        own = jnp.where(lag < 0, found.mean[left], found.autocovariances[lag.clip(0), left, right])
        return observed - jnp.where(exists[left] & exists[right], own, jnp.nan)

    return Problem(Conditions(gaps, lambda _: cov), labels, observed, may_step=False)


def responses(
    model: Model,
    estimate: Float[np.ndarray, "horizon column"],
    draws: Float[np.ndarray, "draw horizon column"],
    columns: Sequence[tuple[str, str]],
    series: Sequence[str],
    cumulative: Sequence[bool],
) -> Problem:
    """A column is a series or a state, and a shock. A response that never varies was imposed."""
    variables = [*series, *model.states]
    shocks = list(model.shocks) or [
        f"shock {i}" for i in range(model._shape({}, _blank(model)).n_shocks)
    ]
    for variable, shock in columns:
        require_choice("variable of the model", variable, variables)
        require_choice("shock of the model", shock, shocks)
    rows, causes = np.array([(variables.index(a), shocks.index(b)) for a, b in columns]).T
    spread = draws.std(axis=0)
    is_used = np.isfinite(estimate) & (spread > 1e-9 * np.nanmax(spread, axis=0))
    labels = [f"{columns[j][0]} to {columns[j][1]}, horizon {h}" for h, j in np.argwhere(is_used)]
    observed = jnp.asarray(estimate[is_used])
    cov = jnp.atleast_2d(jnp.asarray(np.cov(draws[:, is_used], rowvar=False)))

    def gaps(params: Mapping[str, Array]) -> Gaps:
        ssm = model._full_system(dict(params), _blank(model))
        both = [impulse_responses(ssm, len(estimate) - 1, states=x) for x in (False, True)]
        own = jnp.concatenate(both, axis=1)[:, rows, causes]
        return observed - jnp.where(np.array(cumulative), own.cumsum(axis=0), own)[is_used]

    return Problem(Conditions(gaps, lambda _: cov), labels, observed, may_step=False)


def _blank(model: Model) -> Array | None:
    return jnp.zeros((1, len(model.regressors))) if model.regressors else None
