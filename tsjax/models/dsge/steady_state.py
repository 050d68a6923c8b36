"""A model's steady state, from its formulas or by solving for it."""

import functools
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from tsjax.models.dsge import first_search, newton
from tsjax.models.dsge.equations import Levels, Scalars, float_type
from tsjax.models.dsge.specification import Specification
from tsjax.models.dsge.static_model import StaticModel, Unknowns
from tsjax.precision import epsilon
from tsjax.status import Status, StatusCode, require

# Formulas may hold rounded numbers, which Dynare accepts to about this error.
GIVEN_TOLERANCE = 1e-5


class SteadyState:
    def __init__(self, specification: Specification) -> None:
        self._plan = plan = specification.steady_state
        self._calibration, self._unknowns = specification.params, specification.unknowns
        self._guess = np.array([plan.guess.get(name, 0.0) for name in self._unknowns])
        shock_levels = np.array([plan.guess.get(name, 0.0) for name in specification.shocks], float)
        self.model = StaticModel(plan.equations, shock_levels)

    def solve(self, params: Scalars) -> tuple[Levels, dict[str, Any], StatusCode]:
        """The levels, and the parameters with those that the formulas set. Pure."""
        x, params = self._given(params, jnp)
        plan, status = self._plan, jnp.int32(Status.OK)
        if not plan.is_exact and plan.equations.is_linear:
            x = newton.solve_linear(self.model, x, params)
            status = require(jnp.isfinite(x.sum()), Status.NO_STEADY_STATE)
        elif not plan.is_exact:
            x = newton.solve_nonlinear(self.model, jnp.array(self.anchor, x.dtype), params)
            status = self._check(x, params, epsilon(x) ** 0.6, Status.NO_STEADY_STATE)
        elif plan.is_checked:
            tolerance = max(GIVEN_TOLERANCE, epsilon(x) ** 0.6)
            status = self._check(x, params, tolerance, Status.WRONG_STEADY_STATE)
        return self.model.levels(x), params, status

    def solve_on_host(self, params: Scalars) -> tuple[Unknowns, dict[str, Any]]:
        """The same by NumPy, to lay a model out or explain its failure. Not checked."""
        x, params = self._given(params, np)
        if not self._plan.is_exact:
            start = x if self._plan.equations.is_linear else self.anchor
            x = first_search.search(self.model, start, params)
        return x, params

    @functools.cached_property
    def anchor(self) -> Unknowns:
        """Where Newton's method starts."""
        return first_search.search(self.model, *self._given(self._calibration, np))

    def _given(self, params: Scalars, numpy: ModuleType) -> tuple[Unknowns, dict[str, Any]]:
        x = numpy.array(self._guess, float_type(params, numpy))
        if (formulas := self._plan.formulas) is None:
            return x, dict(params)
        values, place = formulas(params, numpy), {name: i for i, name in enumerate(formulas.names)}
        sources = [place.pop(name, len(values) + i) for i, name in enumerate(self._unknowns)]
        derived = {name: values[i] for name, i in place.items()}
        return numpy.concatenate([values, x])[np.array(sources)], {**params, **derived}

    def _check(self, x: Unknowns, params: Scalars, tolerance: float, failure: Status) -> StatusCode:
        errors = self.model.at(*lax.stop_gradient((x, params))).errors
        return require((errors <= tolerance).all(), failure)
