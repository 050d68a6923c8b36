"""`fit_many` and its result."""

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from tsjax.api.inputs import params_at, prepare, require_enough_data
from tsjax.api.labelled import labelled
from tsjax.errors import DataError, TsjaxError, TsjaxWarning, require_count
from tsjax.filters import Method
from tsjax.filters.routes import request
from tsjax.inference import batch, covariances
from tsjax.inference.covariances import Kind
from tsjax.inference.peak import Peak
from tsjax.inference.starting import likelihood_target
from tsjax.inference.target import Target
from tsjax.models import Model
from tsjax.models.parameters import Params
from tsjax.precision import as_numpy
from tsjax.report.progress import show_progress
from tsjax.report.tables import as_text


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """The fields of `Fit`, each with a leading axis over the replications."""

    model: Model
    params: dict[str, Float[np.ndarray, "replication ..."]]
    loglik: Float[np.ndarray, " replication"]
    converged: Bool[np.ndarray, " replication"]
    problems: tuple[tuple[str, ...], ...]
    _targets: list[Target]
    _peaks: list[Peak]

    def __repr__(self) -> str:
        count = f"{self.converged.sum()} of {len(self.converged)} fits converged."
        return f"{as_text(self.summary())}\n\n{count}"

    @property
    def estimates(self) -> pd.DataFrame:
        """A row a replication, and a column an estimated entry."""
        return self._table(np.array([peak.values for peak in self._peaks]))

    def cov(
        self, kind: Kind = "hessian", *, hac_lags: int | None = None
    ) -> Float[np.ndarray, "replication estimated estimated"]:
        def one(i: int) -> np.ndarray:
            verdict, periods = self._peaks[i].verdict, self._targets[i].n_periods
            return covariances.covariance(kind, verdict, lambda: self._scores[i], periods, hac_lags)

        return np.array([one(i) for i in range(len(self._peaks))])

    def standard_errors(
        self, kind: Kind = "hessian", *, hac_lags: int | None = None
    ) -> pd.DataFrame:
        return self._table(np.sqrt(np.einsum("rii->ri", self.cov(kind, hac_lags=hac_lags))))

    def summary(self) -> pd.DataFrame:
        """The distribution of each estimate over the fits that converged."""
        table = self.estimates[self.converged].describe([0.05, 0.5, 0.95]).T
        return table.drop(columns=["min", "max"])

    @functools.cached_property
    @labelled
    def _scores(self) -> list[np.ndarray]:
        return batch.scores(self._targets, [peak.values for peak in self._peaks])

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        names = pd.Index(self._targets[0].names, name="parameter")
        return pd.DataFrame(values, pd.RangeIndex(len(values), name="replication"), names)


@labelled
def fit_many(
    model: Model,
    samples: Any,
    regressors: Any = None,
    *,
    fixed: Params | None = None,
    start: Params | None = None,
    method: Method = "auto",
    max_evaluations: int = 10_000,
    progress: bool = False,
) -> Fits:
    """`fit` for each of `samples`, which is [replication, time, series], in compiled batches.

    `regressors` is [time, regressor] if the samples share them, else it has the leading axis too.

    Warns:
        TsjaxWarning: Some fits didn't converge.
    """
    require_count("max_evaluations", max_evaluations, least=1)
    samples = samples if isinstance(samples, list | tuple) else as_numpy(samples)
    shapes = {np.shape(sample) for sample in samples} if np.iterable(samples) else set()
    if len(shapes) != 1 or len(shapes.pop()) != 2:
        raise DataError(
            "samples must be [replication, time, series], or a list of tables of one shape."
        )
    if np.ndim(regressors) == 3 and len(regressors) != len(samples):
        raise DataError(f"There are {len(samples)} samples, but regressors for {len(regressors)}.")
    targets = []
    for i, y in enumerate(samples):
        try:
            sample = prepare(model, y, regressors[i] if np.ndim(regressors) == 3 else regressors)
            targets.append(likelihood_target(model, *sample.arrays, method, fixed, start))
            require_enough_data(targets[-1])
        except TsjaxError as error:
            raise type(error)(f"Sample {i}: {error}") from None
    # One route must serve them all, so it allows for the gaps of every sample.
    route = request(method, sum(target.y for target in targets), None)
    targets = [target.by(route) for target in targets]
    with show_progress(progress) as report:
        peaks = batch.find_peaks(targets, max_evaluations, report)

    each = [params_at(target, peak.values) for target, peak in zip(targets, peaks, strict=True)]
    converged = np.array([peak.verdict.converged for peak in peaks])
    if not converged.all():
        warnings.warn(
            f"{(~converged).sum()} of {len(peaks)} fits didn't converge. `converged` says "
            "which, and `problems` why.",
            TsjaxWarning,
            stacklevel=3,
        )
    return Fits(
        model,
        {name: np.array([params[name] for params in each]) for name in each[0]},
        np.array([peak.height for peak in peaks]),
        converged,
        tuple(tuple(peak.verdict.problems(targets[0].names, "likelihood")) for peak in peaks),
        targets,
        peaks,
    )
