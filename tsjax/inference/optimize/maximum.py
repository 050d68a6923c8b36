"""Where a search ended, and what the exact Hessian says of it."""

from typing import NamedTuple

import numpy as np

from tsjax.inference.curvature import Quadratic, expand
from tsjax.inference.optimize.objective import Objective
from tsjax.inference.target import Target, values_at
from tsjax.inference.verdict import GAIN_TOLERANCE, Verdict, at_poles, involved, judge
from tsjax.models.layout import HostPoint
from tsjax.models.levels import distant_levels

# A step of so many standard errors shows a curvature, if it is real, and little of anything else.
_TRIAL_ERRORS = 0.03
_HARMFUL_LEVEL = 1000  # times a column's range


class Maximum(NamedTuple):
    """Where a search ended, in the model's own parameters."""

    values: HostPoint
    log_density: float
    verdict: Verdict
    position: HostPoint  # in the layout's coordinates, which `values` on a bound can't give back
    shortfall: float = 0  # how much higher an earlier search rose, without reaching a maximum
    error: float = 0  # the Monte Carlo standard error of the log density


def is_spike(target: Target, maximum: Maximum) -> bool:
    return bool(target.model._is_spike(target.params(maximum.values)))


def list_problems(target: Target, maximum: Maximum, density: str) -> list[str]:
    """All that is amiss with where a search ended, each with its fix."""
    if not maximum.verdict.converged and is_spike(target, maximum):
        return doubts(target, maximum.values, 0)
    found = maximum.verdict.problems(target.names, density)
    if not maximum.verdict.converged:
        return found + distant_data(target)
    return found + doubts(target, maximum.values, maximum.shortfall)


def distant_data(target: Target) -> list[str]:
    """The likely cause of a search's failure, where the data could not be centred."""
    own, model = target.unpadded(), target.model
    names = [f"series '{x}'" for x in model.observables] or ["a series"] * own.y.shape[1]
    names += [f"regressor '{x}'" for x in model.regressors]
    table = own.y if own.x is None else np.hstack([own.y, own.x])
    parts = {"level": ("a constant", table), "drift": ("a straight line", np.diff(own.y, axis=0))}
    return [
        f"The {part} of {name}, {size:.3g}, dwarfs its variation, so that rounding may hide the "
        f"maximum. Subtract {cure} from it."
        for part, (cure, values) in parts.items()
        if len(values)
        for name, size in zip(names, distant_levels(values, _HARMFUL_LEVEL), strict=False)
        if size
    ][:1]


def doubts(target: Target, values: HostPoint, shortfall: float) -> list[str]:
    """What is amiss with a maximum."""
    found = target.model._doubts(target.params(values), target.names, target.n_periods)
    if shortfall > 100 * GAIN_TOLERANCE:
        found.append(
            f"This is a lesser maximum: another search rose {shortfall:.2g} higher, but found no "
            "strict maximum there. The data may not support so many parameters."
        )
    return found


@np.errstate(all="ignore")  # What is not finite counts against convergence.
def examine(objective: Objective, free: HostPoint, values: HostPoint | None = None) -> Maximum:
    """Judge a point of `objective.target`. Where a curvature is weak, move to the top first.

    `values` are the model's own parameters at `free`, if they are at hand.
    """
    target, progress = objective.target, objective.progress
    quadratic = expand(target, values_at(target, free) if values is None else values, progress)
    maximum = assess(target, free, _without_false_curvature(objective, quadratic))
    if not maximum.verdict.is_doubtful:
        return maximum
    # Curvature that is real survives a step onto the very top of the ridge.
    values = maximum.values + maximum.verdict.newton_step(strong_only=True)
    if not np.isfinite(moved := target.unconstrain(values)).all():
        return maximum
    again = assess(target, moved, expand(target, values, progress))
    before, after = maximum.verdict.curvatures[0], again.verdict.curvatures[:1]
    if not again.verdict.converged or np.allclose(after, before, rtol=0.1, atol=0):
        return again
    # The rows of the axes have the lengths of the parameters' own scales.
    scales = np.linalg.norm(again.verdict.axes, axis=1, keepdims=True)
    flat = np.array(target.names)[
        involved(again.verdict.axes[:, :1] / np.where(scales > 0, scales, 1))
    ]
    return again._replace(verdict=again.verdict._replace(flat=(*flat,)))


def assess(target: Target, free: HostPoint, quadratic: Quadratic) -> Maximum:
    """Judge a point by the expansion there."""
    in_layout = target.position(free)
    return Maximum(
        quadratic.values, quadratic.height, judge(target.layout, quadratic, in_layout), in_layout
    )


def _barely_curved(target: Target, quadratic: Quadratic) -> np.ndarray:
    """The positions of parameters whose error would dwarf their starting value."""
    start = np.abs(target.layout.values(target.start))
    curvature = np.abs(np.diag(quadratic.hessian)) * np.where(start > 0, start, 1) ** 2
    return np.flatnonzero(
        (curvature > 0) & (curvature < 1e-8) & ~at_poles(target.layout, quadratic)
    )


def _without_false_curvature(objective: Objective, quadratic: Quadratic) -> Quadratic:
    """A parameter of no effect has derivatives of pure rounding, which a step won't bear out."""
    target, (values, height, gradient, hessian) = objective.target, quadratic
    is_real = np.ones(len(values), bool)
    for i in _barely_curved(target, quadratic):
        length = _TRIAL_ERRORS / np.sqrt(abs(hessian[i, i]))
        for step in (length, -length):
            moved = target.unconstrain(values + step * (np.arange(len(values)) == i))
            if np.isfinite(moved).all():
                bend = objective.at(moved).value - height - step * gradient[i]
                is_real[i] = np.isclose(bend, hessian[i, i] * step**2 / 2, rtol=0.3, atol=0)
                if np.isfinite(bend):
                    break
    return Quadratic(values, height, gradient * is_real, hessian * np.outer(is_real, is_real))
