"""The EM algorithm, for any model whose states leave its parameters free.

The expectation is exact: it uses the smoothed covariances and lag-one covariances, any gaps, and
the density of the first state. That last term rules out a closed form, so the maximum is found by a
search, which needs no filtering and respects the constraints.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from tsjax.inference.complete import expected_states, find_support, log_density
from tsjax.inference.optimize import lbfgs, scaling
from tsjax.inference.padding import padded
from tsjax.inference.progress import Progress
from tsjax.inference.spread import take
from tsjax.inference.target import Scalar, Target
from tsjax.inference.verdict import GAIN_TOLERANCE
from tsjax.models.layout import HostPoint, Point
from tsjax.programs import Program, Static

_MAX_INNER_EVALUATIONS = 500


def run_em(
    target: Target, free: HostPoint, max_iterations: int, progress: Progress
) -> tuple[HostPoint, list[float]]:
    """The last point in free coordinates, and the log-likelihood before each iteration."""
    progress("compiling EM")
    target, support = find_support(take(padded(take(target, None)), 0), "EM")
    logliks = list[float]()
    target, point = jax.device_put((target.uncalibrated(), free))
    for count in range(max_iterations):
        following, loglik = _iterate(target, Static(support), point)
        progress("iterating", count)
        logliks.append(float(loglik))
        if not np.isfinite(logliks[-1]) or _is_exhausted(logliks):
            break
        point = following
    return np.asarray(point), logliks


def _is_exhausted(logliks: list[float]) -> bool:
    """Whether the gains, which shrink geometrically, will add up to nothing much."""
    if len(logliks) < 3:
        return False
    earlier, last = np.diff(logliks[-3:])
    return bool(last <= 0 or last * earlier < GAIN_TOLERANCE / 100 * (earlier - last))


@Program
def _iterate(target: Target, support: Static, free: Point) -> tuple[Point, Array]:
    states, loglik = expected_states(target, target.constrain(free)[0])

    def expectation(free: Point) -> Scalar:
        return log_density(target, support.value, states, target.constrain(free)[0])

    return _maximize(expectation, free, target.layout.is_bounded), loglik


def _maximize(function: Callable[[Point], Scalar], free: Point, is_bounded: np.ndarray) -> Point:
    """Find the scale and run L-BFGS, in compiled code: EM takes thousands of such searches."""
    evaluate = jax.jit(jax.value_and_grad(function))
    value, gradient = evaluate(free)

    def rescale(carry: tuple) -> tuple:
        number, scale, _ = carry
        values, gradients = lax.map(evaluate, scaling.probes(free, scale, number))
        changes = jnp.where(jnp.isfinite(values)[:, None], gradients - gradient, jnp.nan)
        return number + 1, *scaling.rescale(free, scale, changes, is_bounded)

    _, scale, _ = lax.while_loop(
        lambda carry: (carry[0] < scaling.MAX_PASSES) & ~carry[2],
        rescale,
        (0, jnp.ones_like(free), False),
    )

    def advance(carry: tuple) -> tuple:
        count, state = carry
        value, gradient = evaluate(free + scale * state.trial)
        return count + 1, lbfgs.advance(state, value, scale * gradient)

    _, end = lax.while_loop(
        lambda carry: (carry[0] < _MAX_INNER_EVALUATIONS) & ~carry[1].finished,
        advance,
        (0, lbfgs.begin(value, scale * gradient, scaling.reach(scale, is_bounded))),
    )
    return free + scale * end.point
