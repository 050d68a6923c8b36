"""The result of `sample`."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, get_args

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure

from tsjax.api.evaluation import Of, names_of
from tsjax.api.inputs import Sample
from tsjax.api.labelled import labelled
from tsjax.errors import ModelError, TsjaxError, require_choice, require_count, require_seed
from tsjax.inference.implications import Part, full_system, paths_by_draw, responses_by_draw
from tsjax.models import VAR, Model
from tsjax.models.parameters import Values
from tsjax.report import diagnostics, plots, tables
from tsjax.report.bands import Bands, Sampled
from tsjax.status import Status

_DRAWS_FOR_BANDS = 1000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws from the posterior. Bands use up to 1,000 of them, evenly spaced.

    Attributes:
        data, regressors: The columns that the model uses.
        draws: For each estimated parameter, an array that is [chain, draw] and then its own shape.
        sample_stats: The sampler's statistics under ArviZ's names, each [chain, draw].
        priors: The prior of each estimated entry, a family's defaults included.
        fixed: The values of the parameters that have no draws.
    """

    model: Model
    data: pd.DataFrame
    regressors: pd.DataFrame | None
    draws: dict[str, Float[np.ndarray, "chain draw ..."]]
    sample_stats: dict[str, np.ndarray]
    priors: dict[str, Any]
    fixed: Values

    @property
    def divergences(self) -> int:
        """How many transitions diverged after the warm-up."""
        return int(np.sum(self.sample_stats.get("diverging", 0)))

    @property
    def problems(self) -> tuple[str, ...]:
        """Reasons to doubt the draws, each with its fix."""
        # A VAR's coefficients are drawn exactly, so only any hyperparameters can be in doubt.
        exact = self.model.prior if isinstance(self.model, VAR) else None
        chained = {
            label: x for label, x in self._entries.items() if self.priors[label] is not exact
        }
        if not chained:
            return ()
        table = self._convergence.loc[list(chained)]
        return tuple(diagnostics.sampling_problems(table, chained, self.sample_stats))

    def summary(self) -> pd.DataFrame:
        """A row an entry: prior, mean, std, central 90% interval, effective sizes and R-hat."""
        table = tables.prior_table(self.priors)
        return table.join([tables.draws_table(self._entries), self._convergence]).rename_axis(
            "parameter"
        )

    def smooth(self, of: Part = "states", *, level: float = 0.95, seed: int = 0) -> Bands:
        """As `Evaluation.smooth`, but with the parameters' uncertainty too."""
        require_choice("part", of, get_args(Part))
        return self._bands(Sample(self.data, self.regressors), of, slice(None), level, seed)

    def forecast(
        self,
        horizon: int,
        regressors: Any = None,
        *,
        of: Of = "series",
        level: float = 0.95,
        seed: int = 0,
    ) -> Bands:
        """The posterior predictive distribution of the next `horizon` periods."""
        require_choice("part", of, get_args(Of))
        longer = Sample(self.data, self.regressors).extended(self.model, horizon, regressors)
        if isinstance(self.model, VAR):
            # The last lags say all. Over a long sample, an explosive draw would swamp the data.
            longer = longer.tail(self.model.lags + horizon)
        return self._bands(longer, of, slice(-horizon, None), level, seed)

    def to_arviz(self) -> Any:
        """The draws, sampler statistics and data as ArviZ's container."""
        if clash := {"chain", "draw"} & self.draws.keys():
            raise TsjaxError(f"ArviZ reserves the name '{clash.pop()}'. Rename that parameter.")
        observed = {str(name): column.to_numpy() for name, column in self.data.items()}
        groups = {"posterior": self.draws, "sample_stats": self.sample_stats}
        return diagnostics.to_arviz(groups | {"observed_data": observed})

    @labelled
    def plot_prior_posterior(self) -> Figure:
        """Each entry's prior density over its posterior histogram."""
        return plots.plot_prior_posterior(self.priors, self._entries)

    @labelled
    def plot_impulse_responses(
        self, horizon: int = 20, *, variables: Sequence[str] | None = None
    ) -> Figure:
        """Responses to one standard deviation of each shock, with 68% and 90% bands.

        `variables` are series or states, by default all the series.
        """
        require_count("horizon", horizon, least=1, most=1000)
        sample = Sample(self.data, self.regressors)
        series, states = (list(map(str, self._names(of, sample))) for of in get_args(Of))
        chosen = ([variables] if isinstance(variables, str) else variables) or series
        for name in chosen:
            require_choice("variable", name, dict.fromkeys(series + states))
        both = responses_by_draw(self.model, horizon, self._thinned, sample.arrays[1])
        rows = [(series + states).index(name) for name in chosen]
        values = np.concatenate(both, axis=2)[:, :, rows]
        return plots.plot_responses(Sampled(None, values), chosen, self._names("shocks", sample))

    def __repr__(self) -> str:
        chains, draws = self.sample_stats["acceptance_rate"].shape
        table = self._convergence
        return (
            f"{tables.as_text(self.summary())}\n\n"
            f"{chains} chains of {draws} draws. Largest R-hat {table['r_hat'].max():.3f}, smallest "
            f"effective size {table[['ess_bulk', 'ess_tail']].min(axis=None):.0f}, "
            f"{self.divergences} divergences."
        )

    @functools.cached_property
    def _entries(self) -> dict[str, Float[np.ndarray, "chain draw"]]:
        labels = self.model._parameters.labels
        every = {
            label: values[:, :, *index]
            for name, values in self.draws.items()
            for index, label in np.ndenumerate(labels[name])
        }
        return {label: every[label] for label in self.priors}

    @functools.cached_property
    def _convergence(self) -> pd.DataFrame:
        return diagnostics.convergence_table(self._entries)

    @property
    def _thinned(self) -> dict[str, Any]:
        return self._some_draws(_DRAWS_FOR_BANDS)

    def _some_draws(self, most: int) -> dict[str, Any]:
        """Every parameter, with a leading axis over evenly spaced draws."""
        total = self.sample_stats["acceptance_rate"].size
        kept = np.arange(min(total, most)) * total // min(total, most)
        drawn = {name: np.concatenate(values)[kept] for name, values in self.draws.items()}
        return drawn | {name: np.array([value] * len(kept)) for name, value in self.fixed.items()}

    def _names(self, of: Part, sample: Sample) -> list:
        params = {name: values[0] for name, values in self._thinned.items()}
        shape = full_system.eval_shape(self.model, params, sample.arrays[1])
        return names_of(of, self.model, self.data, shape)

    @labelled
    def _bands(self, sample: Sample, of: Part, periods: slice, level: float, seed: int) -> Bands:
        require_seed(seed)
        paths = paths_by_draw(self.model, self._thinned, *sample.arrays, jax.random.key(seed))
        if status := Status(int(paths.status.max())):
            raise ModelError(f"At some draws the states can't be had. {status.advice}")
        draws = np.asarray(getattr(paths, of))[:, periods]
        names = pd.Index(self._names(of, sample))
        return Sampled(None, draws[..., : len(names)]).bands(
            level, sample.data.index[periods], names
        )
