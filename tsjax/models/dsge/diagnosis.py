"""Why a model has no steady state or no unique stable solution, found after the fact."""

from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Float

from tsjax.models.dsge.first_order import Solver
from tsjax.models.dsge.roots import Roots, find_dependence, find_roots
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.solution import DSGESolution
from tsjax.models.dsge.solver_settings import SolverSettings
from tsjax.models.dsge.static_model import ROUNDED
from tsjax.models.dsge.structural_form import Matrices, StructuralForm
from tsjax.status import Status

# Beyond this many variables and lags, QZ would keep the user waiting for an error message.
_LARGEST_PENCIL = 1000
_MOST_LISTED = 5


def explain_failure(
    status: Status, solver: Solver, params: Scalars, settings: SolverSettings
) -> str:
    """The status's advice, made specific where that can be done."""
    with np.errstate(all="ignore"):
        match status:
            case Status.NO_STEADY_STATE | Status.WRONG_STEADY_STATE:
                return _worst_equations(status, solver, params)
            case Status.NOT_FINITE:
                return _first_not_finite(solver, params)
            case Status.NOT_POSITIVE:
                x, _ = solver.steady_state.solve_on_host(params)
                names = [
                    n for n, v in zip(solver.specification.variables, x, strict=False) if v <= 0
                ]
                return f"{status.advice} Not positive: {_some(names)}."
            case Status.INDETERMINATE | Status.EXPLOSIVE | Status.NO_UNIQUE_SOLUTION:
                return _blanchard_kahn(status, solver, params, settings.stable_below)
    return status.advice


def neglected_drift(solver: Solver, params: Scalars, solution: DSGESolution) -> str:
    """A warning if the steady state of a unit root misses by too much for the shocks to hide."""
    anchor = solver.steady_state.anchor
    if anchor is None or anchor.directions.any(axis=0).all():
        return ""
    x, params = solver.steady_state.completed(solution.steady_state, params)
    at_rest = solver.steady_state.model.at(x, params)
    slopes = solver.matrices_at(x, params, solution.loglinear).current[: len(x)]
    noise = np.abs(slopes) @ np.linalg.norm(solution.impact @ solution.shock_factor, axis=1)
    # Least squares leaves its misses in the one combination of equations that no level can meet.
    misses, weights = np.abs(at_rest.residuals), at_rest.errors / at_rest.sizes
    if at_rest.errors.max() <= ROUNDED**2 or not weights @ misses > 0.01 * weights @ noise > 0:
        return ""
    worst = np.argmax(misses)
    return (
        f"The steady state misses {solver.specification.equations.labels[worst]} by "
        f"{at_rest.residuals[worst]:.3g}. As in Dynare that passes for rounding, but it is not "
        "small beside the shocks. If it is a drift, write the variable less its trend."
    )


def _worst_equations(status: Status, solver: Solver, params: Scalars) -> str:
    model = solver.steady_state.model
    x, derived = solver.steady_state.solve_on_host(params)
    at_rest = model.at(x, derived)
    values = derived.as_dict() | dict(zip(solver.specification.unknowns, x, strict=True))
    if undefined := [name for name, value in values.items() if not np.isfinite(value)]:
        return (
            f"The steady state's formulas give no finite real number for {_some(undefined)}. Look "
            "for a division by zero, or a logarithm or fractional power of a negative number."
        )
    if model.equations.is_linear and not np.isfinite(at_rest.jacobian).all():
        return _first_not_finite(solver, params)
    errors = np.where(np.isnan(at_rest.errors), np.inf, at_rest.errors)
    if errors.max() < ROUNDED**2:
        return (
            "Newton's method doesn't reach this steady state from that of the calibration. Give "
            "its formulas, or calibrate the model nearer to these parameters."
        )
    worst = [
        i for i in np.argsort(-errors, kind="stable") if errors[i] >= min(1e-3 * errors.max(), 1e-3)
    ]
    listed = (
        f"{model.equations.labels[i]}: {at_rest.residuals[i]:.3g}" for i in worst[:_MOST_LISTED]
    )
    return f"{status.advice} The worst residuals: {'; '.join(listed)}."


def _first_not_finite(solver: Solver, params: Scalars) -> str:
    is_finite = np.isfinite(np.hstack(solver.matrices_on_host(params))).all(axis=1)
    if is_finite.all():
        return Status.NOT_FINITE.advice
    label = solver.specification.equations.labels[np.argmin(is_finite)]
    return f"{Status.NOT_FINITE.advice} The first is in {label}."


def _blanchard_kahn(
    status: Status, solver: Solver, params: Scalars, stable_below: float | None
) -> str:
    form, labels = solver.form, solver.specification.equations.labels
    if len(form.names) + len(form.lagged) > _LARGEST_PENCIL:
        return status.advice
    matrices = solver.matrices_on_host(params)
    rows, entries = find_dependence(form, matrices)
    if len(rows):
        return _repetition([labels[i] for i in rows if i < len(labels)], _names(form, entries))
    try:
        roots = find_roots(form, matrices, stable_below)
    except ValueError:  # QZ can't reorder roots that are too close.
        return status.advice
    limit = f" Roots count as stable below qz_criterium={stable_below}." * bool(stable_below)
    return _count_roots(solver, matrices, roots) + limit


