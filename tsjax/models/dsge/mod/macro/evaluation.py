"""Macro expressions, evaluated within a budget."""

import collections
import contextlib
import functools
import math
import re
from collections.abc import Iterable, Iterator, MutableMapping
from pathlib import Path
from typing import Any

from lark import Lark, Tree, UnexpectedInput

from tsjax.errors import ModelError, suggest, warn
from tsjax.models.dsge.mod.macro import values
from tsjax.models.dsge.mod.macro.values import TYPES, MacroError, Value, identity, truth

MAX_STEPS = 1_000_000

Names = MutableMapping[str, Value]

_CONSTANTS: dict[str, Value] = {"true": True, "false": False, "inf": math.inf, "nan": math.nan}


class OverBudget(MacroError):
    """The macros have done as much work as is allowed."""


class Evaluator:
    """The macro variables and functions so far.

    Attributes:
        given: The names that were set from outside the file.
        doubts: What the user should hear of, until the caller takes it.
    """

    def __init__(self) -> None:
        self.names: dict[str, Value] = {}
        self.given: set[str] = set()
        self.doubts: list[str] = []
        self._functions: dict[str, tuple[list[str], Tree]] = {}
        self._parse = functools.cache(_parse)
        self._doubted: set[str] = set()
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
            self.given.discard(name)

    def define_option(self, text: str) -> None:
        """What follows Dynare's -D. A bare name is true, as in Dynare 6."""
        self.define(text if "=" in text else f"{text} = true")
        self.given.add(text.partition("=")[0].strip())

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
                left, right = value(parts[0]), value(parts[2])
                if parts[1] in ("==", "!=") and type(left) is not type(right):
                    self._doubt_comparison(parts[0], left, right)
                    self._doubt_comparison(parts[2], right, left)
                return values.binary(str(parts[1]), left, right)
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
                return list(self._passes(names, *parts))
            case "mapping":
                return [value(parts[0]) for _ in self._passes(names, *parts[1:])]
            case "index":
                return _pick(
                    self._typed(parts[0], names, list, tuple, str), list(map(value, parts[1:]))
                )
        return self._call(str(parts[0]), parts[1:], names)

    def _doubt_comparison(self, side: Tree, value: Value, other: Value) -> None:
        """A value given in the wrong type would otherwise choose a branch in silence."""
        if side.data == "name" and (name := str(side.children[0])) in self.given:
            self.given.remove(name)
            self.doubts.append(
                f"'{name}' was given as the {values.describe(value)}, which never equals the "
                f"{values.describe(other)}. Give it as a {TYPES[type(other)]}."
            )

    def _doubt_argument(self, function: str, argument: Tree, names: Names, given: Names) -> None:
        """Dynare 5.3 evaluates an argument among the function's names, and not its caller's."""
        theirs = collections.ChainMap(given, self.names)
        for name in (str(node.children[0]) for node in argument.find_data("name")):
            is_another = name in names and name in theirs and names[name] is not theirs[name]
            if is_another and function not in self._doubted and names[name] != theirs[name]:
                self._doubted.add(function)
                self.doubts.append(
                    f"in this call of {function}, Dynare 5.3 would take another '{name}' than the "
                    "caller's. For the same result in both, rename one."
                )

    def _look_up(self, name: str, names: Names) -> Value:
        if (value := names.get(name, _CONSTANTS.get(name.lower()))) is None:
            advice = suggest(name, names) or f" Define it first: @#define {name} = ..."
            raise MacroError(f"unknown macro variable '{name}'.{advice}")
        return value

    def _call(self, name: str, arguments: list[Tree], names: Names) -> Value:
        if name in self._functions:
            parameters, body = self._functions[name]
            given: dict[str, Value] = {}
            for parameter, argument in zip(parameters, arguments, strict=True):
                self._doubt_argument(name, argument, names, given)
                given[parameter] = self._value(argument, names)
            # As in Dynare, a function sees its arguments and the globals, not its caller's names.
            return self._value(body, collections.ChainMap(given, self.names))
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


def read_definitions(options: Iterable[str]) -> dict[str, Value]:
    """The macro variables that -D options set: each NAME, or NAME=EXPRESSION, in order.

    A shell takes the quotes off text, so what is no expression is taken as text.
    """
    macros = Evaluator()
    for option in options:
        name, has_value, text = (part.strip() for part in option.partition("="))
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) or (has_value and not text):
            raise ModelError(f"-D {option}: expected NAME=VALUE, or a NAME alone to mean true.")
        with contextlib.suppress(MacroError, RecursionError):
            macros.define_option(option)
            continue
        macros.names[name] = text
        if re.match(r"[-+.]*[\d(\[\"']", text):
            warn(f"-D {option}: this is no macro expression, so it is taken as text.")
    return macros.names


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
