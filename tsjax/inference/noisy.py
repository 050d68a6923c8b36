"""Estimation when the likelihood takes particles: their number, the maximum, and the scale."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from tsjax.errors import TsjaxError
from tsjax.filters.choice import NO_PARTICLES, takes_particles
from tsjax.filters.particle.settings import Particles
from tsjax.filters.routes import request
from tsjax.inference.curvature import system_shape
from tsjax.inference.optimize.maximum import Maximum
from tsjax.inference.particle_count import BEST_STD, Pilot
from tsjax.inference.progress import Progress
from tsjax.inference.surface import SHARP, Surface, Survey, climb_surface
from tsjax.inference.target import Target, values_at
from tsjax.inference.verdict import Verdict, involved
from tsjax.models.layout import HostPoint

# To scale a sampler, to come near a maximum, and to report one.
_SCALE, _NEAR, _TOP = Survey(1.0, 2, 0.5), Survey(0.7, 2, 1.5), Survey(0.8, 4, SHARP)
# A search wants less noise than a sampler, since the log estimate is low by half its variance.
_STD_FOR_A_MAXIMUM = 0.5
_BUDGET_FOR_A_SCALE = 20_000


def with_particles(target: Target, n_particles: int | None, seed: int) -> Target:
    """The target, made noisy if its likelihood takes particles."""
    if not takes_particles(target.route.method, system_shape(target)):
        if n_particles is not None:
            raise TsjaxError(NO_PARTICLES)
        return target
    key = np.asarray(jax.random.key_data(jax.random.fold_in(jax.random.key(seed), 2**31 - 1)))
    count = Particles().n_particles if n_particles is None else n_particles
    return with_count(dataclasses.replace(target, key=key), count)


def with_count(target: Target, n_particles: int) -> Target:
    return target.by(request("particle", None, None, n_particles=n_particles))


def pilot_at(target: Target, values: HostPoint) -> Pilot:
    assert target.key is not None
    return Pilot(target.model, target.params(values), target.y, target.x, int(target.key[0]))


def noisy_scale(
    target: Target, is_tuned: bool, progress: Progress
) -> tuple[HostPoint, np.ndarray, int | None]:
    """The centre and the factor for a sampler, and its number of particles."""
    arguments = 1.0, _SCALE, _BUDGET_FOR_A_SCALE, progress
    surface = climb_surface(target, Surface.at_start(target), *arguments)
    if is_tuned:
        target = _tuned(target, surface, BEST_STD, progress)
        surface = surface if surface.converged else climb_surface(target, surface, *arguments)
    return surface.centre, surface.factor, target.n_particles


def noisy_maximum(
    target: Target, is_tuned: bool, budget: int, progress: Progress
) -> tuple[Target, Maximum]:
    """The target with its number of particles, and its maximum."""
    surface = climb_surface(target, Surface.at_start(target), 0.0, _NEAR, budget // 4, progress)
    if is_tuned:
        target = _tuned(target, surface, _STD_FOR_A_MAXIMUM, progress)
    surface = climb_surface(target, surface, 0.0, _TOP, budget - budget // 4, progress)
    values = values_at(target, surface.centre)
    assert target.n_particles is not None
    found = pilot_at(target, values).measure(target.n_particles)
    prior = 0 if target.prior is None else float(target.prior.log_density(jnp.asarray(values)))

    size, none = len(values), np.zeros(len(values), bool)
    is_flat = none if surface.is_flat is None else surface.is_flat
    flat = np.array(target.names)[involved(surface.factor[:, is_flat])]
    left = 0 if surface.converged or is_flat.any() else min(max(surface.step, 0.1), 1e3)
    slopes, _ = jax.jit(jax.jacfwd(Target.constrain, 1))(target, surface.centre)
    axes = np.asarray(slopes) @ surface.factor
    verdict = Verdict(axes, np.ones(size), np.full(size, left / size**0.5), none, none, (*flat,))
    position = target.position(surface.centre)
    return target, Maximum(
        values, found.loglik + prior, verdict, position, error=found.loglik_error
    )


def _tuned(target: Target, surface: Surface, std: float, progress: Progress) -> Target:
    progress("choosing the number of particles")
    values = values_at(target, surface.centre)
    return with_count(target, pilot_at(target, values).choose(std).n_particles)
