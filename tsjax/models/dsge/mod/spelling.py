"""Slips of the pen that would pass for MATLAB."""

import collections
import itertools
import re
from collections.abc import Collection, Iterator

from tsjax import matlab
from tsjax.errors import suggest
from tsjax.models.dsge.mod import vocabulary
from tsjax.models.dsge.mod.scope import Kind, Scope
from tsjax.models.dsge.mod.statements import PASSED

# MATLAB's own functions are too often near the short names of commands that are skipped or refused.
_STATEMENTS = (vocabulary.READ | vocabulary.BLOCKS) - {"resid"}
_STATEMENTS |= {word for word in vocabulary.REFUSED if len(word) > 10}
_DYNARE_FUNCTIONS = ("discretionary_policy_1", "dynare_estimation", "steady_")
# A word that is called, or stands alone or before names; but is not assigned to.
_OPENING = re.compile(
    r"(\w+)(?:\s*\((?:[^()]|\([^()]*\))*+(?:\)(?!\s*[=.({])|$)|[\w\s,]*(?:;|\$|$))"
)
_WORDS = re.compile(rf"{PASSED}|(?P<name>\b[A-Za-z]\w*)(?P<set>\s*=(?!=))?")
_MOST_CHECKED = 100


def misspelt_statement(line: str, workspace: matlab.Workspace) -> str | None:
    """A message, if a line of MATLAB opens with nearly a keyword that MATLAB wouldn't know."""
    opening = _OPENING.match(re.sub(r"//.*|%.*", "", line[:1000]))
    if not opening or (word := opening[1]) in workspace.values or word in _DYNARE_FUNCTIONS:
        return None
    near = suggest(word, _STATEMENTS, 0.82)
    return f"'{word}' is not a statement.{near}" if near and not workspace.find(word) else None


def misspelt_parameters(scope: Scope, before: int) -> Iterator[tuple[int, str]]:
    """A calibration under a slightly wrong name is valid MATLAB, and does nothing."""
    if not (helpers := scope.workspace.values.keys() - scope.declarations.keys()):
        return
    uses, places = collections.Counter[str](), dict[str, int]()
    for found in _WORDS.finditer(scope.source.text):
        if found["name"] in helpers and found["set"]:
            places.setdefault(found["name"], found.start())
        else:
            uses[found["name"]] += 1
    unread = (name for name, place in places.items() if place < before and not uses[name])
    for name in itertools.islice(unread, _MOST_CHECKED):
        if near := similar(name, scope.names(Kind.PARAMETER)):
            message = f"'{name}' is set, but is no parameter and is never used."
            yield places[name], f"{message} Did you mean '{near}'?"


def similar(name: str, names: Collection[str]) -> str | None:
    """The one that is spelt most alike, or else that is its beginning or begins with it."""
    if near := suggest(name, names, 0.65):
        return near.split("'")[1]
    pairs = ((x, *sorted([name.lower(), x.lower()], key=len)) for x in names)
    return next((x for x, short, long in pairs if len(short) > 2 and long.startswith(short)), None)
