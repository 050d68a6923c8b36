"""The transitions that move one particle of SMC, at a tempered density."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.mcmc import hmc, random_walk
from jaxtyping import Array, Float

from tsjax.inference.population import log_prior
from tsjax.inference.target import Scalar, Target
from tsjax.models.layout import Point

# A little below the best for a normal density, since a tempered one is seldom that.
_STRIDE = 2.0


class Tuning(NamedTuple):
    power: Any
    factors: Float[Any, "group estimated estimated"]
    size: Any  # of a group
    step_size: Any
    steps: Any
    key: Any  # its raw data, which NumPy can hold


class Particle(NamedTuple):
    index: Any
    free: Any
    log_density: Any
    gradient: Any  # in whitened coordinates


def hamiltonian_move(
    target: Target, tuning: Tuning, particle: Particle
) -> tuple[Particle, Scalar, Scalar]:
    """One transition; also the log prior where it ends, and its probability of acceptance."""
    key = jax.random.fold_in(jax.random.wrap_key_data(tuning.key), particle.index)
    factor, origin = tuning.factors[particle.index // tuning.size], jnp.zeros_like(particle.free)

    def log_density(position: Point) -> Scalar:
        prior, values = log_prior(target, particle.free + factor @ position)
        return prior + tuning.power * target.loglik(values).value

    # Curvature differs from place to place, so no one step suits every particle.
    size_key, key = jax.random.split(key)
    size = tuning.step_size * jax.random.uniform(size_key, minval=0.5, maxval=1.5)
    start = hmc.HMCState(origin, particle.log_density, particle.gradient)
    end, info = hmc.build_kernel()(key, start, log_density, size, origin + 1, tuning.steps)
    free = particle.free + factor @ end.position
    moved = Particle(particle.index, free, end.logdensity, end.logdensity_grad)
    return moved, log_prior(target, free)[0], info.acceptance_rate


def random_walk_move(
    target: Target, tuning: Tuning, particle: Particle
) -> tuple[Particle, Scalar, Scalar]:
    """The same with no gradient. Noise caps the acceptance, which so can't tune the scale."""
    key = jax.random.fold_in(jax.random.wrap_key_data(tuning.key), particle.index)
    scale = (tuning.step_size > 0) * _STRIDE / math.sqrt(len(particle.free))
    factor = scale * tuning.factors[particle.index // tuning.size]

    def log_density(free: Point) -> Scalar:
        prior, values = log_prior(target, free)
        return jnp.nan_to_num(
            prior + tuning.power * target.loglik(values).value, nan=-jnp.inf, neginf=-jnp.inf
        )

    def propose(i: Array, carry: tuple) -> tuple:
        state, info = random_walk.build_additive_step()(
            jax.random.fold_in(key, i),
            carry[0],
            log_density,
            lambda key, free: factor @ jax.random.normal(key, free.shape),
        )
        return state, carry[1] + info.acceptance_rate / tuning.steps

    start = random_walk.RWState(particle.free, particle.log_density)
    end, rate = jax.lax.fori_loop(0, tuning.steps, propose, (start, 0.0 * scale))
    moved = particle._replace(free=end.position, log_density=end.logdensity)
    return moved, log_prior(target, end.position)[0], rate
