"""A model's steady state, from its formulas or by solving for it."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from tsjax.models.dsge import first_search, newton
from tsjax.models.dsge.equations import Levels
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.specification import Specification
from tsjax.models.dsge.static_model import StaticModel, Unknowns
from tsjax.precision import epsilon
from tsjax.status import Status, StatusCode, require

# Formulas may hold rounded numbers, which Dynare accepts to about this error.
GIVEN_TOLERANCE = 1e-5


class Anchor(NamedTuple):
    """All that a search for the steady state takes from the calibration and the guesses.

    Attributes:
        levels: Where it starts: the steady state at `params`, or for a linear model the guess.
        directions: Those that the equations determine there.
    """

    levels: Unknowns
    params: Scalars
    directions: Float[Any, "unknown unknown"]


class SteadyState:
    def __init__(self, specification: Specification) -> None:
        self._plan = plan = specification.steady_state
        self._calibration, self._unknowns = specification.params, specification.unknowns
        self._guess = np.array([plan.guess.get(name, 0.0) for name in self._unknowns])
        shock_levels = np.array([plan.guess.get(name, 0.0) for name in specification.shocks], float)
        self.model = StaticModel(plan.equations, shock_levels)

    def __setstate__(self, state: dict) -> None:
        """An earlier release pickled its anchor in another form, so that one is found again."""
        vars(self).update(state)
        if type(state.get("anchor")) is tuple:
            del self.anchor

    def solve(self, params: Scalars) -> tuple[Levels, Scalars, StatusCode]:
        """The levels, and the parameters with those that the formulas set. Pure."""
        plan, status = self._plan, jnp.int32(Status.OK)
        if self.anchor is not None:
            start, known, directions = self.anchor
        x, params = self._given(params, self._guess if plan.is_exact else start)
        if not plan.is_exact and plan.equations.is_linear:
            x = newton.solve_linear(self.model, directions, x, params)
            status = require(jnp.isfinite(x.sum()), Status.NO_STEADY_STATE)
        elif not plan.is_exact:
            values = known.take(params.names)
            x, status = newton.solve_nonlinear(self.model, directions, start, values, params)
        elif plan.is_checked:
            at_rest = self.model.at(*lax.stop_gradient((x, params)))
            errors = abs(at_rest.residuals) / jnp.fmax(jnp.minimum(at_rest.sizes, 1), at_rest.terms)
            is_solved = (errors <= max(GIVEN_TOLERANCE, epsilon(x) ** 0.6)).all()
            status = require(is_solved, Status.WRONG_STEADY_STATE)
        return self.model.levels(x), params, status

    def solve_on_host(self, params: Scalars) -> tuple[Unknowns, Scalars]:
        """The same by NumPy, to lay a model out or explain its failure. Not checked."""
        x, params = self._given(params, self._guess)
        if self.anchor is not None:
            start = x if self._plan.equations.is_linear else self.anchor.levels
            x = first_search.search(self.model, start, params)
        return x, params

    @functools.cached_property
    def anchor(self) -> Anchor | None:
        """None if formulas give the steady state."""
        if self._plan.is_exact:
            return None
        x, params = self._given(Scalars.of(self._calibration, np), self._guess)
        if not (is_linear := self._plan.equations.is_linear):
            x = first_search.search(self.model, x, params)
        with np.errstate(all="ignore"):
            directions = newton.determined_directions(self.model.at(x, params), x)
        return Anchor(self._guess if is_linear else x, params, directions)

    def _given(self, params: Scalars, guess: Unknowns) -> tuple[Unknowns, Scalars]:
        guess = params.numpy.array(guess, params.values.dtype)
        if (formulas := self._plan.formulas) is None:
            return guess, params
        values = formulas(params)
        x = Scalars(guess, self._unknowns).plus(formulas.names, values).take(self._unknowns)
        derived = np.flatnonzero(np.isin(formulas.names, self._unknowns, invert=True))
        return x, params.plus([formulas.names[i] for i in derived], values[derived])
