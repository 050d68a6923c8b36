"""From the syntax tree of an expression to its meaning. What names mean depends on the block."""

import abc
import math
from collections.abc import Iterable
from typing import Any

from lark import Token, Tree

from tsjax.errors import ModFileError, suggest
from tsjax.models.dsge.calculus import MAX_OPERATIONS, OVER_THE_LIMIT
from tsjax.models.dsge.expressions import Expression, add_up, apply, walk
from tsjax.models.dsge.mod.functions import COMPARISONS, FUNCTIONS
from tsjax.models.dsge.mod.source import Source

Operands = tuple[Expression, ...]


class Translator(abc.ABC):
    def __init__(self, source: Source) -> None:
        self.source, self._rewritten = source, 0

    def translate(self, tree: Tree) -> Expression:
        done: dict[int, Expression] = {}
        for node in tree.iter_subtrees():
            operands = tuple(done[id(child)] for child in node.children if isinstance(child, Tree))
            done[id(node)] = self._node(node, operands)
        return done[id(tree)]

    @abc.abstractmethod
    def name(self, name: Token) -> Expression: ...

    @abc.abstractmethod
    def call(self, node: Tree, name: Token, operands: Operands) -> Expression:
        """Anything with arguments that is not one of the `FUNCTIONS`, or that hides one."""

    def hides(self, name: str) -> bool:
        return False

    def foreign(self, node: Tree) -> Expression:
        """A piece of MATLAB."""
        text = self.source.excerpt(node)[:40]
        raise self.source.error(node, f"{text} is MATLAB, not allowed here. Use a parameter.")

    def expectation(self, node: Tree, shift: Expression, inner: Expression) -> Expression:
        raise self.source.error(node, "EXPECTATION belongs in the model block.")

    def unknown_function(self, name: Token, names: Iterable[str]) -> ModFileError:
        advice = suggest(name, [*names, *FUNCTIONS], closeness=0.7)
        advice = advice or f" Declare it, or use one of: {', '.join(sorted(FUNCTIONS))}."
        return self.source.error(name, f"unknown name or function '{name}'.{advice}")

    def _node(self, node: Tree, operands: Operands) -> Expression:
        first: Any = node.children[0]
        match node.data:
            case "number":
                return float(first.lower().replace("d", "e"))
            case "name":
                return self.name(first)
            case "call" if first.lower() in FUNCTIONS and not self.hides(first):
                build, counts = FUNCTIONS[first.lower()]
                if len(operands) not in counts:
                    wanted = " or ".join(map(str, counts))
                    raise self.source.error(
                        first, f"{first} takes {wanted} argument(s), not {len(operands)}."
                    )
                return self._real(node, operands, build(*operands))
            case "power":
                return self._real(node, operands, apply("power", *operands))
            case "call":
                self._count_rewriting(node, operands)
                return self.call(node, first, operands)
            case "field_of" | "text":
                return self.foreign(node)
            case "expectation":
                self._count_rewriting(node, operands)
                return self.expectation(node, *operands)
            case "comparison":
                return apply(COMPARISONS[str(node.children[1])], *operands)
            case "sum":
                return _sum(node, operands)
            case "subtracted":
                return operands[0]
        return apply(str(node.data), *operands)

    def _real(self, node: Tree, operands: Operands, value: Expression) -> Expression:
        """MATLAB would go on with a complex number, and a NaN could pass for a default."""
        is_finite = all(isinstance(x, float) and math.isfinite(x) for x in operands)
        if is_finite and isinstance(value, float) and math.isnan(value):
            text = " ".join(self.source.excerpt(node)[:60].split())
            numbers = " and ".join(f"{x:g}" for x in operands)
            raise self.source.error(node, f"{text} is not a real number, at {numbers}.")
        return value

    def _count_rewriting(self, node: Tree, operands: Operands) -> None:
        """diff, STEADY_STATE and EXPECTATION each copy all that is inside them."""
        self._rewritten += sum(not isinstance(x, float) for x in walk(operands))
        if self._rewritten > MAX_OPERATIONS:
            raise self.source.error(node, OVER_THE_LIMIT)


def _sum(node: Tree, operands: Operands) -> Expression:
    is_subtracted = [child.data == "subtracted" for child in node.children]
    terms = list(zip(is_subtracted, operands, strict=True))
    if len(terms) > 16:
        plus, minus = ([x for is_minus, x in terms if is_minus == side] for side in (False, True))
        return apply("subtract", add_up(plus), add_up(minus))
    total: Expression = 0.0
    for is_minus, term in terms:
        total = apply("subtract" if is_minus else "add", total, term)
    return total
