"""The search for a maximum, for one sample or many.

`local_maxima` settles the plain cases together. Each of the others then goes on alone, guided by
the exact Hessian, and from the family's other starts if it still finds no maximum.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float

from tsjax.errors import ModelError
from tsjax.filters.routes import Route
from tsjax.inference.optimize import lbfgs
from tsjax.inference.optimize.local import Ends, Runs, Starts, local_maxima, run_lbfgs
from tsjax.inference.optimize.maximum import Maximum, examine, is_spike
from tsjax.inference.optimize.objective import Objective, Points
from tsjax.inference.progress import Progress
from tsjax.inference.spread import on_threads, take
from tsjax.inference.target import Target
from tsjax.inference.verdict import FLAT, GAIN_TOLERANCE
from tsjax.models.layout import HostPoint

_MAX_NEWTON_STEPS, _MAX_WHITENED_RUNS = 4, 30
_NUDGE = 1e-6  # standard errors


def search(objective: Objective, starts: Starts, budget: int) -> tuple[Ends, dict[int, Maximum]]:
    """Each sample's local maximum and, by row, the final result wherever that is not plain."""
    ends = local_maxima(objective, starts, budget)
    rows = np.flatnonzero(~ends.is_plain & np.isfinite(ends.log_density)).tolist()

    def alone(row: int) -> Maximum:
        left = budget - int(ends.evaluations[row])
        return finish(objective.only(row), ends.free[row], left, ends.runners_up[row])

    return ends, dict(zip(rows, on_threads(alone, rows), strict=True))


def find_maximum(target: Target, starts: Points, budget: int, progress: Progress) -> Maximum:
    """`search` for one sample, with the exact Hessian's verdict even on a plain maximum."""
    objective = Objective.of(target, progress=progress)
    ends, finished = search(objective, starts[None], budget)
    if finished:
        return finished[0]
    end = require_start(target, ends)
    if not (verdict := examine(objective, end.free, end.values).verdict).converged:
        return finish(objective, end.free, budget - int(end.evaluations), end.runners_up)
    return Maximum(end.values, float(end.log_density), verdict, target.position(end.free))


@np.errstate(all="ignore")  # A step may overflow, which only makes it too long.
def finish(
    objective: Objective, free: HostPoint, budget: int, runners_up: Iterable[HostPoint] = ()
) -> Maximum:
    """Judge where the search of one sample ended and, if that is no maximum, go on or restart."""
    target, best = objective.target, _converge(objective, free, budget)
    highest = -np.inf if is_spike(target, best) else best.log_density
    if best.verdict.converged or budget < 1 or not target.may_restart:
        return best
    for start in _restarts(target, best.values, runners_up):
        if (point := _usable(objective, start)) is None:
            continue
        if is_spike(target, other := _converge(objective, point, budget)):
            continue
        if other.verdict.converged:
            return other._replace(shortfall=max(0.0, highest - other.log_density))
        if other.log_density > highest:
            best, highest = other, other.log_density
    return best


def with_random_starts(target: Target, count: int, seed: int) -> Float[np.ndarray, "start free"]:
    """The target's own starts, and then `count` random points around the first."""
    scattered = np.random.default_rng(seed).normal(size=(count, len(target.names)))
    if own := target.model._scattered(target.start, count, seed):
        scattered = target.unconstrain(np.array(list(map(target.layout.values, own))))
    return np.vstack([target.firsts, scattered])


def require_start(target: Target, ends: Ends) -> Ends:
    """The end of a batch of one, or an error that says why the search couldn't start."""
    if not np.isfinite(ends.log_density[0]):
        raise start_failure(target)
    return take(ends, 0)


def start_failure(target: Target) -> ModelError:
    """Why the density or its gradient is not finite at the start."""
    target = target.unpadded()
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


def _restarts(
    target: Target, failed: HostPoint, runners_up: Iterable[HostPoint]
) -> Iterator[HostPoint]:
    """Free points to begin again from, if the family prefers a lesser maximum to none.

    The ends of the other searches come first: they are nearer a maximum, and mostly a higher one.
    """
    for i, start in enumerate(target.model._restarts(target.start, target.params(failed))):
        if i == 0:
            yield from runners_up
        yield target.unconstrain(target.layout.values(start))


