"""Maximisation by L-BFGS, as a state machine that asks for one value and gradient a step.

The caller evaluates the objective at `state.trial` and hands the result to `advance`. The functions
are pure, and use the array library of their arguments: NumPy needs no compilation, and JAX can run
them inside a compiled loop. Leading axes are separate searches, whose arithmetic never mixes.

The direction is the compact form of Byrd, Nocedal and Schnabel (1994). The line search bisects for
the weak Wolfe conditions, and treats a value that is not finite as a step too long. So a region
where the model fails is a wall to back away from.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

Vector = Float[Any, "*search n"]
Scalar = Float[Any, "*search"]
Flag = Bool[Any, "*search"]

_SUFFICIENT_RISE, _CURVATURE, _MAX_TRIALS = 1e-4, 0.9, 50
_MOST_PAIRS = 50


class Memory(NamedTuple):
    """The latest steps s and the falls y of the gradient over them, in a ring of slots."""

    steps: Float[Any, "*search pair n"]
    falls: Float[Any, "*search pair n"]
    curvatures: Float[Any, "*search pair"]  # s'y
    # The inverse of R, where R[i, j] = s[i]'y[j] unless i is the later. Unused slots are zero.
    inverse: Float[Any, "*search pair pair"]
    count: Int[Any, "*search"]
    scale: Scalar  # The inverse Hessian is this times the identity, before the pairs update it.


class State(NamedTuple):
    """The best point so far, and the line search that leaves from it."""

    point: Vector
    value: Scalar
    gradient: Vector
    direction: Vector
    slope: Scalar  # of the objective along the direction
    step: Scalar
    too_short: Scalar
    too_long: Scalar
    trials: Int[Any, "*search"]
    memory: Memory
    reach: Vector
    tolerance: Scalar
    trial: Vector  # where to evaluate the objective next
    finished: Flag


def begin(
    value: Scalar, gradient: Vector, reach: Vector | float = np.inf, tolerance: float = 0.0
) -> State:
    """The state at the origin, given the objective there.

    The first step has at most unit length, and no line search opens with a step beyond `reach` in
    any coordinate. A search is finished when a step gains less than `tolerance`, plus rounding.
    """
    xp, (*batch, n) = gradient.__array_namespace__(), gradient.shape
    pairs, zero, origin = min(_MOST_PAIRS, 5 + 2 * n), xp.zeros_like(value), xp.zeros_like(gradient)
    vectors, count = xp.zeros((*batch, pairs, n), gradient.dtype), xp.zeros(batch, xp.int32)
    square = xp.zeros((*batch, pairs, pairs), gradient.dtype)
    memory = Memory(vectors, vectors, square[..., 0], square, count, _first_scale(xp, gradient))
    direction, reach = memory.scale[..., None] * gradient, origin + reach
    slope, step = xp.vecdot(gradient, direction), _opening_step(direction, reach)
    line = direction, slope, step, zero, zero + np.inf, count
    trial, finished = step[..., None] * direction, ~(slope > tolerance + rounding(value))
    return State(origin, value, gradient, *line, memory, reach, zero + tolerance, trial, finished)


def advance(state: State, value: Scalar, gradient: Vector) -> State:
    """Take in the objective at `state.trial`: move there, or try another step along the line."""
    xp, step, memory = gradient.__array_namespace__(), state.step, state.memory
    rise, slope = value - state.value, xp.vecdot(gradient, state.direction)
    rose = (rise >= _SUFFICIENT_RISE * step * state.slope) & xp.isfinite(rise + slope)
    curved = rose & (slope <= _CURVATURE * state.slope)
    pair = step[..., None] * state.direction, state.gradient - gradient
    if xp is np and curved.all():
        return _move_all(state, value, gradient, rise, _remember(xp, memory, *pair))

    too_short = xp.where(rose, step, state.too_short)
    too_long = xp.where(rose, state.too_long, step)
    # Against a wall the slope never flattens. Take the rise, but forget the curvature.
    moved = curved | (rose & (too_long < 1.01 * too_short))
    gradient = xp.where(moved[..., None], gradient, state.gradient)
    point = xp.where(moved[..., None], state.trial, state.point)
    value = xp.where(moved, value, state.value)
    memory = _forget(xp, _remember(xp, memory, *pair, curved), moved ^ curved, gradient)
    direction = _direction(xp, memory, gradient)
    slope = xp.vecdot(gradient, direction)

    is_bracketed = too_long < np.inf
    retry = xp.where(is_bracketed, (too_short + too_long) / 2, 2 * too_short)
    step = xp.where(moved, _opening_step(direction, state.reach), retry)
    # Where the objective is noisier than its gradient, steps shrink until they gain nothing.
    gain = xp.where(moved, xp.minimum(rise, slope), xp.where(is_bracketed, slope * step, np.inf))
    trials = (state.trials + 1) * ~moved
    finished = ~(gain > state.tolerance + rounding(value)) | (trials > _MAX_TRIALS)
    line = direction, slope, step, too_short * ~moved, xp.where(moved, np.inf, too_long), trials
    trial, limits = point + step[..., None] * direction, (state.reach, state.tolerance)
    return State(point, value, gradient, *line, memory, *limits, trial, finished)


def _move_all(state: State, value: Scalar, gradient: Vector, rise: Scalar, memory: Memory) -> State:
    """The rest of `advance` in the usual case, to the last bit, in half of NumPy's calls."""
    direction, zero = _direction(np, memory, gradient), np.zeros(value.shape, value.dtype)
    slope, step = np.vecdot(gradient, direction), _opening_step(direction, state.reach)
    finished = ~(np.minimum(rise, slope) > state.tolerance + rounding(value))
    line = direction, slope, step, zero, zero + np.inf, np.zeros(value.shape, np.int32)
    trial, limits = state.trial + step[..., None] * direction, (state.reach, state.tolerance)
    return State(state.trial, value, gradient, *line, memory, *limits, trial, finished)


