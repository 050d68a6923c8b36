"""Ancestors in proportion to weights. Every scheme is unbiased."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int32, PRNGKeyArray

from tsjax.filters.particle.settings import Resampling


def resample(
    scheme: Resampling, key: PRNGKeyArray, weights: Float[Array, " particle"], count: int
) -> Int32[Array, " count"]:
    """The weights need not sum to one."""
    running = jnp.cumsum(lax.stop_gradient(weights))
    if scheme == "multinomial":
        points = running[-1] * jax.random.uniform(key, (count,), weights.dtype)
        return jnp.searchsorted(running[:-1], points, side="right").astype(jnp.int32)
    # There is one point in each unit interval, so those below a bound are counted with no search.
    bounds = running[:-1] * (count / running[-1])
    whole = jnp.floor(bounds).astype(jnp.int32)
    if scheme == "systematic":
        offsets = jax.random.uniform(key, (), weights.dtype)
    else:
        offsets = jax.random.uniform(key, (count,), weights.dtype)[jnp.minimum(whole, count - 1)]
    below = whole + (offsets < bounds - whole)
    return jnp.cumsum(jnp.zeros(count, jnp.int32).at[below].add(1, mode="drop"))
