"""The Beveridge-Nelson (1981) decomposition of a linear system. For concrete values only.

The trend is the distant forecast, less the drift on the way there. So for a level it is the part of
the filtered state along the unit root. For a growth rate, the cycle is minus all the growth above
its mean that is still to come.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float

from tsjax.errors import ModelError
from tsjax.statespace import StateSpace

Parts = Float[np.ndarray, "time series"]

# Rounding splits a repeated root by about this much.
_MARGIN = 2e-5


class Decomposition(NamedTuple):
    trend: Parts
    cycle: Parts
    seasonal: Parts | None  # along unit roots other than one


def beveridge_nelson(
    ssm: StateSpace,
    y: Parts,
    filtered: Float[np.ndarray, "time state"],
    differenced: Bool[np.ndarray, " series"],
) -> Decomposition:
    transition, design = np.asarray(ssm.transition), np.asarray(ssm.design)
    if np.abs(np.linalg.eigvals(transition)).max(initial=0) > 1 + _MARGIN:
        raise ModelError("The model is explosive, so its forecasts have no trend. Fit differences.")
    stable = _projector(transition, lambda root: abs(root) < 1 - _MARGIN)
    trending = _projector(transition, lambda root: abs(root - 1) <= _MARGIN)
    cycling = np.eye(len(transition)) - stable - trending

    def moves(projector: np.ndarray) -> Bool[np.ndarray, " series"]:
        return np.abs(design @ projector).max(axis=1) > 1e-7 * np.abs(design).max(axis=1)

    if (differenced & (moves(trending) | moves(cycling))).any():
        raise ModelError(
            "A series in differenced= has a unit root, so it is a level. Leave it out."
        )
    if not (differenced | moves(trending)).any():
        raise ModelError(
            "No series has a unit root, so each trend is just its mean. If they are growth rates, "
            "pass differenced=True."
        )
    onward, drives = (
        transition @ stable,
        np.broadcast_to(ssm.state_intercept, filtered.shape) @ stable.T,
    )
    total = np.linalg.inv(np.eye(len(onward)) - onward)
    means = [total @ drives[0]]
    for drive in drives[1:]:
        means.append(onward @ means[-1] + drive)
    passing = filtered @ stable.T - means
    signal = np.asarray(ssm.obs_intercept) + filtered @ design.T
    filled, seasonal = np.where(np.isnan(y), signal, y), filtered @ (design @ cycling).T
    cycle = np.where(
        differenced, -passing @ (design @ onward @ total).T, filled - signal + passing @ design.T
    )
    levels = np.where(differenced, np.cumsum(filled, axis=0), filled)
    return Decomposition(
        levels - cycle - seasonal, cycle, seasonal if moves(cycling).any() else None
    )


def _projector(matrix: np.ndarray, is_chosen: Callable[[complex], bool]) -> np.ndarray:
    """Onto the invariant subspace of the chosen roots, along that of the others."""
    upper, basis, count = scipy.linalg.schur(matrix.astype(complex), sort=is_chosen)
    own, rest = slice(count), slice(count, None)
    rows = np.eye(count, len(matrix), dtype=complex)
    if 0 < count < len(matrix):
        rows[:, rest] = scipy.linalg.solve_sylvester(
            upper[own, own], -upper[rest, rest], upper[own, rest]
        )
    return (basis[:, own] @ rows @ basis.conj().T).real
