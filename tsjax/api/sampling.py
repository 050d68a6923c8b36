"""`sample`: draws from the posterior."""

import os
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from tsjax import interrupts
from tsjax.api.inputs import params_at, prepare, warn_of_levels
from tsjax.api.labelled import labelled
from tsjax.api.particles import too_noisy
from tsjax.api.posterior import Posterior
from tsjax.errors import (
    TsjaxError,
    require_choice,
    require_count,
    require_probability,
    require_seed,
    warn,
)
from tsjax.filters import Method
from tsjax.inference import bayesian_var, least_squares
from tsjax.inference.chains import Draws, Interrupted, Run
from tsjax.inference.checkpoint import Checkpoint
from tsjax.inference.data_density import DataDensity
from tsjax.inference.gibbs import run_gibbs
from tsjax.inference.metropolis import best_acceptance, run_metropolis
from tsjax.inference.mixture_sampler import run_mixture_sampler
from tsjax.inference.noisy import noisy_scale, pilot_at, with_count, with_particles
from tsjax.inference.nuts import run_nuts
from tsjax.inference.particle_count import ParticleCount
from tsjax.inference.smc import run_smc
from tsjax.inference.starting import posterior_target
from tsjax.inference.tailored import run_tailored
from tsjax.inference.target import Target, values_at
from tsjax.inference.whitening import Whitened, whiten
from tsjax.models import VAR, Model, StochasticVolatility
from tsjax.models.parameters import Params
from tsjax.programs import random_key
from tsjax.report.progress import show_progress

Sampler = Literal["nuts", "smc", "metropolis", "tailored", "gibbs"]


class _Settings(NamedTuple):
    """None is for what a sampler doesn't take."""

    chains: Any = 4
    draws: Any = 1000
    warmup: Any = 200
    target_acceptance: Any = None
    thin: Any = None


_DEFAULTS = {
    "nuts": _Settings(target_acceptance=0.92),
    "smc": _Settings(chains=8, draws=125, warmup=None),
    "metropolis": _Settings(target_acceptance=0.25, thin="auto"),
    "tailored": _Settings(warmup=50),
    "gibbs": _Settings(),
}
# With a larger standard deviation of the log-likelihood, a chain sticks where that came out high.
_MOST_NOISE = 2.5


