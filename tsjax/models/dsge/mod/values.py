"""The values that a model file's parameters have at one command."""

import math
from collections.abc import Collection, Iterable

from tsjax.models.dsge.mod.reader import Calibration, Reader
from tsjax.models.dsge.mod.scope import Kind
from tsjax.models.dsge.mod.spelling import similar
from tsjax.models.dsge.specification import Pair, stderr_name


def levels(reader: Reader, calibration: Calibration) -> dict[str, float]:
    """From `initval`. A guess that can't be had is only a guess lost; a shock's level is needed."""
    values, scope = calibration.values, reader.scope
    found = {x: v for x in scope.names(Kind.VARIABLE) if isinstance(v := values.get(x), float)}
    for name, logarithm in scope.logarithms.items():
        found[name] = found[name] if found.get(name, 0.0) > 0 else 1.0
        found[logarithm] = math.log(found[name])
    for name in scope.names(Kind.SHOCK, Kind.DETERMINISTIC):
        found[name] = scope.needed(name, values.get(name, 0.0), scope.declarations[name][1])
    return found


def given(reader: Reader, calibration: Calibration) -> tuple[dict[str, float], tuple[Pair, ...]]:
    """Every value that can be had, and the pairs. A size is needed, unless it is estimated."""
    scope, estimates = reader.scope, reader.estimates.by_name
    values = {scope.public(x): calibration.values.get(x) for x in scope.names(Kind.PARAMETER)}
    found = {name: value for name, value in values.items() if isinstance(value, float)}
    pairs = {frozenset(x.pair[1:]): x.pair for x in estimates.values() if x.pair}
    for key, size in sorted(calibration.sizes.items(), key=lambda item: isinstance(item[0], Pair)):
        own = pairs.setdefault(frozenset(key[1:]), key) if isinstance(key, Pair) else None
        name = own.name if own else stderr_name(str(key))
        if isinstance(size, float) or name not in estimates:
            found[name] = scope.needed(name, size, reader.shocks.places.get(key, calibration.place))
            if own and own.kind != key[0]:  # A covariance, whose correlation is estimated.
                scale = math.prod(found.get(stderr_name(x), 0.0) for x in own[1:])
                found[name] = found[name] / scale if scale else 0.0
    return found, tuple(pairs.values())


def require_values(
    reader: Reader, calibration: Calibration, names: Iterable[str], valued: Collection[str]
) -> None:
    scope = reader.scope
    for name in (scope.declared(name) for name in names if name not in valued):
        if name in calibration.values:
            scope.needed(name, calibration.values[name], scope.declarations[name][1])
        near = similar(name, [x for x in scope.workspace.values if x not in scope.declarations])
        advice = f" A similar name is set: '{near}'." if near else ""
        if file := reader.source.companion("_steadystate.m"):
            advice = (
                f" If {file} sets it, write that in Python, and pass it as "
                "ts.DSGE.from_mod(path, steady_state=function)."
            )
        raise scope.error_on(name, f"'{name}' has no value. Add a line: {name} = ...;{advice}")


def require_observed(reader: Reader, valued: Collection[str], pairs: Iterable[Pair]) -> None:
    variables, estimates = reader.scope.names(Kind.VARIABLE), reader.estimates.by_name
    noisy = [x for x in variables if stderr_name(x) in valued]
    for name in [*noisy, *(x for pair in pairs for x in pair[1:] if x in variables)]:
        if name not in reader.observables:
            estimate = estimates.get(stderr_name(name))
            place = estimate.token if estimate else reader.shocks.places.get(name)
            message = f"'{name}' has measurement error but is not observed. Add it to varobs."
            raise reader.source.error(place or reader.scope.declarations[name][1], message)
    for token in reader.observation_trends:
        if token not in reader.observables:
            message = f"'{token}' has a trend but is not observed. Add it to varobs."
            raise reader.source.error(token, message)


def warn_of_fixed(reader: Reader, names: Iterable[str], values: dict[str, float]) -> None:
    scope, estimated = reader.scope, reader.estimates.by_name.keys()
    sources = {x: scope.inputs.get(x, set()) & estimated for x in names if x not in estimated}
    if stale := [name for name, found in sources.items() if found]:
        first, *others = stale
        likewise = f" The same holds for {', '.join(others)}." if others else ""
        shock = reader.shocks.places.get(first.removeprefix("stderr_"))
        reader.source.warn(
            shock
            if shock and first.startswith("stderr_")
            else scope.declarations[scope.declared(first)][1],
            f"'{first}' is computed from the estimated {', '.join(sorted(sources[first]))} outside "
            f"the model block, so it stays fixed at {values[first]:g}, as in Dynare. To make it "
            f"follow, define it with '#' there.{likewise}",
        )
