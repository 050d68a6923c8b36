"""The exact engine of a system whose data leave finitely many states: regimes, or just one."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tsjax.filters import hamilton
from tsjax.filters.engine import ProcessEngine, guarded_terms
from tsjax.filters.results import Filtered, Smoothed
from tsjax.filters.summaries import Moments, standardize, weighted_moments
from tsjax.statespace import Paths
from tsjax.statespace.enumerable import Branches, ByHistory, Outlook
from tsjax.status import Checked, Status, StatusCode, fill_on_failure, first_failure, require


class Enumeration(ProcessEngine):
    """With a `length`, the periods of `y` after so many are padding, and must be missing."""

    length: Int[Array, ""] | None = None

    @property
    def n_periods(self) -> Int[Any, ""]:
        return len(self.y) if self.length is None else self.length

    def terms(self, presample: int = 0) -> Checked:
        return guarded_terms(_terms, self, presample)

    def filter(self, n_draws: int | None) -> Filtered:
        return _filter(self, n_draws)

    def smooth(self, n_draws: int | None) -> Smoothed:
        return _smooth(self, n_draws)

    def last_states(self, count: int) -> tuple[Float[Array, "draw whole"], StatusCode]:
        (branches, run, status), last = self._forward(), self.n_periods - 1
        histories = jax.random.categorical(self.require_key(), run.filtered[last], shape=(count,))
        return branches.states[last, histories], status

    def _closed_forms(self, periods: Int[Array, " horizon"]) -> Outlook:
        (branches, run, _), last = self._forward(), self.n_periods - 1
        return self.ssm.outlook(jnp.exp(run.filtered[last]), branches.states[last], periods)

    def _forward(self) -> tuple[Branches, hamilton.Forward, StatusCode]:
        branches = self.ssm.branches(self.y[:, 0], self.n_periods)
        run = hamilton.forward(branches.log_transition, branches.log_density)
        status = first_failure(
            self.ssm.status(),
            require(~jnp.isinf(self.y).any(), Status.INFINITE_DATA),
            branches.status,
            require(hamilton.is_possible(run), Status.NO_DENSITY),
        )
        return branches, run, status


def _terms(engine: Enumeration) -> Checked:
    _, run, status = engine._forward()
    return Checked(run.terms, status)


@jax.jit(static_argnums=1)
def _filter(engine: Enumeration, count: int | None) -> Filtered:
    (branches, run, status), ssm = engine._forward(), engine.ssm
    predicted, filtered = jnp.exp(run.predicted), jnp.exp(run.filtered)
    states, unknown = branches.states[..., : ssm.n_states], jnp.where(branches.given, jnp.nan, 0)
    mean, cov = _mixture(predicted, branches.mean, branches.variance)
    mean, cov = mean + unknown[:, None], cov + unknown[:, None, None]
    arrays = [
        *jax.vmap(weighted_moments)(filtered, states),
        *jax.vmap(weighted_moments)(predicted, states),
        mean,
        cov,
        standardize(engine.y - mean, cov),
    ]
    result = Filtered.checked(arrays, run.terms.sum(), status)
    if count is None:
        return result

    def draw(chances: ByHistory, key: PRNGKeyArray) -> tuple[Array, Int[Array, "draw time"]]:
        def in_period(own: Array, key: PRNGKeyArray) -> Array:
            return jax.random.choice(key, len(own), (count,), p=own)

        keys = jax.random.split(key, len(chances))
        return jnp.arange(len(chances)), jax.vmap(in_period, out_axes=1)(chances, keys)

    keys = jax.random.split(engine.require_key(), 3)
    at, shocks = draw(predicted, keys[0]), ssm.draw_shocks(keys[1], (count, len(states)))
    series = (branches.mean[at] + jnp.sqrt(branches.variance[at]) * shocks[..., 0]) + unknown
    draws = fill_on_failure((states[draw(filtered, keys[2])], series[..., None]), status, jnp.nan)
    return result._replace(state_draws=draws[0], series_draws=draws[1])


@jax.jit(static_argnums=1)
def _smooth(engine: Enumeration, count: int | None) -> Smoothed:
    (branches, run, status), ssm, y = engine._forward(), engine.ssm, engine.y
    smoothed, pairs = hamilton.backward(branches.log_transition, run)
    states, series = branches.states[..., : ssm.n_states], branches.states[..., ssm.n_states]
    is_gap = jnp.isnan(y)
    is_unseen = is_gap | branches.given[:, None]
    mean, cov = jax.vmap(weighted_moments)(smoothed, states)
    # What is reported depends only on the newest regime of a history.
    gaps = states[:, :: states.shape[1] // pairs.shape[1]] - mean[:, None]
    filled, filled_cov = _mixture(smoothed, series, branches.variance)
    arrays = [
        mean,
        cov,
        gaps[1:].mT @ pairs @ gaps[:-1],
        *_mixture(smoothed, branches.shocks, is_unseen),
        jnp.zeros_like(y),
        jnp.zeros_like(filled_cov),
        jnp.where(is_gap, filled, y),
        jnp.where(is_gap[..., None], filled_cov, 0),
    ]
    result = Smoothed.checked(arrays, status)
    if count is None:
        return result

    def draw(key: PRNGKeyArray) -> Paths:
        regime_key, shock_key = jax.random.split(key)
        at = jnp.arange(len(y)), hamilton.draw_backward(branches.log_transition, run, regime_key)
        fresh = ssm.draw_shocks(shock_key, (len(y),))
        unseen = series[at][:, None] + jnp.sqrt(branches.variance[at])[:, None] * fresh
        shocks = jnp.where(is_unseen, fresh, branches.shocks[at][:, None])
        return Paths.checked(jnp.where(is_gap, unseen, y), states[at], shocks, status)

    return result._replace(draws=jax.vmap(draw)(jax.random.split(engine.require_key(), count)))


def _mixture(chances: ByHistory, means: ByHistory, variances: ByHistory) -> Moments:
    mean, between = jax.vmap(weighted_moments)(chances, means[..., None])
    return mean, between + jnp.sum(chances * variances, axis=1)[:, None, None]
