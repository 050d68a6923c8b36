"""Where MATLAB's statements end."""

import re
from collections.abc import Iterator

# A quote that follows a value is a transpose. Dynare's own comments may be in a line too.
_PIECE = re.compile(
    r"""
    (?P<comment>(?m:^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z))
        |(?:%|//)[^\n]*|/\*(?s:.*?)(?:\*/|\Z)|\.\.\.[^\n]*\n?)
    |(?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*")
    |(?P<open>[(\[{])|(?P<close>[)\]}])|(?P<stop>[;,\n])
    """,
    re.VERBOSE,
)


def line_end(text: str, start: int) -> int:
    """Where the line from `start` ends, after any continuation or open matrix."""
    matrices = 0
    for piece in _PIECE.finditer(text, start):
        matrices += (piece[0] in ("[", "{")) - (piece[0] in ("]", "}"))
        if piece[0] == "\n" and matrices <= 0:
            return piece.start()
    return len(text)


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Where each statement starts, and its text without comments."""
    parts: list[str] = []
    depth = start = done = 0
    for piece in _PIECE.finditer(text + "\n"):
        depth += (piece.lastgroup == "open") - (piece.lastgroup == "close")
        is_last = piece.start() == len(text)
        if piece.lastgroup == "comment":
            parts += [text[done : piece.start()], " "]
            done = piece.end()
        elif piece.lastgroup == "stop" and (depth <= 0 or is_last):
            if statement := "".join([*parts, text[done : piece.start()]]).strip():
                yield start, statement
            parts, depth, start, done = [], 0, piece.end(), piece.end()
