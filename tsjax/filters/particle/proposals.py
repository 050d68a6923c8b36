"""How particles move into a period, and the factor by which each one's weight changes.

Proposals are for the shocks, whose density is known even where that of the state is singular.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.linalg.normal import LOG_SQRT_2PI, Normal
from tsjax.precision import epsilon
from tsjax.statespace import NonlinearStateSpace
from tsjax.statespace.process import Observation, Period, Shock, State


class Moved(NamedTuple):
    """A log weight of +inf says that the proposal is invalid, and no estimate can be had."""

    state: Float[Array, "*particle whole"]
    shock: Float[Array, "*particle shock"]
    log_weight: Float[Array, "*particle"]


class Move(eqx.Module):
    """One period's. In the first, the "shocks" are those that make x[0].

    If the period is wholly missing, `y` is any valid observation, so that nothing turns NaN.
    """

    ssm: NonlinearStateSpace
    y: Observation
    is_seen: Bool[Array, ""]
    period: Period
    proposal: str = eqx.field(static=True)
    is_first: bool = eqx.field(static=True)

    @property
    def n_shocks(self) -> int:
        return len(self.ssm.anchor) if self.is_first else self.ssm.n_shocks

    @property
    def n_normals(self) -> int:
        return self.n_shocks + self.ssm.n_series * (self.proposal == "optimal")

    def push(self, state: State, shock: Shock) -> State:
        if self.is_first:
            return self.ssm.anchor + self.ssm.first_distribution.factor @ shock
        return self.ssm.advance(state, shock, None, self.period)

    def __call__(self, state: State, noise: Float[Array, " normal"]) -> Moved:
        if self.proposal == "optimal":
            return self._optimal(state, noise[: self.n_shocks], noise[self.n_shocks :])
        shock, log_ratio = noise, 0
        if self.proposal == "own" and not self.is_first:
            proposed, density = self.ssm.propose(state, self.y, noise, self.period)
            shock = jnp.where(self.is_seen, proposed, noise)
            log_ratio = -jnp.sum(proposed**2 / 2 + LOG_SQRT_2PI) - density
        state = self.push(state, shock)
        log_weight = self.ssm.log_density(self.y, state, self.period) + log_ratio
        return Moved(state, shock, jnp.where(self.is_seen, log_weight, 0))

    def _optimal(self, before: State, prior: Shock, error_noise: Observation) -> Moved:
        """Draw the shocks given y, as if y were linear in them; then correct for the difference.

        Where it is linear, this is the conditionally optimal proposal, and the weight is
        p(y[t] | x[t-1]). A prior draw is conditioned by adding the regression on its error.
        """
        ssm, period, zero = self.ssm, self.period, jnp.zeros_like(prior)
        seen = self.is_seen & ~jnp.isnan(self.y)
        y = jnp.where(seen, self.y, 0)

        def predict(shock: Shock) -> Observation:
            return ssm.expected(self.push(before, shock), period)

        centre, slope = predict(zero), jax.jacfwd(predict)(zero)
        noise = Normal.of(ssm.noise_cov(self.push(before, zero), period), seen)
        total = Normal.of(slope @ slope.T + noise.cov, seen)
        shock = prior + total.solve(y - centre - slope @ prior - noise.factor @ error_noise) @ slope
        state = self.push(before, shock)

        actual = Normal.of(ssm.noise_cov(state, period), seen)
        linear_error, error = y - centre - slope @ shock, y - ssm.expected(state, period)
        log_weight = total.log_density(y - centre)
        log_weight += actual.log_density(error) - noise.log_density(linear_error)
        # What has no noise must be matched exactly, which takes a line.
        scale = jnp.abs(noise.rows) @ (jnp.abs(y) + jnp.abs(centre) + jnp.abs(slope).sum(axis=1))
        misses = jnp.abs(noise.innovations(error - linear_error)) > epsilon(y) ** 0.5 * scale
        is_invalid = total.is_exact | noise.is_exact & misses | (noise.is_exact != actual.is_exact)
        return Moved(state, shock, jnp.where(is_invalid.any(), jnp.inf, log_weight))


@jax.custom_jvp
def move_all(
    move: Move, states: Float[Array, "particle whole"], noise: Float[Array, "particle normal"]
) -> Moved:
    """A particle that turns NaN or infinite dies: its weight and its derivatives are zero."""
    moved = jax.vmap(move)(states, noise)
    is_dead = jnp.isnan(moved.log_weight) | ~jnp.isfinite(moved.state).all(axis=1)
    log_weight = jnp.where(is_dead, -jnp.inf, moved.log_weight)
    return Moved(jnp.where(is_dead[:, None], 0, moved.state), moved.shock, log_weight)


@move_all.defjvp
def _move_all_tangent(primals: tuple, tangents: tuple) -> tuple[Moved, Moved]:
    # In reverse mode a zero cotangent would meet the NaNs, so the dead retrace the best's steps.
    plain = move_all(*lax.stop_gradient(primals))
    is_dead, best = ~jnp.isfinite(plain.log_weight), jnp.argmax(plain.log_weight)

    def unless_dead(instead: Array, own: Array) -> Array:
        return jnp.where(is_dead.reshape(-1, *[1] * (own.ndim - 1)), instead, own)

    def retraced(move: Move, *members: Array) -> Moved:
        moved = jax.vmap(move)(*(unless_dead(x[best], x) for x in members))
        return jax.tree.map(unless_dead, plain, moved)

    return jax.jvp(retraced, primals, tangents)
