"""The names that a model file has declared so far, and the meaning of its expressions."""

import enum
import math
from collections.abc import Mapping

import numpy as np
from lark import Token, Tree

from tsjax.errors import suggest
from tsjax.models.dsge.expressions import (
    FUNCTIONS,
    Expression,
    Operation,
    Parameter,
    Variable,
    evaluate,
    parameters_in,
)
from tsjax.models.dsge.mod.parser import Source, keywords

MAX_SHIFT = 500

_CONSTANTS = {"inf": math.inf, "nan": math.nan}
_UNSUPPORTED_FUNCTIONS = ("adl", "diff", "erf", "normcdf", "normpdf", "steady_state")


class Kind(enum.StrEnum):
    VARIABLE = "variable"
    SHOCK = "shock"
    PARAMETER = "parameter"
    LOCAL = "local definition"


class Scope:
    """Declarations, the current calibration, and the model block's local definitions."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.declarations: dict[str, tuple[Kind, Token]] = {}
        self.values: dict[str, float] = {}
        self.locals: dict[str, Expression] = {}

    def declare(self, name: Token, kind: Kind) -> None:
        if name.lower() in keywords():
            raise self.source.error(
                name, f"'{name}' is a keyword; expected a name. Is a ';' missing before it?"
            )
        known, first = self.declarations.setdefault(str(name), (kind, name))
        if known != kind or (kind == Kind.LOCAL and first is not name):
            raise self.source.error(
                name, f"'{name}' is already a {known}, from line {first.line}. Rename one of them."
            )

    def names(self, *kinds: Kind) -> tuple[str, ...]:
        return tuple(name for name, (kind, _) in self.declarations.items() if kind in kinds)

    def require(self, name: Token, *kinds: Kind) -> Kind:
        """The kind of a name, which must be declared as one of `kinds`."""
        if name not in self.declarations:
            advice = suggest(name, self.names(*kinds)) or " Declare it before its first use."
            raise self.source.error(name, f"unknown name '{name}'.{advice}")
        kind = self.declarations[name][0]
        if kind not in kinds:
            raise self.source.error(name, f"'{name}' is a {kind}; expected a {' or '.join(kinds)}.")
        return kind

    def expression(self, tree: Tree, *kinds: Kind) -> Expression:
        """The meaning of an expression that may use names of the given kinds."""
        done: dict[int, Expression] = {}
        for node in tree.iter_subtrees():
            operands = tuple(done[id(child)] for child in node.children if isinstance(child, Tree))
            match node.data, node.children[0]:
                case "number", Token() as text:
                    done[id(node)] = float(text.lower().replace("d", "e"))
                case "name", Token() as name:
                    done[id(node)] = self._symbol(name, kinds)
                case "call", Token() as name:
                    done[id(node)] = self._call(name, operands, kinds)
                case function, _:
                    done[id(node)] = Operation(str(function), operands)
        return done[id(tree)]

    def number(self, tree: Tree, *, finite: bool = True) -> float:
        """The value of an expression in numbers and the parameters set so far."""
        expression = self.expression(tree, Kind.PARAMETER)
        for name in parameters_in([expression]):
            if name not in self.values:
                raise self.source.error(tree, f"'{name}' has no value yet. Set it before this.")
        value = _evaluate(expression, self.values)
        if finite and not math.isfinite(value):
            raise self.source.error(tree, f"this comes to {value}; expected a finite number.")
        return value

    def _symbol(self, name: Token, kinds: tuple[Kind, ...]) -> Expression:
        # Not in an equation, where `inf` is more likely to be inflation left undeclared.
        if (
            Kind.VARIABLE not in kinds
            and name not in self.declarations
            and name.lower() in _CONSTANTS
        ):
            return _CONSTANTS[name.lower()]
        match self.require(name, *kinds):
            case Kind.PARAMETER:
                return Parameter(str(name))
            case Kind.LOCAL:
                return self.locals[name]
        return Variable(str(name))

    def _call(
        self, name: Token, operands: tuple[Expression, ...], kinds: tuple[Kind, ...]
    ) -> Expression:
        if name in self.declarations:
            return self._shifted(name, operands, kinds)
        if name.lower() in _UNSUPPORTED_FUNCTIONS:
            raise self.source.error(
                name, f"{name}() is not supported. Write out what it stands for."
            )
        if name.lower() not in FUNCTIONS:
            advice = suggest(name, [*self.names(*kinds), *FUNCTIONS])
            advice = advice or f" Declare it, or use one of: {', '.join(FUNCTIONS)}."
            raise self.source.error(name, f"unknown name or function '{name}'.{advice}")
        function, arity = FUNCTIONS[name.lower()]
        if len(operands) != arity:
            raise self.source.error(name, f"{name} takes {arity} argument(s), not {len(operands)}.")
        return Operation(function, operands)

    def _shifted(
        self, name: Token, operands: tuple[Expression, ...], kinds: tuple[Kind, ...]
    ) -> Variable:
        if (kind := self.require(name, *kinds)) not in (Kind.VARIABLE, Kind.SHOCK):
            raise self.source.error(
                name, f"'{name}' is a {kind}, which has no lead or lag. To multiply, write '*'."
            )
        match operands:
            case (float(shift),) if shift.is_integer() and shift <= MAX_SHIFT:
                return Variable(str(name), int(shift))
            case (Operation("negative", (float(shift),)),) if (
                shift.is_integer() and shift <= MAX_SHIFT
            ):
                return Variable(str(name), -int(shift))
        raise self.source.error(
            name,
            f"expected a lead or lag such as {name}(+1) or {name}(-1), of at most {MAX_SHIFT} "
            "periods. To multiply, write '*'.",
        )


def _evaluate(expression: Expression, values: Mapping[str, float]) -> float:
    with np.errstate(all="ignore"):
        return float(evaluate([expression], values, np)[0])
