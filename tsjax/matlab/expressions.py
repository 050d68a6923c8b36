"""The value of a MATLAB expression, which is always a real matrix."""

import functools
import re
from collections import ChainMap
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float
from lark import Lark, LarkError, Tree

Matrix = Float[np.ndarray, "row column"]

MAX_ENTRIES = 5_000_000


class Unknown(Exception):
    """A value that only MATLAB could give. The message says why."""


def _down_columns(function: Callable) -> Callable:
    """Or along a row vector, or the dimension that is given."""

    def reduce(x: Matrix, dimension: Matrix | None = None) -> Matrix:
        axis = int(len(x) == 1) if dimension is None else {1: 0, 2: 1}[dimension.item()]
        return function(x, axis=axis, keepdims=True)

    return reduce


def _mean_of_known(x: Matrix, **options: Any) -> Matrix:
    return np.nansum(x, **options) / np.sum(~np.isnan(x), **options)


def _detrend(x: Matrix, degree: Matrix | None = None) -> Matrix:
    """Less the mean or, by default, a line."""
    if len(x) == 1 and x.size > 1:
        return _detrend(x.T, degree).T
    line = np.vander(
        np.linspace(-1, 1, len(x)), {0: 1, 1: 2}[1 if degree is None else degree.item()]
    )
    return x - line @ (np.linalg.pinv(line) @ x)


def _filled(value: float) -> Callable:
    def fill(rows: Matrix, columns: Matrix | None = None) -> Matrix:
        if columns is None and rows.size == 2:
            rows, columns = rows.ravel()
        shape = int(rows.item()), int((rows if columns is None else columns).item())
        _require_room(shape[0] * shape[1])
        return np.full(shape, value)

    return fill


def _special(name: str, x: Any) -> Any:
    return getattr(scipy.special, name)(x)


def _of_one(function: Callable) -> Callable:
    """A ufunc would take a second argument as the place for its result."""
    return lambda x: function(x)


def _of_nonnegative(function: Callable) -> Callable:
    """MATLAB would go on with complex numbers, and NaN would pass for a missing observation."""

    def checked(x: Matrix) -> Matrix:
        if (x < 0).any():
            raise Unknown(f"the {function.__name__} of {np.nanmin(x):g} is not a real number")
        return function(x)

    return checked


_SAME_NAME = "abs cbrt ceil cos cosh exp floor real sign sin sinh tan tanh"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in _SAME_NAME.split()},
    **{name: _of_nonnegative(getattr(np, name)) for name in ("log", "log2", "log10", "sqrt")},
    **{f"a{name}": _of_one(getattr(np, f"arc{name}")) for name in ("cos", "sin", "tan")},
    **{
        name: _of_one(functools.partial(_special, name))
        for name in ("erf", "erfc", "gamma", "gammaln")
    },
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "mod": lambda x, y: np.where(y == 0, x, x % y),
    "power": lambda x, y: x**y,
    "max": lambda x, y=None: _down_columns(np.nanmax)(x) if y is None else np.fmax(x, y),
    "min": lambda x, y=None: _down_columns(np.nanmin)(x) if y is None else np.fmin(x, y),
    "normcdf": lambda x, mean=0, std=1: scipy.special.ndtr((x - mean) / std),
    "norminv": lambda p, mean=0, std=1: mean + std * scipy.special.ndtri(p),
    "normpdf": lambda x, mean=0, std=1: (
        np.exp(-(((x - mean) / std) ** 2) / 2) / std / np.sqrt(2 * np.pi)
    ),
    "sum": _down_columns(np.sum),
    "mean": _down_columns(np.mean),
    "cumsum": lambda x: np.cumsum(x, axis=int(len(x) == 1)),
    "nanmean": _down_columns(_mean_of_known),
    "std": _of_one(_down_columns(functools.partial(np.std, ddof=1))),
    "detrend": _detrend,
    "diff": lambda x: np.diff(x, axis=int(len(x) == 1)),
    "length": lambda x: max(x.shape) * (x.size > 0),
    "numel": lambda x: x.size,
    "size": lambda x, axis=None: (
        x.shape if axis is None else dict(enumerate(x.shape, 1))[axis.item()]
    ),
    "ones": _filled(1.0),
    "zeros": _filled(0.0),
    **dict.fromkeys(("NaN", "nan"), _filled(np.nan)),
}
CONSTANTS = {"pi": np.pi, "eps": np.finfo(float).eps, "true": 1.0, "false": 0.0}
CONSTANTS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_OPERATORS: dict[str, Callable] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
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
            _require_room(np.prod(np.maximum(operands[0].shape, operands[1].shape)))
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
                return {"+": operands[0], "-": -operands[0]}.get(first, operands[0] == 0)
            case "binary":
                return _binary(str(tree.children[1]), *operands)
            case "range":
                start, *step, stop = (x.item() for x in operands)
                count = np.floor((stop - start) / (step := [*step, 1])[0] + 1e-10) + 1
                _require_room(count)
                return start + step[0] * np.arange(count)
            case "logical_or" | "logical_and":
                return getattr(np, tree.data)(*operands)
        raise ValueError

    def _look_up(self, name: str) -> Any:
        value = self._names.get(name, CONSTANTS.get(name))
        if value is None or isinstance(value, Exception):
            raise Unknown(str(value or f"'{name}' is not known"))
        return value

    def _call(self, name: str, arguments: list, end: int | None) -> Any:
        if name not in self._names and name in FUNCTIONS:
            values = [self.value(argument, end) for argument in arguments]
            _require_room(np.prod(np.max([x.shape for x in values], axis=0)))
            return FUNCTIONS[name](*values)
        matrix = np.array(self._look_up(name), float, ndmin=2)
        if len(arguments) == 2:
            rows, columns = map(self._positions, arguments, matrix.shape)
            _require_room(rows.size * columns.size)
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
                _require_room(total := total + blocks[-1][-1].size)
        return np.block(blocks)


def _binary(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    if symbol == "*" and left.size != 1 and right.size != 1:
        _require_room(left.size * right.shape[1])
        return left @ right
    if (symbol in "/^" and right.size != 1) or (symbol == "^" and left.size != 1):
        raise ValueError
    return _OPERATORS[f".{symbol}" if symbol in "*/^" else symbol](left, right)


def _require_room(entries: Any) -> None:
    if not entries <= MAX_ENTRIES:
        raise Unknown(f"a matrix is over the limit of {MAX_ENTRIES:,} entries")


@functools.cache
def _parser() -> Lark:
    return Lark(Path(__file__).with_name("grammar.lark").read_text("utf-8"), parser="lalr")
