"""Why a model has no unique stable solution, found after the fact with SciPy's QZ."""

import numpy as np
import scipy.linalg
from jaxtyping import Float

from tsjax.linalg.matrices import unit_root_margin
from tsjax.models.dsge.structural_form import Matrices, StructuralForm
from tsjax.status import Status

# Beyond this many variables and lags, QZ would keep the user waiting for an error message.
_LARGEST_PENCIL = 500


def explain_failure(status: Status, form: StructuralForm, matrices: Matrices) -> str:
    """The status's advice, made specific where that can be done."""
    if status == Status.NOT_FINITE:
        equation = np.argmin(np.isfinite(np.hstack(matrices)).all(axis=1)) + 1
        return f"{status.advice} The first is in equation {equation}."
    if status == Status.NO_STEADY_STATE or len(form.names) + len(form.lagged) > _LARGEST_PENCIL:
        return status.advice
    return _count_roots(form, matrices)


def _count_roots(form: StructuralForm, matrices: Matrices) -> str:
    """Set the stable roots against the lags, and name the variables involved."""
    n_lagged, margin = len(form.lagged), 1 + unit_root_margin(matrices.current)
    today, tomorrow = _pencil(form, matrices)
    if np.linalg.matrix_rank(today - 0.6180339 * np.exp(1j) * tomorrow) < len(today):
        return (
            "The equations don't determine the variables, because one of them repeats the others. "
            "Replace it with the equation that is missing."
        )

    def stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return np.abs(alpha) <= margin * np.abs(beta)

    *_, alpha, beta, _, z = scipy.linalg.ordqz(today, tomorrow, sort=stable, output="complex")
    n_stable = int(stable(alpha, beta).sum())
    count = f"Stable roots: {n_stable}, where it needs {n_lagged}."
    past, present = z[:n_lagged, :n_stable], z[n_lagged:, :n_stable]
    if n_stable > n_lagged:
        free = present[list(form.forward)] @ scipy.linalg.null_space(past)
        names = _largest(free, [form.names[i] for i in form.forward])
        return (
            f"{Status.INDETERMINATE.advice} {count} Free to jump: {', '.join(names)}. If "
            f"{names[0]} is a stock, write its equation in {names[0]} and {names[0]}(-1), not in "
            f"{names[0]}(+1) and {names[0]}."
        )
    uncontrolled = scipy.linalg.null_space(past.conj().T, rcond=1e-9)
    if past.size and np.abs(past).max() < 1e-9:
        uncontrolled = np.eye(n_lagged)
    if uncontrolled.size == 0:
        return f"{Status.NO_UNIQUE_SOLUTION.advice} {count} Its equations are nearly singular."
    names = _largest(uncontrolled, [form.names[i] for i in form.lagged])
    return f"{Status.EXPLOSIVE.advice} {count} Nothing holds back: {', '.join(names)}."


def _pencil(form: StructuralForm, matrices: Matrices) -> tuple[np.ndarray, np.ndarray]:
    """tomorrow @ w[t+1] = today @ w[t], for w[t] = (x[t-1][lagged], x[t])."""
    identity, n_lagged = np.eye(len(form.names)), len(form.lagged)
    equations = -np.hstack([matrices.lag, matrices.current])
    lead = np.asarray(matrices.lead) @ identity[list(form.forward)]
    carry = np.hstack([np.zeros((n_lagged, n_lagged)), identity[list(form.lagged)]])
    today, tomorrow = np.vstack([carry, equations]), scipy.linalg.block_diag(np.eye(n_lagged), lead)
    sizes = np.abs(np.hstack([today, tomorrow])).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    return today / sizes, tomorrow / sizes


def _largest(directions: Float[np.ndarray, "name direction"], names: list[str]) -> list[str]:
    """The few names that weigh most in some directions."""
    weights = np.linalg.norm(directions, axis=1)
    return [names[i] for i in np.argsort(-weights)[:5] if weights[i] >= 0.1 * weights.max()]
