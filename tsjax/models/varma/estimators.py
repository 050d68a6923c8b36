"""From data to a VARMA's free coefficients, by any of the estimators that need no search."""

import functools
import math
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.linalg.factors import Square
from tsjax.linalg.least_squares import least_squares
from tsjax.models.autoregression import Deterministic, Seen, Series
from tsjax.models.varma import regressions
from tsjax.models.varma.conversion import match_weights
from tsjax.models.varma.forms import Form, Free
from tsjax.models.varma.regressions import Result, Sample
from tsjax.models.varma.subspace import subspace
from tsjax.status import Status, StatusCode, all_finite, first_failure, require

Presample = Literal["given", "mean"]
Estimator = Literal["two_stage", "hannan_kavalieris", "koreisha_pukkila", "iterative", "subspace"]


class Coefficients(NamedTuple):
    """C of `Form`, for the data as they came."""

    matrix: Float[Array, "k column"]
    cov: Square
    status: StatusCode


def default_lags(periods: int, order: tuple[int, int]) -> int:
    """Of the long VAR: half the square root of the periods, as Koreisha and Pukkila advise."""
    return max(round(math.sqrt(periods) / 2), sum(order)) if order[1] else order[0]


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def by_regression(
    name: str,
    lags: int,
    given: int,
    has_intercept: bool,
    form: Form,
    y: Series,
    deterministic: Deterministic,
    seen: Seen | None = None,
) -> Coefficients:
    """`name` is a function in `regressions`, and `lags` are those of the long VAR.

    Only "admissible" and "two_stage" allow for periods that are not `seen`.
    """
    sample, level, origin = centred(has_intercept, y, deterministic, lags, form.order, seen)
    result = getattr(regressions, name)(form, sample._replace(given=given))
    status = first_failure(require(all_finite(y), Status.MISSING_DATA), result.status(form))
    return Coefficients(uncentred(form, result.free, level, origin), result.cov, status)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def by_subspace(
    states: int, window: int | None, has_intercept: bool, form: Form, y: Series
) -> Coefficients:
    """The form's nearest coefficients to a subspace estimate, which knows no restrictions."""
    level = y.mean(axis=0) if has_intercept else None
    system = subspace(y if level is None else y - level, states, window=window)
    free, is_unique, _ = match_weights(form, system)
    status = first_failure(system.status, Result(free, system.cov, is_unique).status(form))
    return Coefficients(uncentred(form, free, level, jnp.zeros(1)), system.cov, status)


def centred(
    has_intercept: bool,
    y: Series,
    deterministic: Deterministic,
    lags: int,
    order: tuple[int, int],
    seen: Seen | None = None,
) -> tuple[Sample, Array | None, Array]:
    """The data less their level and origin: those of the first period, where recursions start."""
    level, origin = None, jnp.zeros_like(deterministic[0])
    seen = jnp.ones((len(y), 1), bool) if seen is None else seen
    if has_intercept:
        level = y[0] - least_squares(seen * deterministic, seen * y).residuals[0]
        y, origin = y - level, deterministic[0].at[0].set(0)
    return Sample.of(seen * y, deterministic - origin, seen, lags, order), level, origin


def uncentred(form: Form, free: Free, level: Array | None, origin: Array) -> Array:
    """C, given that `free` is for y less its level and the deterministic terms less `origin`."""
    matrix, (p, q), k = form.coefficients(free), form.order, len(form.offset)
    if level is None:
        return matrix
    first = k * (1 + p + q)
    taken = matrix[:, : k * (1 + p)] @ jnp.tile(level, 1 + p) + matrix[:, first:] @ origin
    return matrix.at[:, first].add(level - taken)
