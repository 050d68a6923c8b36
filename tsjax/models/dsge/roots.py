"""A model's roots by SciPy's QZ, outside compiled code: for unit roots, and for failures."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Complex, Float

from tsjax.linalg.matrices import unit_root_margin
from tsjax.models.dsge.structural_form import Matrices, StructuralForm


class Roots(NamedTuple):
    """`past` and `present` span the stable paths, in x[t-1][lagged] and in x[t]."""

    moduli: Float[np.ndarray, " root"]  # ascending; infinite for each static equation
    past: Float[np.ndarray, "lagged stable"]
    present: Float[np.ndarray, "x stable"]
    is_regular: bool

    def policy(self) -> Float[np.ndarray, "x lagged"] | None:
        """The unique stable solution, if there is one."""
        if not self.is_regular or self.past.shape[0] != self.past.shape[1]:
            return None
        if self.past.size and np.linalg.cond(self.past) > 1e13:
            return None
        return np.linalg.solve(self.past.T, self.present.T).T


def find_roots(form: StructuralForm, matrices: Matrices, stable_below: float | None) -> Roots:
    today, tomorrow = _pencil(form, matrices)
    units = 1 / _largest(np.vstack([today, tomorrow]), axis=0)
    limit, n_lagged = stable_below or 1 + unit_root_margin(matrices.current), len(form.lagged)

    def is_stable(alpha: Complex[np.ndarray, " root"], beta: np.ndarray) -> np.ndarray:
        return np.abs(alpha) < limit * np.abs(beta)

    *_, alpha, beta, _, z = scipy.linalg.ordqz(today * units, tomorrow * units, sort=is_stable)
    paths = units.T * z[:, : is_stable(alpha, beta).sum()]
    with np.errstate(divide="ignore", invalid="ignore"):
        moduli = np.sort(np.abs(alpha) / np.abs(beta))
    is_regular = bool((np.maximum(np.abs(alpha), np.abs(beta)) > 1e-13).all())
    return Roots(moduli, paths[:n_lagged], paths[n_lagged:], is_regular)


def find_dependence(form: StructuralForm, matrices: Matrices) -> tuple[np.ndarray, np.ndarray]:
    """The equations that repeat each other, and the entries of x that they leave undetermined.

    Then every number is a root, which QZ itself can't be trusted to show.
    """
    generic, z = np.array(matrices.current, complex), 0.6180339 * np.exp(1j)
    generic[:, list(form.forward)] += z * matrices.lead
    generic[:, list(form.lagged)] += matrices.lag / z
    generic /= _largest(generic, axis=1)
    left, strengths, right = np.linalg.svd(generic / _largest(generic, axis=0))
    is_null = strengths <= 1e-15 * len(generic) * strengths[0]
    equations, entries = (np.linalg.norm(x[:, is_null], axis=1) > 1e-7 for x in (left, right.T))
    return np.flatnonzero(equations), np.flatnonzero(entries)


def _pencil(form: StructuralForm, matrices: Matrices) -> tuple[np.ndarray, np.ndarray]:
    """tomorrow @ w[t+1] = today @ w[t], for w[t] = (x[t-1][lagged], x[t])."""
    identity, n_lagged = np.eye(len(form.names)), len(form.lagged)
    equations = -np.hstack([matrices.lag, matrices.current])
    lead = np.asarray(matrices.lead) @ identity[list(form.forward)]
    carry = np.hstack([np.zeros((n_lagged, n_lagged)), identity[list(form.lagged)]])
    today, tomorrow = np.vstack([carry, equations]), np.zeros((n_lagged + len(lead),) * 2)
    tomorrow[:n_lagged, :n_lagged], tomorrow[n_lagged:, n_lagged:] = np.eye(n_lagged), lead
    sizes = _largest(np.hstack([today, tomorrow]), axis=1)
    return today / sizes, tomorrow / sizes


def _largest(matrix: np.ndarray, axis: int) -> np.ndarray:
    sizes = np.abs(matrix).max(axis=axis, keepdims=True)
    return np.where(sizes > 0, sizes, 1)
