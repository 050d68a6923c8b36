"""The result of `fit`."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from tsjax.api.evaluation import Evaluation
from tsjax.api.labelled import labelled
from tsjax.errors import (
    ModelError,
    TsjaxError,
    require_count,
    require_probability,
)
from tsjax.inference import covariances, curvature
from tsjax.inference.batch import MaximumLikelihood
from tsjax.inference.covariances import HypothesisTest, Kind
from tsjax.inference.peak import Peak
from tsjax.inference.target import Target
from tsjax.inference.verdict import GAIN_TOLERANCE
from tsjax.models.parameters import Params
from tsjax.report.summary import Summary, estimates_table, residual_checks

Function = Callable[[dict[str, Any]], Any]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Evaluation):
    """A maximum-likelihood estimate, in the model's own parameters.

    A covariance is of one `kind`: "hessian", "opg" (the outer product of the scores), "sandwich"
    (for errors that may not be normal) or "hac" (for scores that may be autocorrelated too).

    Attributes:
        converged: Whether the exact gradient and Hessian confirm a local maximum.
        problems: Why not, or why a standard error is NaN.
        loglik_path: With EM, the log-likelihood before each iteration.
    """

    converged: bool
    problems: tuple[str, ...]
    loglik_path: tuple[float, ...]
    _target: Target
    _peak: Peak
    _options: MaximumLikelihood  # to repeat the fit on other data

    def __repr__(self) -> str:
        return repr(self.summary())

    @property
    def estimates(self) -> pd.Series:
        """The estimated entries, by label."""
        return pd.Series(self._peak.values, pd.Index(self._target.names, name="parameter"))

    @property
    def n_periods(self) -> int:
        """How many periods have an observation."""
        return self._target.n_periods

    @property
    def aic(self) -> float:
        return self._criterion(2)

    @property
    def bic(self) -> float:
        return self._criterion(math.log(self.n_periods))

    @property
    def hqic(self) -> float:
        return self._criterion(2 * math.log(math.log(max(self.n_periods, 2))))

    def cov(self, kind: Kind = "hessian", *, hac_lags: int | None = None) -> pd.DataFrame:
        """The estimates' covariance. `hac_lags` defaults to 4 (periods / 100)^(2/9)."""
        verdict, index = self._peak.verdict, self.estimates.index
        if self._target.is_noisy and kind != "hessian":
            raise TsjaxError(
                f"The '{kind}' covariance needs each period's score, which is too noisy in "
                "a particle filter. Use 'hessian'."
            )
        cov = covariances.covariance(kind, verdict, lambda: self._scores, self.n_periods, hac_lags)
        return pd.DataFrame(cov, index, index)

    def standard_errors(self, kind: Kind = "hessian", *, hac_lags: int | None = None) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.cov(kind, hac_lags=hac_lags))), self.estimates.index)

    def delta(
        self,
        function: Function,
        kind: Kind = "hessian",
        *,
        hac_lags: int | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A function of the parameters with its standard errors, by the delta method.

        `function` takes the dict of parameters, uses JAX operations, and returns a number, an array
        or a dict of them.
        """
        require_probability("level", level)
        values, cov = self._linearize(function, kind, hac_lags)
        return estimates_table(values, pd.Series(np.sqrt(np.diag(cov)), values.index), level)

    def wald_test(
        self, null: Params | Function, kind: Kind = "hessian", *, hac_lags: int | None = None
    ) -> HypothesisTest:
        """Test values for some parameters or entries, or that a function as in `delta` is zero."""
        if not callable(null):
            if not (hasattr(null, "keys") and len(null)):
                raise TsjaxError(
                    "Give the null as values, like {'ar[L1]': 0}, or as a function that is zero "
                    "under it, like lambda p: p['ar'].sum() - 1."
                )
            parameters = self.model._parameters
            labels, target = parameters.entries(null.keys()), self._target
            if fixed := [label for label in labels if label not in target.names]:
                raise TsjaxError(f"'{fixed[0]}' is fixed, so it can't be tested. Estimate it.")
            gaps = self.estimates - target.layout.values(parameters.assign(self.params, null))
            cov = self.cov(kind, hac_lags=hac_lags).loc[labels, labels]
            return covariances.wald_test(gaps[labels].to_numpy(), cov.to_numpy())
        gaps, cov = self._linearize(null, kind, hac_lags)
        return covariances.wald_test(gaps.to_numpy(), cov)

    def likelihood_ratio_test(self, restricted: "Fit") -> HypothesisTest:
        """Test the fit of a special case of this model. The null must not lie on a bound."""
        if not isinstance(restricted, Fit):
            raise TsjaxError(
                f"Expected the restricted model's fit, not {type(restricted).__name__}."
            )
        df, gap = len(self.estimates) - len(restricted.estimates), self.loglik - restricted.loglik
        faults = {
            "Both fits must use the same data": not np.array_equal(
                self._explained, restricted._explained, True
            ),
            "Both fits must have the same diffuse states": self._n_free != restricted._n_free,
            "Both fits must have converged": not (self.converged and restricted.converged),
            "The restricted fit must have fewer parameters; swap the two": df < 1,
            "The restricted fit is the higher, so the models aren't nested or this one is at a "
            "lesser maximum; try more starts": gap
            < -10 * GAIN_TOLERANCE - 3 * (self.loglik_error + restricted.loglik_error),
        }
        for fault in filter(faults.get, faults):
            raise TsjaxError(f"{fault}.")
        return HypothesisTest.of(max(0, 2 * gap), df)

    def summary(
        self,
        kind: Kind = "hessian",
        *,
        hac_lags: int | None = None,
        level: float = 0.95,
        residual_lags: int | None = None,
    ) -> Summary:
        """The estimates, the information criteria, and checks on the standardised residuals."""
        require_probability("level", level)
        if residual_lags is not None:
            require_count("residual_lags", residual_lags, least=1)
        try:
            residuals, notes = self.standardized_residuals, []
        except ModelError as error:
            residuals, notes = self.data * np.nan, [f"There are no residuals to check. {error}"]
        statistics = {
            "Model": type(self.model).__name__,
            "Sample": f"{self._explained.index[0]} to {self.data.index[-1]}",
            "Periods observed": self.n_periods,
            "Converged": "yes" if self.converged else "NO",
            "Covariance": kind,
            "Log-likelihood": self.loglik,
            **{name.upper(): getattr(self, name) for name in ("aic", "bic", "hqic")},
        }
        if self.n_particles is not None:
            statistics |= {
                "Particles": self.n_particles,
                "Error of log-likelihood": self.loglik_error,
            }
        return Summary(
            estimates_table(self.estimates, self.standard_errors(kind, hac_lags=hac_lags), level),
            pd.Series(statistics),
            residual_checks(residuals, residual_lags),
            (*self.problems, *self._collapses, *notes),
        )

    @property
    def _explained(self) -> pd.DataFrame:
        """The data of which `loglik` is the density."""
        return self.data.iloc[self.model._presample :]

    @property
    def _inflation(self) -> float:
        """What the residuals must be scaled by to have the variance in `params`."""
        return 1.0

    @functools.cached_property
    @labelled
    def _scores(self) -> np.ndarray:
        return curvature.scores(self._target, self._peak.values)

    @functools.cached_property
    @labelled
    def _n_free(self) -> int:
        return curvature.count_free_states(self._target)

    def _criterion(self, penalty: float) -> float:
        """Diffuse and unknown first states count as parameters, as in statsmodels."""
        return penalty * (len(self._target.names) + self._n_free) - 2 * self.loglik

    @labelled
    def _linearize(
        self, function: Function, kind: Kind, hac_lags: int | None
    ) -> tuple[pd.Series, np.ndarray]:
        labels: list[str] = []

        def flat(values: jax.Array) -> tuple[jax.Array, jax.Array]:
            result = function(self._target.params(values))
            named = result if isinstance(result, Mapping) else {"value": result}
            parts = {name: jnp.asarray(part, float) for name, part in named.items()}
            for name, part in parts.items():
                labels.extend(
                    f"{name}{list(i) or ''}".replace(", ", ",") for i in np.ndindex(part.shape)
                )
            return (jnp.concatenate([part.ravel() for part in parts.values()]),) * 2

        # NumPy refuses an index out of range, which JAX would clamp; but its arrays have no `at`.
        with contextlib.suppress(AttributeError):
            function(self.params)
        try:
            jacobian, values = jax.jacfwd(flat, has_aux=True)(jnp.asarray(self._peak.values))
        except jax.errors.JAXTypeError as error:
            raise TsjaxError("The function must use jax.numpy, not numpy or math.") from error
        cov = self.cov(kind, hac_lags=hac_lags).to_numpy()
        return pd.Series(np.asarray(values), labels), covariances.propagate(
            np.asarray(jacobian), cov
        )
