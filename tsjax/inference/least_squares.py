"""A VAR's maximum likelihood in closed form, told in the terms of a search's result.

The target starts at the least-squares estimate. Its covariance matrix allows for the coefficients,
and the curvature is the expected one there, which gives the standard errors of the textbooks.
"""

import math

import numpy as np
import scipy
from jaxtyping import Float

from tsjax.errors import ModelError
from tsjax.filters.routes import LINEAR_METHODS, Method
from tsjax.inference import covariances
from tsjax.inference.covariances import Kind, Scores
from tsjax.inference.curvature import Matrix
from tsjax.inference.optimize.maximum import Maximum
from tsjax.inference.target import Target
from tsjax.inference.verdict import Verdict
from tsjax.models import VAR
from tsjax.models.layout import HostPoint


def estimates(target: Target) -> tuple[HostPoint, np.ndarray]:
    """The estimates and the likelihood's maximum, for one target or a batch."""
    model = _model(target)
    periods, k = target.y.shape[-2] - model.lags, model.n_series
    freedom = periods - (len(target.names) - k * (k + 1) // 2) // k
    log_det = np.linalg.slogdet(target.start["cov"] * freedom / periods)[1]
    return target.layout.values(target.start), -periods * (
        k * math.log(2 * math.pi * math.e) + log_det
    ) / 2


def maximum(target: Target) -> Maximum:
    fit, cov = _model(target)._regression(target.y, target.x).fit, target.start["cov"]
    rows, columns = np.tril_indices(len(cov))
    of_cov = (
        cov[rows][:, rows] * cov[columns][:, columns]
        + cov[rows][:, columns] * cov[columns][:, rows]
    )
    axes = scipy.linalg.block_diag(
        np.kron(fit.regressors.root, np.linalg.cholesky(cov)),
        np.linalg.cholesky(of_cov / len(fit.residuals)),
    )[_order(target)]
    none = np.zeros(len(axes), bool)
    values, height = estimates(target)
    return Maximum(
        values, float(height), Verdict(axes, 1.0 - none, 0.0 * none, none, none, ()), target.origin
    )


def scores(target: Target) -> Scores:
    """Of the periods after the first lags."""
    model, precision = _model(target), np.linalg.inv(target.start["cov"])
    weighted = np.asarray(model._regression(target.y, target.x).fit.residuals) @ precision
    regressors = np.asarray(model._lag_matrix(target.y, target.x))
    by_coefficient = (regressors[:, :, None] * weighted[:, None]).reshape(len(weighted), -1)
    by_cov = weighted[:, :, None] * weighted[:, None] - weighted.T @ weighted / len(weighted)
    rows, columns = np.tril_indices(len(precision))
    return np.hstack([by_coefficient, by_cov[:, rows, columns] / (1 + (rows == columns))])[
        :, _order(target)
    ]


def cov(target: Target, kind: Kind, lags: int | None) -> Matrix:
    periods = len(target.y) - _model(target).lags
    return covariances.covariance(
        kind, maximum(target).verdict, lambda: scores(target), periods, lags
    )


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
