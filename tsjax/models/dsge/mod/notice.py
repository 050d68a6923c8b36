"""The one notice of all that a model file says and tsjax doesn't do."""

from tsjax.models.dsge.mod import vocabulary
from tsjax.models.dsge.mod.reader import Calibration, Reader
from tsjax.models.dsge.mod.statements import MATLAB, Statement

_MOST_LISTED = 6


def give_notice(reader: Reader, used: Calibration, has_function: bool) -> None:
    source, notes = reader.source, list[tuple[int, str]]()
    skipped = list(dict.fromkeys(reader.skipped))
    if early := [x for x in skipped if x.start < used.place and _is_passive(x)]:
        notes.append((early[0].start, f"skipped {_listed(reader, early)}."))
    taken = [x.place for x in reader.calibrations.values()]
    if late := [x for x in skipped if x.start > used.place and x.start not in taken]:
        message = f"the model is as it stands on {source.line(used.place)}; skipped after that: {_listed(reader, late)}."
        notes.append((late[0].start, message))
    later = reader.calibrations.get("estimation", used)
    if later.fault or _differs(reader, used, later):
        message = (
            f"the calibration changes before the estimation on {source.line(later.place)}. For "
            "that one, read the file with at='estimation', as `tsjax estimate` does."
        )
        notes.append((later.place, message))
    if reader.stoch_simul.order > 2:
        notes.append(
            (
                used.place,
                f"order={reader.stoch_simul.order} is not supported; only the first two can be solved.",
            )
        )
    notes += [] if has_function else _steady_state_notes(reader)
    if reader.estimates.by_name and (restrictions := source.companion("_prior_restrictions.m")):
        notes.append(
            (
                later.place,
                f"the priors are not restricted by {restrictions}, as they are in Dynare.",
            )
        )
    if notes:
        first, *others = (text for _, text in notes)
        source.warn(
            notes[0][0], " ".join([first, *(text[0].upper() + text[1:] for text in others)])
        )


def _is_passive(statement: Statement) -> bool:
    return statement.kind in (MATLAB, "verbatim") or statement.kind in vocabulary.SKIPPED


def _listed(reader: Reader, statements: list[Statement]) -> str:
    kinds: dict[str, list[int]] = {}
    for kind, start, _ in statements:
        kinds.setdefault("assignments" if kind == "=" else kind, []).append(start)
    parts = [
        f"{kind} ({reader.source.line(first)}{f' and {len(rest)} more' if rest else ''})"
        for kind, (first, *rest) in kinds.items()
    ]
    return ", ".join(parts[:_MOST_LISTED]) + (", ..." if len(parts) > _MOST_LISTED else "")


def _differs(reader: Reader, first: Calibration, later: Calibration) -> bool:
    """In anything that estimation would hold fixed."""
    free = {*reader.estimates.by_name, *reader.steady.places}
    free |= {name.removeprefix("stderr_") for name in free}
    before, after = (
        {k: v for k, v in (x.values | x.sizes).items() if k not in free} for x in (first, later)
    )
    return before != after


def _steady_state_notes(reader: Reader) -> list[tuple[int, str]]:
    instead = "so the steady state is solved for numerically"
    if (call := reader.steady.matlab_call) is not None:
        return [
            (
                call.meta.start_pos,
                f"the MATLAB function on {reader.source.line(call)} can't be run, {instead}.",
            )
        ]
    if not reader.steady.places and (file := reader.source.companion("_steadystate.m")):
        message = f"{file} can't be run, {instead}. If that file sets parameters, pass a Python function as steady_state."
        return [(0, f"the file {message}")]
    return []
