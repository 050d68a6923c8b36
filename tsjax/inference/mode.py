"""The posterior mode, and the Laplace approximation around it."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.inference import optimizer
from tsjax.inference.progress import Progress
from tsjax.inference.target import HostPoint, Point, Target, free_value_and_gradient
from tsjax.models.constraints import Box

# A point is a mode if a Newton step would add less than this to the log posterior.
GAIN_TOLERANCE = 1e-5

Matrix = Float[np.ndarray, "estimated estimated"]


class Mode(NamedTuple):
    """In the model's own parameters. What can't be had is NaN, and `problems` says why."""

    values: HostPoint
    log_posterior: float
    cov: Matrix
    log_data_density: float
    converged: bool
    problems: list[str]


def climb(target: Target, jacobian: float, max_evaluations: int, progress: Progress) -> Point:
    """Maximise `target.free_log_density` from the start, in free coordinates."""

    def objective(free: Point) -> tuple[Array, Array]:
        value, gradient = free_value_and_gradient(target, free, jacobian)
        return -value, -gradient

    progress("compiling the gradient")
    start = jnp.zeros(len(target.names))
    value, gradient = objective(start)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        _refuse_start(target)
    search = optimizer.begin(start, value, gradient)
    for count in range(max_evaluations):
        if search.finished:
            break
        progress("finding the mode", count)
        search = optimizer.advance(search, *objective(search.trial))
    return search.point


def find_mode(target: Target, max_evaluations: int, progress: Progress) -> Mode:
    """Climb, then judge the result by the exact gradient and Hessian."""
    values = np.asarray(target.constrain(climb(target, 0.0, max_evaluations, progress))[0])
    progress("compiling the Hessian")
    value, gradient, hessian = map(np.asarray, _second_order(target, values))
    names, stuck = np.array(target.names), _on_bound(target.box, values, gradient, hessian)
    inside = np.ix_(~stuck, ~stuck)
    problems = [
        f"'{name}' is on its bound, where it has no standard error and the Laplace approximation "
        "fails. Widen the bound, or fix the parameter."
        for name in names[stuck]
    ]

    cov = np.full_like(hessian, np.nan)
    if flat := _flat_direction(-hessian[inside], names[~stuck]):
        problems.append(
            f"The posterior does not curve down along {', '.join(flat)}, so this is no strict "
            "mode. Start elsewhere, or tighten their priors if the data can't identify them."
        )
        return Mode(values, float(value), cov, math.nan, False, problems)

    cov[inside] = np.linalg.inv(-hessian[inside])
    gain = gradient[~stuck] @ cov[inside] @ gradient[~stuck] / 2
    if gain > GAIN_TOLERANCE:
        problems.append(
            f"The search stopped short of a mode: a Newton step promises {gain:.2g} more. Allow "
            "more evaluations or start elsewhere; the model may also fail just beyond this point."
        )
        return Mode(values, float(value), np.full_like(cov, np.nan), math.nan, False, problems)
    laplace = math.nan if stuck.any() else value + np.linalg.slogdet(2 * np.pi * cov)[1] / 2
    return Mode(values, float(value), cov, float(laplace), True, problems)


@jax.jit
def _second_order(target: Target, values: Point) -> tuple[Array, Point, Array]:
    """Value, gradient and Hessian, a column at a time to keep memory small."""

    def column(direction: Point) -> tuple:
        return jax.jvp(jax.value_and_grad(target.log_density), (values,), (direction,))

    (value, gradient), (_, hessian) = lax.map(column, jnp.eye(len(values)))
    return value[0], gradient[0], (hessian + hessian.T) / 2


def _on_bound(box: Box, values: HostPoint, gradient: HostPoint, hessian: Matrix) -> np.ndarray:
    """Which parameters a bound holds back, though the search only ever comes near it."""
    distance = box.distance(values)
    outward_slope = np.where(distance == values - box.lower, -gradient, gradient)
    with np.errstate(invalid="ignore"):  # Without a bound the distance is infinite.
        peak_lies_beyond = outward_slope >= -np.diag(hessian) * distance / 2
        nothing_left_to_gain = outward_slope * distance < GAIN_TOLERANCE
    return (outward_slope > 0) & peak_lies_beyond & nothing_left_to_gain


def _flat_direction(curvature: Matrix, names: np.ndarray) -> list[str]:
    """The parameters of a direction in which `curvature` is not positive, if there is one."""
    diagonal = np.diag(curvature)
    if (bad := ~(diagonal > 0) | ~np.isfinite(curvature).all(axis=0)).any() or not len(names):
        return list(names[bad])
    strengths, directions = np.linalg.eigh(curvature / np.sqrt(np.outer(diagonal, diagonal)))
    weights = np.abs(directions[:, 0])
    return list(names[weights > 0.3 * weights.max()]) if strengths[0] < 1e-9 else []


def _refuse_start(target: Target) -> None:
    try:
        target.model.check(target.model.start, target.y)
    except ModelError as error:
        raise ModelError(f"Estimation can't begin from the starting values. {error}") from None
    raise ModelError(
        "The posterior has no finite gradient at the starting values. Move any parameter that "
        "starts on a kink, such as a square root of zero."
    )
