"""The macro language's values and operators: booleans, reals, strings, tuples and arrays."""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import scipy

Value = bool | float | str | tuple | list

MAX_LENGTH = 100_000
TYPES = {bool: "boolean", float: "real", str: "string", tuple: "tuple", list: "array"}


class MacroError(Exception):
    """A fault in a directive or an expression. Whoever knows its line adds that."""


def as_text(value: Value) -> str:
    if isinstance(value, list | tuple):
        inner = ", ".join(map(as_text, value))
        return f"[{inner}]" if isinstance(value, list) else f"({inner})"
    return (
        value
        if isinstance(value, str)
        else str(value).lower()
        if isinstance(value, bool)
        else f"{value:.15g}"
    )


def describe(value: Value) -> str:
    return f"{TYPES[type(value)]} {as_text(value)[:40]}"


def weight(value: Value) -> int:
    """How many values it holds, itself included; a string counts a tenth for each character."""
    total, pending = 0, [value]
    while pending and total <= 3 * MAX_LENGTH:
        last = pending.pop()
        total += len(last) // 10 if isinstance(last, str) else 0
        if isinstance(last, list | tuple):
            pending += last
            total += len(last)
    require_length(total / 3)
    return total + 1


def require_length(length: float) -> None:
    if not length <= MAX_LENGTH:
        raise MacroError(f"this value is over the limit of {MAX_LENGTH:,} entries. Shorten it.")


def truth(value: Value) -> bool:
    if not isinstance(value, bool | float):
        raise MacroError(f"expected a boolean or a real, not the {describe(value)}.")
    return bool(value)


def identity(value: Value) -> tuple:
    """Equal for equal values. As in Dynare, true is not 1."""
    return type(value), tuple(map(identity, value)) if isinstance(value, list | tuple) else value


def span(start: float, step: float, stop: float) -> list[float]:
    count = (stop - start) / step + 1 if step else 0
    require_length(count)
    values = itertools.accumulate(itertools.repeat(step, math.floor(max(count, 0))), initial=start)
    return [x for x in values if step and (x <= stop if step > 0 else x >= stop)]


def binary(symbol: str, left: Any, right: Any) -> Value:
    if symbol in ("==", "!="):
        return (identity(left) == identity(right)) == (symbol == "==")
    kinds = type(left), type(right)
    if (function := _OPERATORS.get(kinds, {}).get(symbol)) is None:
        raise MacroError(
            f"'{symbol}' doesn't apply to a {TYPES[kinds[0]]} and a {TYPES[kinds[1]]}."
        )
    return function(left, right)


def cast(kind: str, value: Any) -> Value:
    if kind in ("array", "tuple"):
        entries = value if isinstance(value, list | tuple) else [value]
        return list(entries) if kind == "array" else tuple(entries)
    if kind == "string":
        return as_text(value)
    if isinstance(value, list | tuple):
        (only,) = value
        return cast(kind, only)
    number = float({"true": 1, "false": 0}.get(str(value).lower(), value))
    return number if kind == "real" else bool(number)


def _product(left: list, right: list) -> list[tuple]:
    require_length(len(left) * len(right))
    return [tuple(cast("array", a) + cast("array", b)) for a in left for b in right]  # type: ignore[operator, arg-type]


def _array_power(array: list, count: float) -> list:
    if not (count.is_integer() and 1 <= count <= 20):
        raise MacroError("an array's power must be a whole number from 1 to 20.")
    result = array
    for _ in range(int(count) - 1):
        result = _product(result, array)
    return result


def _sift(array: list, other: list, keep_shared: bool) -> list:
    known = set(map(identity, other))
    return [x for x in array if (identity(x) in known) == keep_shared]


_ORDERS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_OPERATORS: dict[tuple[type, type], dict[str, Callable]] = {
    (float, float): {**_ORDERS, **_ARITHMETIC, "^": math.pow},
    (str, str): {**_ORDERS, "+": operator.add},
    (list, float): {"^": _array_power},
    (list, list): {
        "+": operator.add,
        "-": lambda a, b: _sift(a, b, False),
        "*": _product,
        "|": lambda a, b: a + list({identity(x): x for x in _sift(b, a, False)}.values()),
        "&": lambda a, b: _sift(b, a, True),
    },
}
_SAME_NAME = "acos asin atan cbrt ceil cos erf erfc exp floor gamma lgamma log10 sin sqrt tan trunc"
OF_REALS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _SAME_NAME.split()},
    **dict.fromkeys(("ln", "log"), lambda x: math.log(x)),
    "abs": abs,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.trunc(x) + math.trunc(2 * math.modf(x)[0]),
    "max": lambda x, y: max(x, y),
    "min": lambda x, y: min(x, y),
    "mod": math.fmod,
    "normcdf": lambda x, mean=0, std=1: scipy.special.ndtr((x - mean) / std),
    "normpdf": lambda x, mean=0, std=1: (
        math.exp(-(((x - mean) / std) ** 2) / 2) / std / math.sqrt(2 * math.pi)
    ),
}
OF_ANY: dict[str, Callable[[Any], Value]] = {
    "length": lambda x: float(len(x)),
    "sum": lambda x: float(sum(x)),
    **dict.fromkeys(("empty", "isempty"), lambda x: not len(x)),
    **{f"is{name}": (lambda x, *, kind=kind: type(x) is kind) for kind, name in TYPES.items()},
}
