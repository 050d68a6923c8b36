"""Random-walk Metropolis from BlackJAX, in whitened coordinates, with a tuned scale."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import random_walk
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray

from tsjax.inference.chains import Draws, Run, iterations, run_chains
from tsjax.inference.target import Scalar
from tsjax.inference.whitening import Start, Whitened
from tsjax.models.layout import Point
from tsjax.programs import Program


class _Chain(NamedTuple):
    position: Point
    log_density: Scalar
    log_scale: Scalar
    key: PRNGKeyArray


def best_acceptance(noise: float) -> float:
    """What the best scale accepts, for this standard deviation of a log-likelihood's estimate.

    See Sherlock, Thiery, Roberts and Rosenthal (2015): the scale itself hardly depends on noise.
    """
    return math.erfc(math.sqrt((2.38**2 + 2 * noise**2) / 8))


def run_metropolis(
    density: Whitened, key: PRNGKeyArray, run: Run, *, thin: int, target_acceptance: float
) -> Draws:
    """An iteration is `thin` proposals, of which only the last state is kept."""

    def start(own: Start) -> _Chain:
        # The best scale for a normal posterior (Roberts, Gelman and Gilks, 1997).
        return _Chain(
            own.position, own.log_density, np.log(2.38 / np.sqrt(len(own.position))), own.key
        )

    starts, plan = list(map(start, density.draw_starts(key, run.chains))), list(iterations(run))
    settings = jax.device_put((density, thin, run.warmup, target_acceptance))
    run.progress("compiling the sampler")
    compiled = _advance.compile(*settings, starts[0], plan[0])
    return run_chains(functools.partial(compiled, *settings), starts, plan, run)


@Program
def _advance(
    density: Whitened,
    thin: int,
    warmup: int,
    target_acceptance: float,
    chain: _Chain,
    block: Int[Array, " iteration"],
) -> tuple[_Chain, tuple]:
    kernel = random_walk.build_additive_step()

    def log_density(position: Point) -> Scalar:
        return jnp.nan_to_num(density.log_density(position), nan=-jnp.inf, neginf=-jnp.inf)

    def iterate(chain: _Chain, iteration: Array) -> tuple[_Chain, tuple]:
        key, scale = jax.random.fold_in(chain.key, iteration), jnp.exp(chain.log_scale)

        def step(key: PRNGKeyArray, position: Point) -> Point:
            return scale * jax.random.normal(key, position.shape, position.dtype)

        def propose(i: Array, carry: tuple) -> tuple:
            state, info = kernel(jax.random.fold_in(key, i), carry[0], log_density, step)
            return state, carry[1] + info.acceptance_rate / thin

        state = random_walk.RWState(chain.position, chain.log_density)
        state, rate = lax.fori_loop(0, thin, propose, (state, 0 * scale))
        gain = jnp.where(iteration < warmup, 2 / (iteration + 2) ** 0.7, 0)
        values, log_jacobian = density.target.constrain(density.free(state.position))
        stats = {"lp": state.logdensity - log_jacobian, "acceptance_rate": rate, "scaling": scale}
        log_scale = chain.log_scale + gain * (rate - target_acceptance)
        return _Chain(state.position, state.logdensity, log_scale, chain.key), (values, stats)

    return lax.scan(iterate, chain, block)
