"""`fit_many` and its result."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from tsjax.api.figures import Names
from tsjax.api.inputs import prepare
from tsjax.api.labelled import labelled
from tsjax.api.witness import witness
from tsjax.errors import DataError, TsjaxError, require_count, warn
from tsjax.filters import Method
from tsjax.inference.batch import Block, Found, MaximumLikelihood
from tsjax.inference.covariances import Kind
from tsjax.inference.spread import blocks, in_blocks, own_count, take
from tsjax.inference.starting import estimated_entries
from tsjax.models import Model
from tsjax.models.columns import chosen_entries
from tsjax.models.parameters import Params
from tsjax.precision import as_numpy
from tsjax.report import plots
from tsjax.report.progress import show_progress
from tsjax.report.result import Result
from tsjax.report.tables import interval_ends


@dataclasses.dataclass(frozen=True)
class _Samples:
    """The caller's own arrays, of which only a block at a time is converted."""

    options: MaximumLikelihood
    y: np.ndarray
    x: np.ndarray | None

    @property
    def bytes_each(self) -> int:
        entries = estimated_entries(self.options.model, self.options.fixed)
        return 8 * (self.y[0].size + len(entries) ** 2)

    def block(self, rows: np.ndarray) -> Block:
        y, x = take((self.y, self.x), rows)
        return Block.of(self.options, y.astype(float), None if x is None else x.astype(float))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits(Result):
    """The fields of `Fit`, each with a leading axis over the replications.

    A sample that can't be fitted has NaN estimates. Standard errors and `problems` are computed on
    demand, from the samples, so don't change those in place.
    """

    model: Model
    params: dict[str, Float[np.ndarray, "replication ..."]]
    loglik: Float[np.ndarray, " replication"]
    converged: Bool[np.ndarray, " replication"]
    _options: MaximumLikelihood
    _y: Float[np.ndarray, "replication time series"]
    _x: Float[np.ndarray, "replication time regressor"] | None
    _found: Found
    _covs: dict[tuple, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row a replication, and a column an estimated entry."""
        return self._table(self._found.values)

    @functools.cached_property
    def problems(self) -> tuple[tuple[str, ...], ...]:
        return tuple(problems for part in self._each(Block.problems) for problems in part)

    def cov(
        self, kind: Kind = "hessian", *, hac_lags: int | None = None
    ) -> Float[np.ndarray, "replication estimated estimated"]:
        if (kind, hac_lags) not in self._covs:
            parts = self._each(lambda block, found: block.cov(found, kind, hac_lags))
            self._covs[kind, hac_lags] = np.concatenate(parts)
        return self._covs[kind, hac_lags].copy()

    def standard_errors(
        self, kind: Kind = "hessian", *, hac_lags: int | None = None
    ) -> pd.DataFrame:
        return self._table(np.sqrt(np.einsum("rii->ri", self.cov(kind, hac_lags=hac_lags))))

    @np.errstate(all="ignore")
    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The distribution of each estimate over the fits that converged."""
        low, high = interval_ends(level).values()
        table = self.estimates[self.converged].describe([low, 0.5, high]).T
        return table.drop(columns=["min", "max"])

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.estimates
        fits = pd.DataFrame({"loglik": self.loglik, "converged": self.converged}, table.index)
        return {"parameters": self.summary(), "estimates": table, "fits": fits}

    def plot_estimates(self, *, parameters: Names = None) -> "plots.Figure":
        """A panel an entry: its distribution over the fits that converged."""
        table = self.estimates[self.converged]
        names = chosen_entries(parameters, list(table))
        return plots.plot_estimates({"estimates": table}, names, pd.Series(dtype=float), "")

    def _notes(self) -> list[str]:
        return [f"{self.converged.sum()} of {len(self.converged)} fits converged."]

    def _take_witness(self) -> np.ndarray:
        best = int(np.argmax(self.loglik))
        params, y, x = take((self.params, self._y, self._x), best)
        return witness(self.model, params, y.astype(float), x, self._options.method)

    @property
    def _samples(self) -> _Samples:
        return _Samples(self._options, self._y, self._x)

    @labelled
    def _each(self, compute: Callable[[Block, Found], Any]) -> list:
        """On this process alone, since the others may not be asking."""
        parts = blocks(np.arange(len(self.loglik)), self._samples.bytes_each, None)
        return [compute(self._samples.block(rows), take(self._found, rows)) for rows in parts]

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        names = estimated_entries(self.model, self._options.fixed)
        rows = pd.RangeIndex(len(values), name="replication")
        return pd.DataFrame(values, rows, pd.Index(names, name="parameter"), copy=True)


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
    chunk_size: int | None = None,
    progress: bool = False,
) -> Fits:
    """`fit` for each of `samples`, which is [replication, time, series], with the same search.

    The work spreads over the cores and devices. Under `jax.distributed`, every process makes the
    same call, fits its share, and gets all the results.

    Args:
        regressors: [time, regressor] if the samples share them, else with the leading axis too.
        chunk_size: The most gradients in one call; by default, what suits the model and device.

    Warns:
        TsjaxWarning: Some fits didn't converge, or couldn't start.
    """
    options = MaximumLikelihood(
        model, fixed=fixed, start=start, method=method, max_evaluations=max_evaluations
    )
    if chunk_size is not None:
        require_count("chunk_size", chunk_size, least=1)
    y, x = _stack(model, samples, regressors)
    options = dataclasses.replace(options, model=model._for_sample(y[0]))
    return fit_samples(options, y, x, chunk_size, progress)


