"""Why a model has no steady state or no unique stable solution, found after the fact."""

from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Float

from tsjax.models.dsge.first_order import Solver
from tsjax.models.dsge.roots import Roots, find_roots, is_singular
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.steady_state import GIVEN_TOLERANCE
from tsjax.models.dsge.structural_form import StructuralForm
from tsjax.status import Status

# Beyond this many variables and lags, QZ would keep the user waiting for an error message.
_LARGEST_PENCIL = 1000
_MOST_LISTED = 5


def explain_failure(status: Status, solver: Solver, params: Scalars) -> str:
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
                return _blanchard_kahn(status, solver, params)
    return status.advice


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
    if errors.max() < GIVEN_TOLERANCE**2:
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


def _blanchard_kahn(status: Status, solver: Solver, params: Scalars) -> str:
    form = solver.form
    if len(form.names) + len(form.lagged) > _LARGEST_PENCIL:
        return status.advice
    matrices = solver.matrices_on_host(params)
    if is_singular(form, matrices):
        return (
            "The equations don't determine the variables, because one of them repeats the others. "
            "Replace it with the equation that is missing."
        )
    try:
        return _count_roots(form, find_roots(form, matrices))
    except ValueError:  # QZ can't reorder roots that are too close.
        return status.advice


def _count_roots(form: StructuralForm, roots: Roots) -> str:
    """Set the stable roots against the lags, and name the variables involved."""
    n_lagged, n_stable = roots.past.shape
    inside, outside = roots.moduli[:n_stable][-4:], roots.moduli[n_stable:][:4]
    sides = {"largest stable": inside, "smallest unstable": outside[outside < 1e8]}
    moduli = (f"{k} {', '.join(f'{x:.6g}' for x in v)}" for k, v in sides.items() if len(v))
    count = f"Stable roots: {n_stable}, where it needs {n_lagged} ({'; '.join(moduli)})."
    basis, _ = np.linalg.qr(np.vstack([roots.past, roots.present]))
    past, present = basis[:n_lagged], basis[n_lagged:]
    if n_stable > n_lagged:
        free = present[list(form.forward)] @ scipy.linalg.null_space(past)
        names = _largest(free, [form.names[i] for i in form.forward])
        return (
            f"{Status.INDETERMINATE.advice} {count} Free to jump: {', '.join(names)}. If "
            f"{names[0]} is a stock, write its equation in {names[0]} and {names[0]}(-1), not in "
            f"{names[0]}(+1) and {names[0]}. A model file can list it in "
            "predetermined_variables instead."
        )
    uncontrolled = scipy.linalg.null_space(past.T, rcond=1e-9)
    if past.size and np.abs(past).max() < 1e-9:
        uncontrolled = np.eye(n_lagged)
    if uncontrolled.size == 0:
        return f"{Status.NO_UNIQUE_SOLUTION.advice} {count} Its equations are nearly singular."
    names = _largest(uncontrolled, [form.names[i] for i in form.lagged])
    return f"{Status.EXPLOSIVE.advice} {count} Nothing holds back: {', '.join(names)}."


def _largest(directions: Float[np.ndarray, "name direction"], names: list[str]) -> list[str]:
    """The few names that weigh most in some directions."""
    weights = np.linalg.norm(directions, axis=1)
    heaviest = np.argsort(-weights)[:_MOST_LISTED]
    return [names[i] for i in heaviest if weights[i] >= 0.1 * weights.max()]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