def _repetition(equations: Sequence[str], undetermined: Sequence[str]) -> str:
    opening = f"The equations don't determine {_some(undetermined)}, because"
    if len(equations) == 1:
        return (
            f"{opening} {equations[0]} has no slope in any variable at the steady state. Look for "
            "terms that cancel, or a parameter or a level that is zero."
        )
    return (
        f"{opening} one of these repeats the others: {_some(equations, 2 * _MOST_LISTED)}. Replace "
        "it with the equation that is missing."
    )


def _count_roots(solver: Solver, matrices: Matrices, roots: Roots) -> str:
    """Set the stable roots against the lags, and name the variables involved."""
    form, (n_lagged, n_stable) = solver.form, roots.past.shape
    inside, outside = roots.moduli[:n_stable][-4:], roots.moduli[n_stable:][:4]
    sides = {"largest stable": inside, "smallest unstable": outside[outside < 1e8]}
    moduli = (f"{k} {', '.join(f'{x:.6g}' for x in v)}" for k, v in sides.items() if len(v))
    count = f"Stable roots: {n_stable}, where it needs {n_lagged} ({'; '.join(moduli)})."
    basis, _ = np.linalg.qr(np.vstack([roots.past, roots.present]))
    past, present = basis[:n_lagged], basis[n_lagged:]
    if n_stable > n_lagged:
        free = present[list(form.forward)] @ scipy.linalg.null_space(past)
        advice = _timing(solver, matrices, free, n_stable - n_lagged)
        return f"{Status.INDETERMINATE.advice} {count} {advice}"
    uncontrolled = scipy.linalg.null_space(past.T, rcond=1e-9)
    if past.size and np.abs(past).max() < 1e-9:
        uncontrolled = np.eye(n_lagged)
    if uncontrolled.size == 0:
        return f"{Status.NO_UNIQUE_SOLUTION.advice} {count} Its equations are nearly singular."
    names = _largest(uncontrolled, [form.names[i] for i in form.lagged])
    return f"{Status.EXPLOSIVE.advice} {count} Nothing holds back: {', '.join(names)}."


def _timing(
    solver: Solver, matrices: Matrices, free: Float[np.ndarray, "forward direction"], excess: int
) -> str:
    """Name the variables that can jump, and first those that look dated a period too late."""
    form, labels = solver.form, solver.specification.equations.labels
    leads, weights = [form.meanings[i].name for i in form.forward], np.linalg.norm(free, axis=1)
    jumping = {name for name, x in zip(leads, weights, strict=True) if x > 1e-9 * weights.max()}
    laws = {name: row for name, row in _laws_of_motion(form, matrices).items() if name in jumping}
    suspects = list(laws)[: min(excess, _MOST_LISTED)]
    names = list(dict.fromkeys([*suspects, *_largest(free, leads)]))
    name, others = names[0], ", ".join(suspects[1:])
    place = f": see {labels[laws[name]]}" if suspects else ""
    return (
        f"Free to jump: {_some(names)}. If {name} is a stock or an exogenous process, write its "
        f"equation in {name} and {name}(-1), not in {name}(+1) and {name}{place}. A model file can "
        "list it in predetermined_variables instead."
    ) + f" The same goes for {others}." * bool(others)


def _laws_of_motion(form: StructuralForm, matrices: Matrices) -> dict[str, int]:
    """Variables that are the only one with a lead in some equation, and that equation's row.

    First come those that would die out by themselves, then those that the fewest others move.
    """
    entries = [*form.forward, *range(len(form.names)), *form.lagged]
    dates = np.repeat([1, 0, -1], [len(form.forward), len(form.names), len(form.lagged)])
    terms = [form.meanings[i].later(int(date)) for i, date in zip(entries, dates, strict=True)]
    found: list[tuple] = []
    for row, slopes in enumerate(np.hstack(matrices[:3])):
        present = {terms[i]: abs(slopes[i]) for i in np.flatnonzero(slopes)}
        led = {x.name for x in present if (x.shift or 0) > 0}
        # A carrier's equation has the same term twice.
        if len(led) != 1 or len(present) < np.count_nonzero(slopes):
            continue
        own = sorted((x.shift, size) for x, size in present.items() if x.name in led)
        is_unstable = len(own) > 1 and own[-2][1] > (1 + 1e-6) * own[-1][1]
        found.append((len(own) == 1, is_unstable, len(present) - len(own), row, *led))
    laws: dict[str, int] = {}
    for *_, row, name in sorted(found):
        laws.setdefault(name, row)
    return laws


def _names(form: StructuralForm, entries: np.ndarray) -> list[str]:
    """A carrier of a long lead or lag goes by its variable's name."""
    return list(dict.fromkeys(form.meanings[i].name for i in entries))


def _largest(directions: Float[np.ndarray, "name direction"], names: list[str]) -> list[str]:
    """The few names that weigh most in some directions."""
    weights = np.linalg.norm(directions, axis=1)
    heaviest = np.argsort(-weights)[:_MOST_LISTED]
    return [names[i] for i in heaviest if weights[i] >= 0.1 * weights.max()]


def _some(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
