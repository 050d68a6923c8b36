"""From all that was read to the model's specification."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from tsjax.errors import ModelError
from tsjax.models.constraints import Interval
from tsjax.models.dsge.equations import Formulas, SymbolicFormulas
from tsjax.models.dsge.expressions import Expression, Symbol, Variable, apply, substitute
from tsjax.models.dsge.mod import system, values
from tsjax.models.dsge.mod.reader import Calibration, Reader
from tsjax.models.dsge.mod.scope import Kind
from tsjax.models.dsge.python_models import FunctionFormulas
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.specification import Specification, SteadyStatePlan, stderr_name
from tsjax.models.dsge.structural_form import StructuralForm


def specify(reader: Reader, calibration: Calibration, function: Callable | None) -> Specification:
    """`function` gives the steady state, in place of the file's own block."""
    scope, estimates, levels = (
        reader.scope,
        reader.estimates.by_name,
        values.levels(reader, calibration),
    )
    dynamic = static = system.equations(reader, "dynamic", levels)
    if scope.logarithms or any(equation.only for equation in reader.model.equations):
        static = system.equations(reader, "static", levels)
    trends = SymbolicFormulas({str(k): v for k, v in reader.observation_trends.items()})
    parameters, shocks = (
        list(map(scope.public, scope.names(Kind.PARAMETER))),
        scope.names(Kind.SHOCK),
    )
    sizes = list(map(stderr_name, [*shocks, *reader.observables]))

    given, pairs = values.given(reader, calibration)
    start = reader.estimates.start(given)
    # As in Dynare, a shock that the file doesn't size has variance zero.
    params = dict.fromkeys(map(stderr_name, shocks), 0.0) | start | given
    if calibration is reader.calibrations.get("stoch_simul"):  # It knows nothing of the starts.
        unsized = estimates.keys() - given.keys()
        params |= {x: 0.0 for x in unsized if scope.kind(estimates[x].token) == Kind.SHOCK}
    formulas, is_exact = _formulas(reader, function, params, levels)
    inputs = formulas.parameters if isinstance(formulas, SymbolicFormulas) else []
    derived = set(parameters).intersection(formulas.names if formulas else ())
    used = [*dynamic.parameters, *static.parameters, *trends.parameters]
    used = [*inputs, *(name for name in used if name not in derived)]
    values.require_values(reader, calibration, used, params)
    values.require_observed(reader, params, pairs)
    values.warn_of_fixed(reader, [*used, *sizes], params)
    if formulas is not None and derived:
        params |= _derived(reader, formulas, derived - set(inputs), params)

    # Dynare doesn't check a steady state that is to be used with its diffuse filter.
    is_checked = reader.checks_steady_state and not reader.estimation.diffuse_filter
    guess = levels | {
        name: value
        for name, value in _expectations(reader, params | levels).items()
        if isinstance(value, float) and math.isfinite(value)
    }
    specification = Specification(
        scope.names(Kind.VARIABLE),
        tuple(reader.model.expectations),
        shocks,
        tuple(reader.observables),
        dynamic,
        SteadyStatePlan(static, guess, formulas, is_exact, is_checked),
        {x: params[x] for x in [*parameters, *sizes, *(x.name for x in pairs)] if x in params},
        pairs,
        {name: x.prior for name, x in estimates.items() if x.prior is not None},
        {name: x.bounds for name, x in estimates.items() if x.bounds != Interval()},
        start,
        reader.stoch_simul,
        reader.estimation,
        trends if trends.names else None,
        reader.refusal,
    )
    try:
        StructuralForm(specification)
    except ModelError as error:
        raise reader.source.error(reader.model.keyword or 0, str(error)) from None
    return specification


def _formulas(
    reader: Reader, function: Callable | None, params: dict[str, float], levels: dict[str, float]
) -> tuple[Formulas | None, bool]:
    """The steady state's formulas, and whether they are exact."""
    variables, block = reader.scope.names(Kind.VARIABLE), reader.steady
    logarithms = reader.scope.logarithms
    if function is not None:
        function = functools.partial(_with_logs, function, logarithms) if logarithms else function
        allowed = [*variables, *map(reader.scope.public, reader.scope.names(Kind.PARAMETER))]
        own = FunctionFormulas(function, params, allowed)
        return own, set(own.names) >= {*variables, *reader.model.expectations}
    if not block.places:
        return None, False
    formulas = block.formulas(levels)
    formulas |= {log: apply("log", formulas[x]) for x, log in logarithms.items() if x in formulas}
    return SymbolicFormulas(
        formulas | _expectations(reader, levels | formulas)
    ), not block.matlab_call


def _with_logs(function: Callable, logarithms: dict[str, str], params: dict[str, Any]) -> Any:
    """A steady state from Python, with the variables that `var(log)` adds."""
    if not isinstance(found := function(params), Mapping):
        return found
    return {log: jnp.log(found[x]) for x, log in logarithms.items() if x in found} | dict(found)


def _expectations(reader: Reader, known: Mapping[str, Expression]) -> dict[str, Expression]:
    """At rest, each is simply what it is the expectation of."""
    found: dict[str, Expression] = {}

    def at_rest(x: Symbol) -> Expression:
        return found.get(x.name, known.get(x.name, 0.0 if isinstance(x, Variable) else x))

    for name, equation in reader.model.expectations.items():
        (found[name],) = substitute([reader.trends.detrended(equation.residual)], at_rest)
    return found


def _derived(
    reader: Reader, formulas: Formulas, names: set[str], params: dict[str, float]
) -> dict[str, float]:
    """The parameters that the steady state sets, at the calibration."""
    estimates = reader.estimates.by_name
    for name in sorted(names & estimates.keys()):
        message = f"'{name}' is estimated, but the steady state sets it, so that has no effect."
        reader.source.warn(estimates[name].token, message)
    found = dict(zip(formulas.names, formulas(Scalars.of(params, np)).tolist(), strict=True))
    # What is not finite is reported with the steady state, where its cause is.
    return {x: found[x] if math.isfinite(found[x]) else 0.0 for x in names - estimates.keys()}
