"""The DSGE model family."""

import functools
import os
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp

from tsjax.errors import ModelError
from tsjax.models.dsge.diagnosis import explain_failure
from tsjax.models.dsge.mod import read_mod
from tsjax.models.dsge.solution import DSGESolution, observe, solve
from tsjax.models.dsge.specification import Specification, stderr_name
from tsjax.models.dsge.structural_form import StructuralForm
from tsjax.models.model import Model, Params, Vector
from tsjax.statespace import StateSpace
from tsjax.status import Status, StatusCode


class DSGE(Model):
    """A linear rational-expectations model. Make one with `DSGE.from_mod`.

    The standard deviation of a shock, or of an observable's measurement error, is the parameter
    "stderr_<name>".

    Attributes:
        variables, shocks, observables: The declared names, in declared order.
        lags: What each column of a solution's `policy` multiplies, such as "k(-1)".
    """

    def __init__(self, specification: Specification) -> None:
        if not isinstance(specification, Specification):
            raise ModelError("To read a model file, call ts.DSGE.from_mod(path).")
        super().__init__(
            self.state_space,
            specification.params,
            priors=specification.priors,
            constraints=specification.constraints,
            observables=specification.observables,
            start=specification.start,
        )
        self.variables, self.shocks = specification.variables, specification.shocks
        self._form = StructuralForm(specification)
        self.lags = self._form.lag_labels

    @classmethod
    def from_mod(cls, path: str | os.PathLike[str]) -> Self:
        """Read a Dynare model file. No text in it is ever executed."""
        return cls(read_mod(path))

    def solve(self, params: Params) -> DSGESolution:
        """The first-order solution. Pure, like `loglik`: a failure is in its `status`."""
        return self._compiled_solve(self._pack(params))

    def _solve(self, vector: Vector) -> DSGESolution:
        matrices = self._form.matrices(self._unpack(vector), vector.dtype)
        return solve(self._form, matrices, self._stds(vector, self.shocks), len(self.variables))

    def _system(self, vector: Vector) -> tuple[StateSpace, StatusCode]:
        if not self.observables:
            raise ModelError("The model observes nothing. List its observed variables in `varobs`.")
        solution = self._compiled_solve(vector)
        observed = [self.variables.index(name) for name in self.observables]
        obs_cov = jnp.diag(self._stds(vector, self.observables) ** 2)
        return observe(solution, observed, solution.shock_std, obs_cov), solution.status

    def _check_system(self, vector: Vector) -> None:
        if status := Status(int(self._compiled_solve(vector).status)):
            matrices = self._form.matrices(self._unpack(vector), vector.dtype)
            raise ModelError(explain_failure(status, self._form, matrices))

    @functools.cached_property
    def _compiled_solve(self) -> Callable[[Vector], DSGESolution]:
        return jax.jit(self._solve)

    def _stds(self, vector: Vector, names: tuple[str, ...]) -> Vector:
        params = self._unpack(vector)
        return jnp.array([params.get(stderr_name(name), 0) for name in names], vector.dtype)
