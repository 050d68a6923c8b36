"""Models written with trends: `trend_var` and deflators, and the equations without them."""

import math
import random

from lark import Token

from tsjax.models.dsge.expressions import (
    Expression,
    Symbol,
    Variable,
    apply,
    change_variables,
    shifted,
    substitute,
)


class Trends:
    """Each has its expression, and says whether it adds rather than multiplies."""

    def __init__(self) -> None:
        self._growth: dict[str, tuple[Expression, bool]] = {}
        self._deflators: dict[str, tuple[Expression, bool]] = {}

    def add_trend(self, name: Token, growth: Expression, adds: bool) -> None:
        self._growth[str(name)] = growth, adds

    def add_deflator(self, name: Token, deflator: Expression, adds: bool) -> None:
        self._deflators[str(name)] = self._inflated(deflator), adds

    def detrended(self, residual: Expression, level: float = 1.0) -> Expression:
        """In the deflated variables, with every trend at `level` today."""
        if not self._growth and not self._deflators:
            return residual
        return change_variables(self._inflated(residual), lambda x: self._from_today(x, level))

    def is_balanced(self, residual: Expression) -> bool:
        """Whether the trends' level only scales the equation, judged at two random points."""
        versions = [self.detrended(residual, level) for level in (1.0, 1.3)]
        if versions[0] == versions[1]:
            return True
        (a, b), (c, d) = (_at_random(versions, seed) for seed in (0, 1))
        return not abs(a * d - b * c) > 1e-6 * (abs(a * d) + abs(b * c))

    def _inflated(self, expression: Expression) -> Expression:
        def inflate(x: Variable) -> Expression:
            if x.name not in self._deflators or x.shift is None:
                return x
            deflator, adds = self._deflators[x.name]
            return apply("add" if adds else "multiply", x, shifted(deflator, x.shift))

        return change_variables(expression, inflate)

    def _from_today(self, x: Variable, level: float) -> Expression:
        if x.name not in self._growth:
            return x
        (growth, adds), shift = self._growth[x.name], x.shift or 0
        value: Expression = math.log(level) if adds else level
        forwards, backwards = ("add", "subtract") if adds else ("multiply", "divide")
        for period in range(1, shift + 1) if shift > 0 else range(0, shift, -1):
            value = apply(forwards if shift > 0 else backwards, value, shifted(growth, period))
        return value


def _at_random(expressions: list[Expression], seed: int) -> list:
    def draw(x: Symbol) -> float:
        # Parameters are the same at both points, since they set the scale.
        return random.Random(repr((x, isinstance(x, Variable) and seed))).uniform(0.3, 0.7)

    return substitute(expressions, draw)