@labelled
def sample(
    model: Model,
    data: Any = None,
    regressors: Any = None,
    *,
    fixed: Params | None = None,
    start: Params | None = None,
    sampler: Sampler = "nuts",
    seed: int = 0,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    target_acceptance: float | None = None,
    thin: int | None = None,
    method: Method = "auto",
    n_particles: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of the parameters that have a prior.

    A VAR's coefficients are drawn exactly, so there the sampler is only for any hyperparameters.

    Ctrl-C after the warm-up returns the draws so far, with a warning. SMC returns its particles
    so far, which are not yet draws from the posterior.

    Args:
        data: A DataFrame, or an array that is [time, series]. NaN means missing. By default a model
            file's `datafile`; its `estimation` options apply either way.
        regressors: Their values, unless they are columns of `data`.
        fixed: Values at which to hold some parameters, or entries such as "ar[L2]".
        start: Starting values in place of the model's own, such as the `params` of a
            `posterior_mode`. SMC takes none.
        sampler: "nuts", "metropolis" (a random walk) and "tailored" (random blocks) start near the
            mode. "smc" starts from the prior, and so finds distant modes too. "gibbs" needs
            conjugate priors, or a `StochasticVolatility`. A likelihood that takes particles allows
            "metropolis" and "smc", which are exact in spite of its noise.
        chains, draws: By default 4 chains that keep 1,000 each; for SMC, 8 groups of 125 particles.
        warmup: The iterations of a chain before those that are kept: 200, or 50 for "tailored".
            Unless it is given, NUTS warms up again if its first draws show trouble, with a dense
            metric and, unless that is given, a higher `target_acceptance`. `settings` says so.
        target_acceptance: 0.92 for NUTS, where a higher one is slower but has fewer divergences,
            and 0.25 for Metropolis, or less with particles.
        thin: Metropolis's proposals in an iteration; by default four for each parameter, or two
            with particles.
        method: The filter, as in `loglik`.
        n_particles: For a likelihood that takes particles. By default `choose_particles` decides.
        checkpoint: A file in which the run saves its state. The same call goes on from there, to
            the draws of an unbroken run. Chains can also be lengthened so, with more `draws`.
        progress: Whether to show the stages on standard error.

    Warns:
        TsjaxWarning: R-hat, an effective size or the share of divergences casts doubt on the draws.
    """
    require_seed(seed)
    given = _Settings(chains, draws, warmup, target_acceptance, thin)
    settings, retuned = _settings(sampler, given), dict[str, Any]()
    if sampler == "smc" and start is not None:
        raise TsjaxError("SMC starts from the prior. Drop start=, or use another sampler.")
    observed, key = prepare(model, data, regressors), random_key(seed)
    model = model._for_sample(observed.data)
    shape = settings.chains, settings.draws
    stats, needs_chains, target, density = {"acceptance_rate": np.ones(shape)}, True, None, None
    drawn, priors, is_interrupted = dict[str, np.ndarray](), dict[str, Any](), False
    if isinstance(model, VAR):
        least_squares.require_exact(method)
        params, needs_chains = bayesian_var.check_call(model, *observed.arrays, fixed, start)
    if needs_chains:
        target, priors = posterior_target(model, *observed.arrays, method, fixed, start)
        target = with_particles(target, n_particles, seed)
        if target.is_noisy and sampler in ("nuts", "tailored"):
            raise TsjaxError(_refusal(sampler, model))
        warn_of_levels(target, observed.data.columns)
        if settings.thin == "auto":
            settings = settings._replace(thin=(2 if target.is_noisy else 4) * len(target.names))
        identity = {"sampler": sampler, "seed": int(seed), "method": method, **settings._asdict()}
        identity["n_particles"] = target.n_particles if n_particles else None
        with show_progress(progress) as report:
            run = Run(*shape, settings.warmup or 0, report, Checkpoint(checkpoint))
            run.checkpoint.open(target, identity | ({} if sampler == "smc" else {"draws": None}))
            scale = None
            if target.is_noisy and sampler != "gibbs":
                target, scale, noise = _prepare_particles(target, n_particles is None, run)
                if noise.std > _MOST_NOISE:
                    warn(too_noisy(noise))
                if target_acceptance is None:
                    best = best_acceptance(min(noise.std, _MOST_NOISE))
                    settings = settings._replace(target_acceptance=best)
            try:
                (values, stats), density = _run(
                    sampler, target, priors, key, run, settings, scale, given, retuned
                )
            except Interrupted as stop:
                interrupts.acknowledge()
                (values, stats), is_interrupted = stop.draws, True
        params = params_at(target, target.layout.values(target.start))
        drawn = _by_name(target, values)
    kept = stats["acceptance_rate"].shape
    if isinstance(model, VAR):
        keys = jax.random.split(jax.random.fold_in(key, settings.chains), kept)
        exact = bayesian_var.draw_given(model, params, drawn, *observed.arrays, keys)
        drawn |= exact
        priors |= dict.fromkeys(model._parameters.entries(exact), model.prior)
    held = {name: value for name, value in params.items() if name not in drawn}
    count = None if target is None else target.n_particles
    posterior = Posterior(
        model,
        *observed,
        drawn,
        stats,
        priors,
        held,
        sampler,
        method=method,
        seed=seed,
        interrupted=is_interrupted,
        _held={
            name: np.array(x, float) for name, x in dict({} if fixed is None else fixed).items()
        },
        _from_smc=density,
        _n_particles=count,
        _lacks_particles=count is not None and sampler == "gibbs" and n_particles is None,
        settings=settings._asdict() | {"n_particles": count} | retuned,
    )
    for problem in posterior.problems:
        warn(problem)
    return posterior


def _settings(sampler: str, given: _Settings) -> _Settings:
    require_choice("sampler", sampler, _DEFAULTS)
    settings, least = _DEFAULTS[sampler], {"chains": 1, "draws": 10, "warmup": 10, "thin": 1}
    for name, value in given._asdict().items():
        if value is None:
            continue
        if getattr(settings, name) is None:
            takers = (other for other, own in _DEFAULTS.items() if getattr(own, name) is not None)
            raise TsjaxError(
                f"{name} is not for the sampler '{sampler}', only for: {', '.join(takers)}."
            )
        if name in least:
            require_count(
                name, value, least=least[name], most=1000 if name == "chains" else 10_000_000
            )
        else:
            require_probability(name, value)
        settings = settings._replace(**{name: int(value) if name in least else float(value)})
    return settings


def _refusal(sampler: str, model: Model) -> str:
    third = ", or 'gibbs', which is the fastest" * isinstance(model, StochasticVolatility)
    return (
        f"sampler='{sampler}' follows the gradient of an exact likelihood, and this one is a noisy "
        f"particle estimate. Use sampler='metropolis' (particle-marginal) or 'smc'{third}."
    )


def _prepare_particles(
    target: Target, is_tuned: bool, run: Run
) -> tuple[Target, tuple, ParticleCount]:
    centre, factor, count = run.checkpoint.once(
        "whitening",
        ("centre", "factor", "particles"),
        lambda: noisy_scale(target, is_tuned, run.progress),
    )
    noise = pilot_at(target, values_at(target, centre)).measure(int(count))
    return with_count(target, int(count)), (centre, factor), noise


def _run(
    sampler: str,
    target: Target,
    priors: dict[str, Any],
    key: jax.Array,
    run: Run,
    settings: _Settings,
    scale: tuple | None,
    given: _Settings,
    retuned: dict[str, Any],
) -> tuple[Draws, DataDensity | None]:
    """The settings that NUTS changes go into `retuned`, even if it is then interrupted."""
    if sampler == "smc":
        return run_smc(target, priors, key, run)
    if sampler == "gibbs" and isinstance(target.model, StochasticVolatility):
        return run_mixture_sampler(target, key, run), None
    if sampler == "gibbs":
        gibbs = bayesian_var.run_ridge_gibbs if isinstance(target.model, VAR) else run_gibbs
        return gibbs(target, priors, key, run), None

    def whitened() -> Whitened:
        shape = scale or run.checkpoint.once(
            "whitening", ("centre", "factor"), lambda: whiten(target, run.progress)
        )
        return jax.device_put(Whitened(target.uncalibrated(), *shape))

    acceptance = settings.target_acceptance
    if sampler == "nuts":
        return run_nuts(
            target,
            whitened,
            key,
            run,
            target_acceptance=acceptance,
            given=[name for name, x in given._asdict().items() if x is not None],
            record=lambda tuning: retuned.update(tuning._asdict()),
        ), None
    density = whitened()
    if sampler == "metropolis":
        return run_metropolis(
            density, key, run, thin=settings.thin, target_acceptance=acceptance
        ), None
    return run_tailored(density, key, run), None


def _by_name(target: Target, values: np.ndarray) -> dict[str, np.ndarray]:
    """The parameters that move, either themselves or through a restriction."""
    table, params = target.model._parameters, target.params(values)
    tied = map(table.owner, table.ties.dependent if table.ties else ())
    return {name: params[name] for name in (*target.layout.positions, *tied)}
