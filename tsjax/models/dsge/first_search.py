"""The steady state at the calibration, from rough guesses, by SciPy's trust-region method.

This runs once, outside compiled code, so it can try one thing after another. Newton's method then
starts from its answer for all other parameters.
"""

import contextlib
import graphlib
from collections.abc import Callable, Iterator

import numpy as np
import scipy
from jaxtyping import Bool

from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.static_model import ROUNDED, AtRest, StaticModel, Unknowns

_TOLERANCE = 1e-11
_MAX_EVALUATIONS, _SCATTERED_STARTS = 300, 8
# Past this many unknowns a step costs so much that only the guess itself is tried.
_LARGE = 500

Evaluate = Callable[[Unknowns], AtRest]
Block = tuple[np.ndarray, np.ndarray]  # equations, and the unknowns that they determine


def search(model: StaticModel, guess: Unknowns, params: Scalars) -> Unknowns:
    """The first solution found, which may be a rounded unit root's; or else the nearest point."""

    def evaluate(x: Unknowns) -> AtRest:
        return model.at(x, params)

    def error(x: Unknowns) -> float:
        # With an infinite slope, as at zero capital, a solution is of no use.
        now = evaluate(x)
        return (
            float(now.errors.max())
            if np.isfinite(now.jacobian.sum() + now.errors.sum())
            else np.inf
        )

    with np.errstate(all="ignore"):
        if error(guess) <= _TOLERANCE:
            return guess
        if error(near := _polish(evaluate, guess, ROUNDED)) <= _TOLERANCE:
            return near
        if is_rounded_unit_root(evaluate(near), near):
            whole = (np.arange(len(guess)),) * 2
            exact = _polish(evaluate, _descend(evaluate, near, whole, True))
            return (
                exact if error(exact) <= _TOLERANCE and _improves(evaluate, near, exact) else near
            )
        best, rounded = guess, None
        for end in _attempts(evaluate, model.incidence, guess):
            best = min(best, end, key=error)
            if error(end) <= _TOLERANCE:
                if rounded is None or _improves(evaluate, rounded, end):
                    return end
            elif rounded is None and is_rounded_unit_root(evaluate(end), end):
                rounded = end
    return best if rounded is None else rounded


def is_rounded_unit_root(at: AtRest, x: Unknowns) -> bool:
    """Whether `x` misses by no more than rounded numbers would, and some level is all but open."""
    if not (np.isfinite(at.jacobian.sum()) and at.is_within_rounding(at.residuals)):
        return False
    return bool(at.errors.max() > _TOLERANCE and _leave_open(at, x).any())


def _leave_open(at: AtRest, x: Unknowns) -> Bool[np.ndarray, " equation"]:
    """The equations of which some combination has all but no slope."""
    axes, strengths, _ = np.linalg.svd(at.jacobian * np.maximum(np.abs(x), 1) / at.sizes[:, None])
    return np.linalg.norm(axes[:, strengths < ROUNDED], axis=1) > 1e-4


def _improves(evaluate: Evaluate, near: Unknowns, solution: Unknowns) -> bool:
    """Whether a point that passes for exact removes a miss, and doesn't just hide it.

    An open level hides it by growing huge. In p = p(-1) * pi / 1.00333 it does so by going to zero,
    where the equation has no terms left, and nothing moves p.
    """
    rounded, exact = evaluate(near), evaluate(solution)
    loses_slope = (np.abs(exact.jacobian) < 1e-3 * np.abs(rounded.jacobian)).any(axis=1)
    vanishes = loses_slope & (exact.terms < 1e-3 * rounded.terms)
    rows = _leave_open(rounded, near)
    before, after = (np.abs(at.residuals[rows]).max() for at in (rounded, exact))
    return bool(after <= before / 10 and not vanishes[rows].any())


