"""The DSGE model family."""

import copy
import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Self, overload

import jax
import numpy as np
from jaxtyping import Array

from tsjax.errors import ModelError, require_count
from tsjax.models.blueprint import Blueprint
from tsjax.models.columns import distinct_names
from tsjax.models.dsge.assembly import specify
from tsjax.models.dsge.conditional import check_conditional_sample, require_conditional
from tsjax.models.dsge.diagnosis import explain_failure
from tsjax.models.dsge.first_order import Solver
from tsjax.models.dsge.measurement import Measurement
from tsjax.models.dsge.mod import read_mod
from tsjax.models.dsge.preparation import LOGGED, PERIODS, transformed
from tsjax.models.dsge.python_models import (
    FunctionEquations,
    FunctionFormulas,
    Klein,
    MatrixFunction,
    Residuals,
    Sims,
)
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.second_order import SecondOrderSolution, solve_second_order
from tsjax.models.dsge.solution import DSGESolution
from tsjax.models.dsge.solver_settings import SolverSettings
from tsjax.models.dsge.specification import Specification
from tsjax.models.dsge.steady_state import Anchor
from tsjax.models.dsge.unit_roots import UnitRoots
from tsjax.models.model import HostData, Model, Regressors, StationaryPart
from tsjax.models.parameters import Params, Vector
from tsjax.programs import Program, Static, Watch, make_room, unshared_copy
from tsjax.statespace.conversion import System
from tsjax.statespace.declared_shocks import DeclaredShocks
from tsjax.status import Status, StatusCode


