"""`monte_carlo` and its result."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from tsjax.api.figures import Names
from tsjax.api.labelled import labelled
from tsjax.errors import (
    TsjaxError,
    require_count,
    require_probability,
    require_seed,
    suggest,
    warn,
)
from tsjax.inference import experiment
from tsjax.inference.batch import MaximumLikelihood
from tsjax.inference.experiment import Estimator, Simulator
from tsjax.inference.starting import estimated_entries
from tsjax.models import Model
from tsjax.models.columns import chosen_entries
from tsjax.models.parameters import entry_labels
from tsjax.report import plots
from tsjax.report.performance import failure_table, performance_table
from tsjax.report.progress import show_progress
from tsjax.report.result import NOT_SAVED, Result


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Result):
    """What each estimator gave on each replication, failures included.

    Attributes:
        estimates: For each estimator, a row a replication and a column an entry.
        status: A column an estimator, with a code of `ts.Status`. Zero is success.
        truth: The true value of each entry that was given one.
    """

    estimates: dict[str, pd.DataFrame]
    _errors: dict[str, pd.DataFrame]
    status: pd.DataFrame
    truth: pd.Series
    _simulator: Simulator | None = dataclasses.field(default=None, metadata=NOT_SAVED)

    def standard_errors(self) -> dict[str, pd.DataFrame]:
        """Like `estimates`, for the estimators that have them."""
        return dict(self._errors)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Bias, RMSE, coverage and the failure rate, each with its Monte Carlo standard error.

        The first three are over the successes. Coverage is that of normal intervals of probability
        `level`, and a success with no standard error counts as a miss.
        """
        require_probability("level", level)
        tables = {
            name: performance_table(
                table, self._errors.get(name), self.status[name] != 0, self.truth, level
            )
            for name, table in self.estimates.items()
        }
        return pd.concat(tables, names=["estimator"])

    def failures(self) -> pd.DataFrame:
        """How many replications failed: a row an estimator, and a column a cause."""
        return failure_table(self.status)

    @labelled
    def draw_samples(self, replications: Iterable[int] | None = None) -> Any:
        """The simulated data of some replications, by default all, drawn again."""
        if self._simulator is None:
            raise TsjaxError(
                "A saved study doesn't hold `simulate`. Call that with the key "
                "jax.random.fold_in(jax.random.key(study.settings['seed']), replication)."
            )
        rows = (
            np.arange(len(self.status)) if replications is None else np.array(replications, ndmin=1)
        )
        if rows.dtype.kind not in "iu" or not np.isin(rows, self.status.index).all():
            raise TsjaxError(f"replications must be numbers from 0 to {len(self.status) - 1}.")
        return self._simulator.draw(rows, self._simulator.survey(len(self.status), None)[1])

    def tables(self) -> dict[str, pd.DataFrame]:
        estimates = pd.concat(self.estimates, axis=1, names=["estimator"])
        return {"parameters": self.summary(), "failures": self.failures(), "estimates": estimates}

    def plot_estimates(self, *, parameters: Names = None) -> "plots.Figure":
        """A panel an entry: each estimator's distribution over its successes, and the truth."""
        kept = {name: table[self.status[name] == 0] for name, table in self.estimates.items()}
        labels = list(dict.fromkeys(label for table in kept.values() for label in table))
        return plots.plot_estimates(kept, chosen_entries(parameters, labels), self.truth, "truth")

    def _sections(self) -> list:
        return [("", self.summary().dropna(axis=1, how="all"))]

    def _notes(self) -> list[str]:
        failed = ", ".join(f"{name} {n}" for name, n in (self.status != 0).sum().items())
        return [f"{len(self.status):,} replications. Failures: {failed}."]


