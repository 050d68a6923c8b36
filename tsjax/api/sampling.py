"""`sample`: the posterior by Markov chain Monte Carlo."""

import warnings
from typing import Any, Literal

import jax
import numpy as np

from tsjax.api.inputs import params_at, prepare, warn_of_levels
from tsjax.api.labelled import labelled
from tsjax.api.posterior import Posterior
from tsjax.errors import (
    TsjaxWarning,
    require_choice,
    require_count,
    require_probability,
    require_seed,
)
from tsjax.filters import Method
from tsjax.inference import bayesian_var
from tsjax.inference.gibbs import run_gibbs
from tsjax.inference.nuts import run_nuts
from tsjax.inference.starting import posterior_target
from tsjax.inference.target import Target
from tsjax.inference.whitening import whiten
from tsjax.models import VAR, Model
from tsjax.models.parameters import Params
from tsjax.report.progress import show_progress


@labelled
def sample(
    model: Model,
    data: Any,
    regressors: Any = None,
    *,
    fixed: Params | None = None,
    sampler: Literal["nuts", "gibbs"] = "nuts",
    seed: int = 0,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 200,
    target_acceptance: float = 0.85,
    method: Method = "auto",
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of the parameters that have a prior.

    NUTS finds the mode, whitens the parameters by the curvature there, and starts the chains from
    points scattered around it. The Gibbs sampler needs conjugate priors. Chains use separate cores.
    A VAR's coefficients are drawn exactly, so there the sampler is only for any hyperparameters.

    Args:
        data: A DataFrame, or an array that is [time, series]. NaN means missing.
        regressors: Their values, unless they are columns of `data`.
        fixed: Values at which to hold some parameters, or entries such as "ar[L2]".
        draws: How many to keep from each chain, after `warmup` iterations of tuning.
        target_acceptance: Nearer to 1, NUTS takes shorter steps: slower, with fewer divergences.
        method: The filter for NUTS, as in `loglik`.
        progress: Whether to show the stages on standard error.

    Warns:
        TsjaxWarning: R-hat, an effective size or the share of divergences casts doubt on the draws.
    """
    require_choice("sampler", sampler, ["nuts", "gibbs"])
    require_seed(seed)
    require_count("chains", chains, least=1, most=1000)
    require_count("draws", draws, least=10)
    require_count("warmup", warmup, least=10)
    require_probability("target_acceptance", target_acceptance)
    observed = prepare(model, data, regressors)
    key, lengths = jax.random.key(seed), {"chains": chains, "draws": draws, "warmup": warmup}
    stats, needs_chains = {"acceptance_rate": np.ones((chains, draws))}, True
    drawn, priors = dict[str, np.ndarray](), dict[str, Any]()
    if isinstance(model, VAR):
        params, needs_chains = bayesian_var.check_call(model, *observed.arrays, fixed)
    if needs_chains:
        target, priors = posterior_target(model, *observed.arrays, method, fixed)
        warn_of_levels(target, observed.data.columns)
        with show_progress(progress) as report:
            if sampler == "nuts":
                density, acceptance = whiten(target, report), float(target_acceptance)
                values, stats = run_nuts(
                    density, key, **lengths, target_acceptance=acceptance, progress=report
                )
            else:
                run = bayesian_var.run_ridge_gibbs if isinstance(model, VAR) else run_gibbs
                values, stats = run(target, priors, key, **lengths, progress=report)
        params = params_at(target, target.layout.values(target.start))
        drawn = _by_name(target, values)
    if isinstance(model, VAR):
        keys = jax.random.split(jax.random.fold_in(key, chains), (chains, draws))
        exact = bayesian_var.draw_given(model, params, drawn, *observed.arrays, keys)
        drawn |= exact
        priors |= dict.fromkeys(model._parameters.entries(exact), model.prior)
    held = {name: value for name, value in params.items() if name not in drawn}
    posterior = Posterior(model, *observed, drawn, stats, priors, held)
    for problem in posterior.problems:
        warnings.warn(problem, TsjaxWarning, stacklevel=3)
    return posterior


def _by_name(target: Target, values: np.ndarray) -> dict[str, np.ndarray]:
    """The parameters that move, either themselves or through a restriction."""
    table, params = target.model._parameters, target.params(values)
    tied = map(table.owner, table.ties.dependent if table.ties else ())
    return {name: params[name] for name in (*target.layout.positions, *tied)}
