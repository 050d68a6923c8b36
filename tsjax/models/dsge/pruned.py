"""A pruned second-order solution as a nonlinear system."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from tsjax.statespace import Initial, NonlinearStateSpace
from tsjax.statespace.process import Observation, Shock, State


class Rule(eqx.Module):
    """For the rows x of a solution, whose own lagged variables are at `lagged`.

    The state is x in levels, then the first-order part of its lagged variables. Only that part,
    with standard normal shocks, enters the quadratic term.
    """

    centre: Float[Array, " x"]
    policy: Float[Array, "x lagged"]
    loading: Float[Array, "x shock"]
    hessian: Float[Array, "x lagged+shock lagged+shock"]
    risk: Float[Array, " x"]
    lagged: tuple[int, ...] = eqx.field(static=True)

    def system(
        self,
        mean: Float[Array, " x"],
        lagged_cov: Float[Array, "lagged lagged"],
        observed: Sequence[int],
        obs_cov: Array | None,
    ) -> NonlinearStateSpace:
        """The first-order part starts stationary, and the second at its `mean`."""
        count, unit = len(self.centre), np.eye(len(self.centre), dtype=self.centre.dtype)
        cov = self.policy @ lagged_cov @ self.policy.T + self.loading @ self.loading.T
        both = np.array([*range(count), *self.lagged])
        return NonlinearStateSpace(
            transition=Partial(_advance, self),
            measurement=Partial(_observe, jnp.asarray(unit[list(observed)])),
            n_shocks=self.loading.shape[1],
            obs_cov=obs_cov,
            initial=Initial.known(
                jnp.pad(self.centre + mean, (0, len(self.lagged))), cov[both][:, both]
            ),
            proposal="optimal",
            n_reported=count,
        )


def _advance(rule: Rule, state: State, shock: Shock) -> State:
    lagged, count = np.array(rule.lagged, int), len(rule.centre)
    first, impact = state[count:], rule.loading @ shock
    w = jnp.concatenate([first, shock])
    bend = rule.hessian.reshape(count, -1) @ jnp.outer(w, w).ravel() + rule.risk
    levels = rule.centre + rule.policy @ (state[lagged] - rule.centre[lagged]) + impact + bend / 2
    return jnp.concatenate([levels, rule.policy[lagged] @ first + impact[lagged]])


def _observe(design: Float[Array, "series x"], state: State) -> Observation:
    return design @ state[: design.shape[1]]
