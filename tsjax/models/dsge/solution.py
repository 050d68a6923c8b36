"""The first-order solution of a DSGE model."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.linalg.matrices import add_to_columns
from tsjax.statespace import StateSpace
from tsjax.statespace.responses import impulse_responses
from tsjax.status import StatusCode


class DSGESolution(eqx.Module):
    """The unique stable solution, in deviations x from the steady state::

        x[t] = policy @ x[t-1][lagged] + impact @ e[t],    e[t] ~ N(0, shock_cov)

    x is the declared variables, then auxiliary ones for long leads and lags. Unless `status` is
    `Status.OK`, the arrays are NaN; `model.check(params)` then raises the reason.

    Attributes:
        shock_factor: The lower Cholesky factor of `shock_cov`.
        loglinear: Whether x is in logarithms. The steady state never is.
    """

    steady_state: Float[Array, " variable"]
    policy: Float[Array, "x lagged"]
    impact: Float[Array, "x shock"]
    shock_factor: Float[Array, "shock shock"]
    status: StatusCode
    lagged: tuple[int, ...] = eqx.field(static=True)
    loglinear: bool = eqx.field(static=True)

    @property
    def shock_cov(self) -> Float[Array, "shock shock"]:
        return self.shock_factor @ self.shock_factor.mT

    def impulse_responses(
        self, horizon: int, *, unit: bool = False
    ) -> Float[Array, "horizon+1 variable shock"]:
        """Responses at horizons 0 to `horizon`, to one standard deviation or to one unit.

        As in Dynare, a standard deviation of a shock also moves the correlated shocks that are
        declared after it. A unit moves no other.
        """
        system = self.state_space()
        return impulse_responses(
            system.replace(shock_loading=self.impact) if unit else system, horizon
        )

    def state_space(self) -> StateSpace:
        """The system whose series are the declared variables, and whose state begins with them."""
        size, declared = len(self.policy), len(self.steady_state)
        transition = add_to_columns(
            jnp.zeros((size, size), self.policy.dtype), self.lagged, self.policy
        )
        return StateSpace(
            transition=transition,
            shock_loading=self._loading,
            design=jnp.eye(declared, size, dtype=transition.dtype),
            state_intercept=self._centre - transition @ self._centre,
        )

    @property
    def _loading(self) -> Float[Array, "x shock"]:
        return self.impact @ self.shock_factor

    @property
    def _centre(self) -> Float[Array, " x"]:
        """What x deviates from; zero for the auxiliary variables."""
        centre = jnp.log(self.steady_state) if self.loglinear else self.steady_state
        return jnp.pad(centre, (0, len(self.policy) - len(centre)))
