"""`bootstrap` and its result."""

import dataclasses
from typing import get_args

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from tsjax.api.figures import Names
from tsjax.api.fit_result import Fit
from tsjax.api.labelled import labelled
from tsjax.api.replications import Fits, fit_samples
from tsjax.errors import (
    TsjaxError,
    require_choice,
    require_count,
    require_seed,
)
from tsjax.inference.bootstrap import Scheme, resample
from tsjax.models.columns import chosen_entries
from tsjax.report import plots
from tsjax.report.result import Result
from tsjax.report.tables import interval_ends


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """A fit, and the same estimator on resampled data. `ts.identify` turns it into bands.

    Attributes:
        fits: One for each of `samples`, with any failures. The tables here leave those out.
    """

    fit: Fit
    scheme: Scheme
    samples: Float[np.ndarray, "replication time series"]
    fits: Fits
    _sources: Int[np.ndarray, "replication time"]

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each replication that converged."""
        return self.fits.estimates[self.fits.converged]

    def standard_errors(self) -> pd.Series:
        return self.estimates.std()

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each estimate with its bias, its standard error and its percentile interval."""
        table = {
            "estimate": self.fit.estimates,
            "bias": self.estimates.mean() - self.fit.estimates,
            "std_error": self.standard_errors(),
        }
        ends = {label: self.estimates.quantile(x) for label, x in interval_ends(level).items()}
        return pd.DataFrame(table | ends)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"parameters": self.summary(), "estimates": self.estimates}

    def plot_estimates(self, *, parameters: Names = None) -> "plots.Figure":
        """A panel an entry: its distribution over the replications, and the estimate itself."""
        names = chosen_entries(parameters, list(self.estimates))
        tables = {"replications": self.estimates}
        return plots.plot_estimates(tables, names, self.fit.estimates, "estimate")

    def _notes(self) -> list[str]:
        count = f"{len(self.estimates)} of {len(self.samples)} replications converged"
        return [f"The {self.scheme} bootstrap: {count}."]

    def _take_witness(self) -> np.ndarray:
        return self.fit._take_witness()


@labelled
def bootstrap(
    fit: Fit,
    scheme: Scheme = "innovations",
    *,
    replications: int = 1000,
    block_length: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Bootstrap:
    """Rebuild the data from resampled prediction errors, and fit every new sample, in batches.

    Args:
        scheme: "innovations" draws the errors, standardised, with replacement. "residual" draws
            them as they are, which for a VAR is the same. "wild" flips the sign of each in its
            place, and "block" draws runs of them; both allow for changing variances.
        block_length: By default the cube root of the periods.

    Warns:
        TsjaxWarning: Some fits didn't converge.
    """
    if not isinstance(fit, Fit):
        raise TsjaxError(f"Expected the result of ts.fit, not {type(fit).__name__}.")
    require_choice("scheme", scheme, get_args(Scheme))
    require_count("replications", replications, least=2, most=max(2, 10**9 // fit.data.size))
    require_seed(seed)
    if block_length is not None and scheme != "block":
        raise TsjaxError(f"block_length is for the 'block' scheme, not '{scheme}'. Drop it.")
    if not fit.converged:
        raise TsjaxError(
            "The fit didn't converge, so there is no estimate to bootstrap. See its problems."
        )
    y, x = fit._sample.arrays
    samples, sources = resample(
        fit.state_space, y, scheme, replications, block_length, fit._inflation, seed
    )
    x = None if x is None else np.broadcast_to(x, (replications, *x.shape))
    return Bootstrap(
        fit, scheme, samples, fit_samples(fit._options, samples, x, None, progress), sources
    )
