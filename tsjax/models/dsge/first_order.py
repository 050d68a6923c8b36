"""From parameters to the first-order solution: steady state, slopes, stable roots."""

import copy
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tsjax.linalg import solve_quadratic
from tsjax.linalg.factors import Square
from tsjax.models.dsge.covariance import covariance_factor
from tsjax.models.dsge.equations import Levels
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.solution import DSGESolution
from tsjax.models.dsge.solver_settings import SolverSettings
from tsjax.models.dsge.specification import Specification
from tsjax.models.dsge.static_model import Unknowns
from tsjax.models.dsge.steady_state import Anchor, SteadyState
from tsjax.models.dsge.structural_form import Matrices, StructuralForm
from tsjax.programs import ByContent, unshared_copy
from tsjax.status import Status, all_finite, fill_on_failure, first_failure, require


class FirstOrder(NamedTuple):
    """The solution, and what a higher order builds on."""

    solution: DSGESolution
    levels: Levels
    params: Scalars  # with those that the steady state sets
    matrices: Matrices
    inverse: Square  # of the matrix on today's variables, once expectations are solved out


class Solver(ByContent):
    def __init__(self, specification: Specification) -> None:
        self.specification = specification
        self.form, self.steady_state = StructuralForm(specification), SteadyState(specification)

    def solve(self, params: Scalars, settings: SolverSettings) -> FirstOrder:
        """Pure: a failure is in the solution's status."""
        anchor = jax.tree.map(lambda x: jnp.array(x, params.values.dtype), self.steady_state.anchor)
        return _solve_from(self.structure, anchor, params, settings)

    @functools.cached_property
    def structure(self) -> "Solver":
        """A solver that is the same for every calibration. It needs an anchor to solve from."""
        return Solver(self.specification.without_numbers())

    def anchored(self, anchor: Anchor | None) -> "Solver":
        """A `structure` that can solve, from an anchor that may be traced."""
        solver = unshared_copy(self)
        solver.structure, solver.steady_state = self, copy.copy(self.steady_state)
        solver.steady_state.anchor = anchor
        return solver

    def _solve(self, params: Scalars, settings: SolverSettings) -> FirstOrder:
        specification, form, loglinear = self.specification, self.form, settings.loglinear
        levels, params, steady = self.steady_state.solve(params)
        matrices = form.matrices(specification.equations.linearize(levels, params)[1])
        policy, inverse, solved = solve_quadratic(
            *matrices[:3],
            forward=form.forward,
            lagged=form.lagged,
            stable_below=settings.stable_below,
        )
        impact, declared = -inverse @ matrices.shock, levels[: len(specification.variables)]
        factor, valid = covariance_factor(specification.shocks, specification.pairs, params)
        finite = require(all_finite((matrices, declared, factor)), Status.NOT_FINITE)
        status = first_failure(steady, finite, solved, valid)
        if loglinear:
            units = self._units(declared)[:, None]
            policy, impact = policy * units[np.array(form.lagged, int), 0] / units, impact / units
            status = first_failure(status, require((declared > 0).all(), Status.NOT_POSITIVE))
        steady_state, policy, impact, factor = fill_on_failure(
            (declared, policy, impact, factor), status, jnp.nan
        )
        solution = DSGESolution(
            steady_state, policy, impact, factor, status, form.lagged, loglinear
        )
        return FirstOrder(solution, levels, params, matrices, inverse)

    def matrices_on_host(self, params: Scalars, loglinear: bool = False) -> Matrices:
        """By NumPy, without compiling anything. They may be NaN, or not at a steady state."""
        return self.matrices_at(*self.steady_state.solve_on_host(params), loglinear)

    def matrices_at(self, x: Unknowns, params: Scalars, loglinear: bool) -> Matrices:
        """At these levels, and at parameters that include those which the steady state sets."""
        levels, form = self.steady_state.model.levels(x), self.form
        matrices = form.matrices(self.specification.equations.linearize(levels, params)[1])
        if not loglinear:
            return matrices
        units = self._units(x[: len(self.specification.variables)])
        lead, current, lag, shock = matrices
        return Matrices(
            lead * units[list(form.forward)], current * units, lag * units[list(form.lagged)], shock
        )

    def _units(self, declared: Any) -> Any:
        """The steady state of what each entry of x stands for, if that is a declared variable."""
        numpy: Any = np if isinstance(declared, np.ndarray) else jnp
        place = {name: i for i, name in enumerate(self.specification.variables)}
        sources = np.array([place.get(x.name, len(place)) for x in self.form.meanings])
        return numpy.append(declared, numpy.ones(1, declared.dtype))[sources]


@functools.partial(jax.jit, static_argnums=(0, 3))
def _solve_from(
    structure: Solver, anchor: Anchor | None, params: Scalars, settings: SolverSettings
) -> FirstOrder:
    """Traced once, however many programs and calibrations call it."""
    return structure.anchored(anchor)._solve(params, settings)
