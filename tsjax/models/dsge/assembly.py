"""The specification of a model written in Python."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from tsjax.errors import ModelError, require_choice
from tsjax.models.columns import distinct_names
from tsjax.models.constraints import Interval, Positive
from tsjax.models.dsge.options import Estimation, StochSimul
from tsjax.models.dsge.python_models import (
    FunctionEquations,
    FunctionFormulas,
    Klein,
    Residuals,
    Sims,
)
from tsjax.models.dsge.specification import Pair, Specification, SteadyStatePlan, stderr_name
from tsjax.models.parameters import Parameters, Params
from tsjax.models.priors import Prior


def specify(
    equations: Residuals,
    params: Params,
    variables: Iterable[str],
    shocks: Iterable[str],
    *,
    observables: Iterable[str] = (),
    steady_state: Callable[[dict[str, Any]], Mapping[str, Any]] | None = None,
    guess: Mapping[str, float] | None = None,
    priors: Mapping[str, Prior] | None = None,
    constraints: Mapping[str, Interval] | None = None,
    start: Params | None = None,
    stoch_simul: Mapping[str, Any] | None = None,
    estimation: Mapping[str, Any] | None = None,
    **unknown: Any,
) -> Specification:
    for name in unknown:
        require_choice("option", name, specify.__kwdefaults__ or ())
    variables, shocks = distinct_names("variables", variables), distinct_names("shocks", shocks)
    observables, values = distinct_names("observables", observables), _numbers("params", params)
    distinct_names("variables, shocks and parameters", [*variables, *shocks, *values])
    guess = _numbers("guess", guess or {})
    for name in observables:
        require_choice("observable", name, variables)
    for name in guess:
        require_choice("name in guess", name, variables + shocks)
    values |= {stderr_name(x): 1.0 for x in shocks if stderr_name(x) not in values}
    pairs = _pairs(values, shocks, observables)

    is_linear = isinstance(equations, Sims | Klein)
    auxiliary = equations.auxiliary(values) if isinstance(equations, Sims | Klein) else ()
    formulas = steady_state and FunctionFormulas(steady_state, values, {*variables, *values})
    system = FunctionEquations(equations, variables + auxiliary + shocks, values, is_linear)
    _check_equations(system, variables + auxiliary)
    is_exact = formulas is not None and set(formulas.names) >= set(variables + auxiliary)

    priors, constraints = dict(priors or {}), dict(constraints or {})
    start = _numbers("start", start or {})
    Parameters(values, {}, ()).known(priors | constraints | start)
    estimated = {name: start.get(name, values[name]) for name in priors | constraints | start}
    natural = {stderr_name(x): Positive() for x in shocks + observables}
    natural |= {pair.name: Interval(-1, 1) for pair in pairs if pair.kind == "corr"}  # type: ignore[misc]
    return Specification(
        variables,
        auxiliary,
        shocks,
        observables,
        system,
        SteadyStatePlan(system, guess, formulas, is_exact),
        values,
        pairs,
        priors,
        {name: natural[name] for name in estimated if name in natural} | constraints,
        estimated,
        StochSimul().changed(stoch_simul),
        Estimation().changed(estimation),
    )


def _numbers(role: str, named: Params) -> dict[str, float]:
    values = Parameters(named, {}, ()).values
    for name, value in values.items():
        if not isinstance(value, float):
            raise ModelError(f"In a DSGE model's {role}, '{name}' must be one number.")
    return values


def _pairs(
    params: Params, shocks: tuple[str, ...], observables: tuple[str, ...]
) -> tuple[Pair, ...]:
    """Those that `params` names. Anything else that looks like one would silently do nothing."""
    pairs = [
        pair
        for names in (shocks, observables)
        for first, second in itertools.permutations(names, 2)
        for pair in (Pair("corr", first, second), Pair("cov", first, second))
        if pair.name in params
    ]
    if len({frozenset(pair[1:]) for pair in pairs}) < len(pairs):
        raise ModelError("Two parameters give the covariance of the same shocks. Keep one.")
    known = [*map(stderr_name, shocks + observables), *(pair.name for pair in pairs)]
    for name in params:
        if name.startswith(("stderr_", "corr_", "cov_")) and name not in known:
            raise ModelError(
                f"'{name}' names no shock or observable. Write stderr_<name>, "
                "corr_<name>_<name> or cov_<name>_<name>, or give the parameter another name."
            )
    return tuple(pairs)


def _check_equations(equations: FunctionEquations, unknowns: tuple[str, ...]) -> None:
    if len(equations.labels) != len(unknowns):
        raise ModelError(
            f"The model has {len(equations.labels)} equations for {len(unknowns)} variables. "
            "Return one residual for each."
        )
    used = {x.name for x in equations.occurrences}
    for name in unknowns:
        if name not in used:
            raise ModelError(f"'{name}' is in no equation. Use it or remove it.")
