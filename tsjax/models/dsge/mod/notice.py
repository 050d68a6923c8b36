"""The one notice of all that a model file says and tsjax doesn't do."""

from collections.abc import Iterator

from tsjax.models.dsge.mod import linearity, spelling, vocabulary
from tsjax.models.dsge.mod.reader import Calibration, Reader
from tsjax.models.dsge.mod.scope import Kind
from tsjax.models.dsge.mod.source import Place
from tsjax.models.dsge.mod.statements import ASSIGNMENT, MATLAB, Statement

Notes = Iterator[tuple[Place, str]]

_PASSIVE = vocabulary.SKIPPED | {MATLAB, "verbatim"}
_MOST_LISTED, _MOST_NOTES = 6, 40


def give_notice(reader: Reader, used: Calibration, has_function: bool) -> None:
    """`has_function` says whether the steady state comes from Python."""
    last = max(x.place for x in [used, *reader.calibrations.values()])
    notes = [*_skipped(reader, used), *_commands(reader, used), *_kinks(reader)]
    notes += [] if has_function else _steady_state(reader)
    notes += [*spelling.misspelt_parameters(reader.scope, last), *_options(reader, last)]
    if notes := notes + reader.notes:
        (place, first), *others = notes[:_MOST_NOTES]
        reader.source.warn(place, " ".join([first, *(x[0].upper() + x[1:] for _, x in others)]))


def _skipped(reader: Reader, used: Calibration) -> Notes:
    skipped, taken = dict.fromkeys(reader.skipped), [x.place for x in reader.calibrations.values()]
    if early := [x for x in skipped if x.start < used.place and x.kind in _PASSIVE]:
        yield early[0].start, f"skipped {_listed(reader, early)}."
    if late := [x for x in skipped if x.start > used.place and x.start not in taken]:
        state = f"the model is as it stands on {reader.source.line(used.place)}"
        yield late[0].start, f"{state}; skipped after that: {_listed(reader, late)}."


def _commands(reader: Reader, used: Calibration) -> Notes:
    source, later = reader.source, reader.calibrations.get("estimation", used)
    if later.fault or _held_fixed(reader, used) != _held_fixed(reader, later):
        change = f"the calibration changes before the estimation on {source.line(later.place)}."
        advice = "For that one, read the file with at='estimation', as `tsjax estimate` does."
        yield later.place, f"{change} {advice}"
    if (order := reader.stoch_simul.order) > 2:
        yield used.place, f"only the first two orders can be solved, not order={order}."
    if reader.estimates.by_name and (file := source.companion("_prior_restrictions.m")):
        yield later.place, f"the priors are not restricted by {file}, as they are in Dynare."
    if list(reader.calibrations) == ["estimation", "stoch_simul"] and reader.estimates.by_name:
        place = reader.calibrations["stoch_simul"].place
        change = f"in Dynare, the stoch_simul on {source.line(place)} is at the estimates."
        yield (
            place,
            f"{change} `tsjax solve` is at the calibration; give the estimates to ts.solve.",
        )
    if (source.path.parent / source.path.stem / "hooks" / "priorprocessing.m").is_file():
        yield 0, "the hook priorprocessing.m, which may rewrite the file, is not run."


def _options(reader: Reader, last: int) -> Notes:
    """`last` is the place of the last command that is read."""
    settings, line = reader.settings, reader.source.line
    groups: dict[str, dict[str, Place]] = {}
    for (name, reason), place in settings.unheeded.items():
        groups.setdefault(reason, {})[name] = place
    for place, field in settings.unused.values():
        if place < last:
            groups.setdefault("no command after it takes it up", {})[f"options_.{field}"] = place
    for reason, places in groups.items():
        names = ", ".join(f"'{name}'" for name in list(places)[:_MOST_NOTES])
        first = next(iter(places.values()))
        subject = f"options {names} ({line(first)}) are"
        subject = subject if len(places) > 1 else f"option {names} ({line(first)}) is"
        yield first, f"the {subject} not followed: {reason}{'.' * (not reason.endswith('?'))}"


def _kinks(reader: Reader) -> Notes:
    model = reader.model
    own = [x for x in [*model.equations, *model.expectations.values()] if x.only != "static"]
    own = own if reader.calibrations else []
    kinks = linearity.kinks([x.residual for x in own], reader.scope.names(Kind.DETERMINISTIC))
    if found := [(x.place, kink) for x, kink in zip(own, kinks, strict=True) if kink]:
        listed = ", ".join(f"{x} ({reader.source.line(at)})" for at, x in found[:_MOST_LISTED])
        yield (
            found[0][0],
            f"perturbation ignores the kink or jump in {listed}: the branch that holds in the "
            "steady state is taken to hold always.",
        )


def _steady_state(reader: Reader) -> Notes:
    instead = "can't be run, so the steady state is solved for numerically."
    if (call := reader.steady.matlab_call) is not None:
        yield call, f"the MATLAB function on {reader.source.line(call)} {instead}"
    elif not reader.steady.places and (file := reader.source.companion("_steadystate.m")):
        advice = "If it sets parameters, pass a Python function as steady_state."
        yield 0, f"the file {file} {instead} {advice}"


def _listed(reader: Reader, statements: list[Statement]) -> str:
    starts: dict[str, list[int]] = {}
    for kind, start, _ in statements:
        starts.setdefault("assignments" if kind == ASSIGNMENT else kind, []).append(start)
    parts = [
        f"{kind} ({reader.source.line(first)}{f' and {len(rest)} more' if rest else ''})"
        for kind, (first, *rest) in starts.items()
    ]
    return ", ".join(parts[:_MOST_LISTED]) + (", ..." if len(parts) > _MOST_LISTED else "")


def _held_fixed(reader: Reader, calibration: Calibration) -> dict:
    free = {*reader.estimates.by_name, *reader.steady.places}
    free |= {name.removeprefix("stderr_") for name in free}
    entries = [*calibration.values.items(), *calibration.sizes.items()]
    return {key: value for key, value in entries if key not in free}
