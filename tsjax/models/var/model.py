"""The VAR family."""

import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import DataError, ModelError, require_count
from tsjax.linalg.factors import cholesky
from tsjax.linalg.matrices import companion
from tsjax.models import family
from tsjax.models.autoregression import (
    Autoregression,
    PaddedSample,
    Seen,
    Series,
    autoregress,
    lag_matrix,
)
from tsjax.models.estimate import Estimate
from tsjax.models.matrix_constraints import Covariance
from tsjax.models.model import HostData, Regressors
from tsjax.models.parameters import Params, Values
from tsjax.models.polynomials import Polynomials
from tsjax.models.var.conjugate import Conjugate, Rows
from tsjax.models.var.shrinkage import Jeffreys
from tsjax.models.vector import VectorModel
from tsjax.statespace import Initial, StateSpace
from tsjax.status import Status, all_finite, fill_on_failure, first_failure, require

Coefficients = Float[Array, "*draw column k"]  # a column an equation, in the order of `lag_matrix`
_SCALE = math.sqrt(2 * math.pi)
_INSTEAD = "ts.VARMA(observables, order=(lags, 0)), a stationary VAR by exact maximum likelihood"


class VAR(VectorModel):
    """y[t] = intercept + beta @ x[t] + ar[0] @ y[t-1] + ... + u[t], where var(u) = `cov`.

    The likelihood is conditional on the first `lags` periods, so roots may be on or outside the
    unit circle. `ts.fit` is least squares, and `ts.sample` draws directly under Jeffreys' prior.
    The shocks are u[t] made orthogonal in the series' order; `ts.identify` gives others.

    Args:
        observables: The series' names, or how many there are.
    """

    prior: Any = Jeffreys()

    def __init__(
        self,
        observables: int | Iterable[str],
        lags: int = 1,
        *,
        intercept: bool = True,
        regressors: Iterable[str] = (),
    ) -> None:
        super().__init__(self._assemble, **self._describe(observables, lags, intercept, regressors))

    def estimate(self, y: Any, regressors: Any = None) -> Estimate:
        """Least squares on complete data, with standard errors. Pure, and safe under `vmap`.

        As in statsmodels, `cov` divides by the periods less the coefficients of one equation.
        """
        y, x = self._arrays(y, regressors)
        self._require_periods(len(y), self._periods_needed(self.lags), f"{self.lags} lags")
        return self._estimate(y, x, jnp.ones((len(y), 1), bool))

    def _estimate(self, y: Series, x: Regressors, seen: Seen) -> Estimate:
        (fit, cov, is_regular), periods = self._regression(y, x, seen), seen[self.lags :].sum()
        cov = cov * periods / (periods - len(fit.coefficients))
        errors = jnp.outer(
            jnp.linalg.norm(fit.regressors.root, axis=1), jnp.sqrt(jnp.diagonal(cov))
        )
        status = first_failure(
            require(all_finite(y), Status.MISSING_DATA), require(is_regular, Status.COLLINEAR)
        )
        params = self._from_coefficients(fit.coefficients) | {"cov": cov}
        return Estimate(params, status, self._from_coefficients(errors))

    def _describe(
        self,
        observables: int | Iterable[str],
        lags: int,
        intercept: bool,
        regressors: Iterable[str],
    ) -> dict[str, Any]:
        declared = self._declare(observables, intercept, regressors)
        require_count("lags", lags, least=1, most=family.MAX_STATES)
        family.require_states(self.n_series * lags)
        self.lags, k = int(lags), self.n_series
        declared["params"] |= {"ar": np.zeros((lags, k, k)), "cov": np.eye(k)}
        declared["labels"] |= {"ar": self._lag_axes(lags), "cov": [self._names] * 2}
        return declared | {"constraints": {"cov": Covariance()}}

    def _assemble(self, params: dict[str, Array], x: Regressors = None) -> StateSpace:
        """The state is y[t] and the parts of later values that are already known, all diffuse.

        It is scaled so that the first `lags` periods, which resolve it, add nothing to the
        likelihood.
        """
        transition, scale = companion(params["ar"].mT).T, _SCALE
        first = jnp.eye(len(transition), self.n_series, dtype=transition.dtype)
        return StateSpace(
            transition=transition,
            shock_loading=scale * first @ cholesky(params["cov"]),
            design=first.T / scale,
            obs_cov=jnp.zeros(self.n_series, transition.dtype),
            state_intercept=scale * self._deterministic(x) @ (first @ self._effects(params)).T,
            initial=Initial.diffuse(),
        )

    def _full_system(self, params: dict[str, Array], x: Regressors) -> StateSpace:
        """For results the state is in the series' units, and the start bears the scale instead."""
        ssm = super()._full_system(params, x)
        unit = jnp.eye(ssm.n_states, dtype=ssm.transition.dtype)
        return ssm.replace(
            shock_loading=ssm.shock_loading / _SCALE,
            design=unit[: self.n_series],
            state_intercept=ssm.state_intercept / _SCALE,
            initial=Initial.diffuse_along(unit / _SCALE, mean=0 * unit[0], cov=0 * unit),
        )

    def _polynomials(self, params: dict[str, Array]) -> Polynomials:
        return Polynomials(params["ar"], params["ar"][:0], self._effects(params))

    def _residuals(self, params: dict[str, Array], y: Series, x: Regressors) -> Series:
        errors = self._polynomials(params).residuals(y, self._deterministic(x, len(y)))
        return errors.at[: self.lags].set(jnp.nan)

    def _regression(self, y: Series, x: Regressors, seen: Seen | None = None) -> Autoregression:
        return _autoregress(y, self._deterministic(x, len(y)), self.lags, seen)

    def _lag_matrix(self, y: Series, x: Regressors) -> Float[Array, "later column"]:
        return lag_matrix(y, self._deterministic(x, len(y)), self.lags)

    def _from_coefficients(self, coefficients: Coefficients) -> dict[str, Any]:
        *batch, columns, k = coefficients.shape
        first = columns - k * self.lags
        ar = coefficients[..., first:, :].reshape(*batch, self.lags, k, k).mT
        return self._from_effects(coefficients[..., :first, :].mT) | {"ar": ar}

    def _prior_rows(self, params: dict[str, Array], sample: PaddedSample) -> Rows:
        """Jeffreys' prior has none, and leaves the degrees of freedom of least squares."""
        regressors = self._lag_matrix(sample.y, sample.x)
        return Rows(sample.y[:0], regressors[:0], -regressors.shape[1])

    def _data_rows(self, sample: PaddedSample) -> Rows:
        """Those of the padding are zero, and add no degrees of freedom."""
        (y, x, seen), later = sample, slice(self.lags, None)
        return Rows(y[later], seen[later] * self._lag_matrix(y, x), seen[later].sum(dtype=y.dtype))

    def _posterior(self, params: dict[str, Array], sample: PaddedSample, data: Rows) -> Conjugate:
        """`data` are the sample's `_data_rows`, which many calls may share."""
        return Conjugate.of(self._prior_rows(params, sample).joined(data))

    def _guess_lags(self, periods: int) -> int | None:
        return self.lags if periods >= self._periods_needed(self.lags) else None

    def _close_guess(self, y: Series, x: Regressors, seen: Seen, lags: int) -> dict[str, Array]:
        params, status, _ = self._estimate(y, x, seen)
        return fill_on_failure(params, status, jnp.nan)

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        """Only reached if least squares fails, and so says why."""
        self._require_usable(y, x)
        raise DataError(Status.COLLINEAR.advice)

    def _require_complete(self, y: HostData) -> None:
        for row, _ in np.argwhere(np.isnan(y))[:1]:
            raise DataError(
                f"A VAR's regressions need complete data, and row {row + 1} of {len(y)} has a gap. "
                f"Drop incomplete rows at the ends, or use {_INSTEAD}."
            )

    def _require_usable(self, y: HostData, x: HostData | None) -> None:
        self._require_complete(y)
        self._require_periods(len(y), self._periods_needed(self.lags), f"{self.lags} lags")
        self._require_distinct(y, x, self.lags)

    def _check_fit(self, fixed: Params | None, start: Params | None) -> None:
        if any(option is not None and len(option) for option in (fixed, start)):
            raise ModelError(f"Least squares takes no fixed or starting values. Use {_INSTEAD}.")


_autoregress = jax.jit(autoregress, static_argnums=2)
