"""Expressions as data: a graph of numbers, names and a closed set of operations.

Nothing here recurses, so an expression may be as long or as deep as memory allows.
"""

import dataclasses
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from types import ModuleType
from typing import Any

# A function's name in a model, its name in NumPy and jax.numpy, and its number of arguments.
FUNCTIONS = {
    "abs": ("abs", 1),
    "acos": ("arccos", 1),
    "asin": ("arcsin", 1),
    "atan": ("arctan", 1),
    "cbrt": ("cbrt", 1),
    "cos": ("cos", 1),
    "exp": ("exp", 1),
    "ln": ("log", 1),
    "log": ("log", 1),
    "log10": ("log10", 1),
    "max": ("maximum", 2),
    "min": ("minimum", 2),
    "sign": ("sign", 1),
    "sin": ("sin", 1),
    "sqrt": ("sqrt", 1),
    "tan": ("tan", 1),
}


@dataclasses.dataclass(frozen=True)
class Parameter:
    name: str


@dataclasses.dataclass(frozen=True, order=True)
class Variable:
    """An endogenous variable or a shock, `shift` periods ahead."""

    name: str
    shift: int = 0


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Operation:
    """A NumPy function of other expressions. Compared by identity, so that shared parts stay so."""

    function: str
    operands: tuple["Expression", ...]


Expression = float | Parameter | Variable | Operation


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


def evaluate(roots: list[Expression], params: Mapping[str, Any], numpy: ModuleType) -> list[Any]:
    """The values of expressions in parameters alone, computed with `numpy` or `jax.numpy`."""
    values: dict[Expression, Any] = {}
    for node in walk(roots):
        if isinstance(node, Operation):
            function: Callable = getattr(numpy, node.function)
            values[node] = function(*(values[operand] for operand in node.operands))
        else:
            values[node] = params[node.name] if isinstance(node, Parameter) else node
    return [values[root] for root in roots]
