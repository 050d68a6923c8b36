"""Macro expressions, evaluated within a budget."""

import collections
import functools
import math
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from typing import Any

from lark import Lark, Tree, UnexpectedInput

from tsjax.errors import suggest
from tsjax.models.dsge.mod.macro import values
from tsjax.models.dsge.mod.macro.values import TYPES, MacroError, Value, identity, truth

MAX_STEPS = 1_000_000

Names = MutableMapping[str, Value]

_CONSTANTS: dict[str, Value] = {"true": True, "false": False, "inf": math.inf, "nan": math.nan}


class OverBudget(MacroError):
    """The macros have done as much work as is allowed."""


class Evaluator:
    def __init__(self) -> None:
        self.names: dict[str, Value] = {}
        self._functions: dict[str, tuple[list[str], Tree]] = {}
        self._parse = functools.cache(_parse)
        self._steps = 0

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise OverBudget(
                f"the macros are over the limit of {MAX_STEPS:,} steps. Shorten their loops."
            )

    def is_defined(self, name: str) -> bool:
        return name in self.names or name in self._functions

    def evaluate(self, text: str) -> Value:
        return self._value(self._parse(text, "expression").children[0], self.names)

    def define(self, text: str) -> None:
        name, *rest = self._parse(text, "definition").children
        if rest and rest[0].data == "parameters":
            if len(rest) < 2:
                raise MacroError(f"expected '=' and the value of the function {name}.")
            self._functions[str(name)] = list(map(str, rest[0].children)), rest[1]
        else:
            self.names[str(name)] = self._value(rest[0], self.names) if rest else 1.0

    def loop(self, header: str) -> Iterator[Value]:
        """Set the loop's names for each pass in turn. They keep their last values, as in Dynare."""
        return self._passes(self.names, *self._parse(header, "loop").children)

    def _passes(self, names: Names, source: Tree, condition: Tree | None = None) -> Iterator[Value]:
        target = source.children[0] if source.data == "member" else source
        targets = target.children if target.data == "tuple" else [target]
        if source.data != "member" or any(x.data != "name" for x in targets):
            raise MacroError("expected a name, or a tuple of names, then 'in' and an array.")
        for entry in self._typed(source.children[1], names, list):
            parts = entry if target.data == "tuple" else (entry,)
            if not isinstance(parts, tuple) or len(parts) != len(targets):
                raise MacroError(
                    f"expected tuples of {len(targets)}, not {values.as_text(entry)[:40]}."
                )
            self.spend(1)
            names.update(zip((str(x.children[0]) for x in targets), parts, strict=True))
            if condition is None or truth(self._value(condition, names)):
                yield entry

    def _typed(self, tree: Tree, names: Names, *kinds: type) -> Any:
        if type(value := self._value(tree, names)) not in kinds:
            wanted = " or ".join(TYPES[kind] for kind in kinds)
            raise MacroError(f"expected type {wanted}, not the {values.describe(value)}.")
        return value

    def _value(self, tree: Tree, names: Names) -> Value:
        try:
            value = self._compute(tree, names)
        except (ArithmeticError, TypeError, ValueError):
            raise MacroError(
                "this has no value. Check its types, its numbers of arguments, and its divisors."
            ) from None
        self.spend(1 + values.weight(value) // 4 if isinstance(value, list | tuple | str) else 1)
        return value

    def _compute(self, tree: Tree, names: Names) -> Value:
        parts: list[Any] = tree.children
        value = functools.partial(self._value, names=names)
        match tree.data:
            case "number":
                return float(parts[0].lower().replace("d", "e"))
            case "string":
                return parts[0][1:-1]
            case "name":
                return self._look_up(str(parts[0]), names)
            case "array" | "tuple":
                return (list if tree.data == "array" else tuple)(map(value, parts))
            case "either" | "both":
                return (any if tree.data == "either" else all)(truth(value(x)) for x in parts)
            case "binary":
                return values.binary(str(parts[1]), value(parts[0]), value(parts[2]))
            case "unary" if parts[0] == "!":
                return not truth(value(parts[1]))
            case "unary":
                return self._typed(parts[1], names, float) * (-1 if parts[0] == "-" else 1) + 0.0
            case "cast":
                return values.cast(parts[0][1:-1].strip(), value(parts[1]))
            case "member":
                return identity(value(parts[0])) in map(
                    identity, self._typed(parts[1], names, list, tuple)
                )
            case "range":
                start, *step, stop = (self._typed(x, names, float) for x in parts)
                return values.span(start, step[0] if step else 1.0, stop)
            case "selection":
                return list(self._passes(collections.ChainMap({}, names), *parts))
            case "mapping":
                inner = collections.ChainMap[str, Value]({}, names)
                return [self._value(parts[0], inner) for _ in self._passes(inner, *parts[1:])]
            case "index":
                return _pick(
                    self._typed(parts[0], names, list, tuple, str), list(map(value, parts[1:]))
                )
        return self._call(str(parts[0]), parts[1:], names)

    def _look_up(self, name: str, names: Names) -> Value:
        if (value := names.get(name, _CONSTANTS.get(name.lower()))) is None:
            advice = suggest(name, names) or f" Define it first: @#define {name} = ..."
            raise MacroError(f"unknown macro variable '{name}'.{advice}")
        return value

    def _call(self, name: str, arguments: list[Tree], names: Names) -> Value:
        if name in self._functions:
            parameters, body = self._functions[name]
            given = dict(zip(parameters, (self._value(x, names) for x in arguments), strict=True))
            return self._value(body, collections.ChainMap(given, names))
        if name.lower() == "defined" and [x.data for x in arguments] == ["name"]:
            return (asked := str(arguments[0].children[0])) in names or self.is_defined(asked)
        if function := values.OF_REALS.get(name.lower()):
            return float(function(*(self._typed(x, names, float) for x in arguments)))
        if name.lower() in values.OF_ANY:
            return values.OF_ANY[name.lower()](*(self._value(x, names) for x in arguments))
        known = [*self._functions, *values.OF_REALS, *values.OF_ANY]
        raise MacroError(
            f"unknown macro function '{name}'.{suggest(name, known) or ' Define it first.'}"
        )


def _pick(whole: Any, indices: list[Value]) -> Value:
    """Positions count from one. A single one gives the entry itself, as in Dynare."""
    places: list[Any] = [
        x for index in indices for x in (index if isinstance(index, list) else [index])
    ]
    for place in places:
        if not (isinstance(place, float) and place.is_integer() and 1 <= place <= len(whole)):
            raise MacroError(
                f"expected a position from 1 to {len(whole)}, not {values.as_text(place)[:40]}."
            )
    chosen = [whole[int(place) - 1] for place in places]
    return "".join(chosen) if isinstance(whole, str) else chosen[0] if len(chosen) == 1 else chosen


def _parse(text: str, start: str) -> Tree:
    try:
        return _parser().parse(text, start)
    except UnexpectedInput as error:
        is_end = getattr(getattr(error, "token", None), "type", "") == "$END"
        found = "end" if is_end else repr(text[error.pos_in_stream :][:20])
        hint = " Put text in double quotes." if found.startswith("\"'") else ""
        raise MacroError(
            f"unexpected {found} in the macro expression {text.strip()[:60]!r}.{hint}"
        ) from None


@functools.cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text("utf-8")
    return Lark(grammar, parser="lalr", start=["definition", "loop", "expression"])
