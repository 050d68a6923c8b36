"""Where MATLAB's statements end."""

import re
from collections.abc import Iterator

# A quote that follows a value is a transpose. Dynare's own comments may be in a line too.
_PIECE = re.compile(
    r"""
    (?P<comment>(?m:^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z))
        |(?:[%\#]|//)[^\n]*|/\*(?s:.*?)(?:\*/|\Z)|\.\.\.[^\n]*\n?)
    |(?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*")
    |(?P<open>[(\[{])|(?P<close>[)\]}])|(?P<stop>[;,\n])
    """,
    re.VERBOSE,
)
_HEADER = re.compile(r"(?:if|elseif|for|parfor|while|switch|case)\b")
_ALONE = re.compile(r"(?:else|otherwise|try|catch)\b")
_CLOSER = re.compile(r"(?:else|elseif|end|endif|endfor|endwhile)\b")
_TOKEN = re.compile(r"""(?<![\w)\]}.'])'(?:[^']|'')*+'|"[^"]*"|\w[\w.]*|\S""")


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
            for statement in _clauses("".join([*parts, text[done : piece.start()]]).strip()):
                yield start, statement
            parts, depth, start, done = [], 0, piece.end(), piece.end()


def _clauses(text: str) -> Iterator[str]:
    """Around the words of control, MATLAB needs no separator: "if a x = 1 end" is three."""
    if not (_HEADER.match(text) or _ALONE.match(text) or re.search(r"\b(end|else)", text)):
        yield from [text] if text else []
        return
    depth = start = 0
    follows_value = False
    for token in _TOKEN.finditer(text):
        word, position = token[0], token.start()
        if depth <= 0 and position > start:
            is_body = follows_value and (word[0].isalpha() or word == "[")
            if _ALONE.match(text, start) or (
                is_body and (_HEADER.match(text, start) or _CLOSER.fullmatch(word))
            ):
                yield text[start:position].strip()
                start = position
        depth += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
        is_header = position == start and _HEADER.fullmatch(word)
        follows_value = not is_header and (word[0].isalnum() or word[-1] in ")]}'\"")
    yield text[start:]
