"""Carter and Kohn's (1994) Gibbs sampler: draw all the states, then each parameter given them.

Each parameter is drawn from the conjugate conditional of its regression. A Metropolis-Hastings test
then allows for what that leaves out: constraints, a stationary start, and any nonlinearity. When
there is nothing to allow for, it always passes.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from tsjax.errors import ModelError
from tsjax.filters.routes import Route
from tsjax.filters.simulation_smoother import draw_smoothed_states
from tsjax.inference import conjugate
from tsjax.inference.chains import Draws, Run, iterations, run_chains
from tsjax.inference.complete import (
    States,
    Support,
    find_support,
    later_log_density,
    log_density,
    require_linear,
    system_at,
)
from tsjax.inference.target import Scalar, Target
from tsjax.models import priors
from tsjax.models.layout import Point

# What power of a parameter is inverse gamma; zero for one that is conditionally normal.
_POWERS: dict[type, int] = {
    priors.Normal: 0,
    priors.Uniform: 0,
    priors.InverseGamma1: 2,
    priors.InverseGamma2: 1,
}
_START_SPREAD = 0.5


class _Block(NamedTuple):
    places: tuple[int, ...]
    power: int | None  # None for a covariance matrix


def run_gibbs(
    target: Target,
    by_entry: Mapping[str, Any],
    key: PRNGKeyArray,
    run: Run,
) -> Draws:
    shape = require_linear(target, "The Gibbs sampler", "sampler='metropolis'")
    if shape.initial.kind == "unknown":
        raise ModelError("The Gibbs sampler needs a prior for the first state. Make it diffuse.")
    blocks = _blocks(target, by_entry)
    run.progress("compiling the sampler")
    target, support = find_support(target, "The Gibbs sampler")
    target = jax.device_put(target)
    starts = [_start(target, jax.random.fold_in(key, chain)) for chain in range(run.chains)]
    plan = list(iterations(run))
    advance = _advance.lower(support, blocks, target, starts[0], plan[0]).compile()
    return run_chains(functools.partial(advance, target), starts, plan, run)


def _blocks(target: Target, by_entry: Mapping[str, Any]) -> tuple[_Block, ...]:
    blocks: dict[tuple, list[int]] = {}
    for place, (label, prior) in enumerate(by_entry.items()):
        if not isinstance(prior, priors.InverseWishart) and type(prior) not in _POWERS:
            raise ModelError(
                f"The {prior.family} prior of '{label}' is not conjugate. Use a normal, uniform, "
                "inverse gamma or inverse Wishart prior, or sampler='nuts'."
            )
        owner = target.model._parameters.owner(label)
        blocks.setdefault((owner, _POWERS.get(type(prior))), []).append(place)
    triangles = {block.name: block.distinct.tolist() for block in target.layout.blocks}
    return tuple(
        _Block(tuple(triangles[owner] if power is None else places), power)
        for (owner, power), places in blocks.items()
    )


@jax.jit
def _start(target: Target, key: PRNGKeyArray) -> tuple[Point, PRNGKeyArray]:
    """Scattered, so that R-hat can tell if the chains meet, unless the model fails there."""
    start_key, key = jax.random.split(key)
    noise = (
        _START_SPREAD * target.layout.is_bounded * jax.random.normal(start_key, target.unit.shape)
    )
    values = target.constrain(noise)[0]
    works = jnp.isfinite(target.by(Route("kalman", None)).log_density(values))
    return jnp.where(works, values, target.constrain(0 * noise)[0]), key


@functools.partial(jax.jit, static_argnums=(0, 1))
def _advance(
    support: Support,
    blocks: tuple[_Block, ...],
    target: Target,
    chain: tuple[Point, PRNGKeyArray],
    numbers: Int[Array, " iteration"],
) -> tuple[tuple, tuple]:
    def sweep(values: Point, number: Int[Array, ""]) -> tuple[Point, tuple]:
        state_key, *keys = jax.random.split(jax.random.fold_in(chain[1], number), 1 + len(blocks))
        path, _, _ = draw_smoothed_states(*system_at(target, values)[:2], state_key)
        states = States.within(target.length, path)
        height, accepted = _joint(target, support, states, values), []
        for block, key in zip(blocks, keys, strict=True):
            values, height, passed = _update(target, support, states, block, values, height, key)
            accepted.append(passed)
        return values, (values, {"acceptance_rate": jnp.mean(jnp.array(accepted), dtype=float)})

    values, output = lax.scan(sweep, chain[0], numbers)
    return (values, chain[1]), output


def _joint(target: Target, support: Support, states: States, values: Point) -> Scalar:
    assert target.prior is not None
    value = log_density(target, support, states, values) + target.prior.log_density(values)
    return jnp.where(target.layout.contains(values, target.params(values)), value, -jnp.inf)


def _update(
    target: Target,
    support: Support,
    states: States,
    block: _Block,
    values: Point,
    height: Scalar,
    key: PRNGKeyArray,
) -> tuple[Point, Scalar, Bool[Array, ""]]:
    places, (draw_key, test_key) = np.array(block.places), jax.random.split(key)

    def regression(entries: Point) -> Scalar:
        assert target.prior is not None
        moved = values.at[places].set(entries)
        ssm, y, _ = system_at(target, moved)
        return later_log_density(support, states, ssm, y) + target.prior.log_density(moved)

    @jax.jit
    def conditional(entries: Point) -> conjugate.Conditional:
        if block.power is None:
            return conjugate.InverseWishart.matching(regression, entries)
        if block.power:
            return conjugate.InverseGammas.matching(regression, entries, jnp.asarray(block.power))
        return conjugate.Normal.matching(regression, entries)

    old, forward = values[places], conditional(values[places])
    new = forward.draw(draw_key)
    proposal = values.at[places].set(new)
    new_height = _joint(target, support, states, proposal)
    odds = new_height - height + conditional(new).log_density(old) - forward.log_density(new)
    passed = jnp.log(jax.random.uniform(test_key)) < odds
    return jnp.where(passed, proposal, values), jnp.where(passed, new_height, height), passed
