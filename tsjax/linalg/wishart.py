"""Draws from the inverse Wishart distribution."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.linalg.factors import Square, invert


def inverse_wishart_root(
    key: PRNGKeyArray, df: Float[Array, ""] | float, inverse_scale_root: Square
) -> Square:
    """F for which F'F ~ IW(S, df), from L with LL' = S^-1, by Bartlett's decomposition."""
    k, (normal_key, gamma_key) = len(inverse_scale_root), jax.random.split(key)
    diagonal = jnp.sqrt(2 * jax.random.gamma(gamma_key, (df - jnp.arange(k)) / 2))
    triangle = jnp.tril(jax.random.normal(normal_key, (k, k)), -1) + jnp.diag(diagonal)
    return invert(inverse_scale_root @ triangle)[0]
