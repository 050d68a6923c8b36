"""The Bayesian VAR with a conjugate prior."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import DataError, ModelError
from tsjax.linalg.factors import invert
from tsjax.models.autoregression import PaddedSample, Series
from tsjax.models.constraints import Positive
from tsjax.models.estimate import Estimate
from tsjax.models.model import HostData, Model, Regressors
from tsjax.models.parameters import Params, Values
from tsjax.models.priors import Prior
from tsjax.models.var.conjugate import Conjugate, Rows
from tsjax.models.var.model import VAR
from tsjax.models.var.shrinkage import Minnesota, Shrinkage, ar1_deviations
from tsjax.programs import run_once
from tsjax.status import Checked, Status, all_finite, fill_on_failure, first_failure, require


class BVAR(VAR):
    """A `VAR` with a conjugate prior, whose hyperparameters are among its `params`.

    `ts.sample` draws those that have a prior of their own, and then the rest exactly.
    `ts.posterior_mode` chooses them by the gradient of the marginal data density.

    Args:
        prior: `ts.Minnesota(...)`, which is the default, or `ts.Ridge(...)`.
    """

    _close_guess = None  # type: ignore[assignment]

    def __init__(
        self,
        observables: int | Iterable[str],
        lags: int = 1,
        *,
        prior: Shrinkage | None = None,
        intercept: bool = True,
        regressors: Iterable[str] = (),
    ) -> None:
        described = self._describe(observables, lags, intercept, regressors)
        self.prior = Minnesota() if prior is None else prior
        if not isinstance(self.prior, Shrinkage):
            raise ModelError(f"prior must be ts.Minnesota(...) or ts.Ridge(...), not {prior!r}.")
        self.prior.check(self.n_series)
        hyperparameters = self.prior.hyperparameters
        priors = {name: x for name, x in hyperparameters.items() if isinstance(x, Prior)}
        described["params"] |= hyperparameters | {name: x.mean for name, x in priors.items()}
        described["constraints"] |= dict.fromkeys(hyperparameters, Positive())
        Model.__init__(self, self._assemble, priors=priors, **described)

    def log_data_density(self, params: Params, y: Any, regressors: Any = None) -> Float[Array, ""]:
        """log p(y | its first `lags` periods) at the hyperparameters in `params`. Pure."""
        y, x = self._arrays(y, regressors)
        self._require_periods(len(y), self._least_periods, f"{self.lags} lags")
        values = self._parameters.unpack(self._parameters.pack(params))
        value, status = self._log_data_density(values, PaddedSample.of(y, x))
        return fill_on_failure(value, status, -jnp.inf)

    def estimate(self, y: Any, regressors: Any = None) -> Estimate:
        """The coefficients' posterior mean, and the inverse of that of cov's inverse. Pure."""
        if self.priors:
            raise ModelError(
                f"estimate needs a number for {', '.join(self.priors)}, not a prior. Give "
                "one, or use ts.posterior_mode."
            )
        y, x = self._arrays(y, regressors)
        self._require_periods(len(y), self._least_periods, f"{self.lags} lags")
        return self._estimate_given(self.params, PaddedSample.of(y, x))

    @functools.partial(jax.jit, static_argnums=0)
    def _estimate_given(self, params: Values, sample: PaddedSample) -> Estimate:
        posterior = self._posterior(params, sample, self._data_rows(sample))
        root, _ = invert(posterior.inverse_scale_root)
        found = self._from_coefficients(posterior.mean) | {"cov": root.T @ root / posterior.df}
        complete = require(all_finite(sample.y), Status.MISSING_DATA)
        return Estimate(
            found, first_failure(complete, require(posterior.is_proper, Status.COLLINEAR))
        )

    @property
    def _least_periods(self) -> int:
        return max(self.lags + 1, 4)

    def _prior_rows(self, params: dict[str, Array], sample: PaddedSample) -> Rows:
        y, x, seen = sample
        values = {name: params[name] for name in self.prior.hyperparameters}
        deterministic = self._deterministic(x, len(y))
        return self.prior.rows(values, y, deterministic, self.lags, self._has_intercept, seen)

    def _integrated_loglik(self, params: dict[str, Array], y: Series, x: Regressors) -> Checked:
        sample = PaddedSample.ending_in_gaps(y, x)
        # Estimators take no derivative in the data, so each gradient can work on fewer rows.
        return self._integrate(params, sample, self._data_rows(sample).compressed())

    @functools.partial(jax.jit, static_argnums=0)
    def _log_data_density(self, params: dict[str, Array], sample: PaddedSample) -> Checked:
        return self._integrate(params, sample, self._data_rows(sample))

    def _integrate(self, params: dict[str, Array], sample: PaddedSample, data: Rows) -> Checked:
        rows = self._prior_rows(params, sample)
        prior = Conjugate.of(rows)
        value = Conjugate.of(rows.joined(data)).log_data_density(prior)
        complete = require(all_finite(sample.y), Status.MISSING_DATA)
        proper = require(prior.is_proper & jnp.isfinite(value), Status.OUTSIDE_CONSTRAINT)
        return Checked(value, first_failure(complete, proper))

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        self._require_usable(y, x)
        return {}

    def _require_usable(self, y: HostData, x: HostData | None) -> None:
        """The prior makes up for a short sample and for collinear lags."""
        self._require_complete(y)
        self._require_periods(len(y), self._least_periods, f"{self.lags} lags")
        if len(y) > self._periods_needed(0):
            self._require_distinct(y, x, 0)
        padded, _, seen = PaddedSample.of(y, None)
        is_exact = ~(run_once(ar1_deviations, padded, seen) > 1e-10 * np.abs(y).max(axis=0))
        if self.prior.scales is None and is_exact.any():
            raise DataError(
                f"Series {self._described(is_exact.argmax())} follows its own lag exactly, so it "
                "has no shocks. Leave it out, or make it a regressor."
            )

    def _check_fit(self, fixed: Params | None, start: Params | None) -> None:
        raise ModelError(
            "Maximum likelihood would ignore a BVAR's prior. Use ts.sample or ts.posterior_mode, "
            "or fit a ts.VAR."
        )
