"""The steady-state Kalman filter: one gain for the whole sample.

Its likelihood is that of a model whose initial covariance is the Riccati equation's strong
solution. For any other start it is an approximation, which the augmented filter corrects.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.filters.problem import Observations, Problem
from tsjax.linalg import solve_riccati
from tsjax.linalg.normal import LOG_SQRT_2PI
from tsjax.linalg.recursion import recur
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
        y = problem.periods.y @ step.whitener.T
        drive = problem.periods.state_intercept + y @ step.gain.T
        log_scale = -jnp.sum(LOG_SQRT_2PI + jnp.log(step.innovation_std))
        return cls(step.closed_loop, step.design, drive, y, problem.initial_mean, log_scale)

    def run(self) -> tuple[Float[Array, " state"], States, Observations]:
        """The predicted state after the data and in each period, and the whitened innovations."""
        last, states = recur(self.closed_loop, self.start, self.drive)
        return last, states, self.y - states @ self.design.T


def steady_state_terms(problem: Problem) -> Checked:
    """log p(y[t] | y[:t]) for each period, from the steady-state start."""
    cov, status = solve_riccati(*problem.periods.riccati, guess=problem.revealed_cov)
    fixed = FixedGain.of(problem, problem.periods.riccati.step(cov))
    *_, innovations = fixed.run()
    terms = fixed.log_scale - jnp.sum(innovations**2, axis=1) / 2
    return Checked(terms, status)
