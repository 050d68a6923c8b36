"""Adaptive tempered sequential Monte Carlo from the prior, made of BlackJAX's parts.

Each stage raises the likelihood's power until the weights' effective size is a set share of the
particles, resamples, and then moves every particle by Hamiltonian Monte Carlo until it has
forgotten where it was. As in Durham and Geweke (2014), groups are resampled apart, so that their
spread measures the error. A group is scaled by the covariance of the others, which keeps a
particle's own position from shaping its moves.

A likelihood that itself takes particles is tempered with its noise (Duan and Fulop, 2015), and the
moves are then a random walk.
"""

import contextlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from blackjax.smc import ess, resampling, solver
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.errors import ModelError, TsjaxError
from tsjax.inference.chains import Draws, Interrupted, Run, host_random
from tsjax.inference.data_density import DataDensity, density_from_draws
from tsjax.inference.population import Points, at_each, log_densities, values_at_each
from tsjax.inference.prior_draws import draw_prior
from tsjax.inference.smc_moves import Particle, Tuning, hamiltonian_move, random_walk_move
from tsjax.inference.target import Scalar, Target

EFFECTIVE_SHARE = 0.5
MAX_STAGES = 1000
# The statistic of an interrupted run that says how far it came.
POWER = "likelihood_power"

_ACCEPTANCE = 0.7
# In whitened units, a quarter of a turn carries a normal draw to an independent one.
_TRAJECTORY, _MOST_STEPS = 1.4, 8
# A stage's moves end when this much correlation with their start is left; at the last, less.
_MEMORY, _LAST_MEMORY, _MOST_MOVES = 0.35, 0.1, 20
# With many parameters, the groups' data densities are low together, and their spread hides that.
_UNDERSTATEMENT = 3


class _Cloud(NamedTuple):
    free: Points
    loglik: Float[np.ndarray, " point"]
    power: Any
    stage: Any
    step_size: Any
    log_evidence: Float[np.ndarray, " group"]
    least_variance: Any  # of its pooled estimate, if the moves made every particle independent
    log_mass: Any
    mass_variance: Any
    acceptance: Float[np.ndarray, " point"]


def run_smc(
    target: Target, priors: Mapping[str, Any], key: PRNGKeyArray, run: Run
) -> tuple[Draws, DataDensity]:
    """Each of `run.chains` groups has `run.draws` particles."""
    shape, least = (run.chains, run.draws), 4 * len(target.names)
    if math.prod(shape) < least:
        raise TsjaxError(f"SMC needs at least {least} particles for these parameters. Raise draws.")
    if (cloud := run.checkpoint.restore("cloud", _Cloud(*[0] * len(_Cloud._fields)))) is None:  # type: ignore[arg-type]
        run.progress("drawing from the prior")
        free, log_mass, variance, log_share = draw_prior(
            target, priors, math.prod(shape), host_random(key, 0), to_temper=True
        )
        evidence = np.full(run.chains, log_share)
        loglik, step = log_densities(target, free).likelihood, len(target.names) ** -0.25
        cloud = _Cloud(
            free,
            loglik,
            0.0,
            0,
            step,
            evidence,
            -math.expm1(log_share) / len(free),
            log_mass,
            variance,
            0 * loglik,
        )

    try:
        while cloud.power < 1:
            run.checkpoint.keep("cloud", cloud)
            # The power grows about geometrically, from about 1e-6.
            run.progress("tempering", round(max(0, 60 + 10 * math.log10(cloud.power + 1e-300))), 60)
            keys = jax.random.split(jax.random.fold_in(key, int(cloud.stage) + 1))
            cloud = _mutate(target, _reweigh(cloud, keys[0]), keys[1])
        run.checkpoint.keep("cloud", cloud)
        run.progress("tempering", 60, 60)
        draws = _as_draws(target, cloud)
        return draws, _better_density(target, priors, cloud, draws, key, run)
    except KeyboardInterrupt:
        run.checkpoint.keep("cloud", cloud)
        if jax.process_count() > 1:  # The others may be waiting at another step.
            raise
        values, stats = _as_draws(target, cloud)
        stats[POWER] = np.full(shape, float(cloud.power))
        raise Interrupted(Draws(values, stats)) from None


def _as_draws(target: Target, cloud: _Cloud) -> Draws:
    values, shape = values_at_each(target, cloud.free), (len(cloud.log_evidence), -1)
    assert target.prior is not None
    lp = cloud.loglik + np.asarray(jax.vmap(target.prior.log_density)(jnp.asarray(values)))
    stats = {"lp": lp.reshape(shape), "acceptance_rate": cloud.acceptance.reshape(shape)}
    return Draws(values.reshape(*shape, values.shape[1]), stats)


def _better_density(
    target: Target,
    priors: Mapping[str, Any],
    cloud: _Cloud,
    draws: Draws,
    key: PRNGKeyArray,
    run: Run,
) -> DataDensity:
    """The estimate from the draws, unless SMC's own is far more precise."""
    density = _data_density(cloud)
    run.progress("estimating the data density")
    with contextlib.suppress(TsjaxError, np.linalg.LinAlgError):  # The draws may be too few.
        other = density_from_draws(target, priors, draws.values, host_random(key, 1))
        density = other if other.error < _UNDERSTATEMENT * density.error else density
    return density


