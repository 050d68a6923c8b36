"""Symbolic derivatives of expressions with respect to the variables in them."""

import math
from collections.abc import Container

from tsjax.errors import ModelError
from tsjax.models.dsge.expressions import (
    Expression,
    Operation,
    Variable,
    add_up,
    apply,
    normal_density,
    walk,
)

MAX_OPERATIONS = 500_000
OVER_THE_LIMIT = (
    f"the equations are over the limit of {MAX_OPERATIONS:,} operations. Give long shared "
    "expressions a variable of their own."
)


def gradients(roots: list[Expression]) -> list[dict[Variable, Expression]]:
    """For each expression, its derivatives that are not zero. Kinks are treated as in Dynare."""
    constants: set[Expression] = set()
    for node in walk(roots):
        operands = node.operands if isinstance(node, Operation) else ()
        if not isinstance(node, Variable) and constants.issuperset(operands):
            constants.add(node)

    return [_accumulate_backwards(nodes, constants) for nodes in parts_of(roots, constants)]


def parts_of(roots: list[Expression], skip: Container[Expression] = ()) -> list[list[Expression]]:
    """Each expression's parts, operands first. Too many are refused before any work on them."""
    found, count = [], 0
    for root in roots:
        found.append(list(walk([root], skip)))
        if (count := count + len(found[-1])) > MAX_OPERATIONS:
            raise ModelError(OVER_THE_LIMIT)
    return found


def _accumulate_backwards(
    nodes: list[Expression], constants: set[Expression]
) -> dict[Variable, Expression]:
    gradient: dict[Variable, Expression] = {}
    pulls: dict[Expression, list[Expression]] = {root: [1.0] for root in nodes[-1:]}
    for node in reversed(nodes):
        pull = add_up(pulls.pop(node))
        if isinstance(node, Operation):
            for i, operand in enumerate(node.operands):
                if operand not in constants:
                    pulls.setdefault(operand, []).append(_chain(node, i, pull))
        elif isinstance(node, Variable) and pull != 0.0:
            gradient[node] = pull
    return dict(reversed(gradient.items()))


def _chain(node: Operation, i: int, pull: Expression) -> Expression:
    """`pull` times the slope of the operation in its operand i."""
    x, y = node.operands[0], node.operands[-1]

    def times(*factors: Expression) -> Expression:
        return apply(
            "multiply", pull, factors[0] if len(factors) == 1 else apply("multiply", *factors)
        )

    def over(divisor: Expression) -> Expression:
        return apply("divide", pull, divisor)

    def plus_square(constant: float, sign: str, base: Expression = x) -> Expression:
        return apply(sign, constant, apply("power", base, 2.0))

    match node.function, i:
        case ("add", _) | ("subtract", 0):
            return pull
        case "negative" | "subtract", _:
            return apply("negative", pull)
        case "multiply", _:
            return times(node.operands[1 - i])
        case "divide", 0:
            return over(y)
        case "divide", 1:
            return apply("negative", apply("multiply", over(y), node))
        case "power", 0:
            return times(y, apply("power", x, apply("subtract", y, 1.0)))
        case "power", 1:
            return times(node, apply("log", x))
        case "exp", _:
            return times(node)
        case "log", _:
            return over(x)
        case "sqrt", _:
            return over(apply("multiply", 2.0, node))
        case "cbrt", _:
            return over(apply("multiply", 3.0, apply("power", node, 2.0)))
        case "abs", _:
            return times(apply("sign", x))
        case "maximum", _:
            return times(apply("less" if i else "greater_equal", x, y))
        case "minimum", _:
            return times(apply("greater" if i else "less_equal", x, y))
        case "sin", _:
            return times(apply("cos", x))
        case "cos", _:
            return times(-1.0, apply("sin", x))
        case "sinh" | "cosh", _:
            return times(apply("cosh" if node.function == "sinh" else "sinh", x))
        case "tan" | "tanh", _:
            return times(plus_square(1.0, "add" if node.function == "tan" else "subtract", node))
        case "arcsin", _:
            return over(apply("sqrt", plus_square(1.0, "subtract")))
        case "arccos", _:
            return apply("negative", over(apply("sqrt", plus_square(1.0, "subtract"))))
        case "arcsinh" | "arccosh", _:
            return over(
                apply("sqrt", plus_square(1.0 if node.function == "arcsinh" else -1.0, "add"))
            )
        case "arctan" | "arctanh", _:
            return over(plus_square(1.0, "add" if node.function == "arctan" else "subtract"))
        case "erf", _:
            return times(2 * math.sqrt(2), normal_density(apply("multiply", math.sqrt(2), x)))
        case "ndtr", _:
            return times(normal_density(x))
        case "ndtri", _:
            return over(normal_density(node))
    return 0.0  # sign, and the comparisons
