"""The statements that give values to parameters, and guesses and levels to variables."""

import re

from lark import Tree

from tsjax.models.dsge.mod.option_tables import TABLES
from tsjax.models.dsge.mod.options import allow_only
from tsjax.models.dsge.mod.parser import parse, parts
from tsjax.models.dsge.mod.scope import Kind, Scope, Value
from tsjax.models.dsge.mod.source import read_text
from tsjax.models.dsge.mod.statements import ASSIGNMENT, Statement

_GIVEN = Kind.PARAMETER, Kind.SHOCK, Kind.DETERMINISTIC


def _parameter(scope: Scope, statement: Statement) -> None:
    name, tree = parts(parse(scope.source, statement, "assignment"))
    scope.require(name, Kind.PARAMETER)
    scope.inputs[scope.public(name)] = scope.sources(tree)
    scope.assign(name, scope.attempt(tree))


def _initval(scope: Scope, statement: Statement) -> None:
    _, options, *lines = parts(parse(scope.source, statement, "assignments"))
    allow_only(scope.source, options, TABLES["initval"].names)
    for *names, tree in map(parts, lines):
        value = scope.attempt(tree)
        for name in names:
            scope.require(name, Kind.VARIABLE, *_GIVEN)
            scope.outdated.discard(name)
            scope.assign(name, value, in_matlab_too=False)


def homotopy_ends(scope: Scope, block: Tree) -> dict[str, Value]:
    """`steady(homotopy_mode=...)` ends at the last value on each line, and leaves it set."""
    ends = {}
    for target, *fields in map(parts, parts(block)[2:]):
        scope.require(name := parts(target)[0], *_GIVEN)
        if not fields or not fields[-1].children:
            raise scope.source.error(name, "expected name, [first value,] last value.")
        ends[str(name)] = scope.attempt(fields[-1].children[0])
    return ends


def _load(scope: Scope, statement: Statement) -> None:
    source = scope.source
    quoted = re.search(r"\(\s*['\"]?([^'\")]*)", source.text[statement.start : statement.end])
    path = source.path.parent / (quoted[1].strip() if quoted else "")
    try:
        words = read_text(path).split() if path.is_file() else [""]
        values = dict(zip(words[::2], map(float, words[1::2]), strict=True))
    except (OSError, ValueError):
        message = f"expected a file '{path.name}' here, with a name and a number on each line."
        raise source.error(statement.start, message) from None
    for name in filter(scope.kind, values):
        scope.assign(name, values[name], in_matlab_too=False)


READERS = {
    ASSIGNMENT: _parameter,
    "initval": _initval,
    "load_params_and_steady_state": _load,
}
