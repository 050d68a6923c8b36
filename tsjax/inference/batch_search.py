"""The searches of many samples at once, on one compiled gradient.

Unfinished members are packed into fresh chunks every few steps, so a slow one holds up no other.

Near a peak, differences of the exact gradient give the Hessian with nothing more to compile. They
whiten the coordinates for the next leg of L-BFGS, and they settle the plain cases, in which the
curvature is beyond doubt. The others are left to the exact Hessian.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tsjax.inference import climb, curvature, leg
from tsjax.inference.spread import batched, chunk_size, in_chunks, join, take
from tsjax.inference.target import Target
from tsjax.inference.verdict import FLAT, GAIN_TOLERANCE, WEAK
from tsjax.models.layout import Point
from tsjax.statespace import StateSpace
from tsjax.status import select

Points = Float[np.ndarray, "member estimated"]
Bases = Float[np.ndarray, "member estimated direction"]
Mask = Bool[np.ndarray, " member"]

_STEPS_AT_ONCE = 4
# A chunk is just wide enough to hide the cost of a call, since the last few members pay for all.
_WORK_ON_CPU = 5e5
_COLD_EVALUATIONS, _MAX_LEGS = 300, 4
_DIFFERENCE = 1e-5
# Whitening takes less curvature than this for this much, so that no leg opens with a leap.
_LEAST_CURVATURE = 1e-3


class Ends(NamedTuple):
    """Where each member's search stands."""

    free: Points
    values: Points
    height: Float[np.ndarray, " member"]
    is_plain: Mask  # at a strict maximum, and away from every bound
    evaluations: Int[np.ndarray, " member"]


class _Members(NamedTuple):
    """Some of a batch of targets, which always run in chunks of one size."""

    targets: Target
    size: int
    evaluate: Callable  # for a chunk of targets and points

    def only(self, members: Any) -> "_Members":
        return self._replace(targets=take(self.targets, members))

    def run(self, function: Callable, *arguments: Any) -> Any:
        """`function(evaluate, *chunks)`, where the former takes a chunk's points."""

        def on_chunk(targets: Target, *chunks: Any) -> Any:
            return function(functools.partial(self.evaluate, targets), *chunks)

        return in_chunks(on_chunk, self.size, self.targets, *arguments)


def width(targets: Target, count: int, wanted: int | None) -> int:
    """How many of `count` searches run at once."""
    work = curvature.work(take(targets, 0))
    return chunk_size(count, 200 * work, wanted, widest_on_cpu=max(1, round(_WORK_ON_CPU / work)))


def search(targets: Target, budget: int, size: int) -> Ends:
    """Search from each of `firsts` in about `budget` evaluations, and keep the highest end."""
    count, starts, n = targets.firsts.shape
    members = _Members(
        take(targets, np.repeat(np.arange(count), starts)), size, _evaluator(targets)
    )
    free = targets.firsts.reshape(-1, n)
    scale, used = np.ones_like(free), np.zeros(len(free), int)
    if not targets.starts_close:
        is_bounded = np.broadcast_to(targets.layout.is_bounded, free.shape)
        state = in_chunks(_begin_climb, size, free, is_bounded)
        state = _advance(members, _climb_steps, state, min(budget, _COLD_EVALUATIONS))
        free, scale, used = in_chunks(_end_climb, size, state)
    ends = _settle(members, free, scale[:, :, None] * np.eye(n), used, budget)
    return take(ends, starts * np.arange(count) + ends.height.reshape(count, starts).argmax(axis=1))


def _settle(members: _Members, free: Points, bases: Bases, used: np.ndarray, budget: int) -> Ends:
    """Measure the curvature and climb, in turn, until a member is at the top or stalls."""
    count, n = free.shape
    blank = np.full_like(free, np.nan), np.full(count, -np.inf), np.zeros(count, bool)
    ends, active = Ends(free.copy(), *blank, used.copy()), np.arange(count)
    for legs_left in range(_MAX_LEGS, -1, -1):
        some = members.only(active)
        if some.targets.reflects:
            free = some.targets.reflect(free, in_chunks(_values, some.size, some.targets, free))
        height, values, gradient, bend = some.run(_measure, free, bases)
        gain, whitening = _newton(np.einsum("mi,mij->mj", gradient, bases), bend)
        rose, at_top = height > ends.height[active], gain < GAIN_TOLERANCE / 100
        for field, new in zip(ends, (free, values, height), strict=False):
            field[active[rose]] = new[rose]
        at_top &= rose
        ends.is_plain[active[at_top]] = _is_plain(some.targets, bases[at_top], bend[at_top])
        go_on = np.isfinite(gain) & rose & ~at_top & (ends.evaluations[active] < budget)
        if not (legs_left and go_on.any()):
            break
        active, free, bases = take((active, free, bases @ whitening), go_on)
        legs = in_chunks(_begin_leg, members.size, free, bases, height[go_on], gradient[go_on])
        legs = _advance(members.only(active), _leg_steps, legs, min(budget, leg.length(n)))
        free = free + np.einsum("mij,mj->mi", bases, legs.search.point)
        ends.evaluations[active] += legs.evaluations
    return ends


