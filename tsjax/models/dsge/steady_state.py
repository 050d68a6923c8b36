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
from tsjax.models.dsge.static_model import ROUNDED, StaticModel, Unknowns
from tsjax.precision import epsilon
from tsjax.status import Status, StatusCode, require


class Anchor(NamedTuple):
    """All that a search for the steady state takes from the calibration and the guesses.

    Attributes:
        levels: Where it starts: the steady state at `params`, or for a linear model the guess.
        directions: Those that the equations determine there.
        least_slope: Any scaled slope below this is a unit root's. It is zero, unless the
            calibration's numbers are rounded and leave no exact steady state.
    """

    levels: Unknowns
    params: Scalars
    directions: Float[Any, "unknown unknown"]
    least_slope: Float[Any, ""] = 0.0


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
            start, known, *determined = self.anchor
            directions = newton.Directions(*determined)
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
            is_solved = (errors <= max(ROUNDED, epsilon(x) ** 0.6)).all()
            status = require(is_solved, Status.WRONG_STEADY_STATE)
        return self.model.levels(x), params, status

    def solve_on_host(self, params: Scalars) -> tuple[Unknowns, Scalars]:
        """The same by NumPy, to lay a model out or explain its failure. Not checked."""
        x, params = self._given(params, self._guess)
        if self.anchor is not None:
            start = x if self._plan.equations.is_linear else self.anchor.levels
            x = first_search.search(self.model, start, params)
        return x, params

    def completed(
        self, declared: Float[Any, " variable"], params: Scalars
    ) -> tuple[Unknowns, Scalars]:
        """The same, at a solution's steady state, which lacks the auxiliary variables."""
        x, params = self._given(params, self._guess if self.anchor is None else self.anchor.levels)
        x = np.concatenate([declared, x[len(declared) :]])
        if self.anchor is not None and len(x) > len(declared):
            x = first_search.search(self.model, x, params)
        return np.concatenate([declared, x[len(declared) :]]), params

    @functools.cached_property
    def anchor(self) -> Anchor | None:
        """None if formulas give the steady state."""
        if self._plan.is_exact:
            return None
        x, params = self._given(Scalars.of(self._calibration, np), self._guess)
        if not (is_linear := self._plan.equations.is_linear):
            x = first_search.search(self.model, x, params)
        with np.errstate(all="ignore"):
            at_rest = self.model.at(x, params)
            is_rounded = not is_linear and first_search.is_rounded_unit_root(at_rest, x)
            directions = newton.Directions.find(at_rest, x, ROUNDED * is_rounded)
        return Anchor(self._guess if is_linear else x, params, *directions)

    def _given(self, params: Scalars, guess: Unknowns) -> tuple[Unknowns, Scalars]:
        guess = params.numpy.array(guess, params.values.dtype)
        if (formulas := self._plan.formulas) is None:
            return guess, params
        values = formulas(params)
        x = Scalars(guess, self._unknowns).plus(formulas.names, values).take(self._unknowns)
        derived = np.flatnonzero(np.isin(formulas.names, self._unknowns, invert=True))
        return x, params.plus([formulas.names[i] for i in derived], values[derived])
