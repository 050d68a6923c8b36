"""An expression that is linear in the variables, as a coefficient for each."""

import numpy as np

from tsjax.errors import ModelError
from tsjax.models.dsge.expressions import Expression, Operation, Variable, walk

LinearForm = dict[Variable | None, Expression]
"""Coefficients, which are expressions in the parameters. The key None holds the constant."""


class LinearForms:
    """Collects coefficients, sharing the work and the results between equations."""

    def __init__(self) -> None:
        self._forms: dict[Expression, LinearForm] = {}
        self._operations: dict[tuple, Operation] = {}

    def of(self, expression: Expression) -> LinearForm:
        for node in walk([expression], skip=self._forms):
            if isinstance(node, Operation):
                self._forms[node] = self._combine(node)
            else:
                self._forms[node] = {node: 1.0} if isinstance(node, Variable) else {None: node}
        return self._forms[expression]

    def _combine(self, node: Operation) -> LinearForm:
        forms = [self._forms[operand] for operand in node.operands]
        varies = [form.keys() != {None} for form in forms]
        match node.function, varies:
            case _, [False] | [False, False]:
                return {None: self._apply(node.function, *(form[None] for form in forms))}
            case "negative", _:
                return {key: self._apply("negative", value) for key, value in forms[0].items()}
            case "add" | "subtract", _:
                left, right = forms
                return left | {
                    k: self._apply(node.function, left.get(k, 0.0), right[k]) for k in right
                }
            case ("multiply" | "divide", [True, False]) | ("multiply", [False, True]):
                form, factor = forms if varies[0] else forms[::-1]
                return {k: self._apply(node.function, form[k], factor[None]) for k in form}
        culprits = sorted({key.name for form in forms for key in form if key is not None})
        raise ModelError(f"this equation is not linear in {', '.join(culprits)}")

    def _apply(self, function: str, *operands: Expression) -> Expression:
        """An operation, unless it is trivial or already made: each one costs compile time."""
        match function, operands:
            case _ if all(isinstance(operand, float) for operand in operands):
                with np.errstate(all="ignore"):
                    return float(getattr(np, function)(*operands))
            case ("add", (0.0, x)) | ("multiply", (1.0, x)):
                return x
            case ("add" | "subtract", (x, 0.0)) | ("multiply" | "divide", (x, 1.0)):
                return x
            case ("subtract", (0.0, x)) | ("multiply", (-1.0, x)):
                return self._apply("negative", x)
            case "negative", (Operation("negative", (x,)),):
                return x
        return self._operations.setdefault((function, operands), Operation(function, operands))
