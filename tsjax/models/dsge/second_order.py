"""The second-order perturbation (Schmitt-Grohe and Uribe, 2004), pruned as in Kim et al. (2008).

Let w be the lagged variables and then the shocks, and z the occurrences in the equations f. With M
the matrix on today's variables, the rule's second derivatives H solve

    M H + lead H[forward, lagged, lagged](dx[lagged]/dw, dx[lagged]/dw) = -f''(dz/dw, dz/dw),

whose forward rows and lagged columns are a Stein equation.
"""

import functools
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tsjax.errors import ModelError, require_count
from tsjax.linalg.factors import invert
from tsjax.linalg.stein import stein_series
from tsjax.models.dsge.first_order import FirstOrder, Solver
from tsjax.models.dsge.pruned import Rule
from tsjax.models.dsge.solution import DSGESolution
from tsjax.statespace import NonlinearStateSpace
from tsjax.statespace.first_state import stationary_moments
from tsjax.status import Status, StatusCode, all_finite, fill_on_failure, first_failure, require

Directions = Float[Array, "occurrence direction"]
Deviations = Float[Array, " x"]


class SecondOrderSolution(eqx.Module):
    """With w[t] the lagged deviations and then the shocks, as in `first_order`::

        x[t] = policy @ x[t-1][lagged] + impact @ e[t] + (w[t] @ hessian @ w[t] + risk) / 2

    `risk` is Dynare's `ghs2`, and the blocks of `hessian` are `ghxx`, `ghxu` and `ghuu`. Paths are
    pruned: w holds only the first-order part of x, so they can't explode.

    Attributes:
        observed, obs_cov: The positions of the model's observables, or of all its variables if it
            has none; and the covariance of their measurement errors.
    """

    first_order: DSGESolution
    hessian: Float[Array, "x lagged+shock lagged+shock"]
    risk: Deviations
    status: StatusCode
    obs_cov: Float[Array, "series *series"] | None = None
    observed: tuple[int, ...] = eqx.field(static=True, default=())
    _refusal: str = eqx.field(static=True, default="")

    @property
    def steady_state(self) -> Float[Array, " variable"]:
        return self.first_order.steady_state

    @property
    def shock_cov(self) -> Float[Array, "shock shock"]:
        return self.first_order.shock_cov

    def mean(self) -> Float[Array, " variable"]:
        """The stationary mean, which risk moves off the steady state; NaN with a unit root."""
        return self.steady_state + self._moments()[0][: len(self.steady_state)]

    def impulse_responses(
        self, horizon: int, *, unit: bool = False
    ) -> Float[Array, "horizon+1 variable shock"]:
        """What a shock adds to the expected path, on average over the states that it may meet.

        This is the exact value of what Dynare estimates by simulation. `unit` is as at first order.
        """
        require_count("horizon", horizon, least=0)
        riskless, dtype = eqx.tree_at(lambda x: x.risk, self, 0 * self.risk), self.risk.dtype

        def respond(shock: Float[Array, " shock"]) -> Array:
            path = jnp.zeros((horizon + 1, len(shock)), dtype).at[0].set(shock)
            return riskless._path(path)

        factor = self.first_order.shock_factor
        return jax.vmap(respond, 1, 2)(jnp.eye(len(factor), dtype=dtype) if unit else factor)

    def simulate(self, shocks: Float[Array, "time shock"]) -> Float[Array, "time variable"]:
        """The variables' path from the steady state, for standard normal `shocks`."""
        scaled = jnp.asarray(shocks) @ self.first_order.shock_factor.T
        return self.steady_state + self._path(scaled)

    def nonlinear_state_space(self) -> NonlinearStateSpace:
        """The system of the observed series, for which the pure functions take this solution.

        Its states are the variables, then auxiliary ones. Their first-order part starts stationary,
        and the second at its mean.
        """
        return self._system(range(len(self.risk)))

    def _system(self, rows: Sequence[int]) -> NonlinearStateSpace:
        """On some rows of x, which include the lagged and the observed ones."""
        if self._refusal:
            raise ModelError(self._refusal)
        first, own, (mean, cov) = self.first_order, np.array(rows, int), self._moments()
        unit = jnp.eye(len(first.lagged), dtype=cov.dtype)
        scale = jax.scipy.linalg.block_diag(unit, first.shock_factor)
        rule = Rule(
            first._centre[own],
            first.policy[own],
            first._loading[own],
            scale.T @ self.hessian[own] @ scale,
            self.risk[own],
            tuple(map(rows.index, first.lagged)),
        )
        observed = self.observed or range(len(self.steady_state))
        return rule.system(mean[own], cov, list(map(rows.index, observed)), self.obs_cov)

    def _path(self, shocks: Array) -> Array:
        lagged, zero = np.array(self.first_order.lagged, int), 0 * self.risk

        def advance(parts: tuple, shock: Array) -> tuple:
            first, second = self._step(parts[0][lagged], parts[1][lagged], shock)
            return (first, second), (first + second)[: len(self.steady_state)]

        return lax.scan(advance, (zero, zero), shocks)[1]

    def _step(self, first: Array, second: Array, shock: Array) -> tuple[Deviations, Deviations]:
        """Today's first- and second-order parts, from those of the lagged variables."""
        policy, w = self.first_order.policy, jnp.concatenate([first, shock])
        linear = policy @ first + self.first_order.impact @ shock
        return linear, policy @ second + (self.hessian @ w @ w + self.risk) / 2

    def _moments(self) -> tuple[Deviations, Float[Array, "lagged lagged"]]:
        """The mean of the second-order part, and the variance of the first's lagged variables."""
        first, lagged = self.first_order, np.array(self.first_order.lagged, int)
        moments = functools.partial(
            stationary_moments, first.policy[lagged], first._loading[lagged]
        )
        _, cov, status = moments(0 * self.risk[lagged])
        both = jax.scipy.linalg.block_diag(cov, self.shock_cov)
        drift = (jnp.sum(self.hessian * both, axis=(1, 2)) + self.risk) / 2
        return fill_on_failure(
            (drift + first.policy @ moments(drift[lagged])[0], cov), status, jnp.nan
        )


