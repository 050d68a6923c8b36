"""Find a local maximum of a `Target`: climb, judge the result, and try again if it fails."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.inference import climb
from tsjax.inference.curvature import Quadratic, expand
from tsjax.inference.progress import Progress
from tsjax.inference.target import Target, free_value_and_gradient, values_at
from tsjax.inference.verdict import GAIN_TOLERANCE, Verdict, at_poles, involved, judge
from tsjax.models.layout import HostPoint, Point

_MAX_ATTEMPTS = 5
# A step of so many standard errors shows a curvature, if it is real, and little of anything else.
_TRIAL_ERRORS = 0.03


class Peak(NamedTuple):
    """Where a search ended, in the model's own parameters."""

    values: HostPoint
    height: float
    verdict: Verdict


def ascend(
    target: Target,
    points: Iterable[HostPoint],
    jacobian: float,
    max_evaluations: int,
    progress: Progress,
) -> climb.Climb:
    """Maximise `target.free_log_density` from each point in turn, and keep the highest end.

    Python does the looping, so that the compiled gradient is shared.
    """
    on_device, ends = jax.device_put(target), []
    progress("compiling the gradient")
    for trial in map(jax.device_put, points):
        state = climb.begin(trial, target.layout.is_bounded)
        for count in range(max_evaluations):
            state, trial = climb.advance(
                state, *free_value_and_gradient(on_device, trial, jacobian)
            )
            progress("searching", count)
            if not np.asarray(state.rounds_left):
                break
        ends.append(state)
    best = max(ends, key=lambda end: float(end.height))
    if not np.isfinite(best.height):
        refuse_start(target)
    return best


def ascend_from_each(
    target: Target, points: Float[Array, "start estimated"], max_evaluations: int
) -> climb.Climb:
    """The same search as a pure function, from all points at once; the one that ends highest."""

    def one(free: Point) -> climb.Climb:
        start = climb.begin(free, target.layout.is_bounded)
        return climb.maximize(lambda x: target.free_log_density(x, 0.0), start, max_evaluations)

    ends = jax.vmap(one)(points)
    best = jnp.argmax(ends.height)
    return jax.tree.map(lambda x: x[best], ends)


def best_of_many(target: Target, count: int, seed: int, max_evaluations: int) -> HostPoint:
    """Climb from the target's own starts, and from `count` random points around the first."""
    scattered = np.random.default_rng(seed).normal(size=(count, len(target.names)))
    end = jax.jit(ascend_from_each)(target, np.vstack([target.firsts, scattered]), max_evaluations)
    return np.asarray(end.point)


def find_peak(
    target: Target, points: Iterable[HostPoint], max_evaluations: int, progress: Progress
) -> Peak:
    """The highest maximum that searches from some points reach, each in `max_evaluations`."""
    for _ in range(_MAX_ATTEMPTS):
        best = ascend(target, points, 0.0, max_evaluations, progress)
        max_evaluations -= int(best.evaluations)
        peak = examine(target, np.asarray(best.point), progress)
        if peak.verdict.converged or max_evaluations < 1:
            break
        # L-BFGS stalls on a saddle, and where a constraint's map is flat. Newton's method doesn't.
        if (higher := _step_up(target, peak)) is None:
            break
        points = [higher]
    return peak


def examine(target: Target, free: HostPoint, progress: Progress) -> Peak:
    quadratic = expand(target, np.asarray(values_at(target, free)), progress)
    peak = assess(target, free, _without_false_curvature(target, quadratic))
    if not peak.verdict.is_doubtful:
        return peak
    # Curvature that is real survives a step onto the very top of the ridge.
    values = peak.values + peak.verdict.newton_step(strong_only=True)
    if not np.isfinite(moved := target.unconstrain(values)).all():
        return peak
    again = assess(target, moved, expand(target, values, progress))
    before, after = peak.verdict.curvatures[0], again.verdict.curvatures[:1]
    if not again.verdict.converged or np.allclose(after, before, rtol=0.1, atol=0):
        return again
    # The rows of the axes have the lengths of the parameters' own scales.
    scales = np.linalg.norm(again.verdict.axes, axis=1, keepdims=True)
    flat = np.array(target.names)[
        involved(again.verdict.axes[:, :1] / np.where(scales > 0, scales, 1))
    ]
    return again._replace(verdict=again.verdict._replace(flat=(*flat,)))


def assess(target: Target, free: HostPoint, quadratic: Quadratic) -> Peak:
    in_layout = np.asarray(target.origin) + np.asarray(target.unit) * free
    return Peak(quadratic.values, quadratic.height, judge(target.layout, quadratic, in_layout))


def barely_curved(target: Target, quadratic: Quadratic) -> np.ndarray:
    """The positions of parameters whose error would dwarf their starting value."""
    start = np.abs(target.layout.values(target.start))
    curvature = np.abs(np.diag(quadratic.hessian)) * np.where(start > 0, start, 1) ** 2
    return np.flatnonzero(
        (curvature > 0) & (curvature < 1e-8) & ~at_poles(target.layout, quadratic)
    )


def refuse_start(target: Target) -> None:
    try:
        target.model.check(target.start, target.y, target.x, method=target.route.method)
    except ModelError as error:
        raise ModelError(f"Estimation can't begin from the starting values. {error}") from None
    raise ModelError(
        "The density has no finite gradient at the starting values. Move any parameter that "
        "starts on a kink, such as a square root of zero."
    )


def _without_false_curvature(target: Target, quadratic: Quadratic) -> Quadratic:
    """A parameter of no effect has derivatives of pure rounding, which a step won't bear out."""
    values, height, gradient, hessian = quadratic
    is_real = np.ones(len(values), bool)
    for i in barely_curved(target, quadratic):
        length = _TRIAL_ERRORS / np.sqrt(abs(hessian[i, i]))
        for step in (length, -length):
            moved = target.unconstrain(values + step * (np.arange(len(values)) == i))
            if np.isfinite(moved).all():
                bend = _height_at(target, moved) - height - step * gradient[i]
                is_real[i] = np.isclose(bend, hessian[i, i] * step**2 / 2, rtol=0.3, atol=0)
                if np.isfinite(bend):
                    break
    return Quadratic(values, height, gradient * is_real, hessian * np.outer(is_real, is_real))


def _height_at(target: Target, free: HostPoint) -> float:
    return float(free_value_and_gradient(*jax.device_put((target, free)), 0.0)[0])


def _step_up(target: Target, peak: Peak) -> HostPoint | None:
    """A higher point along the Newton step, in free coordinates."""
    step, box = peak.verdict.newton_step(), target.layout.box
    # A parameter that would cross a bound goes most of the way, and doesn't hold up the others.
    lowest, highest = (0.99 * bound + 0.01 * peak.values for bound in (box.lower, box.upper))
    for length in 0.5 ** np.arange(40):
        free = target.unconstrain(np.clip(peak.values + length * step, lowest, highest))
        if np.isfinite(free).all() and _height_at(target, free) > peak.height + GAIN_TOLERANCE / 10:
            return free
    return None
