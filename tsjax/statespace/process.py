"""What every system that isn't linear has in common: a Markov state that can be simulated."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from tsjax.status import StatusCode

# The whole Markov state. Results report only its first `n_states` entries.
State = Float[Array, " whole"]
Shock = Float[Array, " shock"]
Observation = Float[Array, " series"]
Period = Int[ArrayLike, ""]

BURN_IN = 500


class Sizes(NamedTuple):
    states: int
    series: int
    shocks: int
    periods: int | None  # the length of the time axis, if anything has one


class Process(eqx.Module):
    """A key is for any randomness beyond the shocks, such as measurement error or a regime."""

    sizes: Sizes = eqx.field(static=True)

    @property
    def n_states(self) -> int:
        return self.sizes.states

    @property
    def n_series(self) -> int:
        return self.sizes.series

    @property
    def n_shocks(self) -> int:
        return self.sizes.shocks

    @property
    def n_periods(self) -> int | None:
        return self.sizes.periods

    @property
    @abc.abstractmethod
    def anchor(self) -> State:
        """Some state that the system may be in."""

    @abc.abstractmethod
    def status(self) -> StatusCode:
        """Whether its arrays are valid."""

    @abc.abstractmethod
    def advance(self, state: State, shock: Shock, key: PRNGKeyArray, period: Period) -> State:
        """The state of `period`, from that of the period before."""

    @abc.abstractmethod
    def expected(self, state: State, period: Period) -> Observation:
        """The mean of the series, given the state."""

    def observe(self, state: State, key: PRNGKeyArray, period: Period) -> Observation:
        return self.expected(state, period)

    def first(self, shock: Shock, key: PRNGKeyArray) -> State:
        before, now = jax.random.split(key)
        return self.advance(self.typical(before, 0), shock, now, 0)

    def draw_shocks(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "... shock"]:
        """Independent and symmetric, with unit variance."""
        return jax.random.normal(key, (*shape, self.n_shocks), self.anchor.dtype)

    def typical(self, key: PRNGKeyArray, period: Period) -> State:
        """Where a long run leads, if the system stays as it is in `period`."""
        return self.settle(self.anchor, key, period)

    def settle(self, state: State, key: PRNGKeyArray, period: Period) -> State:
        def advance(step: Array, state: State) -> State:
            shock_key, own = jax.random.split(jax.random.fold_in(key, step))
            return self.advance(state, self.draw_shocks(shock_key, ()), own, period)

        return lax.fori_loop(0, BURN_IN, advance, state)

    def follow(
        self,
        state: State,
        shocks: Float[Array, "time shock"],
        key: PRNGKeyArray,
        periods: Int[Array, " time"],
    ) -> Float[Array, "time whole"]:
        """The states of some periods, from that of the period before them."""
        steps = shocks, jax.random.split(key, len(shocks)), periods
        return lax.scan(lambda x, step: (self.advance(x, *step),) * 2, state, steps)[1]

    def observe_each(
        self, states: Float[Array, "time whole"], key: PRNGKeyArray, periods: Int[Array, " time"]
    ) -> Float[Array, "time series"]:
        return jax.vmap(self.observe)(states, jax.random.split(key, len(states)), periods)


def in_period(array: Float[Array, "#time ..."], period: Period) -> Float[Array, "..."]:
    """The entry of an array whose time axis has length one if it never changes."""
    return array[0] if len(array) == 1 else array[jnp.minimum(period, len(array) - 1)]


def lengthened(array: Float[Any, "..."], axis: int, periods: int) -> Float[np.ndarray, "..."]:
    """With so many periods: its first, and then its last repeated. Not for compiled code."""
    return np.take(np.asarray(array), np.arange(periods), axis, mode="clip")


def time_length(*arrays: Float[Array, "#time ..."]) -> int | None:
    return longest if (longest := max(map(len, arrays))) > 1 else None
