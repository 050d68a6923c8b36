"""NumPy's versions of the elementwise primitives, the reductions and the matrix product."""

import functools
import importlib
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax


def _divide(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Integers round towards zero, and division by zero sets every bit."""
    if x.dtype.kind in "fc":
        return x / y
    return np.where(y == 0, ~np.zeros((), x.dtype), (x - np.fmod(x, y)) // y)


def _remainder(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.fmod(x, y) if x.dtype.kind == "f" else np.where(y == 0, x, np.fmod(x, y))


def _multiply(x: np.ndarray, y: np.ndarray, *, out_dtype: Any = None) -> np.ndarray:
    return x * y if out_dtype is None else x.astype(out_dtype) * y.astype(out_dtype)


def _integer_power(x: np.ndarray, *, y: int) -> np.ndarray:
    return np.power(x, y) if y >= 0 else 1 / np.power(x, -y)


def _round(x: np.ndarray, *, rounding_method: lax.RoundingMethod) -> np.ndarray:
    if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN:
        return np.rint(x)
    whole = np.trunc(x)
    return np.where(np.abs(x - whole) >= 0.5, whole + np.sign(x), whole)


def _convert(x: np.ndarray, *, new_dtype: np.dtype, **_: Any) -> np.ndarray:
    """A float beyond an integer type's range becomes its nearest end, and NaN becomes zero."""
    if x.dtype.kind == "c" and new_dtype.kind not in "cb":
        x = x.real
    if x.dtype.kind == "f" and new_dtype.kind in "iu":
        ends = np.iinfo(new_dtype)
        inside = np.where(x > ends.min, x, np.where(np.isnan(x), 0, ends.min)).astype(new_dtype)
        return np.where(x >= ends.max, new_dtype.type(ends.max), inside)
    return x.astype(new_dtype, copy=False)


def _bitcast(x: np.ndarray, *, new_dtype: np.dtype) -> np.ndarray:
    """A narrower type gains a last axis, and a wider one loses it."""
    wide = x if new_dtype.itemsize > x.dtype.itemsize else x[..., None]
    cast = np.ascontiguousarray(wide).view(new_dtype)
    return cast if new_dtype.itemsize < x.dtype.itemsize else cast[..., 0]


def _shift_right(kind: str, x: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The kind of integer, "i" or "u", decides whether the sign is shifted in."""
    dtype = np.dtype(f"{kind}{x.dtype.itemsize}")
    return (x.astype(dtype) >> count.astype(dtype)).astype(x.dtype)


def _in_total_order(compare: Callable, *operands: np.ndarray) -> np.ndarray:
    """Floats compare by their bits, so that -0 is below 0, and NaN above infinity."""
    if operands[0].dtype.kind != "f":
        return compare(*operands)
    bits = [x.view(f"i{x.itemsize}") for x in operands]
    return compare(*(np.where(x < 0, x ^ np.iinfo(x.dtype).max, x) for x in bits))


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    pairs = np.stack(np.broadcast_arrays(real, imaginary), -1)
    return _bitcast(pairs, new_dtype=np.result_type(real, np.complex64))


def _select(which: np.ndarray, *cases: np.ndarray) -> np.ndarray:
    if not which.ndim:
        return cases[min(max(int(which), 0), len(cases) - 1)]
    if which.dtype == bool:
        return np.where(which, cases[-1], cases[0])
    return np.choose(which, cases, mode="clip")


def _special(name: str, *operands: np.ndarray) -> np.ndarray:
    """Few programs need SciPy's special functions, which are slow to import."""
    return getattr(importlib.import_module("scipy.special"), name)(*operands)


def _log_gamma(x: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(x), np.inf, _special("gammaln", x))


def _digamma(x: np.ndarray) -> np.ndarray:
    return np.where(x == 0, np.nan, _special("psi", x))


def _reduce(ufunc: np.ufunc, x: np.ndarray, *, axes: Sequence[int], **_: Any) -> np.ndarray:
    return ufunc.reduce(x, tuple(axes), x.dtype)


def _extreme(ufunc: np.ufunc, x: np.ndarray, *, axes: Sequence[int], **_: Any) -> np.ndarray:
    ends: tuple = (-np.inf, np.inf) if x.dtype.kind == "f" else (False, True)
    if x.dtype.kind in "iu":
        ends = np.iinfo(x.dtype).min, np.iinfo(x.dtype).max
    return ufunc.reduce(x, tuple(axes), initial=ends[ufunc is np.minimum])


def _place(find: Callable, x: np.ndarray, *, axes: Sequence[int], index_dtype: Any) -> np.ndarray:
    return find(x, axes[0]).astype(index_dtype)


def _accumulate(ufunc: np.ufunc, x: np.ndarray, *, axis: int, reverse: bool) -> np.ndarray:
    if reverse:
        return np.flip(ufunc.accumulate(np.flip(x, axis), axis, x.dtype), axis)
    return ufunc.accumulate(x, axis, x.dtype)


def _product(
    left: np.ndarray,
    right: np.ndarray,
    *,
    dimension_numbers: tuple,
    preferred_element_type: Any,
    **_: Any,
) -> np.ndarray:
    """The result's axes are the batch's, then the left's own, then the right's own."""
    (left_summed, right_summed), (left_batch, right_batch) = dimension_numbers
    dtype = preferred_element_type or np.result_type(left, right)
    left, right = left.astype(dtype, copy=False), right.astype(dtype, copy=False)
    left_own = [i for i in range(left.ndim) if i not in left_summed and i not in left_batch]
    right_own = [i for i in range(right.ndim) if i not in right_summed and i not in right_batch]
    batch, rows = [left.shape[i] for i in left_batch], [left.shape[i] for i in left_own]
    columns = [right.shape[i] for i in right_own]
    inner = math.prod([left.shape[i] for i in left_summed])
    left = left.transpose(*left_batch, *left_own, *left_summed)
    right = right.transpose(*right_batch, *right_summed, *right_own)
    left = left.reshape(*batch, math.prod(rows), inner)
    right = right.reshape(*batch, inner, math.prod(columns))
    return (left @ right).reshape([*batch, *rows, *columns])


def _sort(*operands: np.ndarray, dimension: int, num_keys: int, **_: Any) -> list[np.ndarray]:
    order = np.lexsort(operands[:num_keys][::-1], dimension)
    return [np.take_along_axis(x, order, dimension) for x in operands]


def _fourier(x: np.ndarray, *, fft_type: lax.FftType, fft_lengths: Sequence[int]) -> np.ndarray:
    transform = getattr(np.fft, f"{fft_type.name.lower()}n")
    return transform(x, fft_lengths, range(-len(fft_lengths), 0))


# These take no parameters: those of their primitives only ask for an accuracy or a placement.
ELEMENTWISE: dict[str, Callable] = {
    "abs": np.abs,
    "acos": np.arccos,
    "acosh": np.arccosh,
    "add": operator.add,
    "add_any": operator.add,
    "and": operator.and_,
    "asin": np.arcsin,
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "atanh": np.arctanh,
    "cbrt": np.cbrt,
    "ceil": np.ceil,
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
    "complex": _complex,
    "conj": lambda x: np.conj(x.astype(np.result_type(x, np.complex64))),
    "copy": lambda x: x,
    "cos": np.cos,
    "cosh": np.cosh,
    "digamma": _digamma,
    "div": _divide,
    "eq": operator.eq,
    "erf": functools.partial(_special, "erf"),
    "erf_inv": functools.partial(_special, "erfinv"),
    "erfc": functools.partial(_special, "erfc"),
    "exp": np.exp,
    "exp2": np.exp2,
    "expm1": np.expm1,
    "floor": np.floor,
    "ge": operator.ge,
    "gt": operator.gt,
    "imag": np.imag,
    "is_finite": np.isfinite,
    "le": operator.le,
    "le_to": functools.partial(_in_total_order, operator.le),
    "lgamma": _log_gamma,
    "log": np.log,
    "log1p": np.log1p,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "lt": operator.lt,
    "lt_to": functools.partial(_in_total_order, operator.lt),
    "max": np.maximum,
    "min": np.minimum,
    "ne": operator.ne,
    "neg": operator.neg,
    "nextafter": np.nextafter,
    "not": operator.invert,
    "or": operator.or_,
    "pow": lambda x, y: np.power(x, y.astype(x.dtype)),
    "real": np.real,
    "rem": _remainder,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "select_n": _select,
    "shift_left": np.left_shift,
    "shift_right_arithmetic": functools.partial(_shift_right, "i"),
    "shift_right_logical": functools.partial(_shift_right, "u"),
    "sign": lambda x: np.where(x == 0, x, np.sign(x)),
    "sin": np.sin,
    "sinh": np.sinh,
    "sqrt": np.sqrt,
    "square": np.square,
    "stop_gradient": lambda x: x,
    "sub": operator.sub,
    "tan": np.tan,
    "tanh": np.tanh,
    "unvmap_all": np.all,
    "unvmap_any": np.any,
    "unvmap_max": np.max,
    "xor": operator.xor,
}

RULES: dict[str, Callable] = {
    "argmax": functools.partial(_place, np.argmax),
    "argmin": functools.partial(_place, np.argmin),
    "bitcast_convert_type": _bitcast,
    "convert_element_type": _convert,
    "cumlogsumexp": functools.partial(_accumulate, np.logaddexp),
    "cummax": functools.partial(_accumulate, np.maximum),
    "cummin": functools.partial(_accumulate, np.minimum),
    "cumprod": functools.partial(_accumulate, np.multiply),
    "cumsum": functools.partial(_accumulate, np.add),
    "dot_general": _product,
    "fft": _fourier,
    "integer_pow": _integer_power,
    "mul": _multiply,
    "reduce_and": functools.partial(_reduce, np.bitwise_and),
    "reduce_max": functools.partial(_extreme, np.maximum),
    "reduce_min": functools.partial(_extreme, np.minimum),
    "reduce_or": functools.partial(_reduce, np.bitwise_or),
    "reduce_prod": functools.partial(_reduce, np.multiply),
    "reduce_sum": functools.partial(_reduce, np.add),
    "round": _round,
    "sort": _sort,
}