def solve_second_order(solver: Solver, first: FirstOrder) -> SecondOrderSolution:
    solution, form, equations = first.solution, solver.form, solver.specification.equations
    forward, lagged = np.array(form.forward, int), np.array(form.lagged, int)
    policy, n_lagged = solution.policy, len(lagged)
    # The carriers' own equations are linear.
    inverse, response = (
        -first.inverse[:, : len(equations.labels)],
        -first.inverse @ first.matrices.lead,
    )

    def residuals(values: Array) -> Array:
        return equations.residuals(values, first.params)

    bend = functools.partial(_second_derivative, residuals, first.levels[equations.owners])
    today = jnp.hstack([policy, solution.impact])
    given = jnp.eye(today.shape[1], dtype=today.dtype)
    columns = jnp.vstack(
        [policy[forward] @ today[lagged], today, given, jnp.zeros((1, len(given)), given.dtype)]
    )
    moves = columns[form.places].T
    curvature = lax.map(lambda one: jax.vmap(bend, (None, 0))(one, moves), moves)
    forcing = jnp.einsum("xe,abe->xab", inverse, curvature)
    own = stein_series(response[forward], policy[lagged], forcing[forward, :n_lagged, :n_lagged])
    hessian = forcing + jnp.tensordot(response, today[lagged].T @ own @ today[lagged], 1)

    surprises = _surprises(solver, solution).T
    by_shocks = jnp.sum(hessian[forward, n_lagged:, n_lagged:] * solution.shock_cov, axis=(1, 2))
    direct = inverse @ jax.vmap(bend)(surprises, surprises).sum(axis=0) + response @ by_shocks
    onward, _ = invert(jnp.eye(len(forward), dtype=today.dtype) - response[forward])
    risk = direct + response @ (onward @ direct[forward])
    status = first_failure(solution.status, require(all_finite((hessian, risk)), Status.NOT_FINITE))
    return SecondOrderSolution(solution, *fill_on_failure((hessian, risk), status, jnp.nan), status)  # type: ignore[call-arg]


def _second_derivative(function: Callable, point: Array, one: Array, other: Array) -> Array:
    return jax.jvp(lambda x: jax.jvp(function, (x,), (one,))[1], (point,), (other,))[1]


def _surprises(solver: Solver, solution: DSGESolution) -> Directions:
    """How each occurrence moves with each orthogonal shock of each future period.

    A lead of several periods meets the shocks of them all. Its carrier is only an expectation, and
    would leave out their part in the risk.
    """
    specification = solver.specification
    occurrences, owners = specification.equations.occurrences, specification.equations.owners
    shifts = np.array([x.shift or 0 for x in occurrences], int)
    longest, count = max(1, shifts.max(initial=0)), len(specification.unknowns)
    lagged = np.array(solution.lagged, int)
    _, responses = lax.scan(
        lambda x, _: (solution.policy @ x[lagged], x[:count]), solution._loading, length=longest
    )
    of_shocks = solution.shock_factor * (np.arange(longest) == 0)[:, None, None]
    responses = jnp.concatenate([responses, of_shocks], axis=1)
    ages = shifts[:, None] - np.arange(1, longest + 1)
    moves = jnp.where((ages >= 0)[..., None], responses[ages.clip(0), owners[:, None]], 0)
    return moves.reshape(len(occurrences), -1)
