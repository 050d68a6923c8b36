"""A finite Markov chain, in logarithms."""

import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float

# Stands for log(0). Unlike -inf it can be subtracted from itself, and has finite derivatives.
LOG_ZERO = -1e30


def log_of(probabilities: Float[Array, "..."]) -> Float[Array, "..."]:
    is_zero = probabilities == 0
    return jnp.where(is_zero, LOG_ZERO, jnp.log(jnp.where(is_zero, 1, probabilities)))


def stationary_log_probabilities(
    log_transition: Float[Array, "regime regime"],
) -> Float[Array, " regime"]:
    """By the elimination of Grassmann, Taksar and Heyman (1985), which never subtracts.

    A move that is impossible counts as very rare, so regimes that never end share the probability.
    """
    rest, entries = jnp.maximum(log_transition, -700), []
    while len(rest) > 1:
        entries.append(rest[:-1, -1] - logsumexp(rest[-1, :-1]))
        rest = jnp.logaddexp(rest[:-1, :-1], entries[-1][:, None] + rest[-1, :-1])
    odds = jnp.zeros(1, rest.dtype)
    for entry in reversed(entries):
        odds = jnp.append(odds, logsumexp(odds + entry))
    return odds - logsumexp(odds)
