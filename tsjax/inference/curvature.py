"""Exact Hessians and scores of a `Target`, in the model's own parameters."""

import functools
import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from tsjax.filters import native_calls
from tsjax.filters.problem import observations_of
from tsjax.filters.routes import Route, is_wide
from tsjax.inference.progress import Progress, silent
from tsjax.inference.target import Target
from tsjax.models.layout import HostPoint, Point
from tsjax.programs import Program
from tsjax.statespace import StateSpace
from tsjax.statespace.conversion import System, count_free
from tsjax.status import fill_on_failure

# Directions share the filter's pass, as long as their tangents fit in about this many numbers.
_MOST_NUMBERS, _MOST_DIRECTIONS = 2e6, 16
_KALMAN = Route("kalman", None)
# Within these sizes the Kalman filter is one kernel on a CPU. The fast filters would then save less
# in a search or a chain than they take to compile.
_FEW_STATES, _FEW_SERIES, _LITTLE_WORK = 8, 6, 50_000
_BRIEF_WORK = 2e7

Matrix = Float[np.ndarray, "estimated estimated"]
Directions = Float[Array, "direction estimated"]


class Quadratic(NamedTuple):
    """The log density to second order around `values`."""

    values: HostPoint
    height: float
    gradient: HostPoint
    hessian: Matrix


def expand(target: Target, values: HostPoint, progress: Progress = silent) -> Quadratic:
    columns, gradient, height = _by_direction(
        _hessian_rows, target, values, progress, "the Hessian"
    )
    return Quadratic(values, float(height), gradient, (columns + columns.T) / 2)


def scores(target: Target, values: HostPoint) -> Float[np.ndarray, "time estimated"]:
    """The gradient of each period's term."""
    return _by_direction(_score_rows, target, values, silent, "the scores")[0].T[: target.length]


def second_order_routes(target: Target) -> list[Route]:
    """Routes to try in turn. Portable fast filters hand second derivatives to the Kalman filter."""
    if native_calls.would_serve(target.route):
        return [target.route]
    if target.route.revealed or target.route.method not in ("auto", "augmented_steady_state"):
        return [target.route]
    if not isinstance(shape := system_shape(target), StateSpace):
        return [target.route]
    return [*[Route("collapsed", None)] * is_wide(shape), _KALMAN]


def economical(target: Target) -> Route:
    """The target's route, unless that is "auto" and the Kalman filter is done sooner."""
    route = target.route
    is_portable_on_cpu = jax.default_backend() == "cpu" and not native_calls.would_serve(route)
    if route.method != "auto" or route.revealed or not is_portable_on_cpu:
        return route
    ssm = system_shape(target)
    is_little = isinstance(ssm, StateSpace) and _is_small(ssm) and work(target) <= _LITTLE_WORK
    return _KALMAN if is_little else route


def is_brief(target: Target) -> bool:
    """Whether one search and its Hessian would take longer to optimise than that could save.

    In the portable filters it saves little on larger matrices, whose products a library does.
    """
    if native_calls.would_serve(target.route):
        return False
    ssm = system_shape(target)
    is_linear = isinstance(ssm, StateSpace) and not target.is_noisy
    return is_linear and not _is_small(ssm) and work(target) * len(target.names) <= _BRIEF_WORK


def system_shape(target: Target) -> System:
    """A system that has the right structure, but no numbers."""
    return _system.eval_shape(target.by(_KALMAN).uncalibrated(), target.origin)


def system_at(target: Target, free: HostPoint) -> System:
    """In NumPy, and NaN if it doesn't exist."""
    return _system.once(target.by(_KALMAN).uncalibrated(), free)


def count_free_states(target: Target) -> int:
    """How many first states are diffuse or unknown."""
    return count_free(system_shape(target))


def hessian_rows(target: Target, values: Point, directions: Directions) -> tuple[Array, ...]:
    """The Hessian times each direction, then the gradient and the value."""
    evaluate = jax.value_and_grad(target.log_density)
    (height, gradient), (_, rows) = jax.vmap(
        lambda direction: jax.jvp(evaluate, (values,), (direction,)), out_axes=(None, 0)
    )(directions)
    return rows, gradient, height


def score_rows(target: Target, values: Point, directions: Directions) -> tuple[Array, ...]:
    terms, rows = jax.vmap(
        lambda direction: jax.jvp(target.terms, (values,), (direction,)), out_axes=(None, 0)
    )(directions)
    return rows, terms.sum()


def _by_direction(
    program: Program, target: Target, values: HostPoint, progress: Progress, name: str
) -> list[np.ndarray]:
    """Run `program` over the unit vectors, a few at a time. Its last result is the log density."""
    count = len(values)
    calls = math.ceil(count / max(1, min(_MOST_DIRECTIONS, _MOST_NUMBERS // work(target))))
    size = math.ceil(count / calls)
    progress(f"compiling {name}")
    compute = program.rough if is_brief(target) else program
    for route in second_order_routes(target):
        run = functools.partial(compute, target.by(route).uncalibrated(), values)
        rows, *rest = jax.device_get(run(np.eye(size, count)))
        if np.isfinite(rest[-1]):
            break
    else:
        return [np.full((count, *rows.shape[1:]), np.nan), *rest]
    parts = [rows]
    for first in range(size, count, size):
        progress(f"computing {name}", first, count)
        parts.append(np.asarray(run(np.eye(size, count, first))[0]))
    progress(f"computing {name}", count, count)
    return [np.concatenate(parts)[:count], *rest]


def work(target: Target) -> int:
    """About how many numbers the filter passes through."""
    ssm = system_shape(target)
    return len(target.y) * (ssm.n_states + ssm.n_series) ** 2 * (target.n_particles or 1)


def _is_small(ssm: System) -> bool:
    return ssm.n_states <= _FEW_STATES and ssm.n_series <= _FEW_SERIES


@Program
def _system(target: Target, free: Point) -> System:
    ssm, status = target.build(target.constrain(free)[0])
    observations_of(ssm, target.y, 0)  # Data of the wrong shape are refused before any work.
    return fill_on_failure(ssm, status, np.nan)


_hessian_rows, _score_rows = Program(hessian_rows), Program(score_rows)
