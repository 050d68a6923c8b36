"""`sample` and its result."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure

from tsjax.api.inputs import prepare
from tsjax.errors import TsjaxError, TsjaxWarning, require_choice, require_count
from tsjax.inference.nuts import run_nuts
from tsjax.inference.responses import responses_by_draw
from tsjax.inference.target import Target
from tsjax.inference.whitening import whiten
from tsjax.models import Model
from tsjax.precision import in_float64
from tsjax.report import diagnostics, plots, tables
from tsjax.report.progress import show_progress

_DRAWS_FOR_BANDS = 1000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws from the posterior.

    Attributes:
        data: The series that the model observed.
        draws: For each estimated parameter, an array that is [chain, draw].
        sample_stats: The sampler's statistics under ArviZ's names, each [chain, draw].
    """

    model: Model
    data: pd.DataFrame
    draws: dict[str, Float[np.ndarray, "chain draw"]]
    sample_stats: dict[str, np.ndarray]

    @property
    def divergences(self) -> int:
        """How many transitions diverged after the warm-up."""
        return int(self.sample_stats["diverging"].sum())

    @property
    def problems(self) -> tuple[str, ...]:
        """Reasons to doubt the draws, each with its fix."""
        return tuple(
            diagnostics.sampling_problems(self._convergence, self.draws, self.sample_stats)
        )

    def summary(self) -> pd.DataFrame:
        """A row a parameter: prior, mean, std, central 90% interval, effective sizes and R-hat."""
        table = tables.prior_table(self.model.priors)
        return table.join([tables.draws_table(self.draws), self._convergence]).rename_axis(
            "parameter"
        )

    def to_arviz(self) -> Any:
        """The draws, sampler statistics and data as ArviZ's container."""
        if clash := {"chain", "draw"} & self.draws.keys():
            raise TsjaxError(f"ArviZ reserves the name '{clash.pop()}'. Rename that parameter.")
        observed = {str(name): column.to_numpy() for name, column in self.data.items()}
        groups = {"posterior": self.draws, "sample_stats": self.sample_stats}
        return diagnostics.to_arviz(groups | {"observed_data": observed})

    @in_float64
    def plot_prior_posterior(self) -> Figure:
        """Each parameter's prior density over its posterior histogram."""
        return plots.plot_prior_posterior(self.model.priors, self.draws)

    @in_float64
    def plot_impulse_responses(
        self, horizon: int = 20, *, variables: Sequence[str] | None = None
    ) -> Figure:
        """Responses to one standard deviation of each shock, with 68% and 90% bands.

        `variables` defaults to the observables. The bands use up to 1,000 evenly spaced draws.
        """
        require_count("horizon", horizon, least=1, most=1000)
        stride = -(-self.sample_stats["lp"].size // _DRAWS_FOR_BANDS)
        thinned = {name: values.ravel()[::stride] for name, values in self.draws.items()}
        responses = responses_by_draw(self.model, thinned, horizon)
        chosen = [variables] if isinstance(variables, str) else variables
        chosen = chosen or self.model.observables or responses.variables
        for name in chosen:
            require_choice("variable", name, responses.variables)
        rows = [responses.variables.index(name) for name in chosen]
        return plots.plot_responses(responses.values[:, :, rows], chosen, responses.shocks)

    def __repr__(self) -> str:
        chains, draws = self.sample_stats["lp"].shape
        table = self._convergence
        return (
            f"{tables.as_text(self.summary())}\n\n"
            f"{chains} chains of {draws} draws. Largest R-hat {table['r_hat'].max():.3f}, smallest "
            f"effective size {table[['ess_bulk', 'ess_tail']].min(axis=None):.0f}, "
            f"{self.divergences} divergences."
        )

    @functools.cached_property
    def _convergence(self) -> pd.DataFrame:
        return diagnostics.convergence_table(self.draws)


@in_float64
def sample(
    model: Model,
    data: Any,
    *,
    sampler: Literal["nuts"] = "nuts",
    seed: int = 0,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 200,
    target_acceptance: float = 0.85,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of the parameters that have a prior.

    Finds the mode, whitens the parameters by the curvature there, and runs the chains on separate
    cores from points scattered around it.

    Args:
        data: A DataFrame, or an array that is [time, series]. NaN means missing.
        draws: How many to keep from each chain, after `warmup` iterations of tuning.
        target_acceptance: Nearer to 1 gives shorter steps: slower, with fewer divergences.
        progress: Whether to show the stages on standard error.

    Warns:
        TsjaxWarning: R-hat, an effective size or the share of divergences casts doubt on the draws.
    """
    require_choice("sampler", sampler, ["nuts"])
    require_count("seed", seed, least=0, most=2**63 - 1)
    require_count("chains", chains, least=1, most=1000)
    require_count("draws", draws, least=10)
    require_count("warmup", warmup, least=10)
    if not 0 < target_acceptance < 1:
        raise TsjaxError(f"target_acceptance must be between 0 and 1, not {target_acceptance}.")
    table = prepare(model, data)
    target = Target(model, table.to_numpy())
    with show_progress(progress) as report:
        values, stats = run_nuts(
            whiten(target, report),
            jax.random.key(seed),
            chains=chains,
            draws=draws,
            warmup=warmup,
            target_acceptance=float(target_acceptance),
            progress=report,
        )
    by_name = dict(zip(target.names, np.moveaxis(values, -1, 0), strict=True))
    posterior = Posterior(model, table, by_name, stats)
    for problem in posterior.problems:
        warnings.warn(problem, TsjaxWarning, stacklevel=3)
    return posterior
