"""The directions in which a model's lagged variables wander, as smooth functions of its parameters.

How many unit roots there are, and where on the circle, is a matter of structure, settled once. If p
is the least polynomial that has them, the directions are the null space of p(transition), which one
bordered system gives with its derivatives. No Schur form is needed in compiled code.

A `qz_criterium` widens the circle to a band, and the roots in that band are treated alike.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Bool, Float

from tsjax.errors import ModelError
from tsjax.linalg.factors import Square, invert
from tsjax.linalg.least_squares import orthonormalize
from tsjax.linalg.matrices import max_abs, unit_root_margin
from tsjax.models.dsge.first_order import Solver
from tsjax.models.dsge.roots import find_roots
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.solution import DSGESolution
from tsjax.models.dsge.solver_settings import SolverSettings
from tsjax.models.dsge.tape import INDEX
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, require

Policy = Float[Any, "x lagged"]
Basis = Float[Any, "lagged root"]

# Rounding splits a repeated root by a power of machine epsilon.
_SAME_ROOT = 1e-4
# A smaller loading on a unit root, as a share of a variable's largest coefficient, is rounding.
NO_LOADING = 1e-8


class UnitRoots(NamedTuple):
    """Their structure at one point.

    Attributes:
        seen: Spans what the observed series reveal of them.
        growth: The geometric mean of the moduli of those that are revealed.
    """

    lagged: np.ndarray
    observed: np.ndarray
    polynomial: Float[np.ndarray, " degree+1"]
    right: Basis
    left: Basis
    seen: Float[np.ndarray, "root*series seen"]
    growth: Float[np.ndarray, ""] | None = None  # None if they are on the circle

    @classmethod
    def find(
        cls, solver: Solver, params: Scalars, settings: SolverSettings, observed: Sequence[int]
    ) -> "UnitRoots | None":
        """None if there are none, or if the model has no solution here."""
        lagged, rows = np.array(solver.form.lagged, INDEX), np.array(observed, INDEX)
        try:
            with np.errstate(all="ignore"):
                matrices = solver.matrices_on_host(params, settings.loglinear)
                policy = find_roots(solver.form, matrices, settings.stable_below).policy()
        except ValueError:  # The matrices are not finite, or QZ can't reorder the roots.
            return None
        if policy is None or not len(lagged):
            return None
        roots = _unit_roots(np.linalg.eigvals(policy[lagged]), settings.stationary_below)
        if not len(roots):
            return None
        polynomial = _least_polynomial(policy[lagged], roots)
        left, gaps, right = np.linalg.svd(_evaluate(polynomial, policy[lagged], np))
        basis = right[-len(roots) :].T
        sizes = np.abs(policy[rows]).max(axis=1, keepdims=True)
        weights = np.tile(1 / np.where(sizes > 0, sizes, np.inf), (len(roots), 1))
        effects = weights * _effects(policy, lagged, rows, basis, np)
        axes, strengths, _ = np.linalg.svd(effects, full_matrices=False)
        seen = weights * axes[:, strengths > NO_LOADING]
        found = cls(lagged, rows, polynomial, basis, left[:, -len(roots) :], seen)
        if np.allclose(np.abs(roots), 1, rtol=0, atol=1e-12):
            return found
        if (gaps[: -len(roots)] < 1e-9 * max(gaps[0], 1)).any():
            raise ModelError(
                f"With qz_criterium={settings.stable_below}, {len(roots)} roots start diffuse, and "
                "rounding mixes them with the others. Bring it nearer to 1."
            )
        revealed = basis @ np.linalg.qr(effects.T @ seen)[0]
        volume = np.abs(np.linalg.det(revealed.T @ policy[lagged] @ revealed))
        return found._replace(growth=np.array(volume ** (1 / max(seen.shape[1], 1))))

    def are_like(self, other: "UnitRoots | None") -> bool:
        """Whether they are as many, and in the same places if those are off the circle."""
        if other is None or other.right.shape != self.right.shape:
            return False
        return (self.growth is None and other.growth is None) or (
            other.polynomial.shape == self.polynomial.shape
            and np.allclose(other.polynomial, self.polynomial, rtol=0, atol=1e-9)
        )

    def basis(self, policy: Policy) -> Checked:
        """Orthonormal directions, as Dynare takes them for its diffuse start."""
        count, null = self.right.shape[1], _evaluate(self.polynomial, policy[self.lagged], jnp)
        right, left = (jnp.array(x, policy.dtype) for x in (self.right, self.left))
        bordered = jnp.block([[null, left], [right.T, jnp.zeros((count, count), policy.dtype)]])
        found, slack = jnp.split(invert(bordered)[0][:, -count:], [len(null)])
        is_there = max_abs(slack) <= 10 * unit_root_margin(policy) * (1 + max_abs(null))
        return Checked(orthonormalize(found).basis, require(is_there, Status.UNIT_ROOT_MOVED))

    def revealed(self, policy: Policy, basis: Basis) -> Float[Array, "lagged seen"]:
        """The part of `basis` that is orthogonal to whatever never moves an observed series.

        It has unit volume a period later, which is where Dynare normalises it.
        """
        effects = _effects(policy, self.lagged, self.observed, basis, jnp)
        part = basis @ orthonormalize(effects.T @ jnp.array(self.seen, policy.dtype)).basis
        return part if self.growth is None else part / jnp.array(self.growth, policy.dtype)


def wandering_directions(solution: DSGESolution, stationary_below: float | None) -> Basis:
    """An orthonormal basis for the unit roots of one solution in NumPy arrays; it may be empty."""
    transition = solution.policy[list(solution.lagged)]
    roots = np.linalg.eigvals(transition)
    count = len(_unit_roots(roots, stationary_below))
    if count in (0, len(roots)):  # The Schur form takes SciPy, which is slow to import.
        return np.eye(len(roots), count)
    between = np.sort(np.abs(roots))[::-1][count - 1 : count + 1].mean()
    _, vectors, count = scipy.linalg.schur(transition, sort=lambda x, y: np.hypot(x, y) > between)
    return vectors[:, :count]


def without_unit_roots(
    solution: DSGESolution, roots: UnitRoots | None
) -> tuple[DSGESolution, Bool[Array, " x"]]:
    """A stationary solution, and the variables for which it is the same as the model's."""
    if roots is None:
        return solution, jnp.ones(len(solution.policy), bool)
    basis, status = roots.basis(solution.policy)
    stationary, exists = without_directions(solution, basis)
    return stationary, exists & (status == Status.OK)