def _remember(
    xp: Any, memory: Memory, step: Vector, fall: Vector, keep: Flag | None = None
) -> Memory:
    """Put the pair in the oldest slot: for every search, or for those that `keep` it."""
    pairs, added = memory.curvatures.shape[-1], 1 if keep is None else keep
    slot = xp.arange(pairs, dtype=xp.int32) == (memory.count % pairs)[..., None]
    curvature, size = xp.vecdot(step, fall), xp.vecdot(fall, fall)
    if keep is not None:
        slot &= keep[..., None]
        curvature, size = xp.where(keep, curvature, memory.scale), xp.where(keep, size, 1)
    # R is triangular, so dropping the oldest pair drops its row and column of the inverse too.
    row, divisor = slot[..., None], curvature[..., None]
    inverse = xp.where(row, 0.0, memory.inverse)
    column = (slot - xp.matvec(inverse, xp.matvec(memory.steps, fall))) / divisor
    return Memory(
        xp.where(row, step[..., None, :], memory.steps),
        xp.where(row, fall[..., None, :], memory.falls),
        xp.where(slot, divisor, memory.curvatures),
        xp.where(slot[..., None, :], column[..., None], inverse),
        memory.count + added,
        curvature / size,
    )


def _forget(xp: Any, memory: Memory, forget: Flag, gradient: Vector) -> Memory:
    """Where `forget`, start afresh at `gradient`."""
    if xp is np and not forget.any():
        return memory
    return memory._replace(
        inverse=xp.where(forget[..., None, None], 0.0, memory.inverse),
        scale=xp.where(forget, _first_scale(xp, gradient), memory.scale),
    )


def _direction(xp: Any, memory: Memory, gradient: Vector) -> Vector:
    """The approximate inverse of minus the Hessian, times the gradient."""
    steps, falls, curvatures, inverse, _, scale = memory
    first = xp.matvec(inverse, xp.matvec(steps, gradient))
    rest = scale[..., None] * (gradient - xp.vecmat(first, falls))
    second = xp.vecmat(curvatures * first - xp.matvec(falls, rest), inverse)
    return rest + xp.vecmat(second, steps)


def _first_scale(xp: Any, gradient: Vector) -> Scalar:
    return xp.maximum(xp.vecdot(gradient, gradient), 1) ** -0.5


def _opening_step(direction: Vector, reach: Vector) -> Scalar:
    return 1 / (abs(direction) / reach).max(axis=-1, initial=1)


def rounding(value: Scalar) -> Scalar:
    """A gain of less than this is lost in the objective's own rounding."""
    return 100 * np.finfo(value.dtype).eps * (1 + abs(value))


def restart_length(n: int) -> int:
    """After so many evaluations for `n` parameters, a fresh Hessian is worth its cost."""
    return 20 + n // 3
