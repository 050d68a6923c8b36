"""From a statement to its syntax tree, or to a syntax error that says what was expected."""

import functools
import io
import itertools
import re
import sys
from pathlib import Path
from typing import Any

import lark
from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from tsjax.errors import ModFileError
from tsjax.models.dsge.calculus import MAX_OPERATIONS, OVER_THE_LIMIT
from tsjax.models.dsge.mod.source import Source
from tsjax.models.dsge.mod.statements import Statement
from tsjax.programs import store

MAX_PARENTHESES = 1000

_RULES = [
    "assignment",
    "assignments",
    "command",
    "declaration",
    "estimates",
    "model",
    "removal",
    "replacement",
    "report",
    "shocks",
    "trends",
]
_DESCRIPTIONS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "quoted text",
    "UNREAD": "a number",
}
_DESCRIPTIONS |= dict.fromkeys(("EQUALITY", "ORDER"), "an operator")
_UNMENTIONED = {"DECLARED", "EXPECTATION", "FIELD", "_SYMBOL", "_TEX", "$END"}
_OPERATORS = {"'+'", "'-'", "'*'", "'/'", "'^'"}
# Comments, quoted text, leads and lags, which hold signs that are no operations.
_UNCOUNTED = re.compile(r"(?://|%).*|/\*(?s:.*?)(?:\*/|\Z)|'[^'\n]*'|\(\s*[-+]\s*\d+\s*\)")


def parse(source: Source, statement: Statement, rule: str) -> Tree:
    """The positions in the tree are those in the whole source."""
    text = source.text[statement.start : statement.end]
    depths = itertools.accumulate(1 if x == "(" else -1 for x in re.findall("[()]", text))
    if max(depths, default=0) > MAX_PARENTHESES:
        message = f"parentheses nest deeper than the limit of {MAX_PARENTHESES:,}. Name some parts."
        raise source.error(statement.start, message)
    # Parsing so much would take the better part of a minute.
    if len(text) > MAX_OPERATIONS and _count_operations(text) > MAX_OPERATIONS:
        raise source.error(statement.start, OVER_THE_LIMIT)
    try:
        tree = _parser().parse(text, rule)
    except (UnexpectedToken, UnexpectedCharacters) as error:
        raise _syntax_error(source, statement, error) from None
    for node in tree.iter_subtrees():
        for place in (node.meta, *node.children):
            if isinstance(place, Token) or (place is node.meta and not node.meta.empty):
                place.start_pos += statement.start  # type: ignore[operator]
                place.end_pos += statement.start  # type: ignore[operator]
    return tree


def parts(tree: Tree) -> list[Any]:
    """A tree's children, whose types the grammar has settled."""
    return tree.children


def _count_operations(text: str) -> int:
    """The operators and calls, and the distinct names in each equation."""
    text = _UNCOUNTED.sub(" ", text)
    names = sum(len({*re.findall(r"[A-Za-z_]\w*", x)}) for x in text.split(";"))
    return names + len(re.findall(r"[-+*/^=]|\w\(", text))


@functools.cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    options: dict[str, Any] = {"parser": "lalr", "propagate_positions": True, "start": _RULES}
    if not store.is_enabled():
        return Lark(grammar, **options)

    def tables() -> bytes:
        Lark(grammar, **options).save(saved := io.BytesIO())
        return saved.getvalue()

    # Lark's own cache would unpickle a file from the temporary folder, which anyone can write to.
    description = repr((grammar, options, lark.__version__, sys.version))
    return Lark.load(io.BytesIO(store.fetch_by_text(description, tables)))


def _syntax_error(
    source: Source, statement: Statement, error: UnexpectedToken | UnexpectedCharacters
) -> ModFileError:
    assert error.interactive_parser is not None
    expected = f"expected {_describe(error.interactive_parser.accepts())}"
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        end = statement.start + len(source.text[statement.start : statement.end].rstrip())
        whole = "file" if statement.end == len(source.text) else "statement"
        return source.error(end, f"the {whole} ends early; {expected}.")

    position = statement.start + (error.pos_in_stream or 0)
    before, rest = source.text[statement.start : position], source.text[position:][:40]
    found = word[0] if (word := re.match(r"\w+", rest)) else rest[0]
    message = f"unexpected {found!r}; {expected}."
    if rest.startswith("@#"):
        message = "a macro directive must begin its line. Move it to a line of its own."
    elif before.endswith(")") and found == "(":
        message += " To multiply, write '*'."
    elif rest.startswith("/*") or (before.endswith("/") and found == "*"):
        message = "this comment never ends. Close it with '*/'."
    elif found == "^" and "an operator" in expected:
        message = "a^b^c is ambiguous; expected parentheses around one of the powers."
    elif "';'" in expected and "\n" in before and not before.rpartition("\n")[2].strip():
        message += " Is a ';' missing from the line before?"
    return source.error(position, message)


def _describe(terminals: set[str]) -> str:
    """Terminals in the user's words: "';', a name or an operator"."""
    words = {
        _DESCRIPTIONS.get(name) or repr(_parser().get_terminal(name).pattern.value)
        for name in terminals - _UNMENTIONED
    }
    if "an operator" in words:
        words -= _OPERATORS
    elif "'+'" in words:
        words.discard("quoted text")  # It is only for the arguments of MATLAB functions.
    *others, last = sorted(words) or ["the end of the statement"]
    return f"{', '.join(others)} or {last}" if others else last
