"""The result of `fit`."""

import dataclasses
import functools
import math

import numpy as np
import pandas as pd

from tsjax.api.evaluation import Evaluation
from tsjax.api.hypotheses import Function, Limit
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
        covariances.require_scores(kind, self._target)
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
        return self._limit(kind, hac_lags).delta(function, level)

    def wald_test(
        self, null: Params | Function, kind: Kind = "hessian", *, hac_lags: int | None = None
    ) -> HypothesisTest:
        """Test values for some parameters or entries, or that a function as in `delta` is zero."""
        return self._limit(kind, hac_lags).wald_test(null)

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
            "Both fits must be by Whittle's likelihood on one band, or neither": len(
                {
                    (x.method == "whittle", x.band)
                    for x in (self._target.route, restricted._target.route)
                }
            )
            > 1,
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
        if (route := self._target.route).method == "whittle":
            band = "periods {:g} to {:g}".format(*route.band) if route.band else "all frequencies"
            statistics["Likelihood"] = f"Whittle's, {band}"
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

    def _limit(self, kind: Kind, hac_lags: int | None) -> Limit:
        return Limit(self._target.layout, self.params, self.cov(kind, hac_lags=hac_lags))
