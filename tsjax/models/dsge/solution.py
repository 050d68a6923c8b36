"""The first-order solution of a DSGE model, and its state-space forms."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tsjax.linalg import solve_quadratic
from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import add_to_columns, is_inverse_reliable
from tsjax.models.dsge.structural_form import Matrices, StructuralForm
from tsjax.statespace import StateSpace
from tsjax.statespace.responses import impulse_responses
from tsjax.status import (
    Checked,
    Status,
    StatusCode,
    all_finite,
    fill_on_failure,
    first_failure,
    require,
)


class DSGESolution(eqx.Module):
    """The unique stable solution, in deviations x from the steady state::

        x[t] = policy @ x[t-1][lagged] + impact @ e[t],    e[t] ~ N(0, shock_cov)

    x is the declared variables, then auxiliary ones for long leads and lags. Unless `status` is
    `Status.OK`, the arrays are NaN; `model.check(params)` then raises the reason.
    """

    steady_state: Float[Array, " variable"]
    policy: Float[Array, "x lagged"]
    impact: Float[Array, "x shock"]
    shock_std: Float[Array, " shock"]
    status: StatusCode
    lagged: tuple[int, ...] = eqx.field(static=True)

    @property
    def shock_cov(self) -> Float[Array, "shock shock"]:
        return self.shock_std[..., None] ** 2 * np.eye(self.shock_std.shape[-1], dtype=bool)

    def impulse_responses(
        self, horizon: int, *, unit: bool = False
    ) -> Float[Array, "horizon+1 variable shock"]:
        """Responses at horizons 0 to `horizon` to a shock of one standard deviation, or of one."""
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
        level = jnp.pad(self.steady_state, (0, size - declared))
        return StateSpace(
            transition=transition,
            shock_loading=self.impact * self.shock_std,
            design=jnp.eye(declared, size, dtype=transition.dtype),
            state_intercept=level - transition @ level,
        )


def solve(
    form: StructuralForm, matrices: Matrices, shock_std: Array, declared: int
) -> DSGESolution:
    """Solve a model whose first `declared` variables are the user's."""
    policy, inverse, solved = solve_quadratic(
        matrices.lead, matrices.current, matrices.lag, forward=form.forward, lagged=form.lagged
    )
    steady_state, steady = _steady_state(form, matrices)
    finite = require(all_finite((matrices, shock_std)), Status.NOT_FINITE)
    status = first_failure(finite, solved, steady)
    arrays = steady_state[:declared], policy, -inverse @ matrices.shock, jnp.abs(shock_std)
    steady_state, policy, impact, shock_std = fill_on_failure(arrays, status, jnp.nan)
    return DSGESolution(steady_state, policy, impact, shock_std, status, form.lagged)


def observe(
    solution: DSGESolution,
    observed: Sequence[int],
    noise_variances: Float[Array, " series"],
) -> StateSpace:
    """The smallest system for some variables: its state is the lagged ones, then the others."""
    state = list(dict.fromkeys([*solution.lagged, *observed]))
    rows, columns = np.array(state, int), [state.index(i) for i in observed]
    unused = len(state) - len(solution.lagged)
    return StateSpace(
        transition=jnp.pad(solution.policy[rows], ((0, 0), (0, unused))),
        shock_loading=solution.impact[rows] * solution.shock_std,
        design=np.eye(len(state), dtype=solution.policy.dtype)[columns],
        obs_cov=noise_variances,
        obs_intercept=solution.steady_state[np.array(observed, int)],
        n_lagged=len(solution.lagged),
    )


def _steady_state(form: StructuralForm, matrices: Matrices) -> Checked:
    """The constant solution. With a unit root there are many; without constants, zero is taken."""
    static = add_to_columns(matrices.current, form.forward, matrices.lead)
    static = add_to_columns(static, form.lagged, matrices.lag)
    constant = matrices.constant[:, 0]
    inverse, _ = invert(lax.stop_gradient(static))
    invertible = is_inverse_reliable(static, inverse)
    inverse = jnp.where(invertible, inverse, jnp.nan)

    def solver(matrix: Array) -> Callable:
        return lambda _, b: jnp.where((b == 0).all(), 0, matrix @ b)

    value = lax.custom_linear_solve(
        lambda x: static @ x, -constant, solver(inverse), solver(inverse.T)
    )
    return Checked(value, require(invertible | (constant == 0).all(), Status.NO_STEADY_STATE))
