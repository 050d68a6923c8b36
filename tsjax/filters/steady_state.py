"""The steady-state Kalman filter: one gain for the whole sample.

Its likelihood is that of a model whose initial covariance is the Riccati equation's strong
solution. For any other start it is an approximation, which the augmented filter corrects.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from tsjax.filters.problem import LOG_SQRT_2PI, Observations, Problem
from tsjax.linalg import solve_riccati
from tsjax.linalg.riccati import RiccatiStep
from tsjax.status import Checked

States = Float[Array, "time state"]


class FixedGain(NamedTuple):
    """A filter with constant gain: a[t+1] = J a[t] + drive[t], innovation[t] = y[t] - W a[t]."""

    closed_loop: Float[Array, "state state"]  # J
    design: Float[Array, "series state"]  # W
    drive: States
    y: Observations  # whitened
    start: Float[Array, " state"]
    log_scale: Float[Array, ""]  # of one period's normal density

    @classmethod
    def of(cls, problem: Problem, step: RiccatiStep) -> "FixedGain":
        y = problem.y @ step.whitener.T
        drive = problem.state_intercept + y @ step.gain.T
        log_scale = -jnp.sum(LOG_SQRT_2PI + jnp.log(step.innovation_std))
        return cls(step.closed_loop, step.design, drive, y, problem.initial_mean, log_scale)

    def run(self) -> tuple[States, Observations]:
        """The predicted states and the whitened innovations."""
        _, states = recur(self.closed_loop, self.start, self.drive)
        return states, self.y - states @ self.design.T


def steady_state_terms(problem: Problem) -> Checked:
    """log p(y[t] | y[:t]) for each period, from the steady-state start."""
    cov, status = solve_riccati(*problem.riccati, guess=problem.revealed_cov)
    fixed = FixedGain.of(problem, problem.riccati.step(cov))
    _, innovations = fixed.run()
    terms = fixed.log_scale - jnp.sum(innovations**2, axis=1) / 2
    return Checked(terms, status)


def recur(
    matrix: Float[Array, "state state"],
    start: Float[Array, " state"],
    drive: States,
    reverse: bool = False,
) -> tuple[Float[Array, " state"], States]:
    """Run x <- matrix @ x + drive[t]; return the last x, and x as each period found it.

    On CPU this scan of matrix-vector products beats the log-depth forms, and compiles faster.
    """
    return lax.scan(lambda x, push: (matrix @ x + push, x), start, drive, reverse=reverse)
