"""Paths given all the data, by backward sampling from a particle filter's history.

Each path starts at its particle's own ancestor, and a few Metropolis steps then move it among the
period's particles (Bunch and Godsill, 2013), so the cost is linear. They need the density of the
transition, which is known if that is linear in its shocks and they move every state. Otherwise the
paths keep to the ancestors, which is consistent too, but has few distinct early states.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int32, PRNGKeyArray

from tsjax.filters.particle.forward import Step
from tsjax.filters.particle.resampling import resample
from tsjax.linalg.normal import Normal
from tsjax.precision import epsilon
from tsjax.statespace import NonlinearStateSpace
from tsjax.statespace.process import Period, Shock, State

Indices = Int32[Array, "*time draw"]

_MOVES = 8


class Record(NamedTuple):
    states: Float[Array, "*time particle whole"]
    log_weights: Float[Array, "*time particle"]
    ancestors: Int32[Array, "*time particle"]
    shocks: Float[Array, "*time particle shock"]
    has_density: Bool[Array, "*time"]
    term: Float[Array, "*time"]


class _Transition(NamedTuple):
    """From one state, to the first order in the shocks."""

    centre: State
    loading: Float[Array, "whole shock"]
    spread: Normal

    @classmethod
    def of(cls, ssm: NonlinearStateSpace, state: State, period: Period) -> "_Transition":
        def push(shock: Shock) -> State:
            return ssm.advance(state, shock, None, period)

        zero = jnp.zeros(ssm.n_shocks, state.dtype)
        loading = jax.jacfwd(push)(zero)
        return cls(push(zero), loading, Normal.of(loading @ loading.T))

    def reaches(self, state: State, shock: Shock) -> Bool[Array, ""]:
        """Whether the line is exact for this move, and has a density."""
        scale = jnp.abs(self.centre) + jnp.abs(self.loading).sum(axis=1)
        gap = jnp.abs(state - self.centre - self.loading @ shock)
        return (gap <= epsilon(state) ** 0.5 * scale).all() & ~self.spread.is_exact.any()

    def shock_to(self, state: State, prior: Shock) -> Shock:
        return prior + self.spread.solve(state - self.centre - self.loading @ prior) @ self.loading


def record(step: Step) -> Record:
    ssm, (states, log_weights, _), shocks = step.move.ssm, step.after, step.shocks

    def is_linear(before: State, state: State, shock: Shock) -> Array:
        return _Transition.of(ssm, before, step.move.period).reaches(state, shock)

    if step.move.is_first:
        # The first state owes nothing to e[0].
        shocks, has_density = ssm.draw_shocks(step.key, (len(states),)), jnp.array(True)
    elif ssm.n_shocks < len(ssm.anchor):
        has_density = jnp.array(False)
    else:
        is_dead = jnp.exp(log_weights) == 0
        has_density = (is_dead | jax.vmap(is_linear)(step.before.states, states, shocks)).all()
    return Record(states, log_weights, step.ancestors, shocks, has_density, step.term)


def draw_backward(
    ssm: NonlinearStateSpace, history: Record, key: PRNGKeyArray, count: int
) -> tuple[Indices, Float[Array, "time draw shock"]]:
    """Each path's particle in each period, and its shocks."""
    keys, has_density = jax.random.split(key, len(history.term)), history.has_density.all()

    def step(later: Indices, period: Array) -> tuple[Indices, tuple]:
        own = history.ancestors[period, later], history.shocks[period, later]
        if ssm.n_shocks >= len(ssm.anchor):
            arguments = ssm, history, period, history.states[period, later], own[0], keys[period]
            own = lax.cond(has_density, lambda: _rejuvenated(*arguments), lambda: own)
        return own[0], (later, own[1])

    last = resample("multinomial", keys[0], jnp.exp(history.log_weights[-1]), count)
    first, (indices, shocks) = lax.scan(step, last, jnp.arange(1, len(keys)), reverse=True)
    return (
        jnp.concatenate([first[None], indices]),
        jnp.concatenate([history.shocks[0, first][None], shocks]),
    )


def _rejuvenated(
    ssm: NonlinearStateSpace,
    history: Record,
    period: Array,
    targets: Float[Array, "draw whole"],
    ancestors: Indices,
    key: PRNGKeyArray,
) -> tuple[Indices, Float[Array, "draw shock"]]:
    keys, count = jax.random.split(key, 3), len(ancestors)
    weights = jnp.exp(history.log_weights[period - 1])
    offers = resample("multinomial", keys[0], weights, count * _MOVES).reshape(count, _MOVES)
    hurdles = jnp.log(jax.random.uniform(keys[1], offers.shape, weights.dtype))

    def leaving(index: Array) -> _Transition:
        return _Transition.of(ssm, history.states[period - 1, index], period)

    def one_path(target: State, own: Array, offers: Array, hurdles: Array, prior: Shock) -> tuple:
        def density(index: Array) -> Array:
            centre, _, spread = leaving(index)
            return jnp.where(spread.is_exact.any(), -jnp.inf, spread.log_density(target - centre))

        height = density(own)
        for offer, other, hurdle in zip(offers, jax.vmap(density)(offers), hurdles, strict=True):
            passes = hurdle < other - height
            own, height = jnp.where(passes, offer, own), jnp.where(passes, other, height)
        return own, leaving(own).shock_to(target, prior)

    priors = ssm.draw_shocks(keys[2], (count,))
    return jax.vmap(one_path)(targets, ancestors, offers, hurdles, priors)
