"""The result of `fit`."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from tsjax.api.evaluation import Evaluation
from tsjax.api.hypotheses import Function, Limit
from tsjax.api.labelled import labelled
from tsjax.errors import (
    ModelError,
    TsjaxError,
    require_count,
)
from tsjax.filters import Whittle
from tsjax.inference import centring, covariances, curvature
from tsjax.inference.batch import MaximumLikelihood
from tsjax.inference.covariances import HypothesisTest, Kind
from tsjax.inference.verdict import GAIN_TOLERANCE, Verdict
from tsjax.models.parameters import Params
from tsjax.report.result import NOT_SAVED
from tsjax.report.summary import Summarized, Summary, estimates_table, residual_checks


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarized, Evaluation):
    """A maximum-likelihood estimate, in the model's own parameters.

    A covariance is of one `kind`: "hessian", "opg" (the outer product of the scores), "sandwich"
    (for errors that may not be normal) or "hac" (for scores that may be autocorrelated too).

    Attributes:
        estimates: The estimated entries, by label.
        converged: Whether the exact gradient and Hessian confirm a local maximum.
        problems: Why not, or why a standard error is NaN.
        loglik_path: With EM, the log-likelihood before each iteration.
    """

    estimates: pd.Series
    converged: bool
    problems: tuple[str, ...]
    loglik_path: tuple[float, ...]
    _verdict: Verdict
    _options: MaximumLikelihood  # to repeat the fit on other data
    _whittle: Whittle | None  # if the likelihood is his
    _target: Any = dataclasses.field(default=None, metadata=NOT_SAVED)

    @property
    def n_periods(self) -> int:
        """How many periods have an observation."""
        return int(self._explained.notna().any(axis=1).sum())

    @property
    def aic(self) -> float:
        return self._criterion(2)

    @property
    def bic(self) -> float:
        return self._criterion(math.log(self.n_periods))

    @property
    def hqic(self) -> float:
        return self._criterion(2 * math.log(math.log(max(self.n_periods, 2))))

    @np.errstate(all="ignore")  # The variance of a huge variance may overflow.
    def cov(self, kind: Kind = "hessian", *, hac_lags: int | None = None) -> pd.DataFrame:
        """The estimates' covariance. `hac_lags` defaults to 4 (periods / 100)^(2/9)."""
        root, index = self._cov_root(kind, hac_lags), self.estimates.index
        return pd.DataFrame(root @ root.T, index, index)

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
            "Both fits must be by Whittle's likelihood on one band, or neither": self._whittle
            != restricted._whittle,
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
        if residual_lags is not None:
            require_count("residual_lags", residual_lags, least=1)
        try:
            residuals, notes = self.standardized_residuals, []
        except ModelError as error:
            residuals, notes = self.data * np.nan, [f"There are no residuals to check. {error}"]
        statistics = {
            "Model": self.model._family,
            "Sample": f"{self._explained.index[0]} to {self.data.index[-1]}",
            "Periods observed": self.n_periods,
            "Converged": "yes" if self.converged else "NO",
            "Covariance": kind,
            "Log-likelihood": self.loglik,
            **{name.upper(): getattr(self, name) for name in ("aic", "bic", "hqic")},
        }
        if self._whittle is not None:
            band = self._whittle.band
            about = "periods {:g} to {:g}".format(*band) if band else "all frequencies"
            statistics["Likelihood"] = f"Whittle's, {about}"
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

    def _kept(self) -> list[str]:
        has_scores = self._verdict.converged and self.n_particles is None
        return ["_errors", "_collapses", "_n_free", *["_scores"] * has_scores]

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
        target, values = self._target, self.estimates.to_numpy()
        scores = curvature.scores(target, values - centring.offsets_at(target, values))
        if not centring.is_centred(target):
            return scores
        return scores - scores @ centring.offset_slopes(target, values)

    @functools.cached_property
    @labelled
    def _n_free(self) -> int:
        return curvature.count_free_states(self._target)

    def _criterion(self, penalty: float) -> float:
        """Diffuse and unknown first states count as parameters, as in statsmodels."""
        return penalty * (len(self.estimates) + self._n_free) - 2 * self.loglik

    def _limit(self, kind: Kind, hac_lags: int | None) -> Limit:
        root = pd.DataFrame(self._cov_root(kind, hac_lags), self.estimates.index)
        return Limit(self.model._parameters, self.params, root)

    def _cov_root(self, kind: Kind, hac_lags: int | None) -> covariances.Root:
        is_noisy = self.n_particles is not None
        covariances.require_scores(kind, is_noisy=is_noisy, is_whittle=self._whittle is not None)
        return covariances.covariance_root(
            kind, self._verdict, lambda: self._scores, self.n_periods, hac_lags
        )
