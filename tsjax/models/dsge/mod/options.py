"""The options of a statement, as text by name."""

import itertools
import re
from collections.abc import Collection
from typing import NamedTuple

from lark import Token, Tree

from tsjax.errors import suggest
from tsjax.models.dsge.mod.source import Source

IF_HARMLESS = "Remove it only if the results are the same without it."


class Option(NamedTuple):
    """`text` is None for a flag, and has no quotes."""

    place: Token | int
    text: str | None

    @property
    def is_on(self) -> bool:
        return not re.fullmatch(r"(?i)false|0+\.?0*", self.text or "")


def read_options(tree: Tree) -> dict[str, Option]:
    """By name, in lower case."""
    options = {}
    for option in tree.children:
        name, *value = option.children
        assert isinstance(name, Token)
        text = _unquoted(value[0].children) if value else None
        options[name.lower()] = Option(name, text)
    return options


def allow_only(source: Source, tree: Tree, allowed: Collection[str]) -> dict[str, Option]:
    options = read_options(tree)
    for name, (place, _) in options.items():
        if name not in allowed:
            advice = suggest(name, allowed, closeness=0.75) or f" {IF_HARMLESS}"
            raise source.error(place, f"the option '{place}' is not supported.{advice}")
    return options


def _unquoted(tokens: list) -> str:
    rest = (" " * (b.start_pos > a.end_pos) + b for a, b in itertools.pairwise(tokens))
    return re.sub(r"""^(['"])(.*)\1$""", r"\2", "".join([tokens[0], *rest]), flags=re.DOTALL)
