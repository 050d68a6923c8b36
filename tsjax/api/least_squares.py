"""The result of `fit` for a VAR."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd

from tsjax.api.fit_result import Fit
from tsjax.api.labelled import labelled
from tsjax.errors import TsjaxError
from tsjax.inference import least_squares
from tsjax.inference.covariances import HypothesisTest, Kind
from tsjax.linalg.matrices import companion
from tsjax.models import VAR
from tsjax.models.columns import positions


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class VARFit(Fit):
    """A `Fit` by least squares, to the periods after the first `lags`.

    As in statsmodels, `cov` and the standard errors allow for the degrees of freedom, and `loglik`
    is the maximum, which doesn't.
    """

    model: VAR

    @property
    @labelled
    def roots(self) -> np.ndarray:
        """The companion matrix's eigenvalues, largest first; inside the circle if stationary."""
        roots = np.linalg.eigvals(companion(jnp.asarray(self.params["ar"])))
        return roots[np.argsort(-np.abs(roots), kind="stable")]

    def granger_test(
        self,
        causes: str | Sequence[str],
        effects: str | Sequence[str] | None = None,
        kind: Kind = "hessian",
        *,
        hac_lags: int | None = None,
    ) -> HypothesisTest:
        """The Wald test that no lag of `causes` helps to predict `effects`, by default the rest."""
        names = list(map(str, self.data.columns))
        columns = positions(causes, names)
        others = [i for i in range(len(names)) if i not in columns]
        rows = others if effects is None else positions(effects, names)
        if not (rows and columns) or set(rows) & set(columns):
            raise TsjaxError("Give at least one cause and one effect, and no series as both.")
        labels = self.model._parameters.labels["ar"][:, rows][:, :, columns]
        return self.wald_test(dict.fromkeys(labels.flat, 0), kind, hac_lags=hac_lags)

    @functools.cached_property
    @labelled
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """NaN in the first `lags` periods."""
        _, errors, _ = least_squares.regression(self._target)
        padded = np.pad(errors, ((self.model.lags, 0), (0, 0)), constant_values=np.nan)
        return padded, padded @ np.linalg.inv(np.linalg.cholesky(self.params["cov"])).T

    @property
    def _explained(self) -> pd.DataFrame:
        return self.data.iloc[self.model.lags :]

    @property
    def _inflation(self) -> float:
        spent = self.model._periods_needed(self.model.lags) - self.model.lags - self.model.n_series
        return math.sqrt(self.n_periods / (self.n_periods - spent))

    @property
    def _n_free(self) -> int:
        return 0

    @functools.cached_property
    @labelled
    def _scores(self) -> np.ndarray:
        return least_squares.scores(self._target)
