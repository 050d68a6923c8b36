"""Exact zeros in place of the rounding dust in a solution, for its tables. In NumPy.

Size alone can't tell dust from a number that is truly small, such as the slope in y = 1e-20 x. So a
small entry becomes zero only if every equation then holds as well as before, relative to the terms
that it has left.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from tsjax.models.dsge.first_order import Solver
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.second_order import SecondOrderSolution
from tsjax.models.dsge.solution import DSGESolution
from tsjax.models.dsge.static_model import StaticModel, Unknowns
from tsjax.models.dsge.structural_form import Matrices, StructuralForm

# What rounding may leave of terms that cancel, as a share of them.
_DUST = 1e-12
# Only an entry under this share of the largest is examined.
_SMALL = 1e-10
# An entry that makes this share of an equation's miss is put back.
_NEEDED = 1e-6
_MOST_PASSES, _LONGEST_DELAY = 50, 200

Solution = TypeVar("Solution", DSGESolution, SecondOrderSolution)


def without_dust(
    solver: Solver, params: Scalars, solution: DSGESolution | SecondOrderSolution
) -> Any:
    """The same solution, with zeros for the entries that are only rounding."""
    if isinstance(solution, SecondOrderSolution):
        first = without_dust(solver, params, solution.first_order)
        return _swept_products(dataclasses.replace(solution, first_order=first))
    with np.errstate(all="ignore"):
        x, params = solver.steady_state.completed(solution.steady_state, params)
        if not solution.loglinear:
            guess = solver.specification.steady_state.guess
            is_given = x == [guess.get(name, 0) for name in solver.specification.unknowns]
            x = _swept_levels(solver.steady_state.model, x, is_given, params)
        matrices = solver.matrices_at(x, params, solution.loglinear)
        rules = _swept_rules(solver.form, matrices, np.hstack([solution.policy, solution.impact]))
    policy, impact = np.hsplit(rules, [len(solution.lagged)])
    declared = x[: len(solution.steady_state)]
    return with_arrays(solution, steady_state=declared, policy=policy, impact=impact)


def with_arrays(solution: Solution, **arrays: Any) -> Solution:
    """A copy with other arrays, which may be NumPy's."""
    return dataclasses.replace(solution, **arrays)


def responses(solution: DSGESolution, horizon: int) -> Float[np.ndarray, "horizon+1 x shock"]:
    """To each column of the solution's `shock_factor`. Effects that cancel leave exactly zero."""
    return np.array(list(itertools.islice(_responses(solution), horizon + 1)))


def moved_by(solution: DSGESolution) -> Bool[np.ndarray, "variable shock"]:
    """Whether a shock ever moves a variable. If so, it does within a period for each lag."""
    lagged, is_moved = list(solution.lagged), np.zeros(solution.impact.shape, bool)
    for delay, response in enumerate(itertools.islice(_responses(solution), len(lagged) + 1)):
        is_moved |= response != 0
        if (is_moved | (np.abs(solution.policy) @ is_moved[lagged] == 0)).all():
            break
        if delay == _LONGEST_DELAY:
            is_moved[:] = True
    return is_moved[: len(solution.steady_state)]


def has_second_order_part(solution: SecondOrderSolution) -> Bool[np.ndarray, " variable"]:
    """Whether a product or risk enters a variable's rule, or that of one which leads to it."""
    first = solution.first_order
    has_part = np.asarray(solution.hessian.any(axis=(1, 2)) | (solution.risk != 0))
    while (
        more := ~has_part & (first.policy[:, has_part[list(first.lagged)]] != 0).any(axis=1)
    ).any():
        has_part = has_part | more
    return has_part[: len(first.steady_state)]


def _responses(solution: DSGESolution) -> Iterator[Float[np.ndarray, "x shock"]]:
    left, right = np.asarray(solution.impact), np.asarray(solution.shock_factor)
    while True:
        with np.errstate(all="ignore"):
            response = left @ right
            response[np.abs(response) < _DUST * (np.abs(left) @ np.abs(right))] = 0
        yield response
        left, right = np.asarray(solution.policy), response[list(solution.lagged)]


