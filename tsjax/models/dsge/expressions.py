"""Expressions as data: a graph of numbers, names and a closed set of operations.

Nothing here recurses, so an expression may be as long or as deep as memory allows.
"""

import dataclasses
import math
import weakref
from collections.abc import Callable, Container, Iterable, Iterator

import numpy as np

from tsjax.models.dsge.operations import compute


@dataclasses.dataclass(frozen=True)
class Parameter:
    name: str


@dataclasses.dataclass(frozen=True)
class Variable:
    """An endogenous variable or a shock, `shift` periods ahead; with None, in the steady state."""

    name: str
    shift: int | None = 0

    def later(self, periods: int) -> "Variable":
        return self if self.shift is None else Variable(self.name, self.shift + periods)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Operation:
    """One of `operations`, on other expressions. Made by `apply`, so equal ones are identical."""

    function: str
    operands: tuple["Expression", ...]


Symbol = Parameter | Variable
Expression = float | Symbol | Operation

_MADE: weakref.WeakValueDictionary[tuple, Operation] = weakref.WeakValueDictionary()


def apply(function: str, *operands: Expression) -> Expression:
    """An operation, unless it is trivial or already made: each one costs compile time."""
    if all(isinstance(operand, float) for operand in operands):
        with np.errstate(all="ignore"):
            return float(compute(function, np, *map(np.float64, operands)))  # type: ignore[arg-type]
    match function, operands:
        case ("multiply", (0.0, _) | (_, 0.0)) | ("divide", (0.0, _)):
            return 0.0
        case ("add", (0.0, x)) | ("multiply", (1.0, x)):
            return x
        case ("add" | "subtract", (x, 0.0)) | ("multiply" | "divide" | "power", (x, 1.0)):
            return x
        case ("subtract", (0.0, x)) | ("multiply", (-1.0, x) | (x, -1.0)):
            return apply("negative", x)
        case "negative", (Operation("negative", (x,)),):
            return x
        case "power", (_, 0.0):
            return 1.0
        # Products have every derivative at zero, where costs of adjustment are evaluated.
        case "power", (x, float(count)) if count in (2, 3, 4):
            return apply("multiply", x, apply("power", x, count - 1))
    return _MADE.setdefault((function, operands), Operation(function, operands))


def add_up(terms: list[Expression]) -> Expression:
    """A sum by halves, which keeps a long one shallow."""
    while len(terms) > 1:
        pairs = zip(terms[::2], [*terms[1::2], 0.0], strict=False)
        terms = [apply("add", *pair) for pair in pairs]
    return terms[0] if terms else 0.0


def normal_density(x: Expression) -> Expression:
    kernel = apply("exp", apply("multiply", -0.5, apply("power", x, 2.0)))
    return apply("divide", kernel, math.sqrt(2 * math.pi))


def walk(roots: Iterable[Expression], skip: Container[Expression] = ()) -> Iterator[Expression]:
    """Every distinct part of the expressions once, each after its operands."""
    seen: set[Expression] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif node not in seen and node not in skip:
            seen.add(node)
            stack.append((node, True))
            if isinstance(node, Operation):
                stack.extend((operand, False) for operand in reversed(node.operands))


def parameters_in(roots: Iterable[Expression]) -> list[str]:
    return [node.name for node in walk(roots) if isinstance(node, Parameter)]


def variables_in(roots: Iterable[Expression]) -> list[Variable]:
    return [node for node in walk(roots) if isinstance(node, Variable)]


def substitute(
    roots: list[Expression], replace: Callable[[Symbol], Expression]
) -> list[Expression]:
    """The expressions with each symbol replaced. With numbers for all, this evaluates them."""
    done: dict[Expression, Expression] = {}
    for node in walk(roots):
        if isinstance(node, Operation):
            done[node] = apply(node.function, *(done[operand] for operand in node.operands))
        else:
            done[node] = node if isinstance(node, float) else replace(node)
    return [done[root] for root in roots]


def change_variables(root: Expression, replace: Callable[[Variable], Expression]) -> Expression:
    return substitute([root], lambda x: replace(x) if isinstance(x, Variable) else x)[0]


def shifted(root: Expression, periods: int) -> Expression:
    return change_variables(root, lambda x: x.later(periods))
