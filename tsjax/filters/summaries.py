"""Moments of finitely many points, such as particles, draws or regimes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.filters.problem import Observations
from tsjax.linalg.normal import Normal

Moments = tuple[Float[Array, "*time n"], Float[Array, "*time n n"]]


def weighted_moments(weights: Float[Array, " point"], values: Float[Array, "point n"]) -> Moments:
    """A point that is not finite has no weight."""
    weights = jnp.where(jnp.isfinite(values).all(axis=1), weights, 0)
    weights, values = weights / weights.sum(), jnp.where(weights[:, None] > 0, values, 0)
    gaps = values - (mean := weights @ values)
    return mean, (weights * gaps.T) @ gaps


def equal_moments(draws: Float[Array, "draw time n"]) -> Moments:
    return draws.mean(axis=0), equal_covariance(draws, draws)


def equal_covariance(
    left: Float[Array, "draw time n"], right: Float[Array, "draw time n"]
) -> Float[Array, "time n n"]:
    gaps = (x - x.mean(axis=0) for x in (left, right))
    return jnp.einsum("dta,dtb->tab", *gaps) / len(left)


def standardize(errors: Observations, cov: Float[Array, "time series series"]) -> Observations:
    """Each error given those of the series before it; NaN in a gap."""

    def in_period(errors: Array, cov: Array) -> Array:
        normal = Normal.of(cov, ~jnp.isnan(errors))
        white = normal.whitener @ jnp.nan_to_num(errors)
        return jnp.where(normal.variances > 0, white, jnp.nan)

    return jax.vmap(in_period)(errors, cov)
