"""A VAR's maximum likelihood in closed form, told in the terms of a search's result.

The target starts at the least-squares estimate. Its covariance matrix allows for the coefficients,
and the curvature is the expected one there, which gives the standard errors of the textbooks.
"""

import math

import numpy as np
import scipy
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.filters.routes import LINEAR_METHODS, Method
from tsjax.inference import covariances
from tsjax.inference.covariances import Kind, Scores
from tsjax.inference.curvature import Matrix
from tsjax.inference.optimize.maximum import Maximum
from tsjax.inference.spread import take
from tsjax.inference.target import Target
from tsjax.inference.verdict import Verdict
from tsjax.models import VAR
from tsjax.models.autoregression import Seen, Series
from tsjax.models.layout import HostPoint
from tsjax.models.model import Regressors
from tsjax.programs import Program, Static


def estimates(target: Target) -> tuple[HostPoint, np.ndarray]:
    """The estimates and the likelihood's maximum, for one target or a batch."""
    model = _model(target)
    periods, k = target.length - model.lags, model.n_series
    freedom = periods - (len(target.names) - k * (k + 1) // 2) // k
    log_det = np.linalg.slogdet(target.start["cov"])[1] + k * np.log(freedom / periods)
    return target.layout.values(target.start), -periods * (
        k * math.log(2 * math.pi * math.e) + log_det
    ) / 2


@np.errstate(all="ignore")
def maximum(target: Target) -> Maximum:
    """For one target, with the covariance of the textbooks as its verdict."""
    (_, residuals, root), cov = regression(target), target.start["cov"]
    rows, columns = np.tril_indices(len(cov))
    of_cov = (
        cov[rows][:, rows] * cov[columns][:, columns]
        + cov[rows][:, columns] * cov[columns][:, rows]
    )
    axes = scipy.linalg.block_diag(
        np.kron(root, np.linalg.cholesky(cov)),
        np.linalg.cholesky(of_cov / len(residuals)),
    )[_order(target)]
    none = np.zeros(len(axes), bool)
    values, height = estimates(target)
    return Maximum(
        values, float(height), Verdict(axes, 1.0 - none, 0.0 * none, none, none, ()), target.origin
    )


def scores(target: Target) -> Scores:
    """Of the periods after the first lags."""
    (regressors, residuals, _), precision = regression(target), np.linalg.inv(target.start["cov"])
    weighted = residuals @ precision
    by_coefficient = (regressors[:, :, None] * weighted[:, None]).reshape(len(weighted), -1)
    by_cov = weighted[:, :, None] * weighted[:, None] - weighted.T @ weighted / len(weighted)
    rows, columns = np.tril_indices(len(precision))
    return np.hstack([by_coefficient, by_cov[:, rows, columns] / (1 + (rows == columns))])[
        :, _order(target)
    ]


def cov(target: Target, kind: Kind, lags: int | None) -> Matrix:
    periods = int(target.length) - _model(target).lags
    root = covariances.covariance_root(
        kind, maximum(target).verdict, lambda: scores(target), periods, lags
    )
    return root @ root.T


def regression(target: Target) -> tuple[np.ndarray, np.ndarray, Matrix]:
    """The regressors X and the residuals after the first lags, and a root of the inverse of X'X."""
    model, seen = _model(target), np.arange(len(target.y))[:, None] < target.length
    *by_period, root = _regression.once(Static(model), np.where(seen, target.y, 0), target.x, seen)
    regressors, residuals = take(by_period, slice(target.length - model.lags))
    return regressors, residuals, root


@Program
def _regression(model: Static, y: Series, x: Regressors, seen: Seen) -> tuple[Array, Array, Array]:
    fit = model.value._regression(y, x, seen).fit
    return model.value._lag_matrix(y, x), fit.residuals, fit.regressors.root


def _order(target: Target) -> Float[np.ndarray, " estimated"]:
    """Each entry's place among the coefficients, row by row, and then cov's triangle."""
    model, k = _model(target), _model(target).n_series
    count = len(target.names) - k * (k + 1) // 2
    triangle = np.zeros((k, k))
    triangle[np.tril_indices(k)] = count + np.arange(k * (k + 1) // 2)
    places = model._from_coefficients(np.arange(count).reshape(-1, k))  # type: ignore[arg-type]
    return target.layout.values(places | {"cov": np.maximum(triangle, triangle.T)}).astype(int)


def _model(target: Target) -> VAR:
    assert isinstance(target.model, VAR)
    return target.model


def require_exact(method: Method) -> None:
    """A VAR's estimates are in closed form, and would ignore any other likelihood."""
    if method not in LINEAR_METHODS or method == "whittle":
        raise ModelError(
            f"A VAR has its exact likelihood, not method={method!r}. Leave that out, or use "
            "ts.VARMA(observables, order=(lags, 0))."
        )
