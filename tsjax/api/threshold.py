"""The result of `fit` for a threshold model."""

import dataclasses
import functools
from typing import NamedTuple, get_args

import jax
import numpy as np
import pandas as pd

from tsjax.api.evaluation import Evaluation, evaluate
from tsjax.api.fit_result import Fit
from tsjax.api.hypotheses import Limit
from tsjax.api.labelled import labelled
from tsjax.errors import ModelError, require_choice, require_count, require_seed
from tsjax.inference import grid_search
from tsjax.inference.bootstrap import Scheme, resample
from tsjax.inference.covariances import Kind
from tsjax.models import VAR
from tsjax.models.parameters import Values
from tsjax.models.threshold import Threshold
from tsjax.report.summary import Summary


class BootstrapTest(NamedTuple):
    """A statistic, the share of the bootstrap's that reach it, and those themselves."""

    statistic: float
    p_value: float
    draws: np.ndarray

    def __repr__(self) -> str:
        return f"BootstrapTest(statistic={self.statistic:.4g}, p_value={self.p_value:.4g})"


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThresholdFit(Fit):
    """A `Fit` at the best point of a grid. `params` holds that point too.

    The searched parameters converge faster than the rest, and not to a normal distribution. So they
    have no standard errors, and those of `estimates` take them as known.
    """

    model: Threshold = dataclasses.field(kw_only=False)
    _grid: grid_search.Grid
    _held: Values

    @property
    def grid(self) -> pd.DataFrame:
        """A row for each point that leaves both regimes enough periods, with its log-likelihood."""
        columns = self._grid.points | {"loglik": self._grid.loglik}
        table = pd.DataFrame({name: np.ravel(x) for name, x in columns.items()})
        return table[np.isfinite(table["loglik"])].drop_duplicates(ignore_index=True)

    @property
    @labelled
    def regimes(self) -> pd.Series:
        """1 where the model is above its threshold and else 0, from the end of the first lags."""
        self._require_threshold()
        above = grid_search.is_above(self.model, self.params, self._sample.arrays[0])
        return pd.Series(above.astype(int), self._explained.index, name="regime")

    @functools.cached_property
    @labelled
    def linear(self) -> Evaluation:
        """The best model without a threshold, as a VAR in levels."""
        params = self.model._compiled_linear(self._sample.arrays[0], self._held)[1]
        model = VAR(list(map(str, self.data.columns)), self.model._presample)
        return evaluate(model, jax.device_get(params), self.data)

    @labelled
    def linearity_test(
        self, scheme: Scheme = "wild", *, replications: int = 999, seed: int = 0
    ) -> BootstrapTest:
        """The likelihood ratio of the best threshold, against samples from the linear model.

        As in Hansen and Seo (2002), any cointegrating vector is held at each sample's linear
        estimate. `scheme` is as in `ts.bootstrap`; the default allows for changing variances.
        """
        self._require_threshold()
        require_choice("scheme", scheme, get_args(Scheme))
        require_count("replications", replications, least=19, most=max(19, 10**9 // self.data.size))
        require_seed(seed)
        y = self._sample.arrays[0]
        samples = resample(
            self.linear.state_space, y, scheme, replications, None, 1.0, seed
        ).samples
        found = grid_search.linearity_statistics(
            self.model, np.vstack([y[None], samples]), self._held
        )
        statistic, draws = found[0], found[1:][np.isfinite(found[1:])]
        if not np.isfinite(statistic) or len(draws) < 0.9 * replications:
            raise ModelError(
                "Under the linear model, these thresholds often leave a regime too few "
                "observations. Give the grid as a number of quantiles, and don't fix the threshold."
            )
        share = (1 + np.sum(draws >= statistic)) / (1 + len(draws))
        return BootstrapTest(float(statistic), float(share), draws)

    def likelihood_ratio_test(self, restricted: Fit) -> BootstrapTest:  # type: ignore[override]
        raise ModelError(
            "A threshold is not identified under the null, so the ratio is not chi-squared. Use "
            "linearity_test, or wald_test for the coefficients."
        )

    def summary(self, *args: object, **options: object) -> Summary:
        """As for any `Fit`, with the searched parameters."""
        summary = super().summary(*args, **options)  # type: ignore[arg-type]
        found = {name.capitalize(): f"{self.params[name]:.5g}" for name in self.model._searched}
        if "threshold" in self.params:
            found["Periods above it"] = str(self.regimes.sum())
        return dataclasses.replace(
            summary, statistics=pd.concat([summary.statistics, pd.Series(found)])
        )

    @property
    def _n_free(self) -> int:
        return len(self.model._searched) - len(self._held)

    def _limit(self, kind: Kind, hac_lags: int | None) -> Limit:
        """Whatever depends on a searched parameter has no error either."""
        model, root = self.model, super()._limit(kind, hac_lags).root
        names = [*root.index, *(name for name in model._searched if name not in self._held)]
        return Limit(model._parameters, self.params, root.reindex(names))

    def _require_threshold(self) -> None:
        if "threshold" not in self.params:
            raise ModelError("The linear model has no threshold. Fit another kind.")


def edge_problems(grid: grid_search.Grid) -> list[str]:
    """The threshold's own ends are set by the trimming, and so are not reported."""
    names = (name for name in grid.points if name != "threshold")
    axes = zip(names, grid.best, grid.loglik.shape, strict=False)
    return [
        f"The best {name} is at the edge of its grid. Give grid= points further out, or fix it."
        for name, place, size in axes
        if size > 2 and place in (0, size - 1)
    ]
