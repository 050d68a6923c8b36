"""The value of a MATLAB expression, which is always a real matrix."""

import functools
import re
from collections import ChainMap
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from lark import Lark, LarkError, Tree

from tsjax.matlab.functions import FUNCTIONS, power, truth
from tsjax.matlab.matrices import Matrix, Unknown, require_room

CONSTANTS = {"pi": np.pi, "eps": np.finfo(float).eps, "true": 1.0, "false": 0.0}
CONSTANTS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_OPERATORS: dict[str, Callable] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": power,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
}
# In a matrix, "a -b" is two entries, but "a - b" is one.
_ENTRY = re.compile(r"(?:\s*\.?[*/^:]\s*|\s+[-+]\s+|\((?:[^()]|\([^()]*\))*\)|[-+]\s*|[^\s,;])+")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def evaluate(text: str, names: Mapping[str, Any]) -> Matrix:
    """Raises `Unknown`. A name's value may be an exception, which is raised if it is needed."""
    try:
        with np.errstate(all="ignore"):
            return _Evaluator(names).value(_parser().parse(text))
    except (LarkError, ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
        raise Unknown(f"'{' '.join(text[:60].split())}' is beyond plain arithmetic") from None


def with_entries(name: str, index: str, value: Matrix, names: Mapping[str, Any]) -> Matrix:
    """A matrix after `name(index) = value`, within its present size. Raises `Unknown`."""
    matrix = evaluate(name, names)
    numbered = np.arange(matrix.size).reshape(matrix.shape)
    places = evaluate(name + index, ChainMap({name: numbered}, names)).astype(int)  # type: ignore[arg-type]
    is_vector = 1 in places.shape and 1 in value.shape and places.size == value.size
    if re.search(rf"\b{re.escape(name)}\b", index) or not (
        value.size == 1 or is_vector or places.shape == value.shape
    ):
        raise Unknown(f"'{name}' is set entry by entry")
    matrix.flat[places.ravel("F")] = value.ravel("F")
    return matrix


class _Evaluator:
    def __init__(self, names: Mapping[str, Any]) -> None:
        self._names = names

    def value(self, tree: Tree, end: int | None = None) -> Matrix:
        """`end` is what that word means, inside an index."""
        return np.array(self._compute(tree, end), float, ndmin=2)

    def _compute(self, tree: Tree, end: int | None) -> Any:
        first: Any = tree.children[0] if tree.children else None
        if tree.data == "call":
            return self._call(str(first), tree.children[1:], end)
        operands = [self.value(x, end) for x in tree.children if isinstance(x, Tree)]
        if len(operands) == 2:
            require_room(np.prod(np.maximum(operands[0].shape, operands[1].shape)))
        match tree.data:
            case "number":
                return float(first.lower().replace("d", "e"))
            case "name":
                return end if first == "end" and end is not None else self._look_up(str(first))
            case "matrix":
                return self._matrix(first[1:-1])
            case "transpose":
                return operands[0].T
            case "unary":
                (x,) = operands
                return x if first == "+" else -x if first == "-" else ~truth(x)
            case "binary":
                return _binary(str(tree.children[1]), *operands)
            case "range":
                start, *step, stop = (x.item() for x in operands)
                return _range(start, step[0] if step else 1.0, stop)
            case "logical_or" | "logical_and":
                return getattr(np, tree.data)(*map(truth, operands))
            case "either" | "both":
                return (any if tree.data == "either" else all)(truth(x).item() for x in operands)
        raise ValueError

    def _look_up(self, name: str) -> Any:
        value = self._names.get(name, CONSTANTS.get(name))
        if value is None or isinstance(value, Exception):
            raise Unknown(str(value or f"'{name}' is not known"))
        return value

    def _call(self, name: str, arguments: list, end: int | None) -> Any:
        if name not in self._names and name in FUNCTIONS:
            values = [self.value(argument, end) for argument in arguments]
            require_room(np.prod(np.max([x.shape for x in values], axis=0)))
            return FUNCTIONS[name](*values)
        matrix = np.array(self._look_up(name), float, ndmin=2)
        if len(arguments) == 2:
            rows, columns = map(self._positions, arguments, matrix.shape)
            require_room(rows.size * columns.size)
            return matrix[np.ix_(rows.ravel("F"), columns.ravel("F"))]
        (argument,) = arguments
        chosen = matrix.ravel("F")[self._positions(argument, matrix.size)]
        if argument.data == "all" or (
            matrix.shape[1] == 1 and len(matrix) > 1 and 1 in chosen.shape
        ):
            return chosen.reshape(-1, 1)
        return chosen.reshape(1, -1) if len(matrix) == 1 and 1 in chosen.shape else chosen

    def _positions(self, tree: Tree, length: int) -> np.ndarray:
        places = (
            np.arange(1.0, length + 1)[None] if tree.data == "all" else self.value(tree, length)
        )
        # Many ones are more likely a mask of true values, which numbers can't be told from.
        if (places < 1).any() or (places % 1 != 0).any() or (places.size > 1 and places.max() == 1):
            raise ValueError
        return places.astype(int) - 1

    def _matrix(self, text: str) -> Any:
        rows = [
            entries for line in re.split("[;\n]", text) if (entries := _ENTRY.findall(line.strip()))
        ]
        if all(_PLAIN_NUMBER.fullmatch(entry) for row in rows for entry in row):
            return np.array(rows, float) if rows else np.zeros((0, 0))
        blocks, total = list[list[Matrix]](), 0
        for row in rows:
            blocks.append([])
            for entry in row:
                blocks[-1].append(self.value(_parser().parse(entry)))
                require_room(total := total + blocks[-1][-1].size)
        return np.block(blocks)


def _range(start: float, step: float, stop: float) -> Any:
    """An end that is missed by rounding alone is reached, and never passed."""
    rounding = 3 * np.finfo(float).eps * max(abs(start), abs(stop)) / abs(step)
    count = np.floor((stop - start) / step + min(rounding, 0.5)) + 1
    require_room(count)
    return (np.minimum if step > 0 else np.maximum)(start + step * np.arange(max(count, 0)), stop)


def _binary(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    if symbol == "*" and left.size != 1 and right.size != 1:
        require_room(left.size * right.shape[1])
        return left @ right
    if (symbol in "/^" and right.size != 1) or (symbol == "^" and left.size != 1):
        raise ValueError
    return _OPERATORS[f".{symbol}" if symbol in "*/^" else symbol](left, right)


@functools.cache
def _parser() -> Lark:
    return Lark(Path(__file__).with_name("grammar.lark").read_text("utf-8"), parser="lalr")
