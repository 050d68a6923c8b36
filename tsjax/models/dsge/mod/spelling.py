"""Slips of the pen that would pass for MATLAB."""

import collections
import itertools
import re
from collections.abc import Collection, Iterator

import numpy as np

from tsjax import matlab
from tsjax.errors import suggest
from tsjax.models.dsge.mod import vocabulary
from tsjax.models.dsge.mod.scope import Kind, Scope
from tsjax.models.dsge.mod.statements import PASSED

# MATLAB's own functions are too often near the short names of commands that are skipped or refused.
_STATEMENTS = (vocabulary.READ | vocabulary.BLOCKS) - {"resid"}
_STATEMENTS |= {word for word in vocabulary.REFUSED if len(word) > 10}
# A word that is called, or stands alone or before names; but is not assigned to.
_OPENING = re.compile(
    r"(\w+)(?:\s*\((?:[^()]|\([^()]*\))*+(?:\)(?!\s*[=.({])|(?:\([^()]*)?$)|[\w\s,]*(?:;|\$|$))"
)
_WORDS = re.compile(rf"{PASSED}|\bfor\b[\s(]*\w+|(?P<name>\b[A-Za-z]\w*)(?P<set>\s*=(?!=))?")
_MOST_LISTED, _MOST_CHECKED = 6, 100


def misspelt_statement(line: str, workspace: matlab.Workspace) -> str | None:
    """A message, if a line of MATLAB opens with nearly a keyword that MATLAB wouldn't know."""
    opening = _OPENING.match(re.sub(r"//.*|%.*", "", line[:1000]))
    if not opening or (word := opening[1]) in workspace.values:
        return None
    near = _nearest(word, _STATEMENTS, 0.82)
    # Functions are named after the statements that they serve, as Dynare's own steady_ is.
    if not near or word.startswith(f"{near}_") or word == "dynare_estimation":
        return None
    return None if workspace.find(word) else f"'{word}' is not a statement. Did you mean '{near}'?"


def misspelt_parameters(scope: Scope, before: int) -> Iterator[tuple[int, str]]:
    """A calibration under a wrong name is valid MATLAB, and does nothing."""
    if not (helpers := scope.workspace.values.keys() - scope.declarations.keys()):
        return
    uses, places = collections.Counter[str](), dict[str, int]()
    for found in _WORDS.finditer(scope.source.text):
        if found["name"] in helpers and found["set"]:
            places.setdefault(found["name"], found.start())
        else:
            uses[found["name"]] += 1
    unread = (name for name, place in places.items() if place < before and not uses[name])
    others = []
    for name in itertools.islice(unread, _MOST_CHECKED):
        value = scope.workspace.values[name]
        if near := similar(name, scope.names(Kind.PARAMETER)):
            message = f"'{name}' is set, but is no parameter and is never used."
            yield places[name], f"{message} Did you mean '{near}'?"
        elif not isinstance(value, matlab.Unknown) and np.size(value) == 1:
            others.append(name)
    if others:
        listed = ", ".join(f"'{x}' ({scope.source.line(places[x])})" for x in others[:_MOST_LISTED])
        yield places[others[0]], f"skipped what is no parameter and is never used: {listed}."


def similar(name: str, names: Collection[str]) -> str | None:
    """The one that is spelt most alike, or else that is its beginning or begins with it."""
    if near := _nearest(name, names, 0.65):
        return near
    pairs = ((x, *sorted([name.lower(), x.lower()], key=len)) for x in names)
    return next((x for x, short, long in pairs if len(short) > 2 and long.startswith(short)), None)


def _nearest(name: str, names: Collection[str], closeness: float) -> str | None:
    sentence = suggest(name, names, closeness)
    return sentence.split("'")[1] if sentence else None
