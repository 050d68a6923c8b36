"""A model file's text as statements: Dynare's own, and the lines that it leaves to MATLAB."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from tsjax import matlab
from tsjax.models.dsge.mod.source import Source
from tsjax.models.dsge.mod.vocabulary import BLOCKS, KEYWORDS

ASSIGNMENT, MATLAB = "=", "MATLAB"

_COMMENT = r"(?://|%)[^\n]*|/\*(?s:.*?)\*/"
_GAP = rf"(?:[\s\u200b\ufeff]++|{_COMMENT})*+"
_BETWEEN = re.compile(rf"(?:[\s\u200b\ufeff;]++|{_COMMENT})*+")
_OPENING = re.compile(rf"(\w+){_GAP}(=(?!=)|\.(?=[A-Za-z]))?", re.ASCII)
# Comments, quoted text and TeX names, in which nothing is syntax.
PASSED = rf"{_COMMENT}|/\*(?s:.*)|'[^'\n]*'|\"[^\"\n]*\"|\$[^$]*\$"
_STATEMENT_END = re.compile(rf"{PASSED}|(?P<end>;)")
_BLOCK_END = re.compile(rf"{PASSED}|(?P<end>\b(?i:end){_GAP};)")
_VERBATIM_END = re.compile(r"(?P<end>\b(?i:end)\s*;)")


class Statement(NamedTuple):
    """`kind` is a keyword in lower case, `ASSIGNMENT` or `MATLAB`."""

    kind: str
    start: int
    end: int


def split(source: Source, is_declared: Callable[[str], bool]) -> Iterator[Statement]:
    """As in Dynare, what opens with neither a keyword nor a declared name is a line of MATLAB."""
    text, position = source.text, 0
    while (position := _BETWEEN.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        if text.startswith("/*", position):
            raise source.error(position, "this comment never ends. Close it with '*/'.")
        opening = _OPENING.match(text, position)
        word, follower = opening.groups() if opening else ("", None)
        if word.lower() in KEYWORDS and not follower:
            kind = word.lower()
        else:
            kind = ASSIGNMENT if is_declared(word) and follower != "." else MATLAB
        end = matlab.line_end(text, position) if kind == MATLAB else _end(text, position, kind)
        yield Statement(kind, position, end)
        position = end


def _end(text: str, start: int, kind: str) -> int:
    pattern = (
        _VERBATIM_END if kind == "verbatim" else _BLOCK_END if kind in BLOCKS else _STATEMENT_END
    )
    ends = (found.end() for found in pattern.finditer(text, start) if found["end"])
    return next(ends, len(text))