class DSGE(Model):
    """A rational-expectations model. Make one with `from_mod` or another `from_` method.

    The standard deviation of a shock, or of an observable's measurement error, is the parameter
    "stderr_<name>". Two of them may have a "corr_<name>_<name>" or a "cov_<name>_<name>".

    Attributes:
        variables, shocks, observables: The declared names, in declared order.
        lag_names: What each column of a solution's `policy` multiplies, such as "k(-1)".
        stoch_simul, estimation: The options of those commands.
    """

    def __init__(self, specification: Specification) -> None:
        if not isinstance(specification, Specification):
            raise ModelError("To read a model file, call ts.DSGE.from_mod(path).")
        self._solver, self._refusal = Solver(specification), specification.refusal
        self.variables, self.lag_names = specification.variables, self._solver.form.lag_labels
        self.stoch_simul, self.estimation = specification.stoch_simul, specification.estimation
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
        self._presample = self.estimation.presample
        self._measurement = Measurement(
            self._solver, self.observables, self.estimation, specification.trends, self.start
        )
        self._starts_artificially = self._measurement.start in (2, 4)

    @classmethod
    def from_mod(
        cls,
        path: str | os.PathLike[str],
        *,
        steady_state: Callable[[dict[str, Any]], Mapping[str, Any]] | None = None,
        defines: Mapping[str, Any] | None = None,
        at: Literal["first", "estimation"] = "first",
        stoch_simul: Mapping[str, Any] | None = None,
        estimation: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read a Dynare model file. No text in it is ever executed.

        Args:
            steady_state: In place of a MATLAB file: maps the parameters to a dict of steady states
                and of any parameters that they set, using JAX operations. If variables are left
                out, it is only where a search begins.
            defines: Values for the macro processor, like Dynare's -D.
            at: Take the calibration as it is at the first `stoch_simul` or `estimation`, or at the
                first `estimation` even if that comes later.
            stoch_simul, estimation: Options in place of the file's, such as {"presample": 0}.
        """
        found = read_mod(path, steady_state, defines or {}, at)
        return cls(
            dataclasses.replace(
                found,
                stoch_simul=found.stoch_simul.changed(stoch_simul),
                estimation=found.estimation.changed(estimation),
            )
        )

    @classmethod
    def from_equations(
        cls,
        equations: Residuals,
        params: Params,
        *,
        variables: Iterable[str],
        shocks: Iterable[str],
        **options: Any,
    ) -> Self:
        """A model whose residuals, of expectation zero, are `equations(x, params)`.

        Args:
            equations: Uses JAX operations on x["c"], x["k", -1], x["c", +1] and
                x.steady_state("y"), and returns a list, or a dict whose keys name the equations.
            params: A shock's standard deviation is 1 unless it is given here.
            options: `guess`, a dict of steady states to search from; `steady_state`, `stoch_simul`
                and `estimation`, as in `from_mod`; `observables`, `priors`, `constraints` and
                `start`, as in `Model`. What has any of the last three is estimated.
        """
        return cls(specify(equations, params, variables, shocks, **options))

    @classmethod
    def from_sims(
        cls,
        matrices: MatrixFunction,
        params: Params,
        *,
        variables: Iterable[str],
        shocks: Iterable[str],
        **options: Any,
    ) -> Self:
        """gamma0 y[t] = gamma1 y[t-1] + constant + psi e[t] + pi eta[t], as for Sims's gensys.

        `matrices(params)` returns those five in that order. The rest is as in `from_equations`.
        """
        names = distinct_names("variables", variables), distinct_names("shocks", shocks)
        return cls(specify(Sims(matrices, *names), params, *names, **options))

    @classmethod
    def from_klein(
        cls,
        matrices: MatrixFunction,
        params: Params,
        *,
        variables: Iterable[str],
        shocks: Iterable[str],
        **options: Any,
    ) -> Self:
        """a E x[t+1] = b x[t], as for Klein's solab, with the predetermined variables k first.

        `matrices(params)` returns a, b and loading, where k[t+1] = E k[t+1] + loading e[t+1]. The
        rest is as in `from_equations`.
        """
        names = distinct_names("variables", variables), distinct_names("shocks", shocks)
        return cls(specify(Klein(matrices, *names), params, *names, **options))

    @overload
    def solve(self, params: Params, *, order: Literal[1] = 1) -> DSGESolution: ...

    @overload
    def solve(self, params: Params, *, order: Literal[2]) -> SecondOrderSolution: ...

    def solve(self, params: Params, *, order: int = 1) -> DSGESolution | SecondOrderSolution:
        """The solution of first or second order. Pure, like `loglik`: see its `status`."""
        self._notice_changes()
        blueprint, vector, static = self._solution_arguments(params, order)
        if isinstance(vector, np.ndarray):
            make_room()
        return _solution(blueprint, vector, static)

    def _solve_once(
        self, params: Params, order: int = 1, settings: SolverSettings | None = None
    ) -> Any:
        """The same in NumPy arrays, without compiling."""
        return _solution.once(*self._solution_arguments(params, order, settings))

    def _solution_arguments(
        self, params: Params, order: int, settings: SolverSettings | None = None
    ) -> tuple[Blueprint, Vector, Static]:
        require_count("order", order, least=1, most=2)
        if order == 2 and self.stoch_simul.loglinear:
            raise ModelError(
                "loglinear is for the first order only. Write the model in logarithms."
            )
        # The solution doesn't depend on the unit roots, which take a QZ to find.
        blueprint = Blueprint(self._structure, (_copied(self._solver.steady_state.anchor), None))
        settings = settings or SolverSettings.of(self.stoch_simul)
        return blueprint, self._parameters.operand(params), Static((order, settings))

    def _observe(self, params: dict[str, Array]) -> tuple[System, StatusCode]:
        self._require_estimable()
        return self._measurement.smallest_system(Scalars.of(params))

    def _full_system(self, params: dict[str, Array], x: Regressors) -> System:
        return self._measurement.full_system(Scalars.of(params))

    def _declared_shocks(self, params: dict[str, Array]) -> DeclaredShocks | None:
        return self._measurement.declared_shocks(Scalars.of(params))

    def _for_sample(self, y: Any) -> Model:
        options, specification = self.estimation, self._solver.specification
        if not (options.prefilter and specification.trends and options.nobs is None and np.ndim(y)):
            return self
        periods = getattr(y, "attrs", {}).get(PERIODS, len(y))
        return self if periods == specification.sample_periods else _over_periods(self, periods)

    def _data(self, y: Any, regressors: Any) -> tuple[Any, Regressors]:
        """A result's simulation is in the data's own units, and its record says so."""
        (series, x), options = super()._data(y, regressors), self.estimation
        if LOGGED in (record := getattr(y, "attrs", {})):
            values = np.asarray(series, float).reshape(len(series), -1)
            if values.shape[1] == len(self.observables):  # Or the filter will complain.
                series, _ = transformed(values, self.observables, record, options)
        return series, x

    def _stationary_part(self, params: dict[str, Array], x: Regressors) -> StationaryPart:
        return self._measurement.stationary_part(Scalars.of(params))

    def _require_estimable(self) -> None:
        if self._refusal is not None:
            raise self._refusal
        if not self.observables:
            raise ModelError("The model observes nothing. List its observed variables in `varobs`.")
        options = self.estimation
        if options.order > 2:
            message = f"estimation at order={options.order} is not supported. Set order=1 or 2."
            raise ModelError(options.complaint("order", message))
        if options.order == 2 and options.start not in (None, 1):
            message = "estimation at order=2 starts stationary. Drop lik_init and diffuse_filter."
            raise ModelError(options.complaint("order", message))
        if options.conditional_likelihood:
            require_conditional(self._solver.specification)

    def _check_data(self, y: HostData, months: np.ndarray | None) -> None:
        self._require_estimable()
        if self.estimation.conditional_likelihood:
            check_conditional_sample(self._solver.specification, y)
        if not self.estimation.prefilter:
            return
        x, _ = self._solver.steady_state.solve_on_host(Scalars.of(self.start, np))
        for name in self.observables:
            if abs(x[self.variables.index(name)] - self.estimation.loglinear) > 1e-9:
                message = (
                    f"prefilter demeans the data, but the model gives '{name}' a mean. Drop "
                    "prefilter, or take the constant out of its equation."
                )
                raise ModelError(self.estimation.complaint("prefilter", message))

    def _check_estimated(self, estimated: Sequence[str]) -> None:
        self._measurement.require_lasting_roots(estimated)

    def _check_system(self, params: dict[str, Array], x: Regressors) -> None:
        is_given = self.estimation.qz_criterium is not None
        settings = SolverSettings.of(self.estimation if is_given else self.stoch_simul)
        if status := Status(int(self._solve_once(params, 1, settings).status)):
            values = Scalars.of(params, np)
            raise ModelError(explain_failure(status, self._solver, values, settings))

    @property
    def _watches(self) -> list[Watch]:
        specification = self._solver.specification
        parts = specification.equations, specification.steady_state.formulas
        return [x.watch for x in parts if isinstance(x, FunctionEquations | FunctionFormulas)]

    def _rebuild(self) -> None:
        super()._rebuild()
        vars(self).update(vars(DSGE(self._solver.specification)), _build=self._observe)

    @property
    def _blueprint(self) -> Blueprint:
        numbers = self._solver.steady_state.anchor, self._measurement.unit_roots
        return Blueprint(self._structure, _copied(numbers))

    @functools.cached_property
    def _structure(self) -> "DSGE":
        specification = self._solver.structure.specification
        try:
            self._require_estimable()
        except ModelError:  # Its complaint then names the place in the file.
            specification = dataclasses.replace(specification, estimation=self.estimation)
        return DSGE(specification)

    def _with_numbers(self, numbers: tuple[Anchor | None, UnitRoots | None]) -> Self:
        model, measurement = unshared_copy(self), copy.copy(self._measurement)
        model._solver = measurement._solver = self._solver.structure.anchored(numbers[0])
        measurement.unit_roots = numbers[1]
        model._build, model._measurement, model._structure = model._observe, measurement, self
        return model


@functools.lru_cache(maxsize=8)
def _over_periods(model: DSGE, periods: int) -> DSGE:
    return DSGE(dataclasses.replace(model._solver.specification, sample_periods=periods))


@Program
def _solution(
    blueprint: Blueprint, vector: Vector, static: Static
) -> DSGESolution | SecondOrderSolution:
    model: Any = blueprint.model
    params = Scalars(vector, tuple(model._parameters.values))
    order, settings = static.value
    first = model._solver.solve(params, settings)
    if order == 1:
        return first.solution
    return model._measurement.observing(solve_second_order(model._solver, first), params)


def _copied(arrays: Any) -> Any:
    """Or JAX may reuse its conversion of an array in the other precision."""
    return jax.tree.map(copy.copy, arrays)
