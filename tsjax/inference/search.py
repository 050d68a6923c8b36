"""Find a local maximum of a `Target`: climb, judge the result, and try again if it fails."""

from collections.abc import Iterable

import jax
import numpy as np
from jaxtyping import Float

from tsjax.errors import ModelError
from tsjax.filters.routes import Route
from tsjax.inference import leg
from tsjax.inference.ascent import End, climb_from, free_value_and_gradient
from tsjax.inference.peak import Peak, examine, height_at, is_spike
from tsjax.inference.progress import Progress
from tsjax.inference.spread import take
from tsjax.inference.target import Target, values_at
from tsjax.inference.verdict import FLAT, GAIN_TOLERANCE
from tsjax.models.layout import HostPoint
from tsjax.models.parameters import Values

_MAX_CLIMBS, _MAX_LEGS = 4, 30
_NUDGE = 1e-6  # standard errors


def ascend(
    target: Target,
    points: Iterable[HostPoint],
    jacobian: float,
    max_evaluations: int,
    progress: Progress,
) -> End:
    """`climb_from`, with an error that says why if no point will do."""
    progress("compiling the gradient")
    best = climb_from(target, points, jacobian, max_evaluations, progress)
    if not np.isfinite(best.height):
        raise start_failure(target)
    return best


def with_random_starts(target: Target, count: int, seed: int) -> Float[np.ndarray, "start free"]:
    """The target's own starts, and then `count` random points around the first."""
    scattered = np.random.default_rng(seed).normal(size=(count, len(target.names)))
    if own := target.model._scattered(target.start, count, seed):
        scattered = target.unconstrain(np.array(list(map(target.layout.values, own))))
    return np.vstack([target.firsts, scattered])


def find_peak(
    target: Target, points: Iterable[HostPoint], max_evaluations: int, progress: Progress
) -> Peak:
    """The highest maximum that searches from some points reach, each in `max_evaluations`."""
    best = ascend(target, points, 0.0, max_evaluations, progress)
    return finish(target, best.point, max_evaluations - int(best.evaluations), progress)


def finish(target: Target, free: HostPoint, budget: int, progress: Progress) -> Peak:
    """Judge where a search ended and, if that is no maximum, go on or begin again."""
    peak = _persist(target, free, budget, progress)
    highest = -np.inf if is_spike(target, peak) else peak.height
    if peak.verdict.converged or budget < 1 or not target.may_restart:
        return peak
    for start in target.model._restarts(target.start, target.params(peak.values)):
        if (point := _usable(target, start)) is None:
            continue
        other = _persist(target, point, budget, progress)
        if other.verdict.converged:
            return other._replace(shortfall=max(0.0, highest - other.height))
        if other.height > highest and not is_spike(target, other):
            peak, highest = other, other.height
    return peak


def start_failure(target: Target) -> ModelError:
    hint = " If you fixed some entries, give start= for the rest." * target.starts_close
    try:
        target.model.check(
            target.start,
            target.y,
            target.x,
            method=target.route.method,
            n_particles=target.n_particles,
        )
    except ModelError as error:
        return ModelError(f"Estimation can't begin from the starting values. {error}{hint}")
    if target.route.revealed:
        return ModelError(
            "Estimation can't begin from the starting values: the moving average is not invertible "
            "there. Fix or start it at invertible values."
        )
    return ModelError(
        "The density has no finite gradient at the starting values. Move any parameter that "
        "starts on a kink, such as a square root of zero."
    )


def _persist(target: Target, free: HostPoint, budget: int, progress: Progress) -> Peak:
    climbs, legs, length = _MAX_CLIMBS, _MAX_LEGS, leg.length(len(free))
    while True:
        free = _admissible_image(target, free)
        peak = examine(target, free, progress)
        if peak.verdict.converged or min(budget, legs) < 1 or is_spike(target, peak):
            return peak
        # In a narrow valley L-BFGS crawls, unless the Hessian whitens its coordinates.
        if (higher := _walk_leg(target, peak, min(budget, length))) is not None:
            free, legs, budget = higher, legs - 1, budget - length
        elif target.route.revealed and not peak.verdict.gain < 1e3 * GAIN_TOLERANCE:
            # With roots clustered on the unit circle, rounding stops that filter before this one.
            target = target.by(Route("kalman", None))
        elif target.starts_close and climbs and _is_unsettled(target, peak):
            free, climbs = target.unconstrain(peak.values + peak.verdict.newton_step()), climbs - 1
        # It also stalls on a saddle, and where a constraint's map is flat. Newton's method doesn't.
        elif climbs and (higher := _step_up(target, peak)) is not None:
            free, climbs = higher, climbs - 1
            if not target.starts_close:
                end = ascend(target, [higher], 0.0, budget, progress)
                free, budget = end.point, budget - int(end.evaluations)
        else:
            return peak


def _is_unsettled(target: Target, peak: Peak) -> bool:
    """Whether a weak curvature is in doubt at a top, where only Newton's method can get closer."""
    verdict = peak.verdict
    if not (verdict.gain <= GAIN_TOLERANCE and verdict.curvatures.min(initial=1) > FLAT):
        return False
    moved = target.unconstrain(peak.values + verdict.newton_step())
    return np.isfinite(moved).all() and height_at(target, moved) > peak.height - GAIN_TOLERANCE


def _walk_leg(target: Target, peak: Peak, evaluations: int) -> HostPoint | None:
    """A higher point along the Hessian's axes, unless a bound is in the way."""
    verdict, centre = peak.verdict, target.unconstrain(peak.values)
    if len(verdict.curvatures) < len(centre):
        return None
    axes = verdict.axes / np.sqrt(np.maximum(np.abs(verdict.curvatures), FLAT))
    basis = (target.unconstrain(peak.values + _NUDGE * axes.T) - centre).T / _NUDGE
    if not np.isfinite(basis).all():
        return None
    target, origin = jax.device_put((target, centre))
    state = leg.begin(origin, basis, *free_value_and_gradient(target, origin, 0.0))
    for _ in range(evaluations):
        if np.asarray(state.finished):
            break
        state = leg.advance(state, *free_value_and_gradient(target, state.trial, 0.0))
    has_risen = -float(state.search.value) > peak.height + GAIN_TOLERANCE / 10
    return centre + basis @ np.asarray(state.search.point) if has_risen else None


def _step_up(target: Target, peak: Peak) -> HostPoint | None:
    """A higher point along the Newton step, in free coordinates."""
    step, box = peak.verdict.newton_step(), target.layout.box
    # A parameter that would cross a bound goes most of the way, and doesn't hold up the others.
    lowest, highest = (0.99 * bound + 0.01 * peak.values for bound in (box.lower, box.upper))
    for length in 0.5 ** np.arange(40):
        free = target.unconstrain(np.clip(peak.values + length * step, lowest, highest))
        if np.isfinite(free).all() and height_at(target, free) > peak.height + GAIN_TOLERANCE / 10:
            return free
    return None


def _usable(target: Target, params: Values) -> HostPoint | None:
    """The point for these parameters, if the model works there."""
    free = target.unconstrain(target.layout.values(params))
    if not np.isfinite(free).all():
        return None
    free = _admissible_image(target, free)
    return free if np.isfinite(height_at(target, free)) else None


def _admissible_image(target: Target, free: HostPoint) -> HostPoint:
    if not target.reflects:
        return free
    return take(target, None).reflect(free[None], np.asarray(values_at(target, free))[None])[0]
