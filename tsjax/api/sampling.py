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
from tsjax.inference.gibbs import run_gibbs
from tsjax.inference.nuts import run_nuts
from tsjax.inference.starting import posterior_target
from tsjax.inference.whitening import whiten
from tsjax.models import Model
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
    target, priors = posterior_target(model, *observed.arrays, method, fixed)
    warn_of_levels(target, observed.data.columns)
    key, lengths = jax.random.key(seed), {"chains": chains, "draws": draws, "warmup": warmup}
    with show_progress(progress) as report:
        if sampler == "gibbs":
            values, stats = run_gibbs(target, priors, key, **lengths, progress=report)
        else:
            density, acceptance = whiten(target, report), float(target_acceptance)
            values, stats = run_nuts(
                density, key, **lengths, target_acceptance=acceptance, progress=report
            )
    start = params_at(target, target.layout.values(target.start))
    drawn = {
        name: np.where(places >= 0, values[..., places], start[name])
        for name, places in target.layout.positions.items()
    }
    fixed = {name: value for name, value in start.items() if name not in drawn}
    posterior = Posterior(model, *observed, drawn, stats, priors, fixed)
    for problem in posterior.problems:
        warnings.warn(problem, TsjaxWarning, stacklevel=3)
    return posterior
