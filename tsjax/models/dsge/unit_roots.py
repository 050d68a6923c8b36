"""The directions in which a model's lagged variables wander, as smooth functions of its parameters.

How many unit roots there are, and where on the circle, is a matter of structure, settled once. If p
is the least polynomial that has them, the directions are the null space of p(transition), which one
bordered system gives with its derivatives. No Schur form is needed in compiled code.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Bool, Float

from tsjax.linalg.factors import Square, invert
from tsjax.linalg.least_squares import orthonormalize
from tsjax.linalg.matrices import max_abs, unit_root_margin
from tsjax.models.dsge.first_order import Solver
from tsjax.models.dsge.roots import find_roots
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.solution import DSGESolution
from tsjax.models.dsge.tape import INDEX
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, require

Policy = Float[Any, "x lagged"]
Basis = Float[Any, "lagged root"]

# Rounding splits a repeated root by a power of machine epsilon.
_SAME_ROOT = 1e-4
# A smaller loading on a unit root, as a share of a variable's largest coefficient, is rounding.
_NO_LOADING = 1e-8


class UnitRoots(NamedTuple):
    """Their structure at one point. `seen` spans what the observed series reveal of them."""

    lagged: np.ndarray
    observed: np.ndarray
    polynomial: Float[np.ndarray, " degree+1"]
    right: Basis
    left: Basis
    seen: Float[np.ndarray, "root*series seen"]

    @classmethod
    def find(
        cls, solver: Solver, params: Scalars, loglinear: bool, observed: Sequence[int]
    ) -> "UnitRoots | None":
        """None if there are none, or if the model has no solution here."""
        lagged, rows = np.array(solver.form.lagged, INDEX), np.array(observed, INDEX)
        try:
            with np.errstate(all="ignore"):
                policy = find_roots(
                    solver.form, solver.matrices_on_host(params, loglinear)
                ).policy()
        except ValueError:  # The matrices are not finite, or QZ can't reorder the roots.
            return None
        if policy is None or not len(lagged):
            return None
        roots = _on_circle(np.linalg.eigvals(policy[lagged]), unit_root_margin(policy))
        if not len(roots):
            return None
        polynomial = _least_polynomial(policy[lagged], roots)
        left, _, right = np.linalg.svd(_evaluate(polynomial, policy[lagged], np))
        basis = right[-len(roots) :].T
        sizes = np.abs(policy[rows]).max(axis=1, keepdims=True)
        weights = np.tile(1 / np.where(sizes > 0, sizes, np.inf), (len(roots), 1))
        effects = weights * _effects(policy, lagged, rows, basis, np)
        axes, strengths, _ = np.linalg.svd(effects, full_matrices=False)
        seen = weights * axes[:, strengths > _NO_LOADING]
        return cls(lagged, rows, polynomial, basis, left[:, -len(roots) :], seen)

    def basis(self, policy: Policy) -> Checked:
        """Orthonormal directions, as Dynare takes them for its diffuse start."""
        count, null = self.right.shape[1], _evaluate(self.polynomial, policy[self.lagged], jnp)
        right, left = (jnp.array(x, policy.dtype) for x in (self.right, self.left))
        bordered = jnp.block([[null, left], [right.T, jnp.zeros((count, count), policy.dtype)]])
        found, slack = jnp.split(invert(bordered)[0][:, -count:], [len(null)])
        is_there = max_abs(slack) <= 10 * unit_root_margin(policy) * (1 + max_abs(null))
        return Checked(orthonormalize(found).basis, require(is_there, Status.UNIT_ROOT_MOVED))

    def revealed(self, policy: Policy, basis: Basis) -> Float[Array, "lagged seen"]:
        """The part of `basis` that is orthogonal to whatever never moves an observed series."""
        effects = _effects(policy, self.lagged, self.observed, basis, jnp)
        return basis @ orthonormalize(effects.T @ jnp.array(self.seen, policy.dtype)).basis


def is_clearly_stationary(solution: DSGESolution) -> bool:
    """Whether no root is near enough to the unit circle for `UnitRoots.find` to be needed."""
    roots = np.linalg.eigvals(np.asarray(solution.policy)[list(solution.lagged)])
    return bool((np.abs(roots) < 1 - 10 * _SAME_ROOT).all())


def without_unit_roots(
    solution: DSGESolution, roots: UnitRoots | None
) -> tuple[DSGESolution, Bool[Array, " x"]]:
    """A stationary solution, and the variables for which it is the same as the model's."""
    if roots is None:
        return solution, jnp.ones(len(solution.policy), bool)
    basis, status = roots.basis(solution.policy)
    is_moved = _wanders(solution.policy, basis) | (status != Status.OK)
    policy = solution.policy - solution.policy @ basis @ basis.T
    return dataclasses.replace(solution, policy=policy), ~is_moved


def _wanders(policy: Policy, basis: Basis) -> Bool[Array, " x"]:
    """Which variables a unit root moves."""
    least = max(_NO_LOADING, epsilon(policy) ** 0.6) * jnp.abs(policy).max(axis=1)
    # A variable without a past has a row of rounding.
    least += epsilon(policy) ** 0.85 * max_abs(policy)
    return jnp.abs(policy @ basis).max(axis=1) > least


def _on_circle(roots: np.ndarray, margin: float) -> np.ndarray:
    """The unit roots, each the centre of the cluster that rounding has made of it."""
    near = roots[np.abs(roots) > 1 - _SAME_ROOT]
    is_close = np.abs(near[:, None] - near) < 2 * _SAME_ROOT
    centres = is_close @ near / is_close.sum(axis=1)
    # A cluster that is off the circle on average is distinct roots, of which some may be on it.
    roots = np.where(np.abs(np.abs(centres) - 1) < 1e-9, centres, near)
    roots = roots[np.abs(roots) > 1 - margin]
    return np.where(np.abs(roots.imag) < _SAME_ROOT, np.sign(roots.real), roots / np.abs(roots))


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
