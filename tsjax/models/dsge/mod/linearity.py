"""Where equations have kinks, and whether those that are declared linear are so."""

import math
import random
from collections.abc import Collection

from tsjax.models.dsge.calculus import gradients
from tsjax.models.dsge.expressions import (
    Expression,
    Operation,
    Symbol,
    Variable,
    substitute,
    variables_in,
    walk,
)
from tsjax.models.dsge.mod.functions import COMPARISONS

_KINKS = {"abs": "abs", "maximum": "max", "minimum": "min", "sign": "sign"}
_KINKS |= {operation: f"'{sign}'" for sign, operation in COMPARISONS.items()}


def kinks(residuals: list[Expression], constants: Collection[str] = ()) -> list[str | None]:
    """For each residual, a function with a kink or a jump that it applies to variables."""
    moving: dict[Expression, str | None] = {}
    for node in walk(residuals):
        if _is_dated(node) and node.name not in constants:  # type: ignore[union-attr]
            moving[node] = None
        elif isinstance(node, Operation) and any(x in moving for x in node.operands):
            inner = filter(None, map(moving.get, node.operands))
            moving[node] = _KINKS.get(node.function) or next(inner, None)
    return list(map(moving.get, residuals))


def curved_in(residual: Expression) -> str | None:
    """A variable whose slope differs between two random points."""
    for variable, slope in gradients([residual])[0].items():
        if _is_dated(variable) and any(map(_is_dated, variables_in([slope]))):
            first, second = (_at_random(slope, seed) for seed in (1, 2))
            if not math.isclose(first, second, rel_tol=1e-12):
                return variable.name
    return None


def _is_dated(x: Expression) -> bool:
    """STEADY_STATE(x) is a constant."""
    return isinstance(x, Variable) and x.shift is not None


def _at_random(expression: Expression, seed: int) -> float:
    def draw(x: Symbol) -> float:
        return random.Random(repr((x, _is_dated(x) and seed))).uniform(0.3, 0.7)

    (value,) = substitute([expression], draw)
    assert isinstance(value, float)
    return value