def _reweigh(cloud: _Cloud, key: PRNGKeyArray) -> _Cloud:
    groups, room = len(cloud.log_evidence), 1 - float(cloud.power)
    relative = cloud.loglik - cloud.loglik.max()
    rise = float(_next_rise(relative, room))
    if not rise > 0 or cloud.stage >= MAX_STAGES:
        raise ModelError(
            "SMC can't get from this prior to the posterior. Check the data's units against the "
            "priors, or use sampler='nuts'."
        )
    log_weights = rise * cloud.loglik.reshape(groups, -1)
    totals, size = scipy.special.logsumexp(log_weights, axis=1), log_weights.shape[1]
    ancestors = np.asarray(_resample(key, np.exp(log_weights - totals[:, None])))
    ancestors = (ancestors + size * np.arange(groups)[:, None]).ravel()
    weights = np.exp(rise * relative)
    return cloud._replace(
        free=cloud.free[ancestors],
        loglik=cloud.loglik[ancestors],
        power=1.0 if rise >= room else cloud.power + rise,
        stage=cloud.stage + 1,
        log_evidence=cloud.log_evidence + totals - math.log(size),
        least_variance=cloud.least_variance + weights.var() / weights.mean() ** 2 / len(weights),
    )


def _mutate(target: Target, cloud: _Cloud, key: PRNGKeyArray) -> _Cloud:
    count, step_size = len(cloud.free), float(cloud.step_size)
    factors = _factors(cloud.free, len(cloud.log_evidence))

    def move(particles: Particle, size: float, steps: int, turn: int) -> tuple:
        own = np.asarray(jax.random.key_data(jax.random.fold_in(key, turn)))
        tuning = Tuning(float(cloud.power), factors, count // len(factors), size, steps, own)
        return at_each(
            random_walk_move if target.is_noisy else hamiltonian_move, target, tuning, particles
        )

    # From a density of zero, a step of no length is accepted, and gives the value and the gradient.
    blank = Particle(np.arange(count), cloud.free, np.full(count, -np.inf), 0 * cloud.free)
    particles, priors, _ = move(blank, 0.0, 1, 0)
    is_lost = ~np.isfinite(particles.log_density)  # It has no gradient; it can move without one.
    densities = np.where(is_lost, priors + cloud.power * cloud.loglik, particles.log_density)
    particles, rates = particles._replace(log_density=densities), list[np.ndarray]()
    for turn in range(1, _MOST_MOVES + 1):
        steps = min(_MOST_STEPS, math.ceil(_TRAJECTORY / step_size))
        if target.is_noisy:
            steps = math.ceil(len(target.names) / 3)
        particles, priors, rate = move(particles, step_size, steps, turn)
        loglik, rates = (particles.log_density - priors) / cloud.power, [*rates, rate]
        step_size = min(_TRAJECTORY, step_size * math.exp(rate.mean() - _ACCEPTANCE))
        memory = _memory((cloud.free, cloud.loglik), (particles.free, loglik))
        if memory < (_MEMORY if cloud.power < 1 else _LAST_MEMORY):
            break
    return cloud._replace(
        free=particles.free, loglik=loglik, step_size=step_size, acceptance=np.mean(rates, axis=0)
    )


def _factors(free: Points, groups: int) -> Float[np.ndarray, "group estimated estimated"]:
    owners, factors = np.arange(len(free)) * groups // len(free), []
    for group in range(groups):
        others = free[owners != group] if groups > 1 else free
        cov = np.atleast_2d(np.cov(others, rowvar=False))
        # The diagonal keeps every direction open, when resampling has left few distinct points.
        factors.append(np.linalg.cholesky(cov + np.diag(np.diag(cov) * 1e-6 + 1e-30)))
    return np.array(factors)


def _memory(before: tuple, after: tuple) -> float:
    """The rank correlation of the likelihoods or, if higher, that of a slow parameter."""
    ranks = (
        np.column_stack(x).argsort(axis=0, kind="stable").argsort(axis=0) for x in (before, after)
    )
    first, second = (x - x.mean(axis=0) for x in ranks)
    correlations = np.mean(first * second, axis=0) / np.mean(first**2, axis=0)
    return max(correlations[-1], np.quantile(correlations[:-1], 0.9))


def _data_density(cloud: _Cloud) -> DataDensity:
    groups = len(cloud.log_evidence)
    value = scipy.special.logsumexp(cloud.log_evidence) - math.log(groups)
    between = np.exp(cloud.log_evidence - value).var(ddof=1) / groups if groups > 1 else 0
    error = math.sqrt(max(between, cloud.least_variance))
    return DataDensity(float(value), error, math.exp(cloud.log_mass), "smc")


@jax.jit
def _next_rise(loglik: Float[Array, " point"], room: float) -> Scalar:
    return ess.ess_solver(lambda x: x, loglik, EFFECTIVE_SHARE, room, solver.dichotomy)


@jax.jit
def _resample(key: PRNGKeyArray, weights: Float[Array, "group member"]) -> Array:
    def one_group(key: PRNGKeyArray, own: Array) -> Array:
        return resampling.systematic(key, own, len(own))

    return jax.vmap(one_group)(jax.random.split(key, len(weights)), weights)