def _attempts(evaluate: Evaluate, incidence: np.ndarray, guess: Unknowns) -> Iterator[Unknowns]:
    # Near a solution, this alone keeps the levels that a unit root leaves open at their guesses.
    yield _polish(evaluate, guess)
    whole = [(np.arange(len(guess)),) * 2]
    plans = [blocks, whole] if len(blocks := _triangular_blocks(incidence)) > 1 else [whole]
    for start in _starts(guess):
        for is_scaled in (False, True):
            for plan in plans:
                x = start
                for block in plan:
                    x = _descend(evaluate, x, block, is_scaled)
                yield _polish(evaluate, x)


def _starts(guess: Unknowns) -> Iterator[Unknowns]:
    """A zero is often no guess at all, and outside the domain of a logarithm."""
    yield guess
    if (is_blank := guess == 0).any():
        yield from (np.where(is_blank, value, guess) for value in (0.5, 0.9, 0.1))
    random = np.random.default_rng(0)
    for _ in range(_SCATTERED_STARTS * (len(guess) <= _LARGE)):
        yield np.where(is_blank, 0.5, guess) * np.exp(random.normal(0, 0.7, len(guess)))
    if is_blank.any() and len(guess) <= _LARGE:
        yield from (np.where(is_blank, value, guess) for value in (30, 1e3, 1e5))


def _triangular_blocks(incidence: np.ndarray) -> list[Block]:
    """Blocks that can be solved in turn; none if the equations can't each have an unknown."""
    partners = scipy.sparse.csgraph.maximum_bipartite_matching(
        scipy.sparse.csr_array(incidence), "column"
    )
    if (partners < 0).any():
        return []
    needs = incidence[:, partners]
    count, owners = scipy.sparse.csgraph.connected_components(
        scipy.sparse.csr_array(needs), connection="strong"
    )
    earlier = {i: set(owners[needs[owners == i].any(axis=0)].tolist()) - {i} for i in range(count)}
    members = (
        np.flatnonzero(owners == i) for i in graphlib.TopologicalSorter(earlier).static_order()
    )
    return [(rows, partners[rows]) for rows in members]


def _descend(evaluate: Evaluate, x: Unknowns, block: Block, is_scaled: bool) -> Unknowns:
    """Least squares over one block, in the units given or else relative to the start."""
    (rows, columns), first, x = block, evaluate(x), x.copy()
    if (first.errors[rows] <= _TOLERANCE).all():
        return x
    weights = 1 / first.sizes[rows] if is_scaled else np.ones(len(rows))
    origin = x[columns]
    units = np.maximum(np.abs(origin), 0.1) if is_scaled else np.ones(len(rows))

    def at(step: Unknowns) -> AtRest:
        x[columns] = origin + units * step
        return evaluate(x)

    step = np.zeros(len(rows))
    with contextlib.suppress(ValueError):  # The start, or a slope, is not finite.
        step = scipy.optimize.least_squares(
            lambda step: weights * at(step).residuals[rows],
            step,
            lambda step: weights[:, None] * at(step).jacobian[np.ix_(rows, columns)] * units,
            ftol=1e-10,
            xtol=1e-13,
            gtol=None,
            max_nfev=_MAX_EVALUATIONS,
        ).x
    x[columns] = origin + units * step
    return x


def _polish(evaluate: Evaluate, x: Unknowns, least_slope: float = 1e-12) -> Unknowns:
    """Whole Newton steps of least length, for as long as they plainly converge.

    They leave out the directions whose scaled slope is a smaller share of the steepest.
    """
    now = evaluate(x)
    for _ in range(8):
        if not np.isfinite(now.jacobian.sum() + now.residuals.sum()):
            break
        units = np.maximum(np.abs(x), 1)
        scaled = now.jacobian * units / now.sizes[:, None]
        trial = x - units * np.linalg.lstsq(scaled, now.residuals / now.sizes, least_slope)[0]
        if not (following := evaluate(trial)).errors.max() < now.errors.max() / 4:
            break
        x, now = trial, following
    return x
