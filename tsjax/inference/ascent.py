"""The one compiled gradient of a `Target`, which searches and single evaluations share.

It sits in a loop that takes several steps of a climb, since a call from Python costs more than a
small model's gradient.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from tsjax.inference import climb
from tsjax.inference.curvature import is_brief, work
from tsjax.inference.progress import Progress
from tsjax.inference.target import Target
from tsjax.models.layout import HostPoint, Point
from tsjax.programs import Program

# A call takes a fraction of a second, so that progress shows and Ctrl-C is heard.
_WORK_IN_A_CALL = 2e7

Packed = Float[Array, " number"]  # A `Climb` as one vector, which is cheap to pass.


class End(NamedTuple):
    """Where a climb stands."""

    point: HostPoint
    height: Any
    merit: Any  # the height, but a spike comes after every other end that is finite
    scale: HostPoint
    evaluations: Any
    finished: Any
    last: tuple[Any, HostPoint]  # the latest value and gradient


def climb_from(
    target: Target,
    points: Iterable[HostPoint],
    jacobian: float,
    max_evaluations: int,
    progress: Progress,
) -> End:
    """Maximise `target.free_log_density` from each point in turn, and keep the highest end."""
    stride, is_bounded = max(1, int(_WORK_IN_A_CALL // work(target))), target.layout.is_bounded
    advance = _advance.rough if is_brief(target) else _advance

    def one_climb(free: HostPoint, known: float) -> End:
        state, done = _begin(free, is_bounded), 0
        while True:
            limit = min(done + stride, max_evaluations)
            state, end = advance(target, state, jacobian, limit, known)
            end = jax.tree.map(np.asarray, end)
            progress("searching", done := int(end.evaluations))
            if end.finished or done >= max_evaluations:
                return end

    first, *others = points
    best = one_climb(first, math.inf)
    for free in others:
        best = max(best, one_climb(free, float(best.height)), key=lambda end: end.merit)
    return best


def free_value_and_gradient(
    target: Target, free: Any, jacobian: float, *, often: bool = False
) -> tuple[Any, HostPoint]:
    """Of `target.free_log_density`, in NumPy. `often` means far more often than in a search."""
    advance = _advance.rough if not often and is_brief(target) else _advance
    _, end = advance(target, _begin(free, target.layout.is_bounded), jacobian, 1, math.inf)
    return jax.tree.map(np.asarray, end.last)


@Program
def _begin(free: Point, is_bounded: Bool[Array, " estimated"]) -> Packed:
    return ravel_pytree(climb.begin(free, is_bounded))[0]


@Program
def _advance(
    target: Target, packed: Packed, jacobian: float, limit: int, known: float
) -> tuple[Packed, End]:
    """Go on until the climb is finished, or has taken `limit` evaluations in all."""
    _, unpack = ravel_pytree(climb.begin(target.origin, target.layout.is_bounded))
    evaluate = jax.value_and_grad(lambda free: target.free_log_density(free, jacobian))
    state, last = climb.maximize(evaluate, unpack(packed), limit, known)
    is_spike = target.model._is_spike(target.params(target.constrain(state.point)[0]))
    merit = jnp.where(is_spike, jnp.minimum(state.height, -1e300), state.height)
    end = state.point, state.height, merit, state.scale, state.evaluations, state.finished, last
    return ravel_pytree(state)[0], End._make(end)
