"""The innovations form: what the infinite past of the series reveals."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.errors import require_count
from tsjax.linalg import solve_riccati
from tsjax.linalg.matrices import symmetrize, unit_root_margin
from tsjax.linalg.riccati import RiccatiStep
from tsjax.statespace import forms
from tsjax.statespace.first_state import system_status
from tsjax.statespace.system import StateSpace, require_constant
from tsjax.status import Status, StatusCode, fill_on_failure, first_failure


class InnovationsForm(NamedTuple):
    """Apart from intercepts, with a[t] the prediction of x[t] and v[t] the error in that of y[t]::

        a[t+1] = transition @ a[t] + gain @ v[t]
        y[t] = design @ a[t] + v[t],    v[t] ~ N(0, cov)

    Unless `status` is `Status.OK`, the arrays are NaN and the checks are false. A VARMA or a
    subspace estimate that is not invertible keeps its own arrays, with NaN for `hidden_shares`.

    Attributes:
        hidden_shares: The share of each shock's variance that y[:t+1] leaves unknown of e[t].
        has_var: Whether the VAR weights die out. They don't with a moving-average unit root.
    """

    transition: Float[Array, "state state"]
    gain: Float[Array, "state series"]
    design: Float[Array, "series state"]
    cov: Float[Array, "series series"]
    hidden_shares: Float[Array, " shock"]
    has_var: Bool[Array, ""]
    status: StatusCode

    @property
    def is_invertible(self) -> Bool[Array, ""]:
        """Whether current and past series reveal the shocks, so that a VAR could recover them."""
        return (self.hidden_shares < unit_root_margin(self.cov)).all(axis=-1)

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
    has_var = _dies_out(step) & (status == Status.OK)
    return InnovationsForm._make([*fill_on_failure(arrays, status, jnp.nan), has_var, status])


def _dies_out(step: RiccatiStep) -> Bool[Array, ""]:
    """Judged by distant weights: a root that no innovation excites, like a drift's, is harmless."""
    loop = lax.stop_gradient(step.closed_loop)
    squarings = round(math.log2(16 / unit_root_margin(loop)))
    distant = lax.fori_loop(0, squarings, lambda _, power: power @ power, loop) @ step.gain
    _, weights = lax.scan(lambda x, _: (loop @ x, step.design @ x), distant, length=len(loop))
    return (jnp.abs(weights) < 1e-3).all()