def fit_samples(
    options: MaximumLikelihood,
    y: np.ndarray,
    x: np.ndarray | None,
    chunk_size: int | None,
    progress: bool,
) -> Fits:
    stacked = _Samples(options, y, x)
    count, done = len(stacked.y), 0
    with show_progress(progress) as report:

        def fit_block(rows: np.ndarray) -> Found:
            nonlocal done
            report("fitting", done, own_count(count))
            found, done = stacked.block(rows).fit(chunk_size), done + len(rows)
            report("fitting", done, own_count(count))
            return found

        found = in_blocks(fit_block, count, stacked.bytes_each, chunk_size)
    if not np.isfinite(found.height).any():
        ((problem, *_),) = stacked.block(np.arange(1)).problems(take(found, slice(1)))
        raise DataError(f"No sample can be fitted. Sample 0: {problem}")
    if not found.converged.all():
        warn(
            f"{(~found.converged).sum()} of {count} fits didn't converge. `converged` says "
            "which, and `problems` why."
        )
    return Fits(options.model, found.params, found.height, found.converged, options, y, x, found)


def _stack(model: Model, samples: Any, regressors: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """The series and the regressors, each as [replication, time, column]."""
    is_list = isinstance(samples, list | tuple)
    samples = samples if is_list else as_numpy(samples)
    shapes = set(map(np.shape, samples)) if is_list else {samples.shape[1:]}
    if len(shapes) != 1 or len(shapes.pop()) != 2 or not len(samples):
        raise DataError(
            "samples must be [replication, time, series], or a list of tables of one shape."
        )
    are_own = np.ndim(regressors) == 3
    if are_own and len(regressors) != len(samples):
        raise DataError(f"There are {len(samples)} samples, but regressors for {len(regressors)}.")

    def checked(i: int, y: Any) -> tuple:
        try:
            return prepare(model, y, regressors[i] if are_own else regressors, as_is=True).arrays
        except TsjaxError as error:
            raise type(error)(f"Sample {i}: {error}") from None

    if (
        is_list
        or samples.dtype.kind not in "fiu"
        or (isinstance(regressors, list | tuple) and are_own)
    ):
        y, x = zip(*map(checked, range(len(samples)), samples), strict=True)
        if len(set(map(len, y))) > 1:
            raise DataError(
                "The samples' dates span different numbers of periods. Trim them alike."
            )
        return np.array(y), None if x[0] is None else np.array(x)
    # An array has no names or dates to check, and a sample with bad numbers is counted as failed.
    _, x = checked(0, np.zeros(samples.shape[1:]))
    if x is None:
        return samples, None
    return samples, as_numpy(regressors) if are_own else np.broadcast_to(
        x, (len(samples), *x.shape)
    )
