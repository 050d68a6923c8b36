"""Expressions as a flat list, which can be saved however deep they are."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tsjax.models.dsge.expressions import Expression, Operation, Parameter, Variable, apply, walk
from tsjax.models.dsge.operations import ARITIES


class Listing(NamedTuple):
    """Each row is one of these, and `roots` are the places of the expressions themselves::

    1.5
    ["parameter", name]
    ["variable", name, periods ahead or None]
    [operation, the place of each operand]
    """

    rows: list[Any]
    roots: list[int]

    @classmethod
    def of(cls, expressions: Sequence[Expression]) -> "Listing":
        places = {node: i for i, node in enumerate(walk(expressions))}

        def row(node: Expression) -> Any:
            match node:
                case Parameter(name):
                    return ["parameter", str(name)]
                case Variable(name, shift):
                    return ["variable", str(name), shift]
                case Operation(function, operands):
                    return [function, *(places[operand] for operand in operands)]
            return node

        return cls(list(map(row, places)), [places[root] for root in expressions])

    def expressions(self) -> list[Expression]:
        nodes: list[Expression] = []
        for row in self.rows:
            match row:
                case float():
                    nodes.append(row)
                case ["parameter", str(name)]:
                    nodes.append(Parameter(name))
                case ["variable", str(name), int() | None as shift]:
                    nodes.append(Variable(name, shift))
                # The name is looked up in NumPy, so a file must not choose it freely.
                case [str(function), *operands] if ARITIES.get(function) == len(operands):
                    nodes.append(apply(function, *(nodes[i] for i in operands)))
                case _:
                    raise ValueError(f"{row!r} is no part of an expression")
        return [nodes[i] for i in self.roots]