def without_directions(
    solution: DSGESolution, basis: Basis
) -> tuple[DSGESolution, Bool[Array, " x"]]:
    """The same, given the directions of the unit roots."""
    if not basis.size:
        return without_unit_roots(solution, None)
    policy = solution.policy - solution.policy @ basis @ basis.T
    return dataclasses.replace(solution, policy=policy), ~_wanders(solution.policy, basis)


def _wanders(policy: Policy, basis: Basis) -> Bool[Array, " x"]:
    """Which variables a unit root moves."""
    least = max(NO_LOADING, epsilon(policy) ** 0.6) * jnp.abs(policy).max(axis=1)
    # A variable without a past has a row of rounding.
    least += epsilon(policy) ** 0.85 * max_abs(policy)
    return jnp.abs(policy @ basis).max(axis=1) > least


def _unit_roots(roots: np.ndarray, stationary_below: float | None) -> np.ndarray:
    """Each one on the circle is the centre of the cluster that rounding has made of it."""
    margin = unit_root_margin(roots.real)
    least = 1 - margin if stationary_below is None else stationary_below
    near = roots[np.abs(roots) > least - _SAME_ROOT]
    is_close = np.abs(near[:, None] - near) < 2 * _SAME_ROOT
    centres = is_close @ near / is_close.sum(axis=1)
    # A cluster that is off the circle on average is distinct roots, of which some may be on it.
    roots = np.where(np.abs(np.abs(centres) - 1) < 1e-9, centres, near)
    roots = roots[np.abs(roots) > max(least, 0)]
    exact = np.where(np.abs(roots.imag) < _SAME_ROOT, np.sign(roots.real), roots / np.abs(roots))
    return np.where(np.abs(np.abs(roots) - 1) <= 2 * margin, exact, roots)


def _least_polynomial(transition: Float[np.ndarray, "n n"], roots: np.ndarray) -> np.ndarray:
    """Each distinct root as often as its longest chain of integration."""
    factors: list[complex] = []
    for root in roots:
        if np.isclose(factors, root, atol=1e-7).any():
            continue
        count, shifted = (
            np.isclose(roots, root, atol=1e-7).sum(),
            transition - root * np.eye(len(transition)),
        )
        power = np.eye(len(transition))
        for _ in range(count):
            factors, power = [*factors, root], power @ shifted
            if scipy.linalg.svdvals(power)[-count] <= 1e-6 * max(1, np.abs(power).max()):
                break
    return np.poly(factors).real


def _evaluate(polynomial: np.ndarray, matrix: Float[Any, "n n"], numpy: Any) -> Square:
    identity = numpy.eye(len(matrix), dtype=matrix.dtype)
    value = identity
    for coefficient in numpy.array(polynomial[1:], matrix.dtype):
        value = value @ matrix + coefficient * identity
    return value


def _effects(policy: Policy, lagged: np.ndarray, rows: np.ndarray, basis: Basis, numpy: Any) -> Any:
    """Of each direction on the observed series, over as many periods as there are directions."""
    effects = []
    for _ in range(basis.shape[1]):
        effects.append(policy[rows] @ basis)
        basis = policy[lagged] @ basis
    return numpy.vstack(effects)
