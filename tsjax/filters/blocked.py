"""The Kalman filter on blocks of periods, for many states and few series with any gaps.

A period's cost is then in T P T'. Stacking k periods' series as one observation leaves a system of
the same form, with T^k as its transition, so that product is needed only once in k periods. The
series keep their order, and so do their innovations.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tsjax.filters.augmented import regress
from tsjax.filters.kalman import kalman
from tsjax.filters.problem import Period, Problem
from tsjax.linalg.matrices import deviations, symmetrize
from tsjax.linalg.riccati import Riccati
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, first_failure, require

# The largest estimated relative error that passes, as a power of machine epsilon: 2e-10 in float64.
# A block's variances cancel more than a period's, and the Kalman filter stands ready.
_ACCEPTABLE = 0.62
# The power of it that a later series' noise must keep of its terms' deviations: 4e-3 in float64.
_LEAST_KEPT = 0.15


def blocked_loglik(problem: Problem, doublings: int) -> Checked:
    """With 2^doublings periods in a block. The matrices must be constant."""
    has_cancelled = jnp.array(False)
    for _ in range(doublings):
        single = problem.periods.riccati
        problem = problem.replace(periods=_in_pairs(problem.periods))
        has_cancelled |= _has_cancelled(single, problem.periods.riccati)
    innovations = kalman(problem).innovations
    whole = regress(problem, innovations)
    error = jnp.sum(innovations.rounding * (1 + whole.residuals**2))
    size = jnp.abs(whole.loglik) + problem.periods.seen.sum()
    is_accurate = (error <= epsilon(error) ** _ACCEPTABLE * size) & ~has_cancelled
    return Checked(
        whole.loglik, first_failure(whole.status, require(is_accurate, Status.ILL_CONDITIONED))
    )


def _has_cancelled(single: Riccati, pairs: Riccati) -> Bool[Array, ""]:
    """The filter judges a variance by the size of its terms, and can't see these cancel."""
    sizes = jnp.abs(single.design) @ deviations(single.state_cov) + deviations(single.obs_cov)
    kept = deviations(pairs.obs_cov)[len(sizes) :]
    return ~jnp.all(kept > epsilon(kept) ** _LEAST_KEPT * sizes)


def _in_pairs(periods: Period) -> Period:
    """x[t+2] and (y[t], y[t+1]) in terms of x[t]. An odd sample gains a period that is missing."""
    transition, design, state_cov, obs_cov, cross_cov = periods.riccati
    carried, between = transition @ state_cov, design @ cross_cov
    later_cov = symmetrize(design @ state_cov @ design.T) + obs_cov
    equation = Riccati(
        transition=transition @ transition,
        design=jnp.vstack([design, design @ transition]),
        state_cov=symmetrize(carried @ transition.T) + state_cov,
        obs_cov=jnp.block([[obs_cov, between.T], [between, later_cov]]),
        cross_cov=jnp.hstack([transition @ cross_cov, carried @ design.T + cross_cov]),
    )
    first = second = periods.state_intercept
    if first.ndim == 2:
        first, second = _halves(first)
    (y, later), seen = _halves(periods.y), _halves(periods.seen)
    y = jnp.hstack([y, later - seen[1] * (first @ design.T)])
    return Period(equation, None, first @ transition.T + second, y, jnp.hstack(seen))


def _halves(rows: Float[Array, "time column"]) -> tuple[Array, Array]:
    rows = jnp.pad(rows, ((0, len(rows) % 2), (0, 0)))
    return rows[::2], rows[1::2]
