"""The one notice of all that a model file says and tsjax doesn't do."""

import collections
import itertools
import re
from collections.abc import Iterator

from tsjax.errors import suggest
from tsjax.models.dsge.mod import vocabulary
from tsjax.models.dsge.mod.reader import Calibration, Reader
from tsjax.models.dsge.mod.scope import Kind
from tsjax.models.dsge.mod.source import Place
from tsjax.models.dsge.mod.statements import ASSIGNMENT, MATLAB, Statement

Notes = Iterator[tuple[Place, str]]

_PASSIVE = vocabulary.SKIPPED | {MATLAB, "verbatim"}
_MOST_LISTED, _MOST_CHECKED = 6, 100


def give_notice(reader: Reader, used: Calibration, has_function: bool) -> None:
    """`has_function` says whether the steady state comes from Python."""
    notes = [*_skipped(reader, used), *_commands(reader, used), *_misspelt(reader)]
    notes += [] if has_function else _steady_state(reader)
    if notes:
        (place, first), *others = notes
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


def _misspelt(reader: Reader) -> Notes:
    """A calibration under a slightly wrong name is valid MATLAB, and does nothing."""
    text, scope = reader.source.text, reader.scope
    counts = collections.Counter(re.findall(r"\w+", text))
    parameters = [name for name in counts if scope.kind(name) == Kind.PARAMETER]
    unread = (x for x in scope.workspace.values if counts[x] == 1 and scope.kind(x) is None)
    for name in itertools.islice(unread, _MOST_CHECKED):
        if (near := suggest(name, parameters, 0.85)) and (found := re.search(rf"\b{name}\b", text)):
            yield found.start(), f"'{name}' is set, but is no parameter and is never used.{near}"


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
