"""The innovations form: what the infinite past of the series reveals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.errors import require_count
from tsjax.linalg import solve_riccati
from tsjax.linalg.matrices import is_stable, symmetrize, unit_root_margin
from tsjax.statespace import forms
from tsjax.statespace.first_state import system_status
from tsjax.statespace.system import StateSpace, require_constant
from tsjax.status import StatusCode, fill_on_failure, first_failure


class InnovationsForm(NamedTuple):
    """Apart from intercepts, with a[t] the prediction of x[t] and v[t] the error in that of y[t]::

        a[t+1] = transition @ a[t] + gain @ v[t]
        y[t] = design @ a[t] + v[t],    v[t] ~ N(0, cov)

    Unless `status` is `Status.OK`, the arrays are NaN and the checks are false.

    Attributes:
        hidden_shares: The share of each shock's variance that y[:t+1] leaves unknown of e[t].
    """

    transition: Float[Array, "state state"]
    gain: Float[Array, "state series"]
    design: Float[Array, "series state"]
    cov: Float[Array, "series series"]
    hidden_shares: Float[Array, " shock"]
    status: StatusCode

    @property
    def is_invertible(self) -> Bool[Array, ""]:
        """Whether current and past series reveal the shocks, so that a VAR could recover them."""
        return (self.hidden_shares < unit_root_margin(self.cov)).all(axis=-1)

    @property
    def has_var(self) -> Bool[Array, ""]:
        """Whether the VAR weights die out. They don't with a moving-average unit root."""
        return is_stable(
            (self.transition - self.gain @ self.design) * (1 + unit_root_margin(self.cov))
        )

    def var_weights(self, lags: int) -> Float[Array, "lags series series"]:
        """The first matrices B[j] of y[t] = B[0] @ y[t-1] + B[1] @ y[t-2] + ... + v[t]."""
        return self._weights(self.transition - self.gain @ self.design, lags)

    def ma_weights(self, lags: int) -> Float[Array, "lags series series"]:
        """The first matrices C[j] of y[t] = v[t] + C[0] @ v[t-1] + C[1] @ v[t-2] + ...."""
        return self._weights(self.transition, lags)

    def _weights(self, matrix: Float[Array, "state state"], lags: int) -> Array:
        require_count("lags", lags, least=1)
        return lax.scan(lambda x, _: (matrix @ x, self.design @ x), self.gain, length=lags)[1]


def innovations_form(ssm: StateSpace) -> InnovationsForm:
    """The steady-state filter of a system, with its VAR weights and invertibility check. Pure."""
    require_constant(ssm, "Innovations")
    return _innovations_form(ssm)


@jax.jit
def _innovations_form(ssm: StateSpace) -> InnovationsForm:
    equation, _ = forms.on_lagged_state(ssm)
    cov, solved = solve_riccati(*equation, guess=jnp.zeros_like(equation.state_cov))
    step = equation.step(cov)
    arrays = (
        ssm.transition,
        ssm.transition[:, : ssm.n_lagged] @ step.gain @ step.whitener,
        ssm.design,
        symmetrize(equation.design @ cov @ equation.design.T) + equation.obs_cov,
        jnp.maximum(1 - jnp.sum((step.whitener @ forms.impact(ssm)) ** 2, axis=0), 0),
    )
    status = first_failure(system_status(ssm), solved)
    return InnovationsForm._make([*fill_on_failure(arrays, status, jnp.nan), status])