@labelled
def monte_carlo(
    simulate: Callable[[PRNGKeyArray], Any],
    estimators: Mapping[str, Estimator | Model] | Estimator | Model,
    truth: Any = None,
    *,
    replications: int = 1000,
    seed: int = 0,
    chunk_size: int | None = None,
    progress: bool = True,
) -> MonteCarlo:
    """Run every estimator on the same simulated samples, in compiled chunks.

    Replication i has the key `fold_in(key(seed), i)`, however the work is divided. It spreads over
    the cores and devices. Under `jax.distributed`, every process makes the same call, runs its
    share, and gets all the results.

    Args:
        simulate: A pure function from a key to one sample. For a model, that is [time, series], or
            a pair with the regressors.
        estimators: By name, or just one. Each is a model, to fit by maximum likelihood; a
            `MaximumLikelihood` with options; or a pure function from a sample to a number, an
            array, a dict of them or an `Estimate`. Estimates that are not finite are failures.
        truth: The true values, in the form of the estimates. Names may be left out.
        chunk_size: How many replications run at once; by default, what fits in memory.
        progress: Whether to show it on standard error.

    Warns:
        TsjaxWarning: Some replications failed, and so are not in the bias and the like.
    """
    require_count("replications", replications, least=2, most=100_000_000)
    require_seed(seed)
    if chunk_size is not None:
        require_count("chunk_size", chunk_size, least=1)
    named = _by_name(estimators)
    if not callable(simulate):
        raise TsjaxError(
            "simulate must be a function of a key, like lambda key: ts.simulate(ssm, 200, key=key)."
        )
    simulator = Simulator.of(simulate, seed)
    plan = experiment.Experiment(simulator, named, replications, chunk_size)
    labels = {name: _labels(shapes, named, name) for name, shapes in plan.shapes.items()}
    known = _truth(truth, labels.values())
    with show_progress(progress) as report:
        results = plan.run(report)

    rows = pd.RangeIndex(replications, name="replication")
    status = pd.DataFrame({name: result.status for name, result in results.items()}, rows)
    estimates = {name: _table(x.params, labels[name], rows) for name, x in results.items()}
    errors = {
        name: _table(x.standard_errors, labels[name], rows)
        for name, x in results.items()
        if x.standard_errors is not None
    }
    if failed := [f"{n:,} for '{name}'" for name, n in (status != 0).sum().items() if n]:
        warn(
            f"Of {replications:,} replications, some failed: {', '.join(failed)}. The other "
            "figures leave them out; `failures()` gives the causes."
        )
    return MonteCarlo(estimates, errors, status.rename_axis(columns="estimator"), known, simulator)


Labels = dict[str, np.ndarray]  # For each parameter, its entries' labels; an empty one is hidden.


def _by_name(estimators: Any) -> dict[str, Estimator]:
    named = estimators if isinstance(estimators, Mapping) else {"estimator": estimators}
    if not named or not all(
        callable(x) or isinstance(x, Model | MaximumLikelihood) for x in named.values()
    ):
        raise TsjaxError(
            "estimators must be models and functions, like {'ml': model, 'mean': jnp.mean}."
        )
    return {
        str(name): MaximumLikelihood(x) if isinstance(x, Model) else x for name, x in named.items()
    }


def _labels(shapes: Mapping[str, tuple], estimators: Mapping[str, Estimator], name: str) -> Labels:
    """A function's entries take the labels of a model's like parameter, so that rows match."""
    own = estimators[name]
    labels = {key: entry_labels(key, shape, None, False) for key, shape in shapes.items()}
    for other in [*estimators.values(), own]:
        if isinstance(other, MaximumLikelihood):
            theirs = other.model._parameters.labels
            labels |= {
                key: theirs[key]
                for key in shapes
                if key in theirs and theirs[key].shape == shapes[key]
            }
    if not isinstance(own, MaximumLikelihood):
        return labels
    moved = estimated_entries(own.model, own.fixed)
    return {key: np.where(np.isin(x.astype(str), moved), x, "") for key, x in labels.items()}


def _table(arrays: Mapping[str, np.ndarray], labels: Labels, rows: pd.Index) -> pd.DataFrame:
    columns = {
        label: arrays[name][:, *index]
        for name in labels
        if name in arrays
        for index, label in np.ndenumerate(labels[name])
        if label
    }
    return pd.DataFrame(columns, rows).rename_axis(columns="parameter")


def _truth(truth: Any, each_estimator: Iterable[Labels]) -> pd.Series:
    """By entry, from values for whole parameters or for entries."""
    if truth is None:
        return pd.Series(dtype=float)
    given = dict(truth) if hasattr(truth, "keys") else {"value": truth}
    estimated = [item for labels in each_estimator for item in labels.items()]
    known: dict[str, float] = {}
    for name, value in given.items():
        own = [labels for key, labels in estimated if key == name]
        # Models of other orders share the truth of the entries that have the same labels.
        if fitting := [labels for labels in own if labels.shape == np.shape(value)]:
            known |= {
                x: v for each in fitting for x, v in zip(each.flat, np.ravel(value), strict=True)
            }
        elif own:
            raise TsjaxError(
                f"The truth of '{name}' has shape {np.shape(value)}, and its estimate "
                f"{own[0].shape}. Give it that shape, or give single entries by their labels."
            )
        elif any(name in labels.flat for _, labels in estimated):
            known[name] = value
        elif near := suggest(str(name), dict(estimated), closeness=0.85):
            raise TsjaxError(f"truth names '{name}', which is not estimated.{near}")
    known.pop("", None)
    if not known:
        names = ", ".join(dict(estimated))
        raise TsjaxError(f"truth names nothing that is estimated. Use some of: {names}.")
    return pd.Series({label: float(value) for label, value in known.items()})
