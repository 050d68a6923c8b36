"""The DSGE model family."""

import functools
import os
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.errors import ModelError
from tsjax.models.dsge.diagnosis import explain_failure
from tsjax.models.dsge.mod import read_mod
from tsjax.models.dsge.solution import DSGESolution, observe, solve
from tsjax.models.dsge.specification import Specification, stderr_name
from tsjax.models.dsge.structural_form import StructuralForm
from tsjax.models.model import Model, Regressors
from tsjax.models.parameters import Params, Vector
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
        self.variables, self._form = specification.variables, StructuralForm(specification)
        self.lags = self._form.lag_labels
        super().__init__(
            self._observe,
            specification.params,
            priors=specification.priors,
            constraints=specification.constraints,
            fixed=[name for name in specification.params if name not in specification.start],
            start=specification.start,
            observables=specification.observables,
            states=specification.variables,
            shocks=specification.shocks,
        )

    @classmethod
    def from_mod(cls, path: str | os.PathLike[str]) -> Self:
        """Read a Dynare model file. No text in it is ever executed."""
        return cls(read_mod(path))

    def solve(self, params: Params) -> DSGESolution:
        """The first-order solution. Pure, like `loglik`: a failure is in its `status`."""
        return self._compiled_solve(self._parameters.pack(params))

    def _full_system(self, params: dict[str, Array], x: Regressors) -> StateSpace:
        """The system whose states are the declared variables in levels, then auxiliary ones."""
        ssm = self.solve(params).state_space()
        rows = np.array([self.variables.index(name) for name in self.observables], int)
        return ssm.replace(design=ssm.design[rows], obs_intercept=None, obs_cov=self._noise(params))

    def _solve(self, vector: Vector) -> DSGESolution:
        params = self._parameters.unpack(vector)
        matrices = self._form.matrices(params, vector.dtype)
        return solve(self._form, matrices, _stds(params, self.shocks), len(self.variables))

    def _observe(self, params: dict[str, Array]) -> tuple[StateSpace, StatusCode]:
        if not self.observables:
            raise ModelError("The model observes nothing. List its observed variables in `varobs`.")
        solution = self.solve(params)
        observed = [self.variables.index(name) for name in self.observables]
        return observe(solution, observed, self._noise(params)), solution.status

    def _noise(self, params: dict[str, Array]) -> Vector:
        return _stds(params, self.observables) ** 2

    def _check_system(self, params: dict[str, Array], x: Regressors) -> None:
        if status := Status(int(self.solve(params).status)):
            matrices = self._form.matrices(
                jax.tree.map(jnp.asarray, params), jnp.result_type(float)
            )
            raise ModelError(explain_failure(status, self._form, matrices))

    @functools.cached_property
    def _compiled_solve(self) -> Callable[[Vector], DSGESolution]:
        return jax.jit(self._solve)


def _stds(params: dict[str, Array], names: tuple[str, ...]) -> Vector:
    dtype = jnp.result_type(float, *params.values())
    return jnp.array([params.get(stderr_name(name), 0) for name in names], dtype)
