"""The Hamilton (1989) filter and the Kim (1994) smoother, in logarithms.

Both work on histories of the latest regimes, numbered with the newest as the leading digit. A step
puts a new regime in front, and sums over the oldest.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tsjax.errors import ModelError
from tsjax.precision import as_float, epsilon
from tsjax.statespace.enumerable import ByHistory
from tsjax.statespace.markov_chain import LOG_ZERO, log_of, stationary_log_probabilities
from tsjax.statespace.process import Period, in_period
from tsjax.status import Status, StatusCode, all_finite, fill_on_failure, first_failure, require

Transitions = Float[Array, "#time regime regime"]
Histories = Float[Array, " history"]


class Regimes(NamedTuple):
    """The regimes' probabilities given the data before a period, up to it, and all of them.

    Unless `status` is `Status.OK`, they are NaN and `loglik` is -inf.
    """

    predicted: Float[Array, "time regime"]
    filtered: Float[Array, "time regime"]
    smoothed: Float[Array, "time regime"]
    loglik: Float[Array, ""]
    status: StatusCode


class Forward(NamedTuple):
    """Log probabilities, and each period's term of the log-likelihood."""

    predicted: ByHistory
    filtered: ByHistory
    terms: Float[Array, " time"]


def hamilton_filter(log_densities: Any, transition: Any, initial: Any = None) -> Regimes:
    """Filter and smooth any hidden Markov chain. Pure.

    Args:
        log_densities: Of each period's data in each regime, as [time, regime]; zero in a gap.
        transition: Entry [i, j] is the probability of going from i to j. With a leading time axis,
            entry t is for the move into period t.
        initial: The first period's probabilities. By default the stationary ones of its matrix.
    """
    densities, chances = (
        as_float(log_densities, "log_densities"),
        as_float(transition, "transition"),
    )
    first = None if initial is None else as_float(initial, "initial")
    square = 2 * densities.shape[1:]
    if densities.ndim != 2 or chances.shape not in (square, (len(densities), *square)):
        raise ModelError(
            "log_densities must be [time, regime] and transition [regime, regime], perhaps with "
            f"that time axis too, but they have shapes {densities.shape} and {chances.shape}."
        )
    if first is not None and first.shape != densities.shape[1:]:
        raise ModelError(f"initial must hold {square[0]} probabilities, not shape {first.shape}.")
    return _regimes(densities, chances.reshape(-1, *square), first)


def forward(
    log_transition: Transitions, log_density: ByHistory, first: Histories | None = None
) -> Forward:
    count = log_transition.shape[-1]
    if log_density.shape[1] == 1:
        return Forward(jnp.zeros_like(log_density), jnp.zeros_like(log_density), log_density[:, 0])
    if first is None:
        # The regimes before the sample are never looked at, so they may be anything.
        others = log_density.shape[1] // count
        first = jnp.repeat(stationary_log_probabilities(log_transition[0]), others) - jnp.log(
            others
        )

    def step(predicted: Histories, now: tuple) -> tuple[Histories, Forward]:
        density, period = now
        # Taking out the largest first keeps an outlier's size from rounding the probabilities.
        top = lax.stop_gradient(density.max())
        joint = predicted + jnp.maximum(density - top, LOG_ZERO)
        filtered = joint - (term := logsumexp(joint))
        pairs = _pairs(log_transition, filtered, period + 1)
        return logsumexp(pairs.reshape(-1, count), axis=1), Forward(predicted, filtered, top + term)

    steps = log_density, jnp.arange(len(log_density))
    return lax.scan(step, first.astype(log_density.dtype), steps)[1]


def is_possible(run: Forward) -> Array:
    """Whether every period has some density."""
    return all_finite(run.terms) & (run.terms > LOG_ZERO / 2).all()


def backward(
    log_transition: Transitions, run: Forward
) -> tuple[ByHistory, Float[Array, "time-1 regime regime"]]:
    """The smoothed probabilities of the histories, and of each regime with the one before it."""
    count = log_transition.shape[-1]

    def step(later: Histories, now: tuple) -> tuple[Histories, tuple]:
        filtered, predicted, period = now
        pairs = _pairs(log_transition, filtered, period + 1)
        pairs += jnp.repeat(later - predicted, count).reshape(pairs.shape)
        pairs -= logsumexp(pairs)
        smoothed = logsumexp(pairs, axis=0)
        return smoothed, (smoothed, jnp.exp(pairs).reshape(count, count, -1).sum(axis=2))

    steps = run.filtered[:-1], run.predicted[1:], jnp.arange(len(run.terms) - 1)
    _, (smoothed, pairs) = lax.scan(step, run.filtered[-1], steps, reverse=True)
    return jnp.exp(jnp.concatenate([smoothed, run.filtered[-1:]])), pairs


def draw_backward(
    log_transition: Transitions, run: Forward, key: PRNGKeyArray
) -> Int[Array, " time"]:
    """One sequence of histories, given all the data."""
    count, keys = log_transition.shape[-1], jax.random.split(key, len(run.terms))

    def step(later: Array, now: tuple) -> tuple[Array, Array]:
        filtered, key, period = now
        odds = _pairs(log_transition, filtered, period + 1).reshape(-1, count)[later]
        history = (later * count + jax.random.categorical(key, odds)) % len(filtered)
        return history, history

    last = jax.random.categorical(keys[-1], run.filtered[-1])
    steps = run.filtered[:-1], keys[:-1], jnp.arange(len(keys) - 1)
    return jnp.append(lax.scan(step, last, steps, reverse=True)[1], last)


def _pairs(
    log_transition: Transitions, filtered: Histories, period: Period
) -> Float[Array, "regime history"]:
    """The log probability of each regime in `period` together with each history before it."""
    into = in_period(log_transition, period).T
    return jnp.repeat(into, len(filtered) // len(into), axis=1) + filtered


@jax.jit
def _regimes(densities: ByHistory, transition: Transitions, first: Histories | None) -> Regimes:
    def is_distribution(x: Array) -> Array:
        return (x >= 0).all() & (jnp.abs(x.sum(axis=-1) - 1) < epsilon(x) ** 0.5).all()

    is_valid = is_distribution(transition) & (first is None or is_distribution(first))
    log_transition = log_of(transition)
    run = forward(log_transition, densities, None if first is None else log_of(first))
    status = first_failure(
        require(is_valid, Status.NOT_PROBABILITIES), require(is_possible(run), Status.NO_DENSITY)
    )
    arrays = jnp.exp(run.predicted), jnp.exp(run.filtered), backward(log_transition, run)[0]
    loglik = fill_on_failure(run.terms.sum(), status, -jnp.inf)
    return Regimes._make([*fill_on_failure(arrays, status, jnp.nan), loglik, status])
