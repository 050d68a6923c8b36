"""MATLAB's functions of real matrices, with its conventions wherever NumPy's differ.

Where MATLAB would go on with a complex number, these raise `NotReal`: NumPy's NaN would pass for a
missing observation. A `ValueError` or a `TypeError` marks a form of call that is not followed.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from jaxtyping import Bool

from tsjax.matlab.matrices import Matrix, NotReal, Unknown, require_room


def power(base: Matrix, exponent: Matrix) -> Matrix:
    base, exponent = np.broadcast_arrays(base, exponent)
    if (is_complex := (base < 0) & (exponent % 1 > 0)).any():
        x, y = base[is_complex][0], exponent[is_complex][0]
        raise NotReal(f"({x:g})^{y:g} is not a real number")
    return base**exponent


def truth(x: Matrix) -> Bool[np.ndarray, "row column"]:
    if np.isnan(x).any():
        raise Unknown("NaN is neither true nor false")
    return x != 0


def _real_on(name: str, function: Callable, lower: float, upper: float = np.inf) -> Callable:
    def checked(x: Matrix) -> Matrix:
        if (is_outside := (x < lower) | (x > upper)).any():
            raise NotReal(f"the {name} of {x[is_outside][0]:g} is not a real number")
        return function(x)

    return checked


def _of_one(function: Callable) -> Callable:
    """A ufunc would take a second argument as the place for its result."""
    return lambda x: function(x)


def _special(name: str) -> Callable:
    """SciPy's special functions are imported only when one is called."""
    return lambda x: getattr(scipy.special, name)(x)


def _gamma(x: Matrix) -> Matrix:
    return np.where((x < 0) & (x % 1 == 0), np.inf, scipy.special.gamma(x))


def _remainder(whole_part: Callable, x: Matrix, y: Matrix) -> Matrix:
    """Zero if x is a multiple of a fractional y but for rounding, as 0.3 is of 0.1."""
    quotient = x / y
    nearest = np.rint(quotient)
    is_multiple = (y % 1 != 0) & (np.abs(quotient - nearest) < np.finfo(float).eps * abs(nearest))
    return np.where(is_multiple, 0, np.abs(x - y * whole_part(quotient)))


def _normal(function: Callable) -> Callable:
    def of_any_normal(x: Matrix, mean: Any = 0.0, std: Any = 1.0) -> Matrix:
        if np.any(std <= 0):
            raise Unknown(f"a normal distribution can't have the deviation {np.nanmin(std):g}")
        return function(x, mean, std)

    return of_any_normal


def _axis(x: Matrix, dimension: Matrix | None) -> int:
    """Down the columns, or along a row vector, or in the dimension that is given."""
    if not x.size:
        raise ValueError
    return int(len(x) == 1) if dimension is None else {1: 0, 2: 1}[dimension.item()]


def _reduction(function: Callable) -> Callable:
    return lambda x, dimension=None: function(x, axis=_axis(x, dimension), keepdims=True)


def _extreme(pairwise: np.ufunc) -> Callable:
    """max(x), max(x, y) and max(x, [], dimension), which all pass over NaN."""

    def extreme(x: Matrix, y: Matrix | None = None, dimension: Matrix | None = None) -> Matrix:
        if y is not None and dimension is None:
            return pairwise(x, y)
        if y is not None and y.size:
            raise ValueError
        return _reduction(pairwise.reduce)(x, dimension)

    return extreme


def _mean_of_known(x: Matrix, **options: Any) -> Matrix:
    return np.nansum(x, **options) / np.sum(~np.isnan(x), **options)


def _std(x: Matrix) -> Matrix:
    return _reduction(functools.partial(np.std, ddof=int(x.size > 1)))(x)


def _diff(x: Matrix) -> Matrix:
    return np.diff(x, axis=_axis(x, None)) if x.size > 1 else np.zeros((0, 0))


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
        shape = rows.item(), (rows if columns is None else columns).item()
        if not all(length.is_integer() and length >= 0 for length in shape):
            raise ValueError
        require_room(max(*shape, shape[0] * shape[1]))
        return np.full(tuple(map(int, shape)), value)

    return fill


_SAME_NAME = "abs cbrt ceil cos cosh exp expm1 floor real sign sin sinh tan tanh"
# NumPy's name for each, and the interval on which it is real.
_PARTLY_REAL: dict[str, Any] = {
    **{name: (name, 0.0) for name in ("log", "log2", "log10", "sqrt")},
    **{f"a{name}": (f"arc{name}", -1.0, 1.0) for name in ("cos", "sin", "tanh")},
    "acosh": ("arccosh", 1.0),
    "log1p": ("log1p", -1.0),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in _SAME_NAME.split()},
    **{name: _real_on(name, getattr(np, x), *ends) for name, (x, *ends) in _PARTLY_REAL.items()},
    "atan": _of_one(np.arctan),
    "asinh": _of_one(np.arcsinh),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "gamma": _gamma,
    "gammaln": _real_on("gammaln", _special("gammaln"), 0.0),
    "fix": _of_one(np.trunc),
    "round": lambda x: np.trunc(x) + np.trunc(2 * np.modf(x)[0]),
    "mod": lambda x, y: np.where(y == 0, x, np.sign(y) * _remainder(np.floor, x, y)),
    "rem": lambda x, y: np.sign(x) * _remainder(np.trunc, x, y),
    "power": power,
    "max": _extreme(np.fmax),
    "min": _extreme(np.fmin),
    "normcdf": _normal(lambda x, mean, std: scipy.special.ndtr((x - mean) / std)),
    "norminv": _normal(lambda p, mean, std: mean + std * scipy.special.ndtri(p)),
    "normpdf": _normal(
        lambda x, mean, std: np.exp(-(((x - mean) / std) ** 2) / 2) / std / np.sqrt(2 * np.pi)
    ),
    "sum": _reduction(np.sum),
    "mean": _reduction(np.mean),
    "nanmean": _reduction(_mean_of_known),
    "cumsum": lambda x, dimension=None: np.cumsum(x, axis=_axis(x, dimension)),
    "std": _std,
    "detrend": _detrend,
    "diff": _diff,
    "length": lambda x: max(x.shape) * (x.size > 0),
    "numel": lambda x: x.size,
    "size": lambda x, axis=None: (
        x.shape if axis is None else dict(enumerate(x.shape, 1))[axis.item()]
    ),
    "ones": _filled(1.0),
    "zeros": _filled(0.0),
    **dict.fromkeys(("NaN", "nan"), _filled(np.nan)),
}