def _newton(slopes: Points, bend: Bases) -> tuple[Float[np.ndarray, " member"], Bases]:
    """What a Newton step would gain, or NaN; and the change of basis that whitens the curvature."""
    is_finite = np.isfinite(slopes.sum(axis=1) + bend.sum(axis=(1, 2)))
    curvatures, axes = _principal(np.where(is_finite[:, None, None], bend, np.eye(bend.shape[1])))
    along, curvatures = np.einsum("mi,mij->mj", slopes, axes), np.abs(curvatures)
    gain = np.sum(along**2 / np.maximum(curvatures, FLAT), axis=1) / 2
    whitening = axes / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))[:, None]
    return np.where(is_finite, gain, np.nan), whitening


def _is_plain(targets: Target, bases: Bases, bend: Bases) -> Mask:
    inverse = np.linalg.inv(bases)
    in_free = inverse.mT @ bend @ inverse
    # A free unit is a logarithm's or the starting value's, so less is a bound, or has no effect.
    # An estimate that starts near zero says nothing of its scale, though.
    least = np.where(targets.layout.is_bounded, 0.1, 0 if targets.starts_close else 1e-7)
    is_curved = (np.diagonal(in_free, axis1=1, axis2=2) > least).all(axis=1)
    return is_curved & (_principal(in_free)[0][:, 0] > WEAK)


def _principal(bend: Bases) -> tuple[Points, Bases]:
    """Curvatures, ascending, and their axes, with each coordinate's own curvature at one."""
    own = np.abs(np.diagonal(bend, axis1=1, axis2=2))
    scale = np.sqrt(np.maximum(own, _LEAST_CURVATURE**3))
    curvatures, axes = np.linalg.eigh(bend / scale[:, :, None] / scale[:, None])
    return curvatures, axes / scale[:, :, None]


def _advance(members: _Members, steps: Callable, state: Any, limit: int) -> Any:
    """Step every search until it is finished, or has taken `limit` evaluations."""
    parts, order, active = [], [], np.arange(len(state.evaluations))
    while len(active):
        state = members.only(active).run(steps, state)
        is_done = state.finished | (state.evaluations >= limit)
        parts.append(take(state, is_done))
        order.append(active[is_done])
        state, active = take((state, active), ~is_done)
    return take(join(parts), np.argsort(np.concatenate(order)))


def _measure(evaluate: Callable, free: Array, bases: Array) -> tuple:
    """The height and the values; then the gradient, and minus the Hessian along the bases."""
    points = [
        np.asarray(free),
        *(np.asarray(free) + _DIFFERENCE * np.moveaxis(np.asarray(bases), 2, 0)),
    ]
    results = [evaluate(point) for point in points]
    heights, gradients, values = map(np.array, zip(*results, strict=True))
    along = np.where(np.isfinite(heights)[..., None], gradients, np.nan).swapaxes(
        0, 1
    ) @ np.asarray(bases)
    bend = (along[:, :1] - along[:, 1:]) / _DIFFERENCE
    return heights[0], values[0], gradients[0], (bend + bend.mT) / 2


def _leg_steps(evaluate: Callable, legs: leg.Leg) -> leg.Leg:
    for _ in range(_STEPS_AT_ONCE):
        legs = _advance_leg(legs, *evaluate(legs.trial)[:2])
    return legs


def _climb_steps(evaluate: Callable, states: climb.Climb) -> climb.Climb:
    trials = _climb_trial(states)
    for _ in range(_STEPS_AT_ONCE):
        states, trials = _advance_climb(states, *evaluate(trials)[:2])
    return states


def _evaluator(targets: Target) -> Callable:
    """On a CPU, a linear filter is faster alone, as a kernel, than with a batch axis."""
    is_linear = isinstance(curvature.system_shape(take(targets, 0)), StateSpace)
    return _in_turn if is_linear and jax.default_backend() == "cpu" else _at_once


def _evaluate(target: Target, free: Point) -> tuple[Array, Point, Point]:
    def height(free: Point) -> tuple[Array, Point]:
        values, _ = target.constrain(free)
        return target.log_density(values), values

    (value, values), gradient = jax.value_and_grad(height, has_aux=True)(free)
    return value, gradient, values


@batched
def _advance_climb(state: climb.Climb, height: Array, gradient: Point) -> tuple[climb.Climb, Point]:
    following, trial = climb.advance(state, height, gradient)
    return select(state.finished, state, following), trial


_at_once, _in_turn = batched(_evaluate), batched(_evaluate, in_turn=True)
_values = batched(lambda target, free: target.constrain(free)[0])
_begin_leg, _advance_leg = batched(leg.begin), batched(leg.advance)
_begin_climb = batched(climb.begin)
_climb_trial = batched(lambda state: state.trial)
_end_climb = batched(lambda state: (state.point, state.scale, state.evaluations))
