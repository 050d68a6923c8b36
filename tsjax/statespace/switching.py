"""An autoregression whose coefficients follow a hidden Markov chain."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tsjax.linalg.normal import LOG_SQRT_2PI
from tsjax.statespace.enumerable import Branches, Enumerable, Outlook
from tsjax.statespace.markov_chain import log_of, stationary_log_probabilities
from tsjax.statespace.process import Period, Shock, Sizes, State, in_period, lengthened, time_length
from tsjax.status import Status, StatusCode, all_finite, first_failure, require

ByRegime = Float[Array, "#time regime"]


class Switching(Enumerable):
    """In regime s::

        y[t] = level[t, s] + d[t]
        d[t] = drift[t, s] + ar[s] @ (d[t-1], d[t-2], ...) + sqrt(variance[s]) e[t]

    The state is an indicator of each regime, then y, then the latest values of d.

    Attributes:
        transition: Entry [t, i, j] is the probability of going from i into j in period t.
        memory: How many regimes, the latest, the density of y[t] depends on.
    """

    transition: Float[Array, "#time regime regime"]
    level: ByRegime
    drift: ByRegime
    ar: Float[Array, "regime lag"]
    variance: Float[Array, " regime"]
    memory: int = eqx.field(static=True)

    def __init__(
        self,
        transition: Array,
        level: ByRegime,
        drift: ByRegime,
        ar: Array,
        variance: Array,
        memory: int,
    ) -> None:
        self.transition, self.level, self.drift = transition, level, drift
        self.ar, self.variance, self.memory = ar, variance, memory
        self.sizes = Sizes(len(variance), 1, 1, time_length(transition, level, drift))

    @property
    def anchor(self) -> State:
        shape = *self.variance.shape[:-1], self.n_states + 1 + self.ar.shape[-1]
        return jnp.zeros(shape, self.variance.dtype).at[..., 0].set(1)

    def status(self) -> StatusCode:
        return first_failure(
            require(all_finite(self), Status.NOT_FINITE),
            require((self.transition >= 0).all(), Status.NOT_PROBABILITIES),
            require((self.variance > 0).all(), Status.OUTSIDE_CONSTRAINT),
        )

    def typical(self, key: PRNGKeyArray, period: Period) -> State:
        # A regime may well outlast the burn-in, so that begins with a stationary one.
        first_key, key = jax.random.split(key)
        odds = stationary_log_probabilities(log_of(in_period(self.transition, period)))
        regime = jax.random.categorical(first_key, odds)
        return self.settle(jnp.zeros_like(self.anchor).at[regime].set(1), key, period)

    def advance(self, state: State, shock: Shock, key: PRNGKeyArray, period: Period) -> State:
        before, lags = state[: self.n_states], state[self.n_states + 1 :]
        chances = before @ in_period(self.transition, period)
        regime = jax.random.choice(key, self.n_states, p=lax.stop_gradient(chances))
        level, drift = (in_period(x, period)[regime] for x in (self.level, self.drift))
        latest = drift + self.ar[regime] @ lags + jnp.sqrt(self.variance[regime]) * shock
        indicators = jax.nn.one_hot(regime, self.n_states, dtype=state.dtype)
        return jnp.concatenate([indicators, level + latest, jnp.append(latest, lags)[:-1]])

    def branches(self, y: Float[Array, " time"], length: Period) -> Branches:
        count, order, seen = self.n_states, self.ar.shape[1], ~jnp.isnan(y)
        histories = np.indices((count,) * self.memory).reshape(self.memory, -1)
        now, given = histories[0], jnp.arange(len(y)) < order
        level = jnp.broadcast_to(self.level[: len(y)], (len(y), count))
        padded = jnp.pad(jnp.where(seen[:, None], y[:, None] - level, 0), ((order, 0), (0, 0)))
        deviations = jnp.stack(
            [
                padded[order - lag :][: len(y), histories[min(lag, self.memory - 1)]]
                for lag in range(order + 1)
            ],
            axis=-1,
        )
        ahead = self.drift[: len(y), now] + jnp.sum(self.ar[now] * deviations[..., 1:], axis=-1)
        mean, std = level[:, now] + ahead, jnp.sqrt(self.variance[now])
        counts = (seen & ~given)[:, None]
        shocks = jnp.where(counts, (deviations[..., 0] - ahead) / std, 0)
        parts = [
            jnp.broadcast_to(jnp.eye(count, dtype=y.dtype)[now], (*mean.shape, count)),
            jnp.where(seen[:, None], y[:, None], mean)[..., None],
            deviations[..., :-1],
        ]
        return Branches(
            log_of(self.transition[: len(y)]),
            mean,
            jnp.broadcast_to(std**2, mean.shape),
            jnp.where(counts, -(shocks**2) / 2 - jnp.log(std) - LOG_SQRT_2PI, 0),
            jnp.concatenate(parts, axis=-1),
            shocks,
            given,
            require(
                (order == 0) | ((seen.sum() == length) & (seen.sum() >= order)), Status.GAP_IN_LAGS
            ),
        )

    def outlook(
        self,
        probabilities: Float[Array, " history"],
        states: Float[Array, "history whole"],
        periods: Int[Array, " horizon"],
    ) -> Outlook:
        """With v = (1, d[t], d[t-1], ...), E[v v'; regime j] follows a linear recursion."""
        count, order = self.ar.shape
        v = jnp.pad(states[:, count + 1 :], ((0, 0), (1, 1))).at[:, 0].set(1)
        moments = jnp.einsum("h,hj,ha,hb->jab", probabilities, states[:, :count], v, v)
        shift = jnp.eye(order + 2, k=-1, dtype=v.dtype).at[0, 0].set(1)
        shift = jnp.tile(shift, (count, 1, 1)).at[:, 1, 1:-1].set(self.ar)

        def step(moments: Array, period: Array) -> tuple[Array, Outlook]:
            moves = shift.at[:, 1, 0].set(in_period(self.drift, period))
            entering = jnp.tensordot(in_period(self.transition, period).T, moments, 1)
            chances, level = entering[:, 0, 0], in_period(self.level, period)
            moments = (moves @ entering @ moves.mT).at[:, 1, 1].add(chances * self.variance)
            mean = chances @ level + moments[:, 0, 1].sum()
            gaps = level - mean
            variance = jnp.sum(chances * gaps**2 + 2 * gaps * moments[:, 0, 1] + moments[:, 1, 1])
            spread = jnp.diag(chances) - jnp.outer(chances, chances)
            return moments, Outlook(mean[None], variance[None, None], chances, spread)

        return lax.scan(step, moments, periods)[1]

    def _lengthened(self, periods: int) -> dict[str, Any]:
        axes = {"transition": -3, "level": -2, "drift": -2}
        return {
            name: lengthened(array, axis, periods)
            for name, axis in axes.items()
            if (array := getattr(self, name)).shape[axis] > 1
        }
