"""The `model` block: equations, their tags, and local definitions."""

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

from lark import Token, Tree

from tsjax.models.dsge.expressions import (
    Expression,
    Parameter,
    Variable,
    apply,
    change_variables,
    shifted,
)
from tsjax.models.dsge.mod.option_tables import TABLES
from tsjax.models.dsge.mod.options import IF_HARMLESS, allow_only, read_options
from tsjax.models.dsge.mod.parser import parts
from tsjax.models.dsge.mod.scope import Kind, Scope
from tsjax.models.dsge.mod.statements import PASSED, Statement
from tsjax.models.dsge.mod.translation import Operands, Translator
from tsjax.models.dsge.structural_form import MAX_SHIFT, MAX_VARIABLES

_COMPLEMENTARITY = re.compile(rf"{PASSED}|(?P<sign>\N{{PERPENDICULAR}}|\N{{UP TACK}}|_\|_)")
# Tags other than these, `name`, `static` and `dynamic` are only labels.
_CONSTRAINT_TAGS = ("bind", "mcp", "relax")
_DECLARING = {"endogenous": Kind.VARIABLE, "exogenous": Kind.SHOCK, "parameter": Kind.PARAMETER}
_ON_THE_FLY = {"e": Kind.VARIABLE, "x": Kind.SHOCK, "p": Kind.PARAMETER}


class Equation(NamedTuple):
    residual: Expression
    place: Tree
    tag: str | None = None
    only: str | None = None  # "static" or "dynamic"
    left: Expression = 0.0
    tags: Mapping[str, str | None] = {}


class ModelBlock(Translator):
    """`expectations` are the variables that stand for EXPECTATION, each with what it equals."""

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope.source)
        self.keyword: Token | None = None
        self.equations: list[Equation] = []
        self.expectations: dict[str, Equation] = {}
        self.is_declared_linear = False
        self._scope, self._locals, self._count = scope, dict[str, Expression](), itertools.count(1)

    def refuse_complementarity(self, statement: Statement) -> None:
        for found in _COMPLEMENTARITY.finditer(self.source.text, statement.start, statement.end):
            if found["sign"]:
                message = "this is a complementarity condition, which is not supported."
                raise self.source.error(found.start(), f"{message} {IF_HARMLESS}")

    def read_options(self, options: Tree) -> None:
        """They hold for all the blocks."""
        self.is_declared_linear |= "linear" in allow_only(
            self.source, options, TABLES["model"].names
        )

    def read(self, block: Tree) -> None:
        keyword, _, *lines = block.children
        assert isinstance(keyword, Token)
        self.keyword = self.keyword or keyword
        if len(lines) > 10 * MAX_VARIABLES:
            message = f"the block is over the limit of {10 * MAX_VARIABLES:,} lines. Shorten it."
            raise self.source.error(keyword, message)
        self._declare_on_the_fly(block)
        for line in lines:
            if line.data == "local":
                self._define(*line.children)
            else:
                self._equation(line)

    def hides(self, name: str) -> bool:
        return name in self._scope.declarations

    def name(self, name: Token) -> Expression:
        if name not in self._scope.declarations and name in self._scope.workspace.values:
            raise self.source.error(name, f"'{name}' is not declared. List it in `parameters`.")
        match self._scope.require(name, *Kind):
            case Kind.PARAMETER:
                return Parameter(self._scope.public(name))
            case Kind.LOCAL if name not in self._locals:
                raise self.source.error(
                    name, f"'{name}' is not defined yet. Put its '#' line first."
                )
            case Kind.LOCAL:
                return self._locals[name]
        return Variable(str(name))

    def call(self, node: Tree, name: Token, operands: Operands) -> Expression:
        if name in self._scope.declarations:
            return self._dated(name, operands)
        match name.lower(), operands:
            case "steady_state", (inner,):
                return change_variables(inner, lambda x: Variable(x.name, None))
            case "diff", (inner,):
                return apply("subtract", inner, shifted(inner, -1))
            case "adl" | "pac_expectation" | "var_expectation", _:
                raise self.source.error(
                    name, f"{name}() is not supported. Write out what it stands for."
                )
        raise self.unknown_function(name, self._scope.declarations)

    def expectation(self, node: Tree, shift: Expression, inner: Expression) -> Expression:
        periods = self._periods(node, (shift,), "EXPECTATION(-1)(x(+1))")
        meaning = shifted(inner, -periods)
        for name, known in self.expectations.items():
            if known.residual == meaning:
                return Variable(name, periods)
        name = f"expectation {next(self._count)}"
        self.expectations[name] = Equation(meaning, node)
        return Variable(name, periods)

    def _dated(self, name: Token, operands: Operands) -> Expression:
        kind = self._scope.require(name, *Kind)
        if kind == Kind.LOCAL or (kind == Kind.PARAMETER and not isinstance(operands[0], float)):
            raise self.source.error(
                name, f"'{name}' is a {kind}, which has no lead or lag. To multiply, write '*'."
            )
        periods = self._periods(name, operands, f"{name}(+1) or {name}(-1)")
        return (
            Parameter(self._scope.public(name))
            if kind == Kind.PARAMETER
            else Variable(str(name), periods)
        )

    def _periods(self, place: Token | Tree, operands: Operands, example: str) -> int:
        match operands:
            case (float(shift),) if shift.is_integer() and abs(shift) <= MAX_SHIFT:
                return int(shift)
        raise self.source.error(
            place,
            f"expected a lead or lag such as {example}, of at most {MAX_SHIFT} periods. To "
            "multiply, write '*'.",
        )

    def _declare_on_the_fly(self, block: Tree) -> None:
        found = []
        for node in block.iter_subtrees():
            if node.data == "name" and len(node.children) == 2:
                found.append((parts(node)[0], _ON_THE_FLY[parts(node)[1][-1]]))
            elif node.data == "tags":
                for tag, (place, text) in read_options(node).items():
                    if tag in _DECLARING and text:
                        found.append((Token.new_borrow_pos("NAME", text, place), _DECLARING[tag]))  # type: ignore[arg-type]
        for name, kind in sorted(found, key=lambda pair: pair[0].start_pos):
            self._scope.declare(name, kind)

    def _define(self, name: Token, tree: Tree) -> None:
        if name in self._locals:
            raise self.source.error(name, f"'{name}' is defined twice. Rename one of them.")
        meaning = self.translate(tree)
        self._scope.declare(name, Kind.LOCAL)
        self._locals[str(name)] = meaning

    def _equation(self, line: Tree) -> None:
        tags = {
            k: v
            for part in line.children
            if part.data == "tags"
            for k, v in read_options(part).items()
        }
        for tag in filter(tags.__contains__, _CONSTRAINT_TAGS):
            message = (
                f"the tag '{tag}' is for occasionally binding constraints, which are not supported."
            )
            raise self.source.error(tags[tag].place, f"{message} {IF_HARMLESS}")
        trees = [part for part in line.children if part.data != "tags"]
        left, right = [*map(self.translate, trees), 0.0][:2]
        only = next(filter(tags.__contains__, ("static", "dynamic")), None)
        texts, residual = {k: v.text for k, v in tags.items()}, apply("subtract", left, right)
        self.equations.append(Equation(residual, trees[0], texts.get("name"), only, left, texts))
