"""The integration sampler of Kim, Shephard and Chib (1998), for stochastic volatility.

The log of a squared residual is h[t] plus a log chi-squared error, which a mixture of normals
approximates. Given each period's component the model is linear, so the parameters move with h
integrated out by the Kalman filter, and h is then drawn whole. A Metropolis-Hastings test of the
two together corrects for the approximation, so the draws are from the exact posterior.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from tsjax.filters import loglik
from tsjax.filters.simulation_smoother import draw_smoothed_states
from tsjax.inference import conjugate
from tsjax.inference.chains import Draws, Run, iterations, run_chains
from tsjax.inference.optimize.search import start_failure
from tsjax.inference.population import log_prior
from tsjax.inference.target import Scalar, Target
from tsjax.models.layout import Point
from tsjax.statespace import StateSpace
from tsjax.status import select

Path = Float[Array, " time"]

# The weights, means and variances of Omori, Chib, Shephard and Nakajima (2007), Table 1.
MIXTURE = (
    (0.00609, 1.92677, 0.11265),
    (0.04775, 1.34744, 0.17788),
    (0.13057, 0.73504, 0.26768),
    (0.20674, 0.02266, 0.40611),
    (0.22715, -0.85173, 0.62699),
    (0.18842, -1.97278, 0.98583),
    (0.12047, -3.46788, 1.57469),
    (0.05591, -5.55246, 2.54498),
    (0.01575, -8.68384, 4.16591),
    (0.00115, -14.65, 7.33342),
)
_VOLATILITY = "level", "persistence", "variance"
# Added to the squares, as a share of their mean, so that a zero has a logarithm.
_OFFSET = 1e-5
_SWEEPS, _STEPS, _ACCEPTANCE = 3, 4, 0.3


class _Chain(NamedTuple):
    free: Point
    path: Path
    factor: Float[Array, "moved moved"]  # of the random walk
    key: PRNGKeyArray


def run_mixture_sampler(target: Target, key: PRNGKeyArray, run: Run) -> Draws:
    moved, level = _places(target, True), target.start["level"]
    if not all(np.isfinite(target.start[name]) for name in _VOLATILITY) or not (
        abs(target.start["persistence"]) < 1 and target.start["variance"] > 0
    ):
        raise start_failure(target)

    def start(chain: int) -> _Chain:
        start_key, own = jax.random.split(jax.random.fold_in(key, chain))
        free = 0.3 * jax.random.normal(start_key, target.unit.shape) * target.layout.is_bounded
        return _Chain(free, jnp.full(len(target.y), level), 0.1 * jnp.eye(len(moved)), own)

    starts, plan = list(map(start, range(run.chains))), list(iterations(run))
    settings = jax.device_put((target, run.warmup))
    run.progress("compiling the sampler")
    compiled = _advance.lower(*settings, starts[0], plan[0]).compile()
    return run_chains(functools.partial(compiled, *settings), starts, plan, run)


@jax.jit
def _advance(
    target: Target, warmup: int, chain: _Chain, block: Int[Array, " iteration"]
) -> tuple[_Chain, tuple]:
    def iterate(chain: _Chain, iteration: Array) -> tuple[_Chain, tuple]:
        gain = jnp.where(iteration < warmup, (iteration + 1) ** -0.5, 0)

        def sweep(chain: _Chain, keys: PRNGKeyArray) -> tuple[_Chain, Array]:
            return _move_volatility(target, _move_mean(target, chain, keys[0]), gain, keys[1])

        keys = jax.random.split(jax.random.fold_in(chain.key, iteration), (_SWEEPS, 2))
        chain, passed = lax.scan(sweep, chain, keys)
        stats = {"acceptance_rate": passed.mean(dtype=float)}
        return chain, (target.constrain(chain.free)[0], stats)

    return lax.scan(iterate, chain, block)


def _move_volatility(
    target: Target, chain: _Chain, gain: Scalar, key: PRNGKeyArray
) -> tuple[_Chain, Bool[Array, ""]]:
    keys, places = jax.random.split(key, 4), _places(target, True)
    residuals = _residuals(target, chain.free)
    logs = jnp.log(residuals**2 + _OFFSET * jnp.nanmean(residuals**2))
    weights, means, variances = jnp.array(MIXTURE).T

    def components(path: Path) -> Float[Array, "time component"]:
        gaps = (logs - path)[:, None] - means
        return jnp.log(weights) - jnp.nan_to_num(gaps**2 / variances + jnp.log(variances)) / 2

    def correction(path: Path) -> Scalar:
        return _exact(residuals, path) - jax.nn.logsumexp(components(path), axis=1).sum()

    chosen = jax.vmap(lambda key, odds: jax.random.choice(key, len(odds), p=jax.nn.softmax(odds)))(
        jax.random.split(keys[0], len(logs)), components(chain.path)
    )
    y = (logs - means[chosen])[:, None]

    def linear(free: Point) -> StateSpace:
        params = target.params(target.constrain(free)[0])
        level, persistence, variance = (params[name] for name in _VOLATILITY)
        return StateSpace(
            transition=jnp.reshape(persistence, (1, 1)),
            shock_loading=jnp.sqrt(variance).reshape(1, 1),
            design=jnp.ones((1, 1)),
            obs_cov=variances[chosen].reshape(-1, 1, 1),
            state_intercept=jnp.reshape(level * (1 - persistence), 1),
        )

    def density(free: Point) -> Scalar:
        return log_prior(target, free)[0] + loglik(linear(free), y, method="kalman")

    def step(walk: tuple, key: PRNGKeyArray) -> tuple[tuple, None]:
        """With the robust adaptation of Vihola (2012), which learns the shape of the steps."""
        (free, height, factor), (draw_key, test_key) = walk, jax.random.split(key)
        noise = jax.random.normal(draw_key, places.shape)
        other = free.at[places].add(factor @ noise)
        rate = jnp.nan_to_num(jnp.exp(jnp.minimum((rival := density(other)) - height, 0)))
        stretch = jnp.sqrt(1 + gain * (rate - _ACCEPTANCE)) - 1
        factor += stretch * jnp.outer(factor @ noise, noise) / (noise @ noise)
        free, height = select(jax.random.uniform(test_key) < rate, (other, rival), (free, height))
        return (free, height, factor), None

    free, factor = chain.free, chain.factor
    if len(places):
        walk = free, density(free), factor
        (free, _, factor), _ = lax.scan(step, walk, jax.random.split(keys[1], _STEPS))
    path = draw_smoothed_states(linear(free), y, keys[2])[0][:, 0]
    passed = jnp.log(jax.random.uniform(keys[3])) < correction(path) - correction(chain.path)
    passed &= jnp.isfinite(path).all()
    free, path = select(passed, (free, path), (chain.free, chain.path))
    return _Chain(free, path, factor, chain.key), passed


def _move_mean(target: Target, chain: _Chain, key: PRNGKeyArray) -> _Chain:
    """A weighted regression, given h; the test allows for a prior that isn't normal."""
    if not len(places := _places(target, False)):
        return chain

    def density(entries: Array) -> Scalar:
        free = chain.free.at[places].set(entries)
        return log_prior(target, free)[0] + _exact(_residuals(target, free), chain.path)

    (draw_key, test_key), old = jax.random.split(key), chain.free[places]
    forward = conjugate.Normal.matching(density, old)
    new = forward.draw(draw_key)
    odds = density(new) - density(old) - forward.log_density(new)
    odds += conjugate.Normal.matching(density, new).log_density(old)
    entries = jnp.where(jnp.log(jax.random.uniform(test_key)) < odds, new, old)
    return chain._replace(free=chain.free.at[places].set(entries))


def _places(target: Target, of_volatility: bool) -> Int[np.ndarray, " moved"]:
    return np.flatnonzero(np.isin(target.names, _VOLATILITY) == of_volatility)


def _residuals(target: Target, free: Point) -> Path:
    params = target.params(target.constrain(free)[0])
    return target.y[:, 0] - target.model._mean(params, target.x)  # type: ignore[attr-defined]


def _exact(residuals: Path, path: Path) -> Scalar:
    seen = ~jnp.isnan(residuals)
    return -jnp.sum(seen * path + jnp.where(seen, residuals, 0) ** 2 * jnp.exp(-path)) / 2
