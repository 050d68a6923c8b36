"""How well each of many VARMA forms fits, all on one compiled estimator."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.models.autoregression import Deterministic, Series, log_det, mean_square
from tsjax.models.model import HostData
from tsjax.models.varma import estimators, regressions
from tsjax.models.varma.forms import Form
from tsjax.models.varma.model import VARMA
from tsjax.status import Status


def log_dets(
    largest: VARMA, candidates: Sequence[VARMA], y: HostData, x: HostData | None
) -> Float[np.ndarray, " candidate"]:
    """Of the residuals' covariance near each conditional maximum; NaN where there is no estimate.

    Each form is written as a restriction of the `largest`, and all are judged on the same periods.
    """
    lags, k = largest._long_lags(len(y)), largest.n_series
    largest._require_periods(
        len(y), largest._periods_to_regress(lags), f"orders up to {largest.order}"
    )
    largest._require_distinct(y, x, lags)
    deterministic, most = largest._deterministic(x, len(y)), len(largest._coefficients)
    forms = (_within(model._form, largest.order, k, most) for model in candidates)
    return np.array(
        [_log_det(lags, largest._has_intercept, form, y, deterministic) for form in forms]
    )


def _within(form: Form, order: tuple[int, int], k: int, most: int) -> Form:
    (p, q), columns = form.order, np.arange(form.offset.shape[1])
    moved = (
        columns
        + k * (order[0] - p) * (columns >= k * (1 + p))
        + k * (order[1] - q) * (columns >= k * (1 + p + q))
    )
    basis = np.zeros((k, len(columns) + k * (sum(order) - p - q), most))
    basis[form.rows, moved[form.columns], : form.basis.shape[1]] = form.basis
    rows, columns = np.indices(basis.shape[:2]).reshape(2, -1)
    return Form(np.zeros(basis.shape[:2]), rows, columns, basis.reshape(-1, most), order, True)  # type: ignore[arg-type]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _log_det(
    lags: int, has_intercept: bool, form: Form, y: Series, deterministic: Deterministic
) -> Array:
    sample, *_ = estimators.centred(has_intercept, y, deterministic, lags, form.order)
    sample = sample._replace(given=form.order[0])
    result = regressions.admissible(form, sample, steps=5, stationary=False)
    value = log_det(mean_square(sample.errors(form, result.free)))
    # Given the first periods, an autoregressive root may be on the circle or beyond it.
    status = result.status(form)
    return jnp.where((status == Status.OK) | (status == Status.NONSTATIONARY), value, jnp.nan)