def _swept(values: np.ndarray, is_dust: np.ndarray, needed: Callable) -> np.ndarray:
    """Zero the suspects, and put back those that are `needed`, until no more are."""
    is_dust = is_dust & (values != 0)
    for _ in range(_MOST_PASSES):
        swept = np.where(is_dust, 0, values + 0.0)  # The sum drops the sign of a zero.
        if not is_dust.any() or not (back := is_dust & needed(swept)).any():
            return swept
        is_dust &= ~back
    return values


def _swept_levels(
    model: StaticModel, x: Unknowns, is_given: np.ndarray, params: Scalars
) -> Unknowns:
    def needed(swept: Unknowns) -> Bool[np.ndarray, " unknown"]:
        before, after = model.at(x, params), model.at(swept, params)
        slopes = np.abs(before.jacobian)
        terms = np.minimum(before.terms, after.terms)  # Without any slope, either may be one.
        holds = np.abs(after.residuals) <= 2 * np.abs(before.residuals) + _DUST * terms
        # Zero may be another steady state, as it is for capital. Its slopes give it away.
        holds &= np.abs(after.jacobian - before.jacobian).max(axis=1) <= _NEEDED * before.sizes
        removed = slopes * np.abs(x - swept)
        return (removed > _NEEDED * removed.sum(axis=1, keepdims=True))[~holds].any(axis=0)

    return _swept(x, ~is_given & (np.abs(x) < _SMALL * np.abs(x).max(initial=1)), needed)


def _swept_rules(
    form: StructuralForm, matrices: Matrices, rules: Float[np.ndarray, "x lagged+shock"]
) -> np.ndarray:
    forward, lagged, n = list(form.forward), list(form.lagged), len(form.lagged)
    exact = [np.asarray(x) for x in (*matrices[:2], np.hstack(matrices[2:]))]
    lead, current, given = map(np.abs, exact)

    def sums(x: np.ndarray, lead: np.ndarray, current: np.ndarray, given: np.ndarray) -> np.ndarray:
        return np.abs(lead @ x[forward, :n] @ x[lagged] + current @ x + given)

    def needed(swept: np.ndarray) -> np.ndarray:
        misses, sizes = sums(swept, *exact), np.abs(rules)
        allowed = 2 * sums(rules, *exact) + _DUST * sums(np.abs(swept), lead, current, given)
        weights = np.where(misses <= allowed, 0, 1 / misses)
        effects, by_leads = current.T @ weights, lead.T @ weights
        effects[forward, :n] += by_leads @ sizes[lagged].T
        effects[lagged] += sizes[forward, :n].T @ by_leads
        return ~(sizes * effects <= _NEEDED)

    return _swept(rules, np.abs(rules) < _SMALL * np.abs(rules).max(initial=0), needed)


def _swept_products(solution: SecondOrderSolution) -> SecondOrderSolution:
    """These are dust if they are so beside both their own row and the strongest product of all.

    The latter is judged in units of each variable's response to unit shocks.
    """
    first, hessian, risk = solution.first_order, np.abs(solution.hessian), np.abs(solution.risk)
    to_units = with_arrays(first, shock_factor=np.eye(first.impact.shape[1]))
    reach = np.abs(responses(to_units, len(first.lagged))).max(axis=(0, 2), initial=0)
    units = np.where(reach > 0, reach, 1)
    factors = np.concatenate([units[list(first.lagged)], np.ones(first.impact.shape[1])])
    strengths = hessian * np.outer(factors, factors) / units[:, None, None]
    rows = np.hstack([first.policy, first.impact, hessian.reshape(len(risk), -1)])
    least, least_in_row = (
        _DUST / 10 * x for x in (strengths.max(initial=0), np.abs(rows).max(axis=1, initial=0))
    )
    variance = np.square(first.shock_factor).sum()
    is_dust = (strengths <= least) & (hessian <= least_in_row[:, None, None])
    is_riskless = (risk <= least * variance * units) & (risk <= least_in_row * variance)
    return with_arrays(
        solution,
        hessian=np.where(is_dust, 0, solution.hessian),
        risk=np.where(is_riskless, 0, solution.risk),
    )