def _converge(objective: Objective, free: HostPoint, budget: int) -> Maximum:
    """Take the exact Hessian and move by it, in turn, until it confirms a maximum or is no help."""
    steps, runs, length = _MAX_NEWTON_STEPS, _MAX_WHITENED_RUNS, lbfgs.restart_length(len(free))
    while True:
        free, target = _admissible_image(objective, free), objective.target
        here = examine(objective, free)
        if here.verdict.converged or min(budget, runs) < 1 or is_spike(target, here):
            return here
        # In a narrow valley L-BFGS crawls, unless the Hessian whitens its coordinates.
        if (higher := _run_along_axes(objective, here, min(budget, length))) is not None:
            free, runs, budget = higher, runs - 1, budget - length
        elif target.route.revealed and not here.verdict.gain < 1e3 * GAIN_TOLERANCE:
            # With roots clustered on the unit circle, rounding stops that filter before this one.
            objective = Objective.of(target.by(Route("kalman", None)), progress=objective.progress)
        elif target.starts_close and steps and _is_unsettled(objective, here):
            free, steps = target.unconstrain(here.values + here.verdict.newton_step()), steps - 1
        # It also stalls on a saddle, and where a constraint's map is flat. Newton's method doesn't.
        elif steps and (higher := _newton_step(objective, here)) is not None:
            free, steps = higher, steps - 1
            if not target.starts_close:
                end = take(local_maxima(objective, higher[None, None], budget), 0)
                free, budget = end.free, budget - int(end.evaluations)
        else:
            return here


def _is_unsettled(objective: Objective, here: Maximum) -> bool:
    """Whether a weak curvature is in doubt at a top, where only Newton's method can get closer."""
    verdict = here.verdict
    if not (verdict.gain <= GAIN_TOLERANCE and verdict.curvatures.min(initial=1) > FLAT):
        return False
    moved = objective.target.unconstrain(here.values + verdict.newton_step())
    return _value_at(objective, moved) > here.log_density - GAIN_TOLERANCE


def _run_along_axes(objective: Objective, here: Maximum, evaluations: int) -> HostPoint | None:
    """A higher point by L-BFGS along the Hessian's axes, unless a bound is in the way."""
    target, verdict = objective.target, here.verdict
    if len(verdict.curvatures) < len(centre := target.unconstrain(here.values)):
        return None
    axes = verdict.axes / np.sqrt(np.maximum(np.abs(verdict.curvatures), FLAT))
    basis = (target.unconstrain(here.values + _NUDGE * axes.T) - centre).T / _NUDGE
    if not np.isfinite(basis).all():
        return None
    runs = Runs(np.zeros(1, int), centre[None], basis[None], np.array([evaluations]))
    free, value, *_ = run_lbfgs(objective, runs, *objective(runs.rows, runs.centre)[:2])
    return free[0] if value[0] > here.log_density + GAIN_TOLERANCE / 10 else None


def _newton_step(objective: Objective, here: Maximum) -> HostPoint | None:
    """A higher point along the Newton step, in free coordinates."""
    target, step = objective.target, here.verdict.newton_step()
    # A parameter that would cross a bound goes most of the way, and doesn't hold up the others.
    box = target.layout.box
    lowest, highest = (0.99 * bound + 0.01 * here.values for bound in (box.lower, box.upper))
    for length in 0.5 ** np.arange(40):
        free = target.unconstrain(np.clip(here.values + length * step, lowest, highest))
        # What is on a bound may have rounded onto it, and then has no free coordinate but its last.
        is_lost = here.verdict.on_bound & ~np.isfinite(free)
        free = np.where(is_lost, target.free_at(here.position), free)
        if _value_at(objective, free) > here.log_density + GAIN_TOLERANCE / 10:
            return free
    return None


def _usable(objective: Objective, free: HostPoint) -> HostPoint | None:
    """The point or its admissible image, if the model works there."""
    if not np.isfinite(free).all():
        return None
    free = _admissible_image(objective, free)
    return free if np.isfinite(_value_at(objective, free)) else None


def _admissible_image(objective: Objective, free: HostPoint) -> HostPoint:
    if not objective.target.reflects:
        return free
    return objective.targets.reflect(free[None], objective.at(free).values[None])[0]


def _value_at(objective: Objective, free: HostPoint) -> float:
    """-inf for a point that is outside the constraints, and so has no free coordinates."""
    return float(objective.at(free).value) if np.isfinite(free).all() else -np.inf
