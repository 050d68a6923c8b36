"""The square-root filter: a recursion on factors, which loses half as many digits.

With P = L L' and N N' the covariance of (v, w), an orthogonal transformation takes

    [ Z L  N_v ]        [ F^1/2    0   ]
    [ T L  N_w ]   to   [   K    L_next ].

A factor has no derivative where the covariance is singular, though the likelihood has one. So the
factors give the values, and the derivatives travel in deviations from those, all of value zero.
(A custom rule would not do: inside a scan, JAX drops it from second derivatives.)
"""

import jax
import jax.numpy as jnp
from jax import lax

from tsjax.filters.kalman import History, Prediction, kalman
from tsjax.filters.problem import Period, Problem
from tsjax.linalg.factors import Square, invert, triangularize, whiten
from tsjax.linalg.matrices import symmetrize
from tsjax.linalg.riccati import Riccati, RiccatiStep


def square_root(problem: Problem) -> History:
    """The problem must be posed with its factors."""
    return kalman(problem, factor_step)


def factor_step(period: Period, prediction: Prediction) -> tuple[RiccatiStep, Square]:
    equation, p = period.observed(), len(period.seen)
    fixed, factor, noise, seen = lax.stop_gradient(
        (equation, prediction.factor, period.noise_factor, period.seen)
    )
    assert factor is not None
    assert noise is not None
    missing = jnp.pad(1 - seen, (0, len(factor)))
    spread = jnp.vstack([fixed.design, fixed.transition]) @ factor
    stand_ins = jnp.diag(missing)[:, :p]
    lower = triangularize(jnp.hstack([spread, (1 - missing[:, None]) * noise, stand_ins]))

    root, gain, next_factor = lower[:p, :p], lower[p:, :p], lower[p:, p:]
    whitener = invert(root.T)[0].T  # An upper triangle needs no pivoting, and so stays one.
    design = whitener @ fixed.design
    loop, next_cov = fixed.transition - gain @ design, next_factor @ next_factor.T
    step = RiccatiStep(jnp.diagonal(root), whitener, design, gain, loop, next_cov)
    deviation = jax.tree.map(lambda x: x - lax.stop_gradient(x), (equation, prediction.cov))
    return _deviate(step, factor, *deviation), next_factor


def _deviate(step: RiccatiStep, factor: Square, change: Riccati, d_cov: Square) -> RiccatiStep:
    """The exact step for a changed equation and P, in a form that cancels nothing.

    At the old gain, the whitened innovation and the next state's error are uncorrelated. Find the
    change in their joint covariance, and then condition one on the other once more.
    """
    p, d_design = len(step.design), step.whitener @ change.design
    rows = jnp.vstack([step.design, step.closed_loop])
    d_rows = jnp.vstack([d_design, change.transition - step.gain @ d_design])
    on_noise = jnp.vstack([step.whitener, -step.gain @ step.whitener])
    joint = symmetrize(
        (d_rows @ factor) @ ((2 * rows + d_rows) @ factor).T
        + (rows + d_rows) @ d_cov @ (rows + d_rows).T
        + (on_noise @ change.obs_cov + 2 * jnp.pad(change.cross_cov, ((p, 0), (0, 0)))) @ on_noise.T
    )
    variance = jnp.eye(p, dtype=joint.dtype) + joint[:p, :p]
    whitener, stds = whiten(variance)
    design, d_gain = whitener @ (step.design + d_design), joint[p:, :p] @ whitener.T
    return RiccatiStep(
        innovation_std=step.innovation_std * stds,
        whitener=whitener @ step.whitener,
        design=design,
        gain=step.gain @ variance @ whitener.T + d_gain,
        closed_loop=step.closed_loop + d_rows[p:] - d_gain @ design,
        next_cov=step.next_cov + symmetrize(change.state_cov + joint[p:, p:] - d_gain @ d_gain.T),
    )
