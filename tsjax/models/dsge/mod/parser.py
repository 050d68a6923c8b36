"""From a model file to its syntax tree, or to a syntax error that says what was expected."""

import dataclasses
import functools
import os
import re
import warnings
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from tsjax.errors import ModelError, ModFileError, TsjaxError, TsjaxWarning
from tsjax.files import marked_encoding, plain_lines, read_bytes

MAX_MEGABYTES = 2

_DESCRIPTIONS = {"NAME": "a name", "NUMBER": "a number", "_STRING": "quoted text"}
_OPERATORS = {"'+'", "'-'", "'*'", "'/'", "'^'"}


@dataclasses.dataclass(frozen=True)
class Source:
    """The text of a model file, which turns a complaint about a part of it into an error."""

    name: str
    text: str

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Source":
        try:
            content = read_bytes(Path(path), MAX_MEGABYTES, "Check that it is a model file.")
        except TsjaxError as error:
            raise ModelError(f"{os.fspath(path)}: {error}") from None
        # The language is ASCII, so bytes of a legacy code page can only be in comments and labels.
        text = content.decode(marked_encoding(content) or "utf-8", errors="replace")
        return cls(os.fspath(path), plain_lines(text))

    def error(self, where: Token | Tree, message: str) -> ModFileError:
        place = where.meta if isinstance(where, Tree) else where
        return ModFileError(message, self.name, place.line or 1, place.column or 1)

    def warn(self, where: Token | Tree, message: str) -> None:
        located = self.error(where, message)
        warnings.warn_explicit(str(located), TsjaxWarning, self.name, located.line)

    def error_at_end(self, message: str) -> ModFileError:
        lines = self.text.rstrip().split("\n")
        return ModFileError(message, self.name, len(lines), len(lines[-1]) + 1)


def parse(source: Source) -> Tree:
    """The syntax tree, whose children are the statements."""
    try:
        return _parser().parse(source.text)
    except (UnexpectedToken, UnexpectedCharacters) as error:
        raise _syntax_error(source, error) from None


@functools.cache
def keywords() -> frozenset[str]:
    """The words that can start a statement."""
    names = _parser().parse_interactive("").accepts() - {"$END", "NAME", "SEMICOLON"}
    return frozenset(_parser().get_terminal(name).pattern.value for name in names)


@functools.cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True)


def _syntax_error(source: Source, error: UnexpectedToken | UnexpectedCharacters) -> ModFileError:
    assert error.interactive_parser is not None
    expected = f"expected {_describe(error.interactive_parser.accepts())}"
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        return source.error_at_end(f"the file ends early; {expected}.")

    rest = source.text[error.pos_in_stream :]
    found = word[0] if (word := re.match(r"\w{1,40}", rest)) else rest[0]
    message = f"unexpected {found!r}; {expected}."
    if found == "@":
        message = "the macro processor is not supported. Expand the file with Dynare's savemacro."
    elif re.match("[<>]|[=!]=", rest):
        message = "comparisons are not supported. Write the number that this comes to."
    elif source.text[: error.pos_in_stream].endswith(")") and found == "(":
        message += " To multiply, write '*'; EXPECTATION(k)(x) is not supported."
    elif rest.startswith("/*"):
        message = "this comment never ends. Close it with '*/'."
    elif found == "^" and "an operator" in expected:
        message = "a^b^c is ambiguous; expected parentheses around one of the powers."
    elif "';'" in expected and not source.text[: error.pos_in_stream].rpartition("\n")[2].strip():
        message += " Is a ';' missing from the line before?"
    return ModFileError(message, source.name, error.line, error.column)


def _describe(terminals: set[str]) -> str:
    """Terminals in the user's words: "';', a name or an operator"."""
    if "$END" in terminals:
        return "a statement"
    words = {
        _DESCRIPTIONS.get(name) or repr(_parser().get_terminal(name).pattern.value)
        for name in terminals - {"REST", "_TEX"}
    }
    if "'+'" in words and "a number" not in words:
        words = words - _OPERATORS | {"an operator"}
    *others, last = sorted(words)
    return f"{', '.join(others)} or {last}" if others else last
