"""The result of `sample`."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.api import predictive
from tsjax.api.evaluation import Evaluation
from tsjax.api.figures import Figures, Names
from tsjax.api.inputs import Sample
from tsjax.api.labelled import labelled
from tsjax.api.states import Of, names_of
from tsjax.api.units import Units
from tsjax.api.witness import witness
from tsjax.errors import (
    ModelError,
    TsjaxError,
    require_choice,
    require_count,
    require_probability,
    require_seed,
)
from tsjax.filters import Method
from tsjax.filters.choice import direct
from tsjax.filters.routes import LINEAR_METHODS, Route, request
from tsjax.inference.data_density import DataDensity, density_from_draws
from tsjax.inference.implications import (
    Part,
    full_shape,
    paths_by_draw,
    responses_by_draw,
    shocks_by_draw,
)
from tsjax.inference.noisy import pilot_at, with_count, with_particles
from tsjax.inference.particle_count import BEST_STD
from tsjax.inference.smc import POWER
from tsjax.inference.starting import posterior_target
from tsjax.inference.target import Target
from tsjax.models import BVAR, VAR, Model
from tsjax.models.calls import loglik_once
from tsjax.models.columns import chosen_entries
from tsjax.models.parameters import Values
from tsjax.models.priors import ArrayPrior, Prior
from tsjax.programs import random_key, repeating
from tsjax.report import diagnostics, groups, plots, tables
from tsjax.report.bands import Bands, Sampled, cause_columns
from tsjax.report.result import Result
from tsjax.status import Status

_DRAWS_FOR_BANDS, _DRAWS_FOR_TABLES, _DRAWS_FOR_A_MEAN = 1000, 500, 200


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result, Figures):
    """Draws from the posterior. Bands use up to 500 or 1,000 of them, evenly spaced.

    Attributes:
        data, regressors: The columns that the model uses.
        draws: For each estimated parameter, an array that is [chain, draw] and then its own shape.
        sample_stats: The sampler's statistics under ArviZ's names, each [chain, draw].
        priors: The prior of each estimated entry, a family's defaults included.
        fixed: The values of the parameters that have no draws.
        sampler: Its name. Under "smc" a chain is a group of particles.
        method, seed: As `sample` was given them.
        interrupted: Whether Ctrl-C cut the chains, or SMC's tempering, short.
    """

    model: Model
    data: pd.DataFrame
    regressors: pd.DataFrame | None
    draws: dict[str, Float[np.ndarray, "chain draw ..."]]
    sample_stats: dict[str, np.ndarray]
    priors: dict[str, Any]
    fixed: Values
    sampler: str
    _: dataclasses.KW_ONLY
    method: Method
    seed: int
    interrupted: bool
    _held: Values  # the `fixed` of the call
    _from_smc: DataDensity | None
    _n_particles: int | None
    _lacks_particles: bool  # Gibbs uses none, so they are chosen once they are needed.

    @property
    def divergences(self) -> int:
        """How many transitions diverged after the warm-up."""
        return int(np.sum(self.sample_stats.get("diverging", 0)))

    @property
    def n_particles(self) -> int | None:
        """Those of the filter, if the likelihood takes any."""
        target = self._target if self._lacks_particles else None
        return self._n_particles if target is None else target.n_particles

    @property
    def problems(self) -> tuple[str, ...]:
        """Reasons to doubt the draws, each with its fix."""
        if self._unfinished_tempering:
            return (self._unfinished_tempering,)
        chained = {label: self._entries[label] for label in self._chained}
        found = [
            f"Sampling was interrupted after {self._shape[1]} draws a chain."
        ] * self.interrupted
        if chained:
            table = self._convergence.loc[list(chained)]
            found += diagnostics.sampling_problems(table, chained, self.sample_stats)
        return tuple(found)

    @property
    def estimates(self) -> pd.Series:
        """The mean of each estimated entry."""
        return pd.Series({x: own.mean() for x, own in self._entries.items()}).rename_axis(
            "parameter"
        )

    def summary(self, *, level: float = 0.9) -> pd.DataFrame:
        """A row an entry: prior, mean, std, central interval, effective sizes and R-hat.

        That interval is of 90% by default, as in Dynare's table.
        """
        parts = [tables.draws_table(self._entries, level), self._convergence]
        return tables.prior_table(self.priors).join(parts).rename_axis("parameter")

    def tables(self) -> dict[str, pd.DataFrame]:
        index = pd.MultiIndex.from_product(map(range, self._shape), names=groups.BY_DRAW)
        draws = pd.DataFrame({label: x.ravel() for label, x in self._entries.items()}, index)
        return {"parameters": self.summary(), "draws": draws}

    def smooth(self, of: Part = "states", *, level: float = 0.95, seed: int = 0) -> Bands:
        """As `Evaluation.smooth`, but with the parameters' uncertainty too."""
        require_choice("part", of, get_args(Part))
        return self._bands(self._sample, of, 0, level, seed)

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
        longer = self._sample.extended(self.model, horizon, regressors)
        if isinstance(self.model, VAR):
            # The last lags say all. Over a long sample, an explosive draw would swamp the data.
            longer = longer.tail(self.model.lags + horizon)
        return self._bands(longer, of, horizon, level, seed)

    @labelled
    def bands(
        self, table: Callable[[Evaluation], pd.DataFrame], *, level: float = 0.95, draws: int = 500
    ) -> Bands:
        """Bands for any table that an `Evaluation` gives, from so many evenly spaced draws.

        For example, `posterior.bands(lambda at: at.correlations(of="states"))`.
        """
        require_probability("level", level)
        each = self._each(draws)
        with repeating(len(each)):
            found = list(map(table, self._evaluations(each)))
        if not isinstance(found[0], pd.DataFrame | pd.Series):
            raise TsjaxError(
                f"The function must return a DataFrame, not {type(found[0]).__name__}."
            )
        first = pd.DataFrame(found[0])
        values = np.array([np.reshape(x.to_numpy(float), first.shape) for x in found])
        return Sampled(None, values).bands(level, first.index, first.columns)

    @labelled
    def impulse_responses(
        self, horizon: int = 20, *, of: Of = "series", level: float = 0.95
    ) -> Bands:
        require_probability("level", level)
        require_count("horizon", horizon, least=0)
        require_choice("part", of, get_args(Of))
        (values,) = self._responses_of([of], horizon, _DRAWS_FOR_TABLES)
        columns = cause_columns(self._names(of), self._names("shocks"))
        return Sampled(None, values).bands(
            level, pd.RangeIndex(horizon + 1, name="horizon"), columns
        )

    def moments(self, lags: int = 5, *, level: float = 0.95, **options: Any) -> Bands:
        """`options` are those of `Evaluation.moments`."""
        return self.bands(lambda at: at.moments(lags, **options), level=level)

    def variance_decomposition(self, *, level: float = 0.95, **options: Any) -> Bands:
        """`options` are those of `Evaluation.variance_decomposition`."""
        return self.bands(lambda at: at.variance_decomposition(**options), level=level)

    def forecast_error_decomposition(
        self, horizon: int = 20, *, of: Of = "series", level: float = 0.95
    ) -> Bands:
        return self.bands(lambda at: at.forecast_error_decomposition(horizon, of=of), level=level)

    def historical_decomposition(self, *, of: Of = "series", level: float = 0.95) -> Bands:
        """Of the smoothed shocks at each draw, so the bands are for the parameters alone."""
        return self.bands(lambda at: at.historical_decomposition(of=of), level=level)

    def data_density(self) -> DataDensity:
        """The marginal density of the data, from the draws unless SMC's own is far more precise."""
        if self._unfinished_tempering:
            raise TsjaxError(self._unfinished_tempering)
        return self._from_smc or self._from_draws

    @labelled
    def predictive_check(
        self, statistics: predictive.Statistics | None = None, *, draws: int = 500, seed: int = 0
    ) -> predictive.PredictiveCheck:
        """As `ts.prior_predictive`, but with samples from the posterior."""
        require_seed(seed)
        return predictive.check(
            self.model, self._each(draws), self._sample, statistics, random_key(seed)
        )

    def to_arviz(self) -> Any:
        """The draws, sampler statistics and data as ArviZ's container."""
        if clash := set(groups.BY_DRAW) & self.draws.keys():
            raise TsjaxError(f"ArviZ reserves the name '{clash.pop()}'. Rename that parameter.")
        return diagnostics.to_arviz(self._groups())

    @labelled
    def plot_prior_posterior(self, *, parameters: Names = None) -> "plots.Figure":
        """Each entry's prior density over its posterior histogram."""
        return plots.plot_prior_posterior(self.priors, self._some_entries(parameters))

    def plot_traces(self, *, parameters: Names = None) -> "plots.Figure":
        """Each entry's draws in their order, a line a chain."""
        return plots.plot_traces(self._some_entries(parameters))

    def _notes(self) -> list[str]:
        table, unit = (
            self._convergence,
            "groups of {} particles"
            if self._from_smc or POWER in self.sample_stats
            else "chains of {} draws",
        )
        divergences = f", {self.divergences} divergences" * ("diverging" in self.sample_stats)
        run = (
            f"{self._shape[0]} {unit.format(self._shape[1])}. Largest R-hat "
            f"{table['r_hat'].max():.3f}, smallest effective size "
            f"{table[['ess_bulk', 'ess_tail']].min(axis=None):.0f}{divergences}."
        )
        density = [str(self._from_smc)] * bool(self._from_smc)
        return [str(self._sample), run, *density, *self.problems]

    def _groups(self) -> groups.Groups:
        return {
            "posterior": groups.by_draw(self.draws, self.model._parameters),
            "sample_stats": groups.by_draw(self.sample_stats),
            "observed_data": groups.by_period(self.data),
        }

    def _take_witness(self) -> np.ndarray:
        return witness(self.model, self._each(2)[0], *self._sample.arrays, self.method)

    def _responses(self, horizon: int) -> Sampled:
        parts = self._responses_of(get_args(Of), horizon, _DRAWS_FOR_BANDS)
        return Sampled(None, np.concatenate(parts, axis=2))

    def _responses_of(self, parts: Sequence[Of], horizon: int, most: int) -> list[np.ndarray]:
        draws, x = self._some_draws(most), self._sample.arrays[1]
        pairs = zip(responses_by_draw(self.model, horizon, draws, x, parts), parts, strict=True)
        return [values[:, :, : len(self._names(of))] for values, of in pairs]

    def _history(self, of: Of) -> pd.DataFrame:
        return self.bands(
            lambda at: at.historical_decomposition(of=of), draws=_DRAWS_FOR_A_MEAN
        ).mean

    def _some_entries(self, parameters: Names) -> dict[str, np.ndarray]:
        return {x: self._entries[x] for x in chosen_entries(parameters, list(self._entries))}

    @property
    def _unfinished_tempering(self) -> str | None:
        if (power := np.min(self.sample_stats.get(POWER, 1))) == 1:
            return None
        return (
            f"SMC was interrupted with the likelihood at the power {power:.3g}, not 1, so these "
            "particles are NOT draws from the posterior: they lie between it and the prior. Run "
            "it to its end; with a checkpoint it goes on from here."
        )

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.sample_stats["acceptance_rate"].shape

    @property
    def _chained(self) -> dict[str, Any]:
        """The priors of what the sampler moved. A VAR's coefficients are drawn exactly instead."""
        return {label: x for label, x in self.priors.items() if isinstance(x, Prior | ArrayPrior)}

    @property
    def _sample(self) -> Sample:
        return Sample(self.data, self.regressors)

    @functools.cached_property
    @labelled
    def _from_draws(self) -> DataDensity:
        model, target = self.model, self._target
        if target is not None:
            values = np.stack([self._entries[name] for name in target.names], axis=-1)
            priors = {name: self.priors[name] for name in target.names}
            return density_from_draws(target, priors, values, np.random.default_rng(0))
        if not isinstance(model, BVAR):
            raise ModelError("A VAR's prior is flat, so the data have no density. Use ts.BVAR.")
        return DataDensity(
            float(model.log_data_density(self.fixed, *self._sample.arrays)), 0.0, 1.0, "exact"
        )

    def _each(self, most: int) -> list[Values]:
        require_count("draws", most, least=2)
        stacked = self._some_draws(most)
        return [dict(zip(stacked, own, strict=True)) for own in zip(*stacked.values(), strict=True)]

    def _evaluations(self, each: list[Values]) -> Iterator[Evaluation]:
        (y, x), model, method, count = (
            self._sample.arrays,
            self.model,
            self._route.method,
            self.n_particles,
        )
        route = request(direct(method, model._shape({}, x)), y, None, n_particles=count)
        for seed, params in enumerate(each):
            key = random_key(seed) if count else None
            loglik, _ = loglik_once(model, params, y, x, route, key)
            yield Evaluation(
                model,
                params,
                *self._sample,
                method,
                loglik,
                n_particles=count,
                seed=seed,
                loglik_error=np.nan if count else 0.0,
            )

    @functools.cached_property
    @labelled
    def _target(self) -> Target | None:
        """What was sampled; None for a VAR that is drawn exactly."""
        if not self._chained:
            return None
        # The model's own start may be one that the call replaced, and that doesn't work.
        start = self._each(2)[0]
        arguments = *self._sample.arrays, self.method, self._held, start, self._chained
        target, _ = posterior_target(self.model, *arguments)
        target = with_particles(target, self._n_particles, self.seed)
        if not self._lacks_particles:
            return target
        mean = np.array([self._entries[name].mean() for name in target.names])
        return with_count(target, pilot_at(target, mean).choose(BEST_STD).n_particles)

    @property
    def _route(self) -> Route:
        """The filter for states and forecasts."""
        if (target := self._target) is None or target.route.method in LINEAR_METHODS:
            return Route("auto", None)
        # Unlike the sampler, a path from a filter is exact only in the limit of many particles.
        count = target.n_particles and max(
            1000, min(10 * target.n_particles, 20_000), target.n_particles
        )
        return with_count(target, count).route if count else target.route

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

    def _names(self, of: Part) -> list:
        shape = full_shape(self.model, {}, self._sample.arrays[1])
        return names_of(of, self.model, self.data, shape)

    @labelled
    def _bands(self, sample: Sample, of: Part, horizon: int, level: float, seed: int) -> Bands:
        require_seed(seed)
        (y, x), key = sample.arrays, random_key(seed)
        paths = paths_by_draw(
            self.model, self._route, horizon, self._thinned, y[: len(y) - horizon], x, key
        )
        if status := Status(int(paths.status.max())):
            raise ModelError(f"At some draws the states can't be had. {status.advice}")
        draws, names = getattr(paths, of), self._names(of)
        if of == "shocks":
            draws = shocks_by_draw(self.model, self._thinned, paths)
        units = Units.of(self.model, self.data, of, names)
        draws = units.values(draws[..., : len(names)])
        return Sampled(None, draws).bands(level, sample.data.index[-horizon:], pd.Index(names))
